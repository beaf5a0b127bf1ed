//! A rack that the gateway plays: a twin, or one that stands in before the plant's own master.

use std::time::{Duration, Instant};

use br2003::{Direction, Fault, Frame, Parameters, SoftNode, Topic};
use model::{DeviceEvent, Quality, Value};
use serde_json::{Value as Json, json};

use super::{End, RackSetup, points, real};
use crate::driver::{DeviceId, DeviceStatus, Parting, Report};

/// A twin boots sooner than the 5 s of a real node, but not so soon that a master could miss it.
const TWIN_REBOOT: Duration = Duration::from_secs(1);
/// Another node with the same identifiers counts as gone when it has not been heard for this long.
const DOUBLE_TIME: Duration = Duration::from_secs(5);

pub(super) struct Soft {
    pub node: SoftNode,
    end: End,
    /// It has had power before, so a twin takes its time to boot.
    is_started: bool,
    has_operated: bool,
    /// For each point, the fault that it can cause and whether it does.
    faults: Vec<Option<(Fault, bool)>>,
    /// The terminals as last reported; `None` before the first report.
    reported: Option<Vec<i32>>,
    saved: Option<Parameters>,
    /// When another node last sent on one of its identifiers, and the alarm for that.
    double: Option<(Instant, String)>,
    identifiers: Vec<u16>,
}

impl Soft {
    pub fn new(&RackSetup { ref rack, end }: &RackSetup, memory: Option<&Json>) -> Self {
        let entries = memory.and_then(|memory| {
            serde_json::from_value::<Vec<(u8, u8, u32)>>(memory.get("parameters")?.clone()).ok()
        });
        let saved: Option<Parameters> = entries.map(Parameters::from_iter);
        let node = match end {
            End::Soft { is_preset } => SoftNode::standing_in(rack.clone(), is_preset, saved.clone()),
            _ => SoftNode::twin(rack.clone(), saved.clone()),
        };
        let inputs = rack.channels().iter().map(|channel| Some(Fault::of_input(channel)));
        let faults = inputs.chain([None]).chain(Fault::all(rack).into_iter().map(|(_, fault)| Some(fault)));
        let sent = rack
            .identifiers()
            .into_iter()
            .filter(|(topic, _)| !matches!(topic, Topic::Request | Topic::Data(Direction::Output, ..)));
        Self {
            node,
            end,
            is_started: false,
            has_operated: false,
            faults: faults.map(|fault| Some((fault?, false))).collect(),
            reported: None,
            saved,
            double: None,
            identifiers: sent.map(|(_, id)| id).collect(),
        }
    }

    pub fn parting(&self) -> Parting {
        let is_down = match self.node.state() {
            "booting" => self.has_operated,
            state => state == "off",
        };
        Parting { handover: Some(json!({ "down": is_down })), ..Parting::default() }
    }

    /// A reload must not cut the boot of a twin short, or its master would miss the outage.
    pub fn take_over(&mut self, handover: &Json) {
        if handover["down"] == true {
            (self.is_started, self.has_operated) = (true, true);
        }
    }

    pub fn set(&mut self, point: usize, value: &Value, quality: &Quality, now: Instant) {
        let is_input = point < self.node.rack().channels().len();
        self.node.set_input(point, value.number() as i32);
        match self.faults.get_mut(point) {
            Some(Some((_, stands))) => {
                let wanted = if is_input { quality.is_bad() } else { value.is_on() };
                if std::mem::replace(stands, wanted) != wanted {
                    self.node.set_faults(
                        self.faults.iter().flatten().filter(|(_, stands)| *stands).map(|(fault, _)| *fault),
                    );
                }
            }
            _ if !value.is_on() => self.node.power_off(),
            _ => {
                let wait = match (self.end, std::mem::replace(&mut self.is_started, true)) {
                    (End::Twin, false) => Duration::ZERO,
                    (End::Twin, true) => TWIN_REBOOT,
                    _ => SoftNode::BOOT_WAIT,
                };
                self.node.power_on(wait, now);
            }
        }
    }

    /// Looks out for the node that this one was meant to replace.
    pub fn overhear(&mut self, id: DeviceId, frame: &Frame, now: Instant, reports: &mut Vec<Report>) {
        if self.identifiers.contains(&frame.id()) {
            let words = format!(
                "another node is sending on its identifier {}; take the old rack off the bus",
                frame.id()
            );
            let (heard, _) = self.double.get_or_insert_with(|| {
                reports.push(Report::Device(id, DeviceEvent::Alarm(words.clone())));
                (now, words)
            });
            *heard = now;
        }
    }

    pub fn report(&mut self, id: DeviceId, now: Instant, reports: &mut Vec<Report>) {
        self.node.poll(now);
        self.has_operated |= self.node.state() == "operating";
        self.double.take_if(|(heard, _)| now >= *heard + DOUBLE_TIME);
        let (before, is_first) = (reports.len(), self.reported.is_none());
        let channels = self.node.rack().channels();
        let reported = self.reported.get_or_insert_with(|| vec![0; channels.len()]);
        for (point, channel) in
            channels.iter().enumerate().filter(|(_, channel)| channel.direction == Direction::Output)
        {
            let counts = self.node.terminal(point);
            if std::mem::replace(&mut reported[point], counts) != counts || is_first {
                reports.push(Report::Device(
                    id,
                    DeviceEvent::Value {
                        point,
                        value: Some(points::value(channel, counts)),
                        quality: Quality::Good,
                    },
                ));
            }
        }
        // Its terminals can be read whether or not it has power.
        reports.extend(is_first.then_some(Report::Device(id, DeviceEvent::Online)));
        reports.extend((reports.len() > before).then_some(Report::Boundary));
        if self.node.memory() != self.saved.as_ref() {
            self.saved = self.node.memory().cloned();
            let content = json!({ "parameters": self.saved.as_ref().map(|memory| memory.entries().collect::<Vec<_>>()) });
            reports.push(Report::Device(id, DeviceEvent::Memory { content, is_urgent: true }));
        }
        let is_twin = self.end == End::Twin;
        reports.extend(
            self.node
                .notices()
                .filter(|_| !is_twin)
                .map(|words| Report::Device(id, DeviceEvent::Notice(words))),
        );
    }

    pub fn status(&self) -> DeviceStatus {
        let mut identity = real::identity(self.node.rack());
        identity.insert("state".to_owned(), json!(self.node.state()));
        DeviceStatus {
            identity,
            alarms: self.double.iter().map(|(_, words)| words.clone()).collect(),
            ..DeviceStatus::default()
        }
    }
}
