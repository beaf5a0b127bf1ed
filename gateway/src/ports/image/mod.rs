//! The ways to the word image of a bus master.

mod mapped;
mod modbus;

use std::path::PathBuf;
use std::task::Context;

use word_image::{Exchange, Place};

pub(super) use self::mapped::MappedImage;
pub(super) use self::modbus::ModbusImage;
pub use self::modbus::ModbusMaster;

/// Where the image is.
#[derive(Clone, Debug, PartialEq)]
pub enum ImageSettings {
    Modbus(ModbusMaster),
    Mapped(PathBuf),
}

/// The words of each read, or why the master cannot be reached.
pub type Exchanged = Result<Vec<Vec<u16>>, String>;

/// Carries out one exchange at a time, and opens or connects whenever it has to.
pub trait ImagePort {
    fn start(&mut self, exchange: Exchange);

    /// Replaces these words in the exchange under way, if they have not been sent yet.
    fn amend(&mut self, _at: Place, _words: &[u16]) {}

    /// With `None` during an exchange, `cx` is woken when it has ended.
    fn poll(&mut self, cx: &mut Context<'_>) -> Option<Exchanged>;
}
