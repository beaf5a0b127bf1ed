//! A serial line in a shadow run, which another master drives.

use std::collections::HashMap;
use std::task::Context;
use std::time::{Duration, Instant};

use modbus_master::{Listener, Piece, Sniffer};
use model::Order;
use serde_json::json;

use super::NodeSetup;
use super::bus::translate;
use crate::command::recording::hex;
use crate::driver::{
    Backlog, Bus, BusStatus, Decoded, DeviceId, DeviceStatus, NextPoll, Remembered, Report, Setup, Traffic,
};
use crate::ports::serial::{LineEvent, Stream};

/// At most this many reads at one go, so that a line which never rests starves no other.
const BATCH: usize = 64;

/// The last frame before a pause has ended after this. A USB adapter may hold bytes back for 16 ms.
pub(super) fn silence(character: Duration) -> Duration {
    Duration::from_millis(50) + 4 * character
}

pub(super) struct ListeningBus {
    stream: Box<dyn Stream>,
    character: Duration,
    sniffer: Sniffer,
    /// When the bytes that the sniffer holds back are all there is.
    silent_at: Option<Instant>,
    listener: Listener<DeviceId>,
    nodes: HashMap<DeviceId, NodeSetup>,
    backlog: Backlog,
    has_more: bool,
    traffic: Traffic<Piece>,
    received: u64,
}

impl ListeningBus {
    pub fn new(stream: Box<dyn Stream>, character: Duration) -> Self {
        Self {
            stream,
            character,
            sniffer: Sniffer::default(),
            silent_at: None,
            listener: Listener::default(),
            nodes: HashMap::new(),
            backlog: Backlog::default(),
            has_more: false,
            traffic: Traffic::default(),
            received: 0,
        }
    }

    fn hear(&mut self, pieces: Vec<Piece>, now: Instant, reports: &mut Vec<Report>) {
        for piece in pieces {
            self.listener.hear(&piece.bytes, self.backlog.arrival(now));
            self.traffic.push(piece, now);
            self.received += 1;
            self.report(now, reports);
        }
    }

    fn report(&mut self, now: Instant, reports: &mut Vec<Report>) {
        let before = reports.len();
        for (id, event) in self.listener.poll(now) {
            reports.extend(translate(self.nodes.get(&id), event).map(|event| Report::Device(id, event)));
        }
        reports.extend((reports.len() > before).then_some(Report::Boundary));
    }
}

impl Bus for ListeningBus {
    fn attach(&mut self, id: DeviceId, setup: &dyn Setup, _: Remembered<'_>, now: Instant) {
        if let Some(node) = setup.get::<NodeSetup>() {
            self.listener.attach(id, node.spec.clone(), now);
            self.nodes.insert(id, node.clone());
        }
    }

    fn detach(&mut self, id: DeviceId) {
        self.listener.detach(id);
        self.nodes.remove(&id);
    }

    fn carry_out(&mut self, _: DeviceId, _: Order, _: Instant) {}

    fn poll(&mut self, cx: &mut Context<'_>, now: Instant, reports: &mut Vec<Report>) {
        self.backlog.look(true, self.has_more, now);
        let mut buffer = [0; 512];
        self.has_more = true;
        for _ in 0..BATCH {
            match self.stream.poll(cx, now, &mut buffer) {
                Some(LineEvent::Read(len)) => {
                    self.silent_at = Some(now + silence(self.character));
                    let pieces = self.sniffer.push(&buffer[..len]);
                    self.hear(pieces, now, reports);
                }
                Some(LineEvent::Opened) => reports.push(Report::Up),
                Some(LineEvent::Closed(reason)) => {
                    self.sniffer = Sniffer::default();
                    self.listener.disconnect(&reason);
                    reports.push(Report::Down(reason));
                }
                None => {
                    self.has_more = false;
                    break;
                }
            }
        }
        if self.silent_at.take_if(|at| now >= *at).is_some() {
            let pieces = self.sniffer.finish();
            self.hear(pieces, now, reports);
        }
        self.report(now, reports);
    }

    fn flush(&mut self, _: &mut Context<'_>, _: Instant) -> NextPoll {
        NextPoll::at_once_if(self.has_more)
    }

    fn deadline(&self, _: Instant) -> Option<Instant> {
        [self.silent_at, self.stream.deadline(), self.listener.deadline(), self.backlog.deadline()]
            .into_iter()
            .flatten()
            .min()
    }

    fn traffic(&self) -> Vec<Decoded> {
        self.traffic.decoded(|piece| (hex(&piece.bytes), piece.words.clone()))
    }

    fn status(&self) -> BusStatus {
        BusStatus {
            counters: [("frames_received", self.received), ("frames_sent", 0)].into(),
            cycle_micros: None,
        }
    }

    fn device_status(&self, id: DeviceId) -> DeviceStatus {
        let identity = self.nodes.get(&id).map(|node| ("unit".to_owned(), json!(node.spec.unit)));
        DeviceStatus { identity: identity.into_iter().collect(), ..DeviceStatus::default() }
    }
}
