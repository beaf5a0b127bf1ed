//! What happens to a plant. Any step may be left out or moved: one that makes no sense by then does nothing.

use super::Ms;
use super::profile::{Edit, Profile};
use super::tags::{Device, Tag};
use super::world::{Fault, Pace};

#[derive(Clone)]
pub struct Life {
    pub profile: Profile,
    pub pace: Pace,
    pub steps: Vec<Step>,
}

#[derive(Clone)]
pub struct Step {
    /// Since the step before.
    pub wait: Ms,
    pub action: Action,
}

#[derive(Clone)]
pub enum Action {
    Ask(Ask),
    /// For this long, a PLC writes `beat` to the unit in every cycle.
    Beat(usize, Ms),
    Input(Tag, i32),
    Fault(Device, Fault, Ms),
    DiskFull(Ms),
    Reload(Edit),
    Restart {
        end: End,
        down: Ms,
        damages_disk: bool,
    },
}

/// What a client asks for.
#[derive(Clone)]
pub enum Ask {
    Write(Via, Vec<(Tag, i32)>),
    Force(Tag, i32, Option<Ms>),
    Unforce(Tag),
    /// The commands to the soft QPR.
    Stop,
    Start,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Via {
    Rest,
    Mqtt,
    /// The tags are neighbours in the unit's map. Function 23 reads the last register of the map.
    Modbus {
        unit: usize,
        function: u8,
    },
}

#[derive(Clone, Copy, PartialEq)]
pub enum End {
    Stop,
    /// Saves that have not been answered are lost.
    Kill,
    KillAfterSaving,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Answer {
    Accepted,
    /// The device is offline, or has not confirmed it.
    Undelivered,
    /// For any other reason.
    Refused,
}
