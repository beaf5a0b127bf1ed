//! `ferrule monitor` on a Modbus RTU line.

use std::ops::ControlFlow;
use std::path::Path;
use std::time::Instant;

use modbus_master::{Piece, Sniffer};

use crate::command::monitor::Output;
use crate::command::{Outcome, Poller, recording, say};
use crate::families::modbus::{LineSetup, Way, listening};
use crate::ports::serial::LineEvent;
use crate::ports::{Ports, System};

/// The first line of a recording.
pub(super) const HEADER: &str = "# Modbus RTU";

fn words(seconds: f64, piece: &Piece) -> String {
    format!("{seconds:12.6}  {}   [{}]", piece.words, recording::hex(&piece.bytes))
}

pub(super) fn replay(path: &Path, bytes: &[u8]) -> Outcome {
    let mut sniffer = Sniffer::default();
    for (seconds, frame) in recording::read(path, bytes)? {
        if !sniffer.push(&frame).into_iter().chain(sniffer.finish()).all(|piece| say(words(seconds, &piece)))
        {
            break;
        }
    }
    Ok(())
}

pub(super) fn live(line: &LineSetup, output: &mut Output) -> Outcome {
    let Way::Rtu(settings) = &line.way else {
        return Err(
            "nobody can listen in on Modbus-TCP; the console shows a running gateway's own traffic".into()
        );
    };
    let (poller, start) = (Poller::new()?, Instant::now());
    let (mut stream, mut sniffer) = (System.stream(settings, start), Sniffer::default());
    let (mut buffer, mut heard_at) = ([0; 512], None);
    poller.run(|cx, now| {
        let mut pieces = Vec::new();
        let event = stream.poll(cx, now, &mut buffer);
        let has_more = event.is_some();
        match event {
            Some(LineEvent::Opened) if !output.has_opened() => {
                output.opened();
                output.record(HEADER)?;
                output.date(start)?;
            }
            Some(LineEvent::Closed(reason)) => output.closed(reason)?,
            Some(LineEvent::Read(len)) => (pieces, heard_at) = (sniffer.push(&buffer[..len]), Some(now)),
            Some(LineEvent::Opened) | None => {}
        }
        let seconds = (heard_at.unwrap_or(now) - start).as_secs_f64();
        let (end, silence) = (output.deadline(now), listening::silence(line.pace.character));
        if heard_at.take_if(|at| end.is_break() || now >= *at + silence).is_some() {
            pieces.extend(sniffer.finish());
        }
        for piece in pieces {
            output.frame(&recording::line(seconds, &piece.bytes), &words(seconds, &piece))?;
        }
        let deadlines = [end?, has_more.then_some(now), heard_at.map(|at| at + silence), stream.deadline()];
        ControlFlow::Continue(deadlines.into_iter().flatten().min())
    })
}
