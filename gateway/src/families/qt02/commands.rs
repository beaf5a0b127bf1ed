//! What an operator can tell an 88QT02: its reset, simulation, and the RAM-Pack.

use std::collections::BTreeMap;

use model::{Call, Failure};
use qt02::{Coupler, HYSTERESES, Limit, Limits, Output};
use serde::{Deserialize, Serialize};
use serde_json::{Value as Json, json};

use super::profile::THRESHOLD;

pub(super) const COMMANDS: &[&str] = &[
    "reset",
    "simulate",
    "end_simulation",
    "limits",
    "set_limit",
    "set_threshold",
    "use_profile",
    "use_ram_pack",
    "clear_ram_pack",
];

/// A limit as a profile writes it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Written {
    #[serde(skip_serializing_if = "Option::is_none")]
    max: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    min: Option<f64>,
    hysteresis: Option<String>,
}

impl Written {
    fn of(limit: Limit) -> Self {
        let hysteresis =
            HYSTERESES.iter().find(|step| step.1 == limit.hysteresis).map(|step| step.0.to_owned());
        Self {
            max: limit.is_max.then_some(limit.percent),
            min: (!limit.is_max).then_some(limit.percent),
            hysteresis,
        }
    }

    /// With neither `max` nor `min`, there is no limit.
    fn limit(&self) -> Result<Option<Limit>, &'static str> {
        let step = HYSTERESES
            .iter()
            .find(|step| step.0.eq_ignore_ascii_case(self.hysteresis.as_deref().unwrap_or("HY2")));
        let hysteresis = step.ok_or("`hysteresis` is HY1, HY2, HY3 or HY4")?.1;
        match self.max.or(self.min) {
            _ if self.max.is_some() && self.min.is_some() => Err("give `max` or `min`, not both"),
            Some(percent) if !Limit::RANGE.contains(&percent) => Err("a limit is 0 to 110 % of the range"),
            percent => Ok(percent.map(|percent| Limit { is_max: self.max.is_some(), percent, hysteresis })),
        }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct List {
    limits: [Option<Written>; 4],
    threshold: Option<f64>,
}

impl List {
    fn of(limits: Limits) -> Self {
        Self { limits: limits.limits.map(|limit| limit.map(Written::of)), threshold: limits.threshold }
    }
}

/// The inputs whose limits have been changed on line, by register. This is what the state folder keeps.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct RamPack {
    pub active: bool,
    inputs: BTreeMap<u8, List>,
    /// An earlier one may have been lost, and nobody has said since which limits are to run.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub lost: bool,
}

impl RamPack {
    pub fn apply(&self, coupler: &mut Coupler) {
        for first in coupler.config().inputs.keys().copied().collect::<Vec<_>>() {
            let list = self.inputs.get(&first).filter(|_| self.active);
            coupler.set_limits(
                first,
                list.map(|list| Limits {
                    limits: list.limits.each_ref().map(|written| written.as_ref()?.limit().ok()?),
                    threshold: list.threshold,
                }),
            );
        }
    }

    /// What whoever reads the profile should know.
    pub fn notice(&self) -> Option<String> {
        if self.lost {
            let words = "the state folder has lost the RAM-Pack, so its limits are uncertain; give `use_profile`, \
                         or set them again and give `use_ram_pack`";
            return Some(words.to_owned());
        }
        let registers: Vec<String> = self.inputs.keys().map(u8::to_string).collect();
        self.active.then(|| format!("the RAM-Pack is active: the limits of input {} are not those of the profile, until `use_profile`", registers.join(", ")))
    }

    /// Nothing changes unless `edit` succeeds.
    fn edit(
        &mut self,
        coupler: &Coupler,
        input: u8,
        edit: impl FnOnce(&mut List) -> Result<(), &'static str>,
    ) -> Result<(), Failure> {
        let running = coupler.limits(input).ok_or_else(|| {
            Failure::Invalid(format!("there is no analog or temperature input at register {input}"))
        })?;
        if !self.active && !self.inputs.is_empty() {
            return Err(Failure::Refused("the RAM-Pack holds earlier changes, which would come back too; give `use_ram_pack` or `clear_ram_pack` first".to_owned()));
        }
        let mut list = List::of(running);
        edit(&mut list).map_err(invalid)?;
        self.inputs.insert(input, list);
        self.active = true;
        Ok(())
    }
}

