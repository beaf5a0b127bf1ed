//! Every module of the overview in 3/1.1, on the frames that its own section draws.

use super::*;

fn bytes(hex: &str) -> Vec<u8> {
    (0..hex.len()).step_by(2).map(|at| u8::from_str_radix(&hex[at..at + 2], 16).unwrap()).collect()
}

fn heard(modules: &str, frames: &str) -> Bench {
    let mut bench = Bench::of(modules).online();
    frames
        .split(' ')
        .for_each(|frame| bench.inject(u16::from_str_radix(&frame[..3], 16).unwrap(), &bytes(&frame[4..])));
    bench
}

type Values = &'static [(&'static str, i32)];

#[test]
fn inputs_are_where_the_sections_draw_them() {
    let cases: &[(&str, &str, Values)] = &[
        (
            "DI435 DI645",
            "11E#8102000000000000",
            &[("m1.di1", 1), ("m1.di8", 1), ("m2.di2", 1), ("m2.di1", 0)],
        ),
        ("DI439.7 DI439.72", "11E#0080010000000000", &[("m1.di16", 1), ("m3.di1", 1)]),
        (
            "DM435 DM438 DM465 DO435=F0",
            "11E#0102000408000000",
            &[("m1.di1", 1), ("m2.di2", 1), ("m3.di11", 1), ("m5.di4", 1)],
        ),
        ("AF101 [AI351 - AI351]", "21E#FF7F000001800000", &[("m1.s1.ai1", 32767), ("m1.s3.ai1", -32767)]),
        (
            "AF101 [AI354 AI774 AI294 AI261]",
            "21E#010002000300FCFF 21F#0000000000000040 220#0000FE7F00000000 221#563412FF",
            &[("m1.s1.ai4", -4), ("m1.s2.ai4", 0x4000), ("m1.s3.ai2", 0x7FFE)],
        ),
        ("AF101 [AI261]", "21E#0100 21E#010080FF", &[("m1.s1.ai1", -0x7F_FFFF)]),
        (
            "AF101 [AT324=PT100 AT352 AT664]",
            "21E#0000000000003421 21F#30F8D700 220#0000E02E00000000",
            &[("m1.s1.ai4", 8500), ("m1.s2.ai1", -2000), ("m1.s3.ai2", 12000)],
        ),
        (
            "AF101 [DI135 DI135=counter]",
            "21E#FEFFFFFF8C00 21F#FFFF02000A00",
            &[
                ("m1.s1.count", -2),
                ("m1.s1.referenced", 1),
                ("m1.s1.status", 0x8C),
                ("m1.s2.count2", 65535),
                ("m1.s2.count1", 2),
                ("m1.s2.di1", 1),
                ("m1.s2.di4", 1),
                ("m1.s2.di3", 0),
            ],
        ),
        (
            "AF101 [- - NC161 NC161=absolute]",
            "220#785634120000 221#FFFF0F000200",
            &[("m1.s3.count", 0x1234_5678), ("m1.s4.count", 0xF_FFFF)],
        ),
        ("AF101 [DO164 DO135=pwm]", "21E#0F00070000000000", &[("m1.s1.status", 15), ("m1.s2.count", 7)]),
        (
            "CM211 CM211=period DI435",
            "11E#0001008002000000 21E#00400180 220#050000002000 228#020001000500 229#000003000100",
            &[
                ("m1.di1", 1),
                ("m3.di8", 1),
                ("m5.di2", 1),
                ("m1.s1.ai1", 0x4000),
                ("m1.s3.count", 5),
                ("m3.s3.count2", 2),
                ("m3.s3.count1", 1),
                ("m3.s4.count", 3),
            ],
        ),
        (
            "CM411 CM411=counter",
            "21E#010002000300 222#00000100A000 22A#020001002000",
            &[("m1.s1.ai3", 3), ("m1.s3.count", 65536), ("m3.s3.count2", 2), ("m3.s3.count1", 1)],
        ),
    ];
    for (modules, frames, values) in cases {
        let bench = heard(modules, frames);
        values.iter().for_each(|(name, counts)| {
            assert_eq!(bench.state(name), (Some(*counts), Health::Good), "{modules}: {name}")
        });
    }
}

