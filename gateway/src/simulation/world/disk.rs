//! The state folder, in memory.

use std::collections::VecDeque;
use std::sync::Arc;
use std::task::Context;
use std::time::Instant;

use engine::Stored;
use parking_lot::Mutex;

use super::{News, Transit};
use crate::runtime::Saver;
use crate::simulation::life::End;
use crate::simulation::{Clock, Ms};

#[derive(Default)]
struct Queues {
    handed_over: Vec<Stored>,
    results: VecDeque<Result<(), String>>,
    is_full: bool,
}

struct DiskSaver(Arc<Mutex<Queues>>);

impl Saver for DiskSaver {
    fn save(&mut self, changes: Stored) {
        self.0.lock().handed_over.push(changes);
    }

    fn poll(&mut self, _: &mut Context<'_>) -> Option<Result<(), String>> {
        self.0.lock().results.pop_front()
    }

    /// The saves themselves are done in [`Disk::close`].
    fn finish(self: Box<Self>) -> Result<(), String> {
        result(self.0.lock().is_full)
    }
}

fn result(is_full: bool) -> Result<(), String> {
    if is_full { Err("the disk is full".to_owned()) } else { Ok(()) }
}

pub struct Disk {
    /// `None` while it is damaged, which it is until a save replaces the file.
    stored: Option<Stored>,
    queues: Arc<Mutex<Queues>>,
    saving: Transit<Stored>,
    delay: Ms,
    pub full_until: Option<Ms>,
}

impl Disk {
    pub fn new(delay: Ms) -> Self {
        Self {
            stored: Some(Stored::default()),
            queues: Arc::default(),
            saving: Transit::new(),
            delay,
            full_until: None,
        }
    }

    pub fn is_damaged(&self) -> bool {
        self.stored.is_none()
    }

    pub fn open(&self) -> (Box<dyn Saver + Send>, engine::Disk) {
        let found = self.stored.clone().map_or(engine::Disk::Damaged, engine::Disk::Sound);
        (Box::new(DiskSaver(self.queues.clone())), found)
    }

    /// The process has ended.
    pub fn close(&mut self, end: End, damages: bool) {
        let Queues { handed_over, is_full, .. } = std::mem::take(&mut *self.queues.lock());
        for changes in self.saving.0.drain(..).map(|(_, changes)| changes).chain(handed_over) {
            if end != End::Kill && !is_full {
                self.stored.get_or_insert_default().merge(&changes);
            }
        }
        if damages {
            self.stored = None;
        }
    }

    pub fn advance(&mut self, clock: &Clock, news: &mut News) {
        let queues = &mut *self.queues.lock();
        queues.is_full = self.full_until.is_some_and(|until| clock.ms < until);
        for changes in queues.handed_over.drain(..) {
            self.saving.push(changes, clock.instant, self.delay);
        }
        while let Some(changes) = self.saving.pop(clock.instant) {
            if !queues.is_full {
                self.stored.get_or_insert_default().merge(&changes);
            }
            queues.results.push_back(result(queues.is_full));
            news.wakes_gateway = true;
        }
    }

    pub fn deadline(&self) -> Option<Instant> {
        self.saving.deadline()
    }
}
