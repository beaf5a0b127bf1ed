//! Judges a gateway by the two promises. It sees what a person could: terminals, served tags and answers.
//!
//! It shares no code with the engine, and is no second engine. Where the promises or the timing leave room it keeps
//! two bounds: what *may* be, against which safety is checked, and what is *sure*, against which liveness is.
//!
//! The checks are layered. Inputs are held against the world, and memory against the answers to writes. All else
//! may then trust the served tags that it reads.

mod comparator;
mod derived;
mod devices;
mod forces;
mod functions;
mod inputs;
mod memory;
mod outputs;
mod owed;
mod requests;
mod rules;
mod served;
mod soft;
mod watchdogs;

use self::comparator::Comparator;
use self::devices::Devices;
use self::forces::Forces;
use self::functions::Past;
use self::inputs::Input;
use self::memory::Cell;
use self::outputs::Output;
use self::owed::Owed;
use self::requests::Requests;
pub use self::rules::{Breach, Rule, Verdict};
use self::served::Served;
use self::soft::{Belt, Coupler};
use self::watchdogs::Watchdogs;
use super::Ms;
use super::life::{Answer, Ask, End};
use super::profile::Profile;
use super::tags::{Role, Tag};
use super::world::World;
use crate::runtime::Handle;

#[derive(Clone, Copy, Default, PartialEq)]
enum Phase {
    /// Also while the first profile loads.
    #[default]
    Down,
    Running,
    Swapping,
    Stopping,
}

/// What all checks go by.
#[derive(Default)]
struct Facts {
    now: Ms,
    phase: Phase,
    /// The one that runs, or ran last.
    profile: Profile,
    /// The tags that it has.
    tags: Vec<Tag>,
    /// The sources of all links in the profiles that this process has run before.
    former_sources: Vec<Tag>,
    served: Served,
    devices: Devices,
    watchdogs: Watchdogs,
    requests: Requests,
    forces: Forces,
}

pub struct Oracle {
    facts: Facts,
    inputs: Vec<Input>,
    cells: Vec<Cell>,
    outputs: Vec<Output>,
    pasts: [Past; 2],
    owed: Owed,
    comparator: Comparator,
    belt: Belt,
    coupler: Coupler,
    has_found_disk_damaged: bool,
    verdict: Verdict,
}

impl Oracle {
    pub fn new() -> Self {
        let with_role = |roles: [Role; 2]| Tag::all().filter(move |tag| roles.contains(&tag.role()));
        Self {
            facts: Facts::default(),
            inputs: with_role([Role::Online, Role::Input]).map(Input::new).collect(),
            cells: with_role([Role::Memory, Role::SoftInput]).map(Cell::new).collect(),
            outputs: Tag::all().filter(|tag| tag.is_output()).map(Output::new).collect(),
            pasts: [Tag::LOGIC, Tag::ALARM].map(Past::new),
            owed: Owed::default(),
            comparator: Comparator::default(),
            belt: Belt::default(),
            coupler: Coupler::default(),
            has_found_disk_damaged: false,
            verdict: Verdict::default(),
        }
    }

    pub fn profile(&self) -> &Profile {
        &self.facts.profile
    }

    /// In words.
    pub fn served(&self, tag: Tag) -> Option<String> {
        (self.facts.phase != Phase::Down).then(|| self.facts.served.show(tag))
    }

    pub fn has_breach(&self) -> bool {
        self.verdict.breach.is_some()
    }

    pub fn verdict(&self) -> Verdict {
        self.verdict.clone()
    }

    fn set_time(&mut self, now: Ms) {
        self.facts.now = now;
        self.verdict.now = now;
    }

    /// After each step of the gateway. True if a tag has changed.
    pub fn read(&mut self, gateway: &Handle) -> bool {
        self.facts.served.read(gateway)
    }

    pub fn starts(&mut self, world: &World) {
        self.has_found_disk_damaged = world.disk.is_damaged();
    }

    pub fn begins_swap(&mut self) {
        if self.facts.phase == Phase::Running {
            self.facts.phase = Phase::Swapping;
            self.facts.requests.blur();
        }
    }

    pub fn begins_stop(&mut self) {
        self.facts.phase = Phase::Stopping;
        self.facts.requests.blur();
    }

