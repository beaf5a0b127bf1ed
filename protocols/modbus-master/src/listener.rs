//! Fills in a line's modules from the traffic of another master, and never sends.

use std::time::{Duration, Instant};

use crate::{Event, NodeSpec, Request, Role, Table};

/// What the other master has not moved for this long, or for three of the module's periods, is bad.
const SHORTEST_LIFE: Duration = Duration::from_secs(5);
/// Fewer bytes that fit no frame were no write. A driver that switches over may well leave one or two.
const SHORTEST_WRITE: usize = 6;
const LATEST_REPLY: Duration = Duration::from_secs(10);
const BROADCAST: u8 = 0;
const UNHEARD: &str = "the other master has not read or written it lately";

#[derive(Debug)]
struct Node<K> {
    key: K,
    spec: NodeSpec,
    /// Each point's value, and until when it holds. One that the module keeps has no end.
    seen: Vec<Option<(Vec<u16>, Option<Instant>)>>,
    /// Until then it counts as there, or as awaited.
    heard_until: Option<Instant>,
    is_online: bool,
    /// A read that it has not answered. The reply to that may yet come in place of another's, until the given instant.
    unanswered: Option<(Request, Instant)>,
}

#[derive(Debug)]
pub struct Listener<K> {
    nodes: Vec<Node<K>>,
    asked: Option<(u8, Request)>,
    events: Vec<(K, Event)>,
}

impl<K> Default for Listener<K> {
    fn default() -> Self {
        Self { nodes: Vec::new(), asked: None, events: Vec::new() }
    }
}

impl<K: Copy + PartialEq> Listener<K> {
    pub fn attach(&mut self, key: K, spec: NodeSpec, now: Instant) {
        let (seen, heard_until) = (vec![None; spec.items.len()], Some(now + life(spec.slow_period)));
        self.nodes.push(Node { key, spec, seen, heard_until, is_online: false, unanswered: None });
    }

    pub fn detach(&mut self, key: K) {
        self.nodes.retain(|node| node.key != key);
    }

    pub fn disconnect(&mut self, reason: &str) {
        self.asked = None;
        for node in &mut self.nodes {
            self.events.push((node.key, node.lose(reason.to_owned())));
        }
    }

    /// Takes the bytes of a [`Piece`](crate::Piece).
    pub fn hear(&mut self, bytes: &[u8], now: Instant) {
        let (asked, frame) = (self.asked.take(), modbus_frame::open(bytes));
        if let (Some((unit, request)), Some((from, pdu))) = (&asked, frame)
            && let Some(reply) = request.reply_in(pdu).filter(|_| *unit == from)
            // A read of 17 to 24 bits can have the form of its own reply.
            && (!matches!(request, Request::Read { .. }) || Request::parse(pdu).as_ref() != Some(request))
        {
            if reply.is_err() {
                self.doubt_settings(from, request);
            }
            return self.take_reply(from, request, pdu, reply.ok(), now);
        }
        if frame.is_none() && bytes.len() < SHORTEST_WRITE {
            return self.asked = asked;
        }
        if let Some((unit, request)) = &asked {
            self.doubt_settings(*unit, request);
        }
        if let Some((unit, request @ Request::Read { .. })) = asked
            && let Some(node) = self.nodes.iter_mut().find(|node| node.spec.unit == unit)
        {
            node.unanswered = Some((request, now + LATEST_REPLY));
        }
        match frame.map(|(unit, pdu)| (unit, Request::parse(pdu), pdu[0])) {
            Some((unit, Some(request), _)) => {
                self.take_write(unit, &request, now);
                self.asked = (unit != BROADCAST).then_some((unit, request));
            }
            // It writes in a way that is not followed here, or it was too garbled to tell.
            Some((unit, None, 22 | 23)) => {
                self.forget_written(|node| unit == BROADCAST || node.spec.unit == unit)
            }
            None => self.forget_written(|_| true),
            Some(_) => {}
        }
    }

    /// What the master sends counts, whatever the module makes of it.
    fn take_write(&mut self, unit: u8, request: &Request, now: Instant) {
        let (table, address, values) = match request {
            Request::Read { .. } => return,
            Request::WriteOne { table, address, value } => (*table, *address, std::slice::from_ref(value)),
            Request::WriteMany { table, address, values } => (*table, *address, &values[..]),
        };
        for node in self.nodes.iter_mut().filter(|node| unit == BROADCAST || node.spec.unit == unit) {
            node.take(table, address, values, true, now, &mut self.events);
        }
    }

