//! The thread that writes retained values, so that the field side never waits for a disk.

use std::collections::BTreeMap;
use std::io;
use std::sync::mpsc;
use std::task::{Context, Poll};
use std::thread::JoinHandle;

use serde::{Deserialize, Serialize};

use super::StateDir;

pub const FILE: &str = "retained.state";

/// Entries stay when the profile no longer names them, so a tag that is put back finds its value.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Content {
    pub tags: BTreeMap<String, serde_json::Value>,
    /// The non-volatile memory of soft devices, each in the form that its family chooses.
    pub devices: BTreeMap<String, serde_json::Value>,
}

impl Content {
    pub fn merge(&mut self, changes: &Self) {
        self.tags.extend(changes.tags.clone());
        self.devices.extend(changes.devices.clone());
    }
}

/// Batches are few: one for each write in progress and one for the timer.
pub struct Saver {
    batches: mpsc::Sender<Content>,
    results: tokio::sync::mpsc::UnboundedReceiver<Result<(), String>>,
    thread: JoinHandle<()>,
}

impl Saver {
    pub fn start(folder: StateDir, mut saved: Content) -> io::Result<Self> {
        let (batches, inbox) = mpsc::channel::<Content>();
        let (outbox, results) = tokio::sync::mpsc::unbounded_channel();
        let thread = std::thread::Builder::new().name("state".to_owned()).spawn(move || {
            while let Ok(first) = inbox.recv() {
                // All that has queued up during the last save shares the next one.
                let batches: Vec<Content> = [first].into_iter().chain(inbox.try_iter()).collect();
                let mut content = saved.clone();
                batches.iter().for_each(|batch| content.merge(batch));
                let result = folder.save(FILE, &content).map(|()| saved = content);
                batches.iter().for_each(|_| drop(outbox.send(result.clone())));
            }
        })?;
        Ok(Self { batches, results, thread })
    }

    pub fn save(&self, changes: Content) {
        let _ = self.batches.send(changes);
    }

    /// One result for each batch, in their order.
    pub fn poll(&mut self, cx: &mut Context<'_>) -> Option<Result<(), String>> {
        match self.results.poll_recv(cx) {
            Poll::Ready(result) => result,
            Poll::Pending => None,
        }
    }

    /// Waits until every batch is through, and returns the error of the last one.
    pub fn finish(mut self) -> Result<(), String> {
        drop(self.batches);
        let _ = self.thread.join();
        std::iter::from_fn(|| self.results.try_recv().ok()).last().unwrap_or(Ok(()))
    }
}
