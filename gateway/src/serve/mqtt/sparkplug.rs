//! Sparkplug B 3.0. The gateway is an edge node, each of its devices a device, and all other tags are the node's own.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use model::{Quality, Role, Sample, TagId, Timestamp, Value};
use prost::Message as _;
use rumqttc::v5::mqttbytes::QoS;
use rumqttc::v5::mqttbytes::v5::{Filter, Publish};

use super::outbox::{Change, Snapshot};
use super::payload::{BOOLEAN, Datum, INT32, INT64, Metric, Payload, Properties, Property, STRING, datatype};
use super::{Demand, Dialect, Message, RETAINED, commands};

const REBIRTH: &str = "Node Control/Rebirth";

/// The place of a device in the plan, or `None` for the node.
type Owner = Option<usize>;

pub(super) struct Sparkplug {
    group: String,
    node: String,
    /// The topic of the primary host's state.
    host: Option<String>,
    /// Whether the host is online, and the timestamp with which it said so.
    host_state: (bool, u64),
    bd_seq: u8,
    seq: u8,
    /// As last published.
    values: BTreeMap<TagId, Sample>,
    /// The moment that `values` show. A host may drop a change that is dated before the birth, so births bear this.
    as_of: Timestamp,

    owners: HashMap<TagId, usize>,
    /// The names of the devices that are born.
    born: BTreeSet<String>,
    /// The tags that have had historical values since the birth.
    replayed: BTreeSet<TagId>,
    /// An alias stays with its name, so that a command which crosses a reload cannot reach another tag.
    aliases: HashMap<String, u64>,
    names: Vec<String>,
}

fn is_online(sample: &Sample) -> bool {
    sample.value.as_ref().is_some_and(Value::is_on)
}

impl Sparkplug {
    pub fn new(group: &str, node: &str, host: Option<&str>) -> Self {
        let (host_state, seq, values, owners, born, replayed, aliases, names) = Default::default();
        Self {
            group: group.to_owned(),
            node: node.to_owned(),
            host: host.map(|host| format!("spBv1.0/STATE/{host}")),
            host_state,
            bd_seq: u8::MAX,
            as_of: crate::clock::wall(),
            seq,
            values,
            owners,
            born,
            replayed,
            aliases,
            names,
        }
    }

    fn topic(&self, kind: &str) -> String {
        format!("spBv1.0/{}/{kind}/{}", self.group, self.node)
    }

    fn message(&mut self, kind: &str, device: Option<&str>, metrics: Vec<Metric>) -> Message {
        let payload =
            Payload { timestamp: Some(crate::clock::wall().millis()), metrics, seq: Some(self.seq.into()) }
                .encode_to_vec();
        self.seq = self.seq.wrapping_add(1);
        let topic = device.map_or_else(
            || self.topic(&format!("N{kind}")),
            |device| format!("{}/{device}", self.topic(&format!("D{kind}"))),
        );
        Message { topic, payload, qos: QoS::AtMostOnce, retain: false }
    }

    fn own(&self, name: &str, datatype: u32, value: Datum) -> Metric {
        Metric {
            name: Some(name.to_owned()),
            timestamp: Some(self.as_of.millis()),
            datatype: Some(datatype),
            value: Some(value),
            ..Metric::default()
        }
    }

    fn session(&self) -> Metric {
        self.own("bdSeq", INT64, Datum::Long(self.bd_seq.into()))
    }

    fn death(&self) -> Message {
        let payload = Payload {
            timestamp: Some(crate::clock::wall().millis()),
            metrics: vec![self.session()],
            seq: None,
        }
        .encode_to_vec();
        Message { topic: self.topic("NDEATH"), payload, qos: QoS::AtLeastOnce, retain: false }
    }

    /// A birth has the name, the type and the unit too. The specification has no code for uncertain, so that is stale.
    fn metric(&self, now: &Snapshot, tag: TagId, sample: &Sample, at: Timestamp, is_birth: bool) -> Metric {
        let about = &now.plan.catalog[tag];
        let code = match sample.quality {
            Quality::Good => 192,
            Quality::Uncertain(_) => 500,
            Quality::Bad(_) => 0,
        };
        let texts = [
            ("reason", sample.quality.reason()),
            ("engUnit", about.unit.as_deref().filter(|_| is_birth)),
            ("Documentation", about.description.as_deref().filter(|_| is_birth)),
        ];
        let texts = texts.into_iter().filter_map(|(key, text)| {
            Some((
                key.to_owned(),
                Property { datatype: Some(STRING), int: None, text: Some(text?.to_owned()) },
            ))
        });
        let (keys, values) =
            [("Quality".to_owned(), Property { datatype: Some(INT32), int: Some(code), text: None })]
                .into_iter()
                .chain(texts)
                .unzip();
        let value = sample.value.as_ref().and_then(|value| Datum::of(about.kind, value));
        Metric {
            name: is_birth.then(|| about.name.to_string()),
            alias: self.aliases.get(&*about.name).copied(),
            timestamp: Some(at.millis()),
            datatype: is_birth.then(|| datatype(about.kind)),
            is_historical: None,
            is_null: value.is_none().then_some(true),
            properties: Some(Properties { keys, values }),
            value,
        }
    }

