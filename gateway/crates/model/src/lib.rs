//! What all parts of the gateway speak of: values, quality, tags, expressions, the plan and events.

mod alarm;
mod catalog;
mod device;
mod event;
pub mod expr;
pub mod format;
pub mod modbus;
mod mode;
mod plan;
mod quality;
pub mod registers;
mod sample;
mod scale;
mod time;
mod value;
pub mod words;
mod write;

pub use self::alarm::{Alarm, AlarmLevel, AlarmRule, Hold};
pub use self::catalog::{Catalog, Tag, TagId, check_name};
pub use self::device::{Arrival, Call, CallId, DeviceEvent, Failure, Order};
pub use self::event::{Event, EventCode, EventKind, Level};
pub use self::mode::{Mode, Tolerance};
pub use self::plan::{Access, Awaited, BusPlan, DevicePlan, Link, Origin, Plan, Role, Rule, Step, SystemTag};
pub use self::quality::{Cause, Quality};
pub use self::sample::Sample;
pub use self::scale::Scale;
pub use self::time::{LONGEST_TIME, Now, Timestamp, parse_duration, rounded_up};
pub use self::value::{Bounds, Kind, Shown, Value};
pub use self::write::{Change, Read, Refusal, Why, Write};
