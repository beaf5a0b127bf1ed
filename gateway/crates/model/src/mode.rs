//! How a profile is run.

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Mode {
    #[default]
    Real,
    /// Every bus is an in-process wire with twins on it.
    Simulated,
    /// The same on virtual time, where nothing may open a port.
    Tested,
}

impl Mode {
    pub fn simulated_if(is_asked: bool) -> Self {
        if is_asked { Self::Simulated } else { Self::Real }
    }

    pub fn has_twins(self) -> bool {
        matches!(self, Self::Simulated | Self::Tested)
    }

    /// Whether a soft device may serve a serial port of its own, such as that of a programming terminal.
    pub fn serves_terminals(self) -> bool {
        matches!(self, Self::Real | Self::Simulated)
    }
}
