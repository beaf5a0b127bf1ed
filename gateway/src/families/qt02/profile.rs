//! The profile keys of an 88QT02.

use std::ops::RangeInclusive;

use qt02::{Config, HYSTERESES, Input, Limit, Limits, Output, Place, RANGES, Sensor, Source, Temperature};
use reader::{Item, Keys, all};

pub(super) const THRESHOLD: RangeInclusive<f64> = 0.0..=100.0;

type Reader<T> = fn(Item<'_>) -> Option<T>;

pub(super) fn read(keys: &Keys<'_>) -> Option<Config> {
    let inputs = section::<Input>(
        keys,
        &[
            ("analog_inputs", analog),
            ("temperature_inputs", temperature),
            ("binary_inputs", binary),
            ("counters", counter),
        ],
    );
    let outputs =
        section::<Output>(keys, &[("analog_outputs", analog_output), ("binary_outputs", binary_output)]);
    let is_off = |key: &str| keys.get(key).and_then(Item::boolean) == Some(false);
    let (inputs, outputs) = (inputs?, outputs?);
    let config = Config {
        inputs: inputs.iter().map(|(number, _, input)| (*number, input.clone())).collect(),
        outputs: outputs.iter().map(|(number, _, output)| (*number, output.clone())).collect(),
        ignores_plausibility: is_off("plausibility"),
        ignores_acknowledgements: is_off("acknowledgements"),
    };
    let faults = config.faults();
    for (place, words) in &faults {
        let at = inputs
            .iter()
            .map(|(number, key, _)| (Place::Input(*number), key))
            .chain(outputs.iter().map(|(number, key, _)| (Place::Output(*number), key)));
        at.into_iter().find(|(other, _)| other == place).map_or(keys.item, |(_, key)| *key).error(words);
    }
    faults.is_empty().then_some(config)
}

/// The entries of several keys that share their numbers.
fn section<'a, T>(keys: &Keys<'a>, readers: &[(&str, Reader<T>)]) -> Option<Vec<(u8, Item<'a>, T)>> {
    let (mut taken, mut found): (Vec<(u8, &str)>, Vec<_>) = Default::default();
    for &(name, read) in readers {
        for (key, item) in keys.get(name).and_then(Item::entries).unwrap_or_default() {
            let number = key.integer(0..=u8::MAX).and_then(|number| {
                match taken.iter().find(|(other, _)| *other == number) {
                    Some((_, other)) => key.fail(format!("{number} is already in use under `{other}`")),
                    None => Some(number),
                }
            });
            taken.extend(number.map(|number| (number, name)));
            found.push(read(item).and_then(|value| Some((number?, key, value))));
        }
    }
    all(found)
}

fn within(item: Item<'_>, range: RangeInclusive<f64>, unit: &str) -> Option<f64> {
    let number = item.number()?;
    if range.contains(&number) {
        Some(number)
    } else {
        item.expected(&format!("{} to {} {unit}", range.start(), range.end()))
    }
}

fn limits(keys: &Keys<'_>) -> Option<Limits> {
    let limit = |item: Item<'_>| {
        let keys = item.keys(&["max", "min", "hysteresis"])?;
        let hysteresis = keys
            .get("hysteresis")
            .map_or(Some(HYSTERESES[1].1), |item| item.choice("hysteresis", HYSTERESES));
        let (side, value) = keys.one_of(&["max", "min"])?;
        Some(Limit {
            is_max: side == "max",
            percent: within(value, Limit::RANGE, "% of the range")?,
            hysteresis: hysteresis?,
        })
    };
    let threshold = keys.get("threshold").and_then(|item| within(item, THRESHOLD, "%"));
    let items = keys.get("limits").map_or(Some(Vec::new()), Item::list)?;
    if let Some(fifth) = items.get(4) {
        return fifth.fail("an input has four limits");
    }
    let limits =
        all(items.into_iter().map(|item| if item.is_null() { Some(None) } else { limit(item).map(Some) }))?;
    Some(Limits { limits: std::array::from_fn(|index| *limits.get(index)?), threshold })
}

fn analog(item: Item<'_>) -> Option<Input> {
    Some(Input::Analog(limits(&item.keys(&["limits", "threshold"])?)?, None))
}

