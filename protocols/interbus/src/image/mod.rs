//! The exchange of a ring's image with its master: what to write and read, and what the answers mean.

mod debts;
mod late;
mod life;
mod read_back;

use std::time::{Duration, Instant};

use word_image::{Exchange, Place};

pub use self::debts::Debt;
use self::debts::Debts;
use self::life::{Pulse, Watch};
pub use self::read_back::Finding;
use self::read_back::{Check, Schedule};
use crate::{Layout, Life, Station, StatusWord};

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
    /// Output words that the master may still carry out, and until when.
    late: Vec<(Vec<u16>, Instant)>,
    check: Check,
}

/// What an exchange has shown of one device.
enum Seen<'a> {
    Inputs(&'a [u16]),
    Fault(String),
    /// It is not known yet whether the master runs.
    Nothing,
}

/// Call [`start`](Self::start), carry the exchange out, and give the result to [`finish`](Self::finish).
#[derive(Debug)]
pub struct Image<K> {
    layout: Layout,
    devices: Vec<Device<K>>,
    debts: Debts<K>,
    /// The reads of the exchange under way.
    reads: Option<Vec<(Place, u32)>>,
    /// When the last exchange of any kind began, and when the ring's next is due.
    began_at: Option<Instant>,
    start_at: Instant,
    /// Of the ring's last exchange: the last write that went out, and whether one was left unconfirmed.
    last_sent: Option<Place>,
    has_late_write: bool,
    /// The last exchange was not the ring's own.
    was_aside: bool,
    /// While exchanges fail, the pause after the last one.
    retry: Option<Duration>,
    /// One more exchange is owed before a stop, and whether it has begun.
    last_try: Option<bool>,
    heartbeat: u16,
    /// In the status word.
    fault_bits: u16,
    has_peripheral_fault: bool,
    life: Option<Watch>,
    read_back: Option<Schedule>,
    findings: Vec<Finding<K>>,
    only_reads: bool,
}

impl<K: Copy + PartialEq> Image<K> {
    pub fn new(layout: Layout, now: Instant) -> Self {
        Self {
            fault_bits: layout.status.map_or(0, StatusWord::fault_bits),
            layout,
            devices: Vec::new(),
            debts: Debts::new(),
            reads: None,
            began_at: None,
            start_at: now,
            last_sent: None,
            has_late_write: false,
            was_aside: false,
            retry: None,
            last_try: None,
            heartbeat: 0,
            has_peripheral_fault: false,
            life: None,
            read_back: None,
            findings: Vec::new(),
            only_reads: false,
        }
    }

    /// From now on no device is online unless this counter moves.
    pub fn watch_life(&mut self, life: Life) {
        self.life = Some(Watch::new(life));
    }

    /// Another program drives the outputs. From now on nothing is written, and [`Event::Outputs`] has what is read.
    pub fn only_read(&mut self) {
        (self.only_reads, self.layout.heartbeat, self.read_back) = (true, None, None);
    }

    /// Names the bits of the status word that show a peripheral fault.
    pub fn set_fault_bits(&mut self, bits: u16) {
        self.fault_bits = bits;
    }

    /// As the ring's last exchange has found it.
    pub fn has_peripheral_fault(&self) -> bool {
        self.has_peripheral_fault
    }

