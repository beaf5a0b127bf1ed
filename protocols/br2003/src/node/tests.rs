//! The soft node on literal frames and virtual time.

use super::*;
use crate::rack::rack;

struct Bench {
    node: SoftNode,
    now: Instant,
}

impl Bench {
    fn new(modules: &str) -> Self {
        let mut bench = Self { node: SoftNode::new(rack(1, modules)), now: Instant::now() };
        bench.node.power_on(SoftNode::BOOT_WAIT, bench.now);
        bench.boot();
        bench
    }

    fn boot(&mut self) {
        self.send("19E#0000000000000000");
        self.run(5100);
    }

    /// What it sends in that time, each with its millisecond.
    fn run(&mut self, milliseconds: u64) -> Vec<(u128, String)> {
        let (start, end, mut sent) = (self.now, self.now + Duration::from_millis(milliseconds), Vec::new());
        loop {
            self.node.poll(self.now);
            self.node.transmit(self.now, &mut |frame| {
                sent.push(((self.now - start).as_millis(), format!("{frame:?}")));
                true
            });
            if self.now == end {
                return sent;
            }
            self.now = self.node.deadline(self.now).map_or(end, |next| next.min(end));
        }
    }

    fn send(&mut self, frame: &str) -> String {
        let data: Vec<u8> = (4..frame.len())
            .step_by(2)
            .map(|at| u8::from_str_radix(&frame[at..at + 2], 16).unwrap())
            .collect();
        self.node
            .receive(&Frame::new(u16::from_str_radix(&frame[..3], 16).unwrap(), &data).unwrap(), self.now);
        self.run(0).into_iter().map(|(_, frame)| frame).collect::<Vec<_>>().join(" ")
    }

    /// Takes bytes 1 to 7, and gives the data, after a `!` if it is an error.
    fn ask(&mut self, command: &str) -> String {
        let sent = self.send(&format!("61E#05{:0<14}", command.replace(' ', "")));
        sent.split(' ').find_map(|frame| frame.strip_prefix("65E#")).map_or(String::new(), |data| {
            format!("{}{}", if data.starts_with("85") { "!" } else { "" }, &data[8..])
        })
    }

    fn apply(&mut self, name: &str, counts: i32) {
        self.node.set_input(
            self.node.rack().channels().iter().position(|channel| channel.to_string() == name).unwrap(),
            counts,
        );
    }

    fn times(&mut self, id: &str, milliseconds: u64) -> Vec<u128> {
        self.run(milliseconds)
            .into_iter()
            .filter(|(_, frame)| frame.starts_with(id))
            .map(|(at, _)| at)
            .collect()
    }
}

const EXAMPLE: &str = "AF101 [AT664 AI351 AO352] DM435 DO435=0C";
const WRONG: &str = "!5100F000";

#[test]
fn it_identifies_itself_until_five_seconds_after_the_first_traffic() {
    let mut bench = Bench { node: SoftNode::new(rack(1, "DI435")), now: Instant::now() };
    bench.node.power_on(SoftNode::BOOT_WAIT, bench.now);
    bench.send("0DD#00");
    assert_eq!(bench.times("7E6", 9500).len(), 9);
    assert_eq!((bench.ask("00").as_str(), bench.times("11E", 5700)), ("", vec![5000, 5640]));
}

