//! A checked expression and its evaluation.

use super::Leaf;
use crate::Value;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Binary {
    Or,
    And,
    Equal,
    Unequal,
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
    BitOr,
    BitXor,
    BitAnd,
    ShiftLeft,
    ShiftRight,
    Add,
    Subtract,
    Multiply,
    Divide,
    Remainder,
    Min,
    Max,
    Bit,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Unary {
    Not,
    Negate,
    Abs,
    Round,
}

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Tree {
    Constant(Value),
    Leaf(Leaf),
    Unary(Unary, Box<Tree>),
    /// A first operand and what is applied to it from left to right. Being flat, a long sum is not deep.
    Chain(Box<Tree>, Vec<(Binary, Tree)>),
    /// The condition, then the value if it holds, then the value if not.
    If(Box<[Tree; 3]>),
    /// The points rise in x, and there is at least one.
    Lookup(Box<Tree>, Vec<[f64; 2]>),
}

type Outcome<T> = Result<T, &'static str>;

impl Tree {
    pub fn evaluate(&self, input: &dyn Fn(Leaf) -> Value) -> Outcome<Value> {
        match self {
            Self::Constant(value) => Ok(value.clone()),
            Self::Leaf(leaf) => Ok(input(*leaf)),
            Self::Unary(operator, operand) => {
                let operand = operand.evaluate(input)?;
                match operator {
                    Unary::Not => Ok(Value::Bool(!operand.is_on())),
                    Unary::Negate => finite(-operand.number()),
                    Unary::Abs => finite(operand.number().abs()),
                    Unary::Round => finite(operand.number().round()),
                }
            }
            Self::Chain(first, rest) => {
                rest.iter().try_fold(first.evaluate(input)?, |left, (operator, right)| {
                    match (operator, left.is_on()) {
                        (Binary::And, false) | (Binary::Or, true) => Ok(left),
                        _ => apply(*operator, &left, right.evaluate(input)?),
                    }
                })
            }
            Self::If(parts) => parts[if parts[0].evaluate(input)?.is_on() { 1 } else { 2 }].evaluate(input),
            Self::Lookup(x, points) => finite(lookup(points, x.evaluate(input)?.number())),
        }
    }
}

fn apply(operator: Binary, left: &Value, right: Value) -> Outcome<Value> {
    let (a, b) = (left.number(), right.number());
    let truth = |holds: bool| Ok(Value::Bool(holds));
    // On booleans, `&`, `|` and `^` give a boolean.
    let bits = |bits: i64| if let Value::Bool(_) = left { truth(bits != 0) } else { finite(bits as f64) };
    match operator {
        Binary::And | Binary::Or => Ok(right),
        Binary::Equal => truth(*left == right),
        Binary::Unequal => truth(*left != right),
        Binary::Less => truth(a < b),
        Binary::LessOrEqual => truth(a <= b),
        Binary::Greater => truth(a > b),
        Binary::GreaterOrEqual => truth(a >= b),
        Binary::BitOr => bits(whole(a)? | whole(b)?),
        Binary::BitXor => bits(whole(a)? ^ whole(b)?),
        Binary::BitAnd => bits(whole(a)? & whole(b)?),
        Binary::ShiftLeft => bits(whole(a)? << bit_number(b)?),
        Binary::ShiftRight => bits(whole(a)? >> bit_number(b)?),
        Binary::Bit => truth(whole(a)? >> bit_number(b)? & 1 == 1),
        Binary::Divide | Binary::Remainder if b == 0.0 => Err("division by zero"),
        Binary::Add => finite(a + b),
        Binary::Subtract => finite(a - b),
        Binary::Multiply => finite(a * b),
        Binary::Divide => finite(a / b),
        Binary::Remainder => finite(a % b),
        Binary::Min => finite(a.min(b)),
        Binary::Max => finite(a.max(b)),
    }
}

fn finite(number: f64) -> Outcome<Value> {
    // Adding 0 turns -0 into 0.
    if number.is_finite() { Ok(Value::Number(number + 0.0)) } else { Err("the result is too large") }
}

fn whole(number: f64) -> Outcome<i64> {
    let fits = number.fract() == 0.0 && (f64::from(i32::MIN)..=f64::from(u32::MAX)).contains(&number);
    if fits { Ok(number as i64) } else { Err("a bit operation needs a whole number of at most 32 bits") }
}

pub(super) fn bit_number(number: f64) -> Outcome<u32> {
    let fits = number.fract() == 0.0 && (0.0..32.0).contains(&number);
    if fits { Ok(number as u32) } else { Err("a bit number goes from 0 to 31") }
}

/// Straight lines between the points, and flat beyond the first and the last.
fn lookup(points: &[[f64; 2]], x: f64) -> f64 {
    let above = points.partition_point(|point| point[0] <= x);
    let ([x0, y0], [x1, y1]) = (points[above.saturating_sub(1)], points[above.min(points.len() - 1)]);
    if x0 == x1 { y0 } else { y0 + (x - x0) * (y1 - y0) / (x1 - x0) }
}
