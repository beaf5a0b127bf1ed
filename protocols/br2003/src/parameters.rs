//! The operating parameters (5/2.1), which commands move in blocks of four bytes.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;
use std::time::Duration;

pub(crate) mod number {
    pub const NODE: u8 = 1;
    pub const PACKING: u8 = 8;
    pub const ALARM_INHIBIT: u8 = 11;
    pub const DIGITAL_OUT_IDLE: u8 = 13;
    pub const OUTPUT_MASK: u8 = 14;
    pub const ANALOG_OUT_IDLE: u8 = 16;
    pub const DIGITAL_BEHAVIOUR: u8 = 17;
    pub const CHANGE_MASK: u8 = 18;
    pub const DIGITAL_IN_CYCLE: u8 = 19;
    pub const DIGITAL_IN_IDLE: u8 = 20;
    pub const DIGITAL_IN_INHIBIT: u8 = 21;
    pub const ANALOG_BEHAVIOUR: u8 = 22;
    pub const TRIGGER: u8 = 23;
    pub const HYSTERESIS: u8 = 24;
    pub const ANALOG_IN_CYCLE: u8 = 25;
    pub const ANALOG_IN_IDLE: u8 = 26;
    pub const ANALOG_IN_INHIBIT: u8 = 27;
    pub const SCREW_IN_CONFIGURATION: u8 = 28;
    pub const DIGITAL_CODES: u8 = 29;
    pub const SCREW_IN_CODES: u8 = 30;
    pub const NAME: u8 = 31;
    pub const ALARM_ID: u8 = 41;
    /// The identifier directory of module 1. Those of the others follow.
    pub const DIRECTORY: u8 = 101;
}

/// Parameters 17 and 22: inputs are sent in a cycle, and not on a change.
pub(crate) const CYCLIC: u32 = 254;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Unit {
    Number,
    Milliseconds,
    /// 254 is cyclic, and 255 on a change.
    Behaviour,
}

#[derive(Debug, PartialEq)]
pub struct Parameter {
    pub number: u8,
    /// Empty for one that a profile sets by other means, or not at all.
    pub name: &'static str,
    /// Of one entry, in bytes.
    size: usize,
    /// 8 for one entry for each module, and 16 for each slot.
    pub entries: usize,
    pub default: u32,
    /// Empty if it cannot be written.
    pub range: RangeInclusive<u32>,
    pub unit: Unit,
}

const fn row(
    number: u8,
    name: &'static str,
    size: usize,
    entries: usize,
    default: u32,
    range: RangeInclusive<u32>,
) -> Parameter {
    Parameter { number, name, size, entries, default, range, unit: Unit::Number }
}

const fn time(number: u8, name: &'static str, default: u32) -> Parameter {
    Parameter { unit: Unit::Milliseconds, ..row(number, name, 2, 1, default, 0..=65_000) }
}

const fn behaviour(number: u8, name: &'static str, entries: usize) -> Parameter {
    Parameter { unit: Unit::Behaviour, ..row(number, name, 1, entries, 255, 254..=255) }
}

const fn fixed(number: u8, size: usize, entries: usize) -> Parameter {
    row(number, "", size, entries, 0, RangeInclusive::new(1, 0))
}

/// Assumed: an identifier is a 32-bit number, in the directory too, and 0 where there is none.
const fn identifiers(number: u8, entries: usize) -> Parameter {
    row(number, "", 4, entries, 0, 0..=0x7FF)
}

/// Assumed: a parameter of less than four bytes starts at byte 4 of a command, as the words of 6/4.6.4 do.
#[rustfmt::skip]
pub static PARAMETERS: &[Parameter] = &[
    fixed(0, 1, 1),
    row(1, "", 1, 1, 0, 0..=63),
    row(2, "", 1, 1, 2, 0..=7),
    row(3, "sync_jump_width", 1, 1, 0, 0..=4),
    row(6, "guard_time", 2, 1, 1024, 0..=126 * 64),
    row(7, "life_time_factor", 2, 1, 1, 0..=0xFFFF),
    row(8, "packing_word", 2, 1, 0, 0..=0x030F),
    row(9, "sync_cycle", 4, 1, 100_000, 0..=u32::MAX),
    row(10, "sync_window", 4, 1, 50_000, 0..=u32::MAX),
    time(11, "alarm_inhibit", 5),
    row(12, "", 1, 8, 254, 254..=254),
    time(13, "digital_output_idle", 640),
    row(14, "", 1, 8, 0, 0..=0xFF),
    row(15, "", 1, 16, 254, 254..=254),
    time(16, "analog_output_idle", 640),
    behaviour(17, "digital_inputs", 8),
    row(18, "change_mask", 1, 8, 0xFF, 0..=0xFF),
    time(19, "digital_input_cycle", 100),
    time(20, "digital_input_idle", 640),
    time(21, "digital_input_inhibit", 5),
    behaviour(22, "analog_inputs", 16),
    row(23, "trigger", 1, 16, 4, 4..=4),
    row(24, "hysteresis", 4, 16, 160, 0..=i32::MAX as u32),
    time(25, "analog_input_cycle", 100),
    time(26, "analog_input_idle", 640),
    time(27, "analog_input_inhibit", 20),
    row(28, "", 2, 16, 0, 0..=0xFFFF),
    fixed(29, 1, 8),
    fixed(30, 2, 16),
    fixed(31, 1, 8),
    row(32, "alarm_priority", 1, 1, 1, 0..=7),
    row(33, "digital_input_priority", 1, 1, 2, 0..=7),
    row(34, "digital_output_priority", 1, 1, 3, 0..=7),
    row(35, "analog_input_priority", 1, 1, 4, 0..=7),
    row(36, "analog_output_priority", 1, 1, 5, 0..=7),
    row(37, "request_priority", 1, 1, 7, 0..=7),
    row(38, "response_priority", 1, 1, 7, 0..=7),
    row(39, "sdo_priority", 1, 1, 6, 0..=7),
    identifiers(40, 1), identifiers(41, 1), identifiers(42, 1), identifiers(43, 1),
    identifiers(101, 11), identifiers(102, 11), identifiers(103, 11), identifiers(104, 11),
    identifiers(105, 11), identifiers(106, 11), identifiers(107, 11), identifiers(108, 11),
];

