//! One digital channel, after the "precise function descriptions" of chapter 3.

use super::memory::Memory;
use crate::Type;
use crate::pd3120::{Function, enable, error, flag, register, swno};

pub(super) const TICKS_PER_SECOND: f64 = 32.0;
const CURRENT_STEP: f64 = 0.0125;
const SHORT_CIRCUIT: f64 = 2.0;

/// Counts down in 1/32 s, on through negative values, and wraps at about 97 days.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Timer(pub i32);

impl Timer {
    const LONGEST: i32 = (1 << 28) - 1;

    pub fn from_seconds(seconds: f64) -> Self {
        Self(((seconds * TICKS_PER_SECOND).round() as i32).clamp(-Self::LONGEST, Self::LONGEST))
    }

    pub fn seconds(self) -> f64 {
        f64::from(self.0) / TICKS_PER_SECOND
    }

    pub fn tick(&mut self) {
        self.0 = if self.0 == -Self::LONGEST { Self::LONGEST } else { self.0 - 1 };
    }
}

/// The His and Act bytes of a ChError.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Errors {
    pub history: u8,
    pub actual: u8,
}

impl Errors {
    pub fn set(&mut self, bits: u8, is_present: bool) {
        self.actual = if is_present { self.actual | bits } else { self.actual & !bits };
        self.history |= self.actual;
    }

    /// What reading His does.
    pub fn acknowledge(&mut self) {
        self.history = self.actual;
    }

    pub fn bytes(self) -> Vec<u8> {
        vec![self.history, 0, self.actual, 0]
    }
}

/// A channel's EEPROM variables.
#[derive(Clone, Copy, Debug)]
pub(super) struct Config {
    pub enable: u8,
    pub function: Function,
    pub feedback: [u8; 2],
    fb_preset: Timer,
    out_preset: Timer,
    min_current: f64,
    max_current: f64,
}

impl Config {
    pub fn read(memory: &Memory, channel: u8) -> Self {
        let (config, real) = (memory.get(swno::of(channel, register::CONFIG)), |at: u8| {
            memory.number(swno::of(channel, at), Type::Real)
        });
        Self {
            enable: config[0],
            function: Function::from_code(config[1]),
            feedback: [config[2], config[3]].map(|input| if input <= 16 { input } else { 0 }),
            fb_preset: Timer::from_seconds(real(register::FB_PRESET)),
            out_preset: Timer::from_seconds(real(register::OUT_PRESET)),
            min_current: real(register::MIN_CURRENT),
            max_current: real(register::MAX_CURRENT).min(1.0),
        }
    }
}

/// What is wired to a channel. It outlives a reset.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Terminal {
    /// Something outside holds it on.
    pub is_on: bool,
    /// In A, what the load draws while the output is on.
    pub load: f64,
    pub is_faulty: bool,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Channel {
    pub config: Config,
    pub terminal: Terminal,
    pub out: bool,
    pub control: bool,
    /// InternalState: Control as it was on the last pass.
    was_controlled: bool,
    pub in_flag: bool,
    /// InAFlag and InBFlag.
    feedback: [bool; 2],
    is_feedback_wrong: bool,
    pub out_timer: Timer,
    pub fb_timer: Timer,
    pub counter: i32,
    /// In seconds. An f32 would stand still after 24 days.
    pub operating_time: f64,
    pub errors: Errors,
    /// Nothing that rises is an edge.
    pub ignores_edges: bool,
}

impl Channel {
    /// As after a reset. An input that is already on is no pulse.
    pub fn new(memory: &Memory, channel: u8, terminal: Terminal) -> Self {
        let config = Config::read(memory, channel);
        Self {
            config,
            terminal,
            out: false,
            control: false,
            was_controlled: false,
            in_flag: terminal.is_on && config.enable & enable::SIMULATE_INPUT == 0,
            feedback: [false; 2],
            is_feedback_wrong: false,
            out_timer: Timer(0),
            fb_timer: Timer(0),
            counter: memory.number(swno::of(channel, register::COUNTER), Type::LongInteger) as i32,
            operating_time: memory.number(swno::of(channel, register::OPERATING_TIME), Type::Real),
            errors: Errors::default(),
            ignores_edges: false,
        }
    }

    fn has(&self, bit: u8) -> bool {
        self.config.enable & bit != 0
    }

    pub fn current(&self) -> f64 {
        if self.out {
            f64::from(((self.terminal.load / CURRENT_STEP).round() * CURRENT_STEP) as f32)
        } else {
            0.0
        }
    }

    pub fn flags(&self) -> u8 {
        let flags = [
            (flag::OUT, self.out),
            (flag::IN, self.in_flag),
            (flag::IN_A, self.feedback[0]),
            (flag::IN_B, self.feedback[1]),
            (flag::CONTROL, self.control),
            (flag::FB_STATUS, self.is_feedback_wrong),
            (flag::ERROR, self.errors.actual != 0),
        ];
        flags.iter().map(|&(bit, is_set)| u8::from(is_set) << bit).sum()
    }

