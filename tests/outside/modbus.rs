use std::io::Read;
use std::sync::atomic::{AtomicBool, Ordering};

use crate::RACK;
use crate::client::bytes;
use crate::daemon::{Daemon, Folder, wait_for};

const LEVEL: &str = "tags: { twice: { expr: rack.m1.s1.ai1.raw * 2 } }
modbus:
  - { unit: 1, input_registers: &map { 0: rack.m1.s1.ai1.raw, 1: { tag: twice, field: quality } }, coils: { 0: rack.m2.do1 } }
  - { unit: 2, input_registers: *map, on_bad: last }
  - { unit: 3, input_registers: *map, on_bad: zero }";

#[test]
fn a_device_that_falls_silent_is_no_longer_served_as_good() {
    let daemon = Daemon::simulate(&format!("{RACK}{LEVEL}"));
    let (rest, mut modbus) = (&daemon.rest, daemon.modbus());
    rest.set("sim.rack.m1.s1.ai1.raw", 42);
    rest.wait_for("rack.m1.s1.ai1.raw", "42 good");
    modbus.expect("01 04 0000 0002", "01 04 04 002A 0000");
    let time = rest.tag("rack.m1.s1.ai1.raw")["timestamp"].clone();
    rest.set("sim.rack.powered", false);
    rest.wait_for("rack.online", "false good");
    assert_eq!([rest.show("rack.m1.s1.ai1.raw"), rest.show("twice")], ["42 bad", "84.0 bad"]);
    assert_eq!(rest.tag("rack.m1.s1.ai1.raw")["timestamp"], time);
    modbus.expect("01 04 0000 0002", "01 84 0B");
    modbus.expect("01 04 0001 0001", "01 04 02 0002");
    modbus.expect("02 04 0000 0002", "02 04 04 002A 0002");
    modbus.expect("03 04 0000 0002", "03 04 04 0000 0002");
    modbus.expect("01 05 0000 FF00", "01 85 0B");
    assert_eq!(rest.put("rack.m2.do1", true).0, 503);
}

#[test]
fn an_absent_device_is_bad_and_null_until_it_replies() {
    let profile = format!(
        "{RACK}{}",
        LEVEL.replace("tags: {", "links: { sim.rack.powered: mains }\ntags: { mains: { type: bool },")
    );
    let daemon = Folder::with(&[("plant.yaml", &profile)]).start("run plant.yaml --simulate");
    wait_for("the reason", || {
        daemon.rest.get("devices/rack")["reason"].to_string().contains("node 1 does not answer")
    });
    assert_eq!(
        ["rack.m1.s1.ai1", "rack.m2.do1", "twice"].map(|name| daemon.rest.show(name)),
        ["null bad"; 3]
    );
    assert!(daemon.rest.tag("twice")["timestamp"].is_null());
    daemon.modbus().expect("01 04 0000 0001", "01 84 0B");
    daemon.rest.set("mains", true);
    daemon.rest.wait_for("twice", "0.0 good");
}

#[test]
fn each_byte_order_has_its_literal_bytes() {
    let daemon = Daemon::simulate(
        "version: 1\ntags: { x: { type: f32 } }\nmodbus:
  - { unit: 1, holding_registers: { 0: x } }
  - { unit: 2, holding_registers: { 0: x }, order: CDAB }
  - { unit: 3, holding_registers: { 0: { tag: x, order: BADC } }, order: CDAB }
  - { unit: 4, holding_registers: { 0: { tag: x, order: DCBA } } }",
    );
    let mut modbus = daemon.modbus();
    for (unit, words) in [("01", "47F1 2000"), ("02", "2000 47F1"), ("03", "F147 0020"), ("04", "0020 F147")]
    {
        daemon.rest.set("x", 123_456);
        modbus.expect(&format!("{unit} 03 0000 0002"), &format!("{unit} 03 04 {words}"));
        daemon.rest.set("x", 0);
        modbus.expect(&format!("{unit} 10 0000 0002 04 {words}"), &format!("{unit} 10 0000 0002"));
        assert_eq!(daemon.rest.show("x"), "123456.0 good");
    }
    modbus.expect("00 03 0000 0002", "00 83 0A");
}

#[test]
fn the_first_and_the_last_address_work() {
    let daemon = Daemon::simulate(
        "version: 1\ntags: { a: { type: u16, initial: 1 }, z: { type: u16, initial: 2 } }
modbus: [{ unit: 7, holding_registers: { 0: a, 65535: z } }]",
    );
    let mut modbus = daemon.modbus();
    modbus.expect("07 03 0000 0002", "07 03 04 0001 0000");
    modbus.expect("00 06 FFFF 0009", "00 06 FFFF 0009");
    modbus.expect("FF 03 FFFE 0002", "FF 03 04 0000 0009");
    modbus.expect("07 03 FFFF 0002", "07 83 02");
    modbus.expect("07 10 FFFF 0002 04 0005 0005", "07 90 02");
    modbus.expect("01 03 0000 0001", "01 83 0A");
    assert_eq!([daemon.rest.show("a"), daemon.rest.show("z")], ["1 good", "9 good"]);
}

