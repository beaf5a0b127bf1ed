//! The keys of a `modbus-rtu` or `modbus-tcp` bus.

use std::time::Duration;

use modbus_master::Pace;
use reader::form::{Choice, Endpoint, Flag, Path, Text, Wait, Whole};
use reader::{AnyKey, Key, Keys};
use tokio_serial::Parity;

use crate::families::modbus::{LineSetup, RTU, Way};
use crate::ports::modbus_tcp;
use crate::ports::serial::{LineSettings, PARITIES, character};
use crate::ports::stream::StreamSettings;

/// The default of the standard, as even parity is.
pub const USUAL_BAUD: u32 = 19_200;
/// Assumed, for the forecast and the ages.
const USUAL_LATENCY: Duration = Duration::from_millis(20);
const PROTOCOL: Key<Text> = Key::new("protocol", Text);

reader::keys! {
    pub(super) PLACE {
        SERIAL = "serial": Path,
        ADDRESS = "address": Endpoint(modbus_tcp::PORT),
        IS_SHARED = "connection": Choice<bool>("connection", &[("per-unit", false), ("shared", true)]),
    }
    pub(super) ON_SERIAL {
        BAUD = "baud": Whole<u32>(300..=4_000_000),
        PARITY = "parity": Choice<Parity>("parity", PARITIES),
        STOP_BITS = "stop_bits": Whole<u8>(1..=2),
        RS485 = "rs485": Flag,
    }
    pub(super) PACE {
        TIMEOUT = "timeout": Wait(Duration::from_secs(5)),
        LATENCY = "latency": Wait(Duration::from_secs(5)),
        PAUSE = "pause": Wait(Duration::from_secs(1)),
        CONNECT_PAUSE = "connect_pause": Wait(Duration::from_secs(10)),
    }
}

pub fn rtu_pace(character: Duration) -> Pace {
    Pace { character, timeout: Duration::from_millis(250), tries: 3, is_numbered: false, ..TCP_PACE }
}

pub const TCP_PACE: Pace = Pace {
    character: Duration::ZERO,
    latency: USUAL_LATENCY,
    pause: Duration::ZERO,
    timeout: Duration::from_secs(1),
    tries: 2,
    is_numbered: true,
};

pub(super) fn is_rtu(keys: &Keys<'_>) -> bool {
    keys.item.peek(&PROTOCOL).is_some_and(|protocol| protocol.eq_ignore_ascii_case(RTU))
}

pub(super) fn read(keys: &Keys<'_>) -> Option<LineSetup> {
    let (way, pace) = if is_rtu(keys) { rtu(keys)? } else { tcp(keys)? };
    Some(LineSetup {
        way,
        pace,
        connect_pause: keys.read_or(&CONNECT_PAUSE, Duration::ZERO)?,
        is_shadow: false,
    })
}

fn pace(keys: &Keys<'_>, usual: Pace) -> Option<Pace> {
    Some(Pace {
        latency: keys.read_or(&LATENCY, usual.latency)?,
        pause: keys.read_or(&PAUSE, usual.pause)?,
        timeout: keys.read_or(&TIMEOUT, usual.timeout)?,
        ..usual
    })
}

fn tcp(keys: &Keys<'_>) -> Option<(Way, Pace)> {
    keys.forbid_all(&[&[&SERIAL as &dyn AnyKey], ON_SERIAL].concat(), "goes with `protocol: modbus-rtu`");
    let way =
        Way::Tcp { address: keys.require(&ADDRESS)?.read()?, is_shared: keys.read_or(&IS_SHARED, false)? };
    Some((way, pace(keys, TCP_PACE)?))
}

/// Behind a serial server, the line's settings only tell how long a frame takes.
fn rtu(keys: &Keys<'_>) -> Option<(Way, Pace)> {
    keys.forbid(&IS_SHARED, "goes with `protocol: modbus-tcp`");
    let (baud, parity) = (keys.read_or(&BAUD, USUAL_BAUD)?, keys.read_or(&PARITY, Parity::Even)?);
    let stop_bits = keys.read_or(&STOP_BITS, 1)?;
    let pace = pace(keys, rtu_pace(character(baud, parity, stop_bits)))?;
    let settings = if keys.one_of(&[&SERIAL, &ADDRESS])? == SERIAL.name() {
        let line = LineSettings { path: keys.read(&SERIAL)?, baud, parity };
        StreamSettings::Serial { line, has_two_stop_bits: stop_bits == 2, is_rs485: keys.flag(&RS485) }
    } else {
        keys.forbid(&RS485, "goes with `serial`");
        StreamSettings::Tcp { address: keys.read(&ADDRESS)?, patience: pace.timeout * pace.tries }
    };
    Some((Way::Rtu(settings), pace))
}
