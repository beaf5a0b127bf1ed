//! A scenario's file. Every name and value is checked against the profile before anything runs.

use std::time::Duration;

use model::words::{hint, quoted};
use model::{Kind, Plan, TagId, Value};
use reader::form::{Flag, Form, Given, List, Map, Number, Record, TagNames, Text, Time, Whole};
use reader::yaml::Body;
use reader::{AnyKey, Faulty, Item, Keys, Location, Source, all};
use serde_json::Value as Json;

use super::expectation::Expectation;
use super::modbus::{self, Block};

/// All waits together. The monotonic clock holds far more.
const LONGEST: Duration = Duration::from_secs(100 * 366 * 24 * 3600);

type ByTag = Map<TagNames, Text>;

reader::keys! {
    FILE {
        STEPS = "steps": List<Record>(Record(&[ACTIONS, MANNERS])),
    }
    ACTIONS {
        SET = "set": Map<TagNames, Text>(TagNames, Text),
        WAIT = "wait": Time,
        EXPECT = "expect": Map<TagNames, Text>(TagNames, Text),
        FORCE = "force": Map<TagNames, Text>(TagNames, Text),
        UNFORCE = "unforce": Text,
        RELEASE = "release": Text,
        ACKNOWLEDGE = "acknowledge": Text,
        LOAD = "load": Map<TagNames, Number>(TagNames, Number),
        COMMAND = "command": Record(&[CALL]),
        MODBUS = "modbus": Record(modbus::WRITES.0),
        SILENCE = "silence": Whole<u8>(0..=u8::MAX),
        EXPECT_MODBUS = "expect_modbus": Record(modbus::READS.0),
        EXPECT_ALARMS = "expect_alarms": List<Text>(Text),
    }
    MANNERS {
        IN = "in": Time,
        FOR = "for": Time,
        EVERY = "every": Time,
        REFUSED = "refused": Flag,
    }
    CALL {
        DEVICE = "device": Text,
        NAME = "name": Text,
        ARGUMENTS = "arguments": Text,
    }
}

#[derive(Debug, Default)]
pub struct Scenario {
    pub(super) steps: Vec<Step>,
}

#[derive(Debug)]
pub(super) struct Step {
    pub at: Location,
    pub action: Action,
}

#[derive(Debug)]
pub(super) enum Action {
    Wait(Duration),
    /// They must all be met at one moment within the first time, and from then on for the second.
    Expect(Vec<Expectation>, Duration, Duration),
    ExpectModbus(Vec<Block>),
    /// Sorted.
    ExpectAlarms(Vec<String>),
    /// And whether it is to be refused.
    Ask(Request, bool),
    Silence(u8),
}

#[derive(Debug)]
pub(super) enum Request {
    Set(Vec<(TagId, Value)>),
    Force(Vec<(TagId, Value)>),
    Unforce(String),
    Release(String),
    Acknowledge(String),
    Load(Vec<(TagId, f64)>),
    Command {
        device: String,
        name: String,
        arguments: Json,
    },
    /// With the period at which it is repeated.
    Modbus(Vec<Block>, Option<Duration>),
}

impl Scenario {
    pub fn read(source: &Source, plan: &Plan) -> Result<Self, Faulty> {
        reader::fragment(source, |item| {
            let steps = Record(&[FILE]).read(item)?.require(&STEPS)?;
            let scenario = Self { steps: all(steps.read()?.into_iter().map(|step| read_step(plan, step)))? };
            match scenario.length() {
                _ if scenario.steps.is_empty() => {
                    steps.fail("there is no step; give some, such as `- wait: 5s`")
                }
                length if length > LONGEST => steps.fail("a scenario waits for at most 100 years in all"),
                _ => Some(scenario),
            }
        })
    }

    /// The most that it waits.
    pub(super) fn length(&self) -> Duration {
        let length = |step: &Step| match step.action {
            Action::Wait(time) => time,
            Action::Expect(_, within, lasting) => within + lasting,
            _ => Duration::ZERO,
        };
        self.steps.iter().map(length).sum()
    }
}

fn read_step(plan: &Plan, step: Given<'_, Record>) -> Option<Step> {
    if !step.is_map() {
        return step.expected("a step, such as `wait: 5s`");
    }
    let keys = step.read()?;
    // A slip in its one key has been reported.
    if step.entries()?.len() == 1 && !ACTIONS.iter().chain(MANNERS).any(|key| keys.has(*key)) {
        return None;
    }
    let name = keys.one_of(ACTIONS)?;
    if name != EXPECT.name() {
        keys.forbid_all(&[&IN, &FOR], "goes with `expect`");
    }
    if name != MODBUS.name() {
        keys.forbid(&EVERY, "goes with `modbus`");
    }
    let action = if let Some(time) = keys.get(&WAIT) {
        Action::Wait(time.read()?)
    } else if let Some(tags) = keys.get(&EXPECT) {
        let expectations = by_tag(plan, tags, |tag, item| Expectation::read(plan, tag, item))?;
        Action::Expect(expectations, keys.read_or(&IN, Duration::ZERO)?, keys.read_or(&FOR, Duration::ZERO)?)
    } else if let Some(tables) = keys.get(&EXPECT_MODBUS) {
        Action::ExpectModbus(modbus::blocks(plan, &tables.read()?)?)
    } else if let Some(names) = keys.get(&EXPECT_ALARMS) {
        let mut names = all(names.read()?.into_iter().map(|name| name.read().map(str::to_owned)))?;
        names.sort();
        Action::ExpectAlarms(names)
    } else if let Some(unit) = keys.get(&SILENCE) {
        Action::Silence(modbus::unit(plan, unit.item, Some(unit.read()?))?)
    } else {
        let action = Action::Ask(read_request(plan, &keys)?, keys.flag(&REFUSED));
        return Some(Step { at: step.location(), action });
    };
    keys.forbid(&REFUSED, "goes with a request, such as `set`");
    Some(Step { at: step.location(), action })
}