fn invalid(words: &str) -> Failure {
    Failure::Invalid(words.to_owned())
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct SetLimit {
    input: u8,
    limit: usize,
    max: Option<f64>,
    min: Option<f64>,
    hysteresis: Option<String>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct SetThreshold {
    input: u8,
    threshold: Option<f64>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Simulation {
    output: Option<u8>,
    bit: Option<u8>,
    value: Option<Json>,
}

pub(super) fn run(call: &Call, coupler: &mut Coupler, pack: &mut RamPack) -> Result<Json, Failure> {
    match call.name {
        "reset" => coupler.reset(),
        "simulate" | "end_simulation" => simulate(call.parse()?, call.name == "simulate", coupler)?,
        "set_limit" => {
            let SetLimit { input, limit, max, min, hysteresis } = call.parse()?;
            pack.edit(coupler, input, |list| {
                *list.limits.get_mut(limit.wrapping_sub(1)).ok_or("`limit` is 1 to 4")? =
                    Written { max, min, hysteresis }.limit()?.map(Written::of);
                Ok(())
            })?;
        }
        "set_threshold" => {
            let SetThreshold { input, threshold } = call.parse()?;
            pack.edit(coupler, input, |list| {
                threshold
                    .is_none_or(|percent| THRESHOLD.contains(&percent))
                    .then(|| list.threshold = threshold)
                    .ok_or("`threshold` is 0 to 100 %")
            })?;
        }
        "use_profile" => (pack.active, pack.lost) = (false, false),
        "use_ram_pack" if pack.inputs.is_empty() => {
            return Err(Failure::Refused("the RAM-Pack is empty".to_owned()));
        }
        "use_ram_pack" => (pack.active, pack.lost) = (true, false),
        "clear_ram_pack" => *pack = RamPack::default(),
        _ => {
            let running: BTreeMap<u8, List> = coupler
                .config()
                .inputs
                .keys()
                .filter_map(|&first| Some((first, List::of(coupler.limits(first)?))))
                .collect();
            return Ok(json!({ "running": running, "ram_pack": pack }));
        }
    }
    pack.apply(coupler);
    Ok(json!({}))
}

fn simulate(
    Simulation { output, bit, value }: Simulation,
    begins: bool,
    coupler: &mut Coupler,
) -> Result<(), Failure> {
    let outputs = &coupler.config().outputs;
    let Some(address) = output else {
        let all: Vec<u8> = outputs.keys().copied().collect();
        if begins || bit.is_some() {
            return Err(invalid("`output` is missing"));
        }
        for address in all {
            coupler.simulate(address, u16::MAX, None);
        }
        return Ok(());
    };
    let is_analog = matches!(
        outputs
            .get(&address)
            .ok_or_else(|| Failure::Invalid(format!("there is no output at address {address}")))?,
        Output::Analog(..)
    );
    let value = value.unwrap_or_default();
    let (bits, word, wanted) = match (is_analog, bit) {
        (true, None) => (
            u16::MAX,
            value.as_f64().filter(|percent| percent.abs() < 200.0).map(Coupler::analog_word),
            "`value` is a percentage, within ±200",
        ),
        (false, None) => (
            u16::MAX,
            value.as_u64().and_then(|word| u16::try_from(word).ok()),
            "`value` is a word, from 0 to 65535",
        ),
        (false, Some(bit @ ..16)) => {
            (1 << bit, value.as_bool().map(|is_on| u16::from(is_on) << bit), "`value` is true or false")
        }
        _ => return Err(invalid("`bit` is 0 to 15, and goes with a binary output")),
    };
    coupler.simulate(address, bits, begins.then(|| word.ok_or_else(|| invalid(wanted))).transpose()?);
    Ok(())
}
