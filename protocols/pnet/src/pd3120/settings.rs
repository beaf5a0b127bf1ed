//! What a profile wants in a module's EEPROM.

use std::collections::BTreeMap;
use std::time::Duration;

use super::{Field, NO_WATCHDOG, enable, register, swno};
use crate::{Type, Wire};

/// ChConfig.Functions.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Function {
    Input = 0x00,
    Output = 0x10,
    OneShot = 0x20,
    DutyCycle = 0x30,
    Timer = 0x50,
}

impl Function {
    pub const ALL: [(&'static str, Self); 5] = [
        ("input", Self::Input),
        ("output", Self::Output),
        ("one-shot", Self::OneShot),
        ("duty-cycle", Self::DutyCycle),
        ("timer", Self::Timer),
    ];

    /// Assumed: a code that the manual does not list drives nothing.
    pub fn from_code(code: u8) -> Self {
        Self::ALL
            .iter()
            .map(|(_, function)| *function)
            .find(|function| *function as u8 == code)
            .unwrap_or(Self::Input)
    }

    pub fn name(self) -> &'static str {
        Self::ALL.iter().find(|(_, function)| *function == self).map_or("", |(name, _)| name)
    }

    /// `Err` says that a channel with this function has no such flag.
    pub fn allows(self, channel: u8, field: Field) -> Result<(), String> {
        if (field == Field::Out && self == Self::Input) || (field == Field::Control && !self.is_automatic()) {
            return Err(format!(
                "channel {channel} has the function `{}` in the module; set another under `channels`",
                self.name()
            ));
        }
        Ok(())
    }

    /// It has a Control flag.
    pub fn is_automatic(self) -> bool {
        !matches!(self, Self::Input | Self::Output)
    }
}

/// ChConfig is set whole. A time or a current that is `None` is left as the module has it.
#[derive(Clone, Debug, PartialEq)]
pub struct ChannelSettings {
    pub function: Function,
    /// The channels of the two feedback inputs; 0 is none.
    pub feedback: [u8; 2],
    pub feedback_time: Option<Duration>,
    pub time: Option<Duration>,
    /// Giving it turns the underload alarm on.
    pub min_current: Option<f64>,
    pub max_current: Option<f64>,
    pub has_overload_alarm: bool,
    pub simulates_input: bool,
    pub simulates_feedback: bool,
}

impl ChannelSettings {
    pub fn new(function: Function) -> Self {
        let (feedback, feedback_time, time, min_current, max_current, simulates_input, simulates_feedback) =
            Default::default();
        Self {
            function,
            feedback,
            feedback_time,
            time,
            min_current,
            max_current,
            has_overload_alarm: true,
            simulates_input,
            simulates_feedback,
        }
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Watchdog {
    /// As the module has it, and a master drives no output if that is off.
    #[default]
    Required,
    /// A master leaves it as it is, and drives outputs all the same. A soft module has none.
    Off,
    Set(Duration),
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Settings {
    pub channels: BTreeMap<u8, ChannelSettings>,
    pub watchdog: Watchdog,
}

impl Settings {
    /// The bytes that each variable is to hold. A channel's function comes after the times that it uses.
    pub(crate) fn variables(&self, wire: &Wire, is_soft: bool) -> Vec<(u16, Vec<u8>)> {
        let mut variables = match self.watchdog {
            Watchdog::Set(time) => vec![
                (swno::WD_PRESET, Type::Real.of(wire, time.as_secs_f64())),
                (swno::MODULE_CONFIG, vec![0; 4]),
            ],
            Watchdog::Off if is_soft => vec![(swno::MODULE_CONFIG, vec![0, NO_WATCHDOG, 0, 0])],
            _ => Vec::new(),
        };
        for (&channel, settings) in &self.channels {
            let reals = [
                (register::FB_PRESET, settings.feedback_time.as_ref().map(Duration::as_secs_f64)),
                (register::OUT_PRESET, settings.time.as_ref().map(Duration::as_secs_f64)),
                (register::MIN_CURRENT, settings.min_current),
                (register::MAX_CURRENT, settings.max_current),
            ];
            variables.extend(
                reals
                    .into_iter()
                    .filter_map(|(at, real)| Some((swno::of(channel, at), Type::Real.of(wire, real?)))),
            );
            let bits = [
                (enable::SIMULATE_INPUT, settings.simulates_input),
                (enable::SIMULATE_FEEDBACK, settings.simulates_feedback),
                (enable::UNDERLOAD_ALARM, settings.min_current.is_some()),
                (enable::NO_OVERLOAD_ALARM, !settings.has_overload_alarm),
            ];
            let (bits, [a, b]) = (bits.iter().filter(|bit| bit.1).map(|bit| bit.0).sum(), settings.feedback);
            variables.push((swno::of(channel, register::CONFIG), vec![bits, settings.function as u8, a, b]));
        }
        variables
    }
}
