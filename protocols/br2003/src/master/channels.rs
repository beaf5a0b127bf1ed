//! What is known of each channel, and what has been reported of it.

use super::faults::Faults;
use super::{Event, Health};
use crate::alarm::Interruption;
use crate::catalog::{FaultSign, StatusFault};
use crate::{Channel, Direction, Format, Rack};

#[derive(Debug)]
pub(super) struct Channels {
    /// The last input received or output sent; `None` once that is too old to hold.
    pub counts: Vec<Option<i32>>,
    pub wanted: Vec<i32>,
    /// Set since it was last on the bus.
    pub unsent: Vec<bool>,
    reported: Vec<Option<(Option<i32>, Health)>>,
    /// Channels to look at again.
    touched: Vec<usize>,
    /// The channels that are status words.
    statuses: Vec<usize>,
}

impl Channels {
    pub fn new(rack: &Rack) -> Self {
        let count = rack.channels().len();
        Self {
            statuses: (0..count).filter(|&index| rack.channels()[index].is_status()).collect(),
            counts: vec![None; count],
            wanted: vec![0; count],
            unsent: vec![false; count],
            reported: vec![None; count],
            touched: Vec::new(),
        }
    }

    pub fn update(&mut self, channel: usize, counts: Option<i32>) {
        if std::mem::replace(&mut self.counts[channel], counts) != counts && !self.touched.contains(&channel)
        {
            self.touched.push(channel);
        }
    }

    pub fn touch_all(&mut self) {
        self.touched = (0..self.counts.len()).collect();
    }

    pub fn forget(&mut self) {
        self.counts.fill(None);
        self.reported.fill(None);
    }

    pub fn has_new_status(&self) -> bool {
        self.statuses.iter().any(|status| self.touched.contains(status))
    }

    /// What a status word says has taken this output away.
    pub fn cut(&self, rack: &Rack, channel: usize) -> Option<(Interruption, String)> {
        let (fault, words) = status_fault(rack, &rack.channels()[channel], &self.statuses, &self.counts)?;
        Some((fault.interruption?, words))
    }

    /// Adds an event for each channel whose value or health has changed.
    pub fn report(&mut self, rack: &Rack, faults: &Faults, events: &mut Vec<Event>) {
        if self.has_new_status() {
            self.touch_all();
        }
        for channel in self.touched.drain(..) {
            let health = match (
                faults.health(channel),
                status_fault(rack, &rack.channels()[channel], &self.statuses, &self.counts),
            ) {
                (Health::Good | Health::Doubtful(_), Some((fault, words))) if fault.is_certain => {
                    Health::Faulty(words)
                }
                (Health::Good, Some((_, words))) => Health::Doubtful(words),
                (health, _) => health,
            };
            let state = assess(rack, &rack.channels()[channel], self.counts[channel], health);
            if self.reported[channel].as_ref() != Some(&state) {
                events.push(Event::Channel { channel, counts: state.0, health: state.1.clone() });
                self.reported[channel] = Some(state);
            }
        }
    }
}

/// What a status word says of a channel.
fn status_fault(
    rack: &Rack,
    channel: &Channel,
    statuses: &[usize],
    counts: &[Option<i32>],
) -> Option<(&'static StatusFault, String)> {
    if channel.is_status() {
        return None;
    }
    let mut statuses = statuses
        .iter()
        .map(|&index| (&rack.channels()[index], &counts[index]))
        .filter(|(other, _)| other.address == channel.address);
    statuses.find_map(|(status, word)| {
        let concerns = |fault: &&StatusFault| {
            status.slot == channel.slot || (fault.reaches_next && status.slot + 1 == channel.slot)
        };
        let word = (*word)? as u16;
        let fault = rack
            .screw_in(status.address, status.slot)?
            .mode
            .faults
            .iter()
            .filter(concerns)
            .find(|fault| word & fault.mask == fault.value)?;
        Some((fault, format!("{}: {}", rack.place(status.address, status.slot), fault.words)))
    })
}

fn assess(rack: &Rack, channel: &Channel, counts: Option<i32>, health: Health) -> (Option<i32>, Health) {
    let place = || rack.place(channel.module, channel.slot);
    let is_input = channel.direction == Direction::Input;
    let fault = match (counts, channel.signal) {
        // An output still shows what is being sent to it.
        _ if matches!(health, Health::Faulty(_)) => return (counts.filter(|_| !is_input), health),
        (None, _) if channel.byte.is_none() => format!("the status of {} has not been read", place()),
        (None, _) if is_input => format!("{} has stopped sending its inputs", place()),
        (None, _) => format!("{} has dropped its outputs, as no refresh reached it in time", place()),
        (Some(counts), Some(signal)) if !signal.range.contains(&counts) => {
            let sign = rack.screw_in(channel.module, channel.slot).map(|screw_in| screw_in.kind.fault_sign);
            let (counts, is_long) = if channel.format == Format::I32 {
                (counts as u32, true)
            } else {
                ((counts as u16).into(), false)
            };
            let cause = match (sign, counts, is_long) {
                (Some(FaultSign::Values), 0x7FFF, false) | (_, 0x7FFF_FFFF, _) => {
                    "the sensor is open or above its range"
                }
                (Some(FaultSign::Values), 0x8001, false) | (_, 0x8000_0001, _) => {
                    "the sensor is below its range"
                }
                (Some(FaultSign::Values), 0x8000, false) | (_, 0x8000_0000, _) => {
                    "the module reports a general error"
                }
                _ => "the reading is outside the sensor's range; check the sensor and its wires",
            };
            format!("{} channel {}: {cause} (0x{counts:04X})", place(), channel.number)
        }
        (Some(0x7FFF), None)
            if channel.is_counter()
                && rack
                    .screw_in(channel.address, channel.slot)
                    .is_some_and(|screw_in| screw_in.mode.saturates) =>
        {
            format!(
                "{}: the measurement has overflowed; check the signal, or choose a slower `clock`",
                place()
            )
        }
        _ => return (counts, health),
    };
    (None, Health::Faulty(fault))
}
