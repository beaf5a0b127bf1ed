use proptest::prelude::*;

use super::*;

fn parse(name: &str, text: &str) -> Program {
    Program::parse(text, variant(name)).unwrap().0
}

#[test]
fn the_conveyor_reads_with_any_line_ends_and_in_any_case() {
    for text in [
        CONVEYOR.to_owned(),
        CONVEYOR.replace('\n', ""),
        CONVEYOR.replace('\r', "").to_lowercase(),
        format!("{CONVEYOR}junk"),
    ] {
        let (program, remarks) = Program::parse(&text, variant("346-00")).unwrap();
        assert_eq!((program.networks[0].to_string().as_str(), remarks.len()), ("Q1 = BM1→ & /I3", 0));
        assert_eq!(program.to_string(), "STX\r\nPI123\r\nK20\r\nKOP\r\nN1 1 17 163 128 128 0 0\r\nETX\r\n");
    }
    assert_eq!(parse("346-00", "stx\tpi_a1\x0Bk31\x0Cld n01 001 017 0 0 0 0 0;x\retx").networks.len(), 1);
}

#[test]
fn the_coding_table_and_the_examples_of_the_forms() {
    let codings = [
        0, 128, 1, 12, 17, 32, 33, 48, 49, 64, 65, 80, 81, 96, 97, 112, 113, 120, 121, 127, 135, 53, 19, 255,
    ];
    let names =
        "0 1 Q1 Q12 BM1→ BM16→ I1 I16 I1↑ I16↑ →BM1 →BM16 M1 M16 M1↑ M16↑ C1 C8 T1 T7 /Q7 I5↑ BM3→ /T7";
    assert_eq!(codings.map(|coding| Contact(coding).to_string()).join(" "), names);
}

#[test]
fn networks_explain_themselves_and_presets_are_those_of_table_2() {
    for (network, words) in [
        ("1 37 130 65 128 0 0", "Q1 = I5 & /Q2 & →BM1"),
        ("209 81 162 128 128 33 128", "/M1 = (M1 & /I2) | I1"),
        ("2 0 33 33 33 0 33", "Q2 = 0"),
        ("2 128 128 128 128 0 0", "Q2 = 1"),
        ("113 33 34 0 134 0 0", "C1 = up-counter to 134 (count: I1, reset: I2)"),
        ("114 35 0 17 0 1 128", "C2 = up-counter to 256 (count: I3, take target: BM1→, send actual: 1)"),
        ("116 35 0 0 205 14 0", "C4 = up-counter to 3789 (count: I3)"),
        ("117 33 34 35 36 0 0", "C5 = up/down-counter (up: I1, down: I2, reset: I3, load: I4)"),
        ("127 33 0 244 1 18 0", "T7 = on-delay of 500 ms (input: I1, send actual: BM2→)"),
    ] {
        assert_eq!(parse("346-21", &list("K20", &[network])).networks[0].to_string(), words);
    }
}

