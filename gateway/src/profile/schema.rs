//! A JSON Schema for profiles, for editors to complete them with. It knows the keys and the names to choose from;
//! `ferrule check` knows the rules.

use model::Kind;
use model::modbus::{Order, Table};
use serde_json::{Map, Value as Json, json};

use crate::driver::Family;
use crate::families::FAMILIES;

/// One of these names, in any letter case.
pub fn choice<'a>(names: impl IntoIterator<Item = &'a str>) -> Json {
    let names: Vec<&str> = names.into_iter().collect();
    let letter = |c: char| {
        if c.is_ascii_alphabetic() {
            format!("[{}{}]", c.to_ascii_uppercase(), c.to_ascii_lowercase())
        } else if c == '.' {
            "\\.".to_owned()
        } else {
            c.to_string()
        }
    };
    let pattern: Vec<String> = names.iter().map(|name| name.chars().map(letter).collect()).collect();
    json!({ "anyOf": [{ "enum": names }, { "type": "string", "pattern": format!("^({})$", pattern.join("|")) }] })
}

/// These keys and no others. `detail` gives the schema of those that have one.
pub fn object<'a>(keys: impl IntoIterator<Item = &'a str>, detail: impl Fn(&str) -> Option<Json>) -> Json {
    let properties: Map<String, Json> =
        keys.into_iter().map(|key| (key.to_owned(), detail(key).unwrap_or(json!({})))).collect();
    json!({ "type": ["object", "null"], "properties": properties, "additionalProperties": false })
}

/// Keys that the user chooses.
pub fn map(values: Json) -> Json {
    json!({ "type": ["object", "null"], "additionalProperties": values })
}

pub fn list(items: Json) -> Json {
    json!({ "type": ["array", "null"], "items": items })
}

/// An entry whose keys depend on its `key`.
pub fn variants<'a>(key: &str, cases: impl IntoIterator<Item = (&'a str, Json)>) -> Json {
    let cases: Vec<(&str, Json)> = cases.into_iter().collect();
    let branches: Vec<Json> = cases.iter().map(|(name, then)| json!({ "if": { "properties": { key: choice([*name]) }, "required": [key] }, "then": then })).collect();
    json!({ "type": "object", "required": [key], "properties": { key: choice(cases.iter().map(|case| case.0)) }, "allOf": branches })
}

fn common(key: &str) -> Option<Json> {
    Some(match key {
        "soft" | "listen_only" | "invert" | "retain" => json!({ "type": "boolean" }),
        "min" | "max" => json!({ "type": "number" }),
        "on_reconnect" => choice(["safe", "restore"]),
        "order" => choice(Order::ALL.map(|order| order.0)),
        "on_bad" => choice(["exception", "last", "zero"]),
        "field" => choice(["value", "quality"]),
        _ => return None,
    })
}

fn keys_of(family: &dyn Family, shared: &[&'static str], own: &[&'static str]) -> Json {
    object([shared, own].concat(), |key| common(key).or_else(|| family.schema(key)))
}

pub fn profile() -> Json {
    let buses = FAMILIES
        .iter()
        .filter_map(|&family| Some((family.protocol()?, keys_of(family, &["protocol"], family.bus_keys()))));
    let devices = FAMILIES.iter().flat_map(|&family| {
        family
            .types()
            .into_iter()
            .map(move |kind| (kind, keys_of(family, &super::devices::KEYS, family.device_keys(kind))))
    });
    let kinds = |key: &str| if key == "type" { Some(choice(Kind::ALL.map(Kind::name))) } else { common(key) };
    let tag = object(super::tags::KEYS, |key| {
        if key == "scale" {
            Some(object(["from", "to"], |_| Some(list(json!({ "type": "number" })))))
        } else {
            kinds(key)
        }
    });
    let named_or = |long: Json| json!({ "anyOf": [{ "type": "string" }, long] });
    let table = map(named_or(object(super::modbus::ENTRY_KEYS, kinds)));
    let unit = object(super::modbus::UNIT_KEYS.into_iter().chain(Table::ALL.map(Table::key)), |key| {
        Table::ALL.iter().any(|found| found.key() == key).then(|| table.clone()).or_else(|| common(key))
    });
    json!({
        "$schema": "http://json-schema.org/draft-07/schema#",
        "title": "Ferrule profile",
        "type": "object",
        "additionalProperties": false,
        "properties": {
            "version": { "enum": [super::VERSION], "description": "One file of a profile must have it" },
            "buses": map(variants("protocol", buses)),
            "devices": map(variants("type", devices)),
            "tags": map(tag),
            "links": map(named_or(object(["from", "fallback"], |_| None))),
            "modbus": list(unit),
        },
    })
}
