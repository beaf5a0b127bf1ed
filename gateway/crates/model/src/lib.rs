//! What all parts of the gateway speak of: values, quality, tags, expressions, the plan and events.

mod catalog;
mod device;
pub mod expr;
pub mod modbus;
mod plan;
mod quality;
mod sample;
mod scale;
mod time;
mod value;
pub mod words;

pub use self::catalog::{Catalog, Tag, TagId, check_name};
pub use self::device::{Call, CallId, DeviceEvent, Failure};
pub use self::plan::{Access, BusPlan, DevicePlan, Link, Origin, Plan, Role, Rule, Step};
pub use self::quality::{Cause, Quality};
pub use self::sample::Sample;
pub use self::scale::Scale;
pub use self::time::{Now, Timestamp};
pub use self::value::{Bounds, Kind, Shown, Value};
