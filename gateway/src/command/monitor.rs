//! What `ferrule monitor` does alike on every bus.

use std::fs::File;
use std::io::Write;
use std::ops::ControlFlow;
use std::path::Path;
use std::time::{Duration, Instant};

use super::{Failure, Outcome, complain, read_bytes, say};

const LARGEST_RECORDING: usize = 256 << 20;

pub fn read_recording(path: &Path) -> Outcome<Vec<u8>> {
    read_bytes(path, LARGEST_RECORDING)
}

/// Where frames go, and when that ends.
pub struct Output {
    /// The recording of a serial line is to say when it began.
    pub is_dated: bool,
    file: Option<File>,
    until: Option<Instant>,
    has_opened: bool,
}

impl Output {
    pub fn new(record: Option<&Path>, duration: Option<Duration>) -> Outcome<Self> {
        // An older recording may be the only one from a master that has since failed.
        let create = |path: &Path| {
            File::create_new(path)
                .map_err(|error| Failure::at(path.display(), format!("cannot write it: {error}")))
        };
        Ok(Self {
            is_dated: false,
            file: record.map(create).transpose()?,
            until: duration.map(|duration| Instant::now() + duration),
            has_opened: false,
        })
    }

    pub fn has_opened(&self) -> bool {
        self.has_opened
    }

    pub fn opened(&mut self) {
        self.has_opened = true;
        complain("Listening. Ctrl-C stops it.");
    }

    /// A port that was there once is waited for.
    pub fn closed(&self, reason: String) -> ControlFlow<Outcome> {
        if !self.has_opened {
            return ControlFlow::Break(Err(reason.into()));
        }
        complain(model::words::printable(&reason));
        ControlFlow::Continue(())
    }

    /// The seconds of the frames that follow count from `start`.
    pub fn date(&mut self, start: Instant) -> ControlFlow<Outcome> {
        if self.is_dated {
            self.record(&super::recording::zero_line(start))
        } else {
            ControlFlow::Continue(())
        }
    }

    /// Each line is written whole and at once, so that Ctrl-C loses nothing.
    pub fn record(&mut self, recorded: &str) -> ControlFlow<Outcome> {
        if let Some(Err(error)) =
            self.file.as_mut().map(|file| file.write_all(format!("{recorded}\n").as_bytes()))
        {
            return ControlFlow::Break(Err(format!("cannot write the recording: {error}").into()));
        }
        ControlFlow::Continue(())
    }

    pub fn frame(&mut self, recorded: &str, words: &str) -> ControlFlow<Outcome> {
        self.record(recorded)?;
        if say(words) { ControlFlow::Continue(()) } else { ControlFlow::Break(Ok(())) }
    }

    pub fn deadline(&self, now: Instant) -> ControlFlow<Outcome, Option<Instant>> {
        if self.until.is_some_and(|until| now >= until) {
            ControlFlow::Break(Ok(()))
        } else {
            ControlFlow::Continue(self.until)
        }
    }
}
