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
        let unknown = next.bring_back(&present);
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

    /// For each tag that may yet change as a result, why.
    fn doubts(&self, present: &Self, mut ahead: Vec<(TagId, String)>) -> BTreeMap<TagId, String> {
        let (plan, switches) =
            (&self.plan, |logic: &Self, tag| logic.timers.due_at(Timer::Tag(tag, TagTimer::Switches)));
        let mut doubts = BTreeMap::new();
        for tag in plan.catalog.ids() {
            let former = present.namesake(self, tag);
            if let Some(at) = switches(self, tag)
                .filter(|at| former.is_none_or(|former| switches(present, former) != Some(*at)))
            {
                ahead.push((
                    tag,
                    format!(
                        "a timer of {} runs out after {}",
                        plan.name(tag),
                        model::rounded_up(at - self.now.instant)
                    ),
                ));
            }
            if let Origin::Point { access: Access::Input { .. }, .. } = plan.rule(tag).origin
                && former.is_some_and(|former| present.sample(former).usable() != self.sample(tag).usable())
            {
                ahead.push((tag, format!("{} changes, which is an input of a soft device", plan.name(tag))));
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
