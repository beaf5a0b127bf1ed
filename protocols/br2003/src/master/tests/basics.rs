//! Set-up, inputs, outputs and alarms, on the rack of the manual's example.

use proptest::prelude::*;

use super::*;

#[test]
fn the_worked_example_is_set_up_with_the_bytes_of_the_manual() {
    let bench = Bench::of(EXAMPLE).online();
    assert_eq!(bench.writes(), ["0B0E0000FF0C00", "0B1C0000010000", "0B1C0100000000", "0C000000000000"]);
    assert_eq!(bench.frames("19E")[0], "0000000000000000");
    assert_eq!(bench.frames("420")[0], "00000000");
    assert_eq!(bench.master.version().unwrap(), "2.7");
    assert_eq!(bench.states.len(), bench.master.rack().channels().len());
    assert!(bench.states.values().all(|state| *state == (Some(0), Health::Good)));
}

#[test]
fn a_booting_node_gets_status_requests_and_nothing_else() {
    let mut bench = Bench::of(EXAMPLE);
    bench.run(4900);
    assert!(bench.reason().unwrap().starts_with("node 1 does not answer"));
    assert!(bench.sent.len() > 10 && bench.sent.iter().all(|(_, frame)| frame.ends_with("00000000000000")));
    assert_eq!(bench.frames("61E").len(), bench.sent.len());
    assert!(bench.states.is_empty());
}

#[test]
fn inputs_and_outputs_cross_in_both_modes() {
    for (packing, id, data) in
        [(Packing::PACKED, "19E", "0000040000000000"), (Packing::UNPACKED, "1A0", "04")]
    {
        let mut expected = rack(1, EXAMPLE);
        expected.options.set_packing(packing);
        let mut bench = Bench::new(expected, EXAMPLE).online();
        bench.apply("m3.di2", 1);
        bench.apply("m1.s1.ai4", -215);
        bench.set("m3.do3", 1);
        bench.set("m1.s3.ao2", 0x1234);
        bench.run(30);
        assert_eq!(bench.state("m3.di2"), (Some(1), Health::Good));
        assert_eq!(bench.state("m1.s1.ai4"), (Some(-215), Health::Good));
        assert_eq!(bench.frames(id).last(), Some(&data));
        assert_eq!(bench.frames("420").last(), Some(&"00003412"));
        assert!(bench.events.contains(&Event::Sent(bench.channel("m3.do3"))));
    }
}

#[test]
fn the_packing_that_the_node_reports_wins_over_the_one_asked_for() {
    let mut expected = rack(1, "DI435 DO720");
    expected.options.set_packing(Packing::UNPACKED);
    let mut bench = Bench::new(expected, "DI435 DO720");
    bench.refused.push([11, 8, 0]);
    bench.replies.insert([10, 8, 0], [0x00, 0x01, 0, 0]);
    let bench = bench.online();
    assert!(!bench.frames("19E").is_empty() && bench.frames("19F").is_empty());
    assert!(
        bench
            .events
            .contains(&Event::Notice("node 1 keeps running partly packed, so it is driven that way".into()))
    );
}

#[test]
fn outputs_are_refreshed_at_least_twice_within_the_idle_time_that_the_node_reports() {
    for (idle, longest) in [([0x02, 0x80], 320), ([0x00, 0x5A], 45)] {
        let mut bench = Bench::of(EXAMPLE);
        bench.replies.insert([10, 13, 0], [idle[0], idle[1], 0, 0]);
        let mut bench = bench.online();
        bench.set("m2.do1", 1);
        bench.run(600_000);
        let times: Vec<Instant> =
            bench.sent.iter().filter(|(_, f)| f.starts_with("19E")).map(|s| s.0).collect();
        assert!(times.windows(2).all(|pair| pair[1] - pair[0] <= Duration::from_millis(longest)));
        assert_eq!(bench.node.terminal(bench.channel("m2.do1")), 1);
        assert_eq!(bench.master.counters().setups, 1);
    }
}

#[test]
fn a_different_rack_is_never_written_to_and_its_places_are_named() {
    for (fitted, difference) in [
        ("AF101 [AT664 AI351 AO352] DI435 DO435", "module 2: expected DM435, found DI435"),
        ("AF101 [AT664 AI351 AO352] DM435", "module 3: expected DO435, found nothing"),
        ("AF101 [AT664 AI351 AO352] DM435 DO435 DO720", "module 4: expected nothing, found DO720"),
        ("AF101 [AT664 AI354 AO352] DM435 DO435", "module 1 slot 2: expected AI351, found AI354"),
        ("AF101 [AT664 AI351 AO352 AT352] DM435 DO435", "module 1 slot 4: expected nothing, found AT352"),
        (
            "AF101 [AT664 AI351=current AO352] DM435 DO435",
            "module 1 slot 2 (AI351): expected voltage, but its switch is set to current",
        ),
    ] {
        let mut bench = Bench::new(rack(1, EXAMPLE), fitted);
        bench.run(20_000);
        assert_eq!(bench.reason().unwrap(), format!("the rack differs from the profile: {difference}"));
        assert_eq!((bench.writes().len(), bench.frames("61E").len()), (0, bench.sent.len()));
    }
}

