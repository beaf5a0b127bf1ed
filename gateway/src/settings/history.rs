//! The settings under `history`.

use std::time::Duration;

use super::Layers;

const SMALLEST: u64 = 500_000;
const LONGEST: Duration = Duration::from_secs(3660 * 24 * 3600);
const UNITS: [(&str, u64); 6] = [
    ("kb", 1000),
    ("mb", 1_000_000),
    ("gb", 1_000_000_000),
    ("kib", 1 << 10),
    ("mib", 1 << 20),
    ("gib", 1 << 30),
];

#[derive(Debug)]
pub struct HistorySettings {
    pub tags: Vec<String>,
    pub keep: Duration,
    pub max_size: u64,
}

impl Layers {
    /// `None` if it is off.
    pub(super) fn history(&self) -> Result<Option<HistorySettings>, String> {
        let has_keys = self.value("history").is_none_or(|value| value.into_table().is_ok());
        if !has_keys && !self.get("history", "", switch)? {
            return Ok(None);
        }
        Ok(Some(HistorySettings {
            tags: self.list("history.tags", "*", |glob| Ok(glob.to_owned()))?,
            keep: self.get("history.keep", "30days", keep)?,
            max_size: self.get("history.max_size", "200MB", size)?,
        }))
    }
}

fn switch(text: &str) -> Result<bool, &'static str> {
    match text.to_lowercase().as_str() {
        "on" | "true" => Ok(true),
        "off" | "false" => Ok(false),
        _ => Err("off, or keys such as `keep`"),
    }
}

fn keep(text: &str) -> Result<Duration, &'static str> {
    let time = model::parse_duration(text).filter(|time| (Duration::from_secs(1)..=LONGEST).contains(time));
    time.ok_or("a duration of at most ten years, such as 30days")
}

fn size(text: &str) -> Result<u64, &'static str> {
    let text = text.to_lowercase();
    let bytes = UNITS
        .iter()
        .find_map(|(unit, bytes)| Some(text.strip_suffix(unit)?.trim().parse::<f64>().ok()? * *bytes as f64));
    bytes
        .filter(|bytes| (SMALLEST as f64..1e13).contains(bytes))
        .map(|bytes| bytes as u64)
        .ok_or("a size of at least 500kB, such as 200MB or 2GB")
}
