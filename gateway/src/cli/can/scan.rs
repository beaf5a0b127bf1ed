//! `ferrule scan` on CAN.

use std::ops::{ControlFlow, RangeInclusive};
use std::time::{Duration, Instant};

use br2003::{Scanner, SoftNode};

use crate::cli::Outcome;
use crate::cli::polling::Driver;
use crate::cli::scan::{HEALTH_UNIT, found, path, progress};
use crate::families::br2003::{LISTENING, write};
use crate::ports::can::{CanEvent, CanSettings, Way};
use crate::ports::{Ports, System};

/// A node that has just been switched on answers only some time after it first sees traffic.
const PATIENCE: Duration = SoftNode::BOOT_WAIT.saturating_add(Duration::from_secs(2));
/// A port that has sent nothing for this long is on a bus where nobody acknowledges.
const STUCK: Duration = Duration::from_secs(3);
const NOBODY: &str = "no node answers; check the supply, the CAN cable, its termination and the bit rate";

fn scan(settings: &CanSettings, nodes: RangeInclusive<u8>, beside_master: bool) -> Outcome<Scanner> {
    let (driver, start) = (Driver::new()?, Instant::now());
    let (mut port, speak_at) = (System.can(settings, start), start + LISTENING);
    let (mut scanner, mut sent_at) = (Scanner::new(nodes, speak_at + PATIENCE), speak_at + PATIENCE - STUCK);
    let mut told = None;
    let outcome: Outcome = driver.run(|cx, now| {
        match port.poll(cx, now).inspect(|_| cx.waker().wake_by_ref()) {
            Some(CanEvent::Down(reason)) => return ControlFlow::Break(Err(reason.into())),
            Some(CanEvent::Sent(_)) => sent_at = sent_at.max(now),
            Some(CanEvent::Received(frame)) => match Scanner::driven(&frame) {
                Some(node) if !beside_master => {
                    let words = format!("another master is sending to node {node}, and could take the responses for its own; stop it, or add --beside-master");
                    return ControlFlow::Break(Err(words.into()));
                }
                _ => scanner.receive(&frame),
            },
            _ => {}
        }
        let state = ((now - start).as_secs(), scanner.found().count());
if told.replace(state) != Some(state) { progress(&format!("asking all nodes: {} s of about 8, {} found", state.0, state.1)); }
if now < speak_at {
            return ControlFlow::Continue(Some(speak_at));
        } else if now >= sent_at + STUCK {
            return ControlFlow::Break(Err(NOBODY.into()));
        }
        scanner.poll(now, &mut |frame| port.send(frame, now).then(|| cx.waker().wake_by_ref()).is_some());
        scanner.deadline(now).map_or(ControlFlow::Break(Ok(())), |at| ControlFlow::Continue(Some(port.deadline().map_or(at, |own| own.min(at)))))
    });
    progress("");
    outcome.map(|()| scanner)
}

pub(in crate::cli) fn profile(
    settings: &CanSettings,
    bitrate: u32,
    nodes: RangeInclusive<u8>,
    beside_master: bool,
) -> Outcome<String> {
    let (scanner, mut devices, mut units, mut health) =
        (scan(settings, nodes, beside_master)?, String::new(), String::new(), String::new());
    for (node, rack) in scanner.found() {
        let name = format!("node{node}");
        match rack {
            Ok(rack) => {
                found(&format!(
                    "node {node}: {}",
                    rack.inventory()
                        .iter()
                        .map(|(place, kind)| format!("{place} {kind}"))
                        .collect::<Vec<_>>()
                        .join(", ")
                ));
                devices += &write::device(&name, "can", rack);
                units += &write::unit(&name, rack);
                health += &format!("      {node}: {name}.online\n");
            }
            Err(reason) => {
                found(&format!("node {node} is left out: {reason}"));
                devices += &format!("  # node {node} is left out: {reason}\n");
            }
        }
    }
    if health.is_empty() {
        return Err(
            if devices.is_empty() { NOBODY } else { "no node has a rack that Ferrule can run" }.into()
        );
    }
    let way = match &settings.way {
        Way::SocketCan(name) => format!("socketcan: {}", serde_json::json!(name)),
        Way::Slcan(line, _) => format!("slcan: {}\n    baud: {}", path(&line.path), line.baud),
    };
    let bus = format!(
        "  can:\n    protocol: br-can\n    {way}\n    bitrate: {bitrate}\n{}",
        if beside_master { "    listen_only: true\n" } else { "" }
    );
    Ok(format!(
        "version: 1\n\nbuses:\n{bus}\ndevices:\n{devices}\nmodbus:\n{units}  - unit: {HEALTH_UNIT}\n    discrete_inputs:\n{health}"
    ))
}
