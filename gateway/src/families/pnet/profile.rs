//! The profile keys of a `pnet` bus, of the nodes on it, and of a soft PD 3120.

use std::collections::BTreeMap;
use std::time::Duration;

use pnet::pd3120::{CHANNELS, ChannelSettings, Function, Settings, Watchdog};
use pnet::{BIT_RATE, LAST_MASTER, LAST_NODE, Model, NodeSpec, Role, Timing, Type, Variable, Wire};
use reader::{Item, Keys, all};

use super::{Calculator, End, LineSetup, NODE, SoftSetup, wire};
use crate::driver::DeviceEntry;
use crate::ports::multidrop::MultidropSettings;

const SECOND: Duration = Duration::from_secs(1);
/// A timer of the module wraps after this.
const LONGEST_TIME: Duration = Duration::from_secs(97 * 24 * 3600);
const MOST_VARIABLES: usize = 1000;
pub(super) const CHANNEL_KEYS: [&str; 3] = ["function", "time", "simulate_input"];
pub(super) const FOR_OUTPUTS: [&str; 7] = [
    "feedback_a",
    "feedback_b",
    "feedback_time",
    "min_current",
    "max_current",
    "overload_alarm",
    "simulate_feedback",
];
pub(super) const VARIABLE_KEYS: [&str; 8] =
    ["swno", "offset", "type", "bit", "length", "access", "unit", "poll"];

pub(super) fn line(keys: &Keys<'_>, entries: &[DeviceEntry<'_>], simulate: bool) -> Option<LineSetup> {
    let (base, listens) = (LineSetup::default(), keys.flag("listen_only"));
    let is_marked =
        keys.get("framing").and_then(|item| item.choice("framing", [("parity", false), ("marked", true)]))
            == Some(true);
    let has_master = entries.iter().any(|entry| !entry.soft);
    if has_master && !listens && !simulate && keys.get("wire").is_none() {
        keys.item.error(format!(
            "to send on a serial port, give `wire:`. {}; or accept the risk with `wire: assumed`",
            wire::WHY_NEEDED
        ));
    }
    for entry in entries.iter().filter(|entry| entry.soft) {
        if listens {
            entry.keys.forbid("bus", "only listens, so a soft module cannot answer on it");
        } else if !is_marked && !simulate {
            entry.keys.forbid("bus", "needs `framing: marked` for a soft module: Linux cannot answer within the 390 µs that P-NET allows");
        } else if has_master && !simulate {
            entry.keys.forbid("bus", "has Ferrule as its only master, so nobody else could ask this soft module; leave `bus` out and use its tags");
        }
    }
    if !listens {
        keys.forbid("stale_after", "goes with `listen_only: true`");
    }
    let baud = keys.get("baud").and_then(|item| item.integer(300..=12_000_000)).unwrap_or(BIT_RATE);
    let timing = Timing {
        period: keys.wait("period", 5 * SECOND).unwrap_or(base.timing.period),
        slow_period: keys.wait("slow_period", 60 * SECOND).unwrap_or(base.timing.slow_period),
    };
    let (master, timeout) =
        (keys.get("master").and_then(|item| item.integer(1..=LAST_MASTER)), keys.wait("timeout", SECOND));
    let listens = listens.then(|| keys.wait("stale_after", 3600 * SECOND).unwrap_or(5 * SECOND));
    let wire = keys.get("wire").map_or(Some(Wire::ASSUMED), wire::read);
    // One lost reply costs five timeouts in which that node is asked nothing else.
    let least = 6 * timeout.unwrap_or(base.timeout);
    for item in entries
        .iter()
        .filter(|entry| !entry.soft && listens.is_none())
        .filter_map(|entry| entry.keys.get("watchdog"))
    {
        if item.spelling().and_then(|text| reader::text::duration(text).ok()).is_some_and(|time| time < least)
        {
            item.warn(format!(
                "one lost reply could let this watchdog run out; make it {} ms or more, or shorten `timeout`",
                least.as_millis()
            ));
        }
    }
    let port = MultidropSettings {
        protocol: "P-NET",
        path: keys.require("serial")?.path()?,
        baud,
        is_marked,
        is_rs485: keys.flag("rs485"),
    };
    Some(LineSetup {
        port: (!simulate).then_some(port),
        wire: wire?,
        master: master.unwrap_or(base.master),
        timeout: timeout.unwrap_or(base.timeout),
        timing,
        listens,
    })
}

