//! What `ferrule scan` does alike on every bus.

use std::io::{IsTerminal, Write};
use std::ops::RangeInclusive;
use std::path::Path;

use super::complain;

/// The unit for the `online` tags. Each device has the unit of its node number.
const HEALTH_UNIT: u8 = 200;

/// The profile that a scan prints. Each part is whole lines of YAML, indented for their place.
#[derive(Default)]
pub struct Draft {
    pub devices: String,
    pub units: String,
    health: String,
}

impl Draft {
    /// Maps the device's `online` tag.
    pub fn watch(&mut self, node: u8, name: &str) {
        self.health += &format!("      {node}: {name}.online\n");
    }

    pub fn has_nodes(&self) -> bool {
        !self.health.is_empty()
    }

    pub fn finish(self, bus: &str) -> String {
        let Self { devices, units, health } = self;
        format!(
            "version: 1\n\nbuses:\n{bus}\ndevices:\n{devices}\nmodbus:\n{units}  - unit: {HEALTH_UNIT}\n    discrete_inputs:\n{health}"
        )
    }
}

/// Those of the nodes asked for that a bus can have.
pub fn up_to(last: u8, nodes: &RangeInclusive<u8>) -> RangeInclusive<u8> {
    *nodes.start()..=last.min(*nodes.end())
}

/// Overwrites the last such line on a terminal.
pub fn progress(words: &str) {
    if std::io::stderr().is_terminal() {
        let _ = write!(std::io::stderr(), "\r\x1B[K{words}");
    }
}

pub fn found(words: &str) {
    progress("");
    complain(model::words::printable(words));
}

/// In a form that holds wherever the profile is saved.
pub fn path(path: &Path) -> String {
    serde_json::json!(std::path::absolute(path).unwrap_or_else(|_| path.to_owned()).to_string_lossy())
        .to_string()
}