impl Parameter {
    pub(crate) fn find(number: u8) -> Option<&'static Self> {
        PARAMETERS.iter().find(|parameter| parameter.number == number)
    }

    /// How many bytes of a block count.
    pub(crate) fn width(&self) -> u32 {
        (self.size * self.entries).min(4) as u32
    }

    pub(crate) fn blocks(&self) -> u8 {
        (self.size * self.entries).div_ceil(4) as u8
    }

    fn entries_of(&self, block: u8) -> impl Iterator<Item = usize> + use<> {
        let count = 4 / self.size;
        usize::from(block) * count..((usize::from(block) + 1) * count).min(self.entries)
    }
}

/// The entries that have been set, by number and index. All others have their defaults.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Parameters(BTreeMap<(u8, u8), u32>);

/// A slot's index among the entries of a parameter.
pub(crate) fn slot_entry(address: u8, slot: u8) -> usize {
    usize::from((address - 1) * 4 + slot - 1)
}

impl Parameters {
    pub fn get(&self, number: u8, entry: usize) -> u32 {
        self.0
            .get(&(number, entry as u8))
            .copied()
            .unwrap_or_else(|| Parameter::find(number).map_or(0, |parameter| parameter.default))
    }

    pub fn set(&mut self, number: u8, entry: usize, value: u32) {
        self.0.insert((number, entry as u8), value);
    }

    /// Each entry that has been set: its number, index and value.
    pub fn entries(&self) -> impl Iterator<Item = (u8, u8, u32)> {
        self.0.iter().map(|(&(number, entry), &value)| (number, entry, value))
    }

    pub(crate) fn is_set(&self, number: u8) -> bool {
        self.0.range((number, 0)..=(number, u8::MAX)).next().is_some()
    }

    pub(crate) fn time(&self, number: u8) -> Duration {
        Duration::from_millis(self.get(number, 0).into())
    }

    pub(crate) fn read(&self, number: u8, block: u8) -> Option<[u8; 4]> {
        let (parameter, mut data) =
            (Parameter::find(number).filter(|parameter| block < parameter.blocks())?, [0; 4]);
        for (entry, bytes) in parameter.entries_of(block).zip(data.chunks_mut(parameter.size)) {
            bytes.copy_from_slice(&self.get(number, entry).to_be_bytes()[4 - parameter.size..]);
        }
        Some(data)
    }

    /// `None`, with nothing changed, if there is no such block or a value is not plausible.
    pub(crate) fn write(&mut self, number: u8, block: u8, data: [u8; 4]) -> Option<()> {
        let parameter = Parameter::find(number).filter(|parameter| block < parameter.blocks())?;
        let values = data
            .chunks(parameter.size)
            .map(|bytes| bytes.iter().fold(0, |value, &byte| value << 8 | u32::from(byte)));
        let entries: Vec<(usize, u32)> = parameter.entries_of(block).zip(values).collect();
        entries
            .iter()
            .all(|(_, value)| parameter.range.contains(value))
            .then(|| entries.iter().for_each(|&(entry, value)| self.set(number, entry, value)))
    }

    /// The number and block of all that has been set.
    pub(crate) fn blocks(&self) -> Vec<(u8, u8)> {
        let mut blocks: Vec<(u8, u8)> = self
            .0
            .keys()
            .filter_map(|&(number, entry)| {
                Some((number, (usize::from(entry) * Parameter::find(number)?.size / 4) as u8))
            })
            .collect();
        blocks.dedup();
        blocks
    }
}

impl FromIterator<(u8, u8, u32)> for Parameters {
    fn from_iter<T: IntoIterator<Item = (u8, u8, u32)>>(entries: T) -> Self {
        Self(entries.into_iter().map(|(number, entry, value)| ((number, entry), value)).collect())
    }
}
