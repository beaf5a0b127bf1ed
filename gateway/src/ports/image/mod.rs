//! The ways to the word image of an INTERBUS master.

mod mapped;
mod modbus;

use std::task::Context;

use interbus::{Exchange, Place};

pub use self::mapped::MappedImage;
pub use self::modbus::{ModbusImage, ModbusMaster};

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
