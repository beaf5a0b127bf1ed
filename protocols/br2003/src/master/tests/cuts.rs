//! Outputs that their module cannot drive.

use super::{Bench, EXAMPLE};

impl Bench {
    /// What has become of these outputs since the last call.
    fn cuts<const N: usize>(&mut self, names: [&str; N]) -> [String; N] {
        let news: Vec<_> = self.master.take_cuts().collect();
        names.map(|name| {
            let own = news.iter().filter(|(channel, _)| *channel == self.channel(name));
            let word = |cut: &Option<crate::Cut>| match cut {
                Some(cut) if cut.is_trip => "trip",
                Some(_) => "loss",
                None => "back",
            };
            own.map(|(_, cut)| word(cut)).collect::<Vec<_>>().join(" ")
        })
    }
}

const OUTPUTS: [&str; 3] = ["m1.s3.ao1", "m2.do1", "m3.do3"];

#[test]
fn an_alarm_cuts_its_module_once_and_one_that_has_no_place_all_of_its_kind() {
    for (alarm, expected) in [
        ([0x10, 0x30, 0x20, 0x40], ["", "loss", ""]),
        ([0x32, 0x20, 0x30, 0x13], ["", "", "trip"]),
        ([0x10, 0x30, 0x00, 0x40], ["", "loss", "loss"]),
        ([0x00, 0x50, 0x70, 0x42], ["", "trip", "trip"]),
        ([0x00, 0x50, 0x44, 0x35], ["loss", "", ""]),
        ([0x20, 0x20, 0x00, 0x43], ["", "", ""]),
    ] {
        let mut bench = Bench::of(EXAMPLE).online();
        for _ in 0..3 {
            bench.inject(222, &alarm);
        }
        assert_eq!(bench.cuts(OUTPUTS), expected, "{alarm:02X?}");
        bench.run(3000);
        assert_eq!(bench.cuts(OUTPUTS), expected.map(|cut| if cut.is_empty() { "" } else { "back" }));
    }
}

#[test]
fn a_last_error_cuts_only_if_it_still_stands() {
    for (status, expected) in [(0b01, "trip"), (0, "")] {
        let mut bench = Bench::of(EXAMPLE);
        bench.replies.insert([0, 2, 0], [0x42, 0x21, 0x50, 0x00]);
        bench.replies.insert([1, 2, 0], [8, status, 0, 0]);
        assert_eq!(bench.online().cuts(OUTPUTS), ["", expected, ""]);
    }
}

#[test]
fn a_poll_finds_what_had_no_alarm_of_its_own() {
    let mut bench = Bench::of(EXAMPLE).online();
    bench.inject(222, &[0x00, 0x50, 0x20, 0x41]);
    for (status, expected) in [(0b11, "loss"), (0b01, "trip"), (0, "back")] {
        bench.replies.insert([1, 2, 0], [8, status, 0, 0]);
        bench.run(2500);
        assert_eq!(bench.cuts(["m2.do1"]), [expected]);
    }
}

#[test]
fn a_status_word_cuts_the_outputs_of_its_slot() {
    let mut bench = Bench::of("AF101 [DO135 AO352]").online();
    for (status, expected) in [(0x80, ""), (0x40, "trip"), (0, "back")] {
        bench.replies.insert([3, 1, 0xC1], [0, status, 0, 0]);
        bench.run(600);
        assert_eq!(bench.cuts(["m1.s1.do1", "m1.s2.ao1"]), [expected, ""]);
    }
}
