//! What a scenario expects of one tag.

use model::{Kind, Plan, Sample, TagId, Value};
use reader::Item;
use reader::form::{Choice, Flag, Form, Number, OrNull, Record, Text};

use super::steps::value;

reader::keys! {
    EXPECTED {
        VALUE = "value": OrNull<Text>(Text),
        WITHIN = "within": Number,
        QUALITY = "quality": Choice<&'static str>("quality", &[("good", "good"), ("uncertain", "uncertain"), ("bad", "bad")]),
        HELD = "held": Flag,
    }
}

#[derive(Debug)]
pub(super) struct Expectation {
    pub tag: TagId,
    /// `Some(None)` is `null`.
    value: Option<Option<Value>>,
    within: f64,
    quality: Option<&'static str>,
    is_held: Option<bool>,
}

impl Expectation {
    pub fn read(plan: &Plan, tag: TagId, item: Item<'_>) -> Option<Self> {
        let kind = plan.kind(tag);
        let or_null = |item: Item<'_>, kind: Kind| {
            if item.is_null() { Some(None) } else { value(item, kind).map(Some) }
        };
        if item.is_null() {
            return item
                .fail("the expected value is missing; for a tag that has none, write `{ value: null }`");
        } else if !item.is_map() {
            return Some(Self {
                tag,
                value: Some(or_null(item, kind)?),
                within: 0.0,
                quality: None,
                is_held: None,
            });
        }
        let keys = Record(&[EXPECTED]).read(item)?;
        let within = keys.read_or(&WITHIN, 0.0)?;
        if within < 0.0 || !kind.is_number() || keys.get(&VALUE).is_none_or(|value| value.is_null()) {
            keys.forbid(&WITHIN, "goes with the `value` of a number, and is not below 0");
        }
        let value = match keys.get(&VALUE) {
            Some(given) => {
                Some(or_null(given.item, if within > 0.0 && kind.is_number() { Kind::F64 } else { kind })?)
            }
            None => None,
        };
        let (quality, is_held) = (keys.optional(&QUALITY)?, keys.optional(&HELD)?);
        if value.is_none() && quality.is_none() && is_held.is_none() {
            return item.fail("this expects nothing; give `value`, `quality` or `held`");
        }
        Some(Self { tag, value, within, quality, is_held })
    }

    /// The last value of a bad tag meets no expectation, unless that is of a bad tag.
    pub fn is_met(&self, sample: &Sample) -> bool {
        let has_value = match (&self.value, &sample.value) {
            (None, _) => true,
            // 20.1 is within 0.1 of 20, though not in binary.
            (Some(Some(Value::Number(wanted))), Some(Value::Number(found))) if self.within > 0.0 => {
                (wanted - found).abs() <= self.within + 4.0 * f64::EPSILON * wanted.abs().max(found.abs())
            }
            (Some(wanted), found) => wanted == found,
        };
        let has_quality = match self.quality {
            Some(quality) => quality == sample.quality.name(),
            None => !matches!(self.value, Some(Some(_))) || !sample.quality.is_bad(),
        };
        has_value && has_quality && self.is_held.is_none_or(|is_held| is_held == sample.held.is_some())
    }

    /// What was expected and what was found.
    pub fn complaint(&self, plan: &Plan, sample: &Sample) -> String {
        let shown = |value: &Option<Value>| value.as_ref().map_or("null".to_owned(), Value::to_string);
        let within = if self.within > 0.0 { format!(" ± {}", self.within) } else { String::new() };
        let wanted = [
            self.value.as_ref().map(|value| shown(value) + &within),
            self.quality.map(str::to_owned),
            self.is_held.map(|is_held| if is_held { "held" } else { "not held" }.to_owned()),
        ];
        let wanted: Vec<String> = wanted.into_iter().flatten().collect();
        let reason = sample.quality.reason().map(|reason| format!(": {reason}")).unwrap_or_default();
        let hold = sample.held.map(|hold| format!("; held, as {hold}")).unwrap_or_default();
        format!(
            "expected {} to be {}, found {} ({}{reason}{hold})",
            plan.name(self.tag),
            wanted.join(" and "),
            shown(&sample.value),
            sample.quality.name()
        )
    }
}
