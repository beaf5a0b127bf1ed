//! What a bus or a device is started with.

use std::any::Any;
use std::fmt::Debug;

/// A family's own description of a bus or a device. A reload restarts those whose setup has changed.
pub trait Setup: Any + Debug + Send + Sync {
    fn same_as(&self, other: &dyn Setup) -> bool;
}

impl<T: Any + Debug + Send + Sync + PartialEq> Setup for T {
    fn same_as(&self, other: &dyn Setup) -> bool {
        other.get() == Some(self)
    }
}

impl dyn Setup {
    pub fn get<T: Any>(&self) -> Option<&T> {
        (self as &dyn Any).downcast_ref()
    }
}
