//! What the targets under `tests/fuzz/` run: each parser on any bytes. None may panic or hang.

use std::time::{Duration, Instant};

use br2003::{Frame, Master, SoftNode};
use interbus::qpr::{Conversation, Program, Qpr, Request, Signal, Terminal, VARIANTS};
use model::expr::Expression;
use model::{Kind, Value};
use pnet::marked::Unmarker;
use reader::Source;
use reader::text::decode;

type Target = fn(&[u8]);

pub const TARGETS: [(&str, Target); 8] = [
    ("profile", profile),
    ("expression", expression),
    ("settings", settings),
    ("modbus", modbus),
    ("can", can),
    ("pnet", pnet),
    ("qpr", qpr),
    ("rows", rows),
];

pub fn profile(bytes: &[u8]) {
    let text = decode(bytes);
    // It would read files of this machine.
    if !text.contains("program") {
        let _ = crate::profile::load(&Source::from_text("p.yaml", &text), true)
            .map_err(|faulty| assert!(!faulty.0.is_empty()));
    }
}

pub fn expression(bytes: &[u8]) {
    let resolve = |name: &str| Ok(if name.starts_with('b') { (0, Kind::Bool) } else { (1, Kind::F64) });
    if let Ok(expression) = Expression::compile(&decode(bytes), &resolve) {
        let result =
            expression.evaluate(&|input| if input == 0 { Value::Bool(true) } else { Value::Number(-2.5) });
        assert!(
            !result.is_ok_and(|value| matches!(value, Value::Bool(_)) != (expression.kind() == Kind::Bool))
        );
    }
}

/// And the state folder's files.
pub fn settings(bytes: &[u8]) {
    let _ = crate::settings::parse(&decode(bytes));
    let _ = crate::runtime::state::decode::<serde_json::Value>(bytes);
}

pub fn modbus(mut bytes: &[u8]) {
    while let Ok(Some((_, pdu))) = crate::serve::modbus::split_frame(&mut bytes) {
        let _ = crate::serve::modbus::request::decode(pdu);
    }
}

/// As slcan, as a log, and as frames to a master and to a soft node.
pub fn can(bytes: &[u8]) {
    let mut decoder = crate::ports::can::slcan::Decoder::default();
    bytes.iter().for_each(|&byte| drop(decoder.push(byte)));
    decode(bytes).lines().for_each(|line| _ = crate::cli::can::log::parse(line));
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

/// As a recording, as a marked line, and as requests to a soft module.
pub fn pnet(bytes: &[u8]) {
    let frames = crate::cli::pnet::recording::parse(&decode(bytes)).unwrap_or_default();
    pnet::learn(&frames.into_iter().map(|(_, frame)| frame).collect::<Vec<_>>(), None);
    let (wire, mut now) = (pnet::Wire::ASSUMED, Instant::now());
    let (mut unmarker, mut decoder) = (Unmarker::default(), pnet::Decoder::default());
    bytes
        .iter()
        .filter_map(|&byte| decoder.push(&wire, unmarker.push(byte)?))
        .for_each(|(message, _)| drop(message.to_string()));
    let mut module =
        pnet::SoftModule::new(wire, Some(33), String::new(), std::collections::BTreeMap::new(), now);
    for &[kind, swno, offset, size, ref data @ ..] in bytes.as_chunks::<8>().0 {
        let (swno, size) = (u16::from(kind & 1) << 8 | u16::from(swno), size % 5);
        let _ = module.serve(&if kind & 2 == 0 {
            pnet::Request::load(swno, offset.into(), size)
        } else {
            pnet::Request::store(swno, offset.into(), data[..size.into()].to_vec())
        });
        now += Duration::from_millis(kind.into());
        while module.poll(now) {}
    }
}

/// As a list, and at both ends of the terminal.
pub fn qpr(bytes: &[u8]) {
    let (text, now) = (decode(bytes), Instant::now());
    for variant in &VARIANTS {
        if let Ok((program, _)) = Program::parse(&text, variant) {
            assert!(
                Program::parse(&program.to_string(), variant).is_ok(),
                "a list that is printed reads back"
            );
            Qpr::new(variant, Some(program), now).cycle(now);
        }
    }
    Terminal::default().receive(bytes, &mut Qpr::new(&VARIANTS[0], None, now), now);
    let mut conversation = Conversation::new(Request::List);
    for (second, chunk) in (0..).zip(bytes.chunks(256)) {
        drop(conversation.poll(now + Duration::from_secs(second)));
        conversation.receive(chunk, now + Duration::from_secs(second));
    }
    drop(conversation.poll(now + Duration::from_secs(60)));
}

pub fn rows(bytes: &[u8]) {
    let _ = crate::cli::qpr::rows::Table::parse(&decode(bytes), &Signal::all(&VARIANTS[0]));
}

/// The inputs under `tests/fuzz/seeds` start each run, and hold what the runs have found.
#[test]
fn no_seed_upsets_its_target() {
    for (name, target) in TARGETS {
        let folder = std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("../tests/fuzz/seeds").join(name);
        let seeds: Vec<Vec<u8>> =
            folder.read_dir().unwrap().map(|entry| std::fs::read(entry.unwrap().path()).unwrap()).collect();
        assert!(!seeds.is_empty(), "{name}");
        seeds.iter().for_each(|seed| target(seed));
    }
}
