//! Devices that come and go.

use model::{AlarmLevel, Cause, EventCode, Order, Quality, Role, TagId, Value};

use super::Logic;
use crate::alarms::Lasts;
use crate::output::{Interruption, Output};

#[derive(Clone, Copy, Debug, PartialEq)]
enum Presence {
    /// Before the first contact, which is no outage.
    Awaited,
    /// A reload has restarted it while it was online. If it does not answer, the reload has hidden an outage.
    Restarting,
    Online,
    Out,
}

#[derive(Clone, Debug)]
pub struct DeviceState {
    presence: Presence,
    /// Why it is not online, once its driver has said so.
    reason: Option<String>,
    /// A reload or the stop is about to take it away.
    is_leaving: bool,
    outages: u64,
    /// Those that stand, in words.
    alarms: Vec<String>,
}

impl DeviceState {
    fn starting(presence: Presence) -> Self {
        Self { presence, reason: None, is_leaving: false, outages: 0, alarms: Vec::new() }
    }

    /// Why it is not online.
    pub fn offline(&self) -> Option<&str> {
        (self.presence != Presence::Online)
            .then(|| self.reason.as_deref().unwrap_or("waiting for its first answer"))
    }

    pub fn outages(&self) -> u64 {
        self.outages
    }

    pub fn alarms(&self) -> &[String] {
        &self.alarms
    }

    pub(crate) fn is_leaving(&self) -> bool {
        self.is_leaving
    }

    pub(super) fn is_awaited(&self) -> bool {
        self.presence == Presence::Awaited
    }

    pub(super) fn is_out(&self) -> bool {
        self.presence == Presence::Out
    }

    /// Until a device is there its driver holds the safe values, so those go out first.
    pub(super) fn needs_safe_outputs(&self, restores: bool) -> bool {
        match self.presence {
            Presence::Awaited | Presence::Restarting => true,
            Presence::Online => self.is_leaving,
            Presence::Out => self.is_leaving || !restores || self.outages == 0,
        }
    }
}

impl Logic {
    pub fn device(&self, device: usize) -> &DeviceState {
        &self.devices[device]
    }

    /// The name of the device that `tag` belongs to, and its state.
    pub fn owner(&self, tag: TagId) -> Option<(&str, &DeviceState)> {
        let (device, _) = self.plan.point(tag)?;
        Some((&self.plan.devices[device].name, &self.devices[device]))
    }

    pub fn set_online(&mut self, device: usize) {
        let plan = self.plan.clone();
        let planned = &plan.devices[device];
        (self.devices[device].presence, self.devices[device].reason) = (Presence::Online, None);
        self.announce_device(device);
        self.update(planned.online, Some(Value::Bool(true)), Quality::Good);
        for &tag in &planned.points {
            if self.output(tag).is_some() {
                self.enqueue(tag);
            } else if plan.rule(tag).origin.is_setting() {
                // It may have lost what a link gave it.
                if !plan.acts_on_edge(tag) {
                    self.given.remove(&tag);
                }
                self.enqueue(tag);
            }
        }
        if planned.role == Role::Real {
            self.log(EventCode::DeviceOnline.of(&planned.name, "online"));
        }
    }

    pub fn set_offline(&mut self, device: usize, reason: String) {
        let plan = self.plan.clone();
        let planned = &plan.devices[device];
        self.log(EventCode::DeviceOffline.of(&planned.name, format!("offline: {reason}")));
        let state = &mut self.devices[device];
        state.reason = Some(reason);
        if matches!(state.presence, Presence::Online | Presence::Restarting) {
            state.presence = Presence::Out;
            state.outages += 1;
            self.interrupt_all(device);
        }
        for &tag in &planned.points {
            self.end_cut_off(tag);
        }
        self.mark_bad(device);
        self.announce_device(device);
    }

    pub(super) fn interrupt_all(&mut self, device: usize) {
        for tag in self.plan.devices[device].points.clone() {
            self.interrupt(tag, Interruption::Outage);
        }
    }

    pub fn set_device_alarms(&mut self, device: usize, alarms: Vec<String>) {
        self.devices[device].alarms = alarms;
        self.announce_device(device);
    }

    /// Brings the list of alarms into line with a device's state.
    pub(super) fn announce_device(&mut self, device: usize) {
        let (plan, state) = (self.plan.clone(), &self.devices[device]);
        let name = &plan.devices[device].name;
        let offline = state.reason.as_ref().map(|reason| format!("{name} is offline: {reason}"));
        let fault = (!state.alarms.is_empty()).then(|| format!("{name}: {}", state.alarms.join("; ")));
        for (what, level, text) in
            [("offline", AlarmLevel::Critical, offline), ("fault", AlarmLevel::Warning, fault)]
        {
            match text.filter(|_| plan.devices[device].role != Role::Twin) {
                Some(text) => _ = self.raise(format!("{name}.{what}"), level, text, Lasts::WithPlan),
                None => self.alarms.end(&format!("{name}.{what}")),
            }
        }
    }

    /// The state in which a device of this name begins the next plan.
    pub(super) fn successor(&self, device: Option<usize>) -> DeviceState {
        let Some(device) = device else { return DeviceState::starting(Presence::Awaited) };
        let state = &self.devices[device];
        match state.presence {
            _ if !state.is_leaving => state.clone(),
            // It has not confirmed its safe outputs, so it may be dead already.
            Presence::Online if self.is_delivering(device) => DeviceState::starting(Presence::Out),
            Presence::Online => DeviceState::starting(Presence::Restarting),
            presence => DeviceState::starting(presence),
        }
    }

    /// Makes all that a device has reported bad, if it is offline.
    pub(super) fn mark_bad(&mut self, device: usize) {
        let plan = self.plan.clone();
        let planned = &plan.devices[device];
        let Some(reason) = self.devices[device].offline() else { return };
        let quality = Quality::bad(Cause::Offline, format!("{} is offline: {reason}", planned.name));
        self.update(planned.online, Some(Value::Bool(false)), Quality::Good);
        for &tag in &planned.points {
            if plan.rule(tag).origin.initial().is_none() {
                self.update(tag, None, quality.clone());
            }
        }
    }

    /// Sends the safe outputs of devices that are about to go.
    pub fn dismiss(&mut self, leaving: &[usize]) {
        let plan = self.plan.clone();
        for &device in leaving {
            self.devices[device].is_leaving = true;
            for &tag in &plan.devices[device].points {
                self.resend(tag);
            }
        }
    }

    /// A device that is shadowed lists only commands that stay within its driver.
    pub fn order(&mut self, device: usize, order: Order) {
        if !self.is_shadowed(device) || matches!(order, Order::Command(_)) {
            self.effects.orders.push((device, order));
        }
    }

    /// Whether a device that is online has yet to confirm one of its outputs.
    pub fn is_delivering(&self, device: usize) -> bool {
        let mut outputs = self.plan.devices[device].points.iter().filter_map(|&tag| self.output(tag));
        self.devices[device].offline().is_none()
            && !self.is_shadowed(device)
            && outputs.any(Output::is_under_way)
    }
}