#[test]
fn outputs_are_where_the_sections_draw_them() {
    let cases: &[(&str, Values, &str)] = &[
        (
            "DO720 DO721 DO722 DO435=F0",
            &[("m1.do8", 1), ("m2.do4", 1), ("m3.do1", 1), ("m4.do5", 1)],
            "19E#8008011000000000",
        ),
        ("DM435 DM438 DM465", &[("m1.do1", 1), ("m2.do2", 1), ("m3.do16", 1)], "19E#0102008000000000"),
        ("AF101 [AO352]", &[("m1.s1.ao2", -32767)], "41E#00000180"),
        (
            "AF101 [- DO135=switch,switch,pwm,pwm]",
            &[("m1.s2.do1", 1), ("m1.s2.ao3", 8192), ("m1.s2.ao4", 24575)],
            "41F#010000000020FF5F",
        ),
        ("AF101 [- - - DO164]", &[("m1.s4.do4", 1)], "421#0000000000000100"),
        ("CM211", &[("m1.do3", 1)], "19E#0004000000000000"),
        ("CM211", &[("m1.s2.ao2", 0x7FFF)], "41F#0000FF7F"),
        ("CM411", &[("m1.s2.ao3", 1)], "41F#000000000100"),
        ("CM411", &[("m1.s4.do2", 1)], "423#0200"),
    ];
    for (modules, values, frame) in cases {
        let mut bench = Bench::of(modules).online();
        values.iter().for_each(|(name, counts)| bench.set(name, *counts));
        bench.run(1);
        assert_eq!(bench.frames(&frame[..3]).last(), Some(&&frame[4..]), "{modules}");
    }
}

#[test]
fn fault_values_and_status_words_are_no_readings() {
    for (modules, frames, name, grade, words) in [
        ("AF101 [AI261]", "21E#FFFFFF7F", "m1.s1.ai1", "faulty", "above its range"),
        ("AF101 [AI261]", "21E#01000080", "m1.s1.ai1", "faulty", "below its range"),
        ("AF101 [AI261]", "21E#00000080", "m1.s1.ai1", "faulty", "general error"),
        ("AF101 [AI294]", "21E#0080000000000000", "m1.s1.ai1", "faulty", "0x8000"),
        ("AF101 [AI294]", "21E#FF7F000000000000", "m1.s1.ai1", "faulty", "open"),
        ("AF101 [NC161]", "21E#000000000002", "m1.s1.count", "faulty", "overloaded"),
        ("AF101 [DO164]", "21E#2000000000000000", "m1.s1.do1", "faulty", "mains frequency"),
        ("CM211=gate", "21E#01800000 220#0000FF7F0000", "m1.s3.count1", "faulty", "overflowed"),
        ("CM211", "21E#01800000", "m1.s1.ai1", "faulty", "below its range"),
        ("CM411", "222#000000000000", "m1.s4.do1", "doubtful", "24 V supply"),
    ] {
        let bench = heard(modules, frames);
        assert!(
            bench.grade(name) == grade && format!("{:?}", bench.state(name)).contains(words),
            "{modules}: {:?}",
            bench.state(name)
        );
    }
    let mut bench = Bench::of("AF101 [DO135]").online();
    bench.replies.insert([3, 1, 0xC1], [0, 0x40, 0, 0]);
    bench.run(500);
    assert_eq!((bench.grade("m1.s1.do1"), bench.state("m1.s1.status").0), ("faulty", Some(0x40)));
}

#[test]
fn an_ai261_gets_its_words_in_the_order_of_its_start_up() {
    let bench = Bench::of("AF101 [AI261 DO164]").online();
    let commands = bench
        .frames("61E")
        .into_iter()
        .map(|data| &data[2..])
        .filter(|data| ["08", "0C"].contains(&&data[..2]) || data.starts_with("0B1C"));
    assert_eq!(
        commands.collect::<Vec<_>>(),
        ["0B1C0008000055", "0C000000000000", "0801A100320000", "08019100020000"]
    );
}
