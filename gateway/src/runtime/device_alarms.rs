//! Keeps the engine told of the alarms that stand at devices.

use std::time::{Duration, Instant};

use engine::{Engine, Report};
use model::DeviceEvent;

use super::buses::Buses;

/// A device announces that an alarm begins, but not always that it ends.
const PERIOD: Duration = Duration::from_secs(1);

#[derive(Default)]
pub(super) struct DeviceAlarms {
    /// When to ask all devices. `None` while none has an alarm.
    look_at: Option<Instant>,
}

impl DeviceAlarms {
    pub fn deadline(&self) -> Option<Instant> {
        self.look_at
    }

    pub fn look_now(&mut self, now: Instant) {
        self.look_at = Some(now);
    }

    /// Adds to a bus's reports the alarms of each device that has something to say of itself.
    pub fn follow(&mut self, reports: &mut Vec<Report>, engine: &Engine, buses: &Buses, now: Instant) {
        let mut devices = Vec::new();
        for report in reports.iter() {
            use DeviceEvent::{Alarm, Notice, Offline, Online};
            if let Report::Device(device, Online | Offline(_) | Alarm(_) | Notice(_)) = report
                && !devices.contains(device)
            {
                devices.push(*device);
            }
        }
        reports.extend(devices.into_iter().filter_map(|device| self.look(device, engine, buses, now)));
    }

    pub fn poll(&mut self, engine: &Engine, buses: &Buses, now: Instant) -> Vec<Report> {
        if self.look_at.take_if(|at| now >= *at).is_none() {
            return Vec::new();
        }
        (0..engine.plan().devices.len()).filter_map(|device| self.look(device, engine, buses, now)).collect()
    }

    fn look(&mut self, device: usize, engine: &Engine, buses: &Buses, now: Instant) -> Option<Report> {
        let alarms = buses.device_status(device)?.alarms;
        if !alarms.is_empty() {
            self.look_at.get_or_insert(now + PERIOD);
        }
        (alarms != engine.device(device).alarms()).then_some(Report::Alarms(device, alarms))
    }
}
