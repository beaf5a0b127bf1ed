//! Named values with a type, a quality and a timestamp, and the store that servers read them from.

mod catalog;
mod sample;
mod scale;
mod store;
mod value;

pub use catalog::{Catalog, Tag, TagId, check_name};
pub use sample::{Quality, Sample, Timestamp};
pub use scale::Scale;
pub use store::{Cursor, Store};
pub use value::{Bounds, Kind, Shown, Value};
