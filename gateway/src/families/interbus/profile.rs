//! The profile keys of an `interbus` bus, of the modules on it, and of a soft QPR.

use std::ops::Range;
use std::time::Duration;

use interbus::qpr::{self, Program, Variant};
use interbus::{Area, Health, Layout, Place, Station, StatusWord, words_of_ident};
use reader::{Item, Keys};

use super::{Module, QprSetup, Transport};
use crate::driver::DeviceEntry;
use crate::ports::image::ModbusMaster;

const LAYOUT_KEYS: [&str; 6] = ["inputs", "outputs", "status", "health", "heartbeat", "period"];
const MOST_DEVICES: u16 = 512;
const WIDEST_DEVICE: u16 = 32;
const LARGEST_IMAGE: u32 = 16 << 20;
/// Beyond this a value would be old while it shows as good.
const LONGEST_WAIT: Duration = Duration::from_secs(5);

pub(super) fn transport(bus: &Keys<'_>, modules: &[Option<Module>], simulate: bool) -> Option<Transport> {
    let (way, item) = bus.one_of(&["modbus", "image"])?;
    let is_mapped = way == "image";
    let own: &[&str] = if is_mapped { &["path"] } else { &["address", "unit", "timeout"] };
    let keys = item.keys(&[own, &LAYOUT_KEYS].concat())?;
    let layout = layout(&keys, is_mapped).filter(|layout| fits(item, layout, modules, is_mapped).is_some());
    if !simulate && keys.get("status").or(keys.get("health")).is_none() {
        item.warn(
            "without `status` or `health`, a ring that has stopped goes on showing its last inputs as good",
        );
    }
    if !simulate && keys.get("heartbeat").is_none() {
        item.warn("the master keeps its outputs if Ferrule dies, unless its program watches a `heartbeat`");
    }
    if is_mapped {
        return Some(Transport::Mapped(keys.require("path")?.path()?, layout?));
    }
    let unit = keys.get("unit").and_then(|item| item.integer(0..=u8::MAX)).unwrap_or(1);
    let timeout = wait(&keys, "timeout", 1000);
    Some(Transport::Modbus(
        ModbusMaster { address: address(keys.require("address")?)?, unit, timeout },
        layout?,
    ))
}

fn address(item: Item<'_>) -> Option<String> {
    let text = item.text()?;
    let (host, port) =
        text.rsplit_once(':').filter(|(_, port)| !port.ends_with(']')).unwrap_or((text, "502"));
    let is_host = !host.is_empty()
        && host.bytes().all(|byte| byte.is_ascii_alphanumeric() || b".-_:[]".contains(&byte));
    match port.parse::<u16>() {
        Ok(port @ 1..) if is_host && (host.starts_with('[') || !host.contains(':')) => {
            Some(format!("{host}:{port}"))
        }
        _ => item.expected("a host and a port, such as 192.168.0.10:502"),
    }
}

fn wait(keys: &Keys<'_>, name: &str, default: u64) -> Duration {
    keys.wait(name, LONGEST_WAIT).unwrap_or(Duration::from_millis(default))
}

fn layout(keys: &Keys<'_>, is_mapped: bool) -> Option<Layout> {
    let place = |item: Item<'_>, area: Area| place(item, is_mapped, Some(area), &[]).map(|(place, _)| place);
    let inputs = keys.require("inputs").and_then(|item| place(item, Area::Input));
    let area = inputs.map_or(Area::Input, |inputs| inputs.area);
    let written = |item: Item<'_>| self::place(item, is_mapped, None, &[]).map(|(place, _)| place);
    let status = keys.get("status").and_then(|item| {
        let (at, keys) = self::place(item, is_mapped, Some(area), &["mask", "value"])?;
        let Some(mask) = keys.get("mask") else {
            keys.forbid("value", "needs a `mask`");
            return Some(StatusWord::phoenix(at));
        };
        let mask = mask.integer(1..=u16::MAX)?;
        let value = keys.get("value").map_or(Some(mask), |item| item.integer(0..=u16::MAX))?;
        if value & !mask != 0 {
            item.fail("`value` has bits outside `mask`")
        } else {
            Some(StatusWord { at, mask, value })
        }
    });
    let health = keys.get("health").and_then(|item| self::place(item, is_mapped, Some(area), &["invert"]));
    let health = health.map(|(at, keys)| Health { at, is_inverted: keys.flag("invert") });
    let (heartbeat, period) = (keys.get("heartbeat").and_then(written), wait(keys, "period", 20));
    Some(Layout {
        outputs: written(keys.require("outputs")?)?,
        inputs: inputs?,
        status,
        health,
        heartbeat,
        period,
    })
}

/// An address alone, or keys with one among them. `area` is the default for a word that is read.
fn place<'a>(
    item: Item<'a>,
    is_mapped: bool,
    area: Option<Area>,
    more: &[&str],
) -> Option<(Place, Keys<'a>)> {
    let own: &[&str] = if is_mapped || area.is_none() { &["address"] } else { &["address", "table"] };
    let keys = if item.is_map() { item.keys(&[own, more].concat())? } else { Keys::none(item) };
    let address = if item.is_map() { keys.require("address")? } else { item };
    if is_mapped {
        let byte = address.integer(0..=LARGEST_IMAGE)?;
        let word = if byte % 2 == 0 { byte / 2 } else { address.expected("an even byte offset")? };
        return Some((Place { area: Area::Holding, word }, keys));
    }
    let tables = [("input_registers", Area::Input), ("holding_registers", Area::Holding)];
    let area =
        keys.get("table").and_then(|item| item.choice("table", tables)).or(area).unwrap_or(Area::Holding);
    Some((Place { area, word: address.integer(0..=u16::MAX)?.into() }, keys))
}

