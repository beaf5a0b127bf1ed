//! The exchange of a ring's image with its master: what to write and read, and what the answers mean.

mod debts;

use std::time::{Duration, Instant};

use word_image::{Exchange, Place};

pub use self::debts::Debt;
use self::debts::Debts;
use crate::{Layout, Station};

/// The most registers in one Modbus request.
const LONGEST_READ: u32 = 125;
const LONGEST_WRITE: usize = 123;
/// Some masters serve only four requests in a scan, so reading a few words too many is the cheaper way.
const WIDEST_GAP: u32 = 32;
const FIRST_RETRY: Duration = Duration::from_millis(100);
const LAST_RETRY: Duration = Duration::from_secs(2);

#[derive(Debug, PartialEq)]
pub enum Event<K> {
    /// Comes after the words that it makes valid.
    Online(K),
    /// Comes again when the reason changes.
    Offline(K, String),
    Inputs(K, Vec<u16>),
    /// The outputs that a running ring has. `confirmed` marks the bits whose latest `set` is among them.
    Outputs {
        key: K,
        words: Vec<u16>,
        confirmed: Vec<u16>,
    },
    /// Some device reports a fault such as a short circuit, and the ring runs on.
    PeripheralFault,
}

#[derive(Clone, Copy, Debug, Default)]
struct Output {
    wanted: u16,
    /// Masks of the bits that were set and have not been written, or not been confirmed.
    unsent: u16,
    in_flight: u16,
    /// As in the exchange that is under way.
    written: u16,
}

#[derive(Debug)]
struct Device<K> {
    key: K,
    station: Station,
    outputs: Vec<Output>,
    /// It was attached before the exchange under way began.
    is_included: bool,
    /// The master has taken outputs of it, or may have taken others than the first.
    was_written: bool,
    /// An output has got another value since the exchange under way began, or before that and since the last one that
    /// succeeded.
    has_change: bool,
    has_change_in_flight: bool,
    /// As last reported, while it is online.
    inputs: Option<Vec<u16>>,
    reason: String,
}

/// Call [`start`](Self::start), carry the exchange out, and give the result to [`finish`](Self::finish).
#[derive(Debug)]
pub struct Image<K> {
    layout: Layout,
    devices: Vec<Device<K>>,
    debts: Debts<K>,
    /// The reads of the exchange under way.
    reads: Option<Vec<(Place, u32)>>,
    start_at: Instant,
    /// While exchanges fail, the pause after the last one.
    retry: Option<Duration>,
    /// One more exchange is owed before a stop, and whether it has begun.
    last_try: Option<bool>,
    heartbeat: u16,
    has_peripheral_fault: bool,
}

impl<K: Copy + PartialEq> Image<K> {
    pub fn new(layout: Layout, now: Instant) -> Self {
        Self {
            layout,
            devices: Vec::new(),
            debts: Debts::new(),
            reads: None,
            start_at: now,
            retry: None,
            last_try: None,
            heartbeat: 0,
            has_peripheral_fault: false,
        }
    }

    pub fn attach(&mut self, key: K, station: Station) {
        let outputs = vec![Output { unsent: u16::MAX, ..Output::default() }; station.outputs.len()];
        self.devices.push(Device {
            key,
            station,
            outputs,
            is_included: false,
            was_written: false,
            has_change: false,
            has_change_in_flight: false,
            inputs: None,
            reason: String::new(),
        });
    }

    pub fn detach(&mut self, key: K) {
        self.devices.retain(|device| device.key != key);
        self.debts.remove(key);
        self.last_try = None;
    }

    /// Sets the bits of `mask` in one of a device's output words to those of `bits`.
    pub fn set(&mut self, key: K, word: usize, mask: u16, bits: u16) {
        if let Some(device) = self.devices.iter_mut().find(|device| device.key == key)
            && let Some(output) = device.outputs.get_mut(word)
        {
            device.has_change |= (output.wanted ^ bits) & mask != 0;
            output.wanted = output.wanted & !mask | bits & mask;
            output.unsent |= mask;
            output.in_flight &= !mask;
        }
    }

    fn any_output(&self, test: fn(&Output) -> bool) -> bool {
        self.retry.is_none() && self.devices.iter().flat_map(|device| &device.outputs).any(test)
    }

    /// Whether a master that answers has yet to get an output.
    pub fn is_flushing(&self) -> bool {
        self.last_try.is_some() || self.any_output(|output| output.unsent | output.in_flight != 0)
    }

    /// Cuts the pause after a failed exchange short, as a stop cannot wait for it.
    pub fn hurry(&mut self, now: Instant) {
        (self.start_at, self.last_try) = (now, Some(false));
    }

