//! The status report (2.4.1.1).

use std::fmt;

use super::list::{ERRORS, is_separator};
use super::{OnBusFault, VARIANTS, Variant};

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Status {
    pub identifier: u16,
    pub error: u8,
    pub error_line: Option<u32>,
    pub has_list: bool,
    pub is_running: bool,
    pub is_bus_active: bool,
    pub is_overloaded: bool,
    pub on_bus_fault: OnBusFault,
    pub keeps_outputs_at_stop: bool,
}

impl Status {
    /// Finds a report in `text`, whatever its spaces and line ends.
    pub fn parse(text: &str) -> Option<Self> {
        let text: String = text.rsplit_once("STX")?.1.split_once("ETX")?.0.split(is_separator).collect();
        let (identifier, rest) = text.split_once("F:")?;
        let (error, bits) = rest.split_once("S:")?;
        let (error, line) = error.split_once("Z:").map_or((error, None), |(error, line)| (error, Some(line)));
        let &[list, running, bus, overload, fault @ b'0'..=b'3', stop] = bits.as_bytes() else { return None };
        let flag = |digit: u8| matches!(digit, b'0' | b'1').then_some(digit == b'1');
        Some(Self {
            identifier: identifier.trim_matches(['<', '>']).parse().ok()?,
            error: error.parse().ok()?,
            error_line: line.map(str::parse).transpose().ok()?,
            has_list: flag(list)?,
            is_running: flag(running)?,
            is_bus_active: flag(bus)?,
            is_overloaded: flag(overload)?,
            on_bus_fault: OnBusFault::ALL[usize::from(fault - b'0')],
            keeps_outputs_at_stop: flag(stop)?,
        })
    }

    /// The 346 00 and the 346 10 have one identifier.
    pub fn variants(&self) -> impl Iterator<Item = &'static Variant> {
        VARIANTS.iter().filter(|variant| variant.identifier == self.identifier)
    }

    pub fn error_words(&self) -> &'static str {
        ERRORS.get(usize::from(self.error)).unwrap_or(&"unknown error")
    }

    /// The six digits after `S:`.
    pub fn bits(&self) -> String {
        let [list, running, bus, overload, stop] = [
            self.has_list,
            self.is_running,
            self.is_bus_active,
            self.is_overloaded,
            self.keeps_outputs_at_stop,
        ]
        .map(u8::from);
        format!("{list}{running}{bus}{overload}{}{stop}", self.on_bus_fault as u8)
    }
}

/// As the module sends it. Assumed: each part is a line that ends in CR LF.
impl fmt::Display for Status {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "STX\r\n{:03}\r\nF:{:02}\r\n", self.identifier, self.error)?;
        self.error_line.iter().try_for_each(|line| write!(f, "Z:{line:02}\r\n"))?;
        write!(f, "S:{}\r\nETX\r\n", self.bits())
    }
}