#[test]
fn the_switches_of_an_ao352_are_in_bit_1_for_channel_1_and_bit_0_for_channel_2() {
    let mut bench = Bench::of("AF101 [AO352=voltage,current]");
    bench.replies.insert([3, 1, 0xC1], [0xFF, 0xFD, 0, 0]);
    bench.run(7000);
    assert!(
        bench.reason().unwrap().ends_with("channel 1: expected voltage, but its switch is set to current")
    );
    assert!(bench.frames("41E").is_empty());
    bench.replies.insert([3, 1, 0xC1], [0xFF, 0xFE, 0, 0]);
    bench.online();
}

#[test]
fn a_refused_parameter_keeps_the_node_offline() {
    let mut bench = Bench::of(EXAMPLE);
    bench.refused.push([11, 14, 0]);
    bench.run(7000);
    let reason = "node 1 refused to take parameter 14: a command had a wrong parameter (alarm F000/5100)";
    assert_eq!(bench.reason().unwrap(), reason);
    assert!(bench.frames("19E").is_empty());
}

#[test]
fn silence_is_noticed_within_the_timeout_with_or_without_inputs() {
    for modules in [EXAMPLE, "DO720"] {
        let mut bench = Bench::of(modules).online();
        bench.node.power_off();
        bench.run(1530);
        assert!(bench.reason().unwrap().contains("check its supply"));
        bench.node.power_on(SoftNode::BOOT_WAIT, bench.now);
        assert_eq!(bench.online().master.counters().setups, 2);
    }
}

#[test]
fn an_outage_ends_with_a_frame_of_zeros() {
    let mut bench = Bench::of(EXAMPLE).online();
    bench.set("m2.do1", 1);
    bench.run(10);
    bench.muted = vec![0x11E, 0x21E, 0x21F, 0x65E];
    bench.run(1530);
    assert!(!bench.is_online());
    assert_eq!(bench.frames("19E").last(), Some(&"0000000000000000"));
}

#[test]
fn one_silent_object_spoils_its_own_channels_only() {
    let mut bench = Bench::of(EXAMPLE).online();
    bench.muted.push(0x21F);
    bench.run(1530);
    let stopped = Health::Faulty("module 1 slot 2 (AI351) has stopped sending its inputs".into());
    assert_eq!(bench.state("m1.s2.ai1"), (None, stopped));
    assert_eq!((bench.is_online(), bench.grade("m2.di1")), (true, "good"));
    bench.muted.clear();
    bench.run(700);
    assert_eq!(bench.grade("m1.s2.ai1"), "good");
}

#[test]
fn a_frame_that_is_too_short_is_no_reading() {
    let mut bench = Bench::of(EXAMPLE).online();
    bench.inject(0x11E, &[0xFF, 0xFF]);
    assert_eq!(bench.state("m2.di1").0, Some(0));
}

#[test]
fn another_node_booting_does_not_disturb_this_one() {
    let mut bench = Bench::of(EXAMPLE).online();
    bench.sent.clear();
    bench.events.clear();
    for _ in 0..5 {
        bench.inject(2022, &[]);
        bench.run(1000);
    }
    assert!(!bench.frames("61E").is_empty() && bench.writes().is_empty());
    assert_eq!(bench.events, []);
}

#[test]
fn a_restart_too_quick_for_silence_is_found_by_the_lost_parameters() {
    let mut bench = Bench::of(EXAMPLE).online();
    bench.node.power_off();
    bench.node.power_on(Duration::ZERO, bench.now);
    bench.run(1000);
    assert!(bench.events.contains(&Event::Offline("node 1 has restarted and lost its parameters".into())));
    assert_eq!((bench.is_online(), bench.master.counters().setups), (true, 2));
}