    fn present(&self, now: &Snapshot, tags: impl Iterator<Item = TagId>, is_birth: bool) -> Vec<Metric> {
        tags.filter_map(|tag| Some(self.metric(now, tag, self.values.get(&tag)?, self.as_of, is_birth)))
            .collect()
    }

    fn owner(&self, tag: TagId) -> Owner {
        self.owners.get(&tag).copied()
    }

    /// A birth or a death, unless the device is in that state.
    fn set_state(&mut self, now: &Snapshot, device: usize, is_alive: bool) -> Option<Message> {
        let name = &now.plan.devices[device].name;
        if !is_alive {
            return self.born.remove(name).then(|| self.message("DEATH", Some(name), Vec::new()));
        }
        self.born.insert(name.clone()).then(|| {
            let metrics = self.present(
                now,
                self.values.keys().copied().filter(|&tag| self.owner(tag) == Some(device)),
                true,
            );
            self.message("BIRTH", Some(name), metrics)
        })
    }

    fn follow_devices(&mut self, now: &Snapshot, wanted: impl Fn(bool) -> bool) -> Vec<Message> {
        let states = now.plan.devices.iter().enumerate().filter(|(_, device)| device.role != Role::Twin);
        let states: Vec<(usize, bool)> = states
            .map(|(index, device)| (index, self.values.get(&device.online).is_some_and(is_online)))
            .collect();
        states
            .into_iter()
            .filter(|(_, is_alive)| wanted(*is_alive))
            .filter_map(|(device, is_alive)| self.set_state(now, device, is_alive))
            .collect()
    }

    /// A message for each owner that is born, with its metrics in their order.
    fn data(&mut self, now: &Snapshot, metrics: Vec<(TagId, Metric)>) -> Vec<Message> {
        let mut owned: BTreeMap<Owner, Vec<Metric>> = BTreeMap::new();
        for (tag, metric) in metrics {
            owned.entry(self.owner(tag)).or_default().push(metric);
        }
        let message = |(owner, metrics): (Owner, Vec<Metric>)| {
            let device = owner.map(|device| now.plan.devices[device].name.as_str());
            device.is_none_or(|name| self.born.contains(name)).then(|| self.message("DATA", device, metrics))
        };
        owned.into_iter().filter_map(message).collect()
    }

    fn host_says(&mut self, payload: &[u8]) -> Option<Demand> {
        let state: serde_json::Value = serde_json::from_slice(payload).ok()?;
        let (is_online, timestamp) = (state["online"].as_bool()?, state["timestamp"].as_u64()?);
        // An older one is the last will of an earlier session of the host.
        let (was_online, _) = (timestamp >= self.host_state.1)
            .then(|| std::mem::replace(&mut self.host_state, (is_online, timestamp)))?;
        (was_online && !is_online).then_some(Demand::Leave)
    }

    fn command(&self, now: &Snapshot, message: &Publish) -> Result<Demand, String> {
        let payload = Payload::decode(&*message.payload)
            .map_err(|error| format!("it is no Sparkplug payload: {error}"))?;
        if message.retain {
            return Err(RETAINED.to_owned());
        } else if payload.metrics.iter().any(|metric| {
            metric.name.as_deref() == Some(REBIRTH) && metric.value == Some(Datum::Boolean(true))
        }) {
            return Ok(Demand::Announce);
        }
        let write = |metric: Metric| {
            let name = metric
                .name
                .filter(|name| !name.is_empty())
                .or_else(|| self.names.get(usize::try_from(metric.alias?).ok()?.checked_sub(1)?).cloned())
                .ok_or("a metric has no name, and no known alias")?;
            let own = now.find(&name).map_or(0, |tag| datatype(now.plan.kind(tag)));
            let value = metric
                .value
                .filter(|_| metric.is_null != Some(true))
                .ok_or_else(|| format!("{} has no value", model::words::quoted(&name)))?;
            Ok((name, value.value(metric.datatype.filter(|&given| given != 0).unwrap_or(own))))
        };
        payload
            .metrics
            .into_iter()
            .map(write)
            .collect::<Result<_, String>>()
            .map(|values| Demand::Write(Ok(values)))
    }
}

