//! Each "precise function description" of the manual, on virtual time, by SoftWire number and literal bytes.

use proptest::prelude::*;

use super::*;
use crate::frame::hex;

struct Bench {
    module: SoftModule,
    now: Instant,
}

fn bytes(text: &str) -> Vec<u8> {
    text.split_whitespace().map(|byte| u8::from_str_radix(byte, 16).unwrap()).collect()
}

impl Bench {
    /// Channel 1 has this ChConfig and these reals in EEPROM, and the watchdog is off.
    fn new(config: &str, reals: &[(u16, f32)]) -> Self {
        let mut eeprom: BTreeMap<u16, Vec<u8>> =
            reals.iter().map(|(swno, real)| (*swno, real.to_be_bytes().to_vec())).collect();
        eeprom.extend([(0x19, bytes(config)), (0x09, bytes("00 10 00 00"))]);
        let now = Instant::now();
        Self { module: SoftModule::new(Wire::ASSUMED, Some(33), "1234567PD".into(), eeprom, now), now }
    }

    fn ticks(&mut self, count: u32) -> &mut Self {
        self.now += count * TICK;
        while self.module.poll(self.now) {}
        self
    }

    fn ask(&mut self, slave: u8, request: Request) -> Option<Vec<u8>> {
        let response = self.module.answer(&Message::Request { master: 1, slave, request: Ok(request) })?;
        let Some(Message::Response { reply, .. }) = Wire::ASSUMED.decode(&response) else { panic!() };
        reply.ok()
    }

    #[track_caller]
    fn store(&mut self, swno: u16, data: &str) -> &mut Self {
        self.ask(33, Request::store(swno, 0, bytes(data))).unwrap();
        self
    }

    fn store_real(&mut self, swno: u16, real: f32) -> &mut Self {
        self.store(swno, &hex(&real.to_be_bytes()))
    }

    #[track_caller]
    fn expect(&mut self, swno: u16, data: &str) -> &mut Self {
        assert_eq!(
            hex(&self.ask(33, Request::load(swno, 0, bytes(data).len() as u8)).unwrap()),
            data,
            "${swno:X}"
        );
        self
    }

    #[track_caller]
    fn expect_real(&mut self, swno: u16, real: f32) -> &mut Self {
        self.expect(swno, &hex(&real.to_be_bytes()))
    }

    /// OutFlag of channel 1 now and after each of the next ticks.
    fn wave(&mut self, ticks: usize) -> String {
        (0..ticks)
            .map(|tick| if self.ticks((tick > 0).into()).module.channels[0].out { '#' } else { '_' })
            .collect()
    }

    fn terminal(&mut self, channel: u8, is_on: bool) -> &mut Self {
        self.module.set_terminal(channel, is_on, false);
        self
    }

    fn load(&mut self, amperes: f64) -> &mut Self {
        self.module.set_load(1, amperes);
        self
    }
}

#[test]
fn one_shot_output() {
    let mut bench = Bench::new("00 20 00 00", &[(0x18, 0.125)]);
    assert_eq!(bench.store(0x10, "08").wave(7), "####___");
    assert_eq!(bench.store(0x10, "08").wave(2), "__", "only an edge of Control starts it");
    assert_eq!(bench.store_real(0x11, 0.0625).wave(4), "##__");
    assert_eq!(bench.store(0x10, "00").store(0x10, "08").ticks(1).store(0x10, "80").wave(2), "__");
    assert_eq!(bench.store(0x10, "80").wave(6), "######", "without Control it is a plain output");
}

#[test]
fn duty_cycle_output() {
    let mut bench = Bench::new("00 30 00 00", &[(0x18, 0.09375)]);
    assert_eq!(bench.store(0x10, "08").wave(14), "###___###___##");
    assert_eq!(bench.store(0x10, "80").wave(5), "_____");
}

#[test]
fn timer_output() {
    let mut bench = Bench::new("00 50 00 00", &[(0x18, 9.0)]);
    assert_eq!(bench.store(0x10, "08").wave(2), "__", "it takes nothing from OutPreset");
    assert_eq!(bench.store_real(0x11, 0.1).wave(5), "###__");
    bench.expect_real(0x11, -0.03125);
    assert_eq!(bench.store_real(0x11, 1.0).store(0x10, "80").wave(2), "__");
}

#[test]
fn a_timer_wraps_after_97_days() {
    let mut bench = Bench::new("00 00 00 00", &[]);
    bench.store_real(0x13A, -1e9).ticks(1).expect_real(0x13A, 8_388_608.0);
}

