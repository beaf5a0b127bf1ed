//! The `wire:` table, read from YAML and written as YAML.

use pnet::{Check, Wire};
use reader::form::{Choice, Form, Whole};
use reader::{AnyKey, Item, Shape};

pub const WHY_NEEDED: &str = "P-NET's frame format is only assumed, and a wrong command code could turn a read into a write on \
live outputs. Record the plant's master with `ferrule monitor` and let `ferrule pnet learn` print the table";

reader::keys! {
    ENTRIES {
        CHECK = "check": Choice<Check>("check", &Check::ALL),
        ADDRESS_ORDER = "address_order": Choice<bool>("address_order", &ORDERS),
        ADDRESS_FLAG = "address_flag": Choice<bool>("address_flag", &FLAGS),
        COMMAND_MASK = "command_mask": Whole<u8>(0..=u8::MAX),
        LOAD = "load": Whole<u8>(0..=u8::MAX),
        STORE = "store": Code,
        AND = "and": Code,
        OR = "or": Code,
        ERROR = "error": Whole<u8>(0..=u8::MAX),
        DATA_ERROR_FLAG = "data_error_flag": Whole<u8>(0..=u8::MAX),
        GENERAL_ERROR_FLAG = "general_error_flag": Whole<u8>(0..=u8::MAX),
        SIZE_MASK = "size_mask": Whole<u8>(0..=u8::MAX),
        OFFSET_FLAG = "offset_flag": Whole<u8>(0..=u8::MAX),
        /// The longest single read is a PD 3120's serial number.
        MOST_DATA = "most_data": Whole<u8>(23..=MOST_BYTES),
        BYTE_ORDER = "byte_order": Choice<bool>("byte_order", &BYTES),
        FIRST_CHANNEL_BIT = "first_channel_bit": Whole<u8>(0..=u8::MAX),
        IDLE_BITS = "idle_bits": Whole<u16>(0..=10_000),
    }
}

/// The highest `most_data`.
pub(super) const MOST_BYTES: u8 = 251;
const NAMED: Choice<Wire> = Choice("wire table", &[("assumed", Wire::ASSUMED)]);
const ORDERS: [(&str, bool); 2] = [("destination-first", false), ("source-first", true)];
const FLAGS: [(&str, bool); 2] = [("master", false), ("slave", true)];
const BYTES: [(&str, bool); 2] = [("high-first", false), ("low-first", true)];

/// The code of a command, or `none` if there is no such command.
struct Code;

impl Code {
    const NONE: &str = "none";
    const NUMBER: Whole<u8> = Whole(0..=u8::MAX);
}

impl Form for Code {
    type Value<'a> = Option<u8>;

    fn read(&self, item: Item<'_>) -> Option<Option<u8>> {
        if item.is_null() || item.is_word(Self::NONE) {
            Some(None)
        } else {
            Self::NUMBER.read(item).map(Some)
        }
    }

    fn shape(&self) -> Shape {
        Shape::Either(vec![Self::NUMBER.shape(), Shape::Choice(vec![Self::NONE]), Shape::Null])
    }
}

pub(super) struct WireTable;

impl Form for WireTable {
    type Value<'a> = Wire;

    fn read(&self, item: Item<'_>) -> Option<Wire> {
        read(item)
    }

    fn shape(&self) -> Shape {
        Shape::Either(vec![NAMED.shape(), Shape::record(&[ENTRIES])])
    }
}

/// `assumed`, or the entries that differ from it.
pub fn read(item: Item<'_>) -> Option<Wire> {
    if !item.is_map() {
        return NAMED.read(item);
    }
    let (keys, base) = (item.open_keys()?.close(&[ENTRIES]), Wire::ASSUMED);
    let wire = Wire {
        check: keys.read_or(&CHECK, base.check)?,
        is_source_first: keys.read_or(&ADDRESS_ORDER, base.is_source_first)?,
        flags_slave: keys.read_or(&ADDRESS_FLAG, base.flags_slave)?,
        command_mask: keys.read_or(&COMMAND_MASK, base.command_mask)?,
        load: keys.read_or(&LOAD, base.load)?,
        store: keys.read_or(&STORE, base.store)?,
        and: keys.read_or(&AND, base.and)?,
        or: keys.read_or(&OR, base.or)?,
        error: keys.read_or(&ERROR, base.error)?,
        data_error_flag: keys.read_or(&DATA_ERROR_FLAG, base.data_error_flag)?,
        general_error_flag: keys.read_or(&GENERAL_ERROR_FLAG, base.general_error_flag)?,
        size_mask: keys.read_or(&SIZE_MASK, base.size_mask)?,
        offset_flag: keys.read_or(&OFFSET_FLAG, base.offset_flag)?,
        most_data: keys.read_or(&MOST_DATA, base.most_data)?,
        is_low_byte_first: keys.read_or(&BYTE_ORDER, base.is_low_byte_first)?,
        first_channel_bit: keys.read_or(&FIRST_CHANNEL_BIT, base.first_channel_bit)?,
        idle_bits: keys.read_or(&IDLE_BITS, base.idle_bits)?,
    };
    item.check(wire.validate()).map(|()| wire)
}

/// The entries that `ferrule pnet learn` tests, and any other that is not as assumed.
pub fn write(wire: &Wire) -> String {
    const LEARNT: [&dyn AnyKey; 8] =
        [&CHECK, &ADDRESS_ORDER, &ADDRESS_FLAG, &LOAD, &STORE, &AND, &OR, &ERROR];
    let mut text = "wire:".to_owned();
    for ((key, value), assumed) in ENTRIES.iter().zip(values(wire)).zip(values(&Wire::ASSUMED)) {
        if value != assumed || LEARNT.iter().any(|learnt| learnt.name() == key.name()) {
            text += &format!("\n  {}: {value}", key.name());
        }
    }
    text
}

/// In the order of [`ENTRIES`].
fn values(wire: &Wire) -> [String; ENTRIES.len()] {
    let code = |code: Option<u8>| code.map_or(Code::NONE.to_owned(), |code| code.to_string());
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
