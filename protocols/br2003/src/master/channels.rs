//! What is known of each channel, and what has been reported of it.

use super::faults::Faults;
use super::{Event, Health};
use crate::catalog::FaultSign;
use crate::{Channel, Direction, Rack};

#[derive(Debug)]
pub(super) struct Channels {
    /// The last input received or output sent; `None` once that is too old to hold.
    pub counts: Vec<Option<i16>>,
    pub wanted: Vec<i16>,
    /// Set since it was last on the bus.
    pub unsent: Vec<bool>,
    reported: Vec<Option<(Option<i16>, Health)>>,
    /// Channels to look at again.
    touched: Vec<usize>,
}

impl Channels {
    pub fn new(count: usize) -> Self {
        Self {
            counts: vec![None; count],
            wanted: vec![0; count],
            unsent: vec![false; count],
            reported: vec![None; count],
            touched: Vec::new(),
        }
    }

    pub fn update(&mut self, channel: usize, counts: Option<i16>) {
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

    /// Adds an event for each channel whose value or health has changed.
    pub fn report(&mut self, rack: &Rack, faults: &Faults, events: &mut Vec<Event>) {
        for channel in self.touched.drain(..) {
            let state = assess(rack, &rack.channels()[channel], self.counts[channel], faults.health(channel));
            if self.reported[channel].as_ref() != Some(&state) {
                events.push(Event::Channel { channel, counts: state.0, health: state.1.clone() });
                self.reported[channel] = Some(state);
            }
        }
    }
}

fn assess(rack: &Rack, channel: &Channel, counts: Option<i16>, health: Health) -> (Option<i16>, Health) {
    let place = || rack.place(channel.module, channel.slot);
    let is_input = channel.direction == Direction::Input;
    let fault = match (counts, channel.signal) {
        // An output still shows what is being sent to it.
        _ if matches!(health, Health::Faulty(_)) => return (counts.filter(|_| !is_input), health),
        (None, _) if is_input => format!("{} has stopped sending its inputs", place()),
        (None, _) => format!("{} has dropped its outputs, as no refresh reached it in time", place()),
        (Some(counts), Some(signal)) if !signal.range.contains(&counts) => {
            let sign = rack.screw_in(channel.module, channel.slot).map(|screw_in| screw_in.kind.fault_sign);
            let cause = match (sign, counts as u16) {
                (Some(FaultSign::Values), 0x7FFF) => "the sensor is open or above its range",
                (Some(FaultSign::Values), 0x8001) => "the sensor is below its range",
                (Some(FaultSign::Values), 0x8000) => "the module reports a general error",
                _ => "the reading is outside the sensor's range; check the sensor and its wires",
            };
            format!("{} channel {}: {cause} (0x{counts:04X})", place(), channel.number)
        }
        _ => return (counts, health),
    };
    (None, Health::Faulty(fault))
}
