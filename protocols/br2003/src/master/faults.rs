//! Standing faults. A node sends no all-clear, so each is polled until there is evidence of its end.

use std::time::{Duration, Instant};

use super::dialog::Answers;
use super::inputs::Inputs;
use super::{Health, setup};
use crate::alarm::{Alarm, Interruption, Kind, Meaning};
use crate::catalog::FaultSign;
use crate::command::Request;
use crate::data::word;
use crate::{Channel, Direction, Module, Rack};

const POLL: Duration = Duration::from_secs(1);
const POLL_WHILE_STARTING: Duration = Duration::from_millis(100);
/// A 12-bit converter at the end of its range gives a count within one step of the limit.
const END_OF_RANGE: i32 = 0x7FF0;

/// Byte 5 of a digital module's reply to command 1.
const OUTPUT_FAULT: u8 = 0b01;
const NO_SUPPLY: u8 = 0b10;

/// What has to be seen for a fault to end.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Test {
    /// Nothing can be asked: it stands until the node is set up again.
    None,
    /// These bits of the digital module's status are clear.
    Status(u8),
    /// The channel measures again.
    Reading,
    /// The right screw-in module is in its slot.
    Present,
    /// It has taken its configuration again.
    Configured,
    /// Its converter has a value.
    Ready,
}

/// A fault is known by its test and its place, so that repeated alarms do not pile up.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Key {
    pub test: Test,
    address: u8,
    slot: u8,
    channel: u8,
}

#[derive(Debug)]
struct Affected {
    channel: usize,
    /// False where the alarm may or may not mean this channel.
    certain: bool,
    /// The reading when the fault was first polled or raised.
    counts: Option<i32>,
    /// What the alarm means for an output, certain or not: it may be an emergency stop that it cannot place.
    interruption: Option<Interruption>,
}

#[derive(Debug)]
struct Fault {
    key: Key,
    /// `None` while a converter merely starts.
    alarm: Option<Alarm>,
    words: String,
    affected: Vec<Affected>,
    raised: Instant,
    poll_at: Instant,
    /// Found as a "last error" at set-up, so it may be long over.
    inherited: bool,
    polled: bool,
    /// It has come live, or has outlasted a poll.
    is_confirmed: bool,
}

/// What a poll is judged against.
pub(super) struct Evidence<'a> {
    pub rack: &'a Rack,
    pub answers: &'a Answers,
    pub inputs: &'a Inputs,
    pub counts: &'a [Option<i32>],
    pub asked: Instant,
}

#[derive(Debug, Default)]
pub(super) struct Faults(Vec<Fault>);

impl Faults {
    /// Records an alarm that came live, or with `inherited` a last error. True if it is news.
    pub fn raise(
        &mut self,
        rack: &Rack,
        alarm: Alarm,
        inherited: bool,
        counts: &[Option<i32>],
        now: Instant,
    ) -> bool {
        let meaning = alarm.meaning();
        let (mut is_news, interruption) = (false, meaning.kind.interruption());
        for (index, channel) in rack.channels().iter().enumerate() {
            let Some((key, certain)) = effect(rack, meaning, channel) else { continue };
            let fault = self.entry(key, now);
            is_news |= fault.alarm != Some(alarm);
            (fault.alarm, fault.words, fault.inherited) = (Some(alarm), alarm.describe(rack), inherited);
            if !fault.polled && fault.raised == now {
                fault.poll_at = if inherited { now } else { now + POLL };
            }
            fault.raised = now;
            fault.is_confirmed |= !inherited;
            fault.affected.retain(|affected| affected.channel != index);
            fault.affected.push(Affected { channel: index, certain, counts: counts[index], interruption });
        }
        is_news
    }

    /// Records what a digital module's status says, as the alarm for it may have come before its last error.
    pub fn take_status(
        &mut self,
        rack: &Rack,
        address: u8,
        status: u8,
        counts: &[Option<i32>],
        now: Instant,
    ) {
        for (bit, alarm) in
            [(NO_SUPPLY, Alarm::no_supply(address)), (OUTPUT_FAULT, Alarm::output_fault(address))]
        {
            let is_known = self.0.iter().any(|fault| {
                fault.key.address == address
                    && fault.alarm.is_some_and(|known| known.meaning().kind == alarm.meaning().kind)
            });
            if status & bit != 0 && !is_known {
                self.raise(rack, alarm, true, counts, now);
            }
        }
    }

    /// Holds back the channels of a slot that its `status` word marks as not ready.
    pub fn await_converter(&mut self, rack: &Rack, address: u8, slot: u8, status: u16, now: Instant) {
        let Some(screw_in) = rack.screw_in(address, slot) else { return };
        for (index, channel) in rack.channels().iter().enumerate() {
            if (channel.module, channel.slot) == (address, slot)
                && status & screw_in.kind.not_ready_bit(channel.number) != 0
            {
                let fault = self.entry(Key { test: Test::Ready, address, slot, channel: 0 }, now);
                fault.words = format!("{} has no converted value yet", rack.place(address, slot));
                fault.affected.push(Affected {
                    channel: index,
                    certain: true,
                    counts: None,
                    interruption: None,
                });
            }
        }
    }