fn temperature(item: Item<'_>) -> Option<Input> {
    let keys = item.keys(&["sensor", "range", "junction", "limits", "threshold"])?;
    let sensor = keys.get("sensor").map_or(Some(None), |item| {
        match item.spelling().map(str::to_ascii_uppercase).as_deref() {
            Some("T" | "U" | "CU-CUNI") => item.fail("the coupler has no linearisation for Cu-CuNi"),
            Some("FE-CUNI") => {
                item.fail("Fe-CuNi is `L` by DIN 43710 or `J` by IEC 60584, and the two differ")
            }
            _ => item
                .choice(
                    "sensor",
                    Sensor::ALL.into_iter().chain([("NiCr-Ni", Sensor::K), ("PtRh-Pt", Sensor::S)]),
                )
                .map(Some),
        }
    });
    if matches!(sensor, Some(None | Some(Sensor::Pt100))) {
        keys.forbid("junction", "goes with a thermocouple");
    }
    let junction = keys.get("junction").and_then(|item| within(item, -50.0..=100.0, "°C")).unwrap_or(0.0);
    let range = keys.require("range").and_then(|item| {
        let top = item.number()?;
        (0..)
            .zip(RANGES)
            .find(|(_, known)| f64::from(*known) == top)
            .or_else(|| item.expected("150, 300, 600 or 1000, in °C"))
    });
    Some(Input::Analog(limits(&keys)?, Some(Temperature { sensor: sensor?, range: range?.0, junction })))
}

fn binary(item: Item<'_>) -> Option<Input> {
    item.choice("binary input type", [("EB10", Input::Eb10), ("EB11", Input::Eb11)])
}

fn counter(item: Item<'_>) -> Option<Input> {
    let keys = item.keys(&["bits", "mode"])?;
    let is_long = keys
        .get("bits")
        .map_or(Some(false), |item| item.choice("word length", [("16", false), ("32", true)]));
    let is_signed = keys
        .get("mode")
        .map_or(Some(false), |item| item.choice("mode", [("binary", false), ("code-conversion", true)]));
    Some(Input::Counter { is_long: is_long?, is_signed: is_signed? })
}

fn register(text: &str) -> Option<Source> {
    let number = |prefix: &str| text.strip_prefix(prefix)?.parse().ok();
    number("reg").map(Source::Send).or(number("rx").map(Source::Receive))
}

fn source(item: Item<'_>) -> Option<Source> {
    register(item.text()?).or_else(|| item.expected("a register of this coupler, such as rx5 or reg0"))
}

fn analog_output(item: Item<'_>) -> Option<Output> {
    let keys = item.keys(&["from", "range"])?;
    let range = keys.get("range").and_then(|item| {
        match all(item.list()?.into_iter().map(|end| within(end, Limit::RANGE, "%")))?[..] {
            [low, high] if low < high => Some([low, high]),
            _ => item.fail("give the lower and the upper end in percent, as in `[25, 75]`"),
        }
    });
    Some(Output::Analog(source(keys.require("from")?)?, range))
}

fn binary_output(item: Item<'_>) -> Option<Output> {
    let keys = item.keys(&["from", "bits"])?;
    let word = keys.get("from").map_or(Some(None), |item| source(item).map(Some));
    let single = |(key, item): (Item<'_>, Item<'_>)| {
        let from = item
            .text()?
            .split_once(".b")
            .and_then(|(name, bit)| register(name).zip(bit.parse().ok().filter(|bit| *bit < 16)));
        key.integer(0..=15u8).zip(
            from.or_else(|| item.expected("a bit of a register, from 0 to 15, such as rx5.b0 or reg1.b3")),
        )
    };
    let singles = all(keys.get("bits").map_or(Some(Vec::new()), Item::entries)?.into_iter().map(single))?;
    let mut bits = word.map(|word| std::array::from_fn(|bit| Some((word?, bit as u8))))?;
    singles.into_iter().for_each(|(bit, from)| bits[usize::from(bit)] = Some(from));
    if bits == [None; 16] { item.fail("give `from`, `bits` or both") } else { Some(Output::Binary(bits)) }
}
