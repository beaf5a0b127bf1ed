//! Walks the whole grammar, and asks the readers about each key in it.

use reader::form::Form;
use reader::{Shape, Source};
use serde_json::{Value as Json, json};

use super::{FILE, load};
use crate::families::FAMILIES;

/// Stands for the key in question.
const KEY: &str = "KEY_IN_QUESTION";
/// Without these, a reader gives up before it comes to the keys beside them.
const NEEDED: [&str; 2] = ["position", "function"];

/// For each key under `shape`: its name, and a value that has [`KEY`] in its place.
fn probes(shape: &Shape) -> Vec<(&'static str, Json)> {
    let under = |shape: &Shape, wrap: &dyn Fn(Json) -> Json| -> Vec<_> {
        probes(shape).into_iter().map(|(key, value)| (key, wrap(value))).collect()
    };
    match shape {
        Shape::List(shape) => under(shape, &|value| json!([value])),
        Shape::Map(shape) => under(shape, &|value| json!({ "2": value })),
        Shape::Either(shapes) => shapes.iter().flat_map(probes).collect(),
        Shape::Variants(_, cases) => cases.iter().flat_map(|(_, shape)| probes(shape)).collect(),
        Shape::Places(shapes) => {
            let at = |index: usize, value: Json| json!([vec![Json::Null; index], vec![value]].concat());
            shapes
                .iter()
                .enumerate()
                .flat_map(|(index, shape)| under(shape, &|value| at(index, value)))
                .collect()
        }
        Shape::Record(members) | Shape::AnyCaseRecord(members) => {
            let base = needed(members);
            let beside = |key: &str, value: Json| {
                let mut record = base.clone();
                record[key] = value;
                record
            };
            let mut found = Vec::new();
            for (key, shape) in members {
                if base.get(key).is_none() {
                    found.push((*key, beside(KEY, json!(1))));
                }
                found.extend(under(shape, &|value| beside(key, value)));
            }
            found
        }
        _ => Vec::new(),
    }
}

/// The keys that decide which others a record has, and those of [`NEEDED`].
fn needed(members: &[(&str, Shape)]) -> Json {
    let mut record = json!({});
    for (key, shape) in members {
        match shape {
            Shape::Choice(names) if names.len() == 1 || NEEDED.contains(key) => record[key] = json!(names[0]),
            Shape::Whole(range) if NEEDED.contains(key) => record[key] = json!(range.start()),
            _ => {}
        }
    }
    record
}

/// Names the entries, gives a scale something to scale, and puts a device on a bus of its family.
fn complete(mut profile: Json) -> String {
    for section in ["buses", "devices", "tags", "alarms"] {
        if let Some(entry) = profile.get(section).and_then(|entries| entries.get("2")).cloned() {
            profile[section] = json!({ "a": entry });
        }
    }
    if profile.pointer("/tags/a/scale").is_some() {
        profile["tags"]["a"]["from"] = json!("b");
    }
    let kind = profile.pointer("/devices/a/type").and_then(Json::as_str).unwrap_or_default().to_owned();
    match FAMILIES
        .iter()
        .find(|family| family.types().contains(&&*kind))
        .map(|family| family.protocols().first())
    {
        Some(Some(protocol)) => {
            profile["buses"] = json!({ "b": { "protocol": protocol } });
            profile["devices"]["a"]["bus"] = json!("b");
        }
        Some(None) => profile["devices"]["a"]["soft"] = json!(true),
        None => {}
    }
    profile.to_string()
}

fn is_unknown(key: &str, profile: &str) -> bool {
    let source = Source::from_text("p.yaml", &profile.replace(KEY, key));
    let errors = load(&source, model::Mode::Real).err().map(|faulty| faulty.to_string()).unwrap_or_default();
    ["key", "parameter"].iter().any(|what| errors.contains(&format!("unknown {what} `{key}`")))
}

#[test]
fn the_readers_know_every_key_of_the_grammar_in_its_place() {
    let probes = probes(&FILE.shape());
    assert!(probes.len() > 300, "{}", probes.len());
    for (key, profile) in probes {
        // A QPR330 is refused on a bus before its place on the ring is read.
        let is_unplaced = profile.pointer("/devices/2/type") == Some(&json!("QPR330"))
            && profile.pointer("/devices/2/offset").is_some();
        let profile = complete(profile);
        assert!(!is_unknown(key, &profile), "{key} is refused in {profile}");
        assert!(is_unplaced || is_unknown("slip", &profile), "no reader comes to {key} in {profile}");
    }
}
