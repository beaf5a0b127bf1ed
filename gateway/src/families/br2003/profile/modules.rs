//! The entries under a rack's `modules`.

use br2003::{
    ADAPTER, COMBINED, CombinedType, DIGITAL, DigitalType, Effect, Module, SCREW_INS, ScrewIn, ScrewInType,
    Setting, Signal,
};
use model::words::alternatives;
use reader::{Item, Keys, all};

use super::options::milliseconds;
use crate::families::br2003::write::signal_key;

enum Type {
    Adapter,
    Digital(&'static DigitalType),
    Combined(&'static CombinedType),
}

/// A module is its type alone, or keys with a `type` among them.
fn type_and_keys(item: Item<'_>) -> Option<(Item<'_>, Keys<'_>)> {
    if !item.is_map() {
        return Some((item, Keys::none(item)));
    }
    let keys = item.open_keys()?;
    Some((keys.require("type")?, keys))
}

/// A combination module gives two.
pub(super) fn read(item: Item<'_>) -> Option<Vec<Module>> {
    let (name, keys) = type_and_keys(item)?;
    if let Some(kind) = SCREW_INS.iter().find(|kind| name.is_word(kind.name)) {
        return name
            .fail(format!("an {} is a screw-in module; list it under `slots` of an AF101", kind.name));
    }
    let digital_types = DIGITAL.iter().map(|kind| (kind.name, Type::Digital(kind)));
    let combined_types = COMBINED.iter().map(|kind| (kind.first.name, Type::Combined(kind)));
    match name
        .choice("module type", digital_types.chain(combined_types).chain([(ADAPTER.name, Type::Adapter)]))?
    {
        Type::Adapter => adapter(&keys).map(|module| vec![module]),
        Type::Digital(kind) => digital(kind, &keys).map(|module| vec![module]),
        Type::Combined(kind) => combined(kind, &keys).map(Vec::from),
    }
}

fn slots<'a>(list: Option<Item<'a>>, name: &str) -> Option<[Option<Item<'a>>; 4]> {
    let items = list.map_or(Some(Vec::new()), Item::list)?;
    match items.get(4) {
        Some(fifth) => fifth.fail(format!("{name} has four slots")),
        None => Some(std::array::from_fn(|index| items.get(index).copied().filter(|item| !item.is_null()))),
    }
}

fn adapter(keys: &Keys<'_>) -> Option<Module> {
    keys.allow(&["type", "slots"]);
    let typed = |item: Item<'_>| {
        let (name, keys) = type_and_keys(item)?;
        screw_in(
            name.choice("screw-in module type", SCREW_INS.iter().map(|kind| (kind.name, kind)))?,
            &keys,
            &["type"],
        )
    };
    let slots = all(slots(Some(keys.require("slots")?), "an AF101")?
        .map(|item| item.map_or(Some(None), |item| typed(item).map(Some))))?;
    Some(Module::Adapter { kind: &ADAPTER, slots: slots.try_into().ok()? })
}

fn combined(kind: &'static CombinedType, keys: &Keys<'_>) -> Option<[Module; 2]> {
    keys.allow(if kind.has_digital_half() { &["type", "slots", "change_mask"] } else { &["type", "slots"] });
    let given = slots(keys.get("slots"), &format!("a {}", kind.first.name))?;
    let slots = all(kind.slots.iter().zip(given).map(|(slot, item)| {
        screw_in(slot, &item.map_or(Some(Keys::none(keys.item)), Item::open_keys)?, &[])
    }))?;
    Some(
        kind.modules(slots.try_into().ok()?, keys.get("change_mask").and_then(|item| item.integer(0..=0xFF))),
    )
}

