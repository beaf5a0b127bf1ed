//! A screw-in module with its settings, and the configuration words that they make.

use std::collections::BTreeMap;

use super::RackError;
use crate::catalog::{Effect, Mode, ScrewInType, Selection, Setting, Signal};

/// Thresholds go before the word that starts the comparator, and an AI261's rate before its damping (3/10.4.12).
const ORDER: [u8; 7] = [4, 6, 12, 11, 10, 9, 8];

#[derive(Clone, Debug, PartialEq)]
pub struct ScrewIn {
    pub kind: &'static ScrewInType,
    pub(crate) mode: &'static Mode,
    /// One for each channel; `None` is switched off.
    pub(crate) signals: Vec<Option<&'static Signal>>,
    words: BTreeMap<u8, u32>,
    /// In counts, in place of the rack's.
    pub hysteresis: Option<u32>,
}

impl ScrewIn {
    /// `signals` has one of the type's own for each channel, or `None` for a channel that is off.
    pub fn new(
        kind: &'static ScrewInType,
        mode: &'static Mode,
        signals: Vec<Option<&'static Signal>>,
    ) -> Result<Self, RackError> {
        let (name, used): (_, Vec<&Signal>) = (kind.name, signals.iter().flatten().copied().collect());
        if signals.len() != usize::from(kind.channels) {
            return Err(RackError::ChannelCount { name, channels: kind.channels, given: signals.len() });
        } else if used.len() < signals.len() && !kind.can_switch_off() {
            return Err(RackError::SwitchedOff { name });
        } else if kind.selection == Selection::SensorPerModule && used.iter().any(|signal| *signal != used[0])
        {
            return Err(RackError::MixedSensors { name });
        }
        let channels = signals.iter().zip(0u16..);
        let selected: u16 = match kind.selection {
            Selection::SensorPerChannel => {
                channels.map(|(signal, n)| signal.map_or(7, |signal| signal.code) << (3 * n)).sum()
            }
            Selection::ModePerChannel => {
                channels.map(|(signal, n)| signal.map_or(0, |signal| signal.code) << (2 * n)).sum()
            }
            Selection::SensorPerModule if !used.is_empty() => {
                channels.fold(0, |word, (signal, n)| word | signal.map_or(0x100 << n, |signal| signal.code))
            }
            _ => 0,
        };
        let words = mode.defaults.iter().copied().chain([(14, (mode.code | selected).into())]).collect();
        Ok(Self { kind, mode, signals, words, hysteresis: None })
    }

    /// As a node reports it: its code, configuration word 14 and status word.
    pub(crate) fn found(
        kind: &'static ScrewInType,
        code: u8,
        word: u16,
        status: u16,
    ) -> Result<Self, RackError> {
        let by_code = |code: u16| kind.signals.iter().find(|signal| signal.code == code);
        let signal = |n: usize| match kind.selection {
            Selection::Fixed => kind.signals.first(),
            Selection::SwitchInCode => kind.signals.get(kind.codes.iter().position(|&known| known == code)?),
            Selection::SwitchInStatus(bits) => by_code((status & bits[n] != 0).into()),
            Selection::ModePerChannel => by_code(word >> (2 * n) & 3),
            Selection::SensorPerChannel => by_code(word >> (3 * n) & 7),
            Selection::SensorPerModule => by_code(word & 7).filter(|_| word >> (8 + n) & 1 == 0),
        };
        let mut found = Self::new(kind, kind.mode_of(word), (0..kind.channels.into()).map(signal).collect())?;
        // One that nobody has configured gets the defaults.
        if word != 0 {
            found.set_word(14, word.into())?;
        }
        Ok(found)
    }

    /// `value` is 0 or 1 for a flag, and the index for a choice.
    pub fn set(&mut self, setting: &Setting, value: i32) {
        let bits = match setting.effect {
            Effect::Flag(bits) if value != 0 => bits,
            Effect::Flag(_) => &[],
            Effect::Choice(choices) => choices.get(value as usize).map_or(&[][..], |choice| choice.1),
            Effect::Number { word: 14, shift, .. } => &[(14, (value as u32) << shift)],
            Effect::Number { word, .. } | Effect::Time(word) => {
                self.words.insert(word, value as u32);
                return;
            }
        };
        for &(word, bits) in bits.iter() {
            *self.words.entry(word).or_default() |= bits;
        }
    }

    /// Replaces what the settings have made of a word. Words 5 and 7 are the low halves of 4 and 6.
    pub fn set_word(&mut self, word: u8, value: u32) -> Result<(), RackError> {
        match word {
            14 if self.kind.mode_of(value as u16) != self.mode => {
                return Err(RackError::OtherMode { mode: self.kind.mode_of(value as u16).name });
            }
            5 | 7 if value <= 0xFFFF => {
                self.words.entry(word - 1).and_modify(|long| *long = *long & !0xFFFF | value).or_insert(value)
            }
            4 | 6 => self.words.entry(word).insert_entry(value).into_mut(),
            8..=12 | 14 if value <= 0xFFFF => self.words.entry(word).insert_entry(value).into_mut(),
            _ => return Err(RackError::NoSuchWord),
        };
        Ok(())
    }

    pub fn mode(&self) -> &'static Mode {
        self.mode
    }

    pub fn signals(&self) -> &[Option<&'static Signal>] {
        &self.signals
    }

    /// Configuration word 14, if its mode and signals alone would not give it.
    pub fn raw_configuration(&self) -> Option<u16> {
        Some(self.configuration()).filter(|&word| {
            Self::new(self.kind, self.mode, self.signals.clone())
                .is_ok_and(|plain| plain.configuration() != word)
        })
    }

    /// The code that this module reports when its switch is set as the rack says.
    pub(crate) fn code(&self) -> u8 {
        let position = || self.kind.signals.iter().position(|signal| Some(signal) == self.signals[0]);
        self.kind.codes
            [if self.kind.selection == Selection::SwitchInCode { position().unwrap_or(0) } else { 0 }]
    }

    pub(crate) fn configuration(&self) -> u16 {
        self.word(14) as u16
    }

    pub(crate) fn word(&self, word: u8) -> u32 {
        self.words.get(&word).copied().unwrap_or(0)
    }

    /// The words that command 8 writes, in their order.
    pub(crate) fn words(&self) -> impl Iterator<Item = (u8, u32)> {
        ORDER.into_iter().filter_map(|word| Some((word, *self.words.get(&word)?)))
    }

    /// Each channel's bit in configuration word 12 and its signal, where that word shows switches.
    pub(crate) fn switches(&self) -> impl Iterator<Item = (u16, &'static Signal)> {
        let bits = if let Selection::SwitchInStatus(bits) = self.kind.selection { Some(bits) } else { None };
        bits.into_iter().flatten().zip(self.signals.iter().flatten().copied())
    }
}

impl ScrewInType {
    /// The mode that configuration word 14 selects.
    pub fn mode_of(&self, word: u16) -> &'static Mode {
        self.modes.iter().find(|mode| word & mode.mask == mode.code & mode.mask).unwrap_or(&self.modes[0])
    }
}
