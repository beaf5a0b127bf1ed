//! The command lists that bring a node into operation, and what their answers mean.

use std::time::Duration;

use super::dialog::Answers;
use crate::alarm::Alarm;
use crate::catalog::{describe_digital, describe_screw_in};
use crate::command::{Reply, Request, code, parameter, slot_block, word, words};
use crate::{Module, Packing, Rack, ScrewIn};

/// Bits 5 to 7 of a digital module's code are status (5/2.2.20).
const CODE_BITS: u8 = 0x1F;

/// The slots at all addresses where an AF101 is or could be.
fn slots(rack: &Rack) -> impl Iterator<Item = (u8, u8)> {
    (1..=rack.controller.analog_addresses)
        .filter(|&address| !matches!(rack.module_at(address), Some((_, Module::Digital { .. }))))
        .flat_map(|address| (1..=4).map(move |slot| (address, slot)))
}

/// Asks what the rack consists of.
pub(super) fn survey(rack: &Rack) -> Vec<Request> {
    let blocks = 0..rack.controller.addresses / 4;
    let digital = blocks.map(|block| Request::read(parameter::DIGITAL_CODES, block));
    let screw_ins = slots(rack).map(|(a, s)| Request::read(parameter::SCREW_IN_CODES, slot_block(a, s).0));
    let mut requests: Vec<Request> = digital.chain(screw_ins).chain([Request::VERSION]).collect();
    requests.dedup();
    requests
}

/// `Err` names every place at which the node differs from the rack.
///
/// Assumed: an empty address or slot has code 0, or its block is refused. An AF101 ($C0) masks to 0 as
/// well, so it is known by its slots.
pub(super) fn compare(rack: &Rack, answers: &Answers) -> Result<(), String> {
    required(rack, answers, Request::read(parameter::DIGITAL_CODES, 0))?;
    let mut differences = Vec::new();
    for address in 1..=rack.controller.addresses {
        let block = answers.data(Request::read(parameter::DIGITAL_CODES, (address - 1) / 4));
        let found = block.map_or(0, |codes| codes[usize::from(address - 1) % 4] & CODE_BITS);
        let expected = rack.module_at(address);
        let agrees = match expected {
            // Assumed: the second address of a 16-channel module repeats the code or has none.
            Some((first, Module::Digital { kind, .. })) => {
                kind.codes.contains(&found) || (address > first && found == 0)
            }
            _ => found == 0,
        };
        if !agrees {
            let expected = expected.map_or("nothing", |(_, module)| module.name());
            differences
                .push(format!("module {address}: expected {expected}, found {}", describe_digital(found)));
        }
    }
    for (address, slot) in slots(rack) {
        let (block, index) = slot_block(address, slot);
        let codes = answers.data(Request::read(parameter::SCREW_IN_CODES, block));
        let found = codes.map_or(0, |codes| codes[2 * index]);
        differences.extend(compare_slot(rack, address, slot, found).err());
    }
    if differences.is_empty() { Ok(()) } else { Err(differs(&differences.join("; "))) }
}

pub(super) fn differs(difference: &str) -> String {
    format!("the rack differs from the profile: {difference}")
}

pub(super) fn compare_slot(rack: &Rack, address: u8, slot: u8, found: u8) -> Result<(), String> {
    let expected = rack.screw_in(address, slot);
    if found == expected.map_or(0, ScrewIn::code) {
        return Ok(());
    }
    match expected {
        Some(screw_in) if screw_in.kind.codes.contains(&found) => Err(wrong_switch(
            &rack.place(address, slot),
            screw_in.signals[0].map_or("", |signal| signal.name),
        )),
        _ => Err(format!(
            "module {address} slot {slot}: expected {}, found {}",
            expected.map_or("nothing", |screw_in| screw_in.kind.name),
            describe_screw_in(found)
        )),
    }
}

/// Compares the switches that a screw-in module shows in its status word.
pub(super) fn compare_switches(rack: &Rack, address: u8, slot: u8, answers: &Answers) -> Result<(), String> {
    let switches = rack.screw_in(address, slot).into_iter().flat_map(ScrewIn::switches);
    for (number, (bit, signal)) in (1..).zip(switches) {
        let status = word(required(rack, answers, Request::status_word(address, slot))?, 0);
        if u16::from(status & bit != 0) != signal.code {
            let place = format!("{} channel {number}", rack.place(address, slot));
            return Err(differs(&wrong_switch(&place, signal.name)));
        }
    }
    Ok(())
}

fn wrong_switch(place: &str, expected: &str) -> String {
    let found = if expected == "voltage" { "current" } else { "voltage" };
    format!("{place}: expected {expected}, but its switch is set to {found}")
}

/// Writes configuration word 14 of a slot, with that of the neighbour in its block.
pub(super) fn configure_slot(rack: &Rack, address: u8, slot: u8) -> Request {
    let (block, index) = slot_block(address, slot);
    let first = slot - index as u8;
    let value = |slot: u8| rack.screw_in(address, slot).map_or(0, ScrewIn::configuration);
    Request::write(parameter::SCREW_IN_CONFIGURATION, block, words(value(first), value(first + 1)))
}

