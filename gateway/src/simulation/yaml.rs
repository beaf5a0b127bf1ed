//! A profile as the gateway reads it.

use super::profile::{DELAY, Entry, Formula, Function, Link, Memory, Profile, Range, Unit};
use super::tags::{Device, Line, Tag};
use super::world::{modbus, plc};

pub const LIST_FILE: &str = "belt.qpr";

/// `profile` must have been pruned.
pub fn text(profile: &Profile) -> String {
    let mut tags: Vec<String> = profile.memory.iter().map(|(&tag, &keys)| memory(tag, keys)).collect();
    let mut alarms = Vec::new();
    for (&tag, &formula) in &profile.derived {
        if tag == Tag::ALARM { &mut alarms } else { &mut tags }.push(derived(tag, formula));
    }
    for tag in profile.tags().filter(|tag| tag.safe() != 0) {
        tags.push(format!("safe{}: {{ from: {tag}, safe: {} }}", tag.index(), tag.safe()));
    }
    tags.extend(profile.has_spare_tag.then(|| "spare: { type: bool }".to_owned()));
    tags.extend(profile.has_release.then(|| "release: { from: sys.release }".to_owned()));
    let sections: [(&str, Vec<String>); 6] = [
        ("buses", profile.buses.iter().map(|(&line, &is_edited)| bus(line, is_edited)).collect()),
        ("devices", profile.devices.iter().map(|(&kind, &entry)| device(kind, entry)).collect()),
        ("tags", tags),
        ("alarms", alarms),
        ("links", profile.links.iter().map(|(&tag, &keys)| link(tag, keys)).collect()),
        ("modbus", (1..).zip(&profile.units).filter_map(|(id, keys)| unit(profile, id, keys)).collect()),
    ];
    let mut text = "version: 1\n".to_owned();
    for (name, lines) in sections {
        if !lines.is_empty() {
            text += &format!("{name}:\n  {}\n", lines.join("\n  "));
        }
    }
    text
}

/// The soft QPR's operation list.
pub fn list(profile: &Profile) -> String {
    let (control_word, delay) = (profile.on_bus_fault as u8, profile.on_delay());
    let (low, high) = (delay % 256, delay / 256);
    format!(
        "STX PI001 K{control_word}0 KOP
N1 1 17 128 128 128 0 0 ; Q1 = BM1
N2 2 145 128 128 128 0 0 ; Q2 = /BM1
N3 3 163 128 128 128 0 0 ; Q3 = /I3
N4 121 33 0 {low} {high} 0 0 ; T1 = I1 for {delay} ms
N5 4 4 162 128 128 121 128 ; Q4 = (Q4 & /I2) | T1
N6 114 35 0 0 200 0 0 ; C2 counts I3
ETX
"
    )
}

pub fn bus_name(line: Line) -> &'static str {
    ["can", "line", "plc", "rtu", "tcp"][line as usize]
}

fn bus(line: Line, is_edited: bool) -> String {
    let period = if is_edited { "60ms" } else { "50ms" };
    let keys = match line {
        Line::Can => format!(
            "protocol: br-can, socketcan: can0, bitrate: {}",
            if is_edited { 500_000 } else { 250_000 }
        ),
        Line::Pnet => {
            format!(
                "protocol: pnet, serial: tty, wire: assumed, listen_for: 200ms, slow_period: 1s, period: {period}"
            )
        }
        Line::Rtu => {
            format!("protocol: modbus-rtu, serial: rs485, period: {}ms", 100 + 10 * u8::from(is_edited))
        }
        Line::Tcp => format!(
            "protocol: modbus-tcp, address: cell, timeout: 500ms, pause: {}ms",
            1 + u8::from(is_edited)
        ),
        Line::Plc => format!(
            "protocol: interbus, modbus: {{ address: plc, period: {period}, inputs: 0, outputs: 0, health: {}, heartbeat: {}, \
             status: {{ address: {}, trip: true }}, life: {{ address: {}, timeout: {}ms }} }}",
            plc::HEALTH,
            plc::HEARTBEAT,
            plc::STATUS,
            plc::LIFE,
            plc::STANDSTILL
        ),
    };
    format!("{}: {{ {keys} }}", bus_name(line))
}

