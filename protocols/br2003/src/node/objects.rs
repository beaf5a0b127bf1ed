//! When the soft node sends its inputs, and how long its outputs hold (5/2.2.9 to 5/2.2.18).

use std::time::{Duration, Instant};

use super::SoftNode;
use crate::alarm::Alarm;
use crate::command::parameter;
use crate::layout::{Layout, Object};
use crate::parameters::{CYCLIC, slot_entry};
use crate::{Channel, Format, Frame, Module};

/// Assumed: with a time of 0, an object goes once in each I/O cycle, which is about this long.
const SHORTEST: Duration = Duration::from_millis(1);

#[derive(Debug)]
pub(super) struct Input {
    object: Object,
    sent: Option<(Instant, Frame)>,
    /// When it was last sent because its idle or cycle time was up. A change does not reset that.
    timed: Option<Instant>,
    is_requested: bool,
}

#[derive(Debug)]
pub(super) struct Output {
    object: Object,
    refreshed: Option<Instant>,
}

impl SoftNode {
    pub(super) fn take_objects(&mut self, layout: Layout) {
        for index in 0..self.state.outputs.len() {
            self.clear_outputs(index);
        }
        self.state.inputs = layout
            .inputs
            .into_iter()
            .map(|object| Input { object, sent: None, timed: None, is_requested: false })
            .collect();
        self.state.outputs =
            layout.outputs.into_iter().map(|object| Output { object, refreshed: None }).collect();
    }

    /// False if there are no inputs at this place.
    pub(super) fn request_inputs(&mut self, address: u8, slot: u8) -> bool {
        let here = |index: usize| {
            (self.rack.channels()[index].address, self.rack.channels()[index].slot) == (address, slot)
        };
        self.state
            .inputs
            .iter_mut()
            .find(|input| input.object.channels().any(here))
            .map(|input| input.is_requested = true)
            .is_some()
    }

    fn is_cyclic(&self, channel: &Channel) -> bool {
        let (number, entry) = match channel.slot {
            0 => (parameter::DIGITAL_BEHAVIOUR, usize::from(channel.address - 1)),
            slot => (parameter::ANALOG_BEHAVIOUR, slot_entry(channel.address, slot)),
        };
        self.state.active.get(number, entry) == CYCLIC
    }

    /// Assumed: the hysteresis holds for a counter too, but not for a status.
    fn triggers(&self, index: usize, sent: i32) -> bool {
        let (channel, active) = (&self.rack.channels()[index], &self.state.active);
        let moved = sent.abs_diff(self.reading(index));
        moved > 0
            && !self.is_cyclic(channel)
            && match (channel.slot, channel.format) {
                (0, Format::Bit(bit)) => {
                    active.get(parameter::CHANGE_MASK, usize::from(channel.address - 1)) >> bit & 1 == 1
                }
                (_, Format::Bit(_)) => true,
                (slot, _) => {
                    channel.is_status()
                        || moved >= active.get(parameter::HYSTERESIS, slot_entry(channel.address, slot))
                }
            }
    }

    fn timer(&self, input: &Input) -> Option<Instant> {
        let [cycle, idle] = if input.object.is_analog {
            [parameter::ANALOG_IN_CYCLE, parameter::ANALOG_IN_IDLE]
        } else {
            [parameter::DIGITAL_IN_CYCLE, parameter::DIGITAL_IN_IDLE]
        }
        .map(|number| self.state.active.time(number));
        let is_cyclic = input.object.channels().any(|index| self.is_cyclic(&self.rack.channels()[index]));
        Some(
            input.timed?
                + if is_cyclic { cycle.max(SHORTEST) } else { Some(idle).filter(|idle| !idle.is_zero())? },
        )
    }

    fn due_at(&self, input: &Input, now: Instant) -> Option<Instant> {
        if input.object.channels().all(|index| self.is_pulled(&self.rack.channels()[index])) {
            return None;
        }
        let Some((sent_at, frame)) = &input.sent else { return Some(now) };
        let free_at = *sent_at
            + self.state.active.time(if input.object.is_analog {
                parameter::ANALOG_IN_INHIBIT
            } else {
                parameter::DIGITAL_IN_INHIBIT
            });
        if input.is_requested || input.object.decode(frame)?.any(|(index, sent)| self.triggers(index, sent)) {
            return Some(free_at);
        }
        self.timer(input).map(|at| at.max(free_at))
    }

    pub(super) fn send_inputs(&mut self, now: Instant, send: &mut dyn FnMut(Frame) -> bool) {
        for index in 0..self.state.inputs.len() {
            let input = &self.state.inputs[index];
            if self.due_at(input, now).is_some_and(|at| now >= at) {
                let (frame, is_timed) = (
                    input.object.encode(|channel| self.reading(channel)),
                    self.timer(input).is_none_or(|at| now >= at),
                );
                let input = &mut self.state.inputs[index];
                if send(frame) {
                    (input.sent, input.timed, input.is_requested) =
                        (Some((now, frame)), if is_timed { Some(now) } else { input.timed }, false);
                }
            }
        }
    }

    pub(super) fn objects_deadline(&self, now: Instant) -> Option<Instant> {
        let inputs = self.state.inputs.iter().map(|input| self.due_at(input, now).filter(|&at| at > now));
        inputs.chain(self.state.outputs.iter().map(|output| self.drops_at(output))).flatten().min()
    }

    pub(super) fn take_outputs(&mut self, frame: &Frame, now: Instant) -> bool {
        let Some(index) = self.state.outputs.iter().position(|output| output.object.id == frame.id()) else {
            return false;
        };
        let object = &self.state.outputs[index].object;
        let Some(values) = object.decode(frame).map(Vec::from_iter) else { return false };
        // A 1 for a channel that the mask leaves an input is an error, and no refresh (5/2.2.11).
        let conflict = object.channels().find_map(|index| {
            let address = self.rack.channels()[index].address;
            let is_switchable = matches!(self.rack.module_at(address), Some((_, Module::Digital { kind, .. })) if kind.switchable);
            (is_switchable && object.byte(index, frame)? & !self.output_mask(address) != 0).then_some(address)
        });
        if let Some(address) = conflict {
            self.raise(Alarm::no_such_output(address));
            return false;
        }
        for (channel, counts) in values {
            self.counts[channel] = counts;
        }
        self.state.outputs[index].refreshed = Some(now);
        true
    }

    fn drops_at(&self, output: &Output) -> Option<Instant> {
        let number =
            if output.object.is_analog { parameter::ANALOG_OUT_IDLE } else { parameter::DIGITAL_OUT_IDLE };
        Some(output.refreshed? + Some(self.state.active.time(number)).filter(|idle| !idle.is_zero())?)
    }

    fn clear_outputs(&mut self, index: usize) {
        self.state.outputs[index].refreshed = None;
        for channel in self.state.outputs[index].object.channels() {
            self.counts[channel] = 0;
        }
    }

    pub(super) fn expire_outputs(&mut self, now: Instant) {
        while let Some(index) =
            self.state.outputs.iter().position(|output| self.drops_at(output).is_some_and(|at| now >= at))
        {
            self.clear_outputs(index);
            let channels =
                self.state.outputs[index].object.channels().map(|channel| self.rack.channels()[channel]);
            let alarms: Vec<Alarm> =
                channels.map(|channel| Alarm::outputs_timed_out(channel.address, channel.slot)).collect();
            self.notices.extend(alarms.first().map(|alarm| alarm.describe(&self.rack)));
            for alarm in alarms {
                self.raise(alarm);
            }
        }
    }
}
