//! A checked profile, with every name resolved: what the plant runs.

use std::collections::{BTreeSet, HashMap};
use std::time::Duration;

use crate::expr::Expression;
use crate::modbus::ModbusMap;
use crate::{AlarmRule, Bounds, Catalog, Kind, Mode, Scale, TagId, Value};

#[derive(Debug, Default)]
pub struct Plan {
    pub mode: Mode,
    pub buses: Vec<BusPlan>,
    pub devices: Vec<DevicePlan>,
    pub catalog: Catalog,
    /// One for each tag of the catalog.
    pub rules: Vec<Rule>,
    pub modbus: ModbusMap,
    /// Of the memory tags and inputs that are bad until they are written. None of them has a link.
    pub awaited: HashMap<TagId, Awaited>,
    /// Those that the profile names.
    pub system: Vec<(TagId, SystemTag)>,
}

/// `initial: null` or `valid_for`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Awaited {
    /// How long a write keeps it good. `None` is for ever.
    pub valid_for: Option<Duration>,
    /// It shows its initial value meanwhile, in place of `null`.
    pub shows_initial: bool,
}

/// A built-in tag under `sys`. The two that are written are memory tags; the others have [`Origin::System`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SystemTag {
    Heartbeat,
    Uptime,
    Alarms,
    Forces,
    Held,
    /// With the id of a Modbus unit that has a watchdog.
    UnitAlive(u8),
    Release,
    Acknowledge,
}

#[derive(Debug)]
pub struct BusPlan {
    pub name: String,
    /// `None` for what runs a soft device that is on no bus. It then has that device's name.
    pub protocol: Option<&'static str>,
}

#[derive(Debug)]
pub struct DevicePlan {
    pub name: String,
    pub kind: &'static str,
    pub bus: usize,
    pub role: Role,
    /// `on_reconnect: restore`.
    pub restore: bool,
    pub online: TagId,
    /// The tag of each of the driver's points.
    pub points: Vec<TagId>,
    /// The outputs that act on a rising edge, such as the trigger of a one-shot, and the settings that act each time
    /// that they are given, such as its timer.
    pub edge_outputs: Vec<TagId>,
    /// The input of a soft module that says whether its master lives. It shows false while a command input is bad
    /// or under a watchdog that has run out.
    pub master_alive: Option<TagId>,
    /// Where it is: its bus's transport and its place on that. If this changes, its name stands for another device.
    pub address: String,
    /// Where each point is in the device, if the profile names the points. Otherwise its name says so, and this is empty.
    pub places: Vec<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    Real,
    Soft,
    Twin,
}

/// Where a tag's value comes from and what it leads to.
#[derive(Debug)]
pub struct Rule {
    pub origin: Origin,
    /// The tag at the end of the chain of `from`: itself, for any other kind.
    pub root: TagId,
    /// The link that drives it. Only a root has one.
    pub link: Option<Box<Link>>,
    /// Evaluating in rising rank, no tag comes before one that it reads.
    pub rank: u32,
    /// The tags to evaluate when this one changes.
    pub readers: Vec<TagId>,
}

#[derive(Debug)]
pub enum Origin {
    Online,
    /// The engine itself gives it its value.
    System,
    Point {
        device: u32,
        point: u32,
        access: Access,
    },
    Memory {
        initial: Value,
        retain: bool,
    },
    From {
        tag: TagId,
        step: Step,
        /// It is bad while `tag` is outside this range.
        valid: Option<Box<Bounds>>,
    },
    Expr {
        expression: Box<Expression>,
        /// Its counts and totals are kept in the state folder.
        retain: bool,
    },
    /// `NAME.active` of an alarm of the profile's own.
    Alarm(Box<AlarmRule>),
    /// `NAME.acknowledged`. It shows the alarm's state, whatever is written or linked to it.
    Acknowledged {
        active: TagId,
    },
    /// A `u16` whose bits are points of their own, the lowest first. It is written through them, so
    /// that each bit keeps its own link, force and safe value.
    Word {
        bits: Box<[TagId]>,
        takes_writes: bool,
    },
}