    /// Whether the exchange under way is not the ring's own, but pays a debt or reads outputs back.
    pub fn is_aside(&self) -> bool {
        self.is_paying() || self.is_reading_back()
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
            late: Vec::new(),
            check: Check::default(),
        });
    }

    pub fn detach(&mut self, key: K) {
        self.devices.retain(|device| device.key != key);
        self.debts.remove(key);
        self.last_try = None;
        // With no devices there are no exchanges.
        if let Some(watch) = self.life.as_mut().filter(|_| self.devices.is_empty()) {
            watch.forget();
        }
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
        if self.reads.is_none() || self.is_aside() {
            return None;
        }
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
        let mut aside = self.start_payment(is_due, now);
        // It follows the ring's own exchange only, so that two others never come between those.
        if aside.is_none() && is_due && !self.was_aside {
            aside = self.start_read_back(now);
        }
        if aside.is_none() && !is_due {
            return None;
        }
        (self.began_at, self.was_aside) = (Some(now), aside.is_some());
        self.reads = Some(Vec::new());
        Some(aside.unwrap_or_else(|| self.start_own(now)))
    }

    fn start_own(&mut self, now: Instant) -> Exchange {
        self.start_at = now + self.layout.period;
        self.heartbeat = self.heartbeat.wrapping_add(1);
        let Layout { inputs, outputs, status, health, heartbeat, .. } = self.layout;
        // It would vouch for words that are still owed.
        let heartbeat = heartbeat.filter(|_| !self.has_undelivered_debt());
        let life = self.life.as_ref().map(|watch| watch.life.at);
        let mut writes = Vec::new();
        let mut reads: Vec<(Place, u32)> =
            status.map(|status| status.at).into_iter().chain(life).map(|at| (at, 1)).collect();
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
            match outputs.plus(station.outputs.start) {
                at if self.only_reads => reads.push((at, words.len() as u32)),
                at => writes.push((at, station.convert(&words))),
            }
            reads.push((inputs.plus(station.inputs.start), station.inputs.len() as u32));
            reads.extend(health.map(|health| (health.at.plus(u32::from(station.health_bit) / 16), 1)));
        }
        let mut reads = join_reads(reads);
        // The status vouches only for what was read before it, or with it.
        let signals = [health.map(|health| health.at), status.map(|status| status.at), life];
        reads.sort_by_key(|&(from, len)| {
            signals
                .map(|at| at.is_some_and(|at| (from..from.plus(len)).contains(&at)))
                .map(u8::from)
                .iter()
                .sum::<u8>()
        });
        self.reads = Some(reads.clone());
        self.last_try = self.last_try.map(|_| true);
        Exchange { writes: self.arrange(writes, heartbeat), reads, has_heartbeat: heartbeat.is_some() }
    }

    /// Makes requests of the devices' words. A heartbeat vouches for all outputs, so it goes last.
    fn arrange(
        &mut self,
        mut writes: Vec<(Place, Vec<u16>)>,
        heartbeat: Option<Place>,
    ) -> Vec<(Place, Vec<u16>)> {
        let (last_sent, has_late_write) = (self.last_sent.take(), std::mem::take(&mut self.has_late_write));
        let beat = heartbeat.map(|at| (at, vec![self.heartbeat]));
        writes.retain(|(_, words)| !words.is_empty());
        if self.retry.is_none() {
            writes.extend(beat);
            let mut writes = join_writes(writes);
            writes.sort_by_key(|(from, words)| {
                heartbeat.is_some_and(|at| (*from..from.plus(words.len() as u32)).contains(&at))
            });
            return writes;
        }
        // All must get their safe values. A master that refuses one device's words gets each device's alone. One that
        // is too slow takes one request in each try, so it gets few, and each in turn first.
        writes.sort();
        let mut writes = if has_late_write { join_writes(writes) } else { writes };
        let done = writes.partition_point(|(from, _)| Some(*from) <= last_sent);
        writes.rotate_left(done);
        writes.extend(beat);
        writes
    }

    /// `result` has the words of each read, or the reason why the master cannot be reached.
    pub fn finish(&mut self, result: Result<Vec<Vec<u16>>, String>, now: Instant) -> Vec<Event<K>> {
        let (reads, mut events) = (self.reads.take().unwrap_or_default(), Vec::new());
        let began_at = self.began_at.unwrap_or(now);
        if self.is_paying() {
            return self.finish_payment(result.err(), began_at, now);
        } else if self.is_reading_back() {
            self.finish_read_back(result, now);
            return events;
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
        let has_fault = matches!(status, Ok(Some((_, word))) if word & self.fault_bits != 0);
        if !std::mem::replace(&mut self.has_peripheral_fault, has_fault) && has_fault {
            events.push(Event::PeripheralFault);
        }
        let ring =
            status.and_then(|status| status.and_then(|(status, word)| status.stop(word)).map_or(Ok(()), Err));
        let pulse = self.life.as_mut().map_or(Ok(Pulse::Running), |watch| {
            let count = words(watch.life.at, 1).inspect_err(|_| watch.forget())?[0];
            match watch.see(count, began_at, now) {
                Pulse::Stopped => Err(watch.stop()),
                pulse => Ok(pulse),
            }
        });
        // The status of a master that has stopped says nothing.
        let ring = pulse.clone().and(ring);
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
            let inputs = inputs.and_then(|inputs| {
                if self.only_reads {
                    let at = self.layout.outputs.plus(device.station.outputs.start);
                    device.take_read_outputs(words(at, device.outputs.len())?);
                }
                Ok(inputs)
            });
            let seen = match inputs {
                Ok(_) if pulse == Ok(Pulse::Unknown) => Seen::Nothing,
                Ok(inputs) => Seen::Inputs(inputs),
                Err(reason) => Seen::Fault(reason),
            };
            device.late.retain(|&(_, until)| result.is_err() || began_at < until);
            device.conclude(seen, result.is_ok() && !self.only_reads, &mut events);
        }
        self.schedule_read_back(result.is_ok(), now);
        events
    }
}

impl<K: Copy> Device<K> {
    /// They are reported as if they had been written.
    fn take_read_outputs(&mut self, read: &[u16]) {
        for (output, word) in self.outputs.iter_mut().zip(self.station.convert(read)) {
            *output = Output { wanted: word, written: word, unsent: 0, in_flight: output.written ^ word };
        }
    }

    fn conclude(&mut self, seen: Seen<'_>, was_written: bool, events: &mut Vec<Event<K>>) {
        let confirmed: Vec<u16> =
            self.outputs.iter_mut().map(|output| std::mem::take(&mut output.in_flight)).collect();
        self.was_written |= was_written;
        self.has_change_in_flight &= !was_written;
        let inputs = match seen {
            Seen::Inputs(inputs) => self.station.convert(inputs),
            Seen::Nothing => return,
            Seen::Fault(reason) => {
                self.check.suspend();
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
        self.check.confirm(self.outputs.iter().map(|output| output.written).collect());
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
