//! What goes into the engine, and what comes out. Devices are known by their place in the plan.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::{Duration, Instant};

use model::{Alarm, AlarmLevel, DeviceEvent, Event, Order, Read, Refusal, Sample, TagId, Write};
use serde::{Deserialize, Serialize};
use serde_json::Value as Json;

#[derive(Debug)]
pub enum Input {
    /// What one bus has heard, in its order.
    Reports(Vec<Report>),
    /// Exactly one reply follows. A write waits for the next `Tick`.
    Request(RequestId, Request),
    /// The disk's answer to the oldest of [`Effects::saves`] that has had none.
    Saved(Result<(), String>),
    /// Runs the timers and starts waiting writes. It comes after the buses have reported, so that nothing is started
    /// which their reports have just made wrong.
    Tick,
    /// The plan is about to end. These devices go with it and get their safe outputs; further writes wait for the
    /// next plan, unless they can be done while a slow bus is waited for.
    Dismiss(Vec<usize>),
    /// How long a confirmation may now take on each bus of the plan.
    ConfirmationTimes(Vec<Duration>),
    /// Raises an alarm that the engine cannot know of, or with `None` ends it.
    Alarm { name: String, standing: Option<(AlarmLevel, String)> },
    /// Saves what would otherwise wait for the timer.
    SaveNow,
    /// For a run on virtual time. Brings totals and filters up to date, and from now on does so at most this often.
    Stride(Duration),
}

#[derive(Debug)]
pub enum Report {
    Device(usize, DeviceEvent),
    /// The alarms that stand at a device, in words.
    Alarms(usize, Vec<String>),
    /// Ends a set of values that belong together. Links and expressions see each such set.
    Boundary,
}

/// Chosen by the caller, and never used twice.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct RequestId(pub u64);

#[derive(Debug)]
pub enum Request {
    Write(Write),
    /// A write that has waited too long on its way here. It is refused, but for what it makes safe.
    Overdue(Write),
    WriteAndRead(Write, Read),
    /// With the time after which it ends by itself.
    Force(Write, Option<Duration>),
    Unforce {
        name: String,
        origin: Arc<str>,
    },
    Command(Command),
    /// Lets the held outputs that have a name like `glob` follow their links again.
    Release {
        glob: String,
        origin: Arc<str>,
    },
    Acknowledge {
        name: String,
        origin: Arc<str>,
    },
    /// Gives a value to the count in the expression of the tag of this name.
    Load {
        name: String,
        value: f64,
        origin: Arc<str>,
    },
}

#[derive(Debug)]
pub struct Command {
    pub device: usize,
    /// One that the device lists.
    pub name: &'static str,
    pub arguments: Json,
    pub origin: Arc<str>,
}

pub type Reply = Result<Success, Refusal>;

#[derive(Clone, Debug, PartialEq)]
pub enum Success {
    Done,
    /// The registers of each entry that was to be read.
    Read(Vec<u16>),
    Command(Json),
    Released(Vec<Arc<str>>),
    Acknowledged(Alarm),
}

#[derive(Debug, Default)]
pub struct Effects {
    /// For the drivers, in this order.
    pub orders: Vec<(usize, Order)>,
    /// The places in `orders` of the last input that a soft device gets of each change, such as one request.
    pub change_ends: BTreeSet<usize>,
    /// Every state that a tag has settled in, oldest first, so that no pulse is missed.
    pub changes: Vec<(TagId, Sample)>,
    /// To be sent only once clients can see `changes`.
    pub replies: Vec<(RequestId, Reply)>,
    pub events: Vec<Event>,
    /// Each is to be merged into what the disk has, and answered with [`Input::Saved`].
    pub saves: Vec<Stored>,
    /// When the next [`Input::Tick`] is due.
    pub deadline: Option<Instant>,
}

/// What the disk had at the start.
#[derive(Debug)]
pub enum Disk {
    /// There is no state folder.
    Absent,
    Sound(Stored),
    /// Or it cannot be read.
    Damaged,
}

/// Entries stay when the profile no longer names them, so a tag that is put back finds its value.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Stored {
    pub tags: BTreeMap<String, Json>,
    /// The non-volatile memory of soft devices, each in the form that its family chooses; and counts and latched alarms.
    pub devices: BTreeMap<String, Json>,
    /// The tags that have not been good since their value was saved, or whose value was lost.
    #[serde(skip_serializing_if = "BTreeSet::is_empty")]
    pub doubtful: BTreeSet<String>,
    /// The devices that may have had a memory in a file that was damaged.
    #[serde(skip_serializing_if = "BTreeSet::is_empty")]
    pub lost_devices: BTreeSet<String>,
    /// True from when the file was found damaged until someone acknowledges that. Any tag without an entry may have had one.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub was_damaged: Option<bool>,
}

impl Stored {
    pub fn merge(&mut self, changes: &Self) {
        self.tags.extend(changes.tags.clone());
        self.devices.extend(changes.devices.clone());
        self.doubtful.retain(|name| !changes.tags.contains_key(name));
        self.doubtful.extend(changes.doubtful.clone());
        self.lost_devices.extend(changes.lost_devices.clone());
        self.was_damaged = changes.was_damaged.or(self.was_damaged);
    }

    pub fn is_empty(&self) -> bool {
        self.tags.is_empty()
            && self.devices.is_empty()
            && self.doubtful.is_empty()
            && self.lost_devices.is_empty()
            && self.was_damaged.is_none()
    }
}
