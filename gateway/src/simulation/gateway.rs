//! The process under test: the real plant and drivers, and clients that go through each server's own code.

use std::collections::BTreeMap;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};
use std::time::{Duration, Instant};

use model::{Now, Refusal, Value, Why, Write};
use reader::Source;
use serde_json::Value as Json;

use super::life::{Answer, Ask, Via};
use super::profile::Profile;
use super::tags::{Device, Tag};
use super::world::World;
use super::yaml;
use crate::runtime::{Command, Handle, VirtualPlant};
use crate::serve::{http, modbus, mqtt};

const ORIGIN: &str = "simulation";

type Task = Pin<Box<dyn Future<Output = Answer>>>;

#[derive(Clone, Copy, PartialEq)]
pub enum Errand {
    /// With its number.
    Ask(usize),
    Load,
    Stop,
}

pub struct Gateway {
    plant: VirtualPlant,
    pub handle: Handle,
    tasks: Vec<(Errand, Task)>,
}

impl Gateway {
    pub fn start(world: &World, now: Now) -> Self {
        let (saver, disk) = world.disk.open();
        let plant = VirtualPlant::new(world.ports(), Some(saver), disk, now);
        Self { handle: plant.handle().clone(), plant, tasks: Vec::new() }
    }

    /// It is stepped only then, or when it is woken, so a timer that it forgets to announce does not run.
    pub fn deadline(&self) -> Option<Instant> {
        self.plant.deadline()
    }

    pub fn load(&mut self, profile: &Profile) {
        let text = yaml::text(profile);
        let source = Source::from_text("plant.yaml", &text).with_file(yaml::LIST_FILE, &yaml::list(profile));
        let loaded = crate::profile::load(&source, model::Mode::Real)
            .unwrap_or_else(|faulty| panic!("{faulty}\n{text}"));
        let handle = self.handle.clone();
        let task = async move { answer(handle.swap_plan(loaded.plan, loaded.setups).await) };
        self.tasks.push((Errand::Load, Box::pin(task)));
    }

    pub fn stop(&mut self) {
        let handle = self.handle.clone();
        let task = async move {
            let _ = handle.stop().await;
            Answer::Accepted
        };
        self.tasks.push((Errand::Stop, Box::pin(task)));
    }

    /// `None` if no client could ask this of `profile`, which is the one that runs.
    pub fn ask(&mut self, number: usize, ask: &Ask, profile: &Profile) -> Option<()> {
        let handle = self.handle.clone();
        let task: Task = match *ask {
            Ask::Write(Via::Modbus { unit, function }, ref values) => {
                let pdu = pdu(profile, unit, function, values)?;
                Box::pin(by_modbus(handle, unit as u8 + 1, pdu))
            }
            Ask::Write(via, ref values) => {
                let write =
                    if via == Via::Rest { by_rest(&handle, values) } else { by_mqtt(&handle, values) }?;
                Box::pin(async move { answer(handle.write(write).await) })
            }
            Ask::Force(tag, value, lasting) => {
                let write = by_rest(&handle, &[(tag, value)])?;
                let lasting = lasting.map(|time| Duration::from_millis(time as u64));
                Box::pin(async move { answer(handle.force(write, lasting).await) })
            }
            Ask::Unforce(tag) => {
                Box::pin(async move { answer(handle.unforce(tag.name().to_owned(), ORIGIN.into()).await) })
            }
            Ask::Stop | Ask::Start => {
                let command = Command {
                    device: Device::Belt.name().to_owned(),
                    name: if matches!(ask, Ask::Stop) { "stop" } else { "start" }.to_owned(),
                    arguments: Json::Null,
                    origin: ORIGIN.into(),
                };
                Box::pin(async move { answer(handle.command(command).await) })
            }
        };
        self.tasks.push((Errand::Ask(number), task));
        Some(())
    }

    /// Returns the errands that have ended.
    pub fn step(&mut self, now: Now) -> Vec<(Errand, Answer)> {
        let cx = &mut Context::from_waker(Waker::noop());
        let mut ended = Vec::new();
        let mut is_due = true;
        loop {
            self.tasks.retain_mut(|(errand, task)| {
                let Poll::Ready(answer) = task.as_mut().poll(cx) else { return true };
                ended.push((*errand, answer));
                false
            });
            is_due |= self.plant.take_requests(now);
            if !std::mem::take(&mut is_due) {
                return ended;
            }
            self.plant.step(now);
        }
    }
}

fn answer<T>(result: Result<T, Refusal>) -> Answer {
    match result.map_err(|refusal| refusal.why) {
        Ok(_) => Answer::Accepted,
        Err(Why::Offline | Why::Unconfirmed) => Answer::Undelivered,
        Err(_) => Answer::Refused,
    }
}

fn json(tag: Tag, value: i32) -> Json {
    if tag.is_bool() { (value != 0).into() } else { value.into() }
}

fn by_rest(handle: &Handle, values: &[(Tag, i32)]) -> Option<Write> {
    let body: BTreeMap<String, Json> =
        values.iter().map(|&(tag, value)| (tag.name().to_owned(), json(tag, value))).collect();
    http::prepare_write(handle, &body, ORIGIN.into())
}

fn by_mqtt(handle: &Handle, values: &[(Tag, i32)]) -> Option<Write> {
    let plan = handle.live().plan.clone();
    let value =
        |&(tag, value): &(Tag, i32)| Some((tag.name().to_owned(), Value::from_json(&json(tag, value))?));
    let values = values.iter().map(value).collect::<Option<_>>()?;
    mqtt::prepare_write(&plan, |name| plan.catalog.find(name), values, ORIGIN).ok()
}

async fn by_modbus(plant: Handle, unit: u8, pdu: Vec<u8>) -> Answer {
    let client = modbus::Client { plant, origin: ORIGIN.into(), may_write: true, counts: Arc::default() };
    let mut reply = Vec::new();
    modbus::answer(&client, unit, &pdu, &mut reply).await;
    match reply[..] {
        [0x80..=0xFF, 0x0B] => Answer::Undelivered,
        [0x80..=0xFF, _] => Answer::Refused,
        _ => Answer::Accepted,
    }
}

fn pdu(profile: &Profile, unit: usize, function: u8, values: &[(Tag, i32)]) -> Option<Vec<u8>> {
    let (unit, &(first, value)) = (&profile.units[unit], values.first()?);
    let address = unit.address(first)?;
    if !(address..).zip(values).all(|(at, &(tag, _))| unit.address(tag) == Some(at)) {
        return None;
    }
    let (address, count, value) = (address as u16, values.len() as u16, value as u16);
    let words = match function {
        5 => vec![address, value * 0xFF00],
        6 => vec![address, value],
        22 => vec![address, 0, value],
        23 => vec![unit.registers.len() as u16 - 1, 1, address, count],
        _ => vec![address, count],
    };
    let mut pdu = vec![function];
    pdu.extend(words.into_iter().flat_map(u16::to_be_bytes));
    if function == 15 {
        pdu.extend([1, (0..).zip(values).map(|(bit, &(_, value))| (value as u8) << bit).sum()]);
    } else if matches!(function, 16 | 23) {
        pdu.push(2 * count as u8);
        pdu.extend(values.iter().flat_map(|&(_, value)| (value as u16).to_be_bytes()));
    }
    Some(pdu)
}
