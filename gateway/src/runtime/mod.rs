//! The running plant. It lives on the field thread; everything else reaches it through a [`Handle`].

mod asker;
mod buses;
mod changes;
mod describe;
mod device_alarms;
pub mod feed;
mod forecast;
mod handle;
#[cfg(test)]
pub mod harness;
mod lateness;
mod owed;
mod plant;
mod reload;
mod revisions;
mod saver;
mod shadow;
pub mod state_dir;
mod status;
mod store;
#[cfg(test)]
mod tests;
mod thread;
mod timer;
mod virtual_time;
mod watch;
mod why;

pub use self::changes::Change;
pub use self::handle::{Command, Handle, Live};
pub use self::reload::{ProfileState, Reloader};
pub use self::revisions::Heading;
pub use self::saver::RETAINED_FILE;
#[cfg(test)]
pub use self::saver::Saver;
pub use self::shadow::{Agreement, ShadowView};
pub use self::state_dir::StateDir;
pub use self::status::{BusView, DeviceView, ForceView, FrameView, HeldView, Status, WatchdogView};
pub use self::store::Cursor;
pub use self::thread::start;
pub use self::virtual_time::VirtualPlant;
