//! A PD 3120 in software.

mod access;
mod channel;
mod memory;
mod program;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use self::channel::{Channel, Errors, Terminal, Timer};
use self::memory::{Class, Memory, shape};
use self::program::Program;
use crate::pd3120::{Function, NO_WATCHDOG, Settings, error, swno};
use crate::{BROADCAST, Command, Datum, Message, Request, Type, Variable, Wire};

const TICK: Duration = Duration::from_micros(31_250);
const AUTO_SAVE_TICKS: u64 = 10 * 3600 * 32;

#[derive(Debug)]
pub struct SoftModule {
    node: u8,
    serial: String,
    memory: Memory,
    channels: [Channel; 16],
    program: Program,
    data_timers: [Timer; 2],
    data_errors: Errors,
    errors: Errors,
    watchdog: Timer,
    /// With no bus there is no master whose silence could count.
    has_master: bool,
    ticks: u64,
    tick_at: Instant,
    /// How often a variable was written to EEPROM on request.
    burns: u64,
}

impl SoftModule {
    /// As after power-on, with what [`backup`](Self::backup) gave. Without a `node` it is on no bus.
    pub fn new(
        wire: Wire,
        node: Option<u8>,
        serial: String,
        backup: BTreeMap<u16, Vec<u8>>,
        now: Instant,
    ) -> Self {
        let memory = Memory::new(wire, backup);
        let mut module = Self {
            node: node.unwrap_or(0),
            serial,
            channels: std::array::from_fn(|index| {
                Channel::new(&memory, index as u8 + 1, Terminal::default())
            }),
            program: Program::new(false, &[0; 4]),
            memory,
            data_timers: Default::default(),
            data_errors: Errors::default(),
            errors: Errors::default(),
            watchdog: Timer(0),
            has_master: node.is_some(),
            ticks: 0,
            tick_at: now,
            burns: 0,
        };
        module.power_on(now);
        module
    }

    /// Puts settings and a program in it, as its maker would, and resets it.
    pub fn install(&mut self, settings: &Settings, autostart: Option<bool>, now: Instant) {
        let program =
            (swno::PROGRAM_CONFIG, vec![(autostart == Some(true)).into(), 0, autostart.is_some().into(), 0]);
        for (swno, bytes) in settings.variables(&self.memory.wire, true).into_iter().chain([program]) {
            self.memory.put(swno, bytes);
            self.memory.burn(swno);
        }
        self.program = Program::new(autostart.is_some(), &[0; 4]);
        self.power_on(now);
    }

    pub fn power_on(&mut self, now: Instant) {
        self.tick_at = now + TICK;
        self.reset(error::POWER_RESET);
    }

    fn reset(&mut self, cause: u8) {
        self.memory.reset();
        self.channels = std::array::from_fn(|index| {
            Channel::new(&self.memory, index as u8 + 1, self.channels[index].terminal)
        });
        self.program = Program::new(self.program.exists(), self.memory.get(swno::PROGRAM_CONFIG));
        (self.data_timers, self.data_errors, self.ticks) = Default::default();
        self.errors = Errors { history: cause, actual: 0 };
        self.feed();
    }

    /// Assumed: the call that presets the timer also ends PnetWDRunOut.
    fn feed(&mut self) {
        self.watchdog = Timer::from_seconds(self.memory.number(swno::WD_PRESET, Type::Real));
        self.errors.set(error::WATCHDOG, false);
    }

    pub fn node(&self) -> u8 {
        self.node
    }

    pub fn burns(&self) -> u64 {
        self.burns
    }

    /// The EEPROM as it would be if the module saved its AutoSave variables now.
    pub fn backup(&self) -> BTreeMap<u16, Vec<u8>> {
        let mut backup = self.memory.eeprom.clone();
        backup.extend(Memory::auto_saved().map(|swno| (swno, self.peek(swno))));
        backup.retain(|&swno, bytes| {
            bytes.iter().any(|&byte| byte != 0) || !Memory::auto_saved().any(|saved| saved == swno)
        });
        backup
    }

    pub fn is_calculating(&self) -> bool {
        self.program.is_running()
    }

    pub fn function(&self, channel: u8) -> Function {
        self.channels[usize::from(channel) - 1].config.function
    }

    /// The channels that this one takes as feedback.
    pub fn feedback_of(&self, channel: u8) -> impl Iterator<Item = u8> + use<> {
        self.channels[usize::from(channel) - 1].config.feedback.into_iter().filter(|&input| input != 0)
    }

    /// Something outside holds the terminal on. A first value is no pulse.
    pub fn set_terminal(&mut self, channel: u8, is_on: bool, is_first: bool) {
        let channel = &mut self.channels[usize::from(channel) - 1];
        let counter = channel.counter;
        channel.terminal.is_on = is_on;
        channel.run(self.errors.actual & error::WATCHDOG != 0);
        channel.counter = if is_first { counter } else { channel.counter };
    }