fn read_request(plan: &Plan, keys: &Keys<'_>) -> Option<Request> {
    let values =
        |tags: Given<'_, ByTag>| by_tag(plan, tags, |tag, item| Some((tag, value(item, plan.kind(tag))?)));
    Some(if let Some(tags) = keys.get(&SET) {
        Request::Set(values(tags)?)
    } else if let Some(tags) = keys.get(&FORCE) {
        Request::Force(values(tags)?)
    } else if let Some(name) = keys.get(&UNFORCE) {
        Request::Unforce(plan.name(find(plan, name.item, name.read()?)?).to_owned())
    } else if let Some(glob) = keys.get(&RELEASE) {
        if plan.catalog.matching(glob.read()?).is_empty() {
            return glob.fail(plan.catalog.not_found(glob.read()?));
        }
        Request::Release(glob.read()?.to_owned())
    } else if let Some(glob) = keys.get(&ACKNOWLEDGE) {
        Request::Acknowledge(glob.read()?.to_owned())
    } else if let Some(tags) = keys.get(&LOAD) {
        Request::Load(by_tag(plan, tags, |tag, item| Some((tag, Number.read(item)?)))?)
    } else if let Some(call) = keys.get(&COMMAND) {
        read_command(plan, &call.read()?)?
    } else {
        Request::Modbus(modbus::blocks(plan, &keys.read(&MODBUS)?)?, keys.optional(&EVERY)?)
    })
}

fn read_command(plan: &Plan, keys: &Keys<'_>) -> Option<Request> {
    let (given, name) = (keys.require(&DEVICE)?, keys.require(&NAME)?.read()?);
    let (device, known): (&str, Vec<&str>) =
        (given.read()?, plan.devices.iter().map(|device| &*device.name).collect());
    if !known.contains(&device) {
        return given.fail(format!("there is no device {}; {}", quoted(device), hint(device, &known)));
    }
    let arguments = keys.get(&ARGUMENTS).map_or(Some(Json::Null), |arguments| json(arguments.item))?;
    Some(Request::Command { device: device.to_owned(), name: name.to_owned(), arguments })
}

fn json(item: Item<'_>) -> Option<Json> {
    Some(match *item.body() {
        Body::Null => Json::Null,
        Body::Bool(on) => on.into(),
        Body::Number(number, _) if number.fract() == 0.0 => (number as i64).into(),
        Body::Number(number, _) => number.into(),
        Body::Text(ref text) => (**text).into(),
        Body::List(_) => all(item.list()?.into_iter().map(json))?.into(),
        Body::Map(_) => {
            let member = |(key, value): (Item<'_>, Item<'_>)| Some((key.text()?.to_owned(), json(value)?));
            Json::Object(all(item.entries()?.into_iter().map(member))?.into_iter().collect())
        }
    })
}

fn find(plan: &Plan, at: Item<'_>, name: &str) -> Option<TagId> {
    plan.catalog.find(name).or_else(|| at.fail(plan.catalog.not_found(name)))
}

/// Reads what stands under each tag, or range of tags. Never none.
fn by_tag<T, F: Form + 'static>(
    plan: &Plan,
    tags: Given<'_, Map<TagNames, F>>,
    read: impl Fn(TagId, Item<'_>) -> Option<T>,
) -> Option<Vec<T>> {
    let entries = tags.read()?;
    if entries.is_empty() {
        return tags.expected("tags with their values, such as `{ run: true }`");
    }
    let of_entry = |(names, value): (Given<'_, TagNames>, Given<'_, F>)| -> Option<Vec<T>> {
        names.read()?.iter().map(|name| read(find(plan, names.item, name)?, value.item)).collect()
    };
    Some(all(entries.into_iter().map(of_entry))?.into_iter().flatten().collect())
}

/// A boolean may be 1 or 0.
pub(super) fn value(item: Item<'_>, kind: Kind) -> Option<Value> {
    match (kind, item.spelling()) {
        (Kind::Bool, Some(digit @ ("0" | "1"))) => Some(Value::Bool(digit == "1")),
        _ => item.value(kind),
    }
}
