//! Reads typed values from the YAML tree.
//!
//! A method that returns `None` has recorded why. Callers go on with what they have, since a profile
//! with any error is never run.

use std::collections::HashMap;
use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};
use std::time::Duration;

use model::words::{hint, quoted};
use model::{Kind, Value, check_name};

use super::source::{File, Source};
use super::yaml::{Body, Node};
use super::{AnyKey, Budget, Location, Problems};

/// No tag's name comes near this, with its device's and `sim.` before it.
const LONGEST_RANGE: usize = 500;

/// What all items of one file share.
#[derive(Debug)]
pub struct Context<'a> {
    pub source: &'a Source,
    pub file: &'a File,
    pub problems: &'a Problems,
    pub budget: &'a Budget,
}

/// A key or a value in a profile.
#[derive(Clone, Copy, Debug)]
pub struct Item<'a> {
    node: &'a Node,
    context: &'a Context<'a>,
}

impl<'a> Item<'a> {
    pub fn new(node: &'a Node, context: &'a Context<'a>) -> Self {
        Self { node, context }
    }

    fn child(self, node: &'a Node) -> Self {
        Self { node, ..self }
    }

    pub fn location(self) -> Location {
        Location { line: self.node.line, column: self.node.column, ..Location::file(&self.context.file.path) }
    }

    pub fn error(self, message: impl Into<String>) {
        self.context.problems.error(&self.location(), message);
    }

    pub fn fail<T>(self, message: impl Into<String>) -> Option<T> {
        self.error(message);
        None
    }

    /// Records the error of `result` here.
    pub fn check<T>(self, result: Result<T, impl ToString>) -> Option<T> {
        result.map_err(|error| self.error(error.to_string())).ok()
    }

    pub fn warn(self, message: impl Into<String>) {
        self.context.problems.warn(&self.location(), message);
    }

    /// A figure for `ferrule check` to print.
    pub fn note(self, words: String) {
        self.context.problems.notes.borrow_mut().push(words);
    }

