//! `ferrule monitor` on P-NET.

use std::fmt;
use std::ops::ControlFlow;
use std::path::Path;
use std::task::Poll;
use std::time::{Duration, Instant};

use pnet::{Finder, Kind, Piece, Routes, Wire, hex};
use tokio::signal::unix::{SignalKind, signal};

use super::flags::PnetPort;
use super::recording;
use crate::command::monitor::Output;
use crate::command::{Outcome, Poller, complain, say};
use crate::ports::multidrop::{Framing, Heard};
use crate::ports::{Ports, System};

/// The last frame before a pause has ended after this. A USB adapter may hold bytes back for 16 ms.
const SILENCE: Duration = Duration::from_millis(50);
const CHARACTER_BITS: f64 = 11.0;
/// An adapter's clock is a ceramic resonator, so it is set by the PC's once it is this far off, in seconds.
const DRIFT: f64 = 1.0;

#[derive(Default)]
pub(super) struct Tally {
    frames: usize,
    badly_marked: usize,
    stray_bytes: usize,
    syncs: usize,
}

impl Tally {
    pub fn add(&mut self, piece: &Piece<f64>) {
        match piece.kind {
            Kind::Frame => {
                self.frames += 1;
                self.badly_marked += usize::from(!piece.is_well_marked);
            }
            Kind::Sync => self.syncs += piece.bytes.len(),
            _ => self.stray_bytes += piece.bytes.len(),
        }
    }
}

impl fmt::Display for Tally {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "{} frames, {} bytes that fit no frame, {} lone address bytes",
            self.frames, self.stray_bytes, self.syncs
        )?;
        if self.badly_marked > 0 {
            write!(
                f,
                "; {} frames had wrong address bits, so this port can record the line, but cannot run it or serve `listen_only`",
                self.badly_marked
            )?;
        }
        Ok(())
    }
}

/// `None` for a master's sign of life, which would drown the rest.
fn words(wire: &Wire, routes: &mut Routes, piece: &Piece<f64>) -> Option<String> {
    let words = match (piece.kind, routes.decode(wire, &piece.bytes)) {
        (Kind::Sync, _) => return None,
        (_, Some(routed)) => routed.to_string(),
        (_, None) => format!("not a frame by this wire table: {}", hex(&piece.bytes)),
    };
    Some(format!("{:12.6}  {words}", piece.time))
}

pub(super) fn replay(flags: &PnetPort, path: &Path, bytes: &[u8]) -> Outcome {
    let (wire, mut tally) = (flags.wire()?.unwrap_or(Wire::ASSUMED), Tally::default());
    let mut routes = Routes::default();
    for piece in recording::decode(path, bytes, &wire)? {
        tally.add(&piece);
        if words(&wire, &mut routes, &piece).is_some_and(|words| !say(words)) {
            return Ok(());
        }
    }
    complain(tally.to_string());
    Ok(())
}

/// When each character began, in seconds.
struct Clock {
    start: Instant,
    /// How long a character takes, on a port that tells its gaps.
    character: Option<f64>,
    next: f64,
}

impl Clock {
    fn take(&mut self, now: Instant) -> f64 {
        let seconds = (now - self.start).as_secs_f64();
        let Some(character) = self.character else { return seconds };
        let time = if (seconds - self.next).abs() > DRIFT { seconds } else { self.next };
        self.next = time + character;
        time
    }
}

pub(super) fn live(flags: &PnetPort, output: &mut Output) -> Outcome {
    let (wire, settings) = (flags.wire()?.unwrap_or(Wire::ASSUMED), flags.settings(None)?);
    let (start, poller) = (Instant::now(), Poller::new()?);
    let mut port = System.multidrop(&settings, start);
    let character = (settings.framing == Framing::Adapter).then(|| CHARACTER_BITS / f64::from(settings.baud));
    let mut clock = Clock { start, character, next: f64::NEG_INFINITY };
    let (mut finder, mut tally, mut heard_at) = (Finder::new(&wire), Tally::default(), None);
    let mut routes = Routes::default();
    let mut show = |pieces: Vec<Piece<f64>>, output: &mut Output| {
        for piece in pieces {
            tally.add(&piece);
            let recorded = crate::command::recording::line(piece.time, &piece.bytes);
            match words(&wire, &mut routes, &piece) {
                Some(words) => output.frame(&recorded, &words)?,
                None => output.record(&recorded)?,
            }
        }
        ControlFlow::Continue(())
    };
    // Characters wait to be judged, so Ctrl-C must not simply end the process.
    let mut signals =
        poller.run(|_, _| ControlFlow::Break([SignalKind::interrupt(), SignalKind::terminate()].map(signal)));
    let result = poller.run(|cx, now| {
        if signals.iter_mut().flatten().any(|signal| matches!(signal.poll_recv(cx), Poll::Ready(_))) {
            return ControlFlow::Break(Ok(()));
        }
        let event = port.poll(cx, now);
        if event.is_some() {
            cx.waker().wake_by_ref();
        }
        match event {
            Some(Heard::Opened) => {
                output.date(start)?;
                output.opened();
            }
            Some(Heard::Closed(reason)) => output.closed(reason)?,
            Some(Heard::Trouble(words)) => {
                output.record(&format!("# {words}"))?;
                complain(words);
            }
            Some(Heard::Gap(gap)) => clock.next += gap.as_secs_f64(),
            Some(Heard::Characters(characters)) => {
                heard_at = Some(now);
                for character in characters {
                    show(finder.push(character, clock.take(now)), output)?;
                }
            }
            None if heard_at.take_if(|at| now >= *at + SILENCE).is_some() => show(finder.finish(), output)?,
            None => {}
        }
        let deadlines = [port.deadline(), heard_at.map(|at| at + SILENCE), output.deadline(now)?];
        ControlFlow::Continue(deadlines.into_iter().flatten().min())
    });
    let rest = show(finder.finish(), output).break_value().unwrap_or(Ok(()));
    if output.has_opened() {
        complain(tally.to_string());
    }
    result.and(rest)
}
