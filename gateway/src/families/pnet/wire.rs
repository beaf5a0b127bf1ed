//! The `wire:` table, read from YAML and written as YAML.

use pnet::{Check, Wire};
use reader::{Item, Keys};

pub const WHY_NEEDED: &str = "P-NET's frame format is only assumed, and a wrong command code could turn a read into a write on \
live outputs. Record the plant's master with `ferrule monitor` and let `ferrule pnet learn` print the table";

pub(super) const KEYS: [&str; 17] = [
    "check",
    "address_order",
    "address_flag",
    "command_mask",
    "load",
    "store",
    "and",
    "or",
    "error",
    "data_error_flag",
    "general_error_flag",
    "size_mask",
    "offset_flag",
    "most_data",
    "byte_order",
    "first_channel_bit",
    "idle_bits",
];
const ORDERS: [(&str, bool); 2] = [("destination-first", false), ("source-first", true)];
const FLAGS: [(&str, bool); 2] = [("master", false), ("slave", true)];
const BYTES: [(&str, bool); 2] = [("high-first", false), ("low-first", true)];

/// `assumed`, or the entries that differ from it.
pub fn read(item: Item<'_>) -> Option<Wire> {
    if !item.is_map() {
        return item.choice("wire table", [("assumed", Wire::ASSUMED)]);
    }
    let (keys, base) = (item.keys(&KEYS)?, Wire::ASSUMED);
    let byte =
        |name: &str, default: u8| keys.get(name).map_or(Some(default), |item| item.integer(0..=u8::MAX));
    let code = |name: &str, default: Option<u8>| match keys.get(name) {
        Some(item) if item.is_null() || item.is_word("none") => Some(None),
        Some(item) => item.integer(0..=u8::MAX).map(Some),
        None => Some(default),
    };
    let wire = Wire {
        check: keys.get("check").map_or(Some(base.check), |item| item.choice("check", Check::ALL))?,
        is_source_first: either(&keys, "address_order", ORDERS)?,
        flags_slave: either(&keys, "address_flag", FLAGS)?,
        command_mask: byte("command_mask", base.command_mask)?,
        load: byte("load", base.load)?,
        store: code("store", base.store)?,
        and: code("and", base.and)?,
        or: code("or", base.or)?,
        error: byte("error", base.error)?,
        data_error_flag: byte("data_error_flag", base.data_error_flag)?,
        general_error_flag: byte("general_error_flag", base.general_error_flag)?,
        size_mask: byte("size_mask", base.size_mask)?,
        offset_flag: byte("offset_flag", base.offset_flag)?,
        // The longest single read is a PD 3120's serial number.
        most_data: keys.get("most_data").map_or(Some(base.most_data), |item| item.integer(23..=251))?,
        is_low_byte_first: either(&keys, "byte_order", BYTES)?,
        first_channel_bit: byte("first_channel_bit", base.first_channel_bit)?,
        idle_bits: keys.get("idle_bits").map_or(Some(base.idle_bits), |item| item.integer(0..=10_000))?,
    };
    item.check(wire.validate()).map(|()| wire)
}

/// The first of the choices is the assumed one.
fn either(keys: &Keys<'_>, name: &str, choices: [(&'static str, bool); 2]) -> Option<bool> {
    keys.get(name).map_or(Some(false), |item| item.choice(name, choices))
}

/// The entries that `ferrule pnet learn` tests, and any other that is not as assumed.
pub fn write(wire: &Wire) -> String {
    const LEARNT: [&str; 8] =
        ["check", "address_order", "address_flag", "load", "store", "and", "or", "error"];
    let entries = KEYS.iter().zip(values(wire)).zip(values(&Wire::ASSUMED));
    let shown = entries.filter(|((key, value), assumed)| value != assumed || LEARNT.contains(key));
    shown.fold("wire:".to_owned(), |text, ((key, value), _)| format!("{text}\n  {key}: {value}"))
}

/// In the order of [`KEYS`].
fn values(wire: &Wire) -> [String; 17] {
    let code = |code: Option<u8>| code.map_or("none".to_owned(), |code| code.to_string());
    let name = |choices: [(&str, bool); 2], is_second: bool| choices[usize::from(is_second)].0.to_owned();
    [
        wire.check.name().to_owned(),
        name(ORDERS, wire.is_source_first),
        name(FLAGS, wire.flags_slave),
        wire.command_mask.to_string(),
        wire.load.to_string(),
        code(wire.store),
        code(wire.and),
        code(wire.or),
        wire.error.to_string(),
        wire.data_error_flag.to_string(),
        wire.general_error_flag.to_string(),
        wire.size_mask.to_string(),
        wire.offset_flag.to_string(),
        wire.most_data.to_string(),
        name(BYTES, wire.is_low_byte_first),
        wire.first_channel_bit.to_string(),
        wire.idle_bits.to_string(),
    ]
}

#[cfg(test)]
mod tests {
    use super::*;
    use reader::{Source, fragment};

    #[test]
    fn every_entry_reads_back_as_it_was_written() {
        let wire = Wire {
            check: Check::XorRotate,
            is_source_first: true,
            flags_slave: true,
            command_mask: 15,
            load: 9,
            store: Some(8),
            and: None,
            or: Some(7),
            error: 6,
            data_error_flag: 16,
            general_error_flag: 32,
            size_mask: 127,
            offset_flag: 128,
            most_data: 100,
            is_low_byte_first: true,
            first_channel_bit: 15,
            idle_bits: 50,
        };
        assert_eq!(
            fragment(&Source::from_text("w", &write(&wire)), |item| read(item.open_keys()?.get("wire")?))
                .unwrap(),
            wire
        );
    }
}
