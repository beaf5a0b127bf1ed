//! The running plant. It lives on the field thread; everything else reaches it through a [`Handle`].

mod adopt;
mod alarm_clock;
mod answers;
mod check;
mod commands;
mod core;
mod forces;
mod handle;
mod logic;
mod outputs;
mod reload;
mod retained;
#[cfg(test)]
pub mod rig;
pub mod state;
mod status;
mod store;
#[cfg(test)]
mod tests;
mod thread;
mod watch;
mod writes;

pub use self::handle::{Change, Command, Handle, Live, Refusal, Why, Write};
pub use self::reload::{ProfileState, Reloader};
pub use self::state::StateDir;
pub use self::status::{BusView, DeviceView, ForceView, FrameView, Status};
pub use self::store::Cursor;
pub use self::thread::start;