    /// Whether the master has once had outputs of this device, and has not got the latest.
    pub fn is_stranded(&self, key: K) -> bool {
        self.devices.iter().any(|device| {
            device.key == key
                && device.was_written
                && device.outputs.iter().any(|output| output.unsent | output.in_flight != 0)
        })
    }

    /// Takes bits that were set since the exchange under way began into it. Returns the device's words as they now are.
    pub fn amend(&mut self, key: K, word: usize, mask: u16) -> Option<(Place, Vec<u16>)> {
        let device = self.devices.iter_mut().find(|device| device.key == key && device.is_included)?;
        let output = device.outputs.get_mut(word)?;
        output.written = output.written & !mask | output.wanted & mask;
        let words: Vec<u16> = device.outputs.iter().map(|output| output.written).collect();
        Some((self.layout.outputs.plus(device.station.outputs.start), device.station.convert(&words)))
    }

    /// When to call `start` next, unless an output is set or an exchange ends before.
    pub fn deadline(&self) -> Option<Instant> {
        let own = (!self.devices.is_empty()).then_some(self.start_at);
        own.into_iter().chain(self.next_payment().map(|(at, _)| at)).min().filter(|_| self.reads.is_none())
    }

    /// The exchange that is due, if one is.
    pub fn start(&mut self, now: Instant) -> Option<Exchange> {
        if self.reads.is_some() {
            return None;
        }
        let is_due = !self.devices.is_empty()
            && (now >= self.start_at || self.any_output(|output| output.unsent != 0));
        if let Some(payment) = self.start_payment(is_due, now) {
            self.reads = Some(Vec::new());
            return Some(payment);
        }
        is_due.then(|| self.start_own(now))
    }

    fn start_own(&mut self, now: Instant) -> Exchange {
        self.start_at = now + self.layout.period;
        self.heartbeat = self.heartbeat.wrapping_add(1);
        let Layout { inputs, outputs, status, health, heartbeat, .. } = self.layout;
        // It would vouch for words that are still owed.
        let heartbeat = heartbeat.filter(|_| self.next_payment().is_none());
        let mut writes: Vec<(Place, Vec<u16>)> =
            heartbeat.map(|at| (at, vec![self.heartbeat])).into_iter().collect();
        let mut reads: Vec<(Place, u32)> = status.map(|status| (status.at, 1)).into_iter().collect();
        // Outputs are written to a stopped ring too, or it would start with the old ones.
        for Device {
            station,
            outputs: words,
            is_included,
            was_written,
            has_change,
            has_change_in_flight,
            ..
        } in &mut self.devices
        {
            *was_written |= *is_included && *has_change;
            *is_included = true;
            *has_change_in_flight |= std::mem::take(has_change);
            for word in words.iter_mut() {
                (word.written, word.in_flight) = (word.wanted, std::mem::take(&mut word.unsent));
            }
            let words: Vec<u16> = words.iter().map(|word| word.written).collect();
            writes.push((outputs.plus(station.outputs.start), station.convert(&words)));
            reads.push((inputs.plus(station.inputs.start), station.inputs.len() as u32));
            reads.extend(health.map(|health| (health.at.plus(u32::from(station.health_bit) / 16), 1)));
        }
        let mut reads = join_reads(reads);
        // The status vouches only for what was read before it, or with it.
        let signals = [health.map(|health| health.at), status.map(|status| status.at)];
        reads.sort_by_key(|&(from, len)| {
            signals
                .map(|at| at.is_some_and(|at| (from..from.plus(len)).contains(&at)))
                .map(u8::from)
                .iter()
                .sum::<u8>()
        });
        self.reads = Some(reads.clone());
        writes.retain(|(_, words)| !words.is_empty());
        // If the master refuses one device's words, the others must still get their safe values.
        let mut writes = if self.retry.is_some() { writes } else { join_writes(writes) };
        // A heartbeat vouches for all outputs, so it goes last.
        writes.sort_by_key(|(from, words)| {
            heartbeat.is_some_and(|at| (*from..from.plus(words.len() as u32)).contains(&at))
        });
        self.last_try = self.last_try.map(|_| true);
        Exchange { writes, reads, has_heartbeat: heartbeat.is_some() }
    }

