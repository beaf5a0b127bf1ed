//! A bus controller with its modules, in software: the other end of a [`Master`](crate::Master).

mod commands;
mod parameters;

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use self::parameters::Parameters;
use crate::alarm::Alarm;
use crate::catalog::Selection;
use crate::command::{Request, parameter};
use crate::identifier::{IDENTIFY_NODE, TRAFFIC};
use crate::layout::{Layout, Object, Packing};
use crate::{Direction, Frame, Module, Rack};

const IDENTIFY_PERIOD: Duration = Duration::from_secs(1);
/// The default of parameter 24: an analog input is sent early when it has moved this many counts.
const HYSTERESIS: u16 = 160;
/// Responses and alarms that wait for the bus; beyond this the oldest is lost.
const QUEUE: usize = 16;

#[derive(Clone, Copy, Debug)]
enum Power {
    Off,
    Booting { identify_at: Instant, wait: Duration, operating_at: Option<Instant> },
    Operating,
}

#[derive(Debug)]
struct Input {
    object: Object,
    sent: Option<(Instant, Frame)>,
    requested: bool,
}

#[derive(Debug)]
struct Output {
    object: Object,
    refreshed: Option<Instant>,
}

#[derive(Debug)]
pub struct SoftNode {
    rack: Rack,
    power: Power,
    buffered: Parameters,
    active: Parameters,
    /// The level at each terminal.
    counts: Vec<i16>,
    inputs: Vec<Input>,
    outputs: Vec<Output>,
    /// The last error of each place, the latest at the end.
    errors: Vec<Alarm>,
    queue: VecDeque<Frame>,
}

impl SoftNode {
    /// How long a real node waits for a network manager after it first sees traffic (5/4.1).
    pub const BOOT_WAIT: Duration = Duration::from_secs(5);

    /// The node starts without power.
    pub fn new(rack: Rack) -> Self {
        Self {
            counts: vec![0; rack.channels().len()],
            rack,
            power: Power::Off,
            buffered: Parameters::default(),
            active: Parameters::default(),
            inputs: Vec::new(),
            outputs: Vec::new(),
            errors: Vec::new(),
            queue: VecDeque::new(),
        }
    }

    pub fn rack(&self) -> &Rack {
        &self.rack
    }

    /// Boots with the default parameters, and operates `wait` after the first traffic.
    pub fn power_on(&mut self, wait: Duration, now: Instant) {
        if matches!(self.power, Power::Off) {
            self.power = Power::Booting { identify_at: now, wait, operating_at: None };
        }
    }

    pub fn power_off(&mut self) {
        let mut blank = Self::new(self.rack.clone());
        for (index, channel) in self.rack.channels().iter().enumerate() {
            if channel.direction == Direction::Input {
                blank.counts[index] = self.counts[index];
            }
        }
        *self = blank;
    }

    pub fn is_operating(&self) -> bool {
        matches!(self.power, Power::Operating)
    }

    /// Applies a level to an input terminal. Other channels are ignored.
    pub fn set_input(&mut self, channel: usize, counts: i16) {
        if self.rack.channels().get(channel).is_some_and(|found| found.direction == Direction::Input) {
            self.counts[channel] = counts;
        }
    }

    /// The level at each terminal, in the order of the rack's channels.
    pub fn terminals(&self) -> &[i16] {
        &self.counts
    }

    pub fn receive(&mut self, frame: &Frame, now: Instant) {
        self.poll(now);
        match &mut self.power {
            Power::Booting { wait, operating_at, .. } if TRAFFIC.contains(&frame.id()) => {
                operating_at.get_or_insert(now + *wait);
            }
            Power::Operating if frame.id() == self.rack.node.request() => {
                if let Some((serial, request)) = Request::parse(frame)
                    && let Some(reply) = self.execute(request)
                {
                    self.enqueue(request.response(self.rack.node, serial, reply));
                }
            }
            Power::Operating => self.take_outputs(frame, now),
            Power::Off | Power::Booting { .. } => {}
        }
    }

    /// Moves on to `now`.
    pub fn poll(&mut self, now: Instant) {
        match &mut self.power {
            Power::Booting { operating_at: Some(at), .. } if now >= *at => {
                self.power = Power::Operating;
                self.arrange(Layout::new(&self.rack, Packing::PACKED).unwrap_or_default());
            }
            Power::Booting { identify_at, .. } if now >= *identify_at => {
                *identify_at = now + IDENTIFY_PERIOD;
                // Assumed: the manual does not give this frame's data, so it has none.
                self.enqueue(Frame::prefix(IDENTIFY_NODE, [0; 8], 0));
            }
            _ => {}
        }
        for index in 0..self.outputs.len() {
            if self.drops_at(&self.outputs[index]).is_some_and(|at| now >= at) {
                self.drop_outputs(index);
            }
        }
    }

