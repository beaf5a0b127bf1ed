//! What a soft PD 3120 keeps across restarts: its EEPROM, the doubts about that, and whether its calculator is stopped.

use std::collections::BTreeMap;

use model::{DeviceEvent, Quality};
use pnet::pd3120::ProgramCommand;
use pnet::{Role, SoftModule};
use serde::{Deserialize, Serialize};
use serde_json::{Value as Json, json};

use super::SoftPd;
use crate::driver::{Parting, Remembered};
use crate::families::pnet::doubts::Doubt;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Memory {
    /// By SoftWire number, what differs from the profile. The bytes are in the wire's order, high byte first or low.
    pub eeprom: [BTreeMap<u16, Vec<u8>>; 2],
    /// The node address of the profile, and the one that a master has put in its place.
    pub moved: Option<[u8; 2]>,
    /// By the variable's name.
    doubts: BTreeMap<String, Doubt>,
    stopped: bool,
    lost: bool,
}

impl Memory {
    pub fn read(json: Option<&Json>) -> Self {
        json.and_then(|json| Self::deserialize(json).ok()).unwrap_or_default()
    }
}

impl SoftPd {
    /// Neither a reload nor a restart may start what someone has stopped, or make good what was not.
    pub(super) fn recall(&mut self, Remembered { is_lost, handover, .. }: Remembered<'_>) {
        // A twin stands for a module that has an EEPROM of its own.
        let is_lost = is_lost && !self.setup.is_twin;
        for (point, variable) in self.variables.iter().enumerate() {
            if is_lost && SoftModule::is_saved(variable) {
                self.doubts.insert(point, Doubt::Lost);
            } else if let Some(&doubt) = self.memory.doubts.get(&variable.name) {
                self.doubts.insert(point, doubt);
            }
        }
        self.lasting = self.doubts.clone();
        self.is_lost = is_lost || self.memory.lost;
        self.events.extend(self.loss().map(DeviceEvent::Alarm));
        let was_stopped = self.memory.stopped || handover.is_some_and(|handover| handover["stopped"] == true);
        if (is_lost || was_stopped) && self.module.is_calculating() {
            let _ = self.module.serve(&ProgramCommand::Stop.request(&self.wire));
            self.events.push(DeviceEvent::Notice("its calculator stays stopped; give `start`".to_owned()));
        }
        if handover.is_some() {
            self.levels.extend(0..self.variables.len());
        }
    }

    /// The alarm that stands for a lost EEPROM.
    pub(super) fn loss(&self) -> Option<String> {
        let start = if self.setup.calculator.is_some() { "`start` for its calculator, and " } else { "" };
        let remedy = format!("write its counters and settings, then give {start}`acknowledge`");
        self.is_lost.then(|| format!("the state folder has lost its EEPROM; {remedy}"))
    }

    /// What can be written stays uncertain until it is.
    pub(super) fn acknowledge_loss(&mut self) {
        if std::mem::take(&mut self.is_lost) {
            self.doubts.retain(|&point, _| self.variables[point].role != Role::Read);
            self.events.push(DeviceEvent::Notice("the loss of its EEPROM is acknowledged".to_owned()));
        }
    }

    pub(super) fn doubted(&self) -> Vec<(usize, Quality)> {
        self.doubts
            .iter()
            .map(|(&point, doubt)| (point, doubt.quality(&self.variables[point].name)))
            .collect()
    }

    /// A count or a saved latch that moves while it is uncertain stays so. One that is bad may yet run on, with
    /// `on_reconnect: restore`, so only a restart makes that last.
    pub(super) fn mark_doubts(&mut self) {
        let qualities = self.qualities.marking(&self.doubted(), &self.unknown, self.flow());
        let saved_latches =
            self.state.latches.iter().filter(|&&point| SoftModule::is_saved(&self.variables[point]));
        for &point in self.state.counts.iter().chain(saved_latches) {
            let Some(datum) = self.module.get(&self.variables[point]) else { continue };
            let has_moved = self.marks.insert(point, datum.clone()).is_some_and(|before| before != datum);
            if let Some(quality) = qualities.get(&point).filter(|quality| has_moved && !quality.is_bad()) {
                self.doubts.entry(point).or_insert(Doubt::of(quality));
            }
        }
        self.lasting.clear();
        for (&point, quality) in &qualities {
            let doubt = self.doubts.get(&point).copied();
            // An uncertain input has left no mark on a count that has not moved.
            let is_untouched = doubt.is_none() && !quality.is_bad() && self.state.counts.contains(&point);
            if SoftModule::is_saved(&self.variables[point])
                && (!is_untouched || self.given.contains_key(&point))
            {
                self.lasting.insert(point, doubt.unwrap_or(Doubt::of(quality)));
            }
        }
    }

    /// A program that waits for its first `start` has been stopped by nobody.
    fn is_stopped(&self) -> bool {
        self.setup.calculator.as_ref().is_some_and(|calculator| {
            !self.module.is_calculating() && (calculator.autostarts || self.program_state() != "idle")
        })
    }

    /// Whether a restart with the memory as it was last offered would start or launder something.
    pub(super) fn has_urgent_memory(&self) -> bool {
        self.memory.stopped != self.is_stopped()
            || self.memory.lost != self.is_lost
            || self.lasting.keys().any(|&point| !self.memory.doubts.contains_key(&self.variables[point].name))
    }

    /// What the profile has put there is left out, so that it goes when the profile no longer says it.
    pub(super) fn backup(&self) -> Memory {
        let (mut memory, mut eeprom) = (self.memory.clone(), self.module.backup());
        eeprom.retain(|swno, bytes| self.installed.get(swno) != Some(bytes));
        memory.eeprom[usize::from(self.wire.is_low_byte_first)] = eeprom;
        memory.moved =
            self.setup.node.filter(|&node| node != self.module.node()).map(|node| [node, self.module.node()]);
        memory.doubts =
            self.lasting.iter().map(|(&point, &doubt)| (self.variables[point].name.clone(), doubt)).collect();
        (memory.stopped, memory.lost) = (self.is_stopped(), self.is_lost);
        memory
    }

    pub fn parting(&self) -> Parting {
        let is_stopped = self.setup.calculator.is_some() && !self.module.is_calculating();
        Parting {
            memory: Some(self.backup()).filter(|memory| *memory != self.memory).map(|memory| json!(memory)),
            handover: Some(json!({ "stopped": is_stopped })),
            ..Parting::default()
        }
    }
}