    /// `result` has the words of each read, or the reason why the master cannot be reached.
    pub fn finish(&mut self, result: Result<Vec<Vec<u16>>, String>, now: Instant) -> Vec<Event<K>> {
        let (reads, mut events) = (self.reads.take().unwrap_or_default(), Vec::new());
        if self.is_paying() {
            return self.finish_payment(result.err(), now);
        } else if result.is_ok() {
            self.credit_own_exchange(now);
        }
        self.retry = result.is_err().then(|| next_pause(self.retry));
        self.last_try = self.last_try.filter(|has_begun| !has_begun);
        self.start_at =
            self.retry.filter(|_| self.last_try.is_none()).map_or(self.start_at, |pause| now + pause);
        let words = |at: Place, len: usize| -> Result<&[u16], String> {
            let mut blocks = reads.iter().zip(result.as_ref()?).filter(|((from, _), _)| from.area == at.area);
            let found = blocks.find_map(|((from, _), block)| {
                block.get(at.word.checked_sub(from.word)? as usize..)?.get(..len)
            });
            found.or((len == 0).then_some(&[])).ok_or_else(|| "the master has sent too few words".to_owned())
        };
        let status =
            self.layout.status.map(|status| words(status.at, 1).map(|word| (status, word[0]))).transpose();
        let has_fault = matches!(status, Ok(Some((status, word))) if status.has_peripheral_fault(word));
        if !std::mem::replace(&mut self.has_peripheral_fault, has_fault) && has_fault {
            events.push(Event::PeripheralFault);
        }
        let ring =
            status.and_then(|status| status.and_then(|(status, word)| status.stop(word)).map_or(Ok(()), Err));
        for device in self.devices.iter_mut().filter(|device| device.is_included) {
            let Station { ref inputs, health_bit: bit, .. } = device.station;
            let inputs = ring.clone().and_then(|()| {
                if let Some(health) = self.layout.health
                    && (words(health.at.plus(u32::from(bit) / 16), 1)?[0] >> (bit % 16) & 1 == 1) == health.is_inverted
                {
                    return Err(format!("the master reports it as faulty (health bit {bit}); check its supply and its bus cable"));
                }
                words(self.layout.inputs.plus(inputs.start), inputs.len())
            });
            device.conclude(inputs, result.is_ok(), &mut events);
        }
        events
    }
}

impl<K: Copy> Device<K> {
    fn conclude(&mut self, inputs: Result<&[u16], String>, was_written: bool, events: &mut Vec<Event<K>>) {
        let confirmed: Vec<u16> =
            self.outputs.iter_mut().map(|output| std::mem::take(&mut output.in_flight)).collect();
        self.was_written |= was_written;
        self.has_change_in_flight &= !was_written;
        let inputs = match inputs {
            Ok(inputs) => self.station.convert(inputs),
            Err(reason) => {
                for (output, bits) in self.outputs.iter_mut().zip(confirmed).filter(|_| !was_written) {
                    output.unsent |= bits;
                }
                self.inputs = None;
                if self.reason != reason {
                    self.reason.clone_from(&reason);
                    events.push(Event::Offline(self.key, reason));
                }
                return;
            }
        };
        let is_back = self.inputs.is_none();
        if is_back || confirmed.iter().any(|&bits| bits != 0) {
            let confirmed =
                if is_back { self.outputs.iter().map(|output| !output.unsent).collect() } else { confirmed };
            events.push(Event::Outputs {
                key: self.key,
                words: self.outputs.iter().map(|output| output.written).collect(),
                confirmed,
            });
        }
        if self.inputs.as_ref() != Some(&inputs) {
            events.push(Event::Inputs(self.key, self.inputs.insert(inputs).clone()));
        }
        if is_back {
            self.reason.clear();
            events.push(Event::Online(self.key));
        }
    }
}

fn next_pause(last: Option<Duration>) -> Duration {
    last.map_or(FIRST_RETRY, |pause| (2 * pause).min(LAST_RETRY))
}

/// As few requests as will do, none of which cuts a device in two.
fn join_reads(mut spans: Vec<(Place, u32)>) -> Vec<(Place, u32)> {
    spans.retain(|(_, len)| *len > 0);
    spans.sort();
    spans.dedup_by(|(next, more), (from, len)| {
        let joined = (next.word + *more).saturating_sub(from.word).max(*len);
        let fits =
            next.area == from.area && next.word <= from.word + *len + WIDEST_GAP && joined <= LONGEST_READ;
        *len = if fits { joined } else { *len };
        fits
    });
    spans
}

/// Only what touches is joined: a word between two devices belongs to someone else.
fn join_writes(mut blocks: Vec<(Place, Vec<u16>)>) -> Vec<(Place, Vec<u16>)> {
    blocks.sort();
    blocks.dedup_by(|(next, more), (from, words)| {
        let fits = *next == from.plus(words.len() as u32) && words.len() + more.len() <= LONGEST_WRITE;
        words.extend(more.iter().filter(|_| fits));
        fits
    });
    blocks
}

#[cfg(test)]
mod simulation;
#[cfg(test)]
mod tests;