#[derive(Clone, Debug, PartialEq)]
pub enum Access {
    /// The driver reports it.
    Read,
    /// The plant decides it by the rules for outputs, and the driver reports what is on the bus.
    Output { safe: Value },
    /// A field input of a soft device. The plant holds it, and tells the driver of each change.
    Input {
        initial: Value,
        /// It stands for a master, so a Modbus watchdog puts it back to `initial`.
        is_command: bool,
    },
    /// The device holds it and may change it, as with a counter. A write is handed over once. It has no
    /// safe value, and a force pins only what the tag shows, so that nothing of it outlives the process.
    Setting,
}

impl Access {
    pub fn input(initial: Value) -> Self {
        Self::Input { initial, is_command: false }
    }
}

/// What a `from` tag does to the value behind it.
#[derive(Debug)]
pub enum Step {
    Same,
    Invert,
    Scale(Box<Scale>),
}

#[derive(Debug)]
pub struct Link {
    pub source: TagId,
    /// The destination as the profile names it, which may be a `from` tag.
    pub destination: TagId,
    pub fallback: Option<Value>,
    /// Which bit this link drives, where the destination is a word of bits.
    pub bit: Option<u8>,
    /// The source depends on the output that it drives. Quality does not pass such a link, or an
    /// output that was bad once would keep itself bad.
    pub is_feedback: bool,
}

impl Step {
    pub fn forward(&self, value: &Value) -> Value {
        self.apply(value, Scale::forward)
    }

    pub fn backward(&self, value: &Value) -> Value {
        self.apply(value, Scale::backward)
    }

    fn apply(&self, value: &Value, along: fn(&Scale, f64) -> f64) -> Value {
        match self {
            Self::Same => value.clone(),
            Self::Invert => Value::Bool(!value.is_on()),
            Self::Scale(scale) => Value::Number(along(scale, value.number())),
        }
    }
}

impl Origin {
    /// Whether a client or a link can set it.
    pub fn takes_writes(&self) -> bool {
        match self {
            Self::Point { access, .. } => *access != Access::Read,
            Self::Word { takes_writes, .. } => *takes_writes,
            Self::Memory { .. } | Self::Acknowledged { .. } => true,
            Self::Online | Self::System | Self::From { .. } | Self::Expr { .. } | Self::Alarm(_) => false,
        }
    }

    /// That of an `expr`, or an alarm's condition.
    pub fn expression(&self) -> Option<&Expression> {
        match self {
            Self::Expr { expression, .. } => Some(expression),
            Self::Alarm(alarm) => Some(&alarm.when),
            _ => None,
        }
    }

    pub fn is_setting(&self) -> bool {
        matches!(self, Self::Point { access: Access::Setting, .. })
    }

    #[inline]
    pub fn is_output(&self) -> bool {
        matches!(self, Self::Point { access: Access::Output { .. }, .. })
    }

    /// Whether it is an input that a soft device has from its master.
    pub fn is_command(&self) -> bool {
        matches!(self, Self::Point { access: Access::Input { is_command: true, .. }, .. })
    }

    /// Whether a Modbus watchdog makes it safe.
    pub fn is_guarded(&self) -> bool {
        self.is_output() || self.is_command()
    }

    /// The value that it starts with, if the plant is what holds it.
    pub fn initial(&self) -> Option<&Value> {
        match self {
            Self::Memory { initial, .. } | Self::Point { access: Access::Input { initial, .. }, .. } => {
                Some(initial)
            }
            _ => None,
        }
    }
}