/// A word that is both written and read would show the gateway its own outputs as inputs.
fn fits(item: Item<'_>, layout: &Layout, modules: &[Option<Module>], is_mapped: bool) -> Option<()> {
    let span = |at: Place, words: &Range<u32>, what: String| (at.plus(words.start)..at.plus(words.end), what);
    let mut read: Vec<_> =
        layout.status.iter().map(|status| span(status.at, &(0..1), "the status word".into())).collect();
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

/// The module of each entry. Each one's words follow those of the position before it.
pub(super) fn modules(entries: &[DeviceEntry<'_>]) -> Vec<Option<Module>> {
    let position = |entry: &DeviceEntry<'_>| match entry.soft
        || Variant::named(entry.kind).is_some_and(|variant| !variant.has_bus)
    {
        true => entry.keys.get("bus")?.fail(
            "a PC cannot be an INTERBUS slave, and a QPR330 has no bus; leave `bus` out, with `soft: true`",
        ),
        false => entry.keys.require("position")?.integer(1..=MOST_DEVICES),
    };
    let mut order: Vec<(u16, usize)> =
        entries.iter().zip(0..).filter_map(|(entry, index)| Some((position(entry)?, index))).collect();
    order.sort();
    let mut modules = vec![None; entries.len()];
    let (mut next, mut before, is_whole) = ([0, 0], (0, ""), order.len() == entries.len());
    for (position, index) in order {
        let DeviceEntry { keys, name, .. } = &entries[index];
        if position == before.0 {
            keys.forbid("position", &format!("{position} is already {}", before.1));
        } else if position > before.0 + 1 && keys.get("offset").is_none() && is_whole {
            let fix = "add the modules before it as `interbus-node`, or give its `offset`";
            keys.forbid(
                "position",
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
    let [inputs, outputs] = match keys.get("offset") {
        Some(item) if item.is_map() => {
            let keys = item.keys(&["inputs", "outputs"])?;
            let [inputs, outputs] =
                ["inputs", "outputs"].map(|name| keys.require(name)?.integer(0..=u16::MAX));
            [inputs?, outputs?].map(u32::from)
        }
        Some(item) => [item.integer(0..=u16::MAX)?.into(); 2],
        None => *next,
    };
    let variant = Variant::named(entry.kind);
    let [width, input_words, output_words] =
        widths(keys, variant.and(words_of_ident(qpr::IDENT)))?.map(u32::from);
    *next = [inputs + width, outputs + width];
    let station = Station {
        inputs: inputs..inputs + input_words,
        outputs: outputs..outputs + output_words,
        health_bit: keys.get("health_bit").and_then(|item| item.integer(0..=4095)).unwrap_or(position - 1),
        swap_words: keys.flag("swap_words"),
        reverse_bits: keys.flag("reverse_bits"),
    };
    Some(Module {
        position,
        station,
        qpr: if let Some(variant) = variant { Some(qpr(keys, variant)?) } else { None },
    })
}

/// The words that a module takes on the ring, and how many of them are inputs and outputs.
fn widths(keys: &Keys<'_>, known: Option<u16>) -> Option<[u16; 3]> {
    let width = match keys.get("ident").filter(|_| known.is_none()) {
        Some(item) => Some(words_of_ident(item.integer(0..=u16::MAX)?).or_else(|| {
            item.fail("the length code in this ident word is not one that Ferrule knows; give `inputs` and `outputs` in words instead")
        })?),
        None => known,
    };
    let words = |name: &str| {
        keys.get(name)
            .filter(|_| known.is_none())
            .map_or(Some(width.unwrap_or(0)), |item| item.integer(0..=width.unwrap_or(WIDEST_DEVICE)))
    };
    let (inputs, outputs) = (words("inputs")?, words("outputs")?);
    if width.is_none() && keys.get("inputs").or(keys.get("outputs")).is_none() {
        return keys.item.fail("give this module's `ident` word, or its `inputs` and `outputs` in words");
    }
    Some([width.unwrap_or(inputs.max(outputs)), inputs, outputs])
}

pub(super) fn soft(entry: &DeviceEntry<'_>) -> Option<QprSetup> {
    let variant = Variant::named(entry.kind)
        .or_else(|| entry.keys.item.fail("an interbus-node has no logic, so it cannot be soft"))?;
    for key in ["position", "offset", "health_bit", "swap_words", "reverse_bits"] {
        entry.keys.forbid(key, "is for a module on a bus");
    }
    qpr(&entry.keys, variant)
}

fn qpr(keys: &Keys<'_>, variant: &'static Variant) -> Option<QprSetup> {
    let terminal = keys.get("terminal").and_then(Item::path);
    let Some(item) = keys.get("program") else { return Some(QprSetup { variant, program: None, terminal }) };
    let file = item.file()?;
    let (program, remarks) = Program::parse(&file.text, variant)
        .map_err(|error| file.error(error.line, error.column, error.to_string()))
        .ok()?;
    remarks.into_iter().for_each(|remark| file.warn(remark.line, remark.column, remark.words));
    Some(QprSetup { variant, program: Some(program), terminal })
}
