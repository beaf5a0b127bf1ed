//! The profile keys of a `pnet` bus, of the nodes on it, and of a soft PD 3120.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;
use std::time::Duration;

use model::Mode;
use pnet::pd3120::{CHANNELS, ChannelSettings, Function, Settings, Watchdog};
use pnet::{BIT_RATE, LAST_MASTER, LAST_NODE, Model, NodeSpec, Role, Timing, Type, Variable, Wire};
use reader::form::{
    Choice, Flag, Form, Given, List, Map, Name, Number, Path, Record, ShortOr, Text, Wait, Whole,
};
use reader::{Item, Key, Keys, Shape, all};

use super::calculator::Line;
use super::wire::{self, WireTable};
use super::{Calculator, End, LineSetup, NODE, SoftSetup};
use crate::driver::{BUS, DeviceEntry};
use crate::ports::multidrop::{Framing, MultidropSettings, adapter};

/// A timer of the module wraps after this.
const LONGEST_TIME: Duration = Duration::from_secs(97 * 24 * 3600);
const MOST_VARIABLES: usize = 1000;
const DEFAULT_STALE_AFTER: Duration = Duration::from_secs(5);
const ROLES: &[(&str, Role)] = &[("read", Role::Read), ("output", Role::Output), ("setting", Role::Setting)];
const FRAMINGS: &[(&str, Framing)] =
    &[("parity", Framing::Parity), ("marked", Framing::Marked), ("adapter", Framing::Adapter)];
const CHANNEL: ShortOr = ShortOr(&FUNCTION, &[ANY_CHANNEL, FOR_OUTPUTS]);

reader::keys! {
    pub(super) LINE {
        SERIAL = "serial": Path,
        FRAMING = "framing": Choice<Framing>("framing", FRAMINGS),
        BAUD = "baud": Whole<u32>(300..=12_000_000),
        RS485 = "rs485": Flag,
        WIRE = "wire": WireTable,
        MASTER = "master": Whole<u8>(1..=LAST_MASTER),
        TIMEOUT = "timeout": Wait(Duration::from_secs(1)),
        PERIOD = "period": Wait(Duration::from_secs(5)),
        SLOW_PERIOD = "slow_period": Wait(Duration::from_secs(60)),
        LATENCY = "latency": Wait(Duration::from_secs(1)),
        LISTEN_FOR = "listen_for": Wait(Duration::from_secs(60)),
        LISTEN_ONLY = "listen_only": Flag,
        STALE_AFTER = "stale_after": Wait(Duration::from_secs(3600)),
    }
    pub(super) ON_LINE {
        ADDRESS = "node": Whole<u8>(1..=LAST_NODE),
    }
    pub(super) PD3120 {
        CHANNEL_SETTINGS = "channels": Map<Whole<u8>, ShortOr>(Whole(1..=CHANNELS), CHANNEL),
        WATCHDOG = "watchdog": WatchdogTime,
        CALCULATOR = "calculator": List<Line>(Line),
        AUTOSTART = "autostart": Flag,
        SERIAL_NUMBER = "serial_number": Text,
    }
    ANY_CHANNEL {
        FUNCTION = "function": Choice<Function>("function", &Function::ALL),
        TIME = "time": Wait(LONGEST_TIME),
        SIMULATE_INPUT = "simulate_input": Flag,
    }
    FOR_OUTPUTS {
        FEEDBACK_A = "feedback_a": Whole<u8>(1..=CHANNELS),
        FEEDBACK_B = "feedback_b": Whole<u8>(1..=CHANNELS),
        FEEDBACK_TIME = "feedback_time": Wait(LONGEST_TIME),
        MIN_CURRENT = "min_current": Current,
        MAX_CURRENT = "max_current": Current,
        OVERLOAD_ALARM = "overload_alarm": Flag,
        SIMULATE_FEEDBACK = "simulate_feedback": Flag,
    }
    pub(super) PLAIN_NODE {
        DEVICE_NUMBER = "device_number": Whole<u16>(0..=u16::MAX),
        VARIABLES = "variables": Map<Name, Record>(Name, Record(&[VARIABLE])),
    }
    VARIABLE {
        SWNO = "swno": Whole<u16>(0..=u16::MAX),
        OFFSET = "offset": Whole<u16>(0..=u16::MAX - 256),
        TYPE = "type": Choice<Type>("variable type", &Type::NAMED),
        BIT = "bit": Whole<u8>(0..=7),
        LENGTH = "length": Whole<u8>(1..=wire::MOST_BYTES - 1),
        ACCESS = "access": Choice<Role>("access", ROLES),
        UNIT = "unit": Text,
        IS_FAST = "poll": Choice<bool>("poll", &[("fast", true), ("slow", false)]),
    }
}

