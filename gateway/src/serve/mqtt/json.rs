//! Each tag in its REST form, retained on a topic of its own.

use std::collections::HashSet;
use std::sync::Arc;

use model::{Cause, Quality, Sample, Tag, Value};
use rumqttc::v5::mqttbytes::QoS;
use rumqttc::v5::mqttbytes::v5::{Filter, Publish};

use super::outbox::{Change, Snapshot};
use super::{Demand, Dialect, Message, RETAINED, commands};
use crate::serve::view::TagView;

pub(super) struct Json {
    prefix: String,
    /// The tags that may have a retained message.
    known: HashSet<Arc<str>>,
}

impl Json {
    pub fn new(name: &str) -> Self {
        Self { prefix: format!("ferrule/{name}/"), known: HashSet::new() }
    }

    fn retained(&self, topic: &str, payload: impl Into<Vec<u8>>) -> Message {
        Message {
            topic: format!("{}{topic}", self.prefix),
            payload: payload.into(),
            qos: QoS::AtLeastOnce,
            retain: true,
        }
    }

    fn tag(&self, tag: &Tag, sample: Sample) -> Message {
        self.retained(
            &format!("tags/{}", tag.name),
            serde_json::to_vec(&TagView::new(tag, sample)).unwrap_or_default(),
        )
    }

    fn all(&self, now: &Snapshot, edit: impl Fn(Sample) -> Sample, status: &str) -> Vec<Message> {
        now.samples
            .iter()
            .map(|(tag, sample)| self.tag(&now.plan.catalog[*tag], edit(sample.clone())))
            .chain([self.retained("status", status)])
            .collect()
    }
}

impl Dialect for Json {
    fn open(&mut self) -> Message {
        self.retained("status", "offline")
    }

    /// The second brings what an earlier run has left, so that a tag which has gone since is cleared too.
    fn filters(&self) -> Vec<Filter> {
        vec![
            commands(format!("{}set/+", self.prefix)),
            Filter { nolocal: true, ..Filter::new(format!("{}tags/+", self.prefix), QoS::AtMostOnce) },
        ]
    }

    fn begin(&mut self, now: &Snapshot) -> Vec<Message> {
        let known = std::mem::replace(
            &mut self.known,
            now.samples.keys().map(|&tag| now.plan.catalog[tag].name.clone()).collect(),
        );
        known.difference(&self.known).map(|name| self.retained(&format!("tags/{name}"), "")).collect()
    }

    fn finish(&mut self, now: &Snapshot) -> Vec<Message> {
        self.all(now, |sample| sample, "online")
    }

    /// One that has waited is not retained: it is no present value.
    fn changes(&mut self, now: &Snapshot, changes: &[Change], have_waited: bool) -> Vec<Message> {
        let message = |change: &Change| {
            Some(Message {
                retain: !have_waited,
                ..self.tag(&now.plan.catalog[now.find(&change.name)?], change.sample.clone())
            })
        };
        changes.iter().filter_map(message).collect()
    }

    fn receive(&mut self, now: &Snapshot, message: &Publish) -> Option<Demand> {
        let topic = str::from_utf8(&message.topic)
            .ok()?
            .strip_prefix(&self.prefix)
            .filter(|_| !message.payload.is_empty())?;
        Some(match topic.split_once('/')? {
            ("tags", name) if message.retain && now.find(name).is_none() => {
                Demand::Send(self.retained(topic, ""))
            }
            ("set", _) if message.retain => Demand::Write(Err(RETAINED.to_owned())),
            ("set", name) => {
                let body: serde_json::Value = serde_json::from_slice(&message.payload).unwrap_or_default();
                let value = Value::from_json(body.get("value").unwrap_or(&body))
                    .ok_or("expected JSON such as {\"value\": 7.5}".to_owned());
                Demand::Write(value.map(|value| vec![(name.to_owned(), value)]))
            }
            _ => return None,
        })
    }

    fn goodbye(&mut self, now: &Snapshot) -> Vec<Message> {
        let quality = Quality::bad(Cause::Offline, "the gateway has stopped");
        self.all(now, |sample| Sample { quality: quality.clone(), ..sample }, "offline")
    }
}
