//! Calls, other masters, a twin that fails, the listener and the scanner.

use super::*;
use crate::rack::rack_with;
use crate::{Arguments, Call, Direction, Fault, Listener, Options, Scanner, Topic};

fn call(bench: &mut Bench, name: &str, arguments: Arguments) -> Option<Result<Option<u32>, String>> {
    bench.master.call(7, Call::new(bench.master.rack(), name, arguments).unwrap());
    bench.run(1000);
    bench
        .events
        .iter()
        .rev()
        .find_map(|event| if let Event::Answer(7, answer) = event { Some(answer.clone()) } else { None })
        .unwrap()
        .map(|result| result.map(|answer| answer.value))
}

#[test]
fn parameters_of_the_profile_are_written_and_memory_only_on_request() {
    let mut options = Options::default();
    options.parameters.set(27, 0, 25);
    options.parameters.set(18, 1, 0x0F);
    let mut bench = Bench::new(rack_with(1, "DI435 DI435", options), "DI435 DI435");
    bench.replies.insert([10, 18, 0], [0xFF; 4]);
    let mut bench = bench.online();
    assert_eq!(bench.writes(), ["0B1200FF0FFFFF", "0B1B0000190000", "0B0E0000000000", "0C000000000000"]);
    assert!(
        format!("{:?}", bench.events).contains("has not taken `change_mask`")
            && bench.node.memory().is_none()
    );
    assert_eq!(
        call(&mut bench, "read_parameter", Arguments { parameter: Some(27), ..Arguments::default() }),
        Some(Ok(Some(25)))
    );
    assert!(
        call(&mut bench, "read_outputs", Arguments { module: Some(1), ..Arguments::default() })
            .unwrap()
            .unwrap_err()
            .contains("wrong parameter")
    );

    // A change by command is not taken for a restart.
    call(&mut bench, "set_change_mask", Arguments { value: Some(1), ..Arguments::default() });
    bench.inject(2022, &[]);
    call(&mut bench, "save_configuration", Arguments::default());
    bench.run(5000);
    assert_eq!((bench.master.counters().setups, bench.node.memory().is_some()), (1, true));
    call(&mut bench, "restart", Arguments::default());
    assert_eq!(call(&mut bench, "version", Arguments::default()), None);
    assert_eq!(bench.online().master.counters().setups, 2);
}

#[test]
fn reference_clears_a_counter_through_word_8_or_14() {
    for (modules, slot, name) in [("AF101 [NC161]", 1, "m1.s1"), ("CM211", 4, "m1.s4")] {
        let mut bench = Bench::of(modules).online();
        bench.apply(&format!("{name}.count"), 500);
        call(
            &mut bench,
            "reference",
            Arguments { module: Some(1), slot: Some(slot), ..Arguments::default() },
        )
        .unwrap()
        .unwrap();
        bench.apply(&format!("{name}.count"), 490);
        bench.run(700);
        assert_eq!(
            ["count", "referenced"].map(|field| bench.state(&format!("{name}.{field}"))),
            [(Some(-10), Health::Good), (Some(1), Health::Good)]
        );
    }
}

#[test]
fn it_leaves_a_node_to_another_master_until_that_is_quiet() {
    let mut bench = Bench::of(EXAMPLE).online();
    bench.sent.clear();
    for _ in 0..20 {
        assert!(
            bench.master.overhear(&Frame::new(0x420, &[0; 4]).unwrap(), bench.now)
                && !bench.master.overhear(&Frame::new(0x1A2, &[0]).unwrap(), bench.now)
        );
        bench.run(300);
    }
    assert!(
        bench.sent.is_empty()
            && bench
                .reason()
                .unwrap()
                .starts_with("another master is sending outputs to node 1 (identifier 1056)")
    );
    bench.online();
}