#[test]
fn after_a_stall_the_latest_value_goes_out_and_standing_outputs_count_as_dropped() {
    let mut bench = Bench::of(EXAMPLE).online();
    bench.set("m2.do2", 1);
    bench.run(10);
    bench.port_is_full = true;
    bench.sent.clear();
    for counts in 1..=20 {
        bench.set("m1.s3.ao1", counts);
        bench.run(100);
    }
    assert!(bench.events.contains(&Event::Dropped(bench.channel("m2.do2"))));
    assert_eq!(bench.grade("m2.do2"), "faulty");
    bench.port_is_full = false;
    bench.run(10);
    assert_eq!(bench.frames("420"), ["14000000"]);
}

#[test]
fn a_withdrawn_value_is_never_sent() {
    let mut bench = Bench::of(EXAMPLE).online();
    bench.port_is_full = true;
    bench.set("m2.do1", 1);
    bench.run(100);
    bench.master.withdraw(bench.channel("m2.do1"));
    bench.port_is_full = false;
    bench.run(1000);
    assert!(bench.frames("19E").iter().all(|data| *data == "0000000000000000"));
}

#[test]
fn an_idle_time_alarm_reports_the_outputs_as_dropped() {
    let mut bench = Bench::of(EXAMPLE).online();
    bench.inject(222, &[0xFF, 0xFF, 0x13, 0x21]);
    assert!(bench.events.contains(&Event::Dropped(bench.channel("m1.s3.ao2"))));
    assert!(!bench.events.contains(&Event::Dropped(bench.channel("m2.do1"))));
}

#[test]
fn an_output_fault_stands_until_the_module_status_clears() {
    let mut bench = Bench::of("AF101 DM465").online();
    bench.replies.insert([1, 2, 0], [8, 0b01, 0, 0]);
    for _ in 0..3 {
        bench.inject(222, &[0x00, 0x50, 0x21, 0x42]);
    }
    bench.run(60_000);
    assert_eq!(["m2.do8", "m2.do9", "m2.di1"].map(|name| bench.grade(name)), ["faulty", "good", "good"]);
    assert_eq!(bench.events.iter().filter(|event| matches!(event, Event::Alarm(_))).count(), 1);
    assert_eq!(bench.master.alarms().len(), 1);
    bench.replies.clear();
    bench.run(1100);
    assert_eq!((bench.grade("m2.do8"), bench.master.alarms().len()), ("good", 0));
}

#[test]
fn inputs_without_supply_are_no_readings() {
    let mut bench = Bench::of("DI439 DI435").online();
    bench.replies.insert([1, 1, 0], [8, 0b10, 0, 0]);
    bench.inject(222, &[0x10, 0x30, 0x10, 0x40]);
    bench.run(5000);
    assert_eq!(["m1.di1", "m1.di16", "m3.di1"].map(|name| bench.grade(name)), ["faulty", "faulty", "good"]);
    assert_eq!(bench.state("m1.di1").0, None);
    bench.replies.clear();
    bench.run(1100);
    assert_eq!(bench.grade("m1.di16"), "good");
}

#[test]
fn an_error_from_before_the_start_counts_only_if_it_still_stands() {
    for (status, grade) in [(0b01, "faulty"), (0, "good")] {
        let mut bench = Bench::of(EXAMPLE);
        bench.replies.insert([0, 0, 0], [0x42, 0x21, 0x50, 0x00]);
        bench.replies.insert([0, 2, 0], [0x42, 0x21, 0x50, 0x00]);
        bench.replies.insert([1, 2, 0], [8, status, 0, 0]);
        let bench = bench.online();
        assert_eq!(bench.grade("m2.do1"), grade);
        assert_eq!(bench.events.iter().any(|event| matches!(event, Event::Alarm(_))), status != 0);
    }
}

#[test]
fn a_thermocouple_alarm_stands_until_the_reading_moves_within_range() {
    let mut bench = Bench::of(EXAMPLE).online();
    bench.replies.insert([0, 1, 1], [0xB3, 0x11, 0x50, 0x00]);
    bench.inject(222, &[0x00, 0x50, 0x11, 0xB3]);
    bench.run(10_000);
    assert_eq!(
        ["m1.s1.ai2", "m1.s1.ai1", "m1.s2.ai1"].map(|name| bench.grade(name)),
        ["faulty", "doubtful", "good"]
    );
    bench.apply("m1.s1.ai2", 0x7FFF);
    bench.apply("m1.s1.ai1", 1);
    bench.run(3000);
    assert_eq!(["m1.s1.ai2", "m1.s1.ai1"].map(|name| bench.grade(name)), ["faulty", "good"]);
    bench.apply("m1.s1.ai2", 215);
    bench.run(1200);
    assert_eq!(bench.state("m1.s1.ai2"), (Some(215), Health::Good));
}

