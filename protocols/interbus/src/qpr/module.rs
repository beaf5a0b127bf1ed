//! A whole QPR: when it cycles, and whether its logic runs (2.2.8 and 2.4.1).

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use super::engine::{Engine, Inputs};
use super::{ListError, OnBusFault, Program, Signal, Status, Variant};

const CYCLE: Duration = Duration::from_millis(1);
/// Cycles that were missed by more than this are dropped. Timers still get the time.
const CATCH_UP: Duration = Duration::from_millis(20);
/// How often the value of a running timer is brought up to date while nothing else happens.
const TIMER_STEP: Duration = Duration::from_millis(10);
/// How many states of the inputs may wait for a cycle. Beyond that, only C1 counts every pulse.
const MOST_WAITING: usize = 64;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Control {
    Stop,
    WarmStart,
    ColdStart,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Mode {
    Logic,
    /// Inputs and outputs pass through, as on a module without logic.
    Plain,
    Halted {
        keeps_outputs: bool,
    },
}

/// A state of all inputs that no cycle has seen yet.
#[derive(Clone, Copy, Debug)]
struct Waiting {
    since: Instant,
    inputs: u64,
    /// The inputs that differ from the state before.
    changed: u64,
    pulses: u16,
}

/// Cycles run only while they can change something, so a module at rest costs nothing.
#[derive(Debug)]
pub struct Qpr {
    variant: &'static Variant,
    program: Option<Program>,
    engine: Engine,
    is_stopped: bool,
    mode: Mode,
    /// The number and line of the last transfer's error.
    error: Option<(u8, u32)>,
    /// As the last cycle saw them.
    inputs: u64,
    waiting: VecDeque<Waiting>,
    last_cycle: Option<Instant>,
    due: Option<Instant>,
    is_settled: bool,
}

impl Qpr {
    /// As after power-on, with its bus active. Assumed: without a list it is plain I/O.
    pub fn new(variant: &'static Variant, program: Option<Program>, now: Instant) -> Self {
        Self {
            engine: Engine::new(variant, program.as_ref()),
            variant,
            program,
            is_stopped: false,
            mode: Mode::Plain,
            error: None,
            inputs: Signal::BusActive.mask(),
            waiting: VecDeque::new(),
            last_cycle: None,
            due: Some(now),
            is_settled: false,
        }
    }

    pub fn is_stopped(&self) -> bool {
        self.is_stopped
    }

    pub fn variant(&self) -> &'static Variant {
        self.variant
    }

    pub fn program(&self) -> Option<&Program> {
        self.program.as_ref()
    }

    fn latest(&self) -> u64 {
        self.waiting.back().map_or(self.inputs, |waiting| waiting.inputs)
    }

    /// Each value is seen by at least one cycle, however soon the next one follows.
    pub fn set(&mut self, signal: Signal, value: u16, now: Instant) {
        let (mask, before) = (signal.mask(), self.latest());
        let inputs = with(before, mask, value);
        if inputs == before {
            return;
        }
        let (pulses, count) = (u16::from(signal == Signal::Input(1) && value != 0), self.waiting.len());
        match self.waiting.back_mut() {
            Some(last)
                if count == MOST_WAITING
                    || (last.changed & mask == 0 && (count > 1 || now < last.since + CYCLE)) =>
            {
                *last = Waiting {
                    inputs,
                    changed: last.changed | mask,
                    pulses: last.pulses.wrapping_add(pulses),
                    ..*last
                };
            }
            _ => self.waiting.push_back(Waiting { since: now, inputs, changed: mask, pulses }),
        }
        self.wake(now);
    }

    /// Gives an input its first known value, which is no edge. What was worked out without it starts afresh.
    pub fn assume(&mut self, signal: Signal, value: u16, now: Instant) {
        let states = self.waiting.iter_mut().map(|waiting| &mut waiting.inputs).chain([&mut self.inputs]);
        states.for_each(|inputs| *inputs = with(*inputs, signal.mask(), value));
        self.engine.assume(signal.mask(), self.inputs);
        self.engine.forget(signal.mask());
        self.wake(now);
    }

    fn wake(&mut self, now: Instant) {
        let soonest = self.last_cycle.map_or(now, |last| now.max(last + CYCLE));
        (self.due, self.is_settled) = (Some(self.due.map_or(soonest, |due| due.min(soonest))), false);
    }

    pub fn deadline(&self) -> Option<Instant> {
        self.due
    }

    /// Runs one cycle if one is due, and says whether it did. Call it until it does not.
    pub fn poll(&mut self, now: Instant) -> bool {
        let due = self.due.filter(|&due| due <= now);
        due.map(|due| self.cycle(if now - due > CATCH_UP { now } else { due })).is_some()
    }

    /// Runs one cycle, due or not.
    pub fn cycle(&mut self, now: Instant) {
        let next = self.waiting.pop_front_if(|waiting| waiting.since <= now);
        self.inputs = next.map_or(self.inputs, |next| next.inputs);
        if let (Some(last), Mode::Logic) = (self.last_cycle.replace(now), self.mode) {
            self.engine.pass_time(now.saturating_duration_since(last));
        }
        // Without the bus, all data from the master is 0.
        let bus = if self.has_bus_data() { self.inputs >> 16 } else { 0 };
        let pulses = next.map_or(0, |next| next.pulses);
        let inputs =
            Inputs { terminals: self.inputs as u16, from_bm: bus as u16, target: (bus >> 16) as u16, pulses };
        let before = self.mode;
        self.mode = self.next_mode();
        let mut is_moving = false;
        match self.mode {
            Mode::Plain => self.engine.pass_through(inputs),
            Mode::Halted { keeps_outputs } => self.engine.stand_still(inputs, keeps_outputs),
            Mode::Logic => {
                if before == Mode::Plain {
                    self.engine.initialise();
                }
                is_moving = self.engine.cycle(inputs);
            }
        }
        self.is_settled = !is_moving && self.waiting.is_empty();
        let timer = self
            .engine
            .next_timer()
            .filter(|_| self.mode == Mode::Logic)
            .map(|left| left.clamp(CYCLE, TIMER_STEP));
        self.due = if self.is_settled { timer } else { Some(CYCLE) }.map(|pause| now + pause);
    }

    fn has_bus_data(&self) -> bool {
        self.variant.has_bus && self.inputs & Signal::BusActive.mask() != 0
    }

    /// Assumed: a logic that a bus fault has halted goes on where it was when the bus is back.
    fn next_mode(&self) -> Mode {
        let Some(program) = &self.program else { return Mode::Plain };
        match (program.on_bus_fault, self.has_bus_data()) {
            (OnBusFault::Halt, false) => Mode::Halted { keeps_outputs: false },
            _ if self.is_stopped => Mode::Halted { keeps_outputs: program.keeps_outputs_at_stop },
            (OnBusFault::TakeOver, true) => Mode::Plain,
            _ => Mode::Logic,
        }
    }

    /// Whether every input so far has had all its effect, but for timers that are running.
    pub fn is_settled(&self) -> bool {
        self.is_settled
    }

    /// All that the logic has switched on. It tells at one look which signals have changed.
    pub fn bits(&self) -> u128 {
        self.engine.state()
    }

    /// A signal's place in [`bits`](Self::bits), if it has one.
    pub fn bit(signal: Signal) -> Option<u128> {
        Engine::bit(signal)
    }

    pub fn get(&self, signal: Signal) -> u16 {
        match (signal, signal.mask()) {
            (Signal::Running, _) => (self.mode == Mode::Logic).into(),
            (Signal::FromBm(_) | Signal::Target, _) if !self.has_bus_data() => 0,
            (_, 0) => self.engine.get(signal),
            (_, mask) => ((self.inputs & mask) >> mask.trailing_zeros()) as u16,
        }
    }

    /// The inputs that `signal` now depends on, as bits of [`Signal::mask`].
    pub fn sources(&self, signal: Signal) -> u64 {
        let bus = Signal::BusActive.mask();
        let switches = self
            .program
            .as_ref()
            .is_some_and(|program| matches!(program.on_bus_fault, OnBusFault::Halt | OnBusFault::TakeOver));
        let sources = match (self.mode, signal) {
            (Mode::Plain, Signal::Output(number)) => Signal::FromBm(number).mask() | bus,
            (Mode::Plain, Signal::ToBm(number)) => Signal::Input(number).mask(),
            (Mode::Plain, _) => 0,
            _ => self.engine.sources(signal),
        };
        // What the master says counts for nothing while the bus is away.
        (sources | if switches { bus } else { 0 }) & if self.has_bus_data() { u64::MAX } else { 0xFFFF | bus }
    }

    /// The two starts act only on a module that is stopped.
    pub fn control(&mut self, control: Control, now: Instant) {
        if control == Control::ColdStart && self.is_stopped {
            self.engine.initialise();
        }
        self.is_stopped = control == Control::Stop;
        self.wake(now);
    }

    /// A sound list replaces the old one and leaves the logic halted, as the LED in 2.3 shows. Assumed:
    /// with its outputs off. A faulty one changes nothing but the status.
    pub fn load(&mut self, text: &str, now: Instant) -> Result<(), ListError> {
        let parsed = Program::parse(text, self.variant);
        self.error = parsed.as_ref().err().map(|error| (error.number, error.line));
        let (program, _) = parsed?;
        self.engine = Engine::new(self.variant, Some(&program));
        self.engine.assume(u64::MAX, self.inputs);
        self.program = Some(program);
        self.control(Control::Stop, now);
        Ok(())
    }

    pub fn status(&self) -> Status {
        Status {
            identifier: self.variant.identifier,
            error: self.error.map_or(0, |(number, _)| number),
            error_line: self.error.map(|(_, line)| line),
            has_list: self.program.is_some(),
            is_running: self.next_mode() == Mode::Logic,
            is_bus_active: self.has_bus_data(),
            is_overloaded: false,
            on_bus_fault: self.program.as_ref().map_or(OnBusFault::NoBus, |program| program.on_bus_fault),
            keeps_outputs_at_stop: self.program.as_ref().is_some_and(|program| program.keeps_outputs_at_stop),
        }
    }
}

fn with(inputs: u64, mask: u64, value: u16) -> u64 {
    inputs & !mask | u64::from(value).unbounded_shl(mask.trailing_zeros()) & mask
}