/// For each entry the gateway's end, and that of its twin.
pub(super) fn ends(entries: &[DeviceEntry<'_>], line: &LineSetup) -> Vec<Option<(End, Option<End>)>> {
    let mut taken: BTreeMap<u8, &str> = BTreeMap::new();
    let ends = entries.iter().map(|entry| {
        let keys = &entry.keys;
        let node = match keys.get("bus") {
            Some(_) => keys.require("node").and_then(|item| {
                let node = item.integer(1..=LAST_NODE)?;
                taken.insert(node, entry.name).map_or(Some(Some(node)), |other| {
                    item.fail(format!("node {node} is already {other} on this bus"))
                })
            }),
            None => Some(None),
        };
        if entry.kind != NODE {
            return module(entry, node);
        }
        if entry.soft {
            return keys.item.fail("a pnet-node has no logic, so it cannot be soft");
        }
        let spec = NodeSpec { model: plain(keys, line)?, address: node?? };
        Some((End::Real(spec.clone()), Some(End::Plain(spec))))
    });
    ends.collect()
}

fn module(entry: &DeviceEntry<'_>, node: Option<Option<u8>>) -> Option<(End, Option<End>)> {
    let keys = &entry.keys;
    let (settings, calculator) = (
        settings(keys),
        keys.get("calculator").map_or(Some(None), |item| Calculator::read(item, keys).map(Some)),
    );
    let serial = keys.get("serial_number").map_or(Some("0000001PD"), |item| {
        let text = item.text()?;
        if (1..=20).contains(&text.len()) && text.is_ascii() {
            Some(text)
        } else {
            item.expected("1 to 20 letters and digits")
        }
    });
    if keys.get("calculator").is_none() {
        keys.forbid("autostart", "goes with `calculator`");
    }
    let soft = SoftSetup {
        node: node?,
        serial: serial?.to_owned(),
        settings: settings?,
        calculator: calculator?,
        is_twin: false,
    };
    if entry.soft {
        return Some((End::Soft(soft), None));
    }
    let spec = NodeSpec { address: soft.node?, model: Model::Pd3120(soft.settings.clone()) };
    // A twin comes from the factory, so that the master has to set it up.
    Some((
        End::Real(spec),
        Some(End::Soft(SoftSetup { settings: Settings::default(), is_twin: true, ..soft })),
    ))
}

fn settings(keys: &Keys<'_>) -> Option<Settings> {
    let watchdog = match keys.get("watchdog") {
        None => Some(Watchdog::Required),
        Some(item) if item.is_word("off") || item.is_word("false") => Some(Watchdog::Off),
        Some(item) => keys.wait("watchdog", LONGEST_TIME).and_then(|time| {
            if time >= SECOND / 4 {
                Some(Watchdog::Set(time))
            } else {
                item.expected("`off`, or at least 250ms")
            }
        }),
    };
    let entries = keys.get("channels").map_or(Some(Vec::new()), Item::entries)?;
    let channels = all(entries.iter().map(|&(key, value)| {
        let number = key.integer(1..=CHANNELS)?;
        Some((number, channel(value, number)?))
    }))?;
    let mut by_number = BTreeMap::new();
    for ((key, _), (number, channel)) in entries.iter().zip(channels) {
        if by_number.insert(number, channel).is_some() {
            key.error(format!("channel {number} is listed twice"));
        }
    }
    Some(Settings { channels: by_number, watchdog: watchdog? })
}

fn channel(item: Item<'_>, number: u8) -> Option<ChannelSettings> {
    let keys = if item.is_map() {
        item.keys(&[&CHANNEL_KEYS[..], &FOR_OUTPUTS].concat())?
    } else {
        Keys::none(item)
    };
    let function =
        if item.is_map() { keys.require("function")? } else { item }.choice("function", Function::ALL)?;
    if function == Function::Input {
        FOR_OUTPUTS.iter().for_each(|key| keys.forbid(key, "is for an output"));
    }
    if !matches!(function, Function::OneShot | Function::DutyCycle) {
        keys.forbid("time", "goes with `one-shot` or `duty-cycle`");
    }
    let feedback = ["feedback_a", "feedback_b"].map(|name| {
        let item = keys.get(name)?;
        item.integer(1..=CHANNELS).and_then(|input| {
            if input == number { item.fail("a channel cannot be its own feedback") } else { Some(input) }
        })
    });
    let [min_current, max_current] = ["min_current", "max_current"].map(|name| {
        let item = keys.get(name)?;
        item.number().and_then(|amperes| {
            if (0.0..=1.0).contains(&amperes) {
                Some(amperes)
            } else {
                item.expected("a current in A, from 0 to 1")
            }
        })
    });
    if min_current.zip(max_current).is_some_and(|(min, max)| min >= max) {
        keys.forbid("min_current", "is not below `max_current`");
    }
    Some(ChannelSettings {
        function,
        feedback: feedback.map(Option::unwrap_or_default),
        feedback_time: keys.wait("feedback_time", LONGEST_TIME),
        time: keys.wait("time", LONGEST_TIME),
        min_current,
        max_current,
        has_overload_alarm: keys.get("overload_alarm").and_then(Item::boolean).unwrap_or(true),
        simulates_input: keys.flag("simulate_input"),
        simulates_feedback: keys.flag("simulate_feedback"),
    })
}

fn plain(keys: &Keys<'_>, line: &LineSetup) -> Option<Model> {
    let device_number = keys.get("device_number").and_then(|item| item.integer(0..=u16::MAX));
    let list = keys.require("variables")?;
    let entries = list.entries()?;
    if !(1..=MOST_VARIABLES).contains(&entries.len()) {
        return list.fail(format!("a node has 1 to {MOST_VARIABLES} variables"));
    }
    let variables = all(entries.into_iter().map(|(key, value)| variable(key, value, &line.wire)))?;
    if keys.get("device_number").is_none()
        && line.listens.is_none()
        && variables.iter().any(|variable| variable.role != Role::Read)
    {
        return keys.item.fail(
            "give its `device_number`, so that nothing is written to another module; `ferrule scan` shows it",
        );
    }
    Some(Model::Other { device_number, variables })
}

fn variable(key: Item<'_>, item: Item<'_>, wire: &Wire) -> Option<Variable> {
    let (name, keys) = (key.name(), item.keys(&VARIABLE_KEYS)?);
    let kind = match (
        keys.require("type")?.choice("variable type", Type::NAMED)?,
        keys.get("bit"),
        keys.get("length"),
    ) {
        (kind, None, None) => kind,
        (Type::Boolean, Some(bit), None) => Type::Bit(bit.integer(0..=7)?),
        (Type::String(_), None, Some(length)) => Type::String(length.integer(1..=wire.most_data - 1)?),
        _ => return item.fail("`bit` goes with a boolean, and `length` with a string"),
    };
    let roles = [("read", Role::Read), ("output", Role::Output), ("setting", Role::Setting)];
    Some(Variable {
        swno: keys.require("swno")?.integer(0..=u16::MAX)?,
        offset: keys.get("offset").map_or(Some(0), |item| item.integer(0..=u16::MAX - 256))?,
        kind,
        role: keys.get("access").map_or(Some(Role::Read), |item| item.choice("access", roles))?,
        unit: keys.get("unit").and_then(Item::text).map(str::to_owned),
        is_fast: keys
            .get("poll")
            .map_or(Some(true), |item| item.choice("poll", [("fast", true), ("slow", false)]))?,
        name: name?.to_owned(),
    })
}
