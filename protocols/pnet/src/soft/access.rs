//! Reading and writing the variables by SoftWire number.

use std::borrow::Cow;

use super::SoftModule;
use super::channel::{Channel, Config, Errors, Timer};
use super::memory::{Class, shape};
use crate::pd3120::{DO_RESET, error, register, swno};
use crate::{Command, Datum, LAST_NODE, Request, Type};

const SERIAL: Type = Type::String(20);

impl SoftModule {
    /// Carries a request out. `Err` says why the module refuses it.
    pub fn serve(&mut self, request: &Request) -> Result<Vec<u8>, &'static str> {
        let (class, size) = shape(request.swno).ok_or("there is no such variable")?;
        let (span, mut bytes) =
            (request.offset.into()..usize::from(request.offset) + request.size(), self.peek(request.swno));
        if span.end > size || span.is_empty() || span.len() > self.memory.wire.most_data.into() {
            return Err("the variable has no such bytes");
        }
        let is_enabled = self.memory.get(swno::WRITE_ENABLE)[0] != 0;
        match (request.command, class) {
            (Command::Load, _) => {
                if span.start == 0 {
                    self.acknowledge(request.swno);
                }
                return Ok(bytes[span].to_vec());
            }
            (_, Class::ReadOnly) => return Err("the variable is read-only"),
            (_, Class::Protected) if !is_enabled => {
                return Err("the variable is in EEPROM, and WriteEnable is not set");
            }
            _ => request.apply(&mut bytes[span.clone()]),
        }
        self.memory.put(request.swno, bytes.clone());
        if class != Class::Ram && is_enabled {
            self.memory.burn(request.swno);
            self.burns += 1;
        }
        self.poke(request.swno, &bytes, span);
        self.run();
        Ok(Vec::new())
    }

    fn flags(&self, flag: impl Fn(&Channel) -> bool) -> Vec<u8> {
        let bits = (1..)
            .zip(&self.channels)
            .map(|(number, channel)| u16::from(flag(channel)) << self.memory.wire.channel_bit(number));
        Type::Word.of(&self.memory.wire, bits.sum::<u16>())
    }

    /// The errors of every channel but the service channel, from channel 1.
    fn all_errors(&self) -> [Errors; 19] {
        let digital = self.channels.each_ref().map(|channel| channel.errors);
        let any = |byte: fn(&Errors) -> u8| u8::from(digital.iter().any(|errors| byte(errors) != 0));
        let common = Errors { history: any(|errors| errors.history), actual: any(|errors| errors.actual) };
        let others = [common, self.program.errors, self.data_errors];
        std::array::from_fn(|index| {
            if index < digital.len() { digital[index] } else { others[index - digital.len()] }
        })
    }

    pub(super) fn common_errors(&self) -> Errors {
        let all = self.all_errors();
        let any = |byte: fn(&Errors) -> u8| {
            if all.iter().any(|errors| byte(errors) != 0) { error::ANY_CHANNEL } else { 0 }
        };
        Errors {
            history: self.errors.history | any(|errors| errors.history),
            actual: self.errors.actual | any(|errors| errors.actual),
        }
    }

    /// All bytes of a variable.
    pub(super) fn peek(&self, number: u16) -> Vec<u8> {
        self.view(number).into_owned()
    }

    pub(super) fn view(&self, number: u16) -> Cow<'_, [u8]> {
        let (wire, stored) = (&self.memory.wire, self.memory.get(number));
        let real = |number: f64| Some(Type::Real.of(wire, number));
        let channel = usize::from(number / 16).checked_sub(1).and_then(|index| self.channels.get(index));
        let live = match (number, channel, (number % 16) as u8) {
            (_, Some(channel), register::FLAGS) => Some(vec![channel.flags()]),
            (_, Some(channel), register::OUT_TIMER) => real(channel.out_timer.seconds()),
            (_, Some(channel), register::COUNTER) => Some(Type::LongInteger.of(wire, channel.counter)),
            (_, Some(channel), register::CURRENT) => real(channel.current()),
            (_, Some(channel), register::OPERATING_TIME) => real(channel.operating_time),
            (_, Some(channel), register::FB_TIMER) => real(channel.fb_timer.seconds()),
            (_, Some(channel), register::ERROR) => Some(channel.errors.bytes()),
            (swno::SERIAL, ..) => {
                Some([vec![self.node, 0], SERIAL.encode(wire, &Datum::Text(self.serial.clone()))].concat())
            }
            (swno::FREE_RUN_TIMER, ..) => Some(Type::LongInteger.of(wire, (self.ticks * 8) as u32)),
            (swno::WD_TIMER, ..) => real(self.watchdog.seconds()),
            (swno::COMMON_ERROR, ..) => {
                // Assumed: ComHis and ComAct are laid out as a Bit32.
                let bits = |byte: fn(&Errors) -> u8| {
                    (1..)
                        .zip(self.all_errors())
                        .map(|(n, errors)| u32::from(byte(&errors) != 0) << n)
                        .sum::<u32>()
                };
                let [history, actual] = [bits(|errors| errors.history), bits(|errors| errors.actual)]
                    .map(|bits| Type::Bit32.of(wire, bits));
                Some([self.common_errors().bytes(), history, actual].concat())
            }
            (swno::OUT_FLAGS, ..) => Some(self.flags(|channel| channel.out)),
            (swno::IN_FLAGS, ..) => Some(self.flags(|channel| channel.in_flag)),
            (swno::IO_ERROR, ..) => Some(
                [
                    self.flags(|channel| channel.errors.history != 0),
                    self.flags(|channel| channel.errors.actual != 0),
                ]
                .concat(),
            ),
            (0x11F, ..) => Some(self.all_errors()[16].bytes()),
            (0x120..=0x12F, _, register) => self.program.read(wire, register),
            (0x13A | 0x13B, ..) => real(self.data_timers[usize::from(number - 0x13A)].seconds()),
            (swno::DATA_ERROR, ..) => Some(self.data_errors.bytes()),
            _ => None,
        };
        let Some(mut bytes) = live else { return stored.into() };
        bytes.resize(stored.len(), 0);
        bytes.into()
    }

    /// What reading a ChError's His does. The common channel's acknowledges nothing.
    fn acknowledge(&mut self, number: u16) {
        match (number / 16, (number % 16) as u8) {
            (0, register::ERROR) => self.errors.acknowledge(),
            (channel @ 1..=16, register::ERROR) => {
                self.channels[usize::from(channel) - 1].errors.acknowledge()
            }
            (0x12, register::ERROR) => self.program.errors.acknowledge(),
            (0x13, register::ERROR) => self.data_errors.acknowledge(),
            _ => {}
        }
    }

    /// What follows from writing `span` of a variable, which now has these bytes.
    fn poke(&mut self, number: u16, bytes: &[u8], span: std::ops::Range<usize>) {
        let wire = self.memory.wire.clone();
        let (real, long) =
            (self.memory.number(number, Type::Real), self.memory.number(number, Type::LongInteger));
        let channel = usize::from(number / 16).checked_sub(1).and_then(|index| self.channels.get_mut(index));
        match (number, channel, (number % 16) as u8) {
            (_, Some(channel), register::FLAGS) => channel.write_flags(bytes[0]),
            (_, Some(channel), register::OUT_TIMER) => channel.out_timer = Timer::from_seconds(real),
            (_, Some(channel), register::COUNTER) => channel.counter = long as i32,
            (_, Some(channel), register::OPERATING_TIME) => channel.operating_time = real,
            (_, Some(channel), register::FB_TIMER) => channel.fb_timer = Timer::from_seconds(real),
            (_, Some(channel), _) => channel.config = Config::read(&self.memory, (number / 16) as u8),
            (swno::RESET, ..) if bytes[0] == DO_RESET => self.reset(error::BUS_RESET),
            // The serial number is the key, so it has to come with the address.
            (swno::SERIAL, ..) if span.start == 0 && span.end > 2 + self.serial.len() => {
                let is_own = SERIAL.decode(&wire, &bytes[2..]) == Some(Datum::Text(self.serial.clone()));
                if is_own && (1..=LAST_NODE).contains(&bytes[0]) {
                    (self.node, self.burns) = (bytes[0], self.burns + 1);
                }
            }
            (swno::WD_TIMER, ..) => self.watchdog = Timer::from_seconds(real),
            (swno::WD_PRESET, ..) => self.feed(),
            (swno::COMMON_ERROR, ..) if span.contains(&4) && bytes[4..8] == [0; 4] => {
                for channel in 0..=0x13 {
                    self.acknowledge(swno::of(channel, register::ERROR));
                }
            }
            (swno::OUT_FLAGS, ..) => {
                let flags = wire.word([bytes[0], bytes[1]]);
                for (number, channel) in (1..).zip(&mut self.channels) {
                    channel.write_common(flags >> wire.channel_bit(number) & 1 == 1);
                }
            }
            // Only a channel that simulates its input takes its InFlag from a master.
            (swno::IN_FLAGS, ..) => {
                let flags = wire.word([bytes[0], bytes[1]]);
                let simulating = (1..).zip(&mut self.channels).filter(|(_, channel)| {
                    channel.config.enable & crate::pd3120::enable::SIMULATE_INPUT != 0
                });
                for (number, channel) in simulating {
                    channel.sense(flags >> wire.channel_bit(number) & 1 == 1);
                }
            }
            (0x120 | 0x12A, _, register) => self.program.write(&wire, register, bytes),
            (0x13A | 0x13B, ..) => self.data_timers[usize::from(number - 0x13A)] = Timer::from_seconds(real),
            (swno::DATA_ERROR, ..) => {
                self.data_errors = Errors { history: bytes[0] | bytes[2], actual: bytes[2] }
            }
            _ => {}
        }
    }
}
