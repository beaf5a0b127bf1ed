//! How a profile is run.

use std::time::Duration;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Mode {
    #[default]
    Real,
    /// Every bus is an in-process wire with twins on it.
    Simulated,
    /// The same on virtual time, where nothing may open a port.
    Tested,
    /// Another master drives the devices. Nothing is sent, and the linked outputs are compared with its own.
    Shadow(Tolerance),
}

/// How far the new logic may differ from the old master.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Tolerance {
    pub time: Duration,
    /// For a number, as a part of the larger of the two.
    pub share: f64,
}

impl Mode {
    pub fn simulated_if(is_asked: bool) -> Self {
        if is_asked { Self::Simulated } else { Self::Real }
    }

    pub fn has_twins(self) -> bool {
        matches!(self, Self::Simulated | Self::Tested)
    }

    /// `None` unless it is a shadow run.
    pub fn tolerance(self) -> Option<Tolerance> {
        if let Self::Shadow(tolerance) = self { Some(tolerance) } else { None }
    }

    pub fn is_shadow(self) -> bool {
        self.tolerance().is_some()
    }

    /// Whether a soft device may serve a serial port of its own, such as that of a programming terminal.
    pub fn serves_terminals(self) -> bool {
        matches!(self, Self::Real | Self::Simulated)
    }
}