    fn take_reply(
        &mut self,
        unit: u8,
        request: &Request,
        pdu: &[u8],
        values: Option<Vec<u16>>,
        now: Instant,
    ) {
        let Some(node) = self.nodes.iter_mut().find(|node| node.spec.unit == unit) else { return };
        // The confirmation of a single write looks like the master's next try.
        if matches!(request, Request::WriteOne { .. })
            && node.spec.items.iter().any(|item| item.role == Role::Read)
        {
            return;
        }
        node.heard_until = Some(now + life(node.spec.slow_period));
        let earlier = node.unanswered.take().filter(|(_, until)| now < *until);
        let may_be_late = earlier
            .as_ref()
            .is_some_and(|(earlier, _)| earlier != request && earlier.reply_in(pdu).is_some());
        // If it was late, the reply to this one is owed in turn.
        node.unanswered = earlier.filter(|_| may_be_late).map(|(_, until)| (request.clone(), until));
        if let (&Request::Read { table, address, .. }, Some(values), false) = (request, values, may_be_late) {
            node.take(table, address, &values, false, now, &mut self.events);
        }
        if !std::mem::replace(&mut node.is_online, true) {
            self.events.extend((0..node.seen.len()).map(|point| (node.key, node.value(point))));
            self.events.push((node.key, Event::Online));
        }
    }

    /// A module holds its settings, so one that it has not confirmed is not known.
    fn doubt_settings(&mut self, unit: u8, request: &Request) {
        let is_write = !matches!(request, Request::Read { .. });
        for node in self.nodes.iter_mut().filter(|node| is_write && node.spec.unit == unit) {
            node.forget(|role, _| role == Role::Setting, &mut self.events);
        }
    }

    fn forget_written(&mut self, is_meant: impl Fn(&Node<K>) -> bool) {
        for node in self.nodes.iter_mut().filter(|node| is_meant(node)) {
            node.forget(|role, _| role != Role::Read, &mut self.events);
        }
    }

    pub fn poll(&mut self, now: Instant) -> std::vec::Drain<'_, (K, Event)> {
        for node in &mut self.nodes {
            if node.heard_until.is_some_and(|until| now >= until) {
                let unit = node.spec.unit;
                let reason = format!(
                    "no answer of unit {unit} is heard; check that a master polls it, and `baud` and `parity`"
                );
                self.events.push((node.key, node.lose(reason)));
            }
            node.forget(|_, until| until.is_some_and(|until| now >= until), &mut self.events);
        }
        self.events.drain(..)
    }

    pub fn deadline(&self) -> Option<Instant> {
        let ends = |node: &Node<K>| {
            node.seen.iter().flatten().filter_map(|(_, until)| *until).chain(node.heard_until).min()
        };
        self.nodes.iter().filter_map(ends).min()
    }
}

fn life(period: Duration) -> Duration {
    SHORTEST_LIFE.max(3 * period)
}

impl<K: Copy> Node<K> {
    fn take(
        &mut self,
        table: Table,
        address: u16,
        values: &[u16],
        is_write: bool,
        now: Instant,
        events: &mut Vec<(K, Event)>,
    ) {
        for (point, item) in self.spec.items.iter().enumerate().filter(|(_, item)| item.table == table) {
            let (at, until) = match item.role {
                Role::Output if is_write => (Some(item.address), self.spec.watchdog.map(|time| now + time)),
                // A coupler shows its inputs at the addresses at which it takes its outputs.
                Role::Read if is_write => continue,
                _ => {
                    let period = if item.is_fast { self.spec.period } else { self.spec.slow_period };
                    (if is_write { Some(item.address) } else { item.read_at }, Some(now + life(period)))
                }
            };
            // Any write feeds the watchdog.
            if let (Role::Output, true, Some((_, held_until))) = (item.role, is_write, &mut self.seen[point])
            {
                *held_until = until;
            }
            let start = at.and_then(|at| at.checked_sub(address));
            let Some(registers) = start.and_then(|start| values.get(item.span(start))) else {
                let (own, first) = (item.span(item.address), usize::from(address));
                let is_partly_written = is_write && own.start < first + values.len() && first < own.end;
                if is_partly_written && self.seen[point].take().is_some() && self.is_online {
                    events.push((self.key, self.value(point)));
                }
                continue;
            };
            let value = item.take(registers);
            let before = self.seen[point].replace((value.clone(), until));
            if self.is_online && before.is_none_or(|(before, _)| before != value) {
                events.push((self.key, self.value(point)));
            }
        }
    }

