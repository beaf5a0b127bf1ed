//! A PD 3120 that the gateway runs: its tags, their quality, its calculator and its EEPROM.

use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, Instant};

use model::{Call, Cause, DeviceEvent, Failure, Quality, Value};
use pnet::pd3120::{Field, PROGRAM_STATES, channel_of, channel_point};
use pnet::{Datum, Message, Request, Role, SoftModule, Variable, Wire};
use serde::{Deserialize, Serialize};
use serde_json::{Value as Json, json};

use super::commands::{self, Job, Next};
use super::qualities::{self, Qualities};
use super::{SoftSetup, points};
use crate::driver::{DeviceStatus, Parting};

/// How often counters are offered to the state folder, which saves them on its own timer.
const BACKUP: Duration = Duration::from_secs(5);

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
struct Memory {
    /// By SoftWire number, what differs from the profile. The bytes are in the wire's order, high byte first or low.
    eeprom: [BTreeMap<u16, Vec<u8>>; 2],
    /// The node address of the profile, and the one that a master has put in its place.
    moved: Option<[u8; 2]>,
}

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
    qualities: Qualities,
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
    news: Vec<DeviceEvent>,
}

impl SoftPd {
    pub fn new(setup: &SoftSetup, wire: &Wire, memory: Option<&Json>, now: Instant) -> Self {
        let memory = memory.and_then(|json| Memory::deserialize(json).ok()).unwrap_or_default();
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
        Self {
            setup: setup.clone(),
            wire: wire.clone(),
            module: build(memory.eeprom[usize::from(wire.is_low_byte_first)].clone()),
            variables: points::soft_variables(setup),
            is_powered: true,
            shown: Vec::new(),
            known: BTreeSet::new(),
            unknown: BTreeSet::new(),
            qualities: Qualities::default(),
            failures: BTreeMap::new(),
            held: BTreeSet::new(),
            jobs: Vec::new(),
            installed: build(BTreeMap::new()).backup(),
            memory,
            backup_at: now + BACKUP,
            burns: 0,
            is_dirty: true,
            news: notice.into_iter().collect(),
        }
    }

    pub fn set(&mut self, point: usize, value: &Value, quality: &Quality, now: Instant) {
        self.is_dirty = true;
        if point == self.variables.len() {
            if !std::mem::replace(&mut self.is_powered, value.is_on()) && value.is_on() {
                self.module.power_on(now);
            }
            return;
        }
        let is_first = !self.known.contains(&point);
        match channel_of(point) {
            Some((channel, Field::In)) => {
                self.module.set_terminal(channel, value.is_on(), is_first);
                // P-NET has no quality, so the channel's error tells a master.
                self.module.set_faulty(channel, quality.is_bad() && self.setup.node.is_some());
            }
            Some((channel, Field::Current)) => self.module.set_load(channel, value.number()),
            _ => {
                let news = self
                    .write(point, &points::datum(value))
                    .map_or_else(|words| DeviceEvent::Refused(point, words), |()| DeviceEvent::Sent(point));
                return self.news.push(news);
            }
        }
        self.set_input_quality(point, quality);
    }

    fn write(&mut self, point: usize, datum: &Datum) -> Result<(), String> {
        let variable = &self.variables[point];
        if let Some((channel, field)) = channel_of(point).filter(|_| variable.role == Role::Output) {
            let function = self.module.function(channel);
            self.held.remove(&point);
            // Writing it would end the error that says why the module has switched it off.
            if !datum.is_on() && self.module.get(variable).as_ref() == Some(datum) {
                return Ok(());
            }
            function.allows(channel, field)?;
            self.held.extend(
                (datum.is_on() && (field == Field::Control || !function.is_automatic())).then_some(point),
            );
        }
        Ok(self.module.set(variable, datum)?)
    }

    pub fn set_input_quality(&mut self, point: usize, quality: &Quality) {
        self.is_dirty = true;
        if !quality.is_bad() {
            self.known.insert(point);
            self.unknown.remove(&point);
        } else if !self.known.contains(&point) {
            self.unknown.insert(point);
        }
        self.qualities.set(point, quality, self.setup.calculator.as_ref());
    }

    pub fn answer(&mut self, message: &Message) -> Option<Vec<u8>> {
        let response = self.is_powered.then(|| self.module.answer(message))?;
        self.is_dirty |= matches!(message, Message::Request { request: Ok(request), .. } if request.command != pnet::Command::Load);
        response
    }

    pub fn command(&mut self, call: &Call) {
        match self.is_powered {
            true => self.jobs.push(Job::new(call)),
            false => self
                .news
                .push(DeviceEvent::Done(call.id, Err(Failure::Offline("it has no power".to_owned())))),
        }
    }

    pub fn deadline(&self) -> Instant {
        self.module.deadline()
    }