    pub fn loaded(&mut self, profile: Profile, world: &World, now: Ms) {
        self.set_time(now);
        let facts = &mut self.facts;
        let is_start = facts.phase == Phase::Down;
        let mut old = std::mem::replace(&mut facts.profile, profile);
        if is_start {
            old = Profile::default();
            facts.devices = Devices::default();
            facts.forces = Forces::default();
            facts.former_sources.clear();
            for output in &mut self.outputs {
                output.start();
            }
        }
        if facts.phase != Phase::Stopping {
            facts.phase = Phase::Running;
        }
        facts.former_sources.extend(old.links.values().map(|link| link.source));
        facts.tags = facts.profile.tags().collect();
        facts.devices.load(&old, &facts.profile, world, now);
        facts.watchdogs.load(&old, &facts.profile, now);
        facts.requests.load(&facts.profile);
        facts.forces.load(&old, &facts.profile);
        for cell in &mut self.cells {
            if is_start {
                cell.start(facts, self.has_found_disk_damaged);
            } else {
                cell.reload(&old, facts, world, &mut self.verdict);
            }
        }
        for output in &mut self.outputs {
            output.load(&old, facts, world);
        }
        for past in &mut self.pasts {
            past.load(&old, facts, is_start);
        }
        self.owed.load(&old, facts);
        self.comparator.load(facts);
        self.belt.load(&old, facts, is_start && self.has_found_disk_damaged);
        self.verdict.exercise(Rule::KeepsRunning);
    }

    pub fn ended(&mut self, end: End, now: Ms) {
        self.set_time(now);
        let facts = &mut self.facts;
        for cell in &mut self.cells {
            cell.end(facts);
        }
        for output in &mut self.outputs {
            output.end(end, facts);
        }
        self.belt.end(end, facts);
        self.coupler = Coupler::default();
        self.owed = Owed::default();
        self.comparator.end(end, facts);
        facts.phase = Phase::Down;
        facts.served = Served::default();
        facts.requests = Requests::default();
    }

    pub fn asked(&mut self, number: usize, ask: &Ask, world: &World, now: Ms) {
        self.set_time(now);
        let request = requests::Request::new(number, ask, &self.facts, world);
        self.facts.watchdogs.may_be_fed(&request, now);
        self.facts.requests.add(request);
    }

    pub fn answered(&mut self, number: usize, answer: Answer, world: &World, now: Ms) {
        self.set_time(now);
        let facts = &mut self.facts;
        let Some(request) = facts.requests.remove(number) else { return };
        facts.watchdogs.answered(&request, answer, now);
        request.judge(answer, facts, world, &mut self.verdict);
        facts.forces.answered(&request, answer, &facts.devices, now);
        for cell in &mut self.cells {
            cell.answered(&request, answer, facts);
        }
        for output in &mut self.outputs {
            output.answered(&request, answer, facts);
        }
        self.belt.answered(&request, answer, facts, world);
    }

    /// Must be called whenever a tag or a terminal has changed, and just before anything is done to the plant.
    pub fn judge(&mut self, world: &World, now: Ms) {
        self.set_time(now);
        let (facts, verdict) = (&mut self.facts, &mut self.verdict);
        let is_up = facts.phase != Phase::Down;
        if is_up {
            facts.devices.observe(&facts.served, world, now);
            facts.forces.observe(&facts.served, &facts.devices, &facts.requests, now);
            facts.requests.observe(&facts.watchdogs, now);
        }
        for input in &mut self.inputs {
            input.judge(facts, world, verdict);
        }
        for output in &mut self.outputs {
            output.judge(facts, world, verdict);
        }
        self.comparator.judge(facts, world, verdict);
        if is_up {
            for cell in &mut self.cells {
                cell.judge(facts, verdict);
            }
            derived::judge(facts, verdict);
            for past in &mut self.pasts {
                past.judge(facts, verdict);
            }
            facts.requests.judge_delay(&facts.profile, now, verdict);
            self.owed.judge(facts, world, verdict);
            self.belt.judge(facts, world, &self.outputs, verdict);
            self.coupler.judge(facts, &self.outputs, verdict);
        }
        facts.served.forget_changes();
    }
}
