//! A PD 3120 that the gateway runs: its tags, their quality, its calculator and its EEPROM.

mod inputs;
mod memory;

use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, Instant};

use model::{Call, Cause, DeviceEvent, Failure, Quality};
use pnet::pd3120::{Field, PROGRAM_STATES, channel_of, channel_point};
use pnet::{Datum, Message, Request, Role, SoftModule, Variable, Wire};
use serde_json::json;

use self::memory::Memory;
use super::commands::{self, Job, Next};
use super::doubts::Doubts;
use super::flow::{Flow, State};
use super::qualities::Qualities;
use super::{SoftSetup, points};
use crate::driver::{DeviceStatus, Remembered};

/// How often counters are offered to the state folder, which saves them on its own timer.
const BACKUP: Duration = Duration::from_secs(5);
/// How often a twin shows its timers, which never rest. To show each of their steps takes half of a scenario's time.
const TWIN_TIMERS: Duration = Duration::from_millis(500);

pub(super) struct SoftPd {
    setup: SoftSetup,
    wire: Wire,
    module: SoftModule,
    variables: Vec<Variable>,
    is_powered: bool,
    /// What was last said of each point; empty before the first report.
    shown: Vec<(Option<Datum>, Quality)>,
    /// The inputs that have had a value that was not bad, and those that have only had others.
    known: BTreeSet<usize>,
    unknown: BTreeSet<usize>,
    /// What the plant last gave to each point.
    given: BTreeMap<usize, Datum>,
    /// The points with a value that is no edge, and that the calculator has not followed yet.
    levels: BTreeSet<usize>,
    /// The orders since the last poll are those of a reload. A setting's value comes without word of that.
    is_reloading: bool,
    /// The settings that have turned good since the last poll without a new value, and what they were.
    mended: Doubts,
    state: State,
    qualities: Qualities,
    doubts: Doubts,
    /// The doubts that a restart would have to bring back, which include those of faults that still stand.
    lasting: Doubts,
    /// The saved counts and latches as they were last reported or written.
    marks: BTreeMap<usize, Datum>,
    /// Its EEPROM was lost, and nobody has acknowledged that.
    is_lost: bool,
    /// The targets of assignments that have no result.
    failures: BTreeMap<usize, Quality>,
    /// Outputs that the plant has switched on.
    held: BTreeSet<usize>,
    jobs: Vec<(Job, Request)>,
    installed: BTreeMap<u16, Vec<u8>>,
    memory: Memory,
    backup_at: Instant,
    burns: u64,
    pub is_dirty: bool,
    reported_at: Instant,
    signals: [[u8; 3]; 16],
    events: Vec<DeviceEvent>,
}

impl SoftPd {
    pub fn new(setup: &SoftSetup, wire: &Wire, remembered: Remembered<'_>, now: Instant) -> Self {
        let memory = Memory::read(remembered.memory);
        let moved = memory.moved.filter(|[from, _]| Some(*from) == setup.node).map(|[_, to]| to);
        let build = |eeprom: BTreeMap<u16, Vec<u8>>| {
            let mut module =
                SoftModule::new(wire.clone(), moved.or(setup.node), setup.serial.clone(), eeprom, now);
            module.install(
                &setup.settings,
                setup.calculator.as_ref().map(|calculator| calculator.autostarts),
                now,
            );
            module
        };
        let notice = moved.map(|node| {
            DeviceEvent::Notice(format!("answers as node {node}, the address that a master has given it"))
        });
        let module = build(memory.eeprom[usize::from(wire.is_low_byte_first)].clone());
        let variables = points::soft_variables(setup);
        let mut soft = Self {
            state: State::of(Flow { module: &module, calculator: setup.calculator.as_ref() }, &variables),
            setup: setup.clone(),
            wire: wire.clone(),
            module,
            variables,
            is_powered: true,
            shown: Vec::new(),
            known: BTreeSet::new(),
            unknown: BTreeSet::new(),
            given: BTreeMap::new(),
            levels: BTreeSet::new(),
            is_reloading: false,
            mended: Doubts::new(),
            qualities: Qualities::default(),
            doubts: Doubts::new(),
            lasting: Doubts::new(),
            marks: BTreeMap::new(),
            is_lost: false,
            failures: BTreeMap::new(),
            held: BTreeSet::new(),
            jobs: Vec::new(),
            installed: build(BTreeMap::new()).backup(),
            memory,
            backup_at: now + BACKUP,
            burns: 0,
            is_dirty: true,
            reported_at: now,
            signals: Default::default(),
            events: notice.into_iter().collect(),
        };
        soft.recall(remembered);
        soft
    }

