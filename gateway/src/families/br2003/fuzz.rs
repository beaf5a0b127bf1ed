//! What the fuzz targets run of this family.

use std::time::{Duration, Instant};

use br2003::{Frame, Master, SoftNode};
use reader::text::decode;

/// As slcan, as a log, and as frames to a master and to a soft node.
pub fn can(bytes: &[u8]) {
    let mut decoder = crate::ports::can::slcan::Decoder::default();
    for &byte in bytes {
        decoder.push(byte);
    }
    for line in decode(bytes).lines() {
        super::cli::log::parse(line);
    }
    let (Some(rack), mut now) = (rack(), Instant::now()) else { unreachable!("the rack is sound") };
    let ids: Vec<u16> = rack.identifiers().into_iter().map(|(_, id)| id).collect();
    let (mut master, mut node) = (Master::new(rack.clone(), now), SoftNode::new(rack));
    node.power_on(Duration::ZERO, now);
    for chunk in bytes.chunks(10).filter(|chunk| chunk.len() >= 2) {
        now += Duration::from_millis(chunk[1].into());
        let mut frames = Vec::from_iter(Frame::new(ids[usize::from(chunk[0]) % ids.len()], &chunk[2..]));
        drop(master.poll(now));
        node.poll(now);
        let mut send = |frame: Frame| {
            frames.push(frame);
            true
        };
        master.transmit(now, &mut send);
        node.transmit(now, &mut send);
        for frame in &frames {
            br2003::describe(frame);
            master.transmitted(frame, now);
            master.receive(frame, now);
            node.receive(frame, now);
        }
    }
}

fn rack() -> Option<br2003::Rack> {
    let slot = |kind: &'static br2003::ScrewInType| {
        br2003::ScrewIn::new(kind, &kind.modes[0], vec![kind.signals.first(); kind.channels.into()]).ok()
    };
    let [a, b, c, d] = br2003::COMBINED[0].slots.each_ref().map(slot);
    let modules = br2003::COMBINED[0].modules([a?, b?, c?, d?], None).into();
    br2003::Rack::new(
        &br2003::CONTROLLERS[1],
        br2003::NodeNumber::new(1)?,
        modules,
        br2003::Options::default(),
    )
    .ok()
}

/// As a log that is to be replayed.
pub fn can_log(bytes: &[u8]) {
    let _ = super::cli::log::recording(std::path::Path::new("log"), bytes, Some("can0"));
}
