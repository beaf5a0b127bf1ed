//! The `alarms` section. Each alarm brings two tags.

use std::time::Duration;

use model::expr::Expression;
use model::{AlarmLevel, AlarmRule, Kind, Origin, Tag, TagId};
use reader::Item;
use reader::form::{Choice, Flag, Record, Text, Time};

use super::builder::{Builder, Named};
use super::{expression, hazards};

pub(super) const FORM: Record = Record(&[ALARM]);

/// In characters.
const LONGEST_TEXT: usize = 1000;

reader::keys! {
    ALARM {
        WHEN = "when": Text,
        FOR = "for": Time,
        LATCH = "latch": Flag,
        LEVEL = "level": Choice<AlarmLevel>("level", &[("warning", AlarmLevel::Warning), ("critical", AlarmLevel::Critical)]),
        TEXT = "text": Text,
    }
}

pub(super) fn tag_names(alarm: &str) -> [String; 2] {
    [format!("{alarm}.active"), format!("{alarm}.acknowledged")]
}

/// The names that an entry reads. Errors are left to [`add`].
pub(super) fn mentions(entry: Item<'_>) -> Vec<&str> {
    entry.peek(&WHEN).map(Expression::names).unwrap_or_default()
}

pub(super) fn add<'a>(builder: &mut Builder<'a>, entry: &Named<'a, Record>) -> Option<()> {
    if !entry.value.is_map() {
        return entry.value.expected("`{ when: CONDITION, text: WORDS }`");
    }
    let (name, keys) = (entry.name, entry.value.read()?);
    let (delay, level) = (keys.read_or(&FOR, Duration::ZERO), keys.read_or(&LEVEL, AlarmLevel::Warning));
    let given = keys.require(&WHEN)?;
    let (when, condition) =
        (expression::read(builder, given, &format!("the condition of {name}"))?, given.read()?);
    if when.kind() != Kind::Bool {
        return given.fail(format!("the condition of {name} must be true or false, such as `level > 90`"));
    }
    let text = match keys.optional(&TEXT)? {
        Some(text) if text.chars().count() > LONGEST_TEXT => {
            return keys
                .at(&TEXT)
                .fail(format!("the text of an alarm has at most {LONGEST_TEXT} characters"));
        }
        Some(text) => text.to_owned(),
        None => format!("{name}: {condition}"),
    };
    let [active, acknowledged] = tag_names(name).map(|name| Tag::new(&name, Kind::Bool));
    let active = Tag { description: Some(text.as_str().into()), ..active };
    let acknowledged =
        Tag { description: Some("Write true to acknowledge the alarm".into()), ..acknowledged };
    let rule = AlarmRule {
        name: name.to_owned(),
        when,
        spelling: Expression::spell(condition),
        delay: delay?,
        latches: keys.flag(&LATCH),
        level: level?,
        text,
        acknowledged: TagId::from_index(builder.plan.catalog.len() + 1),
    };
    let active = builder.add(entry.key, active, Origin::Alarm(Box::new(rule)))?;
    builder.constants.insert(active, hazards::constants(condition));
    builder.add(entry.key, acknowledged, Origin::Acknowledged { active }).map(drop)
}
