//! What needs a person: alarms, and outputs that are held.

use std::fmt;
use std::time::Duration;

use serde::Serialize;
use utoipa::ToSchema;

use crate::expr::Expression;
use crate::{TagId, Timestamp};

#[derive(Clone, Debug, PartialEq, Serialize, ToSchema)]
pub struct Alarm {
    pub name: String,
    /// What is wrong, and what to do.
    pub text: String,
    pub level: AlarmLevel,
    #[schema(value_type = String, format = DateTime)]
    pub since: Timestamp,
    /// Its cause stands or may stand, or it is latched.
    pub active: bool,
    pub acknowledged: bool,
    /// Why the condition of one of the profile's own cannot be evaluated.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub unknown: Option<String>,
}

/// An alarm of the profile's own.
#[derive(Debug)]
pub struct AlarmRule {
    pub name: String,
    pub when: Expression,
    /// Of `when`. The delay runs on through a reload that leaves it as it is.
    pub spelling: String,
    pub delay: Duration,
    pub latches: bool,
    pub level: AlarmLevel,
    pub text: String,
    pub acknowledged: TagId,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum AlarmLevel {
    Warning,
    Critical,
}

/// Why an output is safe although its link asks for something else.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Hold {
    Outage,
    /// Its module was lost, had no supply, or let go of it.
    Module,
    Trip,
    /// Of the Modbus unit with this id.
    Watchdog(u8),
    /// It acts on an edge, and there has been none.
    NoEdge,
    /// Its link's source rests on a value that was lost.
    LostValue,
}

impl fmt::Display for Hold {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Outage => f.write_str("its device has had an outage"),
            Self::Module => {
                f.write_str("its module has lost its supply, was removed or has dropped the output")
            }
            Self::Trip => f.write_str("its module has tripped, as on a short circuit or an overload"),
            Self::Watchdog(unit) => write!(f, "the watchdog of Modbus unit {unit} has run out"),
            Self::NoEdge => f.write_str("it acts on an edge, and has had none since a reload or an outage"),
            Self::LostValue => f.write_str("its link's source rests on a value that was lost"),
        }
    }
}
