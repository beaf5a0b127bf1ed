//! YAML text to a tree in which every node knows where it stands.
//!
//! Deserializing straight into structs would stop at the first error; a tree lets the readers go on.

use std::fmt;

use serde::de::{Deserialize, Deserializer, MapAccess, SeqAccess, Visitor};
use serde_saphyr::{DuplicateKeyPolicy, Spanned};

use super::{Budget, Context, Location};

const DEEPEST: usize = 32;
const MOST_NODES: usize = 4_000_000;
/// The parser's own limit for one file.
const MOST_FROM_ALIASES: usize = 1_000_000;

#[derive(Debug)]
pub struct Node {
    pub line: u32,
    pub column: u32,
    pub body: Body,
}

#[derive(Debug)]
pub enum Body {
    Null,
    Bool(bool),
    /// With the range of bytes that spell it, for where it is meant as text.
    Number(f64, [u32; 2]),
    Text(Box<str>),
    List(Box<[Node]>),
    Map(Box<[(Node, Node)]>),
}

impl Node {
    /// False if the budget does not cover it.
    fn is_within(&self, budget: &Budget) -> bool {
        budget.nodes.spend(1).is_ok()
            && match &self.body {
                Body::Null | Body::Bool(_) => true,
                Body::Number(_, [start, end]) => budget.text.spend((end - start) as usize).is_ok(),
                Body::Text(text) => budget.text.spend(text.len()).is_ok(),
                Body::List(nodes) => nodes.iter().all(|node| node.is_within(budget)),
                Body::Map(pairs) => {
                    pairs.iter().all(|(key, value)| key.is_within(budget) && value.is_within(budget))
                }
            }
    }
}

/// `None` if an error has been reported.
pub fn parse(&Context { file, problems, budget, .. }: &Context<'_>) -> Option<Node> {
    if budget.nodes.is_overdrawn() || budget.text.is_overdrawn() {
        return None;
    }
    let options = serde_saphyr::options! {
        strict_booleans: true,
        with_snippet: false,
        reject_unsupported_tags: true,
        duplicate_keys: DuplicateKeyPolicy::PassThrough,
        budget: serde_saphyr::budget! { max_depth: DEEPEST, max_nodes: MOST_NODES, max_events: 2 * MOST_NODES, enforce_alias_anchor_ratio: false, },
    };
    let error = match serde_saphyr::from_str_with_options::<Node>(&file.text, options) {
        Ok(node) if node.is_within(budget) => return Some(node),
        Ok(_) => {
            problems
                .error(&Location::file(&file.path), "with its aliases written out, the profile is too large");
            return None;
        }
        Err(error) => error,
    };
    if file.text.contains('&') && file.text.contains('*') {
        // Its aliases may have been written out before the error, which takes as long as in a sound file.
        let _ = budget.nodes.spend(MOST_FROM_ALIASES + 1);
    }
    let (line, column) = error.location().map_or((0, 0), |at| (at.line() as u32, at.column() as u32));
    let mut message = error.render_with_formatter(&serde_saphyr::UserMessageFormatter);
    if let Some(end) = message.rfind(&format!(" at line {line}")) {
        message.truncate(end);
    }
    let text = file.text.lines().nth((line as usize).saturating_sub(1)).unwrap_or_default();
    if text.trim_start_matches(' ').starts_with('\t') {
        message += "; indent with spaces, not tabs";
    } else if file
        .text
        .lines()
        .take(line as usize)
        .any(|line| line.contains(":\u{A0}") || line.starts_with('\u{A0}'))
    {
        message += "; there is a no-break space here or above, where YAML needs a plain one";
    } else if text.contains(['\u{81}', '\u{8D}', '\u{8F}', '\u{90}', '\u{9D}']) {
        message += "; the file is in an unknown code page, so save it as UTF-8";
    } else if text.contains("expr:") || text.contains(": !") {
        message += "; an expression with `: `, `,` or `[` in it, or `!` at its start, needs quotes";
    }
    problems.error(&Location { line, column, ..Location::file(&file.path) }, message);
    None
}

impl<'de> Deserialize<'de> for Node {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let Spanned { value: mut body, defined, .. } = Spanned::<Body>::deserialize(deserializer)?;
        if let Body::Number(_, spelling) = &mut body {
            let start = defined.span().byte_offset().unwrap_or(0) as u32;
            *spelling = [start, start + defined.span().byte_len().unwrap_or(0) as u32];
        }
        Ok(Self { line: defined.line() as u32, column: defined.column() as u32, body })
    }
}

impl<'de> Deserialize<'de> for Body {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(BodyVisitor)
    }
}

struct BodyVisitor;

impl<'de> Visitor<'de> for BodyVisitor {
    type Value = Body;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a YAML value")
    }

    fn visit_unit<E>(self) -> Result<Body, E> {
        Ok(Body::Null)
    }

    fn visit_none<E>(self) -> Result<Body, E> {
        Ok(Body::Null)
    }

    fn visit_bool<E>(self, on: bool) -> Result<Body, E> {
        Ok(Body::Bool(on))
    }

    fn visit_i64<E>(self, number: i64) -> Result<Body, E> {
        Ok(Body::Number(number as f64, [0; 2]))
    }

    fn visit_u64<E>(self, number: u64) -> Result<Body, E> {
        Ok(Body::Number(number as f64, [0; 2]))
    }

    fn visit_f64<E>(self, number: f64) -> Result<Body, E> {
        Ok(Body::Number(number, [0; 2]))
    }

    fn visit_str<E>(self, text: &str) -> Result<Body, E> {
        Ok(Body::Text(text.into()))
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut access: A) -> Result<Body, A::Error> {
        std::iter::from_fn(|| access.next_element().transpose()).collect::<Result<_, _>>().map(Body::List)
    }

    fn visit_map<A: MapAccess<'de>>(self, mut access: A) -> Result<Body, A::Error> {
        std::iter::from_fn(|| access.next_entry().transpose()).collect::<Result<_, _>>().map(Body::Map)
    }
}