#[test]
fn feedback_is_supervised_once_its_time_is_up() {
    let mut bench = Bench::new("00 10 02 03", &[(0x17, 1.0)]);
    bench.terminal(3, true).ticks(4).expect(0x10, "10");
    bench.store(0x10, "80").expect(0x10, "D4").expect_real(0x16, 1.0).ticks(32).expect(0x1F, "00 00 00");
    bench
        .ticks(1)
        .expect(0x10, "D6")
        .terminal(2, true)
        .ticks(4)
        .expect(0x10, "F6")
        .terminal(3, false)
        .ticks(4)
        .expect(0x10, "E0");
    bench.expect(0x1F, "02 00 00").expect(0x1F, "00 00 00");
    Bench::new("04 10 02 03", &[]).store(0x10, "80").ticks(4).expect(0x10, "E0");
}

#[test]
fn the_common_channel_starts_no_supervision_and_acknowledges_nothing() {
    let mut bench = Bench::new("00 10 02 00", &[(0x17, 5.0)]);
    bench.ticks(4).store(0x110, "00 01").expect(0x10, "C0").ticks(4).expect(0x112, "00 01 00 01");
    bench.terminal(16, true).terminal(2, true).ticks(4).expect(0x111, "80 03").expect(0x110, "00 01");
    bench
        .expect(0x112, "00 01 00 00")
        .expect(0x11F, "01 00 00")
        .expect(0x0F, "81 00 00 00 00 02 00 02 00 00 00 00");
    assert_eq!(bench.ask(33, Request::load(0x1F, 2, 1)), Some(vec![0]));
    bench.expect(0x112, "00 01").ask(33, Request::store(0x0F, 4, vec![0; 4])).unwrap();
    bench.expect(0x112, "00 00").expect(0x0F, "00 00 00");
}

#[test]
fn underload() {
    let reals = [(0x17, 0.125), (0x1A, 0.1)];
    let mut bench = Bench::new("20 10 00 00", &reals);
    bench
        .load(0.08)
        .store(0x10, "80")
        .expect_real(0x13, 0.075)
        .ticks(4)
        .expect(0x1F, "00 00 00")
        .ticks(1)
        .expect(0x1F, "20 00 20");
    bench.load(0.1).expect(0x1F, "20 00 00").load(0.0).store(0x10, "00").expect(0x1F, "20 00 00");
    Bench::new("00 10 00 00", &reals).store(0x10, "80").ticks(9).expect(0x1F, "00 00 00");
}

#[test]
fn overload() {
    let reals = [(0x17, 0.125), (0x18, 9.0), (0x1B, 0.5)];
    let mut bench = Bench::new("00 20 00 00", &reals);
    assert_eq!(bench.load(0.6).store(0x10, "08").wave(7), "#####__");
    bench.expect(0x10, "02").ticks(99).expect(0x1F, "40 00 40").store(0x10, "00").expect(0x1F, "40 00 00");
    assert_eq!(bench.load(2.1).store(0x10, "08").wave(1), "_", "above 2 A it does not wait");
    Bench::new("40 10 00 00", &reals)
        .load(0.6)
        .store(0x10, "80")
        .ticks(5)
        .expect(0x10, "00")
        .expect(0x1F, "00 00 00");
    Bench::new("00 10 00 00", &[(0x1B, 1.5)]).load(1.1).store(0x10, "80").ticks(1).expect(0x1F, "40 00 40");
}

#[test]
fn programming_errors_and_short_circuits() {
    let mut bench = Bench::new("00 10 00 00", &[]);
    bench
        .store(0x20, "80")
        .expect(0x20, "02")
        .ticks(9)
        .expect(0x2F, "01 00 01")
        .store(0x20, "00")
        .expect(0x2F, "01 00 00");
    bench
        .store(0x10, "08")
        .expect(0x1F, "01 00 01")
        .store(0x10, "00")
        .terminal(1, true)
        .expect(0x1F, "11 00 10");
    Bench::new("01 10 00 00", &[])
        .terminal(1, true)
        .expect(0x10, "00")
        .store(0x10, "40")
        .expect(0x10, "40")
        .expect(0x12, "00 00 00 01");
}

#[test]
fn counters_wrap_and_operating_time_has_steps_of_an_eighth() {
    let mut bench = Bench::new("00 00 00 00", &[]);
    bench
        .store(0x12, "7F FF FF FF")
        .terminal(1, true)
        .expect(0x12, "80 00 00 00")
        .ticks(7)
        .expect_real(0x14, 0.125);
    bench.ticks(1).terminal(1, false).ticks(32).expect_real(0x14, 0.25).expect(0x07, "00 00 01 40");
}

#[test]
fn the_watchdog_clears_outputs_and_control_flags() {
    let mut bench = Bench::new("00 30 00 00", &[(0x0A, 1.0), (0x18, 9.0)]);
    assert_eq!(bench.store(0x10, "08").ticks(99).wave(1), "#", "it is off");
    bench.expect(0x0F, "80").store(0x0D, "01").store(0x09, "00 00 00 00").ticks(31).expect_real(0x08, 1.0);
    assert_eq!(bench.ticks(30).wave(4), "##__");
    bench.expect(0x10, "00").expect(0x0F, "08 00 00");
}

