//! A rack as it is built: its modules, their addresses and their channels.

use std::fmt;

use crate::NodeNumber;
use crate::catalog::{Controller, DigitalType, ScrewInType, Selection, Signal};
use crate::layout::{Layout, Packing};

/// A node takes at most this many output objects (5/5).
const RECEIVE_OBJECTS: usize = 12;

#[derive(Clone, Debug, PartialEq)]
pub struct ScrewIn {
    pub(crate) kind: &'static ScrewInType,
    /// One for each channel; `None` is switched off.
    pub(crate) signals: Vec<Option<&'static Signal>>,
}

impl ScrewIn {
    /// `signals` has one of the type's own for each channel, or `None` for a channel that is off.
    pub fn new(kind: &'static ScrewInType, signals: Vec<Option<&'static Signal>>) -> Result<Self, RackError> {
        let name = kind.name;
        let used: Vec<&Signal> = signals.iter().flatten().copied().collect();
        if signals.len() != usize::from(kind.channels) {
            Err(RackError::ChannelCount { name, channels: kind.channels, given: signals.len() })
        } else if let Some(foreign) = used.iter().find(|signal| !kind.signals.contains(signal)) {
            Err(RackError::ForeignSignal { name, signal: foreign.name })
        } else if used.is_empty() || (used.len() < signals.len() && !kind.has_sensor_setting()) {
            Err(RackError::SwitchedOff { name })
        } else if kind.selection == Selection::SensorPerModule && used.iter().any(|signal| *signal != used[0])
        {
            Err(RackError::MixedSensors { name })
        } else {
            Ok(Self { kind, signals })
        }
    }

    /// The code that this module reports when its switch is set as the rack says.
    pub(crate) fn code(&self) -> u8 {
        let position = self.kind.signals.iter().position(|signal| Some(signal) == self.signals[0]);
        match self.kind.selection {
            Selection::SwitchInCode => self.kind.codes[position.unwrap_or(0)],
            _ => self.kind.codes[0],
        }
    }

    /// What to write to configuration word 14.
    pub(crate) fn configuration(&self) -> u16 {
        let channels = self.signals.iter().zip(0u16..);
        match self.kind.selection {
            Selection::SensorPerChannel => {
                channels.map(|(signal, n)| signal.map_or(7, |signal| signal.code) << (3 * n)).sum()
            }
            Selection::SensorPerModule => {
                channels.fold(0, |word, (signal, n)| word | signal.map_or(0x100 << n, |signal| signal.code))
            }
            _ => 0,
        }
    }

    /// Each channel's bit in configuration word 12 and its signal, where that word shows switches.
    pub(crate) fn switches(&self) -> impl Iterator<Item = (u16, &'static Signal)> {
        let shown = self.kind.selection == Selection::SwitchInStatus;
        [0b10, 0b01].into_iter().zip(self.signals.iter().flatten().copied()).filter(move |_| shown)
    }
}

#[derive(Clone, Debug, PartialEq)]
pub enum Module {
    /// An AF101 with its four slots.
    Adapter([Option<ScrewIn>; 4]),
    /// On a switchable module, `outputs` has a bit set for each output channel; others ignore it.
    Digital { kind: &'static DigitalType, outputs: u8 },
}

impl Module {
    pub const ADAPTER: &'static str = "AF101";

    pub(crate) fn name(&self) -> &'static str {
        match self {
            Self::Adapter(_) => Self::ADAPTER,
            Self::Digital { kind, .. } => kind.name,
        }
    }

    fn addresses(&self) -> u8 {
        match self {
            Self::Adapter(_) => 1,
            Self::Digital { kind, .. } => kind.addresses(),
        }
    }

