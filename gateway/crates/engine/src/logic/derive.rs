//! What a tag is, given the tags that it reads: `from`, `expr`, words of bits, and links. Nothing here has state.

use model::{Bounds, Cause, Link, Origin, Plan, Quality, Sample, TagId, Timestamp, Value};

use crate::calculation::evaluate;
use crate::functions::Reading;

/// The sample that follows `own` for a tag that is worked out from others alone. `None` for any other tag.
pub fn sample<'a>(
    plan: &Plan,
    tag: TagId,
    own: &Sample,
    read: &impl Fn(TagId) -> &'a Sample,
    now: Timestamp,
) -> Option<Sample> {
    let rule = plan.rule(tag);
    Some(match (&rule.origin, &rule.link) {
        (Origin::From { tag: behind, step, valid }, _) => {
            let behind = read(*behind);
            if let Some(quality) = valid.as_ref().and_then(|valid| out_of_range(plan, tag, behind, valid)) {
                return Some(Sample {
                    forced: behind.forced,
                    held: behind.held,
                    ..own.then(None, quality, now)
                });
            }
            let value = behind.value.as_ref().map(|value| plan.kind(tag).convert(&step.forward(value)));
            match value.transpose() {
                Ok(value) => Sample { value, quality: behind.quality.clone(), ..*behind },
                Err(error) => no_value(plan, tag, own, &error, now),
            }
        }
        (Origin::Expr { expression, .. }, _) if expression.calls().is_empty() => {
            calculated(plan, tag, own, evaluate(expression.result(), read, &[]), now)
        }
        (Origin::Word { bits, .. }, _) => {
            let bits = || bits.iter().map(|&bit| read(bit));
            let word = word(bits().map(|bit| bit.value.as_ref()));
            let quality = bits().rev().map(|bit| &bit.quality).fold(&Quality::Good, Quality::or_worse);
            let (forced, held) = (bits().any(|bit| bit.forced), bits().find_map(|bit| bit.held));
            Sample { forced, held, ..own.then(word, quality.clone(), now) }
        }
        (origin, Some(link)) if origin.initial().is_some() => {
            let (value, quality) = feed(plan, link, read(link.source));
            next(plan, tag, own, value, quality, now)
        }
        _ => return None,
    })
}

/// What follows `own` when its expression has this result.
pub fn calculated(
    plan: &Plan,
    tag: TagId,
    own: &Sample,
    result: Result<Reading, &str>,
    now: Timestamp,
) -> Sample {
    match result {
        Ok(Reading { value, quality }) => next(plan, tag, own, value, quality, now),
        Err(cause) => no_value(plan, tag, own, cause, now),
    }
}

/// Why `behind` is no measurement, if it is not bad by itself.
fn out_of_range(plan: &Plan, tag: TagId, behind: &Sample, valid: &Bounds) -> Option<Quality> {
    let number = behind.usable()?.number();
    let side = if number < valid.min { "below" } else { "above" };
    let words = || {
        let (name, Bounds { min, max }) = (plan.name(tag), valid);
        format!(
            "the signal of {name} is {side} its valid range of {min} to {max}; check the sensor and its wiring"
        )
    };
    (!(valid.min..=valid.max).contains(&number)).then(|| Quality::bad(Cause::OutOfRange, words()))
}

/// The number that has these bits, the lowest first. `None` if one of them has no value.
pub fn word<'a>(bits: impl DoubleEndedIterator<Item = Option<&'a Value>>) -> Option<Value> {
    bits.rev().try_fold(0.0, |word, bit| Some(2.0 * word + bit?.number())).map(Value::Number)
}

/// What follows `own` when the tag is given a value, or with `None` only a quality.
pub fn next(
    plan: &Plan,
    tag: TagId,
    own: &Sample,
    value: Option<Value>,
    quality: Quality,
    now: Timestamp,
) -> Sample {
    match value.map(|value| plan.kind(tag).convert(&value)).transpose() {
        Ok(value) => own.then(value, quality, now),
        Err(error) => no_value(plan, tag, own, &error, now),
    }
}

/// For a result that is no value of the tag's type, such as NaN.
fn no_value(plan: &Plan, tag: TagId, own: &Sample, cause: &str, now: Timestamp) -> Sample {
    let time = if own.value.is_some() { Some(now) } else { own.time };
    Sample { time, ..Sample::unread(Quality::bad(Cause::NoResult, format!("{}: {cause}", plan.name(tag)))) }
}

/// What a link gives the tag that holds it. There is a value unless the quality is bad.
pub fn feed(plan: &Plan, link: &Link, source: &Sample) -> (Option<Value>, Quality) {
    let name = plan.name(link.source);
    let (value, quality) = match (source.usable(), &link.fallback) {
        (Some(value), _) => (value, source.quality.clone()),
        (None, Some(fallback)) => {
            let reason = source.quality.reason().unwrap_or_default();
            (
                fallback,
                Quality::uncertain(Cause::Fallback, format!("on its fallback, as {name} is bad: {reason}")),
            )
        }
        (None, None) => return (None, source.quality.clone()),
    };
    match plan.to_root(link.destination, value) {
        Ok(value) => (Some(link.bit.map(|bit| value.bit(bit)).unwrap_or(value)), quality),
        Err(error) => {
            (None, Quality::bad(Cause::NoResult, format!("the link from {name} is out of range for {error}")))
        }
    }
}
