//! B&R System 2003 racks behind an EX270, EX470 or EX770, in CAL network class 0.
//!
//! [`Master`] drives one rack and [`SoftNode`] plays one. Both are state machines: they take frames and
//! the present instant, offer frames, and say when they next want to be called.
//!
//! Section numbers in comments are those of the B&R System 2003 User's Manual; "5/3.2" is section 3.2
//! of chapter 5. What the manual leaves open is marked "Assumed" and listed in `docs/br2003.md`.

mod alarm;
mod catalog;
mod command;
mod frame;
mod identifier;
mod layout;
mod master;
mod node;
mod rack;

pub use catalog::{CONTROLLERS, Controller, DIGITAL, DigitalType, SCREW_INS, ScrewInType, Signal};
pub use frame::Frame;
pub use identifier::NodeNumber;
pub use layout::Packing;
pub use master::{Counters, Event, Health, Master};
pub use node::SoftNode;
pub use rack::{Channel, Direction, Module, Rack, RackError, ScrewIn};
