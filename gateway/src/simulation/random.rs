//! The life that a seed stands for.

use can_line::Make;

use super::Ms;
use super::dice::Dice;
use super::life::{Action, Ask, End, Life, Step, Via};
use super::profile::{Edit, Entry, Formula, Function, Link, Memory, OnBusFault, Profile, Range, Unit};
use super::tags::{Device, Line, Role, Tag};
use super::world::can::Trouble::{Adapter, LosesAlarms, Stub};
use super::world::plc::Trouble;
use super::world::{Fault, Pace};

const LENGTH: Ms = 13_000;
const WAITS: [Ms; 16] = [0, 0, 0, 1, 3, 10, 30, 60, 120, 250, 400, 600, 900, 1300, 2000, 3200];
const FAULT_TIMES: [Ms; 8] = [5, 60, 200, 500, 900, 1700, 2500, 3500];
const WATCHDOGS: [Option<Ms>; 4] = [None, Some(700), Some(1500), Some(3000)];
const RANGES: [Range; 3] = [Range::U16, Range::U32, Range::UpTo2500];

pub fn life(seed: u64) -> Life {
    let mut author = Author { dice: Dice::new(seed), profile: Profile::default(), focus: Vec::new() };
    author.write_profile();
    let profile = author.profile.clone();
    let dice = &mut author.dice;
    let pace = Pace {
        adapter: dice.pick(&[
            Make::Canable,
            Make::Canable,
            Make::Nameless,
            Make::Lawicel,
            Make::Usbtin,
            Make::SocketCan,
            Make::SocketCan,
        ]),
        can: dice.pick(&[250_000, 250_000, 250_000, 1_000_000, 125_000, 50_000]),
        pnet: dice.pick(&[1, 2, 4, 10]),
        plc: dice.pick(&[1, 1, 5, 5, 30, 30, 100, 100, 200, 350, 400, 900]),
        disk: dice.pick(&[1, 10, 300]),
    };
    // A life leaves some kinds of step out, so that the others meet more often.
    let kinds: Vec<Kind> = KINDS
        .iter()
        .filter(|&&(_, _, chance)| dice.percent(chance))
        .flat_map(|&(kind, weight, _)| std::iter::repeat_n(kind, weight))
        .collect();
    let mut steps = Vec::new();
    for unit in 0..2 {
        if profile.units[unit].watchdog.is_some() && dice.percent(70) {
            steps
                .push(Step { wait: 0, action: Action::Beat(unit, dice.pick(&[3000, 6000, 10_000, 30_000])) });
        }
    }
    let mut wait = dice.pick(&[0, 500, 1500, 1500, 2000]);
    let mut time = wait;
    while time < LENGTH {
        let (actions, waits) = match author.dice.below(100) {
            0..10 => (author.mishap(&profile).unwrap_or_default(), &WAITS[2..13]),
            10..13 => (author.flood().unwrap_or_default(), &WAITS[3..8]),
            _ => (Vec::from_iter(author.dice.pick(&kinds)(&mut author, &profile)), &WAITS[..]),
        };
        for action in actions {
            steps.push(Step { wait, action });
            wait = author.dice.pick(waits);
            time += wait;
        }
    }
    // Behind a slow PLC all takes longer, and the oracle could otherwise judge little.
    if profile.buses.contains_key(&Line::Plc) {
        let factor = 1 + pace.plc / 200;
        for step in &mut steps {
            step.wait *= factor;
            if let Action::Beat(_, lasting) | Action::Fault(_, _, lasting) = &mut step.action {
                *lasting *= factor;
            }
        }
    }
    Life { profile, pace, steps }
}

/// Makes a step of one kind, if the profile allows it. It also gets the first profile.
type Kind = fn(&mut Author, &Profile) -> Option<Action>;

