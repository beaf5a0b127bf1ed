//! The grammar as plain data, and the JSON Schema (draft-07) that follows from it.
//!
//! The schema knows keys, types, ranges and names. Which keys are needed or go together is left to the readers.

use std::ops::RangeInclusive;

use serde_json::{Map, Value as Json, json};

use crate::{AnyKey, Table};

/// Names, each with what stands under it.
type Members = Vec<(&'static str, Shape)>;

#[derive(Clone, Debug, PartialEq)]
pub enum Shape {
    Null,
    Boolean,
    Number(Option<RangeInclusive<f64>>),
    Whole(RangeInclusive<i64>),
    Duration,
    /// Any single value.
    Scalar,
    /// In any letter case.
    Choice(Vec<&'static str>),
    /// One of these numbers, however it is spelled.
    Numbers(Vec<u32>),
    List(Box<Shape>),
    /// A list with a shape for each place.
    Places(Vec<Shape>),
    /// Keys that the user chooses.
    Map(Box<Shape>),
    /// These keys and no others.
    Record(Members),
    /// The same, in any letter case.
    AnyCaseRecord(Members),
    /// A map whose shape depends on the name under this key.
    Variants(&'static str, Members),
    Either(Vec<Shape>),
}

impl Shape {
    pub fn choice<T>(choices: impl IntoIterator<Item = (&'static str, T)>) -> Self {
        Self::Choice(choices.into_iter().map(|(name, _)| name).collect())
    }

    pub fn record(tables: &[Table<'_>]) -> Self {
        Self::Record(tables.iter().copied().flatten().map(|key| (key.name(), key.shape())).collect())
    }

    pub fn variants(key: &dyn AnyKey, cases: impl IntoIterator<Item = (&'static str, Self)>) -> Self {
        let cases = cases.into_iter().map(|(name, shape)| (name, shape.with(key, name)));
        Self::Variants(key.name(), cases.collect())
    }

    pub fn one_or_list(self) -> Self {
        Self::Either(vec![self.clone(), Self::List(Box::new(self))])
    }

    /// Narrows a record to the case in which `key` is `name`.
    pub fn with(self, key: &dyn AnyKey, name: &'static str) -> Self {
        match self {
            Self::Record(mut members) => {
                if let Some(member) = members.iter_mut().find(|member| member.0 == key.name()) {
                    member.1 = Self::Choice(vec![name]);
                }
                Self::Record(members)
            }
            Self::Either(shapes) => {
                Self::Either(shapes.into_iter().map(|shape| shape.with(key, name)).collect())
            }
            other => other,
        }
    }

    pub fn schema(&self) -> Json {
        // As for the readers, nothing at all counts as an empty list or map, and a whole number may be in quotes.
        let (array, object) = (["array", "null"], ["object", "null"]);
        let quoted_whole = json!({ "type": "string", "pattern": DIGITS });
        match self {
            Self::Null => json!({ "type": "null" }),
            Self::Boolean => json!({ "type": "boolean" }),
            Self::Number(None) => json!({ "type": "number" }),
            Self::Number(Some(range)) => {
                json!({ "type": "number", "minimum": range.start(), "maximum": range.end() })
            }
            Self::Whole(range) => json!({
                "type": ["integer", "string"], "minimum": range.start(), "maximum": range.end(), "pattern": DIGITS
            }),
            Self::Duration => json!({ "type": "string" }),
            Self::Scalar => json!({ "type": ["string", "number", "boolean"] }),
            Self::Choice(names) => choice(names),
            Self::Numbers(numbers) => json!({ "anyOf": [{ "enum": numbers }, quoted_whole] }),
            Self::List(shape) => json!({ "type": array, "items": shape.schema() }),
            Self::Places(shapes) => {
                json!({ "type": array, "items": schemas(shapes), "additionalItems": false })
            }
            Self::Map(shape) => json!({ "type": object, "additionalProperties": shape.schema() }),
            Self::Record(members) => json!({
                "type": object, "properties": properties(members, str::to_owned), "additionalProperties": false
            }),
            Self::AnyCaseRecord(members) => json!({
                "type": object,
                "properties": properties(members, str::to_owned),
                "patternProperties": properties(members, |name| any_case(&[name])),
                "additionalProperties": false,
            }),
            Self::Variants(key, cases) => variants(key, cases),
            Self::Either(shapes) => json!({ "anyOf": schemas(shapes) }),
        }
    }
}

const DIGITS: &str = "^[+-]?[0-9]+$";

fn schemas(shapes: &[Shape]) -> Vec<Json> {
    shapes.iter().map(Shape::schema).collect()
}

fn properties(members: &Members, spell: impl Fn(&str) -> String) -> Map<String, Json> {
    members.iter().map(|(name, shape)| (spell(name), shape.schema())).collect()
}

/// The list is for an editor to offer, and the pattern takes the other spellings.
fn choice(names: &[&str]) -> Json {
    let mut offered = Vec::new();
    for &name in names {
        // An editor sees `16` as a number and `false` as a boolean, and with YAML 1.1 `off` as false.
        let seen = match name {
            "off" => json!(false),
            "on" => json!(true),
            _ => serde_json::from_str(name).unwrap_or(json!(name)),
        };
        for value in [json!(name), seen] {
            if !offered.contains(&value) {
                offered.push(value);
            }
        }
    }
    json!({ "anyOf": [{ "enum": offered }, { "type": "string", "pattern": any_case(names) }] })
}

/// JSON Schema's patterns have no flag for letter case.
fn any_case(names: &[&str]) -> String {
    let letter = |c: char| {
        if c.is_ascii_alphabetic() {
            format!("[{}{}]", c.to_ascii_uppercase(), c.to_ascii_lowercase())
        } else if r"\^$.|?*+()[]{}".contains(c) {
            format!("\\{c}")
        } else {
            c.to_string()
        }
    };
    let patterns: Vec<String> = names.iter().map(|name| name.chars().map(letter).collect()).collect();
    format!("^({})$", patterns.join("|"))
}

fn variants(key: &str, cases: &Members) -> Json {
    let names: Vec<&str> = cases.iter().map(|case| case.0).collect();
    let branch = |(name, shape): &(&str, Shape)| {
        let condition = json!({ "properties": { key: choice(&[name]) }, "required": [key] });
        json!({ "if": condition, "then": shape.schema() })
    };
    let branches: Vec<Json> = cases.iter().map(branch).collect();
    json!({ "type": "object", "required": [key], "properties": { key: choice(&names) }, "allOf": branches })
}
