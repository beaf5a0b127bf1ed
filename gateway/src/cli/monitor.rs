//! `ferrule monitor`

use std::fs::File;
use std::io::Write;
use std::ops::ControlFlow;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use super::port::{CanFlags, PnetPort};
use super::{Failure, Outcome, can, complain, pnet, say};

/// The size of a recording.
pub(super) const LARGEST: usize = 256 << 20;

#[derive(clap::Args)]
pub struct Args {
    /// Decode this recording instead of a bus
    #[arg(long, value_name = "FILE", conflicts_with_all = ["serial", "socketcan", "slcan", "record"])]
    from: Option<PathBuf>,
    /// Also write the frames to this new file
    #[arg(long, value_name = "FILE")]
    record: Option<PathBuf>,
    /// Stop after this long, such as 60s
    #[arg(long, value_parser = reader::text::duration)]
    duration: Option<Duration>,
    #[command(flatten)]
    can: CanFlags,
    #[command(flatten)]
    pnet: PnetPort,
}

pub(super) fn main(args: &Args) -> Outcome {
    if let Some(path) = &args.from {
        let bytes = super::read_bytes(path, LARGEST)?;
        return if can::log::is_one(&bytes) {
            can::monitor::replay(path, &bytes)
        } else {
            pnet::monitor::replay(&args.pnet, path)
        };
    }
    let settings = args.can.settings(&args.pnet, true)?;
    // An older recording may be the only one from a master that has since failed.
    let create = |path: &PathBuf| {
        File::create_new(path)
            .map_err(|error| Failure::at(path.display(), format!("cannot write it: {error}")))
    };
    let mut output = Output {
        file: args.record.as_ref().map(create).transpose()?,
        until: args.duration.map(|duration| Instant::now() + duration),
        has_opened: false,
    };
    let outcome = match settings {
        Some(settings) => can::monitor::live(&settings, &mut output),
        None => pnet::monitor::live(&args.pnet, &mut output),
    };
    args.record.iter().filter(|_| !output.has_opened).for_each(|path| drop(std::fs::remove_file(path)));
    outcome
}

/// Where frames go, and when that ends.
pub(super) struct Output {
    file: Option<File>,
    until: Option<Instant>,
    has_opened: bool,
}

impl Output {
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

    /// Each line is written whole and at once, so that Ctrl-C loses nothing.
    pub fn frame(&mut self, recorded: &str, words: &str) -> ControlFlow<Outcome> {
        if let Some(Err(error)) =
            self.file.as_mut().map(|file| file.write_all(format!("{recorded}\n").as_bytes()))
        {
            return ControlFlow::Break(Err(format!("cannot write the recording: {error}").into()));
        }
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
