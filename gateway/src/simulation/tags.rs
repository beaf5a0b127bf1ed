//! All devices and tags that a random profile may have. A new kind of either starts with a line here.

use std::fmt;

/// The bus that a real device is on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Line {
    Can,
    Pnet,
    Plc,
    Rtu,
    Tcp,
}

impl Line {
    /// Its modules tell nothing unasked, so a short loss of power shows only in what is read back.
    pub fn is_read_back(self) -> bool {
        matches!(self, Self::Pnet | Self::Rtu | Self::Tcp)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Device {
    /// A rack with an AI354, an AO352, a DI135 and a DM435.
    Rack,
    /// A rack with two DM435.
    Panel,
    /// A PD 3120.
    Valves,
    /// Plain words on INTERBUS.
    Node,
    /// A real QPR without a list.
    Sorter,
    /// A Modbus module on a serial line.
    Relays,
    /// The same on TCP.
    Cell,
    /// A soft QPR.
    Belt,
    /// A soft PD 3120.
    Dosing,
    /// An 88 QT02.
    Coupler,
    /// A soft rack on no bus.
    Loose,
}

use Device::{Belt, Cell, Coupler, Dosing, Loose, Node, Panel, Rack, Relays, Sorter, Valves};

impl Device {
    pub const ALL: [Self; 11] =
        [Rack, Panel, Valves, Node, Sorter, Relays, Cell, Belt, Dosing, Coupler, Loose];

    pub fn name(self) -> &'static str {
        ["rack", "panel", "valves", "node", "sorter", "relays", "cell", "belt", "dosing", "coupler", "loose"]
            [self as usize]
    }

    /// `None` for a soft device.
    pub fn line(self) -> Option<Line> {
        match self {
            Rack | Panel => Some(Line::Can),
            Valves => Some(Line::Pnet),
            Node | Sorter => Some(Line::Plc),
            Relays => Some(Line::Rtu),
            Cell => Some(Line::Tcp),
            Belt | Dosing | Coupler | Loose => None,
        }
    }

    pub fn online(self) -> Tag {
        Tag(self as usize)
    }

    pub fn tags(self) -> impl Iterator<Item = Tag> {
        Tag::all().filter(move |tag| tag.device() == Some(self))
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    Online,
    Input,
    Output,
    /// An output that acts on an edge.
    OneShot,
    /// What a soft device takes from its master.
    Command,
    /// What a soft device takes from the field.
    SoftInput,
    SoftOutput,
    Memory,
    /// An alias or an expression.
    Derived,
    Release,
}

use Role::{Command, Derived, Input, Memory, OneShot, Online, Output, Release, SoftInput, SoftOutput};

const BOOL: bool = true;
const NUMBER: bool = false;

/// The `online` tags come first, in the order of the devices.
const TAGS: &[(&str, Option<Device>, Role, bool)] = &[
    ("rack.online", Some(Rack), Online, BOOL),
    ("panel.online", Some(Panel), Online, BOOL),
    ("valves.online", Some(Valves), Online, BOOL),
    ("node.online", Some(Node), Online, BOOL),
    ("sorter.online", Some(Sorter), Online, BOOL),
    ("relays.online", Some(Relays), Online, BOOL),
    ("cell.online", Some(Cell), Online, BOOL),
    ("belt.online", Some(Belt), Online, BOOL),
    ("dosing.online", Some(Dosing), Online, BOOL),
    ("coupler.online", Some(Coupler), Online, BOOL),
    ("loose.online", Some(Loose), Online, BOOL),
    ("rack.m1.s1.ai1.raw", Some(Rack), Input, NUMBER),
    ("rack.m1.s2.ao1.raw", Some(Rack), Output, NUMBER),
    ("rack.m2.di1", Some(Rack), Input, BOOL),
    ("rack.m2.do1", Some(Rack), Output, BOOL),
    ("panel.m1.di1", Some(Panel), Input, BOOL),
    ("panel.m1.do1", Some(Panel), Output, BOOL),
    ("panel.m1.do2", Some(Panel), Output, BOOL),
    ("panel.m2.di1", Some(Panel), Input, BOOL),
    ("panel.m2.do1", Some(Panel), Output, BOOL),
    ("valves.ch1.out", Some(Valves), Output, BOOL),
    ("valves.ch2.out", Some(Valves), Output, BOOL),
    ("valves.ch3.control", Some(Valves), OneShot, BOOL),
    ("valves.ch4.in", Some(Valves), Input, BOOL),
    ("node.in0.b0", Some(Node), Input, BOOL),
    ("node.in1", Some(Node), Input, NUMBER),
    ("node.out0.b0", Some(Node), Output, BOOL),
    ("node.out0.b1", Some(Node), Output, BOOL),
    ("node.out1", Some(Node), Output, NUMBER),
    ("sorter.to_bm1", Some(Sorter), Input, BOOL),
    ("sorter.from_bm1", Some(Sorter), Output, BOOL),
    ("sorter.target", Some(Sorter), Output, NUMBER),
    ("relays.di1", Some(Relays), Input, BOOL),
    ("relays.ai1", Some(Relays), Input, NUMBER),
    ("relays.ai2", Some(Relays), Input, NUMBER),
    ("relays.do1", Some(Relays), Output, BOOL),
    ("relays.do2", Some(Relays), Output, BOOL),
    ("relays.ao1", Some(Relays), Output, NUMBER),
    ("cell.di1", Some(Cell), Input, BOOL),
    ("cell.ai1", Some(Cell), Input, NUMBER),
    ("cell.ai2", Some(Cell), Input, NUMBER),
    ("cell.do1", Some(Cell), Output, BOOL),
    ("cell.do2", Some(Cell), Output, BOOL),
    ("cell.ao1", Some(Cell), Output, NUMBER),
    ("belt.from_bm1", Some(Belt), Command, BOOL),
    ("belt.target", Some(Belt), Command, NUMBER),
    ("belt.i1", Some(Belt), SoftInput, BOOL),
    ("belt.i2", Some(Belt), SoftInput, BOOL),
    ("belt.i3", Some(Belt), SoftInput, BOOL),
    ("belt.q1", Some(Belt), SoftOutput, BOOL),
    ("belt.q2", Some(Belt), SoftOutput, BOOL),
    ("belt.q3", Some(Belt), SoftOutput, BOOL),
    ("belt.q4", Some(Belt), SoftOutput, BOOL),
    ("belt.t1", Some(Belt), SoftOutput, BOOL),
    ("belt.c2.value", Some(Belt), SoftOutput, NUMBER),
    ("belt.running", Some(Belt), SoftOutput, BOOL),
    ("dosing.ch1.out", Some(Dosing), Output, BOOL),
    ("dosing.ch2.in", Some(Dosing), SoftInput, BOOL),
    ("coupler.rx0", Some(Coupler), Command, NUMBER),
    ("coupler.bi4.eb1", Some(Coupler), SoftInput, BOOL),
    ("coupler.bo1", Some(Coupler), SoftOutput, NUMBER),
    ("coupler.sink_fault", Some(Coupler), SoftOutput, BOOL),
    ("loose.m1.di1", Some(Loose), SoftInput, BOOL),
    ("loose.m1.do1", Some(Loose), Command, BOOL),
    ("beat", None, Memory, BOOL),
    ("run", None, Memory, BOOL),
    ("flag", None, Memory, BOOL),
    ("limit", None, Memory, NUMBER),
    ("level", None, Memory, NUMBER),
    // Each of these reads only tags above it.
    ("sensor", None, Derived, BOOL),
    ("logic", None, Derived, BOOL),
    ("trip.active", None, Derived, BOOL),
    ("demand", None, Derived, BOOL),
    ("high", None, Derived, BOOL),
    ("switch", None, Derived, BOOL),
    ("sys.release", None, Release, BOOL),
];

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Tag(usize);

impl Tag {
    pub const COUNT: usize = TAGS.len();
    /// What a PLC writes in every cycle. Nothing reads it.
    pub const BEAT: Self = Self::named("beat");
    /// The alias that is written. Nothing reads it.
    pub const SWITCH: Self = Self::named("switch");
    /// It has a function with memory.
    pub const LOGIC: Self = Self::named("logic");
    pub const ALARM: Self = Self::named("trip.active");
    pub const RELEASE: Self = Self::named("sys.release");

    pub const fn named(name: &str) -> Self {
        let mut index = 0;
        while !TAGS[index].0.eq_ignore_ascii_case(name) {
            index += 1;
        }
        Self(index)
    }

    pub fn all() -> impl Iterator<Item = Self> {
        (0..Self::COUNT).map(Self)
    }

    pub fn index(self) -> usize {
        self.0
    }

    pub fn name(self) -> &'static str {
        TAGS[self.0].0
    }

    /// Its name within its device, as the protocol crates have it.
    pub fn point(self) -> &'static str {
        let point = self.name().split_once('.').map_or("", |(_, point)| point);
        point.trim_end_matches(".raw")
    }

    pub fn device(self) -> Option<Device> {
        TAGS[self.0].1
    }

    pub fn line(self) -> Option<Line> {
        self.device()?.line()
    }

    pub fn role(self) -> Role {
        TAGS[self.0].2
    }

    pub fn is_bool(self) -> bool {
        TAGS[self.0].3
    }

    /// It is under the rules for outputs.
    pub fn is_output(self) -> bool {
        matches!(self.role(), Output | OneShot | Command)
    }

    /// It takes writes, or else a link.
    pub fn is_driven(self) -> bool {
        self.is_output() || matches!(self.role(), SoftInput | Memory)
    }

    pub fn safe(self) -> i32 {
        match self.name() {
            "rack.m1.s2.ao1.raw" => 1000,
            "node.out1" | "cell.ao1" => 2000,
            _ => 0,
        }
    }

    /// As YAML and JSON have it.
    pub fn show(self, value: i32) -> String {
        if self.is_bool() { (value != 0).to_string() } else { value.to_string() }
    }
}

impl fmt::Display for Tag {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}
