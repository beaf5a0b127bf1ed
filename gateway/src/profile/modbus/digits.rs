//! Which `f64` tags have more digits than the `f32` that they are served as by default.
//!
//! Every expression is an `f64`, but one that scales a 16-bit reading has no digits to lose. So each is tried with its
//! inputs at both ends of their ranges.

use model::expr::{Call, Function};
use model::format::NumberType;
use model::{Kind, Origin, Plan, TagId, Value};

/// Up to here an `f32` holds each whole number.
const EXACT: f64 = (1 << 24) as f64;

/// Is worked out when it is first asked.
#[derive(Default)]
pub struct Digits {
    /// Of the catalog's first tags.
    reaches: Vec<Reach>,
}

#[derive(Clone, Copy)]
struct Reach {
    ends: [f64; 2],
    is_whole: bool,
    has_many_digits: bool,
}

impl Reach {
    /// Of what has no more digits than an `f32`, wherever it ends.
    const SMALL: Self = Self { ends: [0.0, 1.0], is_whole: false, has_many_digits: false };

    fn of(ends: [f64; 2], is_whole: bool) -> Self {
        Self {
            ends,
            is_whole: is_whole && ends.iter().all(|end| end.fract() == 0.0),
            has_many_digits: ends.iter().any(|end| end.abs() > EXACT),
        }
    }
}

impl Digits {
    /// The type that keeps the digits of `tag`, if the default one does not.
    pub fn better_type(&mut self, plan: &Plan, tag: TagId) -> Option<NumberType> {
        if plan.kind(tag) != Kind::F64 {
            return None;
        }
        // A tag is added to the catalog after those that it reads.
        for index in self.reaches.len()..=tag.index() {
            self.reaches.push(self.work_out(plan, TagId::from_index(index)));
        }
        let Reach { ends, is_whole, has_many_digits } = self.known(tag.index());
        let fits = |kind: &NumberType| is_whole && ends.iter().all(|&end| kind.kind().nearest(end).is_some());
        let whole = [NumberType::U32, NumberType::I32].into_iter().find(fits);
        has_many_digits.then_some(whole.unwrap_or(NumberType::F64))
    }

    fn known(&self, index: usize) -> Reach {
        self.reaches.get(index).copied().unwrap_or(Reach::SMALL)
    }

    fn work_out(&self, plan: &Plan, tag: TagId) -> Reach {
        let bounds = plan.catalog[tag].bounds;
        let within =
            |low: f64, high: f64, is_whole| Reach::of([low.max(bounds.min), high.min(bounds.max)], is_whole);
        match (plan.kind(tag), &plan.rule(tag).origin) {
            (Kind::Bool, _) => Reach::of([0.0, 1.0], true),
            (Kind::F32 | Kind::String, _) => Reach::SMALL,
            (Kind::I16, _) => within(i16::MIN.into(), i16::MAX.into(), true),
            (Kind::U16, _) => within(0.0, u16::MAX.into(), true),
            (Kind::I32, _) => within(i32::MIN.into(), i32::MAX.into(), true),
            (Kind::U32, _) => within(0.0, u32::MAX.into(), true),
            (Kind::F64, Origin::From { tag: behind, step, .. }) => {
                let ends = self.known(behind.index()).ends;
                self.derived(&[behind.index()], ends.map(|end| step.forward(&Value::Number(end)).number()))
            }
            (Kind::F64, Origin::Expr { expression, .. }) => {
                let at_end = |end: usize| {
                    let input = |index: usize| match plan.kind(TagId::from_index(index)) {
                        Kind::Bool => Value::Bool(end == 1),
                        Kind::String => Value::text(""),
                        _ => Value::Number(self.known(index).ends[end]),
                    };
                    // With no result, as after a division by zero, nothing shows that it is a whole number.
                    expression.evaluate(&input).map_or(0.5, |value| value.number())
                };
                let reach = self.derived(expression.inputs(), [0, 1].map(at_end));
                let has_fractions = |call: &Call| {
                    matches!(call.function, Function::Hours | Function::Total | Function::Filter)
                };
                Reach { is_whole: reach.is_whole && !expression.calls().iter().any(has_fractions), ..reach }
            }
            (Kind::F64, _) => within(f64::MIN, f64::MAX, false),
        }
    }

    /// A counter that is divided by 1000 still has all its digits, and one that is multiplied may be no integer.
    fn derived(&self, inputs: &[usize], ends: [f64; 2]) -> Reach {
        let inputs = || inputs.iter().map(|&index| self.known(index));
        let own = Reach::of(ends, inputs().all(|input| input.is_whole));
        Reach {
            ends,
            // Equal ends, as of a difference, say nothing of what lies between them.
            is_whole: own.is_whole && own.has_many_digits,
            has_many_digits: own.has_many_digits || inputs().any(|input| input.has_many_digits),
        }
    }
}
