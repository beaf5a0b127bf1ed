//! What an editor can complete in a rack.

use br2003::{ADAPTER, COMBINED, DIGITAL, Effect, PARAMETERS, SCREW_INS, ScrewInType};
use serde_json::{Value as Json, json};

use crate::families::br2003::write::signal_key;
use crate::ports::can::BITRATES;
use crate::profile::schema::{choice, list, object, variants};

pub fn of(key: &str) -> Option<Json> {
    Some(match key {
        "bitrate" => json!({ "enum": BITRATES }),
        "packing" => choice(["packed", "unpacked"]),
        "parameters" => {
            object(PARAMETERS.iter().map(|parameter| parameter.name).filter(|name| !name.is_empty()), |_| {
                None
            })
        }
        "modules" => list(modules()),
        _ => return None,
    })
}

/// A type alone, or keys with a `type` among them.
fn typed(cases: Vec<(&'static str, Json)>) -> Json {
    json!({ "anyOf": [choice(cases.iter().map(|case| case.0)), variants("type", cases), { "type": "null" }] })
}

fn modules() -> Json {
    let with_slots = |slots: Json| {
        object(["type", "slots", "change_mask"], move |key| (key == "slots").then(|| slots.clone()))
    };
    let adapter = (
        ADAPTER.name,
        with_slots(list(typed(SCREW_INS.iter().map(|kind| (kind.name, screw_in(kind))).collect()))),
    );
    let combined = COMBINED
        .iter()
        .map(|kind| (kind.first.name, with_slots(list(json!(kind.slots.each_ref().map(screw_in))))));
    typed(
        DIGITAL
            .iter()
            .map(|kind| (kind.name, object(["type", "outputs", "change_mask"], |_| None)))
            .chain(combined)
            .chain([adapter])
            .collect(),
    )
}

fn screw_in(kind: &ScrewInType) -> Json {
    let settings = || kind.modes.iter().flat_map(|mode| mode.settings);
    // To an editor with YAML 1.1, `off` is false.
    let or_off =
        |names: Json| json!({ "anyOf": [names, choice(["off"]), { "type": ["boolean", "integer"] }] });
    let signal = or_off(choice(kind.signals.iter().map(|signal| signal.name)));
    let keys = ["type", "mode", "words", "hysteresis"]
        .into_iter()
        .chain(signal_key(kind))
        .chain(settings().map(|setting| setting.key));
    object(keys, |key| match settings().find(|setting| setting.key == key).map(|setting| &setting.effect) {
        Some(Effect::Flag(_)) => Some(json!({ "type": "boolean" })),
        Some(Effect::Choice(choices)) => Some(or_off(choice(choices.iter().map(|choice| choice.0)))),
        _ if key == "mode" => Some(choice(kind.modes.iter().map(|mode| mode.name))),
        _ => (Some(key) == signal_key(kind)).then(|| json!({ "anyOf": [signal, list(signal.clone())] })),
    })
}
