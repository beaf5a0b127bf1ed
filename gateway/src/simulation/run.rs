//! Lives one life: the world, the gateway and the oracle take turns on virtual time.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::Instant;

use super::gateway::{Errand, Gateway};
use super::life::{Action, Answer, Ask, End, Life, Via};
use super::oracle::{Breach, Oracle, Rule, Verdict};
use super::profile::Profile;
use super::story::Diary;
use super::tags::Tag;
use super::world::{Spell, World};
use super::{Clock, Ms};

/// After the last step, so that what it has brought about is judged too.
const EPILOGUE: Ms = 6000;
/// The oracle looks at every change, and this often for what fails to happen.
const LOOK: Ms = 100;
const PLC_CYCLE: Ms = 300;

pub fn live(life: &Life, diary: &mut Diary) -> Verdict {
    let clock = Clock::new();
    let mut run = Run {
        world: World::new(&life.profile, life.pace, clock.instant),
        clock,
        gateway: None,
        oracle: Oracle::new(),
        diary,
        on_disk: life.profile.clone(),
        is_edited: false,
        loading: None,
        ending: None,
        start_at: Some(0),
        beats: Vec::new(),
        look_at: 0,
        asked: 0,
    };
    let lived = catch_unwind(AssertUnwindSafe(|| run.live(life)));
    let mut verdict = run.oracle.verdict();
    if let Err(panic) = lived {
        let words =
            panic.downcast_ref::<String>().map(String::as_str).or(panic.downcast_ref::<&str>().copied());
        let words = format!("a panic: {}", words.unwrap_or_default());
        verdict.breach = Some(Breach { rule: Rule::KeepsRunning, at: run.clock.ms, tag: None, words });
    }
    verdict
}

/// What follows the end of the process.
#[derive(Clone, Copy)]
struct Ending {
    end: End,
    down: Ms,
    damages_disk: bool,
}

struct Beat {
    unit: usize,
    next: Ms,
    until: Ms,
}

struct Run<'a> {
    clock: Clock,
    world: World,
    gateway: Option<Gateway>,
    oracle: Oracle,
    diary: &'a mut Diary,
    on_disk: Profile,
    is_edited: bool,
    /// The profile that is being swapped in. As in the daemon, the next reload waits for it.
    loading: Option<Profile>,
    ending: Option<Ending>,
    start_at: Option<Ms>,
    beats: Vec<Beat>,
    look_at: Ms,
    asked: usize,
}

