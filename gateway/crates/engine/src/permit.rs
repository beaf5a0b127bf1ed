//! The second promise: an output leaves its safe value only on a request that is newer than its last interruption.

use model::{Hold, Value};

#[derive(Clone, Debug, Default, PartialEq)]
enum State {
    /// It follows its link, or without one is safe.
    #[default]
    Free,
    /// As `Free`, and someone has said that it may start even on a value that was lost.
    Released,
    /// The last accepted write stands.
    Written(Value),
    Held(Hold),
}

/// Whether an output, or a soft device's input from its master, may leave its safe value.
#[derive(Clone, Debug, Default)]
pub struct Permit {
    state: State,
    /// The last value of the link's source, if that was good and could have been followed.
    source: Option<Value>,
}

impl Permit {
    pub fn hold(&self) -> Option<Hold> {
        if let State::Held(hold) = self.state { Some(hold) } else { None }
    }

    pub fn written(&self) -> Option<&Value> {
        if let State::Written(value) = &self.state { Some(value) } else { None }
    }

    pub fn is_released(&self) -> bool {
        self.state == State::Released
    }

    pub fn knows_source(&self) -> bool {
        self.source.is_some()
    }

    /// A PLC's next cycle ends a watchdog's hold, so that one never takes the place of another.
    pub fn interrupt(&mut self, hold: Hold) {
        let weight = |hold: Hold| match hold {
            Hold::Watchdog(_) => 0,
            Hold::NoEdge => 1,
            _ => 2,
        };
        if self.hold().is_none_or(|standing| weight(hold) >= weight(standing)) {
            self.state = State::Held(hold);
        }
    }

    /// A change from one good value straight to another is a request. `None` is any other state of the source.
    pub fn see_source(&mut self, good: Option<Value>) {
        let is_change = self.source.as_ref().zip(good.as_ref()).is_some_and(|(last, new)| last != new);
        if (is_change && self.hold().is_some()) || (good.is_some() && self.is_released()) {
            self.state = State::Free;
        }
        self.source = good;
    }

    pub fn accept_write(&mut self, value: Value) {
        self.state = State::Written(value);
    }

    /// A tag that feeds its link has been written.
    pub fn accept_write_upstream(&mut self) {
        if let State::Held(Hold::Watchdog(_)) = self.state {
            self.state = State::Free;
        }
    }

    pub fn forget_write(&mut self) {
        if self.written().is_some() {
            self.state = State::Free;
        }
    }

    pub fn release(&mut self) {
        self.state = State::Released;
    }
}