/// A duration, or `off`.
pub(super) struct WatchdogTime;

impl WatchdogTime {
    const OFF: [&str; 2] = ["off", "false"];
    const TIME: Wait = Wait(LONGEST_TIME);
}

impl Form for WatchdogTime {
    type Value<'a> = Watchdog;

    fn read(&self, item: Item<'_>) -> Option<Watchdog> {
        if Self::OFF.iter().any(|word| item.is_word(word)) {
            return Some(Watchdog::Off);
        }
        let time = Self::TIME.read(item)?;
        if time < Duration::from_millis(250) {
            return item.expected("`off`, or at least 250ms");
        }
        Some(Watchdog::Set(time))
    }

    fn shape(&self) -> Shape {
        Shape::Either(vec![Self::TIME.shape(), Shape::Choice(Self::OFF.into())])
    }
}

struct Current;

impl Current {
    const AMPERES: RangeInclusive<f64> = 0.0..=1.0;
}

impl Form for Current {
    type Value<'a> = f64;

    fn read(&self, item: Item<'_>) -> Option<f64> {
        let amperes = Number.read(item)?;
        if !Self::AMPERES.contains(&amperes) {
            let (least, most) = Self::AMPERES.into_inner();
            return item.expected(&format!("a current in A, from {least} to {most}"));
        }
        Some(amperes)
    }

    fn shape(&self) -> Shape {
        Shape::Number(Some(Self::AMPERES))
    }
}

pub(super) fn line(keys: &Keys<'_>, entries: &[DeviceEntry<'_>], mode: Mode) -> Option<LineSetup> {
    let simulate = mode.has_twins();
    let (base, listens) = (LineSetup::default(), keys.flag(&LISTEN_ONLY));
    let framing = keys.read(&FRAMING).unwrap_or(Framing::Parity);
    let has_master = entries.iter().any(|entry| !entry.soft);
    if has_master && !listens && mode == Mode::Real && !keys.has(&WIRE) {
        keys.item.error(format!(
            "to send on a serial port, give `wire:`. {}; or accept the risk with `wire: assumed`",
            wire::WHY_NEEDED
        ));
    }
    for entry in entries.iter().filter(|entry| entry.soft) {
        if listens {
            entry.keys.forbid(&BUS, "only listens, so a soft module cannot answer on it");
        } else if framing != Framing::Marked && !simulate {
            entry.keys.forbid(&BUS, "needs `framing: marked` for a soft module: Linux cannot answer within the 390 µs that P-NET allows");
        } else if has_master && !simulate {
            entry.keys.forbid(&BUS, "has Ferrule as its only master, so nobody else could ask this soft module; leave `bus` out and use its tags");
        }
    }
    let baud = keys.read(&BAUD).unwrap_or(BIT_RATE);
    let timing = Timing {
        period: keys.read(&PERIOD).unwrap_or(base.timing.period),
        slow_period: keys.read(&SLOW_PERIOD).unwrap_or(base.timing.slow_period),
    };
    let master = keys.read(&MASTER).unwrap_or(base.master);
    let timeout = keys.read(&TIMEOUT).unwrap_or(base.timeout);
    let latency = keys.read(&LATENCY).unwrap_or(usual_latency(framing));
    let listen_for = keys.read(&LISTEN_FOR).unwrap_or(base.listen_for);
    if framing == Framing::Adapter {
        if keys.flag(&RS485) {
            keys.forbid(&RS485, "is not for the adapter, which switches its driver itself");
        }
        if baud != adapter::BIT_RATE {
            keys.forbid(&BAUD, &format!("is {} with the adapter; leave it out", adapter::BIT_RATE));
        }
    }
    let listens =
        Some(keys.read(&STALE_AFTER).unwrap_or(DEFAULT_STALE_AFTER)).filter(|_| listens || mode.is_shadow());
    let wire = keys.read_or(&WIRE, Wire::ASSUMED);
    let port = MultidropSettings {
        protocol: "P-NET",
        path: keys.require(&SERIAL)?.read()?,
        baud,
        framing,
        is_rs485: keys.flag(&RS485),
        idle_bits: wire.as_ref().filter(|_| listens.is_none()).map(|wire| wire.idle_bits),
    };
    Some(LineSetup {
        port: (!simulate).then_some(port),
        wire: wire?,
        master,
        timeout,
        timing,
        latency,
        listen_for,
        listens,
    })
}

