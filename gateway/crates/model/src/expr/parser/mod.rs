//! Parses tokens into a tree, checking types on the way.

mod calls;

use super::call::{Call, SIGNATURES};
use super::lexer::{self, Placed, Token};
use super::tree::{Binary, Tree, Unary, bit_number};
use super::{DEEPEST, Error, Expression, Leaf, More, Resolver, Term, unique};
use crate::words::hint;
use crate::{Kind, Value};

/// Every number is calculated as this.
const NUMBER: Kind = Kind::F64;

/// The binary operators, loosest first. Unlike in C, `word & 4 != 0` tests the bit.
const LEVELS: [&[(&str, Binary)]; 9] = [
    &[("||", Binary::Or)],
    &[("&&", Binary::And)],
    &[
        ("==", Binary::Equal),
        ("!=", Binary::Unequal),
        ("<", Binary::Less),
        ("<=", Binary::LessOrEqual),
        (">", Binary::Greater),
        (">=", Binary::GreaterOrEqual),
    ],
    &[("|", Binary::BitOr)],
    &[("^", Binary::BitXor)],
    &[("&", Binary::BitAnd)],
    &[("<<", Binary::ShiftLeft), (">>", Binary::ShiftRight)],
    &[("+", Binary::Add), ("-", Binary::Subtract)],
    &[("*", Binary::Multiply), ("/", Binary::Divide), ("%", Binary::Remainder)],
];
const COMPARISON: usize = 2;

const FUNCTIONS: [&str; 8] = ["abs", "bit", "good", "if", "lookup", "max", "min", "round"];

struct Typed {
    tree: Tree,
    kind: Kind,
    position: usize,
}

impl Typed {
    fn of(self, kind: Kind, user: &str) -> Result<Tree, Error> {
        if self.kind == kind {
            return Ok(self.tree);
        }
        let message = format!("`{user}` needs {}, but this is {}", noun(kind), noun(self.kind));
        Err(Error { position: self.position, message })
    }
}

fn noun(kind: Kind) -> &'static str {
    match kind {
        Kind::Bool => "a boolean",
        Kind::String => "a string",
        _ => "a number",
    }
}

pub(super) fn parse(text: &str, tokens: &[Placed<'_>], resolve: Resolver<'_>) -> Result<Expression, Error> {
    let mut parser = Parser {
        tokens,
        resolve,
        reads: Vec::new(),
        tested: Vec::new(),
        calls: Vec::new(),
        is_in_time: false,
        depth: 0,
    };
    let Typed { tree, kind, .. } = parser.conditional()?;
    if parser.tokens[0].0 != Token::End {
        return parser.fail("expected an operator");
    }
    let Parser { reads, tested, mut calls, .. } = parser;
    let mut result = Term::new(tree, &reads);
    if calls.is_empty() && tested.is_empty() {
        return Ok(Expression { result, kind, text: text.trim().into(), more: None });
    }
    for term in calls.iter_mut().flat_map(|call| &mut call.arguments).chain([&mut result]) {
        term.inputs.retain(|input| !tested.contains(input));
    }
    let more = More { calls, inputs: unique(&[reads, tested].concat()), spelling: lexer::spell(tokens) };
    Ok(Expression { result, kind, text: text.trim().into(), more: Some(Box::new(more)) })
}

struct Parser<'a> {
    /// Never empty, as `End` is never taken.
    tokens: &'a [Placed<'a>],
    resolve: Resolver<'a>,
    /// Each input as often as it has been read so far, and those that `good` tests.
    reads: Vec<usize>,
    tested: Vec<usize>,
    calls: Vec<Call>,
    /// Only there may a time be written.
    is_in_time: bool,
    depth: usize,
}