/// Each with its weight, and the percentage of lives that have it.
const KINDS: [(Kind, usize, usize); 11] = [
    (|author, _| author.write(), 8, 100),
    (|author, _| author.modbus_write(), 6, 80),
    (|author, _| author.force(), 3, 45),
    (|author, _| author.input(), 5, 85),
    (|author, first| author.fault(first), 4, 75),
    (|author, first| author.reload(first), 5, 65),
    (|author, _| author.restart(), 1, 40),
    (|author, _| author.command(), 2, 40),
    (|author, _| author.release(), 2, 50),
    (|author, _| Some(Action::Beat(author.dice.below(2), author.dice.pick(&[0, 2000, 6000]))), 1, 70),
    (|author, _| Some(Action::DiskFull(author.dice.pick(&FAULT_TIMES))), 1, 15),
];

struct Author {
    dice: Dice,
    /// As the reloads so far have left it.
    profile: Profile,
    /// The tags that steps have lately been about.
    focus: Vec<Tag>,
}

impl Author {
    fn write_profile(&mut self) {
        use Device::{Belt, Cell, Coupler, Dosing, Loose, Node, Panel, Rack, Relays, Sorter, Valves};
        // The two PD 3120 take by far the most time to simulate.
        let real = [
            Rack, Rack, Rack, Panel, Panel, Panel, Valves, Valves, Node, Node, Node, Sorter, Relays, Relays,
            Cell, Cell,
        ];
        let soft =
            [Belt, Belt, Belt, Belt, Belt, Belt, Belt, Coupler, Coupler, Coupler, Loose, Loose, Dosing];
        for place in 0..2 + self.dice.below(3) {
            let is_real = place == 0 || self.dice.percent(45);
            let device = self.dice.pick(if is_real { &real[..] } else { &soft[..] });
            self.profile
                .devices
                .insert(device, Entry { restores: self.dice.percent(25), ..Entry::default() });
            self.profile.buses.extend(device.line().map(|line| (line, false)));
        }
        let retains = self.dice.percent(60);
        self.profile.devices.entry(Device::Belt).and_modify(|entry| entry.retains = retains);
        self.profile.on_bus_fault =
            self.dice.pick(&[OnBusFault::Halt, OnBusFault::RunOn, OnBusFault::RunOn, OnBusFault::TakeOver]);
        self.profile.has_release = true;
        for tag in Tag::all().filter(|tag| tag.role() == Role::Memory) {
            let memory = self.memory(tag);
            self.profile.memory.insert(tag, memory);
        }
        for tag in Tag::all().filter(|tag| tag.role() == Role::Derived) {
            if let Some(formula) = self.formula(tag) {
                self.profile.derived.insert(tag, formula);
            }
        }
        for tag in Tag::all().filter(|&tag| tag.is_driven() && tag != Tag::BEAT) {
            if self.profile.has(tag)
                && self.dice.percent(if tag.role() == Role::Memory { 15 } else { 45 })
                && let Some(link) = self.link(tag)
            {
                self.profile.links.insert(tag, link);
            }
        }
        self.profile.units = [self.unit(60), self.unit(20)];
    }

    fn memory(&mut self, tag: Tag) -> Memory {
        let plain = Memory { initial: Some(0), is_retained: false, range: Range::U16, valid_for: None };
        if tag == Tag::BEAT {
            return plain;
        }
        let initial =
            Some(if tag.is_bool() { self.dice.pick(&[0, 0, 1]) } else { self.dice.pick(&[0, 2000]) });
        let memory = Memory { initial, range: self.dice.pick(&RANGES), ..plain };
        match self.dice.below(10) {
            0..4 => Memory { is_retained: true, ..memory },
            4 => Memory { initial: None, ..memory },
            5 => Memory { valid_for: Some(1500), ..memory },
            _ => memory,
        }
    }

    fn unit(&mut self, share: usize) -> Unit {
        let mut unit =
            Unit { watchdog: self.dice.pick(&WATCHDOGS), coils: vec![Tag::BEAT], registers: vec![] };
        for tag in self.profile.tags().filter(|&tag| is_written(tag)) {
            if self.dice.percent(share) {
                let table = if tag.is_bool() { &mut unit.coils } else { &mut unit.registers };
                table.insert(self.dice.below(table.len() + 1), tag);
            }
        }
        unit.registers.extend(self.tag(|tag| tag.role() == Role::Input && !tag.is_bool()));
        unit
    }

