//! What goes into a device and is no output: the inputs of soft devices, and settings.

use model::{Link, Order, Quality, Sample, TagId, Value};

use super::{Logic, derive};

impl Logic {
    pub(super) fn feed_input(&mut self, tag: TagId, link: &Link) {
        let (source, name) = (self.sample(link.source), &self.plan.catalog[tag].name);
        let (value, quality) = if !source.quality.has_passed(name) {
            let (value, quality) = derive::feed(&self.plan, link, source);
            (value, quality.passing(&source.quality, name))
        } else if source.value.is_some() {
            // The fault is this input's own, come back round a loop.
            derive::feed(&self.plan, link, &Sample { quality: Quality::Good, ..source.clone() })
        } else {
            (self.own(tag).value.as_ref().or(self.plan.rule(tag).origin.initial()).cloned(), Quality::Good)
        };
        self.update(tag, value, quality);
    }

    pub(super) fn feed_setting(&mut self, tag: TagId, link: Option<&Link>) {
        let Some((device, point)) = self.plan.point(tag) else { return };
        let mut quality = Quality::Good;
        if let Some(link) = link {
            let (source, name) = (self.sample(link.source), &self.plan.catalog[tag].name);
            let (value, fed) = derive::feed(&self.plan, link, source);
            if !link.is_feedback && !source.quality.has_passed(name) {
                quality = fed.passing(&source.quality, name);
            }
            if let Some(value) = value
                && self.devices[device].offline().is_none()
                && self.given.get(&tag) != Some(&value)
            {
                self.give(tag, value);
            }
        }
        self.effects
            .orders
            .push((device, Order::SetQuality { point, quality, arrival: model::Arrival::Change }));
    }

    /// Hands a value to the device that holds this setting.
    pub fn give(&mut self, tag: TagId, value: Value) {
        self.given.insert(tag, value);
        self.to_drive.mark(tag);
    }
}