    /// Offers the frames that are due. `send` returns false for one that the port cannot take now.
    pub fn transmit(&mut self, now: Instant, send: &mut dyn FnMut(Frame) -> bool) {
        while self.queue.front().is_some_and(|frame| send(*frame)) {
            self.queue.pop_front();
        }
        for index in 0..self.inputs.len() {
            if self.due_at(&self.inputs[index], now).is_some_and(|at| now >= at) {
                let frame = self.inputs[index].object.encode(|channel| self.reading(channel));
                if send(frame) {
                    (self.inputs[index].sent, self.inputs[index].requested) = (Some((now, frame)), false);
                }
            }
        }
    }

    /// When to poll and transmit next. What is due by `now` waits for the port, not for a time.
    pub fn deadline(&self, now: Instant) -> Option<Instant> {
        let boot = match self.power {
            Power::Booting { identify_at, operating_at, .. } => [Some(identify_at), operating_at],
            Power::Off | Power::Operating => [None; 2],
        };
        let inputs = self.inputs.iter().map(|input| self.due_at(input, now).filter(|&at| at > now));
        inputs.chain(self.outputs.iter().map(|output| self.drops_at(output))).chain(boot).flatten().min()
    }

    fn arrange(&mut self, layout: Layout) {
        (0..self.outputs.len()).for_each(|index| self.clear_outputs(index));
        self.inputs =
            layout.inputs.into_iter().map(|object| Input { object, sent: None, requested: false }).collect();
        self.outputs = layout.outputs.into_iter().map(|object| Output { object, refreshed: None }).collect();
    }

    /// An AT664 converts nothing until it has a sensor type (3/12.6.2).
    fn converts(&self, address: u8, slot: u8) -> bool {
        self.rack.screw_in(address, slot).is_none_or(|screw_in| {
            screw_in.kind.selection != Selection::SensorPerModule
                || self.active.configuration(address, slot) & 7 != 0
        })
    }

    fn reading(&self, index: usize) -> i16 {
        let channel = &self.rack.channels()[index];
        if self.converts(channel.module, channel.slot) { self.counts[index] } else { 0 }
    }

    /// Inputs go on change, no sooner than the inhibit time, and else after the idle time (5/2.2.12).
    fn due_at(&self, input: &Input, now: Instant) -> Option<Instant> {
        let Some((sent_at, frame)) = &input.sent else { return Some(now) };
        let (step, inhibit, idle) = match input.object.is_analog {
            true => (HYSTERESIS, parameter::ANALOG_IN_INHIBIT, parameter::ANALOG_IN_IDLE),
            false => (1, parameter::DIGITAL_IN_INHIBIT, parameter::DIGITAL_IN_IDLE),
        };
        let changed =
            input.object.decode(frame)?.any(|(channel, sent)| sent.abs_diff(self.reading(channel)) >= step);
        if changed || input.requested {
            return Some(*sent_at + self.active.time(inhibit));
        }
        Some(self.active.time(idle)).filter(|idle| !idle.is_zero()).map(|idle| *sent_at + idle)
    }

    fn take_outputs(&mut self, frame: &Frame, now: Instant) {
        let Some(index) = self.outputs.iter().position(|output| output.object.id == frame.id()) else {
            return;
        };
        let Some(values) = self.outputs[index].object.decode(frame).map(Vec::from_iter) else { return };
        // A 1 for a channel that the mask leaves an input is an error, and no refresh (5/2.2.11).
        let channels =
            values.iter().filter(|(_, counts)| *counts != 0).map(|(n, _)| self.rack.channels()[*n]);
        let mut switchable = channels.filter(|channel| {
            matches!(self.rack.module_at(channel.module), Some((_, Module::Digital { kind, .. })) if kind.switchable)
        });
        match switchable
            .find(|channel| self.active.output_mask(channel.module) >> (channel.number - 1) & 1 == 0)
        {
            Some(channel) => self.raise(Alarm::no_such_output(channel.module)),
            None => {
                values.into_iter().for_each(|(channel, counts)| self.counts[channel] = counts);
                self.outputs[index].refreshed = Some(now);
            }
        }
    }

    fn drops_at(&self, output: &Output) -> Option<Instant> {
        let number =
            if output.object.is_analog { parameter::ANALOG_OUT_IDLE } else { parameter::DIGITAL_OUT_IDLE };
        Some(output.refreshed? + Some(self.active.time(number)).filter(|idle| !idle.is_zero())?)
    }

    fn clear_outputs(&mut self, index: usize) {
        self.outputs[index].refreshed = None;
        self.outputs[index].object.channels().for_each(|channel| self.counts[channel] = 0);
    }

    fn drop_outputs(&mut self, index: usize) {
        self.clear_outputs(index);
        let channels = self.outputs[index].object.channels().map(|channel| self.rack.channels()[channel]);
        let mut alarms: Vec<Alarm> =
            channels.map(|c| Alarm::outputs_timed_out(c.address(), c.slot)).collect();
        alarms.dedup();
        alarms.into_iter().for_each(|alarm| self.raise(alarm));
    }

    fn raise(&mut self, alarm: Alarm) {
        self.errors.retain(|earlier| *earlier != alarm);
        self.errors.push(alarm);
        self.enqueue(alarm.frame(self.rack.node));
    }

    fn enqueue(&mut self, frame: Frame) {
        if self.queue.len() == QUEUE {
            self.queue.pop_front();
        }
        self.queue.push_back(frame);
    }
}