impl Parser<'_> {
    fn position(&self) -> usize {
        self.tokens[0].1
    }

    fn fail<T>(&self, message: impl Into<String>) -> Result<T, Error> {
        Err(Error { position: self.position(), message: message.into() })
    }

    fn take(&mut self, symbol: &str) -> bool {
        let found = matches!(self.tokens[0].0, Token::Symbol(next) if next == symbol);
        self.tokens = &self.tokens[usize::from(found)..];
        found
    }

    fn expect(&mut self, symbol: &str) -> Result<(), Error> {
        if self.take(symbol) { Ok(()) } else { self.fail(format!("expected `{symbol}`")) }
    }

    fn nested(&mut self, parse: fn(&mut Self) -> Result<Typed, Error>) -> Result<Typed, Error> {
        if self.depth == DEEPEST {
            return self
                .fail(format!("an expression nests at most {DEEPEST} deep; split it into several tags"));
        }
        self.depth += 1;
        let parsed = parse(self);
        self.depth -= 1;
        parsed
    }

    fn conditional(&mut self) -> Result<Typed, Error> {
        let condition = self.binary(0)?;
        if self.take("?") { self.branches(condition, "?", ":") } else { Ok(condition) }
    }

    fn branches(&mut self, condition: Typed, user: &str, between: &str) -> Result<Typed, Error> {
        let position = condition.position;
        let condition = condition.of(Kind::Bool, user)?;
        let then = self.nested(Self::conditional)?;
        self.expect(between)?;
        let otherwise = self.nested(Self::conditional)?.of(then.kind, user)?;
        Ok(Typed { tree: Tree::If(Box::new([condition, then.tree, otherwise])), kind: then.kind, position })
    }

    fn binary(&mut self, level: usize) -> Result<Typed, Error> {
        let position = self.position();
        // `not` is looser than a comparison, so that `not a > b` reads as it is spoken.
        if level == COMPARISON && self.take("not") {
            let operand = self.nested(|parser| parser.binary(COMPARISON))?.of(Kind::Bool, "not")?;
            return Ok(Typed {
                tree: Tree::Unary(Unary::Not, Box::new(operand)),
                kind: Kind::Bool,
                position,
            });
        }
        let Some(operators) = LEVELS.get(level) else { return self.unary() };
        let mut left = self.binary(level + 1)?;
        let mut count = 0;
        while let Some(&(symbol, operator)) = operators.iter().find(|(symbol, _)| self.take(symbol)) {
            count += 1;
            if level == COMPARISON && count > 1 {
                return self.fail("comparisons do not chain; join them with `and`");
            }
            let right = self.binary(level + 1)?;
            left = combine(left, symbol, operator, right)?;
        }
        Ok(left)
    }

    fn unary(&mut self) -> Result<Typed, Error> {
        let position = self.position();
        for (symbol, operator, kind) in [("!", Unary::Not, Kind::Bool), ("-", Unary::Negate, NUMBER)] {
            if self.take(symbol) {
                let tree = match self.nested(Self::unary)?.of(kind, symbol)? {
                    Tree::Constant(Value::Number(number)) => Tree::Constant(Value::Number(0.0 - number)),
                    operand => Tree::Unary(operator, Box::new(operand)),
                };
                return Ok(Typed { tree, kind, position });
            }
        }
        if self.take("(") {
            let inner = self.nested(Self::conditional)?;
            return self.expect(")").map(|()| Typed { position, ..inner });
        }
        let (tree, kind) = match self.tokens[0].0 {
            Token::Number(number) => (Tree::Constant(Value::Number(number)), NUMBER),
            Token::Time(seconds) if self.is_in_time => (Tree::Constant(Value::Number(seconds)), NUMBER),
            Token::Time(_) => {
                return self.fail(
                    "a time with its unit belongs in a timer, such as ton(x, 5s); here, write a number",
                );
            }
            Token::Bool(on) => (Tree::Constant(Value::Bool(on)), Kind::Bool),
            Token::Text(text) => (Tree::Constant(Value::text(text)), Kind::String),
            Token::Name(name) if self.tokens[1].0 == Token::Symbol("(") => return self.call(name),
            Token::Name(name) => {
                let (index, kind) = (self.resolve)(name).or_else(|message| self.fail(message))?;
                self.reads.push(index);
                (Tree::Leaf(Leaf::Input(index)), if kind.is_number() { NUMBER } else { kind })
            }
            Token::Symbol(symbol) => return self.fail(format!("expected a value, found `{symbol}`")),
            Token::End => return self.fail("expected a value, but the expression ends"),
        };
        self.tokens = &self.tokens[1..];
        Ok(Typed { tree, kind, position })
    }

    fn call(&mut self, name: &str) -> Result<Typed, Error> {
        let position = self.position();
        if let Some(signature) = SIGNATURES.iter().find(|signature| signature.name == name) {
            return self.call_with_memory(signature);
        } else if name == "good" {
            return self.call_good();
        } else if !FUNCTIONS.contains(&name) {
            let known = [&FUNCTIONS[..], &SIGNATURES.map(|signature| signature.name)].concat();
            return self.fail(format!("there is no function `{name}`; {}", hint(name, &known)));
        }
        self.tokens = &self.tokens[2..];
        let mut result = self.nested(Self::conditional)?;
        if name == "abs" || name == "round" {
            let operator = if name == "abs" { Unary::Abs } else { Unary::Round };
            result = Typed {
                tree: Tree::Unary(operator, Box::new(result.of(NUMBER, name)?)),
                kind: NUMBER,
                position,
            };
        } else {
            self.expect(",")?;
            result = match name {
                "if" => self.branches(result, name, ",")?,
                "bit" => combine(result, name, Binary::Bit, self.nested(Self::conditional)?)?,
                "lookup" => {
                    let tree = Tree::Lookup(Box::new(result.of(NUMBER, name)?), self.points()?);
                    Typed { tree, kind: NUMBER, position }
                }
                _ => loop {
                    let operator = if name == "min" { Binary::Min } else { Binary::Max };
                    result = combine(result, name, operator, self.nested(Self::conditional)?)?;
                    if !self.take(",") {
                        break result;
                    }
                },
            };
        }
        self.expect(")").map(|()| Typed { position, ..result })
    }

    /// `[[x, y], [x, y], …]`
    fn points(&mut self) -> Result<Vec<[f64; 2]>, Error> {
        let mut points: Vec<[f64; 2]> = Vec::new();
        self.expect("[")?;
        while points.is_empty() || self.take(",") {
            self.expect("[")?;
            let position = self.position();
            let x = self.constant()?;
            self.expect(",")?;
            if points.last().is_some_and(|last| x <= last[0]) {
                return Err(Error { position, message: "the points of a table must rise in x".to_owned() });
            }
            points.push([x, self.constant()?]);
            self.expect("]")?;
        }
        self.expect("]").map(|()| points)
    }

    fn constant(&mut self) -> Result<f64, Error> {
        match self.unary()? {
            Typed { tree: Tree::Constant(Value::Number(number)), .. } => Ok(number),
            Typed { position, .. } => {
                Err(Error { position, message: "a table holds plain numbers".to_owned() })
            }
        }
    }
}

fn combine(left: Typed, symbol: &str, operator: Binary, right: Typed) -> Result<Typed, Error> {
    use Binary::*;
    let (operands, kind) = match operator {
        Or | And => (Kind::Bool, Kind::Bool),
        Equal | Unequal => (left.kind, Kind::Bool),
        BitOr | BitXor | BitAnd if left.kind == Kind::Bool => (Kind::Bool, Kind::Bool),
        Less | LessOrEqual | Greater | GreaterOrEqual | Bit => (NUMBER, Kind::Bool),
        _ => (NUMBER, NUMBER),
    };
    if let (Bit | ShiftLeft | ShiftRight, Tree::Constant(Value::Number(number))) = (operator, &right.tree) {
        bit_number(*number)
            .map_err(|message| Error { position: right.position, message: message.to_owned() })?;
    }
    let position = left.position;
    let (first, mut rest) = match left.of(operands, symbol)? {
        Tree::Chain(first, rest) => (first, rest),
        other => (Box::new(other), Vec::new()),
    };
    rest.push((operator, right.of(operands, symbol)?));
    Ok(Typed { tree: Tree::Chain(first, rest), kind, position })
}