/// A PC takes a moment to answer. A change of parity may take two jiffies, and the USB chip of an Arduino passes on what
/// it has every 4.1 ms.
fn usual_latency(framing: Framing) -> Duration {
    Duration::from_micros(match framing {
        Framing::Marked => 200,
        Framing::Parity => 2000,
        Framing::Adapter => 4000,
    })
}

/// For each entry the gateway's end, and that of its twin.
pub(super) fn ends(entries: &[DeviceEntry<'_>], line: &LineSetup) -> Vec<Option<(End, Option<End>)>> {
    let mut taken = BTreeMap::new();
    let mut ends = Vec::new();
    for entry in entries {
        let node = if entry.keys.has(&BUS) { address(entry, &mut taken).map(Some) } else { Some(None) };
        ends.push(if entry.kind == NODE { plain_node(entry, node, line) } else { module(entry, node) });
    }
    ends
}

fn address<'a>(entry: &DeviceEntry<'a>, taken: &mut BTreeMap<u8, &'a str>) -> Option<u8> {
    let item = entry.keys.require(&ADDRESS)?;
    let node = item.read()?;
    match taken.insert(node, entry.name) {
        Some(other) => item.fail(format!("node {node} is already {other} on this bus")),
        None => Some(node),
    }
}

fn plain_node(
    entry: &DeviceEntry<'_>,
    node: Option<Option<u8>>,
    line: &LineSetup,
) -> Option<(End, Option<End>)> {
    if entry.soft {
        return entry.keys.item.fail("a pnet-node has no logic, so it cannot be soft");
    }
    let spec = NodeSpec { model: plain_model(&entry.keys, line)?, address: node?? };
    Some((End::Real(spec.clone()), Some(End::Plain(spec))))
}

fn module(entry: &DeviceEntry<'_>, node: Option<Option<u8>>) -> Option<(End, Option<End>)> {
    let keys = &entry.keys;
    let settings = settings(keys);
    let calculator = match keys.get(&CALCULATOR) {
        Some(list) => Calculator::read(list, keys.get(&AUTOSTART)).map(Some),
        None => {
            keys.forbid(&AUTOSTART, "goes with `calculator`");
            Some(None)
        }
    };
    let serial = keys.read_or(&SERIAL_NUMBER, "0000001PD")?;
    if !(1..=20).contains(&serial.len()) || !serial.is_ascii() {
        return keys.at(&SERIAL_NUMBER).expected("1 to 20 letters and digits");
    }
    let soft = SoftSetup {
        node: node?,
        serial: serial.to_owned(),
        settings: settings?,
        calculator: calculator?,
        is_twin: false,
    };
    if entry.soft {
        return Some((End::Soft(soft), None));
    }
    let spec = NodeSpec { address: soft.node?, model: Model::Pd3120(soft.settings.clone()) };
    // A twin comes from the factory, so that the master has to set it up.
    let twin = SoftSetup { settings: Settings::default(), is_twin: true, ..soft };
    Some((End::Real(spec), Some(End::Soft(twin))))
}

