//! What `run --shadow`, `test --replay` and `ferrule shadow` share: the tolerance, and the findings in words.

use std::time::Duration;

use model::Tolerance;
use model::words::printable;
use serde_json::Value as Json;

use super::remote::print::{items, text};
use super::table::aligned;

/// An old PLC takes a scan and a turn of its bus to answer an input.
const USUAL_TOLERANCE: Duration = Duration::from_millis(250);

#[derive(clap::Args)]
#[group(skip)]
pub struct Flags {
    /// How long an output may differ from the old master's [default: 250ms]
    #[arg(long, value_name = "DURATION", value_parser = reader::text::duration, requires = "compares")]
    tolerance: Option<Duration>,
    /// By how many percent an analog output may differ from it [default: 0]
    #[arg(long, value_name = "PERCENT", value_parser = percent, requires = "compares")]
    deadband: Option<f64>,
}

impl Flags {
    pub fn tolerance(&self) -> Tolerance {
        Tolerance {
            time: self.tolerance.unwrap_or(USUAL_TOLERANCE),
            share: self.deadband.unwrap_or(0.0) / 100.0,
        }
    }
}

fn percent(text: &str) -> Result<f64, &'static str> {
    let number = text.trim_end_matches('%').parse().ok();
    number
        .filter(|number| (0.0..100.0).contains(number))
        .ok_or("expected a number from 0 to below 100, such as 0.5")
}

fn seconds(number: &Json) -> String {
    format!("{:.3} s", number.as_f64().unwrap_or_default())
}

/// `shadow` is the answer to `GET /api/v1/shadow`.
pub(super) fn report(shadow: &Json) -> String {
    let outputs = items(&shadow["outputs"]);
    let row = |output: &Json| {
        let [name, verdict, old, new, differences] =
            ["name", "verdict", "old_changes", "new_changes", "differences"].map(|key| text(&output[key]));
        let [differed, longest, compared] =
            ["differed_seconds", "longest_seconds", "compared_seconds"].map(|key| seconds(&output[key]));
        [name, verdict, old, new, differences, differed, longest, compared]
    };
    let head =
        ["output", "verdict", "old changes", "new changes", "differences", "differed", "longest", "compared"];
    let mut blocks = vec![match outputs {
        [] => "No output is linked, so there is nothing to compare.".to_owned(),
        _ => aligned(head, outputs.iter().map(row)),
    }];
    let mut remarks: Vec<String> = outputs.iter().filter_map(remark).collect();
    let unlinked: Vec<String> = items(&shadow["unlinked"]).iter().map(text).collect();
    if !unlinked.is_empty() {
        remarks.push(format!(
            "The old master has also switched these outputs, which no link drives: {}.",
            unlinked.join(", ")
        ));
    }
    blocks.extend((!remarks.is_empty()).then(|| remarks.join("\n")));
    blocks.join("\n\n")
}

/// What the table cannot say of one output.
pub(super) fn remark(output: &Json) -> Option<String> {
    let (name, first) = (text(&output["name"]), &output["first"]);
    let words = if !first.is_null() {
        let input = |input: &Json| match text(&input["quality"]).as_str() {
            "good" => format!("{} = {}", text(&input["name"]), input["value"]),
            quality => format!("{} = {} ({quality})", text(&input["name"]), input["value"]),
        };
        let inputs: Vec<String> = items(&first["inputs"]).iter().map(input).collect();
        let held = first["held"].as_str().map(|words| format!(", held safe as {words}")).unwrap_or_default();
        // A recording that does not know its time of day begins in 1970.
        let wall = first["timestamp"]
            .as_str()
            .filter(|wall| !wall.starts_with("1970"))
            .map(|wall| format!(", at {}", crate::local_time::shown(wall)));
        format!(
            "{name} first differed after {}{}: the old master had {}, and the new logic {}{held}. The inputs were {}.",
            seconds(&first["after_seconds"]),
            wall.unwrap_or_default(),
            first["old"],
            first["new"],
            inputs.join(", ")
        )
    } else if let Some(reason) = output["reason"].as_str() {
        format!("{name} cannot be compared: {reason}.")
    } else if output["old_changes"] != output["new_changes"] {
        format!(
            "{name} has not changed equally often on both sides, though no difference has outlasted the tolerance."
        )
    } else {
        return None;
    };
    Some(printable(&words))
}