    /// One that the profile has, and often one that has come up before.
    fn tag(&mut self, suits: impl Fn(Tag) -> bool) -> Option<Tag> {
        let suits = |tag: &Tag| self.profile.has(*tag) && suits(*tag);
        let recent = self.dice.pick_any(self.focus.iter().rev().take(6).copied().filter(suits));
        let tag = recent
            .filter(|_| self.dice.percent(40))
            .or_else(|| self.dice.pick_any(Tag::all().filter(suits)))?;
        self.focus.push(tag);
        Some(tag)
    }

    fn source(&mut self, is_bool: bool, suits: impl Fn(Tag) -> bool) -> Option<Tag> {
        let role = self.dice.pick(&[Role::Input, Role::Input, Role::Memory, Role::Derived, Role::SoftOutput]);
        let suits =
            |tag: Tag| tag.is_bool() == is_bool && tag != Tag::BEAT && tag != Tag::SWITCH && suits(tag);
        self.tag(|tag| tag.role() == role && suits(tag))
            .or_else(|| self.tag(|tag| tag.role() == Role::Memory && suits(tag)))
    }

    fn value(&mut self, tag: Tag) -> i32 {
        if tag.is_bool() { self.dice.pick(&[0, 1, 1]) } else { self.dice.pick(&[0, 1000, 2000, 3000]) }
    }

    fn formula(&mut self, tag: Tag) -> Option<Formula> {
        let is_above = |other: Tag| other < tag;
        Some(match tag.name() {
            "switch" => Formula::Alias(self.tag(|tag| tag.is_driven() && tag.is_bool() && tag != Tag::BEAT)?),
            "logic" => {
                let latch = Function::Latch(self.source(true, is_above)?);
                let functions =
                    [Function::OnDelay, Function::OffDelay, Function::Pulse, latch, Function::Count];
                Formula::Stateful(self.dice.pick(&functions), self.source(true, is_above)?)
            }
            "trip.active" => Formula::Stateful(Function::Alarm, self.source(true, is_above)?),
            "high" if self.dice.percent(30) => Formula::ValidAbove1500(self.source(false, is_above)?),
            "demand" if self.dice.percent(15) => Formula::IfGood(self.source(true, is_above)?),
            "high" => Formula::Above1500(self.source(false, is_above)?),
            "sensor" if self.dice.percent(70) => Formula::Alias(self.source(true, is_above)?),
            "sensor" => Formula::Inverted(self.tag(|tag| tag.role() == Role::Input && tag.is_bool())?),
            _ if self.dice.percent(50) => {
                Formula::And(self.source(true, is_above)?, self.source(true, is_above)?)
            }
            _ => Formula::OrNot(self.source(true, is_above)?, self.source(true, is_above)?),
        })
    }

    fn link(&mut self, tag: Tag) -> Option<Link> {
        let source = self.source(tag.is_bool(), |source| source != tag)?;
        let fallback = if tag.is_bool() { self.value(tag) } else { 2000 };
        Some(Link { source, fallback: self.dice.percent(15).then_some(fallback) })
    }

    fn write(&mut self) -> Option<Action> {
        let mut values: Vec<(Tag, i32)> = Vec::new();
        for _ in 0..self.dice.pick(&[1, 1, 1, 2, 3]) {
            let linked = if self.dice.percent(90) { self.profile.links.clone() } else { Default::default() };
            let tag = self.tag(|tag| is_written(tag) && !linked.contains_key(&tag))?;
            let value = if !tag.is_bool() && self.dice.percent(10) { 70_000 } else { self.value(tag) };
            values.retain(|(other, _)| *other != tag);
            values.push((tag, value));
        }
        Some(Action::Ask(Ask::Write(self.dice.pick(&[Via::Rest, Via::Rest, Via::Mqtt]), values)))
    }

