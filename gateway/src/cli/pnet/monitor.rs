//! `ferrule monitor` on P-NET.

use std::ops::ControlFlow;
use std::path::Path;
use std::time::{Duration, Instant};

use pnet::{Wire, hex};

use super::recording::{self, Splitter};
use crate::cli::monitor::Output;
use crate::cli::polling::Driver;
use crate::cli::port::PnetPort;
use crate::cli::{Outcome, say};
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

pub(in crate::cli) fn replay(flags: &PnetPort, path: &Path) -> Outcome {
    let wire = flags.wire()?.unwrap_or(Wire::ASSUMED);
    // An address byte alone is a master's sign of life.
    recording::read(path)?
        .iter()
        .filter(|(_, frame)| frame.len() > 1)
        .all(|(seconds, frame)| say(words(&wire, *seconds, frame)));
    Ok(())
}

pub(in crate::cli) fn live(flags: &PnetPort, output: &mut Output) -> Outcome {
    let (wire, start, driver) = (flags.wire()?.unwrap_or(Wire::ASSUMED), Instant::now(), Driver::new()?);
    let (mut port, mut splitter, mut heard_at) =
        (System.multidrop(&flags.settings()?, start), Splitter::default(), None);
    driver.run(|cx, now| {
        let mut frames = Vec::new();
        match port.poll(cx, now).inspect(|_| cx.waker().wake_by_ref()) {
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