    fn entry(&mut self, key: Key, now: Instant) -> &mut Fault {
        let index = self.0.iter().position(|fault| fault.key == key).unwrap_or(self.0.len());
        if index == self.0.len() {
            let (words, affected) = (String::new(), Vec::new());
            let (raised, poll_at) = (now, now);
            self.0.push(Fault {
                key,
                alarm: None,
                words,
                affected,
                raised,
                poll_at,
                inherited: false,
                polled: false,
                is_confirmed: false,
            });
        }
        &mut self.0[index]
    }

    pub fn health(&self, channel: usize) -> Health {
        let mut health = Health::Good;
        for fault in &self.0 {
            match fault.affected.iter().find(|affected| affected.channel == channel) {
                Some(Affected { certain: true, .. }) => return Health::Faulty(fault.words.clone()),
                Some(_) => health = Health::Doubtful(fault.words.clone()),
                None => {}
            }
        }
        health
    }

    /// The gravest fault that has taken this output away.
    pub fn cut(&self, channel: usize) -> Option<(Interruption, String)> {
        let cuts = self.0.iter().filter(|fault| fault.is_confirmed).filter_map(|fault| {
            let affected = fault.affected.iter().filter(|affected| affected.channel == channel);
            Some((affected.filter_map(|affected| affected.interruption).max()?, fault.words.clone()))
        });
        cuts.max()
    }

    /// The standing alarms, in words.
    pub fn alarms(&self) -> Vec<String> {
        let mut alarms: Vec<String> =
            self.0.iter().filter(|f| f.alarm.is_some()).map(|f| f.words.clone()).collect();
        alarms.sort();
        alarms.dedup();
        alarms
    }

    fn pollable(&self) -> impl Iterator<Item = &Fault> {
        self.0.iter().filter(|fault| fault.key.test != Test::None)
    }

    pub fn any_unpolled(&self) -> bool {
        self.pollable().any(|fault| !fault.polled)
    }

    pub fn next_poll(&self) -> Option<Instant> {
        self.pollable().map(|fault| fault.poll_at).min()
    }

    /// The commands for the poll that has been due longest. They end by fetching fresh inputs.
    pub fn poll(&self, rack: &Rack, inputs: &Inputs, now: Instant) -> Option<(Key, Vec<Request>)> {
        let fault = self.pollable().filter(|fault| now >= fault.poll_at).min_by_key(|fault| fault.poll_at)?;
        let Key { test, address, slot, .. } = fault.key;
        let status = Request::status_word(address, slot);
        let mut requests = match test {
            Test::None | Test::Status(_) | Test::Present => vec![Request::module(address, slot)],
            Test::Reading => vec![status, Request::last_error(address, slot)],
            Test::Configured => [setup::configure_slot(rack, address, slot), vec![status]].concat(),
            Test::Ready => vec![status],
        };
        requests.extend(fault.affected.iter().filter_map(|affected| inputs.fetch(affected.channel)));
        requests.dedup();
        Some((fault.key, requests))
    }

    /// Ends a fault as far as the evidence allows. `Err` if the rack is no longer that of the profile.
    pub fn judge(&mut self, key: Key, evidence: &Evidence<'_>, now: Instant) -> Result<(), String> {
        let Some(index) = self.0.iter().position(|fault| fault.key == key) else { return Ok(()) };
        let fault = &mut self.0[index];
        fault.poll_at = now + if key.test == Test::Ready { POLL_WHILE_STARTING } else { POLL };
        fault.polled = true;
        if fault.raised > evidence.asked {
            return Ok(());
        }
        if let Some(test) = next_test(key, evidence)? {
            let mut fault = self.0.remove(index);
            (fault.key.test, fault.poll_at, fault.polled) = (test, now, false);
            self.0.retain(|other| other.key != fault.key);
            self.0.push(fault);
            return Ok(());
        }
        let inherited = fault.inherited;
        fault.affected.retain_mut(|affected| {
            !(evidence.inputs.is_current(affected.channel, evidence.asked)
                && is_over(key, inherited, affected, evidence))
        });
        fault.is_confirmed = true;
        self.0.retain(|fault| !fault.affected.is_empty());
        // A fault that has had no alarm of its own may outlast the one that was polled. A missing supply sets the
        // output bit too, which says no more until the supply is back.
        if let (Test::Status(_), Some([_, status, ..])) =
            (key.test, evidence.answers.data(Request::module(key.address, 0)))
        {
            let status = if status & NO_SUPPLY == 0 { status } else { NO_SUPPLY };
            let known = self.0.len();
            self.take_status(evidence.rack, key.address, status, evidence.counts, now);
            for fault in &mut self.0[known..] {
                fault.is_confirmed = true;
            }
        }
        Ok(())
    }
}