    fn modbus_write(&mut self) -> Option<Action> {
        let (unit, function) =
            (self.dice.pick(&[0, 0, 1]), self.dice.pick(&[5, 5, 5, 6, 15, 15, 16, 22, 23]));
        let table = self.profile.units[unit].table(matches!(function, 5 | 15)).to_vec();
        let first = self.tag(|tag| table.contains(&tag))?;
        let count = if matches!(function, 15 | 16 | 23) { 1 + self.dice.below(3) } else { 1 };
        let tags = table.into_iter().skip_while(|&tag| tag != first).take(count);
        let values = tags.map(|tag| (tag, self.value(tag))).collect();
        Some(Action::Ask(Ask::Write(Via::Modbus { unit, function }, values)))
    }

    fn force(&mut self) -> Option<Action> {
        let is_output = self.dice.percent(50);
        let tag = self
            .tag(|tag| tag.is_output() || (!is_output && (is_written(tag) || tag.role() == Role::Input)))?;
        if self.dice.percent(35) {
            return Some(Action::Ask(Ask::Unforce(tag)));
        }
        let lasting = self.dice.pick(&[None, None, Some(300), Some(2000)]);
        Some(Action::Ask(Ask::Force(tag, self.value(tag), lasting)))
    }

    fn input(&mut self) -> Option<Action> {
        let tag = self.tag(|tag| tag.role() == Role::Input)?;
        Some(Action::Input(tag, self.value(tag)))
    }

    /// A client writes one output again and again, mostly unchanged, while an input moves.
    fn flood(&mut self) -> Option<Vec<Action>> {
        let output = self.tag(|tag| tag.is_output() && tag.line().is_some())?;
        let (mut value, mut actions) = (self.value(output), Vec::from_iter(self.input()));
        for _ in 0..20 {
            value = if self.dice.percent(20) { self.value(output) } else { value };
            actions.push(Action::Ask(Ask::Write(Via::Rest, vec![(output, value)])));
        }
        Some(actions)
    }

    /// Switches an output on, lets its device fail, and does something to it meanwhile. Chance alone seldom does.
    fn mishap(&mut self, first: &Profile) -> Option<Vec<Action>> {
        let output = self.tag(|tag| tag.is_output() && tag.line().is_some())?;
        let device = output.device()?;
        let cause = self.profile.links.get(&output).map_or(output, |link| link.source);
        let set = |value: i32| match cause.role() {
            Role::Input => Action::Input(cause, value),
            _ => Action::Ask(Ask::Write(Via::Rest, vec![(cause, value)])),
        };
        let on = if output.is_bool() { 1 } else { 3000 };
        let start = if self.dice.percent(20) { Action::Ask(Ask::Force(output, on, None)) } else { set(on) };
        let mut actions = vec![start, self.fault_of(device)];
        match self.dice.below(4) {
            0 => {
                // For long enough that the write fails.
                actions[1] = Action::Fault(device, Fault::Cut, 1700);
                actions.push(set(output.safe()));
            }
            1 => actions.push(set(on)),
            2 => {
                let edit = self.device_edit(device, first);
                actions.push(self.apply(edit));
            }
            _ => {}
        }
        Some(actions)
    }

    fn fault(&mut self, first: &Profile) -> Option<Action> {
        let device = self.dice.pick_any(first.devices.keys().copied().filter(|one| one.line().is_some()))?;
        Some(self.fault_of(device))
    }