    /// A write to FlagReg, which also ends the two errors that wait for one.
    pub fn write_flags(&mut self, flags: u8) {
        let [out, control, in_flag] = [flag::OUT, flag::CONTROL, flag::IN].map(|bit| flags >> bit & 1 == 1);
        let (can_drive, can_control) =
            (self.config.function != Function::Input, self.config.function.is_automatic());
        self.errors.set(error::OVERLOAD, false);
        self.errors.set(error::PROGRAMMING, (out && !can_drive) || (control && !can_control));
        self.control = control && can_control;
        self.switch(out && can_drive);
        if self.has(enable::SIMULATE_INPUT) {
            self.sense(in_flag);
        }
    }

    /// A write to OutFlags, which starts no feedback supervision (4).
    pub fn write_common(&mut self, out: bool) {
        match self.config.function {
            Function::Input if out => self.errors.set(error::PROGRAMMING, true),
            _ => self.out = out,
        }
    }

    pub fn switch(&mut self, out: bool) {
        if std::mem::replace(&mut self.out, out) != out {
            self.fb_timer = self.config.fb_preset;
            self.is_feedback_wrong = self.config.feedback != [0; 2];
        }
    }

    pub fn sense(&mut self, in_flag: bool) {
        self.counter = self.counter.wrapping_add((in_flag && !self.in_flag && !self.ignores_edges).into());
        self.in_flag = in_flag;
    }

    /// One pass of the loop. `is_locked` while the watchdog has run out.
    pub fn run(&mut self, is_locked: bool) {
        self.control &= !is_locked && self.config.function.is_automatic();
        let out = self.automatic() && !is_locked && self.config.function != Function::Input;
        self.switch(out);
        let (current, has_settled) = (self.current(), self.fb_timer.0 < 0);
        if (current > self.config.max_current && self.out && has_settled) || current > SHORT_CIRCUIT {
            self.switch(false);
            (self.control, self.was_controlled) = (false, false);
            self.errors.set(if self.has(enable::NO_OVERLOAD_ALARM) { 0 } else { error::OVERLOAD }, true);
        }
        let has_settled = self.fb_timer.0 < 0;
        self.errors.set(
            error::UNDERLOAD,
            current < self.config.min_current && self.out && has_settled && self.has(enable::UNDERLOAD_ALARM),
        );
        // The manual's text assigns FBStatus to His as well, against its own rule that His is kept until read.
        self.errors.set(error::FEEDBACK, has_settled && self.is_feedback_wrong);
        let is_real = !self.has(enable::SIMULATE_INPUT);
        if is_real {
            self.sense(self.out || self.terminal.is_on);
        }
        self.errors.set(
            error::EXTERNAL_SHORT,
            is_real && self.config.function != Function::Input && self.in_flag && !self.out,
        );
        self.errors.set(error::MODULE, self.terminal.is_faulty);
    }

    /// OutFlag as the special functions leave it.
    fn automatic(&mut self) -> bool {
        let was_controlled = std::mem::replace(&mut self.was_controlled, self.control);
        if self.control && !was_controlled && self.config.function != Function::Timer {
            let is_spent = self.ignores_edges && self.config.function == Function::OneShot;
            self.out_timer = if is_spent { Timer(0) } else { self.config.out_preset };
        }
        match (self.control, was_controlled, self.config.function) {
            (false, false, _) => self.out,
            (false, true, _) => false,
            (true, _, Function::DutyCycle) if self.out_timer.0 <= 0 => {
                self.out_timer = self.config.out_preset;
                was_controlled && !self.out
            }
            (true, _, Function::DutyCycle) => self.out || !was_controlled,
            (true, ..) => self.out_timer.0 > 0,
        }
    }

    /// Every 125 ms (9.3). `inputs` has every channel's InFlag, from channel 1.
    pub fn supervise(&mut self, inputs: &[bool; 16]) {
        let right = [self.out, !self.out];
        let sensed = |side: usize| {
            if self.has(enable::SIMULATE_FEEDBACK) {
                right[side]
            } else {
                inputs[usize::from(self.config.feedback[side]) - 1]
            }
        };
        let feedback = [0, 1].map(|side| (self.config.feedback[side] != 0).then(|| sensed(side)));
        self.is_feedback_wrong =
            [0, 1].iter().any(|&side| feedback[side].is_some_and(|found| found != right[side]));
        self.feedback = feedback.map(Option::unwrap_or_default);
        self.operating_time += if self.in_flag { 4.0 / TICKS_PER_SECOND } else { 0.0 };
    }
}