#[test]
fn each_kind_of_memory_keeps_what_it_should() {
    let mut bench = Bench::new("00 00 00 00", &[]);
    for (swno, size) in
        [(0x17, 4), (0x0A, 4), (0x13C, 8), (0x01, 2), (0x1F, 1), (0x02, 1), (0x140, 1), (0x128, 1), (0x10, 2)]
    {
        assert_eq!(bench.ask(33, Request::store(swno, 0, vec![1; size])), None, "${swno:X}");
    }
    bench.store(0x0D, "01").store_real(0x17, 1.0).store_real(0x131, 2.0).store(0x0D, "00");
    bench
        .store_real(0x131, 3.0)
        .store_real(0x130, 4.0)
        .store_real(0x136, 5.0)
        .store(0x0D, "01")
        .store(0x03, "FF");
    bench
        .expect_real(0x17, 1.0)
        .expect_real(0x131, 2.0)
        .expect_real(0x130, 0.0)
        .expect_real(0x136, 0.0)
        .expect(0x0D, "00")
        .expect(0x0F, "40");
    bench
        .store_real(0x130, 4.0)
        .store_real(0x131, 3.0)
        .terminal(2, true)
        .ticks(10 * 3600 * 32)
        .store_real(0x130, 6.0);
    assert_eq!(bench.module.backup()[&0x130], 6f32.to_be_bytes());
    bench.module.power_on(bench.now);
    bench
        .expect_real(0x130, 4.0)
        .expect_real(0x131, 2.0)
        .expect(0x22, "00 00 00 01")
        .expect_real(0x24, 36_000.0)
        .expect(0x0F, "80");
}

#[test]
fn it_describes_itself_and_takes_a_node_address_by_its_serial_number() {
    let mut bench = Bench::new("00 00 00 00", &[]);
    bench
        .expect(0x00, "01 3F")
        .expect(0x01, "0C 30 00 64 00 01")
        .expect(0x12E, "00 0B FF A7 00 64 00 02")
        .expect(0x13E, "80 01 FF FF");
    bench.expect(0x0E, "00 01").expect(0x127, "00 00 00 00 00 00 1B 58 00 04").expect_real(0x2B, 1.0);
    for (serial, node) in [("7654321PD", 33), ("1234567PD", 5)] {
        assert_eq!(
            bench.ask(BROADCAST, Request::store(0x04, 0, [&[5, 0, 9], serial.as_bytes()].concat())),
            None
        );
        assert_eq!(bench.ask(node, Request::load(0x04, 0, 4)), Some(vec![node, 0, 9, b'1']));
    }
}

#[test]
fn the_program_channel_goes_through_its_states() {
    let mut bench = Bench::new("00 00 00 00", &[]);
    bench.store(0x120, "26 00 00 01").expect(0x121, "00").module.install(
        &Settings::default(),
        Some(true),
        Instant::now(),
    );
    bench.module.power_on(bench.now);
    bench
        .expect(0x121, "03 00 00 01")
        .expect(0x12B, "03")
        .store(0x12A, "24 00 00 01")
        .expect(0x12B, "03 00 00 01 00 01");
    for (command, states) in [
        (40, ["03", "03"]),
        (41, ["06", "04"]),
        (42, ["07", "03"]),
        (41, ["06", "04"]),
        (43, ["08", "02"]),
        (40, ["05", "03"]),
        (44, ["01", "01"]),
        (39, ["00", "00"]),
        (38, ["02", "02"]),
        (39, ["00", "00"]),
    ] {
        bench
            .store(0x120, &hex(&[command]))
            .expect(0x120, "00")
            .expect(0x121, states[0])
            .ticks(1)
            .expect(0x121, states[1]);
    }
    bench
        .store(0x12A, "24")
        .expect(0x12B, "0E")
        .ticks(1)
        .expect(0x12B, "00")
        .store(0x12A, "1A")
        .expect(0x12B, "01")
        .store(0x12A, "1C")
        .expect(0x12B, "05");
    bench.store(0x03, "FF").expect(0x121, "00").expect(0x12F, "01 00 00");
}

proptest! {
    #![proptest_config(crate::seeded(300))]

    #[test]
    fn any_request_gets_a_response_that_fits_it(requests in prop::collection::vec((0..4usize, 0..0x150u16, 0..6u16, prop::collection::vec(any::<u8>(), 1..6)), 100)) {
        let mut bench = Bench::new("00 30 02 03", &[]);
        for (command, swno, offset, mut data) in requests {
            let command = [Command::Load, Command::Store, Command::And, Command::Or][command];
            data.truncate(if command == Command::Load { 1 } else { 6 });
            let request = Request { command, swno, offset: offset.saturating_sub(3), data };
            let reply = bench.store(0x0D, "01").ticks(1).ask(33, request.clone());
            prop_assert!(reply.is_none_or(|data| request.fits(&Ok(data))));
        }
    }
}