fn digital(kind: &'static DigitalType, keys: &Keys<'_>) -> Option<Module> {
    let known =
        [Some("type"), kind.switchable.then_some("outputs"), (kind.inputs > 0).then_some("change_mask")];
    keys.allow(&known.into_iter().flatten().collect::<Vec<_>>());
    let listed = keys.get("outputs").filter(|_| kind.switchable);
    if kind.switchable && listed.is_none() {
        keys.item.warn(format!(
            "all channels of this {} are inputs; name its outputs as in `outputs: [3, 4]`",
            kind.name
        ));
    }
    let change_mask = keys
        .get("change_mask")
        .and_then(|item| item.integer(0..=if kind.inputs > 8 { 0xFFFF } else { 0xFF }));
    let channels = listed.map_or(Some(Vec::new()), Item::list)?;
    let bits = all(channels.into_iter().map(|item| Some(1u8 << (item.integer(1..=8u8)? - 1))))?;
    Some(Module::Digital { kind, outputs: bits.into_iter().fold(0, |mask, bit| mask | bit), change_mask })
}

fn screw_in(kind: &'static ScrewInType, keys: &Keys<'_>, others: &[&str]) -> Option<ScrewIn> {
    let given = keys.get("mode").filter(|_| kind.modes.len() > 1);
    let mode = given.map_or(kind.modes.first(), |item| {
        item.choice("mode", kind.modes.iter().map(|mode| (mode.name, mode)))
    })?;
    let own = [Some("words"), Some("hysteresis"), signal_key(kind), (kind.modes.len() > 1).then_some("mode")];
    keys.allow(
        &others
            .iter()
            .copied()
            .chain(own.into_iter().flatten())
            .chain(mode.settings.iter().map(|setting| setting.key))
            .collect::<Vec<_>>(),
    );
    let at = signal_key(kind).and_then(|key| keys.get(key)).unwrap_or(keys.item);
    let mut screw_in = at.check(ScrewIn::new(kind, mode, signals(kind, keys)?))?;
    screw_in.hysteresis = keys.get("hysteresis").and_then(|item| item.integer(0..=i32::MAX as u32));
    for setting in mode.settings {
        keys.get(setting.key)
            .and_then(|item| value(setting, item))
            .into_iter()
            .for_each(|value| screw_in.set(setting, value));
    }
    let mut words = all(keys
        .get("words")
        .map_or(Some(Vec::new()), Item::entries)?
        .into_iter()
        .map(|(key, item)| Some((key.integer(4..=14u8)?, item))))?;
    words.sort_by_key(|(word, _)| *word);
    for (word, item) in words {
        let (least, bits) =
            if matches!(word, 4 | 6) { (i32::MIN.into(), u32::MAX) } else { (i16::MIN.into(), 0xFFFF) };
        item.integer(least..=i64::from(bits))
            .and_then(|value| item.check(screw_in.set_word(word, value as u32 & bits)));
    }
    Some(screw_in)
}

fn value(setting: &Setting, item: Item<'_>) -> Option<i32> {
    match setting.effect {
        Effect::Flag(_) => item.boolean().map(i32::from),
        Effect::Choice(choices) => item.choice(setting.key, choices.iter().map(|choice| choice.0).zip(0..)),
        Effect::Number { min, max, .. } => item.integer(min..=max),
        Effect::Time(_) => milliseconds(item, 0xFFFF).map(|time| time as i32),
    }
}

fn signals(kind: &'static ScrewInType, keys: &Keys<'_>) -> Option<Vec<Option<&'static Signal>>> {
    let Some(key) = signal_key(kind) else { return Some(Vec::new()) };
    let signal = |item: Item<'_>| {
        item.choice(
            key,
            kind.signals
                .iter()
                .map(|signal| (signal.name, Some(signal)))
                .chain(kind.can_switch_off().then_some(("off", None))),
        )
    };
    match keys.get(key) {
        Some(item) if item.is_list() => all(item.list()?.into_iter().map(signal)),
        Some(item) => Some(vec![signal(item)?; kind.channels.into()]),
        // A guessed sensor type would give wrong temperatures that look right.
        None if kind.has_sensor_setting() => {
            let names: Vec<&str> = kind.signals.iter().map(|signal| signal.name).collect();
            let example = format!("{{ type: {}, sensor: {} }}", kind.name, names[0]);
            keys.item.fail(format!(
                "an {} needs its sensor, {}, as in `{example}`",
                kind.name,
                alternatives(&names)
            ))
        }
        None => Some(vec![kind.signals.first(); kind.channels.into()]),
    }
}