    fn value(&self, point: usize) -> Event {
        let value =
            self.seen[point].as_ref().map(|(value, _)| value.clone()).ok_or_else(|| UNHEARD.to_owned());
        Event::Value { point, value, doubt: None }
    }

    fn forget(&mut self, is_void: impl Fn(Role, Option<Instant>) -> bool, events: &mut Vec<(K, Event)>) {
        for (point, item) in self.spec.items.iter().enumerate() {
            if self.seen[point].take_if(|(_, until)| is_void(item.role, *until)).is_some() && self.is_online {
                events.push((self.key, self.value(point)));
            }
        }
    }

    fn lose(&mut self, reason: String) -> Event {
        (self.heard_until, self.is_online) = (None, false);
        self.seen.fill(None);
        Event::Offline(reason)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Item;

    /// The values of two input registers and a coil, after these PDUs of unit 3 have passed 2 s apart. An empty one is noise.
    fn heard(pdus: &[&[u8]]) -> [Option<u16>; 3] {
        let inputs = [0, 9].map(|address| Item::new(Table::InputRegisters, address, Role::Read));
        heard_by([&inputs[..], &[Item::new(Table::Coils, 4, Role::Output)]].concat(), pdus)
    }

    fn heard_by(items: Vec<Item>, pdus: &[&[u8]]) -> [Option<u16>; 3] {
        let (mut listener, mut now, mut values) = (Listener::default(), Instant::now(), [None; 3]);
        listener.attach((), NodeSpec::new(3, items), now);
        for pdu in pdus {
            listener.hear(&if pdu.is_empty() { vec![0x55; 8] } else { modbus_frame::frame(3, pdu) }, now);
            for ((), event) in listener.poll(now) {
                match event {
                    Event::Value { point, value, .. } => values[point] = value.ok().map(|words| words[0]),
                    Event::Offline(_) => values = [None; 3],
                    _ => {}
                }
            }
            now += Duration::from_secs(2);
        }
        values
    }

    const FIRST: &[u8] = &[4, 0, 0, 0, 1];
    const SECOND: &[u8] = &[4, 0, 9, 0, 1];
    const SEVEN: &[u8] = &[4, 2, 0, 7];
    const ON: &[u8] = &[5, 0, 4, 0xFF, 0];

    #[test]
    fn an_input_ages_and_an_output_holds_until_a_write_may_have_been_missed() {
        assert_eq!(heard(&[ON, FIRST, SEVEN]), [Some(7), None, Some(1)]);
        assert_eq!(heard(&[ON, FIRST, SEVEN, SECOND, SEVEN, SECOND, SEVEN]), [None, Some(7), Some(1)]);
        assert_eq!(heard(&[ON, FIRST, SEVEN, &[]]), [Some(7), None, None]);
    }

    #[test]
    fn neither_a_late_reply_nor_a_repeated_write_is_believed() {
        assert_eq!(heard(&[FIRST, SECOND, SEVEN]), [None; 3]);
        assert_eq!(heard(&[FIRST, FIRST, SEVEN]), [Some(7), None, None]);
        assert_eq!(heard(&[FIRST, SEVEN, ON, ON, ON, ON]), [None; 3]);
        assert_eq!(heard(&[FIRST, SECOND, SEVEN, FIRST, SEVEN]), [None; 3]);
        let (read, bit): (&[u8], _) =
            (&[2, 3, 0, 0, 24], Item::new(Table::DiscreteInputs, 0x300, Role::Read));
        assert_eq!(heard_by(vec![bit], &[read, read]), [None; 3]);
    }

    #[test]
    fn a_refused_setting_and_an_output_that_is_written_in_part_are_not_known() {
        let (write, done): (&[u8], &[u8]) = (&[16, 0, 0, 0, 2, 4, 0, 5, 0, 6], &[16, 0, 0, 0, 2]);
        let wide = |role| vec![Item { width: 2, ..Item::new(Table::HoldingRegisters, 0, role) }];
        assert_eq!(heard_by(wide(Role::Setting), &[write, done])[0], Some(5));
        assert_eq!(heard_by(wide(Role::Setting), &[write, &[0x90, 3]])[0], None);
        assert_eq!(heard_by(wide(Role::Output), &[write, done, &[6, 0, 2, 0, 9]])[0], Some(5));
        assert_eq!(heard_by(wide(Role::Output), &[write, done, &[6, 0, 1, 0, 9]])[0], None);
    }
}
