//! Which outputs a reload would move. It is tried on a copy, by the rules of a real one.
//!
//! No driver runs here. A device that restarts is taken to come back with the inputs that it has now, and what a new or a
//! soft device will put out is not known.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use model::{Access, Origin, Plan, Role, Sample, Shown, TagId, Value};

use super::Logic;
use crate::retained::Retained;
use crate::timers::{TagTimer, Timer};

/// Logic may read an output, whose value comes back from its device. That is followed so often.
const ECHOES: usize = 8;

#[derive(Debug)]
pub struct Move {
    pub name: Arc<str>,
    /// `None` for an output that is new.
    pub from: Option<Shown>,
    pub to: Shown,
    /// It goes to another value while a device restarts.
    pub meanwhile: Option<Shown>,
    /// Why it may move further.
    pub doubt: Option<String>,
    pub is_removed: bool,
}

impl Logic {
    /// With all that a reload takes over.
    pub fn fork(&self) -> Self {
        Self {
            plan: self.plan.clone(),
            started: self.started,
            values: self.values.clone(),
            beneath: self.beneath.clone(),
            devices: self.devices.clone(),
            outputs: self.outputs.clone(),
            calculations: self.calculations.clone(),
            forces: self.forces.clone(),
            watchdogs: self.watchdogs.clone(),
            written: self.written.clone(),
            lost: self.lost.clone(),
            held: self.held.clone(),
            stray_holds: self.stray_holds.clone(),
            reset_inputs: self.reset_inputs.clone(),
            blind: self.blind.clone(),
            dead_masters: self.dead_masters.clone(),
            armed: self.armed.clone(),
            given: self.given.clone(),
            to_drive: self.to_drive.clone(),
            is_new: false,
            is_start: self.is_start,
            alarms: self.alarms.clone(),
            timers: self.timers.clone(),
            ..Self::empty(self.now)
        }
    }

    /// `leaving` are the devices that would not run on.
    pub fn forecast(mut self, plan: &Arc<Plan>, leaving: &[usize], retained: &Retained) -> Vec<Move> {
        let present = self.fork();
        self.dismiss(leaving);
        self.settle();
        self.outputs.values_mut().for_each(|output| output.end_delivery());
        let mut next = self.restore(plan.clone(), retained);
        next.settle();
        let meanwhile: BTreeMap<TagId, Value> =
            next.outputs.iter().map(|(tag, output)| (*tag, output.wanted().clone())).collect();
        let mut unknown = next.moved_inputs(&present);
        unknown.extend(next.bring_back(&present));
        for _ in 0..ECHOES {
            next.settle();
            next.echo_outputs();
        }
        let doubts = next.doubts(&present, unknown);

        let mut moves = Vec::new();
        for (tag, meanwhile) in meanwhile {
            let (output, former) = (&next.outputs[&tag], present.namesake(&next, tag));
            let from = former.and_then(|former| {
                Some(Shown(present.plan.kind(former), present.output(former)?.wanted().clone()))
            });
            let (before, to) = (from.as_ref().map_or(output.safe(), |from| &from.1), output.wanted());
            let is_free = output.hold().is_none() && !next.forces.contains_key(&tag);
            let (shown, doubt) = (
                |value: &Value| Shown(plan.kind(tag), value.clone()),
                doubts.get(&tag).filter(|_| is_free).cloned(),
            );
            let meanwhile = (meanwhile != *before && meanwhile != *to).then(|| shown(&meanwhile));
            if before != to || meanwhile.is_some() || doubt.is_some() {
                moves.push(Move {
                    name: plan.catalog[tag].name.clone(),
                    to: shown(to),
                    from,
                    meanwhile,
                    doubt,
                    is_removed: false,
                });
            }
        }
        for (&tag, output) in present.outputs.iter().filter(|(_, output)| output.wanted() != output.safe()) {
            if next.namesake(&present, tag).is_none_or(|tag| next.output(tag).is_none()) {
                let [from, to] = [output.wanted(), output.safe()]
                    .map(|value| Shown(present.plan.kind(tag), value.clone()));
                let name = present.plan.catalog[tag].name.clone();
                moves.push(Move {
                    name,
                    from: Some(from),
                    to,
                    meanwhile: None,
                    doubt: None,
                    is_removed: true,
                });
            }
        }
        moves.sort_by(|one, other| one.name.cmp(&other.name));
        moves
    }

    /// The tag that has the name of `other`'s.
    fn namesake(&self, other: &Self, tag: TagId) -> Option<TagId> {
        self.plan.catalog.find(other.plan.name(tag))
    }