#[test]
fn every_command_has_its_response_and_its_error() {
    let mut bench = Bench::new(EXAMPLE);
    bench.ask("04 03 00 0C");
    bench.send("19E#0081040000000000");
    for (command, response) in [
        ("00", "00000000"),
        ("00 04", WRONG),
        ("00", "5100F000"),
        ("01", "03000000"),
        ("01 02", "08000005"),
        ("01 03 01", "0B000005"),
        ("01 01", "03000003"),
        ("01 01 03", "C00E000C"),
        ("01 01 05", WRONG),
        ("02", "00810400"),
        ("02 00 01", "00000000"),
        ("02 03", "04000000"),
        ("02 01", WRONG),
        ("03 02", ""),
        ("03 01 03", WRONG),
        ("03 01 E1", "0C000000"),
        ("03 01 C1", "0F000000"),
        ("03 01 C4", WRONG),
        ("04 09 00 FF", WRONG),
        ("0A 0E", "00000C00"),
        ("05 00 00 0F", "0F000000"),
        ("0A 12 01", "0F0F0F0F"),
        ("06 01 02 04", "04000000"),
        ("06 01 02 01", WRONG),
        ("07 01 02 00000010", "00000010"),
        ("0A 18 01", "00000010"),
        ("07 05 01", WRONG),
        ("08 01 82 1234", "12340000"),
        ("03 01 82", "12340000"),
        ("08 01 E2 1234", WRONG),
        ("0A 1D", "00030B00"),
        ("0A 1E", "0C000200"),
        ("0A 1F", "42524349"),
        ("0A 65 09", "00000420"),
        ("0A 04", WRONG),
        ("0A 0D 01", WRONG),
        ("0B 1B 00 0019", "00190000"),
        ("0A 1B", "00140000"),
        ("0C", "00000000"),
        ("0A 1B", "00190000"),
        ("0B 0D 00 FFFF", WRONG),
        ("0B 1D 00 01", WRONG),
        ("0F", "01000000"),
        ("15 00 00 40", WRONG),
        ("09", WRONG),
    ] {
        assert_eq!(bench.ask(command), response, "{command}");
    }
    assert!(bench.ask("10").starts_with("27"));
}

#[test]
fn the_configuration_memory_outlives_a_restart_and_belongs_to_its_rack() {
    let mut bench = Bench::new(EXAMPLE);
    assert_eq!(
        ["0B 14 00 0064", "0C", "0D", "04 00 00 FF"].map(|command| bench.ask(command))[3],
        "!5400F000"
    );
    assert!(bench.run(5000).iter().any(|(_, frame)| frame == "65E#FF0D00005000F000"));
    bench.ask("14");
    bench.boot();
    assert_eq!(bench.ask("0A 14"), "00640000");

    bench.node = SoftNode::standing_in(rack(1, "DI435"), false, bench.node.memory().cloned());
    bench.node.power_on(Duration::ZERO, bench.now);
    bench.boot();
    assert_eq!((bench.run(2000), bench.ask("0E").as_str()), (Vec::new(), "00000000"));
    ["15 00 00 05", "14"].iter().for_each(|command| drop(bench.ask(command)));
    bench.boot();
    assert_eq!(bench.times("12E", 1280).len(), 2);
}

#[test]
fn inputs_keep_to_inhibit_mask_hysteresis_idle_and_cycle() {
    let mut bench = Bench::new("AF101 [AI351] DI435");
    bench.apply("m2.di1", 1);
    assert_eq!(bench.times("11E", 1), [0]);
    bench.apply("m2.di1", 0);
    // The idle time began 101 ms ago, and a change does not reset it.
    assert_eq!(bench.times("11E", 600), [4, 539]);
    bench.ask("05 02 00 FE");
    bench.apply("m2.di1", 1);
    bench.apply("m1.s1.ai1", 159);
    assert_eq!(bench.run(100), []);
    bench.apply("m1.s1.ai1", 160);
    assert_eq!(bench.run(0), [(0, "21E#A000000000000000".to_owned())]);
    ["0B 11 00 FFFEFFFF", "0C"].iter().for_each(|command| drop(bench.ask(command)));
    assert_eq!(bench.times("11E", 300), [100, 200, 300]);
}

#[test]
fn a_one_for_an_input_is_no_refresh_and_so_all_outputs_drop() {
    let mut bench = Bench::new(EXAMPLE);
    bench.send("19E#0001000000000000");
    bench.run(600);
    assert_eq!(bench.send("19E#0001040000000000"), "0DE#FFFF3012");
    assert_eq!(bench.ask("02 02"), "01000000");
    assert_eq!(
        bench.run(100).into_iter().filter(|(_, frame)| frame.starts_with("0DE")).collect::<Vec<_>>(),
        [(40, "0DE#FFFF2011".to_owned()), (45, "0DE#FFFF3011".to_owned())]
    );
    assert_eq!(bench.ask("02 02"), "00000000");
}
