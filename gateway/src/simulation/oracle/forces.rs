//! The forces that may stand.

use super::devices::Devices;
use super::requests::{Request, Requests};
use super::served::{Quality, Served};
use crate::simulation::Ms;
use crate::simulation::life::{Answer, Ask};
use crate::simulation::profile::Profile;
use crate::simulation::tags::{Line, Tag};

pub struct Force {
    name: Tag,
    target: Tag,
    pub value: i32,
    /// When it was accepted.
    pub at: Ms,
    /// The soonest and the latest time at which it ends by itself.
    ends: Option<(Ms, Ms)>,
    pub is_sure: bool,
}

#[derive(Default)]
pub struct Forces(Vec<Force>);

impl Forces {
    pub fn on(&self, tag: Tag) -> impl Iterator<Item = &Force> {
        self.0.iter().filter(move |force| force.target == tag)
    }

    pub fn may_stand(&self, tag: Tag) -> bool {
        self.on(tag).next().is_some()
    }

    pub fn load(&mut self, old: &Profile, profile: &Profile) {
        self.0.retain(|force| profile.has(force.name) && profile.target(force.name) == force.target);
        for force in &mut self.0 {
            // On another interface or in other words, the name may mean another output.
            let place = |profile: &Profile| {
                let interface =
                    profile.buses.get(&Line::Can).filter(|_| force.target.line() == Some(Line::Can));
                Some((interface.copied(), profile.devices.get(&force.target.device()?)?.is_moved))
            };
            force.is_sure &= profile.fits(force.target, force.value) && place(old) == place(profile);
        }
    }

    pub fn answered(&mut self, request: &Request, answer: Answer, devices: &Devices, now: Ms) {
        if !matches!(request.ask, Ask::Force(..) | Ask::Unforce(_)) {
            return;
        }
        for &(target, value) in &request.targets {
            if answer == Answer::Accepted && request.is_clear() {
                self.0.retain(|force| force.target != target);
            }
            for force in self.0.iter_mut().filter(|force| force.target == target) {
                force.is_sure = false;
            }
            // A force to the safe value may stand though it has not been confirmed.
            let may_stand =
                answer == Answer::Accepted || (answer == Answer::Undelivered && value == target.safe());
            if let (true, &Ask::Force(name, _, lasting)) = (may_stand, &request.ask) {
                let is_calm = target.device().is_none_or(|device| devices.is_calm(device, request.at));
                let ends = lasting.map(|time| (request.at + time, now + time + 1));
                self.0.push(Force {
                    name,
                    target,
                    value,
                    at: now,
                    ends,
                    is_sure: answer == Answer::Accepted && is_calm && request.is_clear(),
                });
            }
        }
    }

    /// Of a force that is not sure, the gateway is believed when it says that it has ended.
    pub fn observe(&mut self, served: &Served, devices: &Devices, requests: &Requests, now: Ms) {
        self.0.retain_mut(|force| {
            let reading = served[force.target];
            force.is_sure &= force.ends.is_none_or(|(soonest, _)| now < soonest)
                && !force.target.device().is_some_and(|device| devices.is_shaken(device, now));
            let has_ended =
                !reading.is_forced && reading.quality == Quality::Good && !requests.is_pending(force.target);
            (force.is_sure || !has_ended) && force.ends.is_none_or(|(_, latest)| now <= latest)
        });
    }
}
