//! The running plant. It lives on the field thread; everything else reaches it through a [`Handle`].

mod adopt;
mod answers;
mod check;
mod commands;
mod core;
mod forces;
mod handle;
#[cfg(test)]
pub mod harness;
mod logic;
mod outputs;
mod reload;
mod retained;
pub mod state;
mod status;
mod store;
#[cfg(test)]
mod tests;
mod thread;
mod timer;
mod watch;
mod writes;

pub use self::handle::{Change, Command, Handle, Live, Refusal, Why, Write};
pub use self::reload::{ProfileState, Reloader};
pub use self::state::StateDir;
pub use self::status::{BusView, DeviceView, ForceView, FrameView, Status};
pub use self::store::Cursor;
pub use self::thread::start;
