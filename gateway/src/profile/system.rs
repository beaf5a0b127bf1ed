//! The built-in tags under `sys`. Each exists only where a profile names it, and a tag of the profile's own wins.

use model::words::{alternatives, closest};
use model::{Kind, Origin, SystemTag, Tag, Value};

use super::builder::Builder;

/// All but those of the Modbus units.
const FIXED: [(&str, SystemTag); 7] = [
    ("sys.heartbeat", SystemTag::Heartbeat),
    ("sys.uptime", SystemTag::Uptime),
    ("sys.alarms", SystemTag::Alarms),
    ("sys.forces", SystemTag::Forces),
    ("sys.held", SystemTag::Held),
    ("sys.release", SystemTag::Release),
    ("sys.acknowledge", SystemTag::Acknowledge),
];

fn alive_name(unit: u8) -> String {
    format!("sys.unit{unit}.alive")
}

pub(super) fn find(name: &str) -> Option<SystemTag> {
    if let Some((_, tag)) = FIXED.iter().find(|(fixed, _)| *fixed == name) {
        return Some(*tag);
    }
    let unit = name.strip_prefix("sys.unit")?.strip_suffix(".alive")?.parse().ok()?;
    (alive_name(unit) == name).then_some(SystemTag::UnitAlive(unit))
}

pub(super) fn describe(name: &str, which: SystemTag) -> (Tag, Origin) {
    let (kind, description) = match which {
        SystemTag::Heartbeat => (Kind::U16, "Counts seconds, and wraps".to_owned()),
        SystemTag::Uptime => (Kind::U32, "Time since the gateway started".to_owned()),
        SystemTag::Alarms => (Kind::U16, "Number of alarms".to_owned()),
        SystemTag::Forces => (Kind::U16, "Number of forced tags".to_owned()),
        SystemTag::Held => (Kind::U16, "Number of held outputs".to_owned()),
        SystemTag::UnitAlive(unit) => {
            (Kind::Bool, format!("The watchdog of Modbus unit {unit} is being fed"))
        }
        SystemTag::Release => (Kind::Bool, "A rising edge releases all held outputs".to_owned()),
        SystemTag::Acknowledge => (Kind::Bool, "A rising edge acknowledges all alarms".to_owned()),
    };
    let origin = match which {
        SystemTag::Release | SystemTag::Acknowledge => {
            Origin::Memory { initial: Value::Bool(false), retain: false }
        }
        _ => Origin::System,
    };
    let unit = (which == SystemTag::Uptime).then(|| "s".into());
    (Tag { unit, description: Some(description.into()), ..Tag::new(name, kind) }, origin)
}

/// The end of an error about a name that may have been meant for a built-in tag.
pub(super) fn hint(wrong: &str) -> Option<String> {
    let digits: String = wrong.chars().filter(char::is_ascii_digit).collect();
    let alive = alive_name(digits.parse().unwrap_or(1));
    let mut names: Vec<&str> = FIXED.iter().map(|(name, _)| *name).collect();
    names.push(&alive);
    match closest(wrong, names.iter().copied()) {
        Some(name) => Some(format!("did you mean {name}?")),
        None if wrong.starts_with("sys.") => Some(format!("a built-in tag is {}", alternatives(&names))),
        None => None,
    }
}

/// For when the Modbus units have been read.
pub(super) fn check_units(builder: &Builder<'_>) {
    // The unit or its watchdog may be what has the error.
    if builder.problems.has_errors() {
        return;
    }
    for &(tag, which) in &builder.plan.system {
        let SystemTag::UnitAlive(id) = which else { continue };
        let fault = match builder.plan.modbus.units.iter().find(|unit| unit.id == id) {
            Some(unit) if unit.watchdog.is_some() => continue,
            Some(_) => format!("Modbus unit {id} has none; give it one, such as `watchdog: 2s`"),
            None => format!("there is no Modbus unit {id}"),
        };
        builder.place(tag).error(format!("{} shows a watchdog, but {fault}", builder.plan.name(tag)));
    }
}