impl Run<'_> {
    fn live(&mut self, life: &Life) {
        let mut time = 0;
        for step in &life.steps {
            time += step.wait;
            self.pass_time(time);
            if self.oracle.has_breach() {
                return;
            }
            self.act(&step.action);
        }
        self.pass_time(time + EPILOGUE);
    }

    fn pass_time(&mut self, until: Ms) {
        let end = self.clock.at(until);
        while !self.oracle.has_breach() {
            self.do_what_is_due();
            if self.clock.instant >= end {
                return self.look();
            }
            self.clock.go_to(self.next_instant().min(end));
        }
    }

    fn next_instant(&self) -> Instant {
        let own = self.beats.iter().map(|beat| beat.next).chain(self.start_at).fold(self.look_at, Ms::min);
        let gateway = self.gateway.as_ref().and_then(Gateway::deadline);
        gateway.into_iter().chain(self.world.deadline(&self.clock)).fold(self.clock.at(own), Instant::min)
    }

    fn do_what_is_due(&mut self) {
        let now = self.clock.ms;
        let deadline = self.gateway.as_ref().and_then(Gateway::deadline);
        self.settle(deadline.is_some_and(|at| at <= self.clock.instant));
        if self.start_at.take_if(|at| *at <= now).is_some() {
            self.diary.note(now, None, || "the gateway starts".to_owned());
            self.oracle.starts(&self.world);
            self.gateway = Some(Gateway::start(&self.world, self.clock.now()));
            self.is_edited = true;
        }
        while self.is_edited && self.loading.is_none() && self.ending.is_none() && self.gateway.is_some() {
            self.load();
        }
        while let Some(beat) = self.beats.iter_mut().find(|beat| beat.next <= now) {
            beat.next += PLC_CYCLE;
            let via = Via::Modbus { unit: beat.unit, function: 5 };
            self.beats.retain(|beat| beat.next <= beat.until);
            self.look();
            self.ask(&Ask::Write(via, vec![(Tag::BEAT, 1)]));
        }
        if now >= self.look_at {
            self.look();
        }
    }

    /// Lets the world and the gateway answer each other until neither has more to do at this instant.
    fn settle(&mut self, mut is_woken: bool) {
        loop {
            let news = self.world.advance(&self.clock);
            if news.may_have_moved_outputs {
                self.look();
            }
            let Some(gateway) = &mut self.gateway else { return };
            if !std::mem::take(&mut is_woken) && !news.wakes_gateway {
                return;
            }
            let ended = gateway.step(self.clock.now());
            let has_changed = self.oracle.read(&gateway.handle);
            if has_changed || !ended.is_empty() {
                self.conclude(&ended);
            }
        }
    }

    fn conclude(&mut self, ended: &[(Errand, Answer)]) {
        let (now, has_ended) = (self.clock.ms, |errand| ended.iter().any(|(other, _)| *other == errand));
        if let Some(profile) = self.loading.take_if(|_| has_ended(Errand::Load)) {
            self.oracle.loaded(profile, &self.world, now);
        }
        for &(errand, answer) in ended {
            if let Errand::Ask(number) = errand {
                self.diary.answer(number, now, answer);
                self.oracle.answered(number, answer, &self.world, now);
            }
        }
        if has_ended(Errand::Stop) {
            self.end();
        }
        self.look();
    }

    fn look(&mut self) {
        self.look_at = self.clock.ms + LOOK;
        self.oracle.judge(&self.world, self.clock.ms);
        self.diary.watch(self.clock.ms, &self.oracle, &self.world);
    }

    fn act(&mut self, action: &Action) {
        let now = self.clock.ms;
        self.diary.step(now, action, self.asked + 1);
        match *action {
            Action::Ask(ref ask) => self.ask(ask),
            Action::Beat(unit, lasting) => self.beats.push(Beat { unit, next: now, until: now + lasting }),
            Action::Input(tag, value) => self.world.set_input(tag, value),
            Action::Fault(device, fault, lasting) => {
                self.world.begin(Spell { device, fault, since: now, until: now + lasting }, &self.clock);
            }
            Action::DiskFull(lasting) => {
                self.world.disk.full_until = self.world.disk.full_until.max(Some(now + lasting));
            }
            Action::Reload(edit) => {
                self.on_disk.edit(edit);
                self.is_edited = true;
            }
            Action::Restart { end, down, damages_disk } => self.restart(Ending { end, down, damages_disk }),
        }
        self.look();
    }

    fn ask(&mut self, ask: &Ask) {
        self.asked += 1;
        if let Some(gateway) = &mut self.gateway
            && gateway.ask(self.asked, ask, self.oracle.profile()).is_some()
        {
            self.oracle.asked(self.asked, ask, &self.world, self.clock.ms);
            self.settle(true);
        }
    }

    fn load(&mut self) {
        self.is_edited = false;
        let Some(gateway) = &mut self.gateway else { return };
        gateway.load(self.loading.insert(self.on_disk.pruned()));
        self.oracle.begins_swap();
        self.settle(true);
    }

    fn restart(&mut self, ending: Ending) {
        let (Some(gateway), None) = (&mut self.gateway, self.ending) else { return };
        self.ending = Some(ending);
        if ending.end == End::Stop {
            gateway.stop();
            self.oracle.begins_stop();
            self.settle(true);
        } else {
            self.end();
        }
    }

    fn end(&mut self) {
        let Some(Ending { end, down, damages_disk }) = self.ending.take() else { return };
        // What it has handed to its ports still goes out.
        self.world.advance(&self.clock);
        self.gateway = None;
        self.loading = None;
        self.world.disk.close(end, damages_disk);
        self.oracle.ended(end, self.clock.ms);
        self.start_at = Some(self.clock.ms + down);
    }
}