    fn channels(&self, module: u8) -> Vec<Channel> {
        let mut channels = Vec::new();
        match self {
            Self::Adapter(slots) => {
                for (slot, screw_in) in (1..).zip(slots) {
                    let Some(ScrewIn { kind, signals }) = screw_in else { continue };
                    let direction = if kind.is_output { Direction::Output } else { Direction::Input };
                    for (number, &signal) in (1..).zip(signals).filter(|(_, signal)| signal.is_some()) {
                        channels.push(Channel { module, slot, number, direction, signal });
                    }
                }
            }
            Self::Digital { kind, outputs } => {
                for (direction, count) in [(Direction::Input, kind.inputs), (Direction::Output, kind.outputs)]
                {
                    for number in 1..=count {
                        let is_output = || outputs >> (number - 1) & 1 == 1;
                        if !kind.switchable || is_output() == (direction == Direction::Output) {
                            channels.push(Channel { module, slot: 0, number, direction, signal: None });
                        }
                    }
                }
            }
        }
        channels
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Direction {
    Input,
    Output,
}

/// One terminal. Its value is an `i16`: counts if it is analog, else 0 or 1.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Channel {
    /// The module's first address.
    pub(crate) module: u8,
    /// From 1 on an AF101, else 0.
    pub(crate) slot: u8,
    pub(crate) number: u8,
    pub direction: Direction,
    /// `None` for a digital channel.
    pub signal: Option<&'static Signal>,
}

impl Channel {
    pub(crate) fn address(&self) -> u8 {
        self.module + (self.number - 1) / 8
    }
}

/// `m2.di1` or `m1.s3.ao1`.
impl fmt::Display for Channel {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { module, slot, number, .. } = self;
        let way = if self.direction == Direction::Input { 'i' } else { 'o' };
        match slot {
            0 => write!(f, "m{module}.d{way}{number}"),
            _ => write!(f, "m{module}.s{slot}.a{way}{number}"),
        }
    }
}

