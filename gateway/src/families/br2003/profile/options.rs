//! A rack's `packing`, `parameters` and `identifiers`.

use std::time::Duration;

use br2003::{Options, PARAMETERS, Packing, Parameter, Rack, Topic, Unit};
use model::words::{hint, quoted};
use reader::form::{Choice, Form, Given, Map, Text, Time, Whole};
use reader::{Item, Keys, Shape, all};

const PACKINGS: &[(&str, Packing)] = &[("packed", Packing::PACKED), ("unpacked", Packing::UNPACKED)];
const BEHAVIOUR: Choice<u32> = Choice("way of sending", &[("cyclic", 254), ("change", 255)]);
const TIMER_OFF: [&str; 4] = ["0", "0ms", "0s", "off"];

reader::keys! {
    pub(super) OPTIONS {
        PACKING = "packing": Choice<Packing>("packing", PACKINGS),
        PARAMETER_VALUES = "parameters": Parameters,
        IDENTIFIERS = "identifiers": Map<Text, Whole<u16>>(Text, Whole(1..=0x7EF)),
    }
}

pub(super) fn read(keys: &Keys<'_>) -> Option<Options> {
    let parameters = all(keys.read_or(&PARAMETER_VALUES, Vec::new())?);
    let identifiers = keys.read_or(&IDENTIFIERS, Vec::new())?;
    let identifiers = all(identifiers.into_iter().map(|(key, id)| Some((topic(key)?, id.read()?))));
    let packing = keys.optional(&PACKING)?;
    let mut options = Options::default();
    for (parameter, values) in parameters? {
        for (entry, value) in (0..).zip(values) {
            options.parameters.set(parameter.number, entry, value);
        }
    }
    if let Some(packing) = packing {
        options.set_packing(packing);
    }
    options.identifiers.extend(identifiers?);
    Some(options)
}

fn topic(key: Given<'_, Text>) -> Option<Topic> {
    let text = key.read()?;
    Topic::all().find(|topic| topic.to_string() == text).or_else(|| {
        key.fail(format!(
            "unknown object {}; {}",
            quoted(text),
            hint(text, &["alarm", "request", "response", "m2.in", "m2.out", "m1.s3.in", "m1.s3.out"])
        ))
    })
}

/// The catalogue's parameters by name, each with the values of its entries.
pub(super) struct Parameters;

impl Parameters {
    fn named() -> impl Iterator<Item = (&'static str, &'static Parameter)> {
        PARAMETERS
            .iter()
            .filter(|parameter| !parameter.name.is_empty())
            .map(|parameter| (parameter.name, parameter))
    }
}

impl Form for Parameters {
    type Value<'a> = Vec<Option<(&'static Parameter, Vec<u32>)>>;

    fn read<'a>(&'a self, item: Item<'a>) -> Option<Self::Value<'a>> {
        let entry = |(key, item): (Item<'_>, Item<'_>)| {
            let parameter = key.choice("parameter", Self::named())?;
            Some((parameter, values(parameter, item)?))
        };
        Some(item.entries()?.into_iter().map(entry).collect())
    }

    fn shape(&self) -> Shape {
        let member = |(name, parameter): (_, &'static Parameter)| {
            let value = ValueOf(parameter).shape();
            (name, if parameter.entries == 1 { value } else { value.one_or_list() })
        };
        Shape::AnyCaseRecord(Self::named().map(member).collect())
    }
}

/// One value for all its entries, or a list that begins with the first.
fn values(parameter: &'static Parameter, item: Item<'_>) -> Option<Vec<u32>> {
    let form = ValueOf(parameter);
    if !item.is_list() || parameter.entries == 1 {
        return Some(vec![form.read(item)?; parameter.entries]);
    }
    let items = item.list()?;
    match items.get(parameter.entries) {
        Some(extra) => extra.fail(format!("`{}` has {} entries", parameter.name, parameter.entries)),
        None => all(items.into_iter().map(|item| form.read(item))),
    }
}

/// One entry of a parameter.
struct ValueOf(&'static Parameter);

impl Form for ValueOf {
    type Value<'a> = u32;

    fn read(&self, item: Item<'_>) -> Option<u32> {
        let Parameter { name, unit, range, .. } = self.0;
        let value = match unit {
            Unit::Number => Whole(range.clone()).read(item)?,
            Unit::Behaviour => BEHAVIOUR.read(item)?,
            Unit::Milliseconds if TIMER_OFF.iter().any(|word| item.is_word(word)) => 0,
            Unit::Milliseconds => milliseconds(item, *range.end())?,
        };
        if value == 0 && name.ends_with("output_idle") {
            item.warn("with this timer off, outputs stay on after a crash or a cut cable");
        }
        Some(value)
    }

    fn shape(&self) -> Shape {
        match self.0.unit {
            Unit::Number => Whole(self.0.range.clone()).shape(),
            Unit::Behaviour => BEHAVIOUR.shape(),
            Unit::Milliseconds => Shape::Either(vec![Time.shape(), Shape::Choice(TIMER_OFF.into())]),
        }
    }
}

pub(super) fn milliseconds(item: Item<'_>, most: u32) -> Option<u32> {
    let time = Time.read(item)?;
    let whole = u32::try_from(time.as_millis())
        .ok()
        .filter(|&whole| whole <= most && Duration::from_millis(whole.into()) == time);
    whole.or_else(|| item.expected(&format!("whole milliseconds up to {most}ms")))
}

pub(super) fn warn_of_unused(keys: &Keys<'_>, rack: &Rack) {
    let used: Vec<String> = rack.identifiers().iter().map(|(topic, _)| topic.to_string()).collect();
    for (key, _) in keys.read(&IDENTIFIERS).unwrap_or_default() {
        if !used.iter().any(|name| key.is_word(name)) {
            key.warn(format!("with its packing, this rack has no such object, only {}", used.join(", ")));
        }
    }
}
