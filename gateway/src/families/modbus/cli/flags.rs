//! The flags that name a line.

use std::path::PathBuf;
use std::time::Duration;

use clap::{ArgMatches, FromArgMatches};
use modbus_master::Pace;
use reader::form::Endpoint;
use tokio_serial::Parity;

use crate::command::Outcome;
use crate::families::modbus::profile::line::{TCP_PACE, USUAL_BAUD, rtu_pace};
use crate::families::modbus::{LineSetup, Way};
use crate::ports::modbus_tcp;
use crate::ports::serial::{LineSettings, character, parity_named};
use crate::ports::stream::StreamSettings;

/// A scan waits in vain for most units.
const TIMEOUT: Duration = Duration::from_millis(100);

#[derive(clap::Args)]
#[command(next_help_heading = "Modbus (also takes --baud, --rs485 and --timeout)")]
pub struct ModbusPort {
    /// The serial port of a Modbus RTU line, by default at 19200 bit/s
    #[arg(long, value_name = "PORT")]
    modbus_rtu: Option<PathBuf>,
    /// A serial server that passes RTU frames on as they are
    #[arg(long, value_name = "ADDRESS", value_parser = address)]
    modbus_rtu_tcp: Option<String>,
    /// A Modbus-TCP module or gateway
    #[arg(long, value_name = "ADDRESS", value_parser = address)]
    modbus_tcp: Option<String>,
    /// even, odd or none
    #[arg(long, default_value = "even", value_parser = parity)]
    parity: Parity,
    /// The stop bits of an RTU line
    #[arg(long, default_value_t = 1, value_parser = clap::value_parser!(u8).range(1..=2))]
    stop_bits: u8,
}

fn address(text: &str) -> Result<String, &'static str> {
    Endpoint(modbus_tcp::PORT).parse(text).ok_or("expected a host and a port, such as 192.168.0.10:502")
}

fn parity(text: &str) -> Result<Parity, &'static str> {
    parity_named(text).ok_or("expected even, odd or none")
}

/// A flag that all serial buses share.
fn shared<T: Clone + Send + Sync + 'static>(flags: &ArgMatches, id: &str) -> Option<T> {
    flags.try_get_one(id).ok()?.cloned()
}

pub(super) fn line(flags: &ArgMatches) -> Outcome<LineSetup> {
    let ModbusPort { modbus_rtu, modbus_rtu_tcp, modbus_tcp, parity, stop_bits } =
        ModbusPort::from_arg_matches(flags)?;
    let (baud, timeout) = (shared(flags, "baud").unwrap_or(USUAL_BAUD), shared(flags, "timeout"));
    let rtu = Pace { timeout: timeout.unwrap_or(TIMEOUT), ..rtu_pace(character(baud, parity, stop_bits)) };
    let (way, pace) = match (modbus_rtu, modbus_rtu_tcp, modbus_tcp) {
        (Some(path), ..) => {
            let (line, is_rs485) =
                (LineSettings { path, baud, parity }, shared(flags, "rs485") == Some(true));
            (Way::Rtu(StreamSettings::Serial { line, has_two_stop_bits: stop_bits == 2, is_rs485 }), rtu)
        }
        (_, Some(address), _) => (Way::Rtu(StreamSettings::Tcp { address, patience: TCP_PACE.timeout }), rtu),
        (.., address) => {
            let way = Way::Tcp { address: address.ok_or("name the Modbus line")?, is_shared: true };
            (way, Pace { timeout: timeout.unwrap_or(TCP_PACE.timeout), ..TCP_PACE })
        }
    };
    Ok(LineSetup { way, pace, connect_pause: Duration::ZERO, is_shadow: false })
}
