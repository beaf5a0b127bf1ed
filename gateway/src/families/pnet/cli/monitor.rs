//! `ferrule monitor` on P-NET.

use std::ops::ControlFlow;
use std::path::Path;
use std::time::{Duration, Instant};

use pnet::{Wire, hex};

use super::flags::PnetPort;
use super::recording::{self, Splitter};
use crate::command::monitor::Output;
use crate::command::{Outcome, Poller, say};
use crate::ports::multidrop::Heard;
use crate::ports::{Ports, System};

/// The last frame before a pause has ended after this. A USB adapter may hold bytes back for 16 ms.
const SILENCE: Duration = Duration::from_millis(50);

fn words(wire: &Wire, seconds: f64, frame: &[u8]) -> String {
    let words = wire.decode(frame).map_or_else(
        || format!("not a frame by this wire table: {}", hex(frame)),
        |message| message.to_string(),
    );
    format!("{seconds:12.6}  {words}")
}

pub(super) fn replay(flags: &PnetPort, path: &Path, bytes: &[u8]) -> Outcome {
    let wire = flags.wire()?.unwrap_or(Wire::ASSUMED);
    for (seconds, frame) in recording::decode(path, bytes)? {
        // An address byte alone is a master's sign of life.
        if frame.len() > 1 && !say(words(&wire, seconds, &frame)) {
            break;
        }
    }
    Ok(())
}

pub(super) fn live(flags: &PnetPort, output: &mut Output) -> Outcome {
    let wire = flags.wire()?.unwrap_or(Wire::ASSUMED);
    let (start, poller) = (Instant::now(), Poller::new()?);
    let mut port = System.multidrop(&flags.settings()?, start);
    let mut splitter = Splitter::default();
    let mut heard_at = None;
    poller.run(|cx, now| {
        let mut frames = Vec::new();
        let event = port.poll(cx, now);
        if event.is_some() {
            cx.waker().wake_by_ref();
        }
        match event {
            Some(Heard::Opened) => output.opened(),
            Some(Heard::Closed(reason)) => output.closed(reason)?,
            Some(Heard::Characters(characters)) => {
                for character in characters {
                    let at = heard_at.replace(now).unwrap_or(now);
                    frames.extend(splitter.push(character).map(|frame| (at, frame)));
                }
            }
            None => frames.extend(
                heard_at.take_if(|at| now >= *at + SILENCE).and_then(|at| Some((at, splitter.take()?))),
            ),
        }
        for (at, frame) in frames.into_iter().filter(|(_, frame)| frame.len() > 1) {
            let seconds = (at - start).as_secs_f64();
            output.frame(&recording::line(seconds, &frame), &words(&wire, seconds, &frame))?;
        }
        ControlFlow::Continue(
            [port.deadline(), heard_at.map(|at| at + SILENCE), output.deadline(now)?]
                .into_iter()
                .flatten()
                .min(),
        )
    })
}