pub fn device(device: Device, entry: Entry) -> String {
    let either = |plain: &'static str, edited: &'static str| if entry.is_edited { edited } else { plain };
    let dm435 = either("DM435", "{ type: DM435, change_mask: 0x7F }");
    let channel = either("", ", 9: input");
    let on_ring = |position: &str| {
        let (inputs, outputs) = (plc::first_word(device, false), plc::first_word(device, entry.is_moved));
        let bit = plc::health_bit(device);
        format!("position: {position}, health_bit: {bit}, offset: {{ inputs: {inputs}, outputs: {outputs} }}")
    };
    let keys = match device {
        Device::Rack => {
            let counter = either("{ type: DI135, comparator: high }", "DI135");
            format!("EX470, node: 1, modules: [{{ type: AF101, slots: [AI354, AO352, {counter}] }}, {dm435}]")
        }
        Device::Panel => format!("EX470, node: 2, modules: [DM435, {dm435}]"),
        Device::Valves => format!(
            "PD3120, node: 33, watchdog: 2s, channels: {{ 1: output, 2: output, 3: {{ function: one-shot, time: 250ms }}{channel} }}"
        ),
        Device::Node => format!("interbus-node, inputs: 2, outputs: 2, {}", on_ring(either("1", "3"))),
        Device::Sorter => format!("QPR346-00, {}", on_ring(either("2", "4"))),
        Device::Relays | Device::Cell => format!(
            "modbus-node, unit: {}, watchdog: 2s, on_connect: [{{ register: 0x1000, value: 20 }}], write: {}, {}",
            modbus::UNIT,
            either("auto", "single"),
            modbus::TABLES
        ),
        Device::Belt => format!("QPR346-21, program: {LIST_FILE}, retain: {}", entry.retains),
        Device::Dosing => format!("PD3120, channels: {{ 1: output{channel} }}"),
        Device::Coupler => format!(
            "88QT02, binary_inputs: {{ 4: EB10{} }}, binary_outputs: {{ 1: {{ from: rx0 }} }}",
            either("", ", 6: EB10")
        ),
        Device::Loose => format!("EX470, node: 3, modules: [{dm435}]"),
    };
    let place = device.line().map_or("soft: true".to_owned(), |line| format!("bus: {}", bus_name(line)));
    let on_reconnect = if entry.restores { ", on_reconnect: restore" } else { "" };
    format!("{}: {{ type: {keys}, {place}{on_reconnect} }}", device.name())
}

pub fn range(range: Range) -> &'static str {
    match range {
        Range::U16 => "u16",
        Range::U32 => "u32",
        Range::UpTo2500 => "u16, max: 2500",
    }
}

fn memory(tag: Tag, memory: Memory) -> String {
    let kind = if tag.is_bool() { "bool" } else { range(memory.range) };
    let initial = memory.initial.map_or("null".to_owned(), |value| tag.show(value));
    let retain = if memory.is_retained { ", retain: true" } else { "" };
    let valid_for = memory.valid_for.map(|time| format!(", valid_for: {time}ms")).unwrap_or_default();
    format!("{tag}: {{ type: {kind}, initial: {initial}{retain}{valid_for} }}")
}

pub fn derived(tag: Tag, formula: Formula) -> String {
    let keys = match formula {
        Formula::Alias(behind) => format!("from: {behind}"),
        Formula::Inverted(behind) => format!("from: {behind}, invert: true"),
        Formula::And(first, second) => format!("expr: {first} and {second}"),
        Formula::OrNot(first, second) => format!("expr: {first} or not {second}"),
        Formula::Above1500(number) => format!("expr: {number} > 1500"),
        Formula::ValidAbove1500(number) => {
            return format!(
                "{tag}: {{ expr: signal > 1500 }}\n  signal: {{ from: {number}, valid: [-99999, 3000] }}"
            );
        }
        Formula::IfGood(input) => format!("expr: good({input}) and {input}"),
        Formula::Stateful(function, x) => match function {
            Function::OnDelay => format!("expr: 'ton({x}, {DELAY}ms)'"),
            Function::OffDelay => format!("expr: 'tof({x}, {DELAY}ms)'"),
            Function::Pulse => format!("expr: 'tp({x}, {DELAY}ms)'"),
            Function::Latch(reset) => format!("expr: 'latch({x}, {reset})'"),
            Function::Count => format!("expr: count({x}) > 0, retain: true"),
            Function::Alarm => return format!("trip: {{ when: {x}, for: {DELAY}ms, latch: true }}"),
        },
    };
    format!("{tag}: {{ {keys} }}")
}

pub fn link(tag: Tag, Link { source, fallback }: Link) -> String {
    match fallback {
        Some(value) => format!("{tag}: {{ from: {source}, fallback: {} }}", tag.show(value)),
        None => format!("{tag}: {source}"),
    }
}

/// `None` if nothing is mapped.
fn unit(profile: &Profile, id: u8, unit: &Unit) -> Option<String> {
    let mut tables = String::new();
    for (name, table) in [("coils", &unit.coils), ("holding_registers", &unit.registers)] {
        let entry = |(address, tag): (usize, &Tag)| match tag.is_bool() {
            true => format!("{address}: {tag}"),
            false => format!("{address}: {{ tag: {tag}, type: u16 }}"),
        };
        let entries: Vec<String> =
            table.iter().enumerate().filter(|(_, tag)| profile.has(**tag)).map(entry).collect();
        if !entries.is_empty() {
            tables += &format!(", {name}: {{ {} }}", entries.join(", "));
        }
    }
    let watchdog = unit.watchdog.map(|time| format!(", watchdog: {time}ms")).unwrap_or_default();
    (!tables.is_empty()).then(|| format!("- {{ unit: {id}{watchdog}{tables} }}"))
}