#[test]
fn an_old_sensor_error_beside_a_plausible_reading_is_doubtful() {
    let mut bench = Bench::of(EXAMPLE);
    bench.replies.insert([0, 1, 2], [0x31, 0x12, 0x50, 0x00]);
    assert_eq!(bench.online().grade("m1.s2.ai1"), "doubtful");
}

#[test]
fn the_error_bits_of_an_ai354_decide_for_each_channel() {
    let mut bench = Bench::of("AF101 [AI354]").online();
    bench.replies.insert([3, 1, 0xC1], [0x00, 0b1000, 0, 0]);
    bench.inject(222, &[0x00, 0x50, 0x11, 0x31]);
    bench.run(3000);
    assert_eq!(["m1.s1.ai3", "m1.s1.ai4"].map(|name| bench.grade(name)), ["good", "faulty"]);
}

#[test]
fn fault_values_are_no_readings_but_full_scale_is() {
    let mut bench = Bench::of("AF101 [AT324=PT100 AI354]").online();
    for (counts, cause) in [(0x7FFF, "open or above"), (-0x7FFF, "below"), (-0x8000, "general error")] {
        bench.apply("m1.s1.ai1", counts);
        bench.apply("m1.s2.ai1", counts);
        bench.run(700);
        assert!(matches!(bench.state("m1.s1.ai1"), (None, Health::Faulty(words)) if words.contains(cause)));
        assert_eq!(bench.state("m1.s2.ai1"), (Some(counts), Health::Good));
    }
}

#[test]
fn a_converter_that_is_not_ready_never_shows_a_good_zero() {
    let mut bench = Bench::of(EXAMPLE);
    bench.replies.insert([3, 1, 0xC1], [0x04, 0x00, 0, 0]);
    let mut bench = bench.online();
    assert_eq!(["m1.s1.ai1", "m1.s1.ai2"].map(|name| bench.grade(name)), ["good", "faulty"]);
    bench.replies.clear();
    bench.run(200);
    assert_eq!(bench.grade("m1.s1.ai2"), "good");
}

#[test]
fn a_screw_in_module_that_returns_is_configured_again_and_another_type_ends_the_run() {
    let mut bench = Bench::of(EXAMPLE).online();
    bench.replies.insert([1, 1, 3], [0xC0, 0, 0, 0]);
    bench.inject(222, &[0x00, 0x50, 0x13, 0x35]);
    bench.sent.clear();
    bench.run(5000);
    assert_eq!((bench.grade("m1.s3.ao1"), bench.writes().len()), ("faulty", 0));
    assert!(bench.events.contains(&Event::Dropped(bench.channel("m1.s3.ao1"))));
    bench.replies.clear();
    bench.run(1200);
    assert_eq!(
        (bench.grade("m1.s3.ao1"), bench.writes()),
        ("good", vec!["0B1C0100000000", "0C000000000000"])
    );

    bench.replies.insert([1, 1, 3], [0xC0, 0x04, 0, 0]);
    bench.inject(222, &[0x00, 0x50, 0x13, 0x38]);
    bench.run(1200);
    assert!(bench.reason().unwrap().ends_with("module 1 slot 3: expected AO352, found AI354"));
}

#[test]
fn an_overloaded_supply_casts_doubt_on_the_whole_rack() {
    let mut bench = Bench::of(EXAMPLE).online();
    bench.inject(0x65E, &[0xFF, 0, 0, 0, 0x43, 0x00, 0x20, 0x20]);
    bench.run(5000);
    assert!(bench.states.values().all(|state| matches!(state, (Some(_), Health::Doubtful(_)))));
}

proptest! {
    #![proptest_config(crate::seeded(100))]

    #[test]
    fn no_frame_panics_either_end_or_sets_an_output(
        frames in prop::collection::vec(
            (
                prop::sample::select(vec![222u16, 0x11E, 0x21E, 0x21F, 0x61E, 0x65E, 2022]),
                prop::collection::vec(prop_oneof![any::<u8>(), 0..17u8, 0x30..0x44u8, Just(0x50)], 0..=8),
                0..300u64,
            ),
            1..60,
        )
    ) {
        let mut bench = Bench::of(EXAMPLE).online();
        for (id, data, pause) in frames {
            bench.node.receive(&Frame::new(id, &data).unwrap(), bench.now);
            bench.inject(id, &data);
            bench.run(pause);
        }
        let mut outputs = bench.sent.iter().filter(|(_, frame)| !frame.starts_with("61E"));
        prop_assert!(outputs.all(|(_, frame)| frame[4..].bytes().all(|digit| digit == b'0')));
    }
}
