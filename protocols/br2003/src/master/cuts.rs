//! Outputs that their module cannot drive, although the node runs.

use super::{Master, Stage};
use crate::Direction;
use crate::alarm::Interruption;

/// Why an output's terminal does not follow what is sent. A node drives it again by itself when the cause has gone
/// (5/7.2), so the output has to be made safe meanwhile.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Cut {
    pub words: String,
    /// It may be a short circuit or an overload, and not only a missing supply or module.
    pub is_trip: bool,
}

#[derive(Debug)]
pub(super) struct Cuts {
    /// For each channel, as last reported.
    standing: Vec<Option<Interruption>>,
    news: Vec<(usize, Option<Cut>)>,
}

impl Cuts {
    pub fn new(channels: usize) -> Self {
        Self { standing: vec![None; channels], news: Vec::new() }
    }

    /// An outage ends them all. The next set-up finds those that still stand. Each end is reported, as a set-up that
    /// fails for the same reason as the one before gives no event.
    pub fn forget(&mut self) {
        for (channel, standing) in self.standing.iter_mut().enumerate() {
            if standing.take().is_some() {
                self.news.push((channel, None));
            }
        }
    }
}

impl Master {
    /// The outputs that have been cut off since the last call, or with `None` are back. Call it after each
    /// [`poll`](Self::poll); what it gives came before that poll's events.
    pub fn take_cuts(&mut self) -> std::vec::Drain<'_, (usize, Option<Cut>)> {
        self.cuts.news.drain(..)
    }

    pub(super) fn review_cuts(&mut self) {
        for (index, channel) in self.rack.channels().iter().enumerate() {
            if channel.direction != Direction::Output {
                continue;
            }
            // A status word from before the end of the set-up may be about the time without a configuration.
            let by_status = self.channels.cut(&self.rack, index).filter(|_| self.stage >= Stage::Priming);
            let found = self.faults.cut(index).max(by_status);
            let interruption = found.as_ref().map(|(interruption, _)| *interruption);
            if std::mem::replace(&mut self.cuts.standing[index], interruption) != interruption {
                let cut = found.map(|(kind, words)| Cut { words, is_trip: kind == Interruption::Trip });
                self.cuts.news.push((index, cut));
            }
        }
    }
}
