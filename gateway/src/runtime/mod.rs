//! The running plant. It lives on the field thread; everything else reaches it through a [`Handle`].

mod buses;
mod describe;
mod device_alarms;
mod handle;
#[cfg(test)]
pub mod harness;
mod lateness;
mod owed;
mod plant;
mod reload;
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

pub use self::handle::{Command, Handle, Live};
pub use self::reload::{ProfileState, Reloader};
#[cfg(test)]
pub use self::saver::Saver;
pub use self::shadow::{Agreement, ShadowView};
pub use self::state_dir::StateDir;
pub use self::status::{BusView, DeviceView, ForceView, FrameView, HeldView, Status, WatchdogView};
pub use self::store::Cursor;
pub use self::thread::start;
pub use self::virtual_time::VirtualPlant;
