//! Joins a CAN port to the masters and twins on it.

use std::task::Context;
use std::time::{Duration, Instant};

use br2003::{Direction, Event, Frame, Health, Master, Rack, SoftNode};
use serde_json::json;

use super::{End, points};
use crate::devices::{Bus, BusStatus, DeviceId, DeviceStatus, News, Report, Setup};
use crate::ports::can::{CanEvent, CanPort};
use crate::tags::{Quality, Value};

/// At most this many port events in one poll, so that a flooded bus starves no other.
const BATCH: usize = 256;
/// A twin boots sooner than the 5 s of a real node, but not so soon that a master could miss it.
const TWIN_REBOOT: Duration = Duration::from_secs(1);

struct Twin {
    node: SoftNode,
    boot_wait: Duration,
    /// The terminals as last reported; empty before the first report.
    reported: Vec<i16>,
}

pub(super) struct CanBus {
    port: Box<dyn CanPort>,
    /// Why the port is down, if it is.
    down: Option<String>,
    masters: Vec<(DeviceId, Box<Master>)>,
    twins: Vec<(DeviceId, Twin)>,
    has_more: bool,
    received: u64,
    sent: u64,
    errors: u64,
}

impl CanBus {
    pub fn new(port: Box<dyn CanPort>) -> Self {
        Self {
            port,
            down: None,
            masters: Vec::new(),
            twins: Vec::new(),
            has_more: false,
            received: 0,
            sent: 0,
            errors: 0,
        }
    }

    fn on_event(&mut self, event: CanEvent, now: Instant, reports: &mut Vec<Report>) {
        match event {
            CanEvent::Received(frame) => {
                self.received += 1;
                self.deliver(&frame, now, reports);
            }
            CanEvent::Sent(frame) => {
                self.sent += 1;
                self.masters.iter_mut().for_each(|(_, master)| master.transmitted(&frame, now));
                if !self.twins.is_empty() {
                    self.deliver(&frame, now, reports);
                }
            }
            CanEvent::Up => {
                self.down = None;
                reports.push(Report::Up);
            }
            CanEvent::Down(reason) => {
                self.errors += 1;
                self.masters.iter_mut().for_each(|(_, master)| master.disconnect(&reason, now));
                self.down = Some(reason.clone());
                reports.push(Report::Down(reason));
            }
            CanEvent::Trouble(words) => {
                self.errors += 1;
                reports.push(Report::Trouble(words));
            }
        }
    }

    fn deliver(&mut self, frame: &Frame, now: Instant, reports: &mut Vec<Report>) {
        for (id, master) in &mut self.masters {
            if master.receive(frame, now) {
                report_master(*id, master, self.down.as_deref(), now, reports);
            }
        }
        self.twins.iter_mut().for_each(|(_, twin)| twin.node.receive(frame, now));
    }
}

fn report_master(
    id: DeviceId,
    master: &mut Master,
    down: Option<&str>,
    now: Instant,
    reports: &mut Vec<Report>,
) {
    let events: Vec<Event> = master.poll(now).collect();
    if events.is_empty() {
        return;
    }
    let news = events.into_iter().map(|event| match event {
        Event::Online => News::Online,
        Event::Offline(reason) => News::Offline(down.map_or(reason, str::to_owned)),
        Event::Channel { channel, counts, health } => News::Value {
            point: channel,
            value: counts.map(|counts| points::value(&master.rack().channels()[channel], counts)),
            quality: match health {
                Health::Good => Quality::Good,
                Health::Doubtful(reason) => Quality::uncertain(reason),
                Health::Faulty(reason) => Quality::bad(reason),
            },
        },
        Event::Sent(channel) => News::Sent(channel),
        Event::Dropped(channel) => News::Dropped(channel),
        Event::Alarm(words) => News::Alarm(words),
        Event::Notice(words) => News::Notice(words),
    });
    reports.extend(news.map(|news| Report::Device(id, news)).chain([Report::Boundary]));
}

fn report_twin(id: DeviceId, twin: &mut Twin, now: Instant, reports: &mut Vec<Report>) {
    twin.node.poll(now);
    let terminals = twin.node.terminals();
    let is_first = twin.reported.len() != terminals.len();
    for (point, (channel, &counts)) in twin.node.rack().channels().iter().zip(terminals).enumerate() {
        if channel.direction == Direction::Output && twin.reported.get(point) != Some(&counts) {
            let value = Some(points::value(channel, counts));
            reports.push(Report::Device(id, News::Value { point, value, quality: Quality::Good }));
        }
    }
    // Its terminals can be read whether or not it has power.
    reports.extend(is_first.then_some(Report::Device(id, News::Online)));
    terminals.clone_into(&mut twin.reported);
}