#[test]
fn each_error_number_has_its_line() {
    const SOUND: &str = "1 33 128 128 128 0 0";
    let second = |network: &str| list("K20", &[SOUND, network]);
    for (name, text, number, line) in [
        ("346-00", second("1 3\0 0 0 0 0 0"), 1, 6),
        ("346-00", second("1 I1 0 0 0 0 0"), 2, 6),
        ("346-00", second("1 0001 0 0 0 0 0"), 2, 6),
        ("346-00", second("1 33 0 0 0 0"), 2, 7),
        ("346-00", second(SOUND).replace("ETX", ""), 2, 6),
        ("346-00", second(SOUND).replace("PIABC", "PIAB"), 2, 2),
        ("346-00", second(SOUND).replace("KOP", "FUP"), 2, 4),
        ("346-00", String::new(), 2, 1),
        ("346-00", second("1 13 0 0 0 0 0"), 3, 6),
        ("346-00", second("121 33 0 5 0 0 1"), 3, 6),
        ("330", list("K00", &["1 41 0 0 0 0 0"]), 3, 5),
        ("330", list("K00", &["1 0 0 0 0 0 185"]), 3, 5),
        ("346-00", list("K40", &[]), 4, 3),
        ("346-00", list("K00", &[]), 4, 3),
        ("330", list("K20", &[]), 4, 3),
        ("346-00", list("K22", &[]), 5, 3),
        ("346-00", second(SOUND).replace("N2", "N3"), 6, 6),
        ("346-00", second(SOUND).replace("N1", "N0"), 6, 5),
        ("346-10", list("K20", &[SOUND; 16]), 7, 20),
        ("346-21", list("K20", &[SOUND; 51]), 7, 55),
        ("346-00", second("1 256 0 0 0 0 0"), 8, 6),
        ("346-00", second("113 33 0 0 99999999999 0 0"), 8, 6),
        ("346-00", second("241 33 0 0 0 0 0"), 10, 6),
        ("346-00", second("249 33 0 0 0 0 0"), 10, 6),
        ("346-00", second("33 0 0 0 0 0 0"), 11, 6),
        ("346-00", second("0 0 0 0 0 0 0"), 11, 6),
        ("346-00", second("128 33 0 0 0 0 0"), 11, 6),
        ("346-00", second("97 0 0 0 0 0 0"), 11, 6),
        ("330", list("K00", &["5 0 0 0 0 0 0"]), 11, 5),
    ] {
        let error = Program::parse(&text, variant(name)).unwrap_err();
        assert_eq!((error.number, error.line), (number, line), "{text}{error}");
    }
    let words = "QPR error 3 in line 6 (invalid network operand): NE2 is 141, or /Q13, which a QPR346-00 does not have";
    assert_eq!(Program::parse(&second("1 0 141 0 0 0 0"), variant("346-00")).unwrap_err().to_string(), words);
}

#[test]
fn a_list_tells_which_variants_take_it() {
    let names = |text: &str| {
        Program::variants(text)
            .map(|all| all.iter().map(|one| one.name).collect::<Vec<_>>())
            .map_err(|error| error.number)
    };
    assert_eq!(names(&list("K20", &["1 0 0 0 0 0 0"; 16])), Ok(vec!["QPR346-20", "QPR346-21"]));
    assert_eq!(names(&list("K01", &[])), Ok(vec!["QPR330"]));
    assert_eq!(
        [list("K22", &[]), list("K02", &[]), list("K50", &[]), list("K20", &["1 0 0 0 0 0 0"; 51])]
            .map(|text| names(&text)),
        [Err(5), Err(5), Err(4), Err(7)]
    );
}

#[test]
fn what_a_real_module_might_do_otherwise_is_remarked_on() {
    let text = format!("stop\n{}nstart", list("K00", &["113 34 0 0 0 0 0", "1 17 0 0 0 0 0"]));
    let remarks = Program::parse(&text, variant("330")).unwrap().1;
    assert_eq!(remarks.iter().map(|remark| remark.line).collect::<Vec<_>>(), [1, 6, 7, 9]);
}

proptest! {
    #![proptest_config(seeded(5000))]

    #[test]
    fn a_mangled_list_is_refused_or_survives_being_printed(at in 0..CONVEYOR.len(), len in 0..4usize, new in "[0-9 ;NK\r\n\0é]{0,4}") {
        let mut text: Vec<char> = CONVEYOR.chars().collect();
        text.splice(at.min(text.len())..(at + len).min(text.len()), new.chars());
        match Program::parse(&text.iter().collect::<String>(), variant("346-21")) {
            Ok((program, _)) => prop_assert_eq!(parse("346-21", &program.to_string()), program),
            Err(error) => prop_assert!((1..=18).contains(&error.line) && !error.to_string().contains(['\r', '\n', '\0'])),
        }
    }
}
