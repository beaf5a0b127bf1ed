//! The output objects of a running node. They are state: whenever the port has room, the latest goes.

use std::time::{Duration, Instant};

use super::setup::IdleTimes;
use crate::Frame;
use crate::layout::Object;

const SHORTEST_REFRESH: Duration = Duration::from_millis(2);
/// An idle-time alarm this soon after refreshing began is about the time before.
const ALARM_TRANSIT: Duration = Duration::from_millis(100);

/// An unbroken run of refreshes.
#[derive(Clone, Copy, Debug)]
struct Run {
    began: Instant,
    last: Instant,
}

#[derive(Debug)]
struct Output {
    object: Object,
    idle: Option<Duration>,
    /// `None` while the object waits for the port.
    refresh_at: Option<Instant>,
    run: Option<Run>,
}

impl Output {
    fn lapses_at(&self) -> Option<Instant> {
        Some(self.run?.last + self.idle?)
    }
}

#[derive(Debug, Default)]
pub(super) struct Outputs(Vec<Output>);

impl Outputs {
    pub fn new(objects: Vec<Object>, idle: IdleTimes) -> Self {
        let output =
            |object: Object| Output { idle: idle.get(object.is_analog), object, refresh_at: None, run: None };
        Self(objects.into_iter().map(output).collect())
    }

    /// Makes the object that holds `channel` due at once.
    pub fn touch(&mut self, channel: usize) {
        for output in self.0.iter_mut().filter(|output| output.object.channels().any(|held| held == channel))
        {
            output.refresh_at = None;
        }
    }

    pub fn transmit(&mut self, wanted: &[i32], now: Instant, send: &mut dyn FnMut(Frame) -> bool) {
        for output in self.0.iter_mut().filter(|output| output.refresh_at.is_none_or(|at| now >= at)) {
            // Three times within the idle time, so that one frame may be lost (5/7.4 asks for two).
            let period = output.idle.unwrap_or(IdleTimes::DEFAULT).min(IdleTimes::DEFAULT) / 3;
            let taken = send(output.object.encode(|channel| wanted[channel]));
            output.refresh_at = taken.then(|| now + period.max(SHORTEST_REFRESH));
        }
    }

    /// The values in `frame`, if it is an output object, which is now on the bus.
    pub fn transmitted(&mut self, frame: &Frame, now: Instant) -> Vec<(usize, i32)> {
        let Some(output) = self.0.iter_mut().find(|output| output.object.id == frame.id()) else {
            return Vec::new();
        };
        output.run = Some(Run { began: output.run.map_or(now, |run| run.began), last: now });
        output.object.decode(frame).into_iter().flatten().collect()
    }

    /// The channels that the node has just dropped, going by its idle time.
    pub fn expire(&mut self, now: Instant) -> Vec<usize> {
        self.end_runs(|output| output.lapses_at().is_some_and(|at| now >= at))
    }

    /// The channels that the node says it has dropped: all that share an object with a `named` one.
    pub fn timed_out(&mut self, now: Instant, named: impl Fn(usize) -> bool) -> Vec<usize> {
        self.end_runs(|output| {
            output.run.is_some_and(|run| now >= run.began + ALARM_TRANSIT)
                && output.object.channels().any(&named)
        })
    }

    fn end_runs(&mut self, ended: impl Fn(&Output) -> bool) -> Vec<usize> {
        let mut channels = Vec::new();
        for output in self.0.iter_mut().filter(|output| ended(output)) {
            (output.run, output.refresh_at) = (None, None);
            channels.extend(output.object.channels());
        }
        channels
    }

    pub fn all_running(&self) -> bool {
        self.0.iter().all(|output| output.run.is_some())
    }

    /// The channels that no idle time drops.
    pub fn unguarded(&self) -> Vec<usize> {
        let outputs = self.0.iter().filter(|output| output.idle.is_none());
        outputs.flat_map(|output| output.object.channels()).collect()
    }

    pub fn touch_unguarded(&mut self) {
        for output in self.0.iter_mut().filter(|output| output.idle.is_none()) {
            output.refresh_at = None;
        }
    }

    /// Every object with all its outputs at 0.
    pub fn zeros(&self) -> Vec<Frame> {
        self.0.iter().map(|output| output.object.encode(|_| 0)).collect()
    }

    pub fn deadline(&self) -> Option<Instant> {
        self.0.iter().flat_map(|output| [output.refresh_at, output.lapses_at()]).flatten().min()
    }
}
