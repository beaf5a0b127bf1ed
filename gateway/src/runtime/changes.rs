//! How one plan differs from another, in the profile's own words.

use std::collections::BTreeMap;

use humantime::format_duration;
use model::modbus::{Entry, Table, Unit};
use model::{Access, Bounds, Origin, Plan, Role, Step, TagId};
use serde::Serialize;
use utoipa::ToSchema;

use super::buses::Kept;

/// So many are named in a summary.
const MOST_NAMED: usize = 12;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum Action {
    Added,
    Removed,
    Changed,
    /// A bus or a device whose settings have changed, or a device on such a bus.
    Restarted,
}

#[derive(Clone, Debug, Serialize, ToSchema)]
#[schema(as = ProfileChange)]
pub struct Change {
    /// `bus`, `device`, `tag`, `alarm`, `link` or `modbus`.
    pub part: &'static str,
    pub name: String,
    pub action: Action,
    pub before: Option<String>,
    pub after: Option<String>,
}

#[derive(Default)]
struct Changes(Vec<Change>);

impl Changes {
    fn compare(&mut self, part: &'static str, name: &str, before: Option<String>, after: Option<String>) {
        let action = match (&before, &after) {
            _ if before == after => return,
            (None, _) => Action::Added,
            (_, None) => Action::Removed,
            _ => Action::Changed,
        };
        self.0.push(Change { part, name: name.to_owned(), action, before, after });
    }

    fn compare_all(
        &mut self,
        part: &'static str,
        mut old: BTreeMap<String, String>,
        new: BTreeMap<String, String>,
    ) {
        for (name, after) in new {
            self.compare(part, &name, old.remove(&name), Some(after));
        }
        for (name, before) in old {
            self.compare(part, &name, Some(before), None);
        }
    }

    /// `all` has the name, the description, and whether it runs on.
    fn compare_running(
        &mut self,
        part: &'static str,
        mut old: BTreeMap<&str, String>,
        all: Vec<(&str, String, bool)>,
    ) {
        for (name, after, runs_on) in all {
            match old.remove(name) {
                before @ Some(_) if !runs_on => self.0.push(Change {
                    part,
                    name: name.to_owned(),
                    action: Action::Restarted,
                    before,
                    after: Some(after),
                }),
                before => self.compare(part, name, before, Some(after)),
            }
        }
        for (name, before) in old {
            self.compare(part, name, Some(before), None);
        }
    }
}

pub(super) fn between(old: &Plan, new: &Plan, kept: &Kept) -> Vec<Change> {
    let mut changes = Changes::default();
    for (part, before, after, formers) in
        [("bus", buses(old), buses(new), &kept.buses), ("device", devices(old), devices(new), &kept.devices)]
    {
        let before = before.into_iter().map(|(_, name, words)| (name, words)).collect();
        let after =
            after.into_iter().map(|(place, name, words)| (name, words, formers[place].is_some())).collect();
        changes.compare_running(part, before, after);
    }
    let in_new = new.catalog.ids().map(|tag| (new.name(tag), old.catalog.find(new.name(tag)), Some(tag)));
    let removed = old
        .catalog
        .ids()
        .filter(|&tag| new.catalog.find(old.name(tag)).is_none())
        .map(|tag| (old.name(tag), Some(tag), None));
    let mut links = Changes::default();
    for (name, former, tag) in in_new.chain(removed) {
        let sides = [former.map(|former| (old, former)), tag.map(|tag| (new, tag))];
        let origins = sides.iter().flatten().map(|(plan, tag)| &plan.rule(*tag).origin);
        let is_alarm = origins.clone().any(|origin| matches!(origin, Origin::Alarm(_)));
        // Those come and go with a device, an alarm or a mention.
        let is_implied =
            origins.clone().count() == 1 && origins.clone().all(|origin| !is_alarm && !is_declared(origin));
        let [before, after] =
            sides.map(|side| side.filter(|_| !is_implied).map(|(plan, tag)| definition(plan, tag)));
        match name.strip_suffix(".active").filter(|_| is_alarm) {
            Some(alarm) => changes.compare("alarm", alarm, before, after),
            None => changes.compare("tag", name, before, after),
        }
        let [before, after] = sides.map(|side| side.and_then(|(plan, tag)| link(plan, tag)));
        links.compare("link", name, before, after);
    }
    changes.0.extend(links.0);
    changes.compare_all("modbus", modbus(old), modbus(new));
    changes.0
}

/// Such as `device rack restarted, tag speed changed, and 3 more`.
pub(super) fn summary(changes: &[Change]) -> String {
    let words = |change: &Change| {
        format!("{} {} {}", change.part, change.name, format!("{:?}", change.action).to_lowercase())
    };
    let named = changes.iter().take(MOST_NAMED).map(words).collect::<Vec<_>>().join(", ");
    match changes.len() {
        0 => "its files have changed, but nothing that they set".to_owned(),
        1..=MOST_NAMED => named,
        count => format!("{named}, and {} more", count - MOST_NAMED),
    }
}

fn buses(plan: &Plan) -> Vec<(usize, &str, String)> {
    plan.buses
        .iter()
        .enumerate()
        .filter_map(|(place, bus)| Some((place, &*bus.name, bus.protocol?.to_owned())))
        .collect()
}

