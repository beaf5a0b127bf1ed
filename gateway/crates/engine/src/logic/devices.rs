//! Devices that come and go.

use model::{Cause, EventCode, Order, Quality, Role, TagId, Value};

use super::Logic;
use crate::output::{Interruption, Output};

#[derive(Clone, Debug)]
pub struct DeviceState {
    offline: Option<String>,
    /// A reload or the stop is about to take it away.
    is_leaving: bool,
    outages: u64,
}

impl DeviceState {
    pub(super) fn starting() -> Self {
        Self { offline: Some("waiting for its first answer".to_owned()), is_leaving: false, outages: 0 }
    }

    /// Why it is not online.
    pub fn offline(&self) -> Option<&str> {
        self.offline.as_deref()
    }

    pub fn outages(&self) -> u64 {
        self.outages
    }

    pub(crate) fn is_leaving(&self) -> bool {
        self.is_leaving
    }

    /// Until a device is there its driver holds the safe values, so those go out first.
    pub(super) fn needs_safe_outputs(&self, restores: bool) -> bool {
        self.is_leaving || (self.offline.is_some() && (self.outages == 0 || !restores))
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
        self.devices[device].offline = None;
        self.update(planned.online, Some(Value::Bool(true)), Quality::Good);
        for &tag in &planned.points {
            if let Some(output) = self.output_mut(tag) {
                output.reconnect();
            } else if plan.rule(tag).origin.is_setting() {
                // It may have lost what a link gave it.
                self.given.remove(&tag);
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
        if self.devices[device].offline.replace(reason).is_none() {
            self.devices[device].outages += 1;
            for &tag in &planned.points {
                self.interrupt(tag, Interruption::Outage);
            }
        }
        self.mark_bad(device);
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

    pub fn order(&mut self, device: usize, order: Order) {
        self.effects.orders.push((device, order));
    }

    /// Whether a device that is online has yet to confirm one of its outputs.
    pub fn is_delivering(&self, device: usize) -> bool {
        let mut outputs = self.plan.devices[device].points.iter().filter_map(|&tag| self.output(tag));
        self.devices[device].offline.is_none() && outputs.any(Output::is_under_way)
    }
}
