//! A shadow run in which recordings stand in for the lines.

use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use model::Timestamp;
use model::words::{hint, quoted};

use crate::command::monitor::read_recording;
use crate::command::{Failure, Outcome, complain};
use crate::driver::{Bus, BusSetup};
use crate::ports::Ports;
use crate::ports::recorded::{Recorded, Recording};
use crate::profile::Loaded;

#[derive(Debug)]
struct Replayed {
    real: Arc<dyn BusSetup>,
    port: Recorded,
}

/// Nothing reloads a replay.
impl PartialEq for Replayed {
    fn eq(&self, other: &Self) -> bool {
        std::ptr::eq(self, other)
    }
}

impl BusSetup for Replayed {
    fn start(&self, _: &dyn Ports, now: Instant) -> Box<dyn Bus> {
        self.real.start(&self.port, now)
    }

    fn transport(&self) -> String {
        "a recording".to_owned()
    }
}

/// The recordings of one time.
pub struct Replay {
    /// In the order of the plan's buses.
    ports: Vec<Recorded>,
    pub began_at: Timestamp,
    pub length: Duration,
}

impl Replay {
    /// `files` has the name of a bus with each path.
    pub fn read<'a>(loaded: &Loaded, files: impl Iterator<Item = (&'a str, &'a Path)>) -> Outcome<Self> {
        let buses = &loaded.plan.buses;
        let mut recordings: Vec<Option<(&Path, Recording)>> = buses.iter().map(|_| None).collect();
        for (name, path) in files {
            let bus =
                buses.iter().position(|bus| bus.protocol.is_some() && bus.name == name).ok_or_else(|| {
                    let names: Vec<&str> =
                        buses.iter().filter(|bus| bus.protocol.is_some()).map(|bus| &*bus.name).collect();
                    format!("the profile has no bus {}; {}", quoted(name), hint(name, &names))
                })?;
            let recording = loaded.setups.buses[bus].read_recording(path, &read_recording(path)?)?;
            if recording.frames.is_empty() {
                return Err(Failure::at(path.display(), "there is no frame in it"));
            } else if recordings[bus].replace((path, recording)).is_some() {
                return Err(format!("{name} has two recordings; replay them one after the other").into());
            }
        }
        let given = || recordings.iter().flatten();
        for (path, _) in given().filter(|(_, recording)| recording.began_at.is_none() && given().count() > 1)
        {
            let words = "it has no time of day, so it begins with the first of the others; record with `monitor --dated`";
            complain(format!("{}: warning: {words}", path.display()));
        }
        // Those that know their time of day run together as they did. Any other begins with the first.
        let earliest =
            recordings.iter().flatten().filter_map(|(_, recording)| recording.began_at).reduce(f64::min);
        let delay = |recording: &Recording| {
            recording.began_at.zip(earliest).map_or(0.0, |(own, earliest)| own - earliest)
        };
        let end = |recording: &Recording| {
            delay(recording) + recording.frames.last().map_or(0.0, |(at, _)| at.as_secs_f64())
        };
        // Past the end of one, its devices would fall silent, which they never did.
        let length =
            recordings.iter().flatten().map(|(_, recording)| end(recording)).reduce(f64::min).unwrap_or(0.0);
        if let Some((path, _)) = recordings.iter().flatten().find(|(_, recording)| delay(recording) > length)
        {
            return Err(Failure::at(
                path.display(),
                "it begins after another recording has ended; record the buses at one time",
            ));
        }
        let port = |found: Option<(&Path, Recording)>| match found {
            Some((_, recording)) => Recorded {
                delay: Duration::from_secs_f64(delay(&recording)),
                recording: Some(Arc::new(recording)),
            },
            None => Recorded::default(),
        };
        Ok(Self {
            began_at: Timestamp::from_millis((earliest.unwrap_or(0.0) * 1000.0) as u64),
            length: Duration::from_micros((length * 1e6).round() as u64),
            ports: recordings.into_iter().map(port).collect(),
        })
    }

    /// Takes every bus off its real port.
    pub fn plug_into(&self, mut loaded: Loaded) -> Loaded {
        for (bus, port) in loaded.setups.buses.iter_mut().zip(&self.ports) {
            *bus = Arc::new(Replayed { real: bus.clone(), port: port.clone() });
        }
        loaded
    }
}