fn find<T>(devices: &mut [(DeviceId, T)], device: DeviceId) -> Option<&mut T> {
    devices.iter_mut().find(|(id, _)| *id == device).map(|(_, found)| found)
}

impl Bus for CanBus {
    fn attach(&mut self, device: DeviceId, setup: &dyn Setup, _: Option<&serde_json::Value>, now: Instant) {
        match setup.get() {
            Some(End::Master(rack)) => {
                let mut master = Master::new(rack.clone(), now);
                self.down.iter().for_each(|reason| master.disconnect(reason, now));
                self.masters.push((device, Box::new(master)));
            }
            Some(End::Twin(rack)) => {
                let twin = Twin {
                    node: SoftNode::new(rack.clone()),
                    boot_wait: Duration::ZERO,
                    reported: Vec::new(),
                };
                self.twins.push((device, twin));
            }
            None => {}
        }
    }

    fn detach(&mut self, device: DeviceId) {
        self.masters.retain(|(id, _)| *id != device);
        self.twins.retain(|(id, _)| *id != device);
    }

    fn set(&mut self, device: DeviceId, point: usize, value: &Value, _: &Quality, now: Instant) {
        let counts = value.number() as i16;
        if let Some(master) = find(&mut self.masters, device) {
            master.set(point, counts);
        } else if let Some(twin) = find(&mut self.twins, device) {
            match (point == twin.node.terminals().len(), value.is_on()) {
                (false, _) => twin.node.set_input(point, counts),
                (true, true) => twin.node.power_on(std::mem::replace(&mut twin.boot_wait, TWIN_REBOOT), now),
                (true, false) => twin.node.power_off(),
            }
            self.has_more = true;
        }
    }

    fn withdraw(&mut self, device: DeviceId, point: usize) {
        if let Some(master) = find(&mut self.masters, device) {
            master.withdraw(point);
        }
    }

    fn poll(&mut self, cx: &mut Context<'_>, now: Instant, reports: &mut Vec<Report>) {
        self.has_more = true;
        for _ in 0..BATCH {
            let Some(event) = self.port.poll(cx, now) else {
                self.has_more = false;
                break;
            };
            self.on_event(event, now, reports);
        }
        for (id, master) in &mut self.masters {
            report_master(*id, master, self.down.as_deref(), now, reports);
        }
        for (id, twin) in &mut self.twins {
            report_twin(*id, twin, now, reports);
        }
    }

    fn flush(&mut self, _: &mut Context<'_>, now: Instant) -> bool {
        let mut has_sent = false;
        let mut send = |frame: Frame| {
            let is_taken = self.port.send(frame, now);
            has_sent |= is_taken;
            is_taken
        };
        self.masters.iter_mut().for_each(|(_, master)| master.transmit(now, &mut send));
        self.twins.iter_mut().for_each(|(_, twin)| twin.node.transmit(now, &mut send));
        // A port with little room must not always serve the same rack first.
        if has_sent && self.masters.len() > 1 {
            self.masters.rotate_left(1);
        }
        has_sent || self.has_more
    }

    fn deadline(&self, now: Instant) -> Option<Instant> {
        let masters = self.masters.iter().map(|(_, master)| master.deadline());
        let twins = self.twins.iter().map(|(_, twin)| twin.node.deadline(now));
        masters.chain(twins).chain([self.port.deadline()]).flatten().min()
    }

    fn status(&self) -> BusStatus {
        BusStatus {
            counters: [
                ("frames_received", self.received),
                ("frames_sent", self.sent),
                ("errors", self.errors),
            ]
            .into(),
            cycle_micros: None,
        }
    }

    fn device_status(&self, device: DeviceId) -> DeviceStatus {
        let Some((_, master)) = self.masters.iter().find(|(id, _)| *id == device) else {
            return DeviceStatus::default();
        };
        let counters = master.counters();
        let mut identity = identity(master.rack());
        identity.extend([
            ("version".to_owned(), json!(master.version())),
            ("packing".to_owned(), json!(master.packing())),
        ]);
        DeviceStatus {
            identity,
            counters: [
                ("alarms", counters.alarms),
                ("timeouts", counters.timeouts),
                ("setups", counters.setups),
            ]
            .into(),
            alarms: master.alarms().to_vec(),
            commands: &[],
        }
    }
}

fn identity(rack: &Rack) -> serde_json::Map<String, serde_json::Value> {
    let modules = rack.inventory().into_iter().map(|(place, name)| (place, json!(name))).collect();
    [
        ("node".to_owned(), json!(rack.node().get())),
        ("modules".to_owned(), serde_json::Value::Object(modules)),
    ]
    .into_iter()
    .collect()
}
