//! `ferrule monitor` on CAN.

use std::ops::ControlFlow;
use std::path::Path;
use std::time::{Instant, SystemTime};

use br2003::Frame;
use reader::text;

use super::log::{self, Entry};
use crate::command::monitor::Output;
use crate::command::{Outcome, Poller, complain, say};
use crate::ports::can::{CanEvent, CanSettings, Way};
use crate::ports::{Ports, System};

fn words(seconds: f64, frame: &Frame) -> String {
    format!("{seconds:12.6}  {:20}  {}", format!("{frame:?}"), br2003::describe(frame))
}

pub(super) fn replay(path: &Path, bytes: &[u8]) -> Outcome {
    let (content, mut start) = (text::decode(bytes), None);
    for found in log::entries(path, &content) {
        let (_, _, Entry { seconds, frame }) = found?;
        let seconds = seconds.map_or(0.0, |seconds| seconds - *start.get_or_insert(seconds));
        if !say(frame.map_or_else(
            || format!("{seconds:12.6}  a kind of frame that no bus controller sends"),
            |frame| words(seconds, &frame),
        )) {
            break;
        }
    }
    Ok(())
}

pub(super) fn live(settings: &CanSettings, output: &mut Output) -> Outcome {
    let (poller, start) = (Poller::new()?, Instant::now());
    let mut port = System.can(settings, start);
    let interface = if let Way::SocketCan(name, _) = &settings.way { name } else { "slcan0" };
    poller.run(|cx, now| {
        let event = port.poll(cx, now);
        if event.is_some() {
            cx.waker().wake_by_ref();
        }
        match event {
            Some(CanEvent::Up) => output.opened(),
            Some(CanEvent::Down(reason)) => output.closed(reason)?,
            Some(CanEvent::Trouble(words)) => complain(words),
            Some(CanEvent::Received(frame)) => {
                let recorded =
                    log::line(SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default(), interface, &frame);
                output.frame(&recorded, &words((now - start).as_secs_f64(), &frame))?;
            }
            Some(CanEvent::Sent(_)) | None => {}
        }
        ControlFlow::Continue([port.deadline(), output.deadline(now)?].into_iter().flatten().min())
    })
}