    /// While this is set, nothing counts as a pulse, and a Control flag that rises fires no one-shot.
    pub fn ignore_edges(&mut self, ignores: bool) {
        for channel in &mut self.channels {
            channel.ignores_edges = ignores;
        }
    }

    /// Whether a variable has a place in EEPROM.
    pub fn is_saved(variable: &Variable) -> bool {
        shape(variable.swno).is_some_and(|(class, _)| !matches!(class, Class::ReadOnly | Class::Ram))
    }

    /// What the load draws while the output is on, in A.
    pub fn set_load(&mut self, channel: u8, amperes: f64) {
        self.channels[usize::from(channel) - 1].terminal.load = amperes;
        self.run();
    }

    /// Sets the channel's module-error bit, to tell a master that its input is not to be trusted.
    pub fn set_faulty(&mut self, channel: u8, is_faulty: bool) {
        self.channels[usize::from(channel) - 1].terminal.is_faulty = is_faulty;
        self.run();
    }

    /// The flags and the errors of each channel. While these stand, only its timers move by themselves.
    pub fn signals(&self) -> [[u8; 3]; 16] {
        self.channels
            .each_ref()
            .map(|channel| [channel.flags(), channel.errors.history, channel.errors.actual])
    }

    pub fn deadline(&self) -> Instant {
        self.tick_at
    }

    /// Runs one step of 1/32 s if one is due, and says whether it did. Call it until it does not.
    pub fn poll(&mut self, now: Instant) -> bool {
        if now < self.tick_at {
            return false;
        }
        (self.tick_at, self.ticks) = (self.tick_at + TICK, self.ticks + 1);
        self.watchdog.0 = (self.watchdog.0 - 1).max(0);
        if self.watchdog.0 == 0 && self.has_master && self.memory.get(swno::MODULE_CONFIG)[1] != NO_WATCHDOG {
            self.errors.set(error::WATCHDOG, true);
        }
        self.program.tick();
        let timers =
            self.channels.iter_mut().flat_map(|channel| [&mut channel.out_timer, &mut channel.fb_timer]);
        timers.chain(&mut self.data_timers).for_each(Timer::tick);
        if self.ticks.is_multiple_of(4) {
            let inputs = self.channels.each_ref().map(|channel| channel.in_flag);
            for channel in self.channels.iter_mut() {
                channel.supervise(&inputs);
            }
        }
        self.run();
        if self.ticks.is_multiple_of(AUTO_SAVE_TICKS) {
            for swno in Memory::auto_saved() {
                self.memory.put(swno, self.peek(swno));
                self.memory.burn(swno);
            }
        }
        true
    }

    fn run(&mut self) {
        for channel in self.channels.iter_mut() {
            channel.run(self.errors.actual & error::WATCHDOG != 0);
        }
    }

    /// Reads a variable without acknowledging any error.
    pub fn get(&self, variable: &Variable) -> Option<Datum> {
        variable.find(&self.memory.wire, variable.swno, 0, &self.view(variable.swno))
    }

    /// Like [`get`](Self::get) for each, and quicker where neighbours share a SoftWire number.
    pub fn get_all<'a>(&'a self, variables: &'a [Variable]) -> impl Iterator<Item = Option<Datum>> + 'a {
        variables.chunk_by(|one, next| one.swno == next.swno).flat_map(move |neighbours| {
            let bytes = self.view(neighbours[0].swno);
            neighbours.iter().map(move |variable| variable.find(&self.memory.wire, variable.swno, 0, &bytes))
        })
    }

    /// Writes a variable as a master would, but without feeding the watchdog.
    pub fn set(&mut self, variable: &Variable, datum: &Datum) -> Result<(), &'static str> {
        self.serve(&variable.write(&self.memory.wire, datum)).map(drop)
    }

    /// The response to send, if `message` is a request for this node.
    pub fn answer(&mut self, message: &Message) -> Option<Vec<u8>> {
        let &Message::Request { master, slave, ref request } = message else { return None };
        if let (BROADCAST, Ok(request @ Request { command: Command::Store, swno: swno::SERIAL, .. })) =
            (slave, request)
        {
            let _ = self.serve(request);
        }
        if slave != self.node {
            return None;
        }
        self.feed();
        let served = request
            .as_ref()
            .ok()
            .and_then(|request| Some((self.memory.wire.code(request.command)?, self.serve(request).ok()?)));
        let (wire, errors) = (&self.memory.wire, self.common_errors());
        let (code, data) = served.unwrap_or((wire.error, Vec::new()));
        let flag = |bits: u8, flag: u8| if bits == 0 { 0 } else { flag };
        let control =
            code | flag(errors.actual, wire.data_error_flag) | flag(errors.history, wire.general_error_flag);
        Some(wire.response(master, slave, control, &data))
    }
}
