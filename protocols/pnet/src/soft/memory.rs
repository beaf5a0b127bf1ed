//! The variables that only hold what is written, and the five kinds of memory (1.5).

use std::collections::BTreeMap;
use std::sync::LazyLock;

use crate::pd3120::{DEVICE_NUMBER, describe, register, swno};
use crate::{Datum, Type, Wire};

/// Assumed: the manual gives no factory setting for the watchdog.
const WD_PRESET: f64 = 10.0;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Class {
    ReadOnly,
    /// Zero after a reset.
    Ram,
    /// In EEPROM, and written only while WriteEnable is set.
    Protected,
    /// In RAM, loaded from EEPROM at a reset, and written to both while WriteEnable is set.
    InitEeprom,
    /// Like `InitEeprom`, and copied to EEPROM about every 10 hours.
    AutoSave,
}

/// It is asked at each access, so the names are gone through only once.
fn exists(swno: u16) -> bool {
    static EXISTS: LazyLock<Vec<bool>> =
        LazyLock::new(|| (0..=swno::DATA_ERROR).map(|swno| describe(swno).is_some()).collect());
    EXISTS.get(usize::from(swno)) == Some(&true)
}

/// The class and size of a variable. Assumed: a record is as long as its last field reaches, rounded up
/// to a word.
pub(super) fn shape(swno: u16) -> Option<(Class, usize)> {
    use Class::*;
    if !exists(swno) {
        return None;
    }
    Some(match (swno / 16, swno % 16) {
        (0, 0x0) => (ReadOnly, 2),
        (0, 0x1) => (ReadOnly, 28),
        (0, 0x3 | 0xD) => (Ram, 1),
        (0, 0x4) => (Ram, 24),
        (0, 0x7) => (ReadOnly, 4),
        (0, 0xE) => (ReadOnly, 6),
        (0, 0xF) => (Ram, 12),
        (0x13, 0xE) => (ReadOnly, 4),
        (_, 0xE) => (ReadOnly, 8),
        (0x13, 0xF) | (0, 0x8) => (Ram, 4),
        (_, 0xF) => (ReadOnly, 4),
        (_, 0x9) | (0, 0xA) => (Protected, 4),
        (1..=0x10, 0x0) => (Ram, 1),
        (1..=0x10, 0x1 | 0x3 | 0x6) => (Ram, 4),
        (1..=0x10, 0x2 | 0x4) => (AutoSave, 4),
        (1..=0x10, 0x5) => (InitEeprom, 4),
        (1..=0x10, 0xC) => (Protected, 8),
        (1..=0x10, _) | (0x12, 0xD) => (Protected, 4),
        (0x11, 0x2) | (0x12, 0x5) => (ReadOnly, 4),
        (0x11, _) => (Ram, 2),
        (0x12, 0x0) => (Ram, 8),
        (0x12, 0x1) => (ReadOnly, 8),
        (0x12, 0x2 | 0xC) => (ReadOnly, 80),
        (0x12, 0x7) => (ReadOnly, 10),
        // IDAndCode takes long transfers alone.
        (0x12, 0x8) => (ReadOnly, 0),
        (0x12, 0xB) => (ReadOnly, 6),
        (0x12, _) | (_, 0x8 | 0xA | 0xB) => (Ram, 4),
        (_, 0x0) => (AutoSave, 4),
        (_, 0x1) => (InitEeprom, 4),
        (_, 0x2 | 0x3) => (AutoSave, 2),
        (_, 0x4) => (AutoSave, 1),
        (_, 0x5) => (InitEeprom, 1),
        (_, 0x6) => (Ram, 32),
        (_, 0x7) => (Ram, 16),
        _ => (Protected, 80),
    })
}

#[derive(Debug)]
pub(super) struct Memory {
    pub wire: Wire,
    /// By SoftWire number. It shows what is in EEPROM alone, too.
    ram: Vec<Vec<u8>>,
    /// What differs from the factory's contents.
    pub eeprom: BTreeMap<u16, Vec<u8>>,
}

impl Memory {
    pub fn new(wire: Wire, mut eeprom: BTreeMap<u16, Vec<u8>>) -> Self {
        eeprom.retain(|&swno, bytes| {
            shape(swno).is_some_and(|(class, size)| {
                size == bytes.len() && !matches!(class, Class::ReadOnly | Class::Ram)
            })
        });
        let mut memory = Self { wire, ram: Vec::new(), eeprom };
        memory.reset();
        memory
    }

    pub fn reset(&mut self) {
        self.ram = (0..=swno::DATA_ERROR)
            .map(|swno| self.eeprom.get(&swno).cloned().unwrap_or_else(|| self.factory(swno)))
            .collect();
    }

    fn factory(&self, swno: u16) -> Vec<u8> {
        let words = |words: &[u16]| {
            words.iter().flat_map(|&word| Type::Word.of(&self.wire, word)).collect::<Vec<u8>>()
        };
        let existing = || {
            (0..16).filter(|register| exists(swno / 16 * 16 + register)).map(|register| 1 << register).sum()
        };
        let mut bytes = match (swno, swno / 16, (swno % 16) as u8) {
            (0, ..) => words(&[swno::DATA_ERROR]),
            (swno::DEVICE_ID, ..) => [
                words(&[DEVICE_NUMBER, 100, 1]),
                Type::String(20).encode(&self.wire, &Datum::Text("Ferrule soft module".into())),
            ]
            .concat(),
            (swno::WD_PRESET, ..) => Type::Real.of(&self.wire, WD_PRESET),
            (_, 1..=0x10, register::MAX_CURRENT) => Type::Real.of(&self.wire, 1.0),
            (_, 0, register::TYPE) => words(&[1, existing()]),
            (_, 0x11, register::TYPE) => words(&[0, existing(), 0, u16::MAX]),
            (_, 0x12, register::TYPE) => words(&[11, existing(), 100, 2]),
            (_, 0x13, register::TYPE) => words(&[0x8001, existing()]),
            // The type numbers of the digital and common channels, and the function bits, were in
            // figures that are lost. They read 0.
            (_, _, register::TYPE) => words(&[0, existing()]),
            _ => Vec::new(),
        };
        bytes.resize(shape(swno).map_or(0, |(_, size)| size), 0);
        bytes
    }

    pub fn get(&self, swno: u16) -> &[u8] {
        &self.ram[usize::from(swno)]
    }

    pub fn number(&self, swno: u16, kind: Type) -> f64 {
        kind.decode(&self.wire, self.get(swno)).map_or(0.0, |datum| datum.number())
    }

    /// Changes the RAM alone.
    pub fn put(&mut self, swno: u16, bytes: Vec<u8>) {
        self.ram[usize::from(swno)] = bytes;
    }

    /// Copies a variable from RAM to EEPROM.
    pub fn burn(&mut self, swno: u16) {
        match self.get(swno) == self.factory(swno) {
            true => self.eeprom.remove(&swno),
            false => self.eeprom.insert(swno, self.get(swno).to_vec()),
        };
    }

    pub fn auto_saved() -> impl Iterator<Item = u16> {
        let channels = (1..=16).flat_map(|channel| {
            [register::COUNTER, register::OPERATING_TIME].map(|register| swno::of(channel, register))
        });
        channels.chain([0x130, 0x132, 0x133, 0x134])
    }
}