    pub fn poll(&mut self, now: Instant) -> Vec<DeviceEvent> {
        while self.module.poll(now) {
            self.is_dirty = true;
            self.qualities.step();
            self.calculate();
            for (mut job, request) in std::mem::take(&mut self.jobs) {
                match job.advance(Some(self.module.serve(&request).map_err(|_| Vec::new())), &self.wire) {
                    Next::Send(request) => self.jobs.push((job, request)),
                    Next::Done(result) => self.news.push(DeviceEvent::Done(job.id, result)),
                }
            }
        }
        let is_urgent = std::mem::replace(&mut self.burns, self.module.burns()) != self.burns;
        if is_urgent || now >= self.backup_at {
            let memory = self.backup();
            self.backup_at = now + BACKUP;
            if std::mem::replace(&mut self.memory, memory) != self.memory {
                self.news.insert(0, DeviceEvent::Memory { content: json!(self.memory), is_urgent });
            }
        }
        if std::mem::take(&mut self.is_dirty) {
            self.report();
        }
        std::mem::take(&mut self.news)
    }

    /// One pass. What depends on an input that has never been read waits for it, so that nothing latches on a guess.
    fn calculate(&mut self) {
        let Some(calculator) =
            self.setup.calculator.as_ref().filter(|_| self.is_powered && self.module.is_calculating())
        else {
            return;
        };
        let (mut waiting, mut ahead) = (BTreeSet::new(), Vec::from_iter(self.unknown.iter().copied()));
        while let Some(point) = ahead.pop() {
            if waiting.insert(point) {
                ahead.extend(qualities::followers(point, &self.module, Some(calculator)));
            }
        }
        let before = std::mem::take(&mut self.failures);
        for assignment in &calculator.assignments {
            let is_waiting = assignment.expression.inputs().iter().any(|input| waiting.contains(input));
            if let Some(Err(cause)) = (!is_waiting).then(|| assignment.run(&mut self.module, &self.variables))
            {
                let words = format!(
                    "the calculator has no result for {}: {cause}",
                    self.variables[assignment.target].name
                );
                self.news.extend(
                    (!before.contains_key(&assignment.target)).then(|| DeviceEvent::Alarm(words.clone())),
                );
                self.failures.insert(assignment.target, Quality::bad(Cause::NoResult, words));
            }
        }
    }

    fn report(&mut self) {
        let qualities = self.qualities.spread(&self.failures, &self.module, self.setup.calculator.as_ref());
        let is_first = self.shown.is_empty();
        self.shown.resize(self.variables.len(), (None, Quality::Good));
        for (point, variable) in
            self.variables.iter().enumerate().filter(|(point, _)| !points::is_terminal(*point))
        {
            let datum = if variable.role == Role::Output && !self.is_powered {
                Some(Datum::Bool(false))
            } else {
                self.module.get(variable)
            };
            let (quality, shown) = (qualities.get(&point).unwrap_or(&Quality::Good), &mut self.shown[point]);
            if datum == Some(Datum::Bool(false)) && self.held.remove(&point) {
                self.news.push(DeviceEvent::Tripped(point));
            }
            if shown.0 != datum || shown.1 != *quality {
                if let Some((channel, Field::Error)) = channel_of(point).filter(|_| !self.setup.is_twin) {
                    let [old, new] = [&shown.0, &datum]
                        .map(|datum| datum.as_ref().map_or(0, |datum| datum.number() as u8));
                    self.news.extend(
                        (new & !old != 0)
                            .then(|| DeviceEvent::Alarm(pnet::pd3120::channel_alarm(channel, new & !old))),
                    );
                }
                *shown = (datum.clone(), quality.clone());
                self.news.push(DeviceEvent::Value {
                    point,
                    value: datum.map(points::value),
                    quality: quality.clone(),
                });
            }
        }
        self.news.extend(is_first.then_some(DeviceEvent::Online));
    }

    /// What the profile has put there is left out, so that it goes when the profile no longer says it.
    fn backup(&self) -> Memory {
        let (mut memory, mut eeprom) = (self.memory.clone(), self.module.backup());
        eeprom.retain(|swno, bytes| self.installed.get(swno) != Some(bytes));
        memory.eeprom[usize::from(self.wire.is_low_byte_first)] = eeprom;
        memory.moved =
            self.setup.node.filter(|&node| node != self.module.node()).map(|node| [node, self.module.node()]);
        memory
    }

    fn program_state(&self) -> &'static str {
        let state = self
            .variables
            .iter()
            .find(|variable| variable.name == "program.state")
            .and_then(|variable| self.module.get(variable));
        state.and_then(|state| PROGRAM_STATES.get(state.number() as usize)).copied().unwrap_or_default()
    }

    pub fn parting(&self) -> Parting {
        let is_stopped = self.setup.calculator.is_some() && !self.module.is_calculating();
        Parting {
            memory: Some(self.backup()).filter(|memory| *memory != self.memory).map(|memory| json!(memory)),
            handover: Some(json!({ "stopped": is_stopped })),
            ..Parting::default()
        }
    }

    /// Editing the profile must not start what someone has stopped.
    pub fn take_over(&mut self, handover: &Json) {
        if handover["stopped"] == true {
            let _ = self.module.serve(&pnet::pd3120::ProgramCommand::Stop.request(&self.wire));
        }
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
                .collect(),
            commands: commands::COMMANDS,
        }
    }
}
