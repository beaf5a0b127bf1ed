//! Expressions over named values: checked and compiled once, evaluated on each change.
//!
//! The language has no loops, calls or assignments, so an evaluation takes time in proportion to the
//! text, whose length and nesting are limited.

mod lexer;
mod parser;
#[cfg(test)]
mod tests;
mod tree;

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

#[derive(Clone, Debug, PartialEq)]
pub struct Expression {
    tree: Tree,
    kind: Kind,
    inputs: Vec<usize>,
}

/// Gives the index and type of a name, or says why it has none.
pub type Resolver<'a> = &'a dyn Fn(&str) -> Result<(usize, Kind), String>;

impl Expression {
    pub fn compile(text: &str, resolve: Resolver<'_>) -> Result<Self, Error> {
        parser::parse(&lexer::tokens(text)?, resolve)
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

    /// `bool`, `f64` or `string`.
    pub fn kind(&self) -> Kind {
        self.kind
    }

    /// Each index that the expression reads, once.
    pub fn inputs(&self) -> &[usize] {
        &self.inputs
    }

    /// `Err` says why there is no result, such as a division by zero.
    pub fn evaluate(&self, input: &dyn Fn(usize) -> Value) -> Result<Value, &'static str> {
        self.tree.evaluate(input)
    }
}
