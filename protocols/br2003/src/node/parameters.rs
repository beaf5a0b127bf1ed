//! The operating parameters that the soft node keeps (5/2.1).

use std::collections::BTreeMap;
use std::time::Duration;

use crate::command::{parameter, slot_block, word, words};

/// Number, how many blocks of four bytes, and the default of each block's first word.
const TABLE: &[(u8, u8, u16)] = &[
    (parameter::PACKING, 1, 0),
    (parameter::DIGITAL_OUT_IDLE, 1, 640),
    (parameter::OUTPUT_MASK, 2, 0),
    (parameter::ANALOG_OUT_IDLE, 1, 640),
    (parameter::DIGITAL_IN_IDLE, 1, 640),
    (parameter::DIGITAL_IN_INHIBIT, 1, 5),
    (parameter::ANALOG_IN_IDLE, 1, 640),
    (parameter::ANALOG_IN_INHIBIT, 1, 20),
    (parameter::SCREW_IN_CONFIGURATION, 8, 0),
];

#[derive(Clone, Debug)]
pub(super) struct Parameters(BTreeMap<(u8, u8), [u8; 4]>);

impl Default for Parameters {
    fn default() -> Self {
        let blocks = |&(number, blocks, default): &(u8, u8, u16)| {
            (0..blocks).map(move |block| ((number, block), words(default, 0)))
        };
        Self(TABLE.iter().flat_map(blocks).collect())
    }
}

impl Parameters {
    pub fn read(&self, number: u8, block: u8) -> Option<[u8; 4]> {
        self.0.get(&(number, block)).copied()
    }

    pub fn write(&mut self, number: u8, block: u8, data: [u8; 4]) -> Option<()> {
        self.0.get_mut(&(number, block)).map(|stored| *stored = data)
    }

    pub fn word(&self, number: u8) -> u16 {
        word(self.read(number, 0).unwrap_or_default(), 0)
    }

    pub fn time(&self, number: u8) -> Duration {
        Duration::from_millis(self.word(number).into())
    }

    pub fn output_mask(&self, address: u8) -> u8 {
        self.read(parameter::OUTPUT_MASK, (address - 1) / 4).unwrap_or_default()[usize::from(address - 1) % 4]
    }

    pub fn configuration(&self, address: u8, slot: u8) -> u16 {
        let (block, index) = slot_block(address, slot);
        word(self.read(parameter::SCREW_IN_CONFIGURATION, block).unwrap_or_default(), index)
    }
}