impl Rule {
    /// The tags that it reads, but for its link's source.
    pub fn operands(&self) -> Vec<TagId> {
        match &self.origin {
            Origin::From { tag, .. } | Origin::Acknowledged { active: tag } => vec![*tag],
            Origin::Word { bits, .. } => bits.to_vec(),
            origin => origin
                .expression()
                .map_or(&[][..], Expression::inputs)
                .iter()
                .copied()
                .map(TagId::from_index)
                .collect(),
        }
    }
}

impl Plan {
    #[inline]
    pub fn rule(&self, tag: TagId) -> &Rule {
        &self.rules[tag.index()]
    }

    pub fn name(&self, tag: TagId) -> &str {
        &self.catalog[tag].name
    }

    #[inline]
    pub fn kind(&self, tag: TagId) -> Kind {
        self.catalog[tag].kind
    }

    /// The index of the device that `tag` is a point of, and that of the point.
    pub fn point(&self, tag: TagId) -> Option<(usize, usize)> {
        match self.rule(tag).origin {
            Origin::Point { device, point, .. } => Some((device as usize, point as usize)),
            _ => None,
        }
    }

    pub fn acts_on_edge(&self, tag: TagId) -> bool {
        self.point(tag).is_some_and(|(device, _)| self.devices[device].edge_outputs.contains(&tag))
    }

    /// The tags that hold the value of `tag`: its root, or the bits of that.
    pub fn holders(&self, tag: TagId) -> &[TagId] {
        let root = &self.rule(tag).root;
        match &self.rule(*root).origin {
            Origin::Word { bits, .. } => bits,
            _ => std::slice::from_ref(root),
        }
    }

    /// All that reads one of `tags` through `from`, `expr` and links, however far, and through no device.
    pub fn downstream(&self, tags: impl IntoIterator<Item = TagId>) -> BTreeSet<TagId> {
        let (mut found, mut ahead) = (BTreeSet::new(), Vec::from_iter(tags));
        while let Some(tag) = ahead.pop() {
            ahead.extend(self.rule(tag).readers.iter().filter(|&&reader| found.insert(reader)));
        }
        found
    }

    /// What `named` shows while its root has `value`. `None` if that does not fit a tag on the way.
    pub fn shown_by(&self, named: TagId, value: &Value) -> Option<Value> {
        let (mut steps, mut tag) = (Vec::new(), named);
        while let Origin::From { tag: behind, step, .. } = &self.rule(tag).origin {
            steps.push((self.kind(tag), step));
            tag = *behind;
        }
        steps
            .iter()
            .rev()
            .try_fold(value.clone(), |value, (kind, step)| kind.convert(&step.forward(&value)).ok())
    }

    /// A value of `root`, shared out among its holders.
    pub fn split(&self, root: TagId, value: Value) -> Vec<(TagId, Value)> {
        match &self.rule(root).origin {
            Origin::Word { bits, .. } => (0..).zip(bits).map(|(bit, &tag)| (tag, value.bit(bit))).collect(),
            _ => vec![(root, value)],
        }
    }

    /// What writing `value` to `tag` puts in its root, within the type and bounds of each tag on the way.
    pub fn to_root(&self, tag: TagId, value: &Value) -> Result<Value, String> {
        self.descend(tag, value, true)
    }

    /// Without `bounded`, only the root's own bounds hold.
    pub fn descend(&self, named: TagId, value: &Value, bounded: bool) -> Result<Value, String> {
        let (mut tag, mut value) = (named, value.clone());
        loop {
            let (kind, origin) = (self.kind(tag), &self.rule(tag).origin);
            let place = |error: String| match tag == named {
                true => format!("{}: {error}", self.name(named)),
                false => format!("{}: for {}, {error}", self.name(named), self.name(tag)),
            };
            value = kind.convert(&value).map_err(place)?;
            if bounded || !matches!(origin, Origin::From { .. }) {
                self.catalog[tag].bounds.check(kind, &value).map_err(place)?;
            }
            let Origin::From { tag: behind, step, .. } = origin else { return Ok(value) };
            (tag, value) = (*behind, step.backward(&value));
        }
    }
}
