//! The values with which logic is tried out.

use model::{Kind, Plan, TagId, Value};

/// Numbers that lie on both sides of most limits: of a percentage, a signal, a temperature or a word.
const LADDER: [f64; 7] = [0.0, 1.0, 10.0, 30.0, 100.0, 1000.0, 1e9];

/// What `tag` could hold, with the numbers in `near` and those beside them.
pub(super) fn values(plan: &Plan, tag: TagId, near: &[f64]) -> Vec<Value> {
    let (kind, bounds) = (plan.kind(tag), plan.catalog[tag].bounds);
    match kind {
        Kind::Bool => return vec![Value::Bool(false), Value::Bool(true)],
        Kind::String => return vec![kind.zero()],
        _ => {}
    }
    // For an integer, also the one with all bits set.
    let all_bits = kind.bits().map(|_| kind.with_bits(-1));
    let near = near.iter().flat_map(|&number| [number, number + 1.0, number - 1.0]);
    let mut values = Vec::new();
    for number in LADDER.into_iter().chain(all_bits).chain(near) {
        if let Some(number) = kind.nearest(number.max(bounds.min).min(bounds.max))
            && !values.contains(&Value::Number(number))
        {
            values.push(Value::Number(number));
        }
    }
    values
}

/// Ways to choose one value from each list: all of them, or else `most` that are scattered and the same at each run.
pub(super) fn combinations(choices: &[Vec<Value>], most: usize) -> impl Iterator<Item = Vec<Value>> {
    let all = choices.iter().try_fold(1usize, |count, values| count.checked_mul(values.len()));
    let all = all.filter(|&count| count <= most);
    let mut scatter = 0x9E37_79B9_7F4A_7C15u64;
    (0..all.unwrap_or(most)).map(move |number| {
        let mut rest = number;
        let mut chosen = Vec::with_capacity(choices.len());
        for values in choices {
            let index = match (all, number) {
                (Some(_), _) => rest % values.len(),
                // All off and all on come first, which is what a long `or` and a long `and` need.
                (None, 0 | 1) => number.min(values.len() - 1),
                (None, _) => {
                    scatter = scatter.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
                    (scatter >> 33) as usize % values.len()
                }
            };
            rest /= values.len();
            chosen.push(values[index].clone());
        }
        chosen
    })
}

/// The values of one tag in two runs of the plant that differ in one input alone.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Contrast {
    /// While nobody has written that input.
    pub unwritten: Value,
    pub written: Value,
}

impl Contrast {
    /// `None` if the two are alike, or one has no value.
    pub fn of(unwritten: Option<Value>, written: Option<Value>) -> Option<Self> {
        let (unwritten, written) = (unwritten?, written?);
        (unwritten != written).then_some(Self { unwritten, written })
    }

    pub fn map(&self, step: impl Fn(&Value) -> Option<Value>) -> Option<Self> {
        Self::of(step(&self.unwritten), step(&self.written))
    }

    /// Whether an output with this safe value is further from it for want of the write.
    pub fn switches_on(&self, safe: f64) -> bool {
        (self.unwritten.number() - safe).abs() > (self.written.number() - safe).abs()
    }
}
