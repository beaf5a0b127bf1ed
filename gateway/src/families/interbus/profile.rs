//! Reads an `interbus` bus, the modules on it, and a soft QPR.

use std::ops::Range;
use std::time::Duration;

use interbus::qpr::{self, Program, Variant};
use interbus::{Area, Health, Layout, Life, Place, Station, StatusWord, words_of_ident};
use model::Mode;
use reader::form::{Given, Whole};
use reader::{AnyKey, Item, Key, Keys};

use super::keys::{
    ADDRESS, Address, FAULT, HEALTH_BIT, IDENT, IMAGE, IN_BYTES, IN_REGISTERS, INPUT_WORDS, INVERT,
    LayoutKeys, MASK, MODBUS, OFFSET, ON_RING, OUTPUT_WORDS, PATH, PERIOD, POSITION, PROGRAM, READ_BACK,
    REVERSE_BITS, STANDSTILL, SWAP_WORDS, TERMINAL, TIMEOUT, TRIP, UNIT, VALUE, WAYS,
};
use super::soft::{STORES, Stores};
use super::{Module, QprSetup, RingSetup, Transport};
use crate::driver::{BUS, DeviceEntry};
use crate::ports::image::ModbusMaster;

const DEFAULT_TIMEOUT: Duration = Duration::from_secs(1);
/// Enough for a program that counts seconds.
const DEFAULT_STANDSTILL: Duration = Duration::from_secs(2);
const DEFAULT_PERIOD: Duration = Duration::from_millis(20);

pub(super) fn transport(bus: &Keys<'_>, modules: &[Option<Module>], mode: Mode) -> Option<Transport> {
    let is_mapped = bus.one_of(WAYS)? == IMAGE.name();
    let (way, places) = if is_mapped { (&IMAGE, &IN_BYTES) } else { (&MODBUS, &IN_REGISTERS) };
    let master = bus.read(way)?;
    let item = master.item;
    let setup = ring(&master, places, mode).filter(|setup| fits(item, setup, modules, is_mapped).is_some());
    if !mode.has_twins() && !master.has(&places.status) && !master.has(&places.health) {
        item.warn(
            "without `status` or `health`, a ring that has stopped goes on showing its last inputs as good",
        );
    }
    if mode == Mode::Real && !master.has(&places.heartbeat) {
        item.warn("the master keeps its outputs if Ferrule dies, unless its program watches a `heartbeat`");
    }
    if is_mapped {
        return Some(Transport::Mapped(master.require(&PATH)?.read()?, setup?));
    }
    let unit = master.read(&UNIT).unwrap_or(1);
    let timeout = master.read(&TIMEOUT).unwrap_or(DEFAULT_TIMEOUT);
    let address = master.require(&ADDRESS)?.read()?;
    Some(Transport::Modbus(ModbusMaster { address, unit, timeout }, setup?))
}

fn ring(master: &Keys<'_>, places: &LayoutKeys, mode: Mode) -> Option<RingSetup> {
    let inputs = master.require(&places.inputs).and_then(Given::read).map(|at| place(&at, Area::Input));
    // What else is read lies in the same table as the inputs, unless it names its own.
    let area = inputs.map_or(Area::Input, |inputs| inputs.area);
    let given = master.read(&places.status);
    let status = given.as_ref().and_then(|at| status_word(place(at, area), &at.keys));
    let (fault_bits, trips) =
        given.zip(status).map(|(at, status)| peripheral_fault(status, &at.keys)).unwrap_or_default();
    let life = master.read(&places.life).map(|at| Life {
        at: place(&at, area),
        timeout: at.keys.read(&STANDSTILL).unwrap_or(DEFAULT_STANDSTILL),
    });
    let reads_back = master.read(&READ_BACK).unwrap_or(true);
    let health = master
        .read(&places.health)
        .map(|at| Health { at: place(&at, area), is_inverted: at.keys.flag(&INVERT) });
    let heartbeat = master.read(&places.heartbeat).map(|at| place(&at, Area::Holding));
    let period = master.read(&PERIOD).unwrap_or(DEFAULT_PERIOD);
    let outputs = place(&master.require(&places.outputs)?.read()?, Area::Holding);
    let layout = Layout { outputs, inputs: inputs?, status, health, heartbeat, period };
    Some(RingSetup { layout, life, fault_bits, trips, reads_back, is_shadow: mode.is_shadow() })
}