#[test]
fn no_read_shows_half_of_an_update() {
    let daemon = Daemon::simulate(
        "version: 1\ntags: { x: { type: u32, initial: 0xFFFF }, y: { expr: x, type: u32 } }
modbus: [{ unit: 1, holding_registers: { 0: x, 2: y } }]",
    );
    let (mut reader, mut writer, is_done) = (daemon.modbus(), daemon.modbus(), AtomicBool::new(false));
    let mut seen = std::collections::BTreeSet::new();
    std::thread::scope(|scope| {
        scope.spawn(|| {
            for words in
                ["0001 0000", "0000 FFFF"].iter().cycle().take_while(|_| !is_done.load(Ordering::Relaxed))
            {
                writer.expect(&format!("01 10 0000 0002 04 {words}"), "01 10 0000 0002");
            }
        });
        let request = bytes("01 03 0000 0004");
        seen.extend((0..100_000).map(|_| reader.try_ask(&request).unwrap_or_default()));
        is_done.store(true, Ordering::Relaxed);
    });
    assert_eq!(seen, [bytes("01 03 08 0000 FFFF 0000 FFFF"), bytes("01 03 08 0001 0000 0001 0000")].into());
}

#[test]
fn a_faulty_write_changes_nothing() {
    let daemon = Daemon::simulate(&format!(
        "{RACK}modbus: [{{ unit: 1, holding_registers: {{ 0: rack.m1.s2.ao1..2, 5: rack.m2.do1, 6: rack.m2.di1 }} }}]"
    ));
    let mut modbus = daemon.modbus();
    for (request, reply) in [
        ("01 06 0000 40A0", "01 86 02"),
        ("01 10 0001 0002 04 0000 40A0", "01 90 02"),
        ("01 10 0000 0003 06 40A0 0000 40A0", "01 90 02"),
        ("01 16 0000 0000 40A0", "01 96 02"),
        ("01 10 0002 0004 08 40A0 0000 0000 0001", "01 90 02"),
        ("01 10 0005 0002 04 0001 0001", "01 90 02"),
        ("01 10 0000 0004 08 40A0 0000 4130 0000", "01 90 03"),
        ("01 10 0000 0004 08 40A0 0000 7FC0 0000", "01 90 03"),
        ("01 06 0005 0002", "01 86 03"),
    ] {
        modbus.expect(request, reply);
    }
    assert_eq!(
        ["m1.s2.ao1", "m1.s2.ao2", "m2.do1"].map(|name| daemon.rest.show(&format!("sim.rack.{name}"))),
        ["0.0 good", "0.0 good", "false good"]
    );
    modbus.expect("01 10 0000 0002 04 40A0 0000", "01 10 0000 0002");
    assert_eq!(daemon.rest.show("sim.rack.m1.s2.ao1"), "5.0 good");
}

#[test]
fn silent_connections_make_room() {
    let profile = "version: 1\ntags: { x: { type: u16 } }\nmodbus: [{ unit: 1, input_registers: { 0: x } }]";
    let folder =
        Folder::with(&[("plant.yaml", profile), ("settings.yaml", "modbus: { max_connections: 8 }")]);
    let daemon = folder.start("run plant.yaml --config settings.yaml");
    let mut poller = daemon.modbus();
    poller.expect("01 04 0000 0001", "01 04 02 0000");
    let mut silent: Vec<_> = (0..30).map(|_| daemon.modbus()).collect();
    daemon.modbus().expect("01 04 0000 0001", "01 04 02 0000");
    poller.expect("01 04 0000 0001", "01 04 02 0000");
    silent[..24].iter_mut().for_each(|closed| assert_eq!(closed.0.read(&mut [0]).unwrap(), 0));
    silent[24].expect("01 04 0000 0001", "01 04 02 0000");
}

#[test]
fn scales_bits_and_identification() {
    let daemon = Daemon::simulate(
        "version: 1\ntags: { bar: { type: f64, initial: -1.236, min: -2, max: 400 }, word: { type: i16, initial: 5 } }
modbus: [{ unit: 1, holding_registers: { 0: { tag: bar, type: i16, scale: 0.01 }, 1: bar }, coils: { 0: { tag: word, bit: 0 }, 1: { tag: word, bit: 15 } } }]",
    );
    let mut modbus = daemon.modbus();
    modbus.expect("01 03 0000 0003", "01 03 06 FF84 BF9E 353F");
    modbus.expect("01 06 0000 001E", "01 06 0000 001E");
    assert_eq!(daemon.rest.show("bar"), "0.3 good");
    modbus.expect("01 06 0000 FF00", "01 86 03");
    daemon.rest.set("bar", 327.68);
    modbus.expect("01 03 0000 0001", "01 83 04");
    modbus.expect("01 0F 0000 0002 01 02", "01 0F 0000 0002");
    assert_eq!(daemon.rest.show("word"), "-32764 good");
    modbus.expect("01 2B 0E 04 00", "01 2B 0E 04 81 00 00 01 00 07 46 65 72 72 75 6C 65");
}

#[test]
fn reads_do_not_feed_the_watchdog() {
    let daemon = Daemon::simulate(&format!(
        "{RACK}modbus: [{{ unit: 1, watchdog: 500ms, coils: {{ 0: rack.m2.do1 }} }}]"
    ));
    let mut modbus = daemon.modbus();
    modbus.expect("01 05 0000 FF00", "01 05 0000 FF00");
    wait_for("the safe value", || modbus.ask("01 01 0000 0001") == bytes("01 01 01 00"));
    let events = daemon.rest.events();
    assert!(
        events
            .split_once("set to true by Modbus client 127.0.0.1")
            .unwrap()
            .1
            .contains("the watchdog has run out"),
        "{events}"
    );
}
