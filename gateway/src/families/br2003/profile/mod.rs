//! The profile keys of a `br-can` bus and of the racks on it.

mod load;
mod modules;
mod options;
mod screw_ins;

use br2003::{CONTROLLERS, NodeNumber, Rack};
use model::Mode;
use model::words::alternatives;
use reader::form::{Flag, Form, Given, List, Path, Text, Whole};
use reader::{AnyKey, Item, Keys, Shape, Table, all};

use self::modules::ModuleForm;
pub(super) use self::screw_ins::signal_key;
use super::{End, RackSetup, Transport};
use crate::driver::{DeviceEntry, SOFT};
use crate::ports::can::{BITRATES, CanSettings, Way};

/// What a node runs at as it comes from the factory.
const DEFAULT_BITRATE: u32 = 250_000;

pub(super) const BUS_KEYS: &[Table<'_>] = &[WAYS, LINE];
pub(super) const RACK_KEYS: &[Table<'_>] = &[RACK, options::OPTIONS, SOFT_RACK];

reader::keys! {
    WAYS {
        SOCKETCAN = "socketcan": Text,
        SLCAN = "slcan": Path,
    }
    LINE {
        BITRATE = "bitrate": Bitrate,
        BAUD = "baud": Whole<u32>(300..=12_000_000),
        LISTEN_ONLY = "listen_only": Flag,
    }
    RACK {
        NODE = "node": Whole<u8>(1..=NodeNumber::MAX),
        MODULES = "modules": List<ModuleForm>(ModuleForm),
    }
    SOFT_RACK {
        PRESET = "preset": Flag,
    }
}

struct Bitrate;

impl Form for Bitrate {
    type Value<'a> = u32;

    fn read(&self, item: Item<'_>) -> Option<u32> {
        let number = Whole(0..=u32::MAX).read(item)?;
        if !BITRATES.contains(&number) {
            let known = BITRATES.map(|known| known.to_string());
            return item
                .expected(&format!("a bit rate of {}", alternatives(&known.each_ref().map(String::as_str))));
        }
        Some(number)
    }

    fn shape(&self) -> Shape {
        Shape::Numbers(BITRATES.into())
    }
}

pub(super) fn read(
    bus: Option<&Keys<'_>>,
    entries: &[DeviceEntry<'_>],
    mode: Mode,
) -> (Option<Transport>, Vec<Option<RackSetup>>) {
    let listens = bus.is_some_and(|bus| bus.flag(&LISTEN_ONLY));
    let mut setups: Vec<Option<RackSetup>> = Vec::new();
    for entry in entries {
        let setup = setup(entry, bus.is_some(), listens, mode);
        let earlier = entries
            .iter()
            .zip(&setups)
            .filter_map(|(entry, setup)| Some((entry.name, &setup.as_ref()?.rack)));
        if let Some(setup) = &setup {
            check_clashes(entry, &setup.rack, earlier);
        }
        setups.push(setup);
    }
    let Some(bus) = bus else { return (Some(Transport(None)), setups) };
    let bitrate = bus.read(&BITRATE);
    let way = way(bus, bitrate);
    let racks: Vec<_> = entries
        .iter()
        .zip(&setups)
        .filter_map(|(entry, setup)| Some((entry.name, setup.as_ref()?)))
        .collect();
    load::note(bus, way.as_ref(), bitrate, &racks);
    (way.map(|way| Transport(Some(CanSettings { way, listens: listens || mode.is_shadow() }))), setups)
}

fn way(keys: &Keys<'_>, bitrate: Option<u32>) -> Option<Way> {
    if keys.one_of(WAYS)? == SOCKETCAN.name() {
        keys.forbid(&BAUD, "goes with `slcan`");
        let interface = keys.get(&SOCKETCAN)?;
        return Way::socket(interface.read()?, bitrate.unwrap_or(DEFAULT_BITRATE))
            .or_else(|| interface.expected("an interface such as can0"));
    }
    let baud = keys.read(&BAUD);
    keys.require(&BITRATE)?;
    Way::serial(keys.read(&SLCAN)?, baud, bitrate?)
}

fn setup(entry: &DeviceEntry<'_>, has_bus: bool, listens: bool, mode: Mode) -> Option<RackSetup> {
    let keys = &entry.keys;
    let end = match (entry.soft, has_bus, listens) {
        (true, false, _) => End::Loose,
        (true, true, _) => End::Soft { is_preset: keys.flag(&PRESET) },
        (false, ..) if mode.is_shadow() => End::Shadow,
        (false, _, true) => End::Listener,
        (false, _, false) => End::Master,
    };
    if entry.soft && listens {
        keys.forbid(&SOFT, "cannot answer on a bus that is `listen_only`");
    } else if !entry.soft {
        keys.forbid(&PRESET, "goes with `soft: true`");
    }
    let number = if has_bus { keys.require(&NODE).and_then(Given::read) } else { keys.read_or(&NODE, 1) };
    let (options, list) = (options::read(keys), keys.require(&MODULES)?);
    let modules = all(list
        .read()?
        .into_iter()
        .map(|given| Some(given.read()?.into_iter().map(move |module| (given.item, module)))))?;
    let (items, modules): (Vec<Item<'_>>, _) = modules.into_iter().flatten().unzip();
    let controller = CONTROLLERS.iter().find(|controller| controller.name == entry.kind)?;
    let rack = Rack::new(controller, NodeNumber::new(number?)?, modules, options?);
    let rack = rack
        .map_err(|(index, error)| index.map_or(list.item, |index| items[index]).error(error.to_string()))
        .ok()?;
    options::warn_of_unused(keys, &rack);
    if has_bus {
        note_rack(entry, &rack);
    }
    Some(RackSetup { rack, end })
}

fn check_clashes<'a>(
    entry: &DeviceEntry<'_>,
    rack: &Rack,
    earlier: impl Iterator<Item = (&'a str, &'a Rack)>,
) {
    let own = rack.identifiers();
    for (name, other) in earlier {
        if other.node() == rack.node() {
            return entry.keys.at(&NODE).error(format!("node {} is already {name} on this bus", rack.node()));
        }
        for (theirs, id) in other.identifiers() {
            if let Some((topic, _)) = own.iter().find(|own| own.1 == id) {
                entry
                    .keys
                    .at(&options::IDENTIFIERS)
                    .error(format!("`{topic}` has the identifier {id}, which is `{theirs}` of {name}"));
            }
        }
    }
}

fn milliseconds(micros: u32) -> String {
    format!("{:.1} ms", f64::from(micros) / 1000.0)
}

fn note_rack(entry: &DeviceEntry<'_>, rack: &Rack) {
    let (reaction, (drawn, supplied)) = (rack.reaction(), rack.power());
    let analog: String = reaction
        .analog
        .iter()
        .map(|(address, time)| format!(", module {address} {}", milliseconds(*time)))
        .collect();
    entry.keys.item.note(format!(
        "{}: draws {:.1} of {:.1} W; reacts at worst in: digital {}{analog}",
        entry.name,
        f32::from(drawn) / 10.0,
        f32::from(supplied) / 10.0,
        milliseconds(reaction.digital)
    ));
}
