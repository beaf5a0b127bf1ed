//! `ferrule monitor`

use std::path::PathBuf;
use std::time::Duration;

use clap::{ArgMatches, Args, Command, FromArgMatches};

use super::buses;
use crate::command::monitor::{Output, read_recording};
use crate::command::{Failure, Outcome};

pub(super) const NAME: &str = "monitor";

#[derive(Args)]
struct Flags {
    /// Decode this recording instead of a bus
    #[arg(long, value_name = "FILE", conflicts_with_all = buses::port_flags(), conflicts_with = "record")]
    from: Option<PathBuf>,
    /// Also write the frames to this new file
    #[arg(long, value_name = "FILE")]
    record: Option<PathBuf>,
    /// Begin a serial line's recording with the time of day, so that a replay can line it up with others
    #[arg(long, requires = "record")]
    dated: bool,
    /// Stop after this long, such as 60s
    #[arg(long, value_parser = reader::text::duration)]
    duration: Option<Duration>,
}

pub(super) fn command() -> Command {
    buses::add_flags(Flags::augment_args(Command::new(NAME)), |tools, command| {
        tools.add_monitor_flags(command)
    })
    .about("Decode the traffic on a bus, without sending")
}

pub(super) fn main(matches: &ArgMatches) -> Outcome {
    let flags = Flags::from_arg_matches(matches)?;
    if let Some(path) = &flags.from {
        let bytes = read_recording(path)?;
        let tools = buses::recorded_in(&bytes)
            .ok_or_else(|| Failure::at(path.display(), "it is no recording of a bus"))?;
        return tools.replay(matches, path, &bytes);
    }
    let tools = buses::named_by(matches)?;
    let mut output = Output::new(flags.record.as_deref(), flags.duration)?;
    output.is_dated = flags.dated;
    let outcome = tools.monitor(matches, &mut output);
    if let Some(path) = &flags.record
        && !output.has_opened()
    {
        let _ = std::fs::remove_file(path);
    }
    outcome
}
