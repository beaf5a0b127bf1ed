//! The address bit as mark and space parity, and the kernel's RS-485 mode.
//!
//! The port rests on space parity, so an address byte arrives as a parity error, which PARMRK marks.

use std::io::{self, Write};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};

use libc::{CMSPAR, IGNPAR, INPCK, ISTRIP, PARENB, PARMRK, PARODD, termios2};

const PARITY: libc::tcflag_t = PARENB | CMSPAR | PARODD;
const SPACE: libc::tcflag_t = PARENB | CMSPAR;

/// What sending needs of a port.
pub(super) trait Uart: Write {
    /// Waits until all that was written has left, and then sets the ninth bit.
    fn set_mark(&mut self, is_mark: bool) -> io::Result<()>;
}

impl Uart for std::fs::File {
    fn set_mark(&mut self, is_mark: bool) -> io::Result<()> {
        let mut settings = get(self.as_fd())?;
        settings.c_cflag = settings.c_cflag & !PARITY | if is_mark { PARITY } else { SPACE };
        ioctl(self.as_fd(), libc::TCSETSW2, &mut settings)
    }
}

pub(super) fn send(port: &mut impl Uart, frame: &[u8]) -> io::Result<()> {
    let (address, rest) = frame.split_at(frame.len().min(1));
    port.set_mark(true)?;
    let written = port.write_all(address);
    port.set_mark(false)?;
    written.and_then(|()| port.write_all(rest))
}

/// `argument` must be of the type that `request` reads or fills.
#[expect(unsafe_code)]
fn ioctl<T>(port: BorrowedFd<'_>, request: libc::Ioctl, argument: &mut T) -> io::Result<()> {
    // SAFETY: the descriptor is open, and each caller in this file passes the structure of its request.
    match unsafe { libc::ioctl(port.as_raw_fd(), request, std::ptr::from_mut(argument)) } {
        0 => Ok(()),
        _ => Err(io::Error::last_os_error()),
    }
}

fn get(port: BorrowedFd<'_>) -> io::Result<termios2> {
    let mut settings = termios2 {
        c_iflag: 0,
        c_oflag: 0,
        c_cflag: 0,
        c_lflag: 0,
        c_line: 0,
        c_cc: Default::default(),
        c_ispeed: 0,
        c_ospeed: 0,
    };
    ioctl(port, libc::TCGETS2, &mut settings).map(|()| settings)
}

/// A driver drops what it cannot do without an error, so each setting is read back.
pub(super) fn use_address_bit(port: BorrowedFd<'_>, baud: u32, protocol: &str) -> Result<(), String> {
    for parity in [PARITY, SPACE] {
        let attempt = || {
            let mut settings = get(port)?;
            settings.c_cflag = settings.c_cflag & !PARITY | parity;
            settings.c_iflag = settings.c_iflag & !(IGNPAR | ISTRIP) | INPCK | PARMRK;
            ioctl(port, libc::TCSETS2, &mut settings).and_then(|()| get(port))
        };
        let kept = attempt().map_err(|error| format!("its parity cannot be set: {error}"))?;
        if kept.c_cflag & PARITY != parity || kept.c_iflag & (INPCK | PARMRK) != INPCK | PARMRK {
            return Err(format!(
                "its driver does not keep mark and space parity, which carry {protocol}'s address bit; use another \
                adapter, or `framing: marked` for a pty or a serial server"
            ));
        } else if kept.c_ospeed.abs_diff(baud) > baud / 50 {
            return Err(format!("its driver runs at {} bit/s in place of {baud}", kept.c_ospeed));
        }
    }
    Ok(())
}

pub(super) fn use_rs485(port: BorrowedFd<'_>) -> Result<(), String> {
    const ENABLED: u32 = 1;
    const RTS_ON_SEND: u32 = 2;
    const RTS_AFTER_SEND: u32 = 4;
    // A `serial_rs485`, whose first word has the flags. The board's own polarity and delays stay.
    let mut settings = [0u32; 8];
    let result = ioctl(port, libc::TIOCGRS485, &mut settings).and_then(|()| {
        settings[0] |= if settings[0] & RTS_AFTER_SEND == 0 { ENABLED | RTS_ON_SEND } else { ENABLED };
        ioctl(port, libc::TIOCSRS485, &mut settings)
    });
    result.map_err(|error| {
        format!(
            "its driver has no RS-485 mode ({error}); if the adapter switches by itself, leave `rs485` out"
        )
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[derive(Default)]
    struct Recorder {
        is_mark: bool,
        characters: Vec<(u8, bool)>,
    }

    impl Write for Recorder {
        fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
            self.characters.extend(bytes.iter().map(|&byte| (byte, self.is_mark)));
            Ok(bytes.len())
        }

        fn flush(&mut self) -> io::Result<()> {
            Ok(())
        }
    }

    impl Uart for Recorder {
        fn set_mark(&mut self, is_mark: bool) -> io::Result<()> {
            self.is_mark = is_mark;
            Ok(())
        }
    }

    #[test]
    fn the_first_byte_alone_has_the_address_bit() {
        let mut port = Recorder::default();
        send(&mut port, &[0x21, 0x81, 0xFF]).unwrap();
        assert_eq!(
            (port.characters, port.is_mark),
            (vec![(0x21, true), (0x81, false), (0xFF, false)], false)
        );
    }
}
