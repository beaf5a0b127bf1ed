//! What the daemon tells systemd, and log lines in the form that its journal takes. Elsewhere none of this does anything.

use std::fmt;
use std::os::fd::AsFd;
use std::os::unix::fs::MetadataExt;
use std::time::Duration;

use sd_notify::NotifyState;
use tracing::{Event, Level, Subscriber};
use tracing_subscriber::fmt::format::Writer;
use tracing_subscriber::fmt::{FmtContext, FormatEvent, FormatFields};
use tracing_subscriber::registry::LookupSpan;

use crate::runtime::{Handle, ProfileState, Reloader, Status};

const STATUS_PERIOD: Duration = Duration::from_secs(2);

/// Says that the daemon is ready, and then feeds the watchdog each time that the field side has finished a step.
pub async fn attend(plant: Handle, profile: Reloader) {
    if std::env::var_os("NOTIFY_SOCKET").is_none() {
        return;
    }
    let period =
        sd_notify::watchdog_enabled().map_or(STATUS_PERIOD, |timeout| STATUS_PERIOD.min(timeout / 4));
    let _ = sd_notify::notify(&[NotifyState::Ready]);
    while let Ok(status) = plant.status().await {
        let words = status_line(&status, &profile.state());
        let _ = sd_notify::notify(&[NotifyState::Watchdog, NotifyState::Status(&words)]);
        tokio::time::sleep(period).await;
    }
}

fn status_line(status: &Status, profile: &ProfileState) -> String {
    let online = status.devices.iter().filter(|device| device.online).count();
    let mut parts = vec![format!(
        "revision {}, {online} of {} devices online, {} forces",
        profile.revision,
        status.devices.len(),
        status.forces.len()
    )];
    if profile.error.is_some() {
        parts.push("THE PROFILE ON DISK IS FAULTY".to_owned());
    }
    for watchdog in status.watchdogs.iter().filter(|watchdog| !watchdog.alive) {
        parts.push(format!("the watchdog of Modbus unit {} has run out", watchdog.unit));
    }
    for (what, count) in [("held outputs", status.held.len()), ("alarms", status.alarms.len())] {
        if count > 0 {
            parts.push(format!("{what}: {count}"));
        }
    }
    parts.join("; ")
}

pub fn stopping() {
    let _ = sd_notify::notify(&[NotifyState::Stopping]);
}

/// The variable is inherited, so it counts only if it names this very stream.
pub fn logs_to_journal() -> bool {
    let stream =
        std::io::stderr().as_fd().try_clone_to_owned().and_then(|own| std::fs::File::from(own).metadata());
    stream.is_ok_and(|stream| {
        std::env::var("JOURNAL_STREAM")
            .is_ok_and(|named| named == format!("{}:{}", stream.dev(), stream.ino()))
    })
}

/// The priority in front, and no time or level, which the journal has.
pub struct JournalFormat;

impl<S: Subscriber + for<'a> LookupSpan<'a>, N: for<'a> FormatFields<'a> + 'static> FormatEvent<S, N>
    for JournalFormat
{
    fn format_event(
        &self,
        context: &FmtContext<'_, S, N>,
        mut writer: Writer<'_>,
        event: &Event<'_>,
    ) -> fmt::Result {
        let priority = match *event.metadata().level() {
            Level::ERROR => 3,
            Level::WARN => 4,
            Level::INFO => 6,
            _ => 7,
        };
        write!(writer, "<{priority}>")?;
        context.format_fields(writer.by_ref(), event)?;
        writeln!(writer)
    }
}
