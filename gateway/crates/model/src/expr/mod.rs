//! Expressions over named values: checked and compiled once, evaluated on each change.
//!
//! The language has no loops or assignments, so an evaluation takes time in proportion to the text, whose length and
//! nesting are limited.

mod call;
mod lexer;
mod parser;
#[cfg(test)]
mod tests;
mod tree;

pub use self::call::{Call, Function};
use self::tree::Tree;
use crate::{Kind, Value};

pub const LONGEST: usize = 2000;
pub const DEEPEST: usize = 32;

#[derive(Debug, PartialEq, thiserror::Error)]
#[error("{message} (at character {position})")]
pub struct Error {
    /// From 1.
    pub position: usize,
    pub message: String,
}

/// What a [`Term`] asks for while it is evaluated.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Leaf {
    Input(usize),
    IsGood(usize),
    /// The result of one of [`Expression::calls`].
    Call(usize),
}

/// A calculation without memory: a whole expression, or an argument of a [`Call`].
#[derive(Clone, Debug, PartialEq)]
pub struct Term {
    tree: Tree,
    inputs: Vec<usize>,
}

impl Term {
    fn new(tree: Tree, reads: &[usize]) -> Self {
        Self { tree, inputs: unique(reads) }
    }

    /// The inputs whose quality it has even if they are in a branch that is not taken. Those that the expression tests
    /// with `good` are not among them, and count only where they are asked for.
    pub fn inputs(&self) -> &[usize] {
        &self.inputs
    }

    /// `Err` says why there is no result, such as a division by zero.
    pub fn evaluate(&self, leaf: &dyn Fn(Leaf) -> Value) -> Result<Value, &'static str> {
        self.tree.evaluate(leaf)
    }
}

fn unique(indexes: &[usize]) -> Vec<usize> {
    let mut unique = Vec::new();
    for &index in indexes {
        if !unique.contains(&index) {
            unique.push(index);
        }
    }
    unique
}

#[derive(Clone, Debug, PartialEq)]
pub struct Expression {
    result: Term,
    kind: Kind,
    text: Box<str>,
    /// Only where it calls `good` or a function with memory, as most of a large plant's expressions do not.
    more: Option<Box<More>>,
}

#[derive(Clone, Debug, PartialEq)]
struct More {
    calls: Vec<Call>,
    inputs: Vec<usize>,
    spelling: String,
}

/// Gives the index and type of a name, or says why it has none.
pub type Resolver<'a> = &'a dyn Fn(&str) -> Result<(usize, Kind), String>;

impl Expression {
    pub fn compile(text: &str, resolve: Resolver<'_>) -> Result<Self, Error> {
        parser::parse(text, &lexer::tokens(text)?, resolve)
    }

    /// The names in `text`, without checking anything else.
    pub fn names(text: &str) -> Vec<&str> {
        let tokens = lexer::tokens(text).unwrap_or_default();
        let names = tokens.windows(2).filter_map(|pair| match (&pair[0].0, &pair[1].0) {
            (lexer::Token::Name(name), next) if *next != lexer::Token::Symbol("(") => Some(*name),
            _ => None,
        });
        names.collect()
    }

    /// `text` in a form that is the same however it is spaced.
    pub fn spell(text: &str) -> String {
        lexer::spell(&lexer::tokens(text).unwrap_or_default())
    }

    /// As it was written.
    pub fn text(&self) -> &str {
        &self.text
    }

    /// `bool`, `f64` or `string`.
    pub fn kind(&self) -> Kind {
        self.kind
    }

    /// Each index that the expression reads or tests, once.
    pub fn inputs(&self) -> &[usize] {
        self.more.as_ref().map_or(&self.result.inputs, |more| &more.inputs)
    }

    /// Whether it can have a result while this input is bad.
    pub fn tests(&self, input: usize) -> bool {
        self.inputs().contains(&input) && !self.result.inputs.contains(&input)
    }

    pub fn result(&self) -> &Term {
        &self.result
    }

    /// Its functions with memory, each after those in its arguments. All of them run, whichever branch is taken.
    pub fn calls(&self) -> &[Call] {
        self.more.as_ref().map_or(&[], |more| &more.calls)
    }

    /// Whether the state of the functions of `other` means the same in this one.
    pub fn has_calls_of(&self, other: &Self) -> bool {
        self.more.as_ref().map(|more| &more.spelling) == other.more.as_ref().map(|more| &more.spelling)
    }

    /// The result if these good inputs stand, with each function as far from its cold value as it then gets.
    pub fn evaluate(&self, input: &dyn Fn(usize) -> Value) -> Result<Value, &'static str> {
        let mut results: Vec<Value> = Vec::new();
        let evaluate = |term: &Term, results: &[Value]| {
            term.evaluate(&|leaf| match leaf {
                Leaf::Input(index) => input(index),
                Leaf::IsGood(_) => Value::Bool(true),
                Leaf::Call(index) => results[index].clone(),
            })
        };
        for call in self.calls() {
            let arguments: Result<Vec<Value>, _> =
                call.arguments.iter().map(|term| evaluate(term, &results)).collect();
            results.push(call.function.furthest(&arguments?));
        }
        evaluate(&self.result, &results)
    }
}