fn writes(rack: &Rack) -> Vec<Request> {
    let masks = (0..2).filter(|block| rack.module_at(block * 4 + 1).is_some()).map(|block| {
        Request::write(parameter::OUTPUT_MASK, block, [1, 2, 3, 4].map(|n| rack.output_mask(block * 4 + n)))
    });
    let screw_ins = rack.screw_ins().map(|(address, slot, _)| configure_slot(rack, address, slot));
    let mut requests: Vec<Request> = masks.chain(screw_ins).collect();
    requests.dedup();
    requests
}

/// Reads the parameters that a restart would reset.
pub(super) fn read_back(rack: &Rack) -> Vec<Request> {
    let written = writes(rack).into_iter().map(|write| Request::read(write.p1, write.p2));
    written.chain([Request::read(parameter::PACKING, 0)]).collect()
}

const IDLE_TIMES: [u8; 4] = [
    parameter::DIGITAL_IN_IDLE,
    parameter::ANALOG_IN_IDLE,
    parameter::DIGITAL_OUT_IDLE,
    parameter::ANALOG_OUT_IDLE,
];

/// Writes and activates the parameters, reads back what holds, and asks for errors that came before us.
pub(super) fn configure(rack: &Rack) -> Vec<Request> {
    let packing = rack.packing.map(|packing| Request::write(parameter::PACKING, 0, words(packing.0, 0)));
    let mut requests: Vec<Request> = packing.into_iter().chain(writes(rack)).collect();
    requests.push(Request::ACTIVATE);
    requests.extend(read_back(rack));
    requests.extend(IDLE_TIMES.map(|number| Request::read(number, 0)));
    requests.push(Request::STATUS);
    requests.extend((1..).take_while(|&a| rack.module_at(a).is_some()).map(|a| Request::last_error(a, 0)));
    for (address, slot, _) in rack.screw_ins() {
        requests.extend([Request::last_error(address, slot), Request::status_word(address, slot)]);
    }
    requests
}

/// An idle time for digital and one for analog objects. Assumed: 0 switches that timer off.
#[derive(Clone, Copy, Debug)]
pub(super) struct IdleTimes([u16; 2]);

impl IdleTimes {
    pub const DEFAULT: Duration = Duration::from_millis(640);

    pub fn get(self, is_analog: bool) -> Option<Duration> {
        let milliseconds = self.0[usize::from(is_analog)];
        (milliseconds > 0).then(|| Duration::from_millis(milliseconds.into()))
    }
}

/// What the node says it runs with.
#[derive(Debug)]
pub(super) struct Active {
    pub packing: Packing,
    pub input_idle: IdleTimes,
    pub output_idle: IdleTimes,
    /// The replies to [`read_back`].
    pub fingerprint: Vec<Option<Reply>>,
}

/// Judges the answers to [`configure`]. A refused packing is no failure: what is read back counts.
pub(super) fn active(rack: &Rack, answers: &Answers) -> Result<Active, String> {
    for request in writes(rack).into_iter().chain([Request::ACTIVATE]) {
        required(rack, answers, request)?;
    }
    for (address, slot, _) in rack.screw_ins() {
        compare_switches(rack, address, slot, answers)?;
    }
    let read = |number: u8| required(rack, answers, Request::read(number, 0)).map(|data| word(data, 0));
    let [digital_in, analog_in, digital_out, analog_out] = IDLE_TIMES.map(read);
    Ok(Active {
        packing: Packing::from_parameter(read(parameter::PACKING)?),
        input_idle: IdleTimes([digital_in?, analog_in?]),
        output_idle: IdleTimes([digital_out?, analog_out?]),
        fingerprint: fingerprint(rack, answers),
    })
}

pub(super) fn fingerprint(rack: &Rack, answers: &Answers) -> Vec<Option<Reply>> {
    read_back(rack).into_iter().map(|request| answers.get(request)).collect()
}

/// The error that a reply to command 0 reports, whether or not it is flagged as one.
pub(super) fn last_error(reply: Reply) -> Alarm {
    reply.map_or_else(|alarm| alarm, Alarm::from_response)
}

fn required(rack: &Rack, answers: &Answers, request: Request) -> Result<[u8; 4], String> {
    let reply = answers.get(request).unwrap_or(Err(Alarm::NONE));
    reply.map_err(|alarm| {
        format!("node {} refused to {}: {}", rack.node, purpose(rack, request), alarm.describe(rack))
    })
}

/// What a request was for, to follow "to".
pub(super) fn purpose(rack: &Rack, request: Request) -> String {
    match request.command {
        code::READ_PARAMETER => format!("report parameter {}", request.p1),
        code::WRITE_PARAMETER => format!("take parameter {}", request.p1),
        code::ACTIVATE => "activate its parameters".to_owned(),
        code::VERSION => "report its version".to_owned(),
        _ if request.p1 == 0 => "report its status".to_owned(),
        _ => format!("report the status of {}", rack.place(request.p1, request.p2 & 0x0F)),
    }
}
