//! The profile keys of a `br-can` bus and of the racks on it.

use br2003::{
    CONTROLLERS, DIGITAL, DigitalType, Module, NodeNumber, Packing, Rack, SCREW_INS, ScrewIn, Signal,
};
use tokio_serial::Parity;

use super::Transport;
use crate::devices::DeviceEntry;
use crate::ports::can::BITRATES;
use crate::ports::serial::LineSettings;
use crate::profile::{Item, Keys, all};
use crate::text::alternatives;

pub(super) fn transport(keys: &Keys<'_>) -> Option<Transport> {
    let (way, item) = keys.one_of(&["socketcan", "slcan"])?;
    if way == "socketcan" {
        keys.forbid(
            "bitrate",
            "goes with `slcan`; for SocketCAN use `ip link set can0 type can bitrate 250000`",
        );
        keys.forbid("baud", "goes with `slcan`");
        let name = item.text()?;
        let is_valid =
            (1..16).contains(&name.len()) && name.bytes().all(|byte| byte.is_ascii_graphic() && byte != b'/');
        return if is_valid {
            Some(Transport::SocketCan(name.to_owned()))
        } else {
            item.expected("an interface such as can0")
        };
    }
    let baud = keys.get("baud").and_then(|item| item.integer(300..=12_000_000)).unwrap_or(115_200);
    let bitrate = keys.require("bitrate")?;
    let number = bitrate.integer(0..=u32::MAX)?;
    let speed = BITRATES.iter().position(|&known| known == number).or_else(|| {
        let known = BITRATES.map(|known| known.to_string());
        bitrate.expected(&format!("a bit rate of {}", alternatives(&known.each_ref().map(String::as_str))))
    })?;
    Some(Transport::Slcan(LineSettings { path: item.path()?, baud, parity: Parity::None }, speed))
}

/// The rack of each entry.
pub(super) fn racks(entries: &[DeviceEntry<'_>]) -> Vec<Option<Rack>> {
    let mut taken: Vec<(NodeNumber, &str)> = Vec::new();
    let racks = entries.iter().map(|entry| {
        let node = entry.keys.require("node").and_then(|item| {
            let node = NodeNumber::new(item.integer(1..=NodeNumber::MAX)?)?;
            if let Some((_, other)) = taken.iter().find(|(number, _)| *number == node) {
                return item.fail(format!("node {node} is already {other} on this bus"));
            }
            taken.push((node, entry.name));
            Some(node)
        });
        rack(entry, node)
    });
    racks.collect()
}

fn rack(entry: &DeviceEntry<'_>, node: Option<NodeNumber>) -> Option<Rack> {
    let keys = &entry.keys;
    if entry.soft {
        keys.forbid("soft", "is not available for a B&R rack; --simulate gives it a twin");
    }
    let modes = [("packed", Packing::PACKED), ("unpacked", Packing::UNPACKED)];
    let packing = keys.get("packing").and_then(|item| item.choice("packing", modes));
    let list = keys.require("modules")?;
    let items = list.list()?;
    let modules = all(items.iter().copied().map(module))?;
    let controller = CONTROLLERS.iter().find(|controller| controller.name == entry.kind)?;
    let rack = Rack::new(controller, node?, modules, packing);
    rack.map_err(|(index, error)| index.map_or(list, |index| items[index]).error(error.to_string())).ok()
}

/// A module is its type alone, or keys with a `type` among them.
fn type_and_keys(item: Item<'_>) -> Option<(Item<'_>, Keys<'_>)> {
    if !item.is_map() {
        return Some((item, Keys::none(item)));
    }
    let keys = item.open_keys()?;
    Some((keys.require("type")?, keys))
}

fn module(item: Item<'_>) -> Option<Module> {
    let (name, keys) = type_and_keys(item)?;
    let text = name.text()?;
    if let Some(kind) = SCREW_INS.iter().find(|kind| kind.name.eq_ignore_ascii_case(text)) {
        return name
            .fail(format!("an {} is a screw-in module; list it under `slots` of an AF101", kind.name));
    }
    let types = DIGITAL.iter().map(|kind| (kind.name, Some(kind))).chain([(Module::ADAPTER, None)]);
    match name.choice("module type", types)? {
        Some(kind) => digital(kind, &keys),
        None => {
            keys.allow(&["type", "slots"]);
            let items = keys.require("slots")?.list()?;
            if let Some(fifth) = items.get(4) {
                return fifth.fail("an AF101 has four slots");
            }
            let slots = items
                .into_iter()
                .map(|item| if item.is_null() { Some(None) } else { screw_in(item).map(Some) });
            let mut slots = all(slots)?.into_iter();
            Some(Module::Adapter(std::array::from_fn(|_| slots.next().flatten())))
        }
    }
}

fn digital(kind: &'static DigitalType, keys: &Keys<'_>) -> Option<Module> {
    keys.allow(if kind.switchable { &["type", "outputs"] } else { &["type"] });
    let listed = keys.get("outputs").filter(|_| kind.switchable);
    if kind.switchable && listed.is_none() {
        keys.item.warn(format!(
            "all channels of this {} are inputs; name its outputs as in `outputs: [3, 4]`",
            kind.name
        ));
    }
    let channels = listed.map_or(Some(Vec::new()), Item::list)?;
    let bits = all(channels.into_iter().map(|item| Some(1u8 << (item.integer(1..=8u8)? - 1))))?;
    Some(Module::Digital { kind, outputs: bits.into_iter().fold(0, |mask, bit| mask | bit) })
}

fn screw_in(item: Item<'_>) -> Option<ScrewIn> {
    let (name, keys) = type_and_keys(item)?;
    let kind = name.choice("screw-in module type", SCREW_INS.iter().map(|kind| (kind.name, kind)))?;
    let key = if kind.signals[0].unit == "°C" { "sensor" } else { "signal" };
    keys.allow(&["type", key]);
    let signal = |item: Item<'_>| -> Option<Option<&'static Signal>> {
        let off = kind.has_sensor_setting().then_some(("off", None));
        item.choice(key, kind.signals.iter().map(|signal| (signal.name, Some(signal))).chain(off))
    };
    let signals = match keys.get(key) {
        Some(item) if item.is_list() => all(item.list()?.into_iter().map(signal))?,
        Some(item) => vec![signal(item)?; kind.channels.into()],
        // A guessed sensor type would give wrong temperatures that look right.
        None if kind.has_sensor_setting() => {
            let names: Vec<&str> = kind.signals.iter().map(|signal| signal.name).collect();
            let example = format!("{{ type: {}, sensor: {} }}", kind.name, names[0]);
            return item.fail(format!(
                "an {} needs its sensor, {}, as in `{example}`",
                kind.name,
                alternatives(&names)
            ));
        }
        None => vec![kind.signals.first(); kind.channels.into()],
    };
    keys.get(key).unwrap_or(item).check(ScrewIn::new(kind, signals))
}
