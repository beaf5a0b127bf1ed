//! Answers are held back until the store shows what they confirm, and the disk has what it must keep.

use serde_json::Value as Json;

use super::handle::Answer;
use super::retained::{Retained, Ticket};
use super::{Refusal, Why};

struct Held {
    answer: Answer,
    result: Result<Json, Refusal>,
    /// The devices whose memory it may have changed.
    devices: Vec<String>,
    tickets: Vec<Ticket>,
}

#[derive(Default)]
pub(super) struct Answers(Vec<Held>);

impl Answers {
    pub fn add(&mut self, answer: Answer, result: Result<Json, Refusal>, devices: Vec<String>) {
        self.0.push(Held { answer, result, devices, tickets: Vec::new() });
    }

    pub fn saved(&mut self, ticket: Ticket, result: &Result<(), String>) {
        for held in self.0.iter_mut().filter(|held| held.tickets.contains(&ticket)) {
            held.tickets.retain(|other| *other != ticket);
            if let Err(error) = result {
                held.result = Err(Why::NotSaved
                    .because(format!("it has taken effect, but would not survive a restart: {error}")));
            }
        }
    }

    /// Call it after the store is up to date.
    pub fn send(&mut self, retained: &Retained) {
        let is_due = |held: &mut Held| {
            held.tickets.extend(held.devices.drain(..).filter_map(|device| retained.awaited(&device)));
            held.tickets.is_empty() || held.answer.is_closed()
        };
        self.0.extract_if(.., is_due).for_each(|held| drop(held.answer.send(held.result)));
    }
}