/// The fault that an alarm puts on a channel, and whether it is certain to mean that channel.
fn effect(rack: &Rack, meaning: Meaning, channel: &Channel) -> Option<(Key, bool)> {
    let Meaning { kind, address, slot, channel: number, .. } = meaning;
    let key =
        |test: Test, address: u8, number: u8| Key { test, address, slot: channel.slot, channel: number };
    let is_digital = channel.slot == 0;
    let named = rack.module_at(address).filter(|(_, module)| matches!(module, Module::Digital { .. }));
    // An alarm that names no module of this rack could mean any, so it casts doubt on all of its kind.
    let in_module = named.is_none_or(|(first, _)| first == channel.module);
    let digital = |bits: u8| {
        Some((
            key(Test::Status(bits), named.map_or(channel.module, |_| address), 0),
            named.is_some() || address == 0,
        ))
    };
    let slot_is_known = rack.screw_in(address, slot).is_some();
    let in_slot = !is_digital && (!slot_is_known || (channel.module, channel.slot) == (address, slot));
    let is_input = channel.direction == Direction::Input;
    match kind {
        Kind::Overload => Some((Key { test: Test::None, address: 0, slot: 0, channel: 0 }, false)),
        Kind::Supply if is_digital && in_module => digital(NO_SUPPLY),
        Kind::DigitalInputs if is_digital && in_module && is_input => digital(NO_SUPPLY),
        // Each half of a 16-channel module has its own output status.
        Kind::DigitalOutputs
            if is_digital && !is_input && (named.is_none() || channel.address == address) =>
        {
            digital(OUTPUT_FAULT | NO_SUPPLY)
        }
        // The place of the channel number is assumed, so the slot's other channels are in doubt too.
        Kind::Measurement if in_slot => {
            let certain = slot_is_known && (number == 0 || number == channel.number);
            Some((key(Test::Reading, channel.module, number), certain))
        }
        Kind::ScrewInLost if in_slot => Some((key(Test::Present, channel.module, 0), slot_is_known)),
        _ => None,
    }
}

/// The next step for a screw-in module on its way back.
fn next_test(key: Key, evidence: &Evidence<'_>) -> Result<Option<Test>, String> {
    let (Key { address, slot, .. }, &Evidence { rack, answers, .. }) = (key, evidence);
    match key.test {
        Test::Present => match answers.data(Request::module(address, slot)) {
            None | Some([_, 0, ..]) => Ok(None),
            Some([_, code, ..]) => {
                setup::compare_slot(rack, address, slot, code)
                    .map_err(|difference| setup::differs(&difference))?;
                Ok(Some(Test::Configured))
            }
        },
        Test::Configured if answers.iter().all(|(_, reply)| reply.is_ok()) => {
            setup::compare_switches(rack, address, slot, answers)?;
            Ok(Some(Test::Ready))
        }
        _ => Ok(None),
    }
}

fn is_over(key: Key, inherited: bool, affected: &mut Affected, evidence: &Evidence<'_>) -> bool {
    let (Key { test, address, slot, .. }, &Evidence { rack, answers, .. }) = (key, evidence);
    if let Test::Status(bits) = test {
        return answers.data(Request::module(address, 0)).is_some_and(|data| data[1] & bits == 0);
    }
    let channel = &rack.channels()[affected.channel];
    let status = answers.data(Request::status_word(address, slot)).map(|data| word(data, 0));
    let (Some(screw_in), Some(status)) = (rack.screw_in(address, slot), status) else { return false };
    if status & screw_in.kind.not_ready_bit(channel.number) != 0 {
        return false;
    }
    match (test, screw_in.kind.fault_sign) {
        (Test::Ready, _) | (Test::Reading, FaultSign::Values) => true,
        (Test::Reading, FaultSign::StatusBits) => status >> (channel.number - 1) & 1 == 0,
        // This module shows no fault of its own, and its last error may never clear. A reading that
        // is within range and has moved is the only evidence left that it is not a frozen one.
        (Test::Reading, FaultSign::None) => {
            let Some(counts) =
                evidence.counts[affected.channel].filter(|_| channel.direction == Direction::Input)
            else {
                return channel.direction == Direction::Output;
            };
            let moved = *affected.counts.get_or_insert(counts) != counts;
            let cleared =
                answers.get(Request::last_error(address, slot)).map(setup::last_error) == Some(Alarm::NONE);
            let in_range = channel
                .signal
                .is_none_or(|signal| signal.range.contains(&counts) && counts.abs() < END_OF_RANGE);
            affected.certain &= !(inherited && in_range);
            in_range && (moved || cleared)
        }
        _ => false,
    }
}