    /// Lets the devices answer that start anew. Returns their inputs of which nothing is known, each with the reason.
    fn bring_back(&mut self, present: &Self) -> Vec<(TagId, String)> {
        let (plan, mut unknown) = (self.plan.clone(), Vec::new());
        for (device, planned) in plan.devices.iter().enumerate() {
            let former = present.plan.devices.iter().position(|former| former.name == planned.name);
            let is_same =
                former.is_some_and(|former| present.plan.devices[former].address == planned.address);
            let is_away = former.is_some_and(|former| present.devices[former].offline().is_some());
            if self.devices[device].offline().is_none()
                || (is_same && is_away && !self.devices[device].is_awaited())
            {
                continue;
            }
            self.set_online(device);
            for &tag in &planned.points {
                let Origin::Point { access: Access::Read | Access::Setting, .. } = plan.rule(tag).origin
                else {
                    continue;
                };
                let place = |plan: &Plan, tag: TagId| {
                    plan.point(tag).map(|(device, point)| plan.devices[device].places.get(point).cloned())
                };
                let former = present.namesake(self, tag).filter(|&former| {
                    is_same && !is_away && place(&present.plan, former) == place(&plan, tag)
                });
                if let Some(former) = former {
                    self.update(tag, present.own(former).value.clone(), present.own(former).quality.clone());
                }
                match planned.role {
                    Role::Real if former.is_some() => {}
                    Role::Real => unknown.push((tag, format!("{} has not been read yet", plan.name(tag)))),
                    Role::Soft | Role::Twin => {
                        unknown.push((tag, format!("the soft device {} starts anew", planned.name)))
                    }
                }
            }
        }
        unknown
    }

    fn echo_outputs(&mut self) {
        let is_unechoed = |tag: &TagId| {
            self.unreachable(*tag).is_none()
                && self.outputs[tag].reported().usable() != Some(self.outputs[tag].wanted())
        };
        for tag in self.outputs.keys().copied().filter(is_unechoed).collect::<Vec<_>>() {
            self.set_own(
                tag,
                Sample::new(self.outputs[&tag].wanted().clone(), model::Quality::Good, self.now.wall),
            );
        }
    }

    /// Those of soft devices that do not show what they show in `present`.
    fn moved_inputs(&self, present: &Self) -> Vec<(TagId, String)> {
        let has_moved = |&tag: &TagId| {
            matches!(self.plan.rule(tag).origin, Origin::Point { access: Access::Input { .. }, .. })
                && present
                    .namesake(self, tag)
                    .is_some_and(|former| present.sample(former).usable() != self.sample(tag).usable())
        };
        let why = |tag| format!("{} changes, which is an input of a soft device", self.plan.name(tag));
        self.plan.catalog.ids().filter(has_moved).map(|tag| (tag, why(tag))).collect()
    }

    /// The tags that are off their safe values, and that come under a watchdog or under a shorter one.
    fn newly_guarded(&self, present: &Self) -> Vec<(TagId, String)> {
        let mut found = Vec::new();
        for watchdog in &self.watchdogs {
            let (unit, time) = (watchdog.unit(), watchdog.timeout());
            let before =
                present.watchdogs.iter().find(|before| before.unit() == unit && before.timeout() <= time);
            for &tag in watchdog.guarded() {
                let was_guarded = before
                    .zip(present.namesake(self, tag))
                    .is_some_and(|(before, former)| before.guards(former));
                if !was_guarded && self.asked(tag).is_some_and(|value| !self.is_safe(tag, &value)) {
                    let time = humantime::format_duration(time);
                    found.push((tag, format!("the watchdog of Modbus unit {unit} runs out unless its client writes every {time}")));
                }
            }
        }
        found
    }

    /// For each tag that may yet change as a result, why.
    fn doubts(&self, present: &Self, mut ahead: Vec<(TagId, String)>) -> BTreeMap<TagId, String> {
        let (plan, mut doubts) = (&self.plan, BTreeMap::new());
        ahead.extend(self.newly_guarded(present));
        ahead.extend(self.moved_inputs(present));
        for tag in plan.catalog.ids() {
            let former = present.namesake(self, tag);
            for (timer, what) in [(TagTimer::Switches, "a timer"), (TagTimer::Expires, "the `valid_for`")] {
                let due = |logic: &Self, tag| logic.timers.due_at(Timer::Tag(tag, timer));
                if let Some(at) =
                    due(self, tag).filter(|at| former.is_none_or(|former| due(present, former) != Some(*at)))
                {
                    let left = model::rounded_up(at.saturating_duration_since(self.now.instant));
                    ahead.push((tag, format!("{what} of {} runs out after {left}", plan.name(tag))));
                }
            }
        }
        let mut stirred = BTreeSet::new();
        while let Some((tag, why)) = ahead.pop() {
            if doubts.contains_key(&tag) {
                continue;
            }
            let mut next = plan.rule(tag).readers.clone();
            if let Origin::Point { device, access: Access::Input { .. }, .. } = plan.rule(tag).origin
                && stirred.insert(device)
            {
                next.extend(
                    plan.devices[device as usize]
                        .points
                        .iter()
                        .filter(|&&point| !plan.rule(point).origin.takes_writes()),
                );
            }
            ahead.extend(next.into_iter().map(|next| (next, why.clone())));
            doubts.insert(tag, why);
        }
        doubts
    }
}