    pub fn body(self) -> &'a Body {
        &self.node.body
    }

    pub fn is_null(self) -> bool {
        matches!(self.node.body, Body::Null)
    }

    /// In any letter case.
    pub fn is_word(self, word: &str) -> bool {
        self.spelling().is_some_and(|text| text.eq_ignore_ascii_case(word))
    }

    pub fn is_map(self) -> bool {
        matches!(self.node.body, Body::Map(_))
    }

    pub fn is_list(self) -> bool {
        matches!(self.node.body, Body::List(_))
    }

    /// A single value as it was written, without reporting anything.
    pub fn spelling(self) -> Option<&'a str> {
        match self.node.body {
            Body::Text(ref text) => Some(text),
            Body::Bool(on) => Some(if on { "true" } else { "false" }),
            Body::Number(_, [start, end]) => self.context.file.text.get(start as usize..end as usize),
            _ => None,
        }
    }

    /// The text under `key` if this is a map that has it, without reporting anything.
    pub fn peek(self, key: &dyn AnyKey) -> Option<&'a str> {
        let Body::Map(pairs) = &self.node.body else { return None };
        self.child(&pairs.iter().find(|pair| self.child(&pair.0).spelling() == Some(key.name()))?.1)
            .spelling()
    }

    pub fn expected<T>(self, wanted: &str) -> Option<T> {
        let found = match (&self.node.body, self.spelling()) {
            (_, Some(text)) => quoted(text),
            (Body::List(_), _) => "a list".to_owned(),
            (Body::Map(_), _) => "keys and values".to_owned(),
            _ => "nothing".to_owned(),
        };
        self.fail(format!("expected {wanted}, found {found}"))
    }

    /// Any single value, as it was written.
    pub fn text(self) -> Option<&'a str> {
        self.spelling().or_else(|| self.expected("text"))
    }

    /// The name of a new bus, device or tag.
    pub(crate) fn name(self) -> Option<&'a str> {
        let name = self.text()?;
        self.check(check_name(name)).map(|()| name)
    }

    pub(crate) fn boolean(self) -> Option<bool> {
        match self.node.body {
            Body::Bool(on) => Some(on),
            _ => self.expected("true or false"),
        }
    }

    pub(crate) fn number(self) -> Option<f64> {
        match self.node.body {
            Body::Number(number, _) if number.is_finite() => Some(number),
            Body::Text(ref text) if text.replacen(',', ".", 1).parse::<f64>().is_ok() => {
                self.expected("a number, with a decimal point and no quotes")
            }
            _ => self.expected("a number"),
        }
    }

    /// For where a whole number is meant. `None` if it is written as `1.000`, which is 1 to YAML and 1000 in much of
    /// Europe.
    pub fn unambiguous(self) -> Option<Self> {
        let text = self.spelling().unwrap_or_default();
        let Some((before, after)) = text.trim_start_matches(['-', '+']).split_once('.') else {
            return Some(self);
        };
        let is_grouped = matches!(before.len(), 1..=3)
            && !before.starts_with('0')
            && after.len() == 3
            && before.bytes().chain(after.bytes()).all(|byte| byte.is_ascii_digit());
        match text.parse::<f64>() {
            Ok(small) if is_grouped => self.fail(format!(
                "{} could mean {small} or {}; write a whole number without a point",
                quoted(text),
                text.replace('.', "")
            )),
            _ => Some(self),
        }
    }

    pub(crate) fn integer<T: Copy + Into<i64> + TryFrom<i64>>(self, range: RangeInclusive<T>) -> Option<T> {
        let (low, high): (i64, i64) = ((*range.start()).into(), (*range.end()).into());
        let number = match self.unambiguous()?.node.body {
            Body::Number(number, _) if number.fract() == 0.0 => Some(number as i64),
            // The keys of a profile that was converted from JSON are all in quotes.
            Body::Text(ref text) => text.parse().ok(),
            _ => None,
        };
        let number =
            number.filter(|number| (low..=high).contains(number)).and_then(|number| T::try_from(number).ok());
        number.or_else(|| self.expected(&format!("a whole number from {low} to {high}")))
    }

    pub(crate) fn duration(self) -> Option<Duration> {
        crate::text::duration(self.spelling().unwrap_or_default())
            .map_or_else(|wanted| self.expected(wanted), Some)
    }

    /// Relative to the file that names it.
    pub(crate) fn path(self) -> Option<PathBuf> {
        Some(self.context.file.path.parent().unwrap_or(Path::new("")).join(self.text()?))
    }

    /// The text of the file that this names. The profile reloads when that file changes.
    pub(crate) fn file(self) -> Option<NamedFile<'a>> {
        let path = self.path()?;
        let spend = |bytes: usize| {
            let spent = self.context.budget.named_files.spend(bytes);
            self.check(spent.map_err(|most| {
                format!("the files that the profile names are larger than {} MiB in all", most >> 20)
            }))
        };
        // Nothing more is read once the limit is passed.
        spend(0)?;
        let text = self.check(
            self.context.source.named(&path).map_err(|error| format!("{}: {error}", path.display())),
        )?;
        spend(text.len())?;
        Some(NamedFile { text, path, problems: self.context.problems })
    }

    /// A value for a tag of this type.
    pub fn value(self, kind: Kind) -> Option<Value> {
        let value = match kind {
            Kind::Bool => Value::Bool(self.boolean()?),
            Kind::String => Value::text(self.text()?),
            _ if kind.bits().is_some() => Value::Number(self.unambiguous()?.number()?),
            _ => Value::Number(self.number()?),
        };
        self.check(kind.accept(&value))
    }

    /// One of `choices` by name, in any letter case. `what` names them in the error.
    pub fn choice<T>(self, what: &str, choices: impl IntoIterator<Item = (&'static str, T)>) -> Option<T> {
        let text = self.spelling().or_else(|| self.expected(&format!("a {what}")))?;
        let mut names = Vec::new();
        for (name, choice) in choices {
            if name.eq_ignore_ascii_case(text) {
                return Some(choice);
            }
            names.push(name);
        }
        self.fail(format!("unknown {what} {}; {}", quoted(text), hint(text, &names)))
    }

    /// Nothing at all counts as an empty list.
    pub fn list(self) -> Option<Vec<Self>> {
        match &self.node.body {
            Body::List(nodes) => Some(nodes.iter().map(|node| self.child(node)).collect()),
            Body::Null => Some(Vec::new()),
            _ => self.expected("a list"),
        }
    }

    /// Keys that the user chooses, with their values. A repeated key is reported and left out.
    pub fn entries(self) -> Option<Vec<(Self, Self)>> {
        let pairs = match &self.node.body {
            Body::Map(pairs) => &**pairs,
            Body::Null => &[],
            _ => return self.expected("keys and values"),
        };
        let mut seen = HashMap::new();
        let entries = pairs.iter().map(|(key, value)| (self.child(key), self.child(value)));
        let unique = entries.filter(|(key, _)| {
            let Some(text) = key.text() else { return false };
            let first = seen.insert(text, key.node.line);
            first
                .inspect(|line| key.error(format!("{} is repeated; it is also on line {line}", quoted(text))))
                .is_none()
        });
        Some(unique.collect())
    }

    /// The names that `name1..8` stands for, or the one name if there is no range in it.
    pub(crate) fn names(self) -> Option<Vec<String>> {
        let text = self.spelling().or_else(|| self.expected("a tag name"))?;
        let Some((left, right)) = text.split_once("..") else { return Some(vec![text.to_owned()]) };
        let prefix = left.trim_end_matches(|c: char| c.is_ascii_digit());
        let suffix = right.trim_start_matches(|c: char| c.is_ascii_digit());
        let (first, last) = (&left[prefix.len()..], &right[..right.len() - suffix.len()]);
        let width = if first.starts_with('0') { first.len() } else { 0 };
        match (first.parse::<u32>(), last.parse::<u32>()) {
            (Ok(first), Ok(last)) if first <= last && last - first < 65536 && text.len() <= LONGEST_RANGE => {
                if let Err(most) = self.context.budget.names.spend((last - first + 1) as usize) {
                    return self
                        .fail(format!("the ranges of a profile stand for at most {most} names in all"));
                }
                Some((first..=last).map(|number| format!("{prefix}{number:0width$}{suffix}")).collect())
            }
            _ => self.expected("a rising range of at most 65536 names, such as rack.m2.di1..8"),
        }
    }
}

/// A file that a profile names.
pub struct NamedFile<'a> {
    pub text: String,
    path: PathBuf,
    problems: &'a Problems,
}

impl NamedFile<'_> {
    pub fn error(&self, line: u32, column: u32, message: impl Into<String>) {
        self.problems.error(&Location { line, column, ..Location::file(&self.path) }, message);
    }

    pub fn warn(&self, line: u32, column: u32, message: impl Into<String>) {
        self.problems.warn(&Location { line, column, ..Location::file(&self.path) }, message);
    }
}

/// Reads every item, so that each reports its own errors, and gives the results if all are sound.
pub fn all<T>(results: impl IntoIterator<Item = Option<T>>) -> Option<Vec<T>> {
    results.into_iter().collect::<Vec<_>>().into_iter().collect()
}
