//! A serial line whose characters have an address bit.

mod termios;
pub(super) mod tty;

use std::path::PathBuf;
use std::task::Context;
use std::time::Instant;

use ninth_bit::Character;

#[derive(Clone, Debug, PartialEq)]
pub struct MultidropSettings {
    /// What runs on the line, as messages call it.
    pub protocol: &'static str,
    pub path: PathBuf,
    pub baud: u32,
    /// The stream itself is in PARMRK form both ways, in place of mark and space parity.
    pub is_marked: bool,
    /// The kernel switches the transmitter.
    pub is_rs485: bool,
}

#[derive(Debug, PartialEq)]
pub enum Heard {
    Opened,
    Closed(String),
    Characters(Vec<Character>),
}

pub trait MultidropPort {
    /// With `None`, `cx` is woken when there is more, or else [`deadline`](Self::deadline) says when.
    fn poll(&mut self, cx: &mut Context<'_>, now: Instant) -> Option<Heard>;

    /// A frame that cannot go out now is lost, as on a line with noise, and never sent later.
    fn send(&mut self, cx: &mut Context<'_>, frame: Vec<u8>);

    fn deadline(&self) -> Option<Instant>;
}