    fn fault_of(&mut self, device: Device) -> Action {
        use Fault::{Can, Cut, NoSupply, Noise, Plc, Power, Pulled, Short};
        use Trouble::{Busy, Hiccups, Overload, Stalled, Stopped};
        let fault = self.dice.pick(match device {
            Device::Rack => &[
                Power,
                Power,
                Cut,
                Cut,
                Noise,
                Can(Adapter),
                Can(Stub),
                Can(LosesAlarms),
                NoSupply(2),
                Short(2),
                Pulled(1),
                Pulled(2),
            ][..],
            Device::Panel => &[
                Power,
                Power,
                Cut,
                Cut,
                Noise,
                Can(Adapter),
                Can(Stub),
                Can(LosesAlarms),
                NoSupply(1),
                NoSupply(2),
                Short(1),
                Short(2),
            ],
            Device::Valves => &[Power, Power, Cut, Noise, Short(1)],
            Device::Relays | Device::Cell => &[Power, Cut, Noise],
            _ => &[
                Power,
                Power,
                Cut,
                Cut,
                Noise,
                Plc(Hiccups),
                Plc(Busy),
                Plc(Stalled),
                Plc(Stopped),
                Plc(Overload),
            ],
        });
        Action::Fault(device, fault, self.dice.pick(&FAULT_TIMES))
    }

    fn reload(&mut self, first: &Profile) -> Option<Action> {
        let edit = match self.dice.below(14) {
            0 => Edit::SpareTag,
            1..4 => {
                let tag = self.tag(|tag| tag.is_driven() && tag != Tag::BEAT)?;
                Edit::Link(tag, Some(self.link(tag)?))
            }
            4..6 => Edit::Link(self.dice.pick_any(self.profile.links.keys().copied())?, None),
            6 => {
                let tag = self.tag(|tag| tag.role() == Role::Derived)?;
                Edit::Derive(tag, self.formula(tag)?)
            }
            7 => Edit::Range(
                self.tag(|tag| tag.role() == Role::Memory && !tag.is_bool())?,
                self.dice.pick(&RANGES),
            ),
            8 => Edit::Bus(self.dice.pick_any(first.buses.keys().copied())?),
            9 => Edit::Watchdog(self.dice.below(2), self.dice.pick(&WATCHDOGS)),
            _ => {
                let device = self.dice.pick_any(first.devices.keys().copied())?;
                self.device_edit(device, first)
            }
        };
        Some(self.apply(edit))
    }

    fn device_edit(&mut self, device: Device, first: &Profile) -> Edit {
        let entry = match (self.profile.devices.get(&device), self.dice.below(3)) {
            (None, _) => first.devices.get(&device).copied(),
            (Some(_), 0) => None,
            (Some(&entry), 1) if device.line() == Some(Line::Plc) => {
                Some(Entry { is_moved: !entry.is_moved, ..entry })
            }
            (Some(&entry), _) => Some(Entry { is_edited: !entry.is_edited, ..entry }),
        };
        Edit::Device(device, entry)
    }

    fn apply(&mut self, edit: Edit) -> Action {
        self.profile.edit(edit);
        Action::Reload(edit)
    }

    fn restart(&mut self) -> Option<Action> {
        Some(Action::Restart {
            end: self.dice.pick(&[End::Stop, End::Stop, End::Kill, End::KillAfterSaving]),
            down: self.dice.pick(&[0, 300, 300, 1200]),
            damages_disk: self.dice.percent(25),
        })
    }

    fn command(&mut self) -> Option<Action> {
        if self.profile.retains_count() && self.dice.percent(50) {
            let count = (Tag::named("belt.c2.value"), self.dice.pick(&[0, 7, 200]));
            return Some(Action::Ask(Ask::Write(Via::Rest, vec![count])));
        }
        let ask = if self.dice.percent(50) { Ask::Stop } else { Ask::Start };
        self.profile.devices.contains_key(&Device::Belt).then_some(Action::Ask(ask))
    }

    fn release(&mut self) -> Option<Action> {
        let values = vec![(Tag::RELEASE, self.dice.pick(&[0, 1, 1]))];
        self.profile.has_release.then_some(Action::Ask(Ask::Write(Via::Rest, values)))
    }
}

fn is_written(tag: Tag) -> bool {
    (tag.is_driven() && tag != Tag::BEAT) || tag == Tag::SWITCH
}
