//! One output: what has been asked of it, and what it is therefore to be. Only the events here move it.

use model::{Sample, Value};

#[derive(Clone, Debug, PartialEq)]
enum State {
    /// It follows its link, or without one is safe.
    Free,
    /// The last write that was confirmed stands.
    Written(Value),
    /// Safe after an interruption, until a write or a change of its link's source.
    Held,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Delivery {
    /// The driver has not said what became of the value that it was given last.
    UnderWay,
    Done,
}

/// Why a device has let go of an output.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Interruption {
    Outage,
    /// While the device stayed online.
    Drop,
    /// To protect it. Nothing restores that.
    Trip,
}

/// What decides an output besides its own state. The first that applies wins.
pub enum Demand<'a> {
    /// Its device is starting or going, or its watchdog has run out.
    Safe,
    Forced(&'a Value),
    /// `None` while the link's source is bad.
    Linked(Option<&'a Value>),
    Nothing,
}

#[derive(Clone, Debug)]
pub struct Output {
    safe: Value,
    state: State,
    /// A write that waits for its confirmation. It is dropped if that does not come.
    trial: Option<Value>,
    /// The last value of the link's source, to tell a change by.
    source: Option<Value>,
    /// What the driver has been given, or is about to be.
    wanted: Value,
    delivery: Delivery,
    /// What the driver says is on the bus.
    reported: Sample,
}

impl Output {
    pub fn new(safe: Value, reported: Sample) -> Self {
        Self {
            wanted: safe.clone(),
            safe,
            state: State::Free,
            trial: None,
            source: None,
            delivery: Delivery::UnderWay,
            reported,
        }
    }

    pub fn wanted(&self) -> &Value {
        &self.wanted
    }

    pub fn reported(&self) -> &Sample {
        &self.reported
    }

    pub fn is_under_way(&self) -> bool {
        self.delivery == Delivery::UnderWay
    }

    /// Works out the value for the driver. True if that is a new one.
    pub fn decide(&mut self, demand: &Demand<'_>) -> bool {
        let asked = match (demand, &self.state) {
            (Demand::Safe, _) | (Demand::Linked(_), State::Held) => None,
            (Demand::Forced(value), _) => Some(*value),
            (Demand::Linked(value), _) => *value,
            (Demand::Nothing, State::Written(value)) => self.trial.as_ref().or(Some(value)),
            (Demand::Nothing, _) => self.trial.as_ref(),
        };
        let wanted = asked.unwrap_or(&self.safe);
        if *wanted == self.wanted {
            return false;
        }
        self.wanted = wanted.clone();
        self.delivery = Delivery::UnderWay;
        true
    }

    pub fn report(&mut self, sample: Sample) {
        self.reported = sample;
    }

    pub fn begin_write(&mut self, value: Value) {
        self.trial = Some(value);
    }

    pub fn withdraw_write(&mut self) {
        self.trial = None;
    }

    /// The driver is given the value again, so that there is a confirmation to wait for.
    pub fn resend(&mut self) {
        self.delivery = Delivery::UnderWay;
    }

    /// The driver has put the latest value on the bus.
    pub fn confirm(&mut self) {
        self.delivery = Delivery::Done;
        if let Some(value) = self.trial.take_if(|value| *value == self.wanted) {
            self.state = State::Written(value);
        }
    }

    /// The driver will not send the latest value.
    pub fn refuse(&mut self) {
        self.delivery = Delivery::Done;
    }

    /// A change of the link's source ends a hold.
    pub fn see_source(&mut self, value: Value) {
        if self.state == State::Held && self.source.as_ref().is_some_and(|last| *last != value) {
            self.state = State::Free;
        }
        self.source = Some(value);
    }

    /// The device is back. Whatever the link's source did meanwhile is no change.
    pub fn reconnect(&mut self) {
        self.source = None;
    }

    /// Whether it concerns the value that is wanted now. One that is still on its way is a new request, not an old one
    /// that would restart something.
    pub fn is_hit_by(&self, interruption: Interruption) -> bool {
        interruption == Interruption::Outage || !self.is_under_way()
    }

    pub fn interrupt(&mut self, interruption: Interruption, restores: bool) {
        if restores && interruption != Interruption::Trip {
            return;
        }
        if self.is_hit_by(interruption) {
            self.state = State::Held;
        } else {
            self.forget_write();
        }
    }

    /// Forgets what was written. That keeps the client's first write from switching all the others back on.
    pub fn expire(&mut self) {
        self.trial = None;
        self.forget_write();
    }

    fn forget_write(&mut self) {
        if let State::Written(_) = self.state {
            self.state = State::Free;
        }
    }

    /// A reload has left its device running.
    pub fn carry_on(&mut self, former: &Self, has_same_link: bool) {
        *self = Self { safe: self.safe.clone(), ..former.clone() };
        if !has_same_link {
            self.source = None;
            self.forget_write();
        }
    }

    /// A reload has restarted its device. Editing the profile must not restart what an outage has stopped.
    pub fn succeed(&mut self, former: &Self) {
        if former.state == State::Held {
            self.state = State::Held;
        }
    }
}
