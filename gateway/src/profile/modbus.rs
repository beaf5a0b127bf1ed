//! The `modbus` section: which tag is served at which address, and in what form.

use std::collections::BTreeMap;

use model::modbus::{Entry, OnBad, Order, Part, Table, Unit};
use model::{Kind, Origin, TagId};
use reader::{Item, Keys};

use super::builder::Builder;

/// Beside its tables.
pub(super) const UNIT_KEYS: [&str; 4] = ["unit", "order", "on_bad", "watchdog"];
pub(super) const ENTRY_KEYS: [&str; 6] = ["tag", "type", "order", "scale", "field", "bit"];

pub(super) fn read(builder: &mut Builder<'_>, items: &[Item<'_>]) {
    let mut places: BTreeMap<u8, Item<'_>> = BTreeMap::new();
    for &item in items {
        let Some(unit) = read_unit(builder, item) else { continue };
        if let Some(first) = places.insert(unit.id, item) {
            item.error(format!("unit {} is also defined at {}", unit.id, first.location()));
        }
        if let Some((tag, output)) = unit.watchdog.and_then(|_| unit.unguarded(&builder.plan)) {
            let (tag, output) = (builder.plan.name(tag), builder.plan.name(output));
            item.warn(format!("the watchdog leaves {tag} as it is, and so {output}, which follows it; map {output} to this unit's coils or holding registers to guard it too"));
        }
        builder.plan.modbus.units.push(unit);
    }
}

fn read_unit(builder: &Builder<'_>, item: Item<'_>) -> Option<Unit> {
    let keys = item.keys(&[&UNIT_KEYS[..], &Table::ALL.map(Table::key)].concat())?;
    let order = read_order(&keys, Order::ALL[0].1);
    let policies = [("exception", OnBad::Exception), ("last", OnBad::Last), ("zero", OnBad::Zero)];
    let on_bad = keys
        .get("on_bad")
        .and_then(|item| item.choice("choice for on_bad", policies))
        .unwrap_or(OnBad::Exception);
    let watchdog = keys.get("watchdog").and_then(Item::duration);
    let tables = Table::ALL.map(|table| {
        let entries = keys.get(table.key()).and_then(Item::entries).unwrap_or_default();
        read_table(builder, table, order, &entries)
    });
    Some(Unit { id: keys.require("unit")?.integer(0..=u8::MAX)?, on_bad, watchdog, tables })
}

fn read_order(keys: &Keys<'_>, default: Order) -> Order {
    keys.get("order").and_then(|item| item.choice("byte order", Order::ALL)).unwrap_or(default)
}

fn read_table(
    builder: &Builder<'_>,
    table: Table,
    order: Order,
    items: &[(Item<'_>, Item<'_>)],
) -> Vec<Entry> {
    let mut taken: BTreeMap<u16, Entry> = BTreeMap::new();
    for &(key, value) in items {
        let (address, entries) = (key.integer(0..=u16::MAX), read_entries(builder, table, order, value));
        let (Some(mut address), Some(entries)) = (address.map(usize::from), entries) else { continue };
        for entry in entries {
            let name = builder.plan.name(entry.tag);
            let end = address + entry.width();
            let Ok(last) = u16::try_from(end - 1) else {
                key.error(format!("{name} would run past the last address, 65535"));
                break;
            };
            if let Some((_, other)) =
                taken.range(..=last).next_back().filter(|(_, other)| other.end() > address)
            {
                let (other_name, from, to) = (builder.plan.name(other.tag), other.address, other.end() - 1);
                let span = if other.width() == 1 {
                    format!("address {from}")
                } else {
                    format!("addresses {from} to {to}")
                };
                key.error(format!("{name} at address {address} overlaps {other_name}, which takes {span}"));
                break;
            }
            taken.insert(address as u16, Entry { address: address as u16, ..entry });
            address = end;
        }
    }
    taken.into_values().collect()
}

/// One entry for each tag of a range, still without its address.
fn read_entries(builder: &Builder<'_>, table: Table, order: Order, item: Item<'_>) -> Option<Vec<Entry>> {
    let keys = match item.is_map() {
        true => item.keys(&ENTRY_KEYS)?,
        false => Keys::none(item),
    };
    let numbers = Kind::ALL.into_iter().filter(|kind| kind.is_number()).map(|kind| (kind.name(), kind));
    let kind = keys.get("type").and_then(|item| item.choice("register type", numbers));
    let order = read_order(&keys, order);
    let scale = keys.get("scale").and_then(|item| match item.number()? {
        0.0 => item.fail("`scale` cannot be 0"),
        scale => Some(scale),
    });
    let is_quality =
        keys.get("field").and_then(|item| item.choice("field", [("value", false), ("quality", true)]));
    let part = match (is_quality == Some(true), keys.get("bit")) {
        (true, None) if table.holds_bits() => {
            return item.fail("a quality is 0, 1 or 2, so it needs a register");
        }
        (true, None) => Part::Quality,
        (true, Some(bit)) => return bit.fail("`bit` does not go with `field: quality`"),
        (false, Some(bit)) => Part::Bit(bit.integer(0..=31)?),
        (false, None) => Part::Value,
    };
    if table.holds_bits() {
        ["type", "order", "scale"]
            .iter()
            .for_each(|key| keys.forbid(key, &format!("has no meaning in {}", table.key())));
    } else if part != Part::Value {
        keys.forbid("scale", "has no meaning for a bit or a quality");
    }
    let tags = builder.find_all(if item.is_map() { keys.require("tag")? } else { item })?;
    let entry = |tag: TagId| {
        let (name, own) = (builder.plan.name(tag), builder.plan.kind(tag));
        let default = match (part, own) {
            (Part::Bit(bit), _) if own.bits().is_none_or(|bits| bit >= bits) => {
                return item.fail(format!("{name} is of type {own}, which has no bit {bit}"));
            }
            (Part::Bit(_) | Part::Quality, _) | (_, Kind::Bool) => Kind::U16,
            (_, Kind::String) => return item.fail(format!("{name} is a string, which Modbus cannot serve")),
            _ if table.holds_bits() => {
                return item
                    .fail(format!("{name} is of type {own}; map it to a register, or choose a `bit` of it"));
            }
            (_, Kind::F64) => Kind::F32,
            _ => own,
        };
        // A bit of a word of bits is a tag of its own, with its own link and force.
        let (tag, part) = match (part, &builder.plan.rule(tag).origin) {
            (Part::Bit(bit), Origin::Word { bits, .. }) => (bits[usize::from(bit)], Part::Value),
            _ => (tag, part),
        };
        let (kind, own) = (kind.unwrap_or(default), builder.plan.kind(tag));
        let is_same = part == Part::Value && scale.is_none() && (own == kind || own == Kind::Bool);
        let is_verbatim = is_same && kind.bits() == Some(16) && !order.swap_bytes;
        Some(Entry { address: 0, tag, part, kind, order, scale: scale.unwrap_or(1.0), is_verbatim })
    };
    tags.into_iter().map(entry).collect()
}