fn devices(plan: &Plan) -> Vec<(usize, &str, String)> {
    let own = plan.devices.iter().enumerate().filter(|(_, device)| device.role != Role::Twin);
    own.map(|(place, device)| {
        let soft = if device.role == Role::Soft { "soft " } else { "" };
        let restore = if device.restore { ", on_reconnect: restore" } else { "" };
        (place, &*device.name, format!("{soft}{}, {} tags{restore}", device.kind, device.points.len()))
    })
    .collect()
}

fn is_declared(origin: &Origin) -> bool {
    matches!(origin, Origin::Memory { .. } | Origin::From { .. } | Origin::Expr { .. })
}

fn definition(plan: &Plan, tag: TagId) -> String {
    let (described, awaited) = (&plan.catalog[tag], plan.awaited.get(&tag));
    let mut keys = vec![format!("type: {}", described.kind.name())];
    let flag = |key: &str, is_set: bool| is_set.then(|| format!("{key}: true"));
    match &plan.rule(tag).origin {
        Origin::Memory { retain, .. } => keys.extend(flag("retain", *retain)),
        Origin::Point { access: Access::Output { safe }, .. } => keys.push(format!("safe: {safe}")),
        Origin::From { tag, step, valid } => {
            keys.push(format!("from: {}", plan.name(*tag)));
            keys.extend(flag("invert", matches!(step, Step::Invert)));
            if let Step::Scale(scale) = step {
                keys.push(format!("scale: {:?} to {:?}", scale.from, scale.to));
                keys.extend(scale.decimals.map(|decimals| format!("decimals: {decimals}")));
            }
            keys.extend(valid.as_deref().map(|Bounds { min, max }| format!("valid: [{min}, {max}]")));
        }
        Origin::Expr { expression, retain } => {
            keys.push(format!("expr: {}", expression.text()));
            keys.extend(flag("retain", *retain));
        }
        Origin::Alarm(rule) => {
            keys =
                vec![format!("when: {}", rule.when.text()), format!("for: {}", format_duration(rule.delay))];
            keys.extend(flag("latch", rule.latches));
            keys.push(format!("level: {:?}", rule.level).to_lowercase());
        }
        _ => {}
    }
    keys.extend(plan.rule(tag).origin.initial().map(|initial| match awaited {
        Some(awaited) if !awaited.shows_initial => "initial: null".to_owned(),
        _ => format!("initial: {initial}"),
    }));
    keys.extend(
        awaited
            .and_then(|awaited| awaited.valid_for)
            .map(|time| format!("valid_for: {}", format_duration(time))),
    );
    let bounds = [("min", described.bounds.min), ("max", described.bounds.max)];
    keys.extend(
        bounds.iter().filter(|(_, bound)| bound.is_finite()).map(|(key, bound)| format!("{key}: {bound}")),
    );
    let text = if let Origin::Alarm(rule) = &plan.rule(tag).origin {
        ("text", Some(&*rule.text))
    } else {
        ("description", described.description.as_deref())
    };
    keys.extend(
        [("unit", described.unit.as_deref()), text]
            .iter()
            .filter_map(|(key, text)| Some(format!("{key}: {}", (*text)?))),
    );
    keys.join(", ")
}

fn link(plan: &Plan, tag: TagId) -> Option<String> {
    let link = plan.rule(tag).link.as_ref()?;
    let through = (link.destination != tag).then(|| format!(", through {}", plan.name(link.destination)));
    let fallback = link.fallback.as_ref().map(|fallback| format!(", fallback: {fallback}"));
    Some(format!(
        "from: {}{}{}",
        plan.name(link.source),
        through.unwrap_or_default(),
        fallback.unwrap_or_default()
    ))
}

/// Each unit, and each address in use.
fn modbus(plan: &Plan) -> BTreeMap<String, String> {
    let mut found = BTreeMap::<String, String>::new();
    for unit @ Unit { id, pad, watchdog, .. } in &plan.modbus.units {
        let watchdog = watchdog.map_or("none".to_owned(), |time| format_duration(time).to_string());
        found.insert(format!("unit {id}"), format!("watchdog: {watchdog}, pad: {pad}"));
        for table in Table::ALL {
            for entry in unit.table(table) {
                let words = found.entry(format!("unit {id} {} {}", table.key(), entry.address)).or_default();
                *words += if words.is_empty() { "" } else { "; " };
                *words += &served(plan, table, entry);
            }
        }
    }
    found
}

fn served(plan: &Plan, table: Table, entry: &Entry) -> String {
    let order = model::modbus::Order::ALL
        .iter()
        .find(|(_, order)| *order == entry.order)
        .map_or("", |(name, _)| name);
    let form = (!table.holds_bits()).then(|| {
        format!(" as {}, {order}, scale: {}", format!("{:?}", entry.kind).to_lowercase(), entry.scale)
    });
    let part = format!("{:?}", entry.part).to_lowercase();
    format!("{} ({part}){}, on_bad: {}", plan.name(entry.tag), form.unwrap_or_default(), entry.on_bad.name())
}
