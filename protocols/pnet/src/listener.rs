//! Fills in values from the traffic of the plant's own master, and never sends.

use std::time::{Duration, Instant};

use crate::{Command, Datum, Event, Message, NodeSpec, Request, Type, Variable, Wire};

/// A response later than this may belong to a request that was not heard.
const RESPONSE_TIME: Duration = Duration::from_millis(250);

#[derive(Debug)]
struct Node<K> {
    key: K,
    address: u8,
    views: Vec<(usize, Variable)>,
    /// Each point's value and when it was last seen, until that is too long ago.
    seen: Vec<Option<(Datum, Instant)>>,
    heard: Option<Instant>,
    is_online: bool,
}

#[derive(Debug)]
pub struct Listener<K> {
    wire: Wire,
    /// A value that has not been on the line for this long is bad.
    lifetime: Duration,
    nodes: Vec<Node<K>>,
    asked: Option<(u8, u8, Request, Instant)>,
}

impl<K: Copy + PartialEq> Listener<K> {
    pub fn new(wire: Wire, lifetime: Duration) -> Self {
        Self { wire, lifetime, nodes: Vec::new(), asked: None }
    }

    pub fn attach(&mut self, key: K, spec: &NodeSpec, now: Instant) {
        let seen = vec![None; spec.variables().len()];
        self.nodes.push(Node {
            key,
            address: spec.address,
            views: spec.views(),
            seen,
            heard: Some(now),
            is_online: false,
        });
    }

    pub fn detach(&mut self, key: K) {
        self.nodes.retain(|node| node.key != key);
    }

    /// Something was on the line that could not be read, so the next response has no known request.
    pub fn lose_track(&mut self) {
        self.asked = None;
    }

    pub fn disconnect(&mut self, reason: &str, mut event: impl FnMut(K, Event)) {
        self.nodes.iter_mut().for_each(|node| event(node.key, node.lose(reason.to_owned())));
    }

    pub fn receive(&mut self, message: Message, now: Instant, mut event: impl FnMut(K, Event)) {
        let (asked, (master, slave, reply)) = match message {
            Message::Request { master, slave, request } => {
                return self.asked = request.ok().map(|request| (master, slave, request, now));
            }
            Message::Response { master, slave, reply } => (self.asked.take(), (master, slave, reply)),
        };
        let asked = asked.filter(|(from, to, request, at)| {
            (*from, *to) == (master, slave) && request.fits(&reply) && now < *at + RESPONSE_TIME
        });
        let (Some((.., request, _)), Some(node)) =
            (asked, self.nodes.iter_mut().find(|node| node.address == slave))
        else {
            return;
        };
        node.heard = Some(now);
        for (point, variable) in &node.views {
            let Ok(reply) = &reply else { break };
            let bytes = if request.command == Command::Load { reply } else { &request.data };
            let Some(datum) = variable.find(&self.wire, request.swno, request.offset, bytes) else {
                continue;
            };
            let is_bit = matches!(variable.kind, Type::Bit(_) | Type::Channel(_));
            let is_told = match request.command {
                Command::Load => true,
                // What a master writes to an input's bit says nothing of the input.
                _ if is_bit && node.views[*point].1.role == crate::Role::Read => false,
                Command::Store => true,
                Command::And | Command::Or if is_bit => datum.is_on() == (request.command == Command::Or),
                _ => {
                    node.seen[*point]
                        .iter_mut()
                        .for_each(|(_, at)| *at = now.checked_sub(self.lifetime).unwrap_or(*at));
                    false
                }
            };
            if is_told
                && node.seen[*point].replace((datum.clone(), now)).is_none_or(|(old, _)| !old.same_as(&datum))
            {
                event(node.key, Event::Value { point: *point, value: Ok(datum), doubt: None });
            }
        }
        if !std::mem::replace(&mut node.is_online, true) {
            let unseen = node.seen.iter().enumerate().filter(|(_, seen)| seen.is_none());
            unseen.for_each(|(point, _)| event(node.key, unknown(point)));
            event(node.key, Event::Online);
        }
    }

    pub fn poll(&mut self, now: Instant, mut event: impl FnMut(K, Event)) {
        for node in &mut self.nodes {
            if node.heard.is_some_and(|at| now >= at + self.lifetime) {
                let address = node.address;
                event(node.key, node.lose(format!("no answer of node {address} has been heard; check that a master polls it, and the wire table")));
            }
            for (point, seen) in node.seen.iter_mut().enumerate() {
                seen.take_if(|(_, at)| now >= *at + self.lifetime)
                    .into_iter()
                    .for_each(|_| event(node.key, unknown(point)));
            }
        }
    }

    pub fn deadline(&self) -> Option<Instant> {
        let seen = self
            .nodes
            .iter()
            .flat_map(|node| node.seen.iter().flatten().map(|(_, at)| *at).chain(node.heard));
        seen.min().map(|oldest| oldest + self.lifetime)
    }
}

impl<K> Node<K> {
    fn lose(&mut self, reason: String) -> Event {
        (self.heard, self.is_online) = (None, false);
        self.seen.fill(None);
        Event::Offline(reason)
    }
}

fn unknown(point: usize) -> Event {
    Event::Value {
        point,
        value: Err("the plant's master has not read or written it lately".to_owned()),
        doubt: None,
    }
}