#[test]
fn each_fault_of_the_twin_spoils_its_channels_until_it_ends_even_from_before_the_start() {
    for (name, spoiled, other) in [
        ("m2.short_circuit", "m2.do1", "m2.di1"),
        ("m2.no_supply", "m2.di1", "m3.di1"),
        ("m1.s1.ai2.open", "m1.s1.ai2", "m1.s2.ai1"),
        ("m1.s3.pulled", "m1.s3.ao1", "m1.s2.ai1"),
        ("m1.s1.pulled", "m1.s1.ai1", "m2.di1"),
    ] {
        let fault = Fault::all(&rack(1, EXAMPLE)).into_iter().find(|fault| fault.0 == name).unwrap().1;
        let mut bench = Bench::of(EXAMPLE).online();
        bench.node.set_faults([fault]);
        bench.run(5000);
        assert_eq!([bench.grade(spoiled), bench.grade(other)], ["faulty", "good"], "{name}");
        bench.node.set_faults([]);
        bench.run(2500);
        assert_eq!(bench.grade(spoiled), "good", "{name}");
    }
    let mut bench = Bench::of(EXAMPLE);
    bench.replies.insert([1, 2, 0], [8, 0b10, 0, 0]);
    assert_eq!(bench.online().grade("m2.di1"), "faulty");
}

#[test]
fn a_listener_shows_both_directions_for_as_long_as_they_hold() {
    let start = Instant::now();
    let mut listener = Listener::new(rack(1, "DM435"), start);
    let mut step = |milliseconds: u64, frames: &[(u16, &[u8])]| {
        let now = start + Duration::from_millis(milliseconds);
        frames.iter().for_each(|(id, data)| _ = listener.receive(&Frame::new(*id, data).unwrap(), now));
        let shown = listener.poll(now).filter_map(|event| match event {
            Event::Channel { channel: channel @ (0 | 8), counts, health } => {
                Some(format!("{channel}={:?}", counts.filter(|_| health == Health::Good)))
            }
            Event::Channel { .. } => None,
            other => Some(format!("{other:?}")[..5].to_owned()),
        });
        shown.collect::<Vec<_>>().join(" ")
    };
    assert_eq!(step(0, &[(0x19E, &[1, 0, 0, 0, 0, 0, 0, 0])]), "");
    assert_eq!(step(100, &[(0x11E, &[1, 0, 0, 0, 0, 0, 0, 0])]), "0=Some(1) 8=Some(1) Onlin");
    assert_eq!(step(640, &[]), "8=None");
    assert_eq!(step(700, &[(222, &[0x10, 0x30, 0x10, 0x40])]), "Alarm 0=None 8=None");
    assert_eq!(step(1630, &[]), "Offli");
}

#[test]
fn a_scan_gives_back_racks_with_read_commands_only() {
    let mut far = Options::default();
    far.identifiers.extend([(Topic::Alarm, 260), (Topic::Data(Direction::Input, 1, 0), 270)]);
    far.parameters.set(20, 0, 300);
    let racks = [
        rack(
            1,
            "AF101 [AT664=K,off,K,K AI351=current AO352=current,voltage DI135=counter] AF101 DM465 DO435=0C",
        ),
        rack(7, "CM211=period CM411=counter DI439.72 DO721"),
        rack(32, "AF101 [DO135=pwm,off,switch,switch NC161=absolute AI261 AT324=PT1000]"),
        rack_with(63, "DI645", far),
    ];
    let mut now = Instant::now();
    let mut nodes = racks.clone().map(|rack| SoftNode::standing_in(rack, true, None));
    nodes.iter_mut().for_each(|node| node.power_on(SoftNode::BOOT_WAIT, now));
    let mut scanner = Scanner::new(1..=63, now + Duration::from_secs(6));
    while scanner.deadline(now).is_some() {
        scanner.poll(now, &mut |frame| {
            assert!([0, 1, 3, 10].contains(&frame.data()[1]));
            nodes.iter_mut().for_each(|node| _ = node.receive(&frame, now));
            true
        });
        nodes.iter_mut().for_each(|node| {
            node.transmit(now, &mut |frame| {
                scanner.receive(&frame);
                true
            })
        });
        now += Duration::from_millis(2);
    }
    assert_eq!(scanner.found().map(|(_, rack)| rack.unwrap().clone()).collect::<Vec<_>>(), racks);
}