impl Dialect for Sparkplug {
    fn open(&mut self) -> Message {
        (self.bd_seq, self.host_state) = (self.bd_seq.wrapping_add(1), (false, 0));
        self.born.clear();
        self.death()
    }

    fn filters(&self) -> Vec<Filter> {
        [commands(self.topic("NCMD")), commands(format!("{}/+", self.topic("DCMD")))]
            .into_iter()
            .chain(self.host.iter().map(|topic| Filter::new(topic, QoS::AtLeastOnce)))
            .collect()
    }

    fn may_speak(&self) -> bool {
        self.host.is_none() || self.host_state.0
    }

    fn begin(&mut self, now: &Snapshot) -> Vec<Message> {
        let devices: HashMap<&str, usize> = now
            .plan
            .devices
            .iter()
            .zip(0..)
            .filter(|(device, _)| device.role != Role::Twin)
            .map(|(device, index)| (device.name.as_str(), index))
            .collect();
        let owner = |name: &str| {
            name.match_indices('.').rev().find_map(|(end, _)| devices.get(&name[..end]).copied())
        };
        self.owners = now.samples.keys().filter_map(|&tag| Some((tag, owner(now.plan.name(tag))?))).collect();
        for name in now.samples.keys().map(|&tag| now.plan.name(tag)) {
            if !self.aliases.contains_key(name) {
                self.names.push(name.to_owned());
                self.aliases.insert(name.to_owned(), self.names.len() as u64);
            }
        }
        let gone = std::mem::take(&mut self.born).into_iter().filter(|name| {
            !devices.get(name.as_str()).is_some_and(|&device| {
                now.samples.get(&now.plan.devices[device].online).is_some_and(is_online)
            })
        });
        let mut messages: Vec<Message> =
            gone.map(|name| self.message("DEATH", Some(&name), Vec::new())).collect();
        (self.values, self.as_of, self.seq) = (now.samples.clone(), now.at, 0);
        let own =
            self.present(now, now.samples.keys().copied().filter(|&tag| self.owner(tag).is_none()), true);
        messages.push(self.message(
            "BIRTH",
            None,
            [vec![self.session(), self.own(REBIRTH, BOOLEAN, Datum::Boolean(false))], own].concat(),
        ));
        messages.extend(self.follow_devices(now, |is_alive| is_alive));
        messages
    }

    fn finish(&mut self, now: &Snapshot) -> Vec<Message> {
        let tags: Vec<TagId> = std::mem::take(&mut self.replayed)
            .into_iter()
            .filter(|tag| now.samples.contains_key(tag))
            .collect();
        let metrics = tags.iter().copied().zip(self.present(now, tags.iter().copied(), false)).collect();
        self.data(now, metrics).into_iter().chain(self.follow_devices(now, |is_alive| !is_alive)).collect()
    }

    fn changes(&mut self, now: &Snapshot, changes: &[Change], have_waited: bool) -> Vec<Message> {
        let (mut messages, mut metrics) = (Vec::new(), Vec::new());
        for (tag, Change { sample, at, .. }) in
            changes.iter().filter_map(|change| Some((now.find(&change.name)?, change)))
        {
            let metric = self.metric(now, tag, sample, *at, false);
            if have_waited {
                // A device that has failed since is born, with its bad values, for as long as its history takes.
                messages.extend(self.owner(tag).and_then(|device| self.set_state(now, device, true)));
                self.replayed.insert(tag);
            } else {
                self.values.insert(tag, sample.clone());
                self.as_of = *at;
            }
            metrics.push((tag, Metric { is_historical: have_waited.then_some(true), ..metric }));
        }
        messages.extend(self.data(now, metrics));
        messages.extend(self.follow_devices(now, |_| !have_waited));
        messages
    }

    fn receive(&mut self, now: &Snapshot, message: &Publish) -> Option<Demand> {
        if self.host.as_ref().is_some_and(|topic| message.topic == topic.as_bytes()) {
            return self.host_says(&message.payload);
        }
        (!message.payload.is_empty())
            .then(|| self.command(now, message).unwrap_or_else(|cause| Demand::Write(Err(cause))))
    }

    fn goodbye(&mut self, _: &Snapshot) -> Vec<Message> {
        vec![self.death()]
    }
}