    fn flow(&self) -> Flow<'_> {
        Flow { module: &self.module, calculator: self.setup.calculator.as_ref() }
    }

    pub fn answer(&mut self, message: &Message) -> Option<Vec<u8>> {
        let response = self.is_powered.then(|| self.module.answer(message))?;
        if let Message::Request { request: Ok(request), .. } = message {
            self.is_dirty |= request.command != pnet::Command::Load;
            if request.command == pnet::Command::Store && response.is_some() {
                self.take_store(request);
            }
        }
        response
    }

    pub fn command(&mut self, call: &Call) {
        if call.name == commands::ACKNOWLEDGE {
            self.acknowledge_loss();
        }
        match self.is_powered {
            true => self.jobs.push(Job::new(call)),
            false => self
                .events
                .push(DeviceEvent::Done(call.id, Err(Failure::Offline("it has no power".to_owned())))),
        }
    }

    pub fn deadline(&self) -> Instant {
        self.module.deadline()
    }

    pub fn poll(&mut self, now: Instant) -> Vec<DeviceEvent> {
        self.end_orders();
        // Linked settings are given once the module is online.
        if !self.shown.is_empty() {
            self.follow_levels();
        }
        while self.module.poll(now) {
            let has_switched = std::mem::replace(&mut self.signals, self.module.signals()) != self.signals;
            let is_quiet = self.setup.is_twin
                && self.setup.calculator.is_none()
                && self.jobs.is_empty()
                && !has_switched;
            self.is_dirty |= !is_quiet || now >= self.reported_at + TWIN_TIMERS;
            self.qualities.step();
            self.follow_levels();
            self.calculate(|_| true);
            for (mut job, request) in std::mem::take(&mut self.jobs) {
                match job.advance(Some(self.module.serve(&request).map_err(|_| Vec::new())), &self.wire) {
                    Next::Send(request) => self.jobs.push((job, request)),
                    Next::Done(result) => self.events.push(DeviceEvent::Done(job.id, result)),
                }
            }
        }
        if std::mem::take(&mut self.is_dirty) {
            self.is_dirty = self.shown.is_empty();
            (self.reported_at, self.signals) = (now, self.module.signals());
            self.report();
        }
        let has_burnt = std::mem::replace(&mut self.burns, self.module.burns()) != self.burns;
        let is_urgent = has_burnt || self.has_urgent_memory();
        if is_urgent || now >= self.backup_at {
            let memory = self.backup();
            self.backup_at = now + BACKUP;
            if std::mem::replace(&mut self.memory, memory) != self.memory {
                self.events.insert(0, DeviceEvent::Memory { content: json!(self.memory), is_urgent });
            }
        }
        std::mem::take(&mut self.events)
    }

    fn is_calculating(&self) -> bool {
        self.is_powered && self.module.is_calculating()
    }

    /// One pass over the assignments to the chosen targets. What depends on an input that has never been read waits
    /// for it, so that nothing latches on a guess.
    fn calculate(&mut self, is_chosen: impl Fn(usize) -> bool) {
        let Some(calculator) = self.setup.calculator.as_ref().filter(|_| self.is_calculating()) else {
            return;
        };
        let waiting = self.flow().reach(self.unknown.iter().copied());
        let before: BTreeMap<usize, Quality> =
            self.failures.extract_if(.., |&target, _| is_chosen(target)).collect();
        for assignment in calculator.assignments.iter().filter(|assignment| is_chosen(assignment.target)) {
            let target = assignment.target;
            if assignment.expression.inputs().iter().any(|input| waiting.contains(input)) {
                continue;
            }
            let ends_doubt = self.doubts.contains_key(&target)
                && !self.state.roundabout.contains(&target)
                && assignment.loads(&self.module, &self.variables);
            let result = assignment.run(&mut self.module, &self.variables);
            if ends_doubt && result.is_ok() {
                self.doubts.remove(&target);
            }
            if let Err(cause) = result {
                let words = format!(
                    "the calculator has no result for {}: {cause}",
                    self.variables[assignment.target].name
                );
                self.events.extend(
                    (!before.contains_key(&assignment.target)).then(|| DeviceEvent::Alarm(words.clone())),
                );
                self.failures.insert(assignment.target, Quality::bad(Cause::NoResult, words));
            }
        }
    }

    fn report(&mut self) {
        self.mark_doubts();
        let mut own = self.doubted();
        own.extend(self.failures.clone());
        let qualities = self.qualities.shown(&own, self.flow());
        let is_first = self.shown.is_empty();
        self.shown.resize(self.variables.len(), (None, Quality::Good));
        let data = self.variables.iter().zip(self.module.get_all(&self.variables)).enumerate();
        for (point, (variable, datum)) in data.filter(|(point, _)| !points::is_terminal(*point)) {
            let datum = if variable.role == Role::Output && !self.is_powered {
                Some(Datum::Bool(false))
            } else {
                datum
            };
            let (quality, shown) = (qualities.get(&point).unwrap_or(&Quality::Good), &mut self.shown[point]);
            if datum == Some(Datum::Bool(false)) && self.held.remove(&point) {
                self.events.push(DeviceEvent::Tripped(point));
            }
            if shown.0 != datum || shown.1 != *quality {
                if let Some((channel, Field::Error)) = channel_of(point).filter(|_| !self.setup.is_twin) {
                    let [old, new] = [&shown.0, &datum]
                        .map(|datum| datum.as_ref().map_or(0, |datum| datum.number() as u8));
                    self.events.extend(
                        (new & !old != 0)
                            .then(|| DeviceEvent::Alarm(pnet::pd3120::channel_alarm(channel, new & !old))),
                    );
                }
                *shown = (datum.clone(), quality.clone());
                self.events.push(DeviceEvent::Value {
                    point,
                    value: datum.map(|datum| points::shown(variable, datum)),
                    quality: quality.clone(),
                });
            }
        }
        self.events.extend(is_first.then_some(DeviceEvent::Online));
    }

    fn program_state(&self) -> &'static str {
        let state = self
            .variables
            .iter()
            .find(|variable| variable.name == "program.state")
            .and_then(|variable| self.module.get(variable));
        state.and_then(|state| PROGRAM_STATES.get(state.number() as usize)).copied().unwrap_or_default()
    }

    pub fn status(&self) -> DeviceStatus {
        let channels = 1..=pnet::pd3120::CHANNELS;
        let errors = channels.clone().filter_map(|channel| {
            Some((
                channel,
                self.module.get(&self.variables[channel_point(channel, Field::Error)])?.number() as u8,
            ))
        });
        let functions: Vec<&str> = channels.map(|channel| self.module.function(channel).name()).collect();
        let identity = [
            ("node", json!(self.setup.node.map(|_| self.module.node()))),
            ("serial", json!(self.setup.serial)),
            ("functions", json!(functions.join(","))),
            ("program", json!(self.program_state())),
        ];
        DeviceStatus {
            identity: identity.into_iter().map(|(key, value)| (key.to_owned(), value)).collect(),
            counters: [("eeprom_writes", self.burns)].into(),
            alarms: errors
                .filter(|(_, bits)| *bits != 0)
                .map(|(channel, bits)| pnet::pd3120::channel_alarm(channel, bits))
                .chain(self.loss())
                .collect(),
            commands: commands::COMMANDS,
        }
    }
}