/// The bits that show one, and whether it is a trip.
fn peripheral_fault(status: StatusWord, keys: &Keys<'_>) -> (u16, bool) {
    let (bits, trips) = (keys.read(&FAULT).unwrap_or(status.fault_bits()), keys.flag(&TRIP));
    if bits & status.value != 0 {
        keys.forbid(&FAULT, "has bits that are set while the ring runs");
    }
    if trips && bits == 0 && !keys.has(&FAULT) {
        keys.forbid(&TRIP, "needs `fault`, the bits that show a peripheral fault");
    }
    (bits, trips)
}

fn place(address: &Address<'_>, default: Area) -> Place {
    Place { area: address.area.unwrap_or(default), word: address.word }
}

fn status_word(at: Place, status: &Keys<'_>) -> Option<StatusWord> {
    let Some(mask) = status.optional(&MASK)? else {
        status.forbid(&VALUE, "needs a `mask`");
        return Some(StatusWord::phoenix(at));
    };
    let value = status.read_or(&VALUE, mask)?;
    if value & !mask != 0 {
        return status.item.fail("`value` has bits outside `mask`");
    }
    Some(StatusWord { at, mask, value })
}

/// A word that is both written and read would show the gateway its own outputs as inputs.
fn fits(item: Item<'_>, setup: &RingSetup, modules: &[Option<Module>], is_mapped: bool) -> Option<()> {
    let layout = &setup.layout;
    let span = |at: Place, words: &Range<u32>, what: String| (at.plus(words.start)..at.plus(words.end), what);
    let mut read: Vec<_> =
        layout.status.iter().map(|status| span(status.at, &(0..1), "the status word".into())).collect();
    read.extend(setup.life.map(|life| span(life.at, &(0..1), "the life counter".into())));
    let mut written: Vec<_> =
        layout.heartbeat.iter().map(|&at| span(at, &(0..1), "the heartbeat".into())).collect();
    for Module { position, station, .. } in modules.iter().flatten() {
        let word = u32::from(station.health_bit) / 16;
        read.extend(layout.health.map(|health| span(health.at, &(word..word + 1), "the health bits".into())));
        read.push(span(layout.inputs, &station.inputs, format!("the inputs of position {position}")));
        written.push(span(layout.outputs, &station.outputs, format!("the outputs of position {position}")));
    }
    if let Some((_, what)) =
        read.iter().chain(&written).find(|(span, _)| !is_mapped && span.end.word > 1 << 16)
    {
        return item.fail(format!("{what} would run past register 65535"));
    }
    for (index, (span, what)) in written.iter().enumerate().filter(|(_, (span, _))| !span.is_empty()) {
        let overlaps = |(other, _): &&(Range<Place>, String)| {
            !other.is_empty() && span.start < other.end && other.start < span.end
        };
        if let Some((_, other)) = read.iter().chain(&written[..index]).find(overlaps) {
            return item.fail(format!("{what} would overwrite {other}"));
        }
    }
    Some(())
}

fn position(entry: &DeviceEntry<'_>) -> Option<u16> {
    if entry.soft || Variant::named(entry.kind).is_some_and(|variant| !variant.has_bus) {
        return entry.keys.at(&BUS).fail(
            "a PC cannot be an INTERBUS slave, and a QPR330 has no bus; leave `bus` out, with `soft: true`",
        );
    }
    entry.keys.require(&POSITION)?.read()
}

