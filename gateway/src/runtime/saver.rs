//! Writes retained values on a thread of its own, so that the field side never waits for a disk.

use std::io;
use std::sync::mpsc;
use std::task::{Context, Poll};
use std::thread::JoinHandle;

use engine::{Disk, Stored};

use super::state_dir::{Found, StateDir};
use crate::events::Events;

pub const RETAINED_FILE: &str = "retained.state";

/// Where the plant's saves go.
pub trait Saver {
    /// Starts merging `changes` into what is stored.
    fn save(&mut self, changes: Stored);

    /// One result for each save, in their order. With `None`, `cx` is woken when there is one.
    fn poll(&mut self, cx: &mut Context<'_>) -> Option<Result<(), String>>;

    /// Waits until every save is through, and returns the result of the last one.
    fn finish(self: Box<Self>) -> Result<(), String>;
}

/// For a file that must not be overwritten.
struct RefusingSaver {
    words: String,
    unanswered: usize,
}

impl Saver for RefusingSaver {
    fn save(&mut self, _: Stored) {
        self.unanswered += 1;
    }

    fn poll(&mut self, _: &mut Context<'_>) -> Option<Result<(), String>> {
        self.unanswered = self.unanswered.checked_sub(1)?;
        Some(Err(self.words.clone()))
    }

    fn finish(self: Box<Self>) -> Result<(), String> {
        Err(self.words)
    }
}

/// Batches are few: one for each write in progress and one for the timer.
pub struct FolderSaver {
    /// Dropped to end the thread.
    batches: Option<mpsc::Sender<Stored>>,
    results: tokio::sync::mpsc::UnboundedReceiver<Result<(), String>>,
    thread: Option<JoinHandle<()>>,
}

impl FolderSaver {
    /// Also returns what the folder has.
    pub fn open(
        folder: Option<&StateDir>,
        events: &Events,
    ) -> io::Result<(Option<Box<dyn Saver + Send>>, Disk)> {
        let Some(folder) = folder else { return Ok((None, Disk::Absent)) };
        let (stored, disk) = match folder.load::<Stored>(RETAINED_FILE, events)? {
            Found::Sound(stored) => (stored.clone(), Disk::Sound(stored)),
            Found::Nothing => (Stored::default(), Disk::Sound(Stored::default())),
            Found::Unreadable(words) => {
                return Ok((Some(Box::new(RefusingSaver { words, unanswered: 0 })), Disk::Damaged));
            }
            Found::Damaged => (Stored::default(), Disk::Damaged),
        };
        Ok((Some(Box::new(Self::start(folder.clone(), stored)?)), disk))
    }

    fn start(folder: StateDir, mut saved: Stored) -> io::Result<Self> {
        let (batches, inbox) = mpsc::channel::<Stored>();
        let (outbox, results) = tokio::sync::mpsc::unbounded_channel();
        let thread = std::thread::Builder::new().name("state".to_owned()).spawn(move || {
            while let Ok(first) = inbox.recv() {
                // All that has queued up during the last save shares the next one.
                let batches: Vec<Stored> = [first].into_iter().chain(inbox.try_iter()).collect();
                let mut content = saved.clone();
                for batch in &batches {
                    content.merge(batch);
                }
                let result = folder.save(RETAINED_FILE, &content).map(|()| saved = content);
                for _ in &batches {
                    let _ = outbox.send(result.clone());
                }
            }
        })?;
        Ok(Self { batches: Some(batches), results, thread: Some(thread) })
    }

    fn join(&mut self) {
        self.batches = None;
        if let Some(thread) = self.thread.take() {
            let _ = thread.join();
        }
    }
}

/// The folder stays locked until the thread has ended.
impl Drop for FolderSaver {
    fn drop(&mut self) {
        self.join();
    }
}

impl Saver for FolderSaver {
    fn save(&mut self, changes: Stored) {
        if let Some(batches) = &self.batches {
            let _ = batches.send(changes);
        }
    }

    fn poll(&mut self, cx: &mut Context<'_>) -> Option<Result<(), String>> {
        match self.results.poll_recv(cx) {
            Poll::Ready(result) => result,
            Poll::Pending => None,
        }
    }

    fn finish(mut self: Box<Self>) -> Result<(), String> {
        self.join();
        std::iter::from_fn(|| self.results.try_recv().ok()).last().unwrap_or(Ok(()))
    }
}