fn settings(keys: &Keys<'_>) -> Option<Settings> {
    let watchdog = keys.read_or(&WATCHDOG, Watchdog::Required);
    let listed = all(keys.read_or(&CHANNEL_SETTINGS, Vec::new())?.into_iter().map(|(key, value)| {
        let number = key.read()?;
        Some((key, number, channel(&value.read()?, number)?))
    }))?;
    let mut channels = BTreeMap::new();
    for (key, number, channel) in listed {
        if channels.insert(number, channel).is_some() {
            key.error(format!("channel {number} is listed twice"));
        }
    }
    Some(Settings { channels, watchdog: watchdog? })
}

fn channel(keys: &Keys<'_>, number: u8) -> Option<ChannelSettings> {
    let function = keys.require(&FUNCTION)?.read()?;
    if function == Function::Input {
        keys.forbid_all(FOR_OUTPUTS, "is for an output");
    }
    if !matches!(function, Function::OneShot | Function::DutyCycle) {
        keys.forbid(&TIME, "goes with `one-shot` or `duty-cycle`");
    }
    let feedback = |key: &Key<Whole<u8>>| {
        let input = keys.read(key).unwrap_or_default();
        if input == number {
            keys.at(key).error("a channel cannot be its own feedback");
        }
        input
    };
    let (min_current, max_current) = (keys.read(&MIN_CURRENT), keys.read(&MAX_CURRENT));
    if min_current.zip(max_current).is_some_and(|(min, max)| min >= max) {
        keys.forbid(&MIN_CURRENT, "is not below `max_current`");
    }
    Some(ChannelSettings {
        function,
        feedback: [feedback(&FEEDBACK_A), feedback(&FEEDBACK_B)],
        feedback_time: keys.read(&FEEDBACK_TIME),
        time: keys.read(&TIME),
        min_current,
        max_current,
        has_overload_alarm: keys.read(&OVERLOAD_ALARM).unwrap_or(true),
        simulates_input: keys.flag(&SIMULATE_INPUT),
        simulates_feedback: keys.flag(&SIMULATE_FEEDBACK),
    })
}

fn plain_model(keys: &Keys<'_>, line: &LineSetup) -> Option<Model> {
    let device_number = keys.read(&DEVICE_NUMBER);
    let list = keys.require(&VARIABLES)?;
    let entries = list.read()?;
    if !(1..=MOST_VARIABLES).contains(&entries.len()) {
        return list.fail(format!("a node has 1 to {MOST_VARIABLES} variables"));
    }
    let variables = all(entries.into_iter().map(|(key, value)| variable(key, value, &line.wire)))?;
    let is_written = line.listens.is_none() && variables.iter().any(|variable| variable.role != Role::Read);
    if is_written && !keys.has(&DEVICE_NUMBER) {
        return keys.item.fail(
            "give its `device_number`, so that nothing is written to another module; `ferrule scan` shows it",
        );
    }
    Some(Model::Other { device_number, variables })
}

fn variable(key: Given<'_, Name>, item: Given<'_, Record>, wire: &Wire) -> Option<Variable> {
    let (name, keys) = (key.read(), item.read()?);
    let kind = match (keys.require(&TYPE)?.read()?, keys.get(&BIT), keys.get(&LENGTH)) {
        (kind, None, None) => kind,
        (Type::Boolean, Some(bit), None) => Type::Bit(bit.read()?),
        (Type::String(_), None, Some(length)) => Type::String(length.read_up_to(wire.most_data - 1)?),
        _ => return item.fail("`bit` goes with a boolean, and `length` with a string"),
    };
    Some(Variable {
        swno: keys.require(&SWNO)?.read()?,
        offset: keys.read_or(&OFFSET, 0)?,
        kind,
        role: keys.read_or(&ACCESS, Role::Read)?,
        unit: keys.read(&UNIT).map(str::to_owned),
        is_fast: keys.read_or(&IS_FAST, true)?,
        name: name?.to_owned(),
    })
}
