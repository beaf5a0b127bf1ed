//! A tag as JSON.

use std::sync::Arc;

use history::{Past, Series};
use model::{Kind, Quality, Sample, Shown, Tag, Timestamp};
use serde::Serialize;
use utoipa::ToSchema;

#[derive(Serialize, ToSchema)]
#[schema(as = Tag)]
pub(super) struct TagView {
    #[schema(value_type = String)]
    name: Arc<str>,
    /// `null` if it has never been read, or is no number.
    #[schema(value_type = Value)]
    value: Option<Shown>,
    #[serde(rename = "type")]
    kind: Kind,
    /// `good`, `uncertain` or `bad`.
    quality: &'static str,
    /// Why the quality is not good.
    reason: Option<String>,
    /// When the value last changed, or came back after being bad.
    #[schema(value_type = Option<String>, format = DateTime)]
    timestamp: Option<Timestamp>,
    #[schema(value_type = Option<String>)]
    unit: Option<Arc<str>>,
    writable: bool,
    forced: bool,
    /// Why an output is safe although its link asks for something else.
    #[serde(skip_serializing_if = "Option::is_none")]
    held: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<String>)]
    description: Option<Arc<str>>,
}

pub(super) fn quality_name(past: &Past) -> &'static str {
    Quality::name_of(past.mark.as_ref().map_or(0, |mark| mark.quality))
}

impl TagView {
    /// The past cannot be written.
    pub fn past(series: Series, past: Past, description: Option<Arc<str>>) -> Self {
        Self {
            quality: quality_name(&past),
            reason: past.reason(),
            timestamp: Some(past.timestamp),
            writable: false,
            forced: past.is_forced(),
            held: past.held(),
            value: past.value.map(|value| series.shown(value)),
            name: series.name,
            kind: series.kind,
            unit: series.unit,
            description,
        }
    }

    pub fn new(tag: &Tag, sample: Sample) -> Self {
        Self {
            name: tag.name.clone(),
            value: sample.value.map(|value| Shown(tag.kind, value)),
            kind: tag.kind,
            quality: sample.quality.name(),
            reason: sample.quality.reason().map(str::to_owned),
            timestamp: sample.time,
            unit: tag.unit.clone(),
            writable: tag.writable,
            forced: sample.forced,
            held: sample.held.map(|hold| hold.to_string()),
            description: tag.description.clone(),
        }
    }
}