/// The module of each entry. Each one's words follow those of the position before it.
pub(super) fn modules(entries: &[DeviceEntry<'_>]) -> Vec<Option<Module>> {
    let mut order: Vec<(u16, usize)> =
        entries.iter().zip(0..).filter_map(|(entry, index)| Some((position(entry)?, index))).collect();
    order.sort();
    let mut modules = vec![None; entries.len()];
    let (mut next, mut before, is_whole) = ([0, 0], (0, ""), order.len() == entries.len());
    for (position, index) in order {
        let DeviceEntry { keys, name, .. } = &entries[index];
        if position == before.0 {
            keys.forbid(&POSITION, &format!("{position} is already {}", before.1));
        } else if position > before.0 + 1 && !keys.has(&OFFSET) && is_whole {
            let fix = "add the modules before it as `interbus-node`, or give its `offset`";
            keys.forbid(
                &POSITION,
                &format!("{position} follows a gap, so its words cannot be placed; {fix}"),
            );
        }
        modules[index] = module(&entries[index], position, &mut next);
        before = (position, name);
    }
    modules
}

/// `next` has the first free input word and output word.
fn module(entry: &DeviceEntry<'_>, position: u16, next: &mut [u32; 2]) -> Option<Module> {
    let keys = &entry.keys;
    let [inputs, outputs] = keys.read_or(&OFFSET, *next)?;
    let variant = Variant::named(entry.kind);
    if variant.is_some() {
        keys.forbid_all(
            STORES,
            "is for a soft QPR; a real one has no way to be given its counts and markers",
        );
    }
    let [width, input_words, output_words] = match variant.and(words_of_ident(qpr::IDENT)) {
        Some(width) => [width; 3],
        None => widths(keys)?,
    }
    .map(u32::from);
    *next = [inputs + width, outputs + width];
    let station = Station {
        inputs: inputs..inputs + input_words,
        outputs: outputs..outputs + output_words,
        health_bit: keys.read(&HEALTH_BIT).unwrap_or(position - 1),
        swap_words: keys.flag(&SWAP_WORDS),
        reverse_bits: keys.flag(&REVERSE_BITS),
    };
    Some(Module {
        position,
        station,
        qpr: if let Some(variant) = variant { Some(qpr(keys, variant)?) } else { None },
    })
}

/// The words that a module takes on the ring, and how many of them are inputs and outputs.
fn widths(keys: &Keys<'_>) -> Option<[u16; 3]> {
    let width = match keys.get(&IDENT) {
        Some(ident) => Some(words_of_ident(ident.read()?).or_else(|| {
            ident.fail("the length code in this ident word is not one that Ferrule knows; give `inputs` and `outputs` in words instead")
        })?),
        None => None,
    };
    let words = |key: &Key<Whole<u16>>| match width {
        Some(width) => keys.get(key).map_or(Some(width), |words| words.read_up_to(width)),
        None => keys.read_or(key, 0),
    };
    let (inputs, outputs) = (words(&INPUT_WORDS)?, words(&OUTPUT_WORDS)?);
    if width.is_none() && !keys.has(&INPUT_WORDS) && !keys.has(&OUTPUT_WORDS) {
        return keys.item.fail("give this module's `ident` word, or its `inputs` and `outputs` in words");
    }
    Some([width.unwrap_or(inputs.max(outputs)), inputs, outputs])
}

pub(super) fn soft(entry: &DeviceEntry<'_>) -> Option<QprSetup> {
    let variant = Variant::named(entry.kind)
        .or_else(|| entry.keys.item.fail("an interbus-node has no logic, so it cannot be soft"))?;
    entry.keys.forbid_all(ON_RING, "is for a module on a bus");
    let setup = qpr(&entry.keys, variant)?;
    Some(QprSetup { stores: Stores::read(&entry.keys, &setup)?, ..setup })
}

fn qpr(keys: &Keys<'_>, variant: &'static Variant) -> Option<QprSetup> {
    let terminal = keys.read(&TERMINAL);
    let Some(file) = keys.optional(&PROGRAM)? else {
        return Some(QprSetup { variant, program: None, terminal, stores: Stores::default() });
    };
    let (program, remarks) = Program::parse(&file.text, variant)
        .map_err(|error| file.error(error.line, error.column, error.to_string()))
        .ok()?;
    for remark in remarks {
        file.warn(remark.line, remark.column, remark.words);
    }
    Some(QprSetup { variant, program: Some(program), terminal, stores: Stores::default() })
}
