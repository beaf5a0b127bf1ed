//! A rack's `packing`, `parameters` and `identifiers`.

use std::time::Duration;

use br2003::{Options, PARAMETERS, Packing, Parameter, Rack, Topic, Unit};
use model::words::{hint, quoted};
use reader::{Item, Keys, all};

pub(super) fn read(keys: &Keys<'_>) -> Option<Options> {
    let mut options = Options::default();
    let entries = |key: &str| keys.get(key).map_or(Some(Vec::new()), Item::entries);
    let parameters = all(entries("parameters")?.into_iter().map(|(key, item)| {
        let named = PARAMETERS.iter().filter(|parameter| !parameter.name.is_empty());
        let parameter = key.choice("parameter", named.map(|parameter| (parameter.name, parameter)))?;
        (0..)
            .zip(values(parameter, item)?)
            .for_each(|(entry, value)| options.parameters.set(parameter.number, entry, value));
        Some(())
    }));
    let identifiers = all(entries("identifiers")?
        .into_iter()
        .map(|(key, item)| Some((topic(key)?, item.integer(1..=0x7EFu16)?))));
    if let Some(item) = keys.get("packing") {
        options.set_packing(
            item.choice("packing", [("packed", Packing::PACKED), ("unpacked", Packing::UNPACKED)])?,
        );
    }
    options.identifiers.extend(identifiers?);
    parameters.map(|_| options)
}

fn topic(key: Item<'_>) -> Option<Topic> {
    let text = key.text()?;
    Topic::all().find(|topic| topic.to_string() == text).or_else(|| {
        key.fail(format!(
            "unknown object {}; {}",
            quoted(text),
            hint(text, &["alarm", "request", "response", "m2.in", "m2.out", "m1.s3.in", "m1.s3.out"])
        ))
    })
}

/// One value for all its entries, or a list that begins with the first.
fn values(parameter: &Parameter, item: Item<'_>) -> Option<Vec<u32>> {
    if !item.is_list() || parameter.entries == 1 {
        return Some(vec![value(parameter, item)?; parameter.entries]);
    }
    let items = item.list()?;
    match items.get(parameter.entries) {
        Some(extra) => extra.fail(format!("`{}` has {} entries", parameter.name, parameter.entries)),
        None => all(items.into_iter().map(|item| value(parameter, item))),
    }
}

fn value(parameter: &Parameter, item: Item<'_>) -> Option<u32> {
    let value = match parameter.unit {
        Unit::Number => item.integer(parameter.range.clone()),
        Unit::Behaviour => item.choice("way of sending", [("cyclic", 254), ("change", 255)]),
        Unit::Milliseconds if ["0", "0ms", "0s", "off"].iter().any(|word| item.is_word(word)) => Some(0),
        Unit::Milliseconds => milliseconds(item, *parameter.range.end()),
    };
    if value == Some(0) && parameter.name.ends_with("output_idle") {
        item.warn("with this timer off, outputs stay on after a crash or a cut cable");
    }
    value
}

pub(super) fn milliseconds(item: Item<'_>, most: u32) -> Option<u32> {
    let time = item.duration()?;
    let whole = u32::try_from(time.as_millis())
        .ok()
        .filter(|&whole| whole <= most && Duration::from_millis(whole.into()) == time);
    whole.or_else(|| item.expected(&format!("whole milliseconds up to {most}ms")))
}

pub(super) fn warn_of_unused(keys: &Keys<'_>, rack: &Rack) {
    let used: Vec<String> = rack.identifiers().iter().map(|(topic, _)| topic.to_string()).collect();
    for (key, _) in keys.get("identifiers").and_then(Item::entries).unwrap_or_default() {
        if !used.iter().any(|name| key.is_word(name)) {
            key.warn(format!("with its packing, this rack has no such object, only {}", used.join(", ")));
        }
    }
}
