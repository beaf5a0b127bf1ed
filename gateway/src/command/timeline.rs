//! The times of a recording that is to be replayed. One that has lost them would show nothing, and seem to agree.

use std::time::Duration;

use crate::ports::recorded::{RecordedFrame, Recording};

/// A time beyond this is one since 1970, and not since the recording began.
pub const SINCE_1970: f64 = 1e9;
const LONGEST_GAP: f64 = 3600.0;

#[derive(Default)]
pub struct Timeline {
    /// What its times count from, in seconds since 1970, if it says so.
    pub zero: Option<f64>,
    first: Option<f64>,
    latest: f64,
    frames: Vec<(Duration, RecordedFrame)>,
}

impl Timeline {
    /// A frame may be stamped up to `slack` seconds before the one before it.
    pub fn push(&mut self, seconds: f64, slack: f64, frame: RecordedFrame) -> Result<(), String> {
        let since_first = seconds - *self.first.get_or_insert(seconds);
        let step = since_first - self.latest;
        if !step.is_finite() {
            return Err(format!("{seconds} is no time"));
        } else if !(-slack..=LONGEST_GAP).contains(&step) {
            let way = if step < 0.0 { "back" } else { "ahead" };
            return Err(format!(
                "the time jumps {way} by {:.3} s here; each line must have its own time, not that since the line before, and \
                 two recordings, or those before and after the clock was set, must be replayed apart",
                step.abs()
            ));
        }
        self.latest = self.latest.max(since_first);
        self.frames.push((Duration::from_micros((self.latest * 1e6).round() as u64), frame));
        Ok(())
    }

    pub fn finish(self) -> Recording {
        let began_at = self.first.map(|first| self.zero.unwrap_or(0.0) + first);
        Recording { began_at: began_at.filter(|at| *at >= SINCE_1970), frames: self.frames }
    }
}