#[derive(Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum RackError {
    #[error("an {controller} has {limit} module addresses, and this {name} would need address {address}")]
    Full { controller: &'static str, limit: u8, name: &'static str, address: u8 },
    #[error("an AF101 must sit to the left of all digital modules")]
    AdapterAfterDigital,
    #[error("an {controller} takes at most {limit} AF101")]
    TooManyAdapters { controller: &'static str, limit: u8 },
    #[error("unpacked mode has identifiers for digital modules at addresses 1 to 4 only, not {address}")]
    NoIdentifier { address: u8 },
    #[error("a node receives at most {RECEIVE_OBJECTS} output objects, and this rack needs {needed}")]
    ReceiveObjects { needed: usize },
    #[error("an {name} has {channels} channels, but the list has {given} entries")]
    ChannelCount { name: &'static str, channels: u8, given: usize },
    #[error("an {name} cannot be set to {signal}")]
    ForeignSignal { name: &'static str, signal: &'static str },
    #[error("these channels of an {name} cannot be switched off")]
    SwitchedOff { name: &'static str },
    #[error("an {name} has one sensor type for all its channels")]
    MixedSensors { name: &'static str },
}

#[derive(Clone, Debug, PartialEq)]
pub struct Rack {
    pub(crate) controller: &'static Controller,
    pub(crate) node: NodeNumber,
    /// Each with its first address.
    pub(crate) modules: Vec<(u8, Module)>,
    /// What to ask of the node; `None` leaves it as it is.
    pub(crate) packing: Option<Packing>,
    channels: Vec<Channel>,
}

impl Rack {
    /// `modules` go from left to right. An error comes with the index of the module at fault, if one is.
    pub fn new(
        controller: &'static Controller,
        node: NodeNumber,
        modules: Vec<Module>,
        packing: Option<Packing>,
    ) -> Result<Self, (Option<usize>, RackError)> {
        let mut rack = Self { controller, node, modules: Vec::new(), packing, channels: Vec::new() };
        let mut address = 1;
        for (index, module) in modules.into_iter().enumerate() {
            rack.admit(&module, address).map_err(|error| (Some(index), error))?;
            rack.channels.extend(module.channels(address));
            let next = address + module.addresses();
            rack.modules.push((address, module));
            address = next;
        }
        let layout = Layout::new(&rack, packing.unwrap_or(Packing::PACKED)).map_err(|error| (None, error))?;
        match layout.outputs.len() {
            needed if needed > RECEIVE_OBJECTS => Err((None, RackError::ReceiveObjects { needed })),
            _ => Ok(rack),
        }
    }

    fn admit(&self, module: &Module, first: u8) -> Result<(), RackError> {
        let &Controller { name: controller, addresses, analog_addresses } = self.controller;
        let address = first + module.addresses() - 1;
        let is_adapter = matches!(module, Module::Adapter(_));
        if is_adapter && matches!(self.modules.last(), Some((_, Module::Digital { .. }))) {
            Err(RackError::AdapterAfterDigital)
        } else if is_adapter && address > analog_addresses {
            Err(RackError::TooManyAdapters { controller, limit: analog_addresses })
        } else if address > addresses {
            Err(RackError::Full { controller, limit: addresses, name: module.name(), address })
        } else {
            Ok(())
        }
    }

    pub fn node(&self) -> NodeNumber {
        self.node
    }

    /// Master and soft node name a channel by its index in this list.
    pub fn channels(&self) -> &[Channel] {
        &self.channels
    }

    /// The type of every module and screw-in module, under its place: `m1`, `m1.s2`.
    pub fn inventory(&self) -> Vec<(String, &'static str)> {
        let modules = self.modules.iter().map(|(address, module)| (format!("m{address}"), module.name()));
        let slots =
            self.screw_ins().map(|(address, slot, found)| (format!("m{address}.s{slot}"), found.kind.name));
        modules.chain(slots).collect()
    }

    /// The module that covers `address`, and its first address.
    pub(crate) fn module_at(&self, address: u8) -> Option<(u8, &Module)> {
        let mut modules = self.modules.iter().map(|(first, module)| (*first, module));
        modules.find(|(first, module)| (*first..first + module.addresses()).contains(&address))
    }

    pub(crate) fn screw_in(&self, address: u8, slot: u8) -> Option<&ScrewIn> {
        self.screw_ins().find(|found| (found.0, found.1) == (address, slot)).map(|found| found.2)
    }

    /// Each screw-in module, with address and slot.
    pub(crate) fn screw_ins(&self) -> impl Iterator<Item = (u8, u8, &ScrewIn)> {
        self.modules.iter().flat_map(|(address, module)| {
            let slots: &[Option<ScrewIn>] = if let Module::Adapter(slots) = module { slots } else { &[] };
            (1..).zip(slots).filter_map(|(slot, screw_in)| Some((*address, slot, screw_in.as_ref()?)))
        })
    }

    /// Parameter 14 for one address: FF for every output or mixed module, as in the example of 4/6.6.
    pub(crate) fn output_mask(&self, address: u8) -> u8 {
        match self.module_at(address) {
            Some((_, Module::Digital { kind, outputs })) if kind.switchable => *outputs,
            Some((_, Module::Digital { kind, .. })) if kind.outputs > 0 => 0xFF,
            _ => 0,
        }
    }

    /// A module, or with a `slot` above 0 a screw-in module, in words.
    pub(crate) fn place(&self, address: u8, slot: u8) -> String {
        let (place, name) = match slot {
            0 => (format!("module {address}"), self.module_at(address).map(|(_, module)| module.name())),
            _ => (format!("module {address} slot {slot}"), self.screw_in(address, slot).map(|s| s.kind.name)),
        };
        match name {
            Some(name) => format!("{place} ({name})"),
            None => place,
        }
    }
}

/// A rack from a line such as `AF101 [AT664 AI351=current - AO352] DM435 DO435=0C`.
#[cfg(test)]
pub(crate) fn rack(node: u8, text: &str) -> Rack {
    Rack::new(&crate::CONTROLLERS[1], NodeNumber::new(node).unwrap(), tests::modules(text), None).unwrap()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{CONTROLLERS, DIGITAL, SCREW_INS};

    pub(super) fn modules(text: &str) -> Vec<Module> {
        let mut modules = Vec::new();
        let mut slot = 0;
        for word in text.split([' ', '[', ']']).filter(|word| !word.is_empty()) {
            let (name, setting) = word.split_once('=').unwrap_or((word, ""));
            if name == "AF101" {
                modules.push(Module::Adapter(Default::default()));
                slot = 0;
            } else if let Some(kind) = DIGITAL.iter().find(|kind| kind.name == name) {
                modules.push(Module::Digital { kind, outputs: u8::from_str_radix(setting, 16).unwrap_or(0) });
            } else if let Some(Module::Adapter(slots)) = modules.last_mut() {
                slots[slot] = (name != "-").then(|| screw_in(name, setting).unwrap());
                slot += 1;
            }
        }
        modules
    }

    fn screw_in(name: &str, setting: &str) -> Result<ScrewIn, RackError> {
        let kind = SCREW_INS.iter().find(|kind| kind.name == name).unwrap();
        let signal = |name: &str| kind.signals.iter().find(|signal| name.is_empty() || signal.name == name);
        ScrewIn::new(kind, setting.split(',').cycle().take(kind.channels.into()).map(signal).collect())
    }

    fn refusal(controller: usize, text: &str, packing: Option<Packing>) -> (Option<usize>, String) {
        let node = NodeNumber::new(1).unwrap();
        let (index, error) = Rack::new(&CONTROLLERS[controller], node, modules(text), packing).unwrap_err();
        (index, error.to_string())
    }

    #[test]
    fn channels_are_named_after_the_first_address_of_their_module() {
        let rack = rack(1, "AF101 [- AT352 AO352] DI439 DO721 DO435=FC");
        let names: Vec<String> = rack.channels().iter().map(Channel::to_string).collect();
        assert_eq!(names[..5], ["m1.s2.ai1", "m1.s2.ai2", "m1.s3.ao1", "m1.s3.ao2", "m2.di1"]);
        assert_eq!(
            names[19..27],
            ["m2.di16", "m4.do1", "m4.do2", "m4.do3", "m4.do4", "m5.di1", "m5.di2", "m5.do3"]
        );
        assert_eq!(names.len(), 32);
    }

    #[test]
    fn sensor_types_become_configuration_word_14() {
        for (name, setting, word) in [
            ("AT664", "J", 0x0001),
            ("AT664", "K,off,K,off", 0x0A02),
            ("AT664", "S", 0x0003),
            ("AT324", "PT100", 0x0492),
            ("AT324", "KTY10-6,KTY84-130,PT1000,off", 0x0EC8),
            ("AI351", "current", 0),
        ] {
            assert_eq!(screw_in(name, setting).unwrap().configuration(), word, "{name} {setting}");
        }
        assert_eq!(screw_in("AT664", "J,K"), Err(RackError::MixedSensors { name: "AT664" }));
        assert_eq!(screw_in("AO352", "voltage,off"), Err(RackError::SwitchedOff { name: "AO352" }));
    }

    #[test]
    fn racks_that_cannot_be_built_are_refused() {
        let full = "an EX270 has 4 module addresses, and this DM465 would need address 5";
        assert_eq!(refusal(0, "DI439 DI435 DM465", None), (Some(2), full.into()));
        assert_eq!(refusal(0, "AF101 AF101 AF101", None), (Some(2), "an EX270 takes at most 2 AF101".into()));
        assert_eq!(refusal(1, "DI435 AF101", None).0, Some(1));
        assert!(refusal(1, "DI439 DI439 DI435", Some(Packing::UNPACKED)).1.ends_with("only, not 5"));
        let outputs = "AF101 [AO352 AO352 AO352 AO352] ".repeat(3) + "DO720";
        assert!(refusal(1, &outputs, None).1.ends_with("needs 13"));
    }
}
