//! A PLC that is the master of an INTERBUS ring. It keeps its outputs whatever becomes of the gateway.

use std::cell::RefCell;
use std::rc::Rc;
use std::task::Context;
use std::time::{Duration, Instant};

use word_image::{Exchange, Place};

use super::{Condition, Fault, News, Open};
use crate::ports::image::{Exchanged, ImagePort};
use crate::simulation::Ms;
use crate::simulation::tags::{Device, Tag};

pub const HEALTH: usize = 12;
pub const HEARTBEAT: usize = 14;
const WORDS: usize = 16;
const TIMEOUT: Ms = 1000;
const SLOWEST: Ms = 100;

pub fn first_word(device: Device, is_moved: bool) -> usize {
    2 * health_bit(device) + if is_moved { 6 } else { 0 }
}

pub fn health_bit(device: Device) -> usize {
    usize::from(device == Device::Sorter)
}

/// A tag's word and its bits there.
fn place(tag: Tag, is_moved: bool) -> (usize, u16) {
    let first = tag.device().map_or(0, |device| first_word(device, is_moved));
    match tag.point() {
        "out0.b1" => (first, 2),
        _ if tag.is_bool() => (first, 1),
        _ => (first + 1, u16::MAX),
    }
}

#[derive(Default)]
pub struct Port {
    /// What is left of the exchange under way. Each write and each read is one request.
    exchange: Option<Exchange>,
    blocks: Vec<Vec<u16>>,
    /// When the request under way ends, and whether it fails.
    request: Option<(Instant, bool)>,
    result: Option<Exchanged>,
}

impl ImagePort for Rc<RefCell<Port>> {
    fn start(&mut self, exchange: Exchange) {
        *self.borrow_mut() = Port { exchange: Some(exchange), ..Port::default() };
    }

    fn amend(&mut self, at: Place, words: &[u16]) {
        for (from, block) in self.borrow_mut().exchange.iter_mut().flat_map(|exchange| &mut exchange.writes) {
            let Some(skipped) = at.word.checked_sub(from.word) else { continue };
            for (old, new) in block.iter_mut().skip(skipped as usize).zip(words) {
                *old = *new;
            }
        }
    }

    fn poll(&mut self, _: &mut Context<'_>) -> Option<Exchanged> {
        self.borrow_mut().result.take()
    }
}

pub struct Plc {
    pub(super) ports: Open<Port>,
    inputs: [u16; WORDS],
    outputs: [u16; WORDS],
    condition: Condition,
    delay: Ms,
    deadline: Option<Instant>,
}

impl Plc {
    pub fn new(delay: Ms) -> Self {
        let mut inputs = [0; WORDS];
        inputs[HEALTH] = u16::MAX;
        Self {
            ports: Open::new(),
            inputs,
            outputs: [0; WORDS],
            condition: Condition::new(),
            delay,
            deadline: None,
        }
    }

    pub fn set_faults(&mut self, device: Device, faults: &[Fault]) {
        self.condition.set(faults);
        let bit = 1 << health_bit(device);
        self.inputs[HEALTH] =
            self.inputs[HEALTH] & !bit | if faults.contains(&Fault::Power) { 0 } else { bit };
    }

    pub fn set_input(&mut self, tag: Tag, value: i32) {
        let (word, mask) = place(tag, false);
        self.inputs[word] = self.inputs[word] & !mask | (value as u16) << mask.trailing_zeros();
    }

    pub fn output(&self, tag: Tag, is_moved: bool) -> i32 {
        let (word, mask) = place(tag, is_moved);
        ((self.outputs[word] & mask) >> mask.trailing_zeros()).into()
    }

    pub fn heartbeat(&self) -> u16 {
        self.outputs[HEARTBEAT]
    }

    pub fn advance(&mut self, now: Instant, news: &mut News) {
        self.deadline = None;
        self.ports.share().each(|port| {
            if let Some((_, true)) = port.request.take_if(|(end, _)| *end <= now) {
                port.result = Some(Err("the master does not answer".to_owned()));
                port.exchange = None;
                news.wakes_gateway = true;
            }
            if port.request.is_none() {
                self.serve(port, now, news);
            }
            self.deadline = self.deadline.into_iter().chain(port.request.map(|(end, _)| end)).min();
        });
    }

    /// A request takes effect at once, and its reply takes the whole delay. Noise may lose that reply.
    fn serve(&mut self, port: &mut Port, now: Instant, news: &mut News) {
        let Some(Exchange { writes, reads, .. }) = &mut port.exchange else { return };
        if writes.is_empty() && reads.is_empty() {
            port.result = Some(Ok(std::mem::take(&mut port.blocks)));
            port.exchange = None;
            news.wakes_gateway = true;
            return;
        }
        if !self.condition.is_cut {
            if writes.is_empty() {
                let (at, len) = reads.remove(0);
                port.blocks.push(self.inputs[at.word as usize..][..len as usize].to_vec());
            } else {
                let (at, words) = writes.remove(0);
                let before = self.outputs;
                self.outputs[at.word as usize..][..words.len()].copy_from_slice(&words);
                news.may_have_moved_outputs |= before[..HEARTBEAT] != self.outputs[..HEARTBEAT];
            }
        }
        let fails = self.condition.is_cut || self.condition.strikes(5);
        let delay = match fails {
            true => TIMEOUT,
            false if self.condition.strikes(50) => SLOWEST,
            false => self.delay,
        };
        port.request = Some((now + Duration::from_millis(delay as u64), fails));
    }

    pub fn deadline(&self) -> Option<Instant> {
        self.deadline
    }
}
