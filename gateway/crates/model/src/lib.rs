//! What all parts of the gateway speak of: values, quality, tags, expressions, the plan and events.

mod catalog;
mod device;
mod event;
pub mod expr;
pub mod modbus;
mod plan;
mod quality;
pub mod registers;
mod sample;
mod scale;
mod time;
mod value;
pub mod words;
mod write;

pub use self::catalog::{Catalog, Tag, TagId, check_name};
pub use self::device::{Call, CallId, DeviceEvent, Failure, Order};
pub use self::event::{Event, EventCode, EventKind, Level};
pub use self::plan::{Access, BusPlan, DevicePlan, Link, Origin, Plan, Role, Rule, Step};
pub use self::quality::{Cause, Quality};
pub use self::sample::Sample;
pub use self::scale::Scale;
pub use self::time::{Now, Timestamp};
pub use self::value::{Bounds, Kind, Shown, Value};
pub use self::write::{Change, Refusal, Why, Write};
