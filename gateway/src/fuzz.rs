//! What the targets under `tests/fuzz/` run: each parser on any bytes. None may panic or hang.

use model::expr::Expression;
use model::{Kind, Value};
use reader::Source;
use reader::text::decode;

pub use crate::families::br2003::fuzz::can;
pub use crate::families::interbus::fuzz::{qpr, qpr_text, rows};
pub use crate::families::modbus::fuzz::rtu_master;
pub use crate::families::pnet::fuzz::pnet;
pub use crate::serve::modbus::rtu::slave::fuzz as rtu_server;

type Target = fn(&[u8]);

pub const TARGETS: [(&str, Target); 15] = [
    ("profile", profile),
    ("expression", expression),
    ("scenario", scenario),
    ("recording", recording),
    ("settings", settings),
    ("modbus", modbus),
    ("rtu_server", rtu_server),
    ("can", can),
    ("pnet", pnet),
    ("rtu_master", rtu_master),
    ("qpr", qpr),
    ("qpr_text", qpr_text),
    ("rows", rows),
    ("history", history),
    ("time", time),
];

pub fn profile(bytes: &[u8]) {
    let text = decode(bytes);
    // It would read files of this machine.
    if !text.contains("program") {
        let _ = crate::profile::compile(
            &Source::from_text("p.yaml", &text),
            model::Mode::Simulated,
            crate::profile::Depth::Start,
        )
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

pub fn history(bytes: &[u8]) {
    ::history::fuzz(bytes);
}

pub fn time(bytes: &[u8]) {
    let _ = crate::local_time::parse(&decode(bytes)).map_err(|words| assert!(!words.is_empty()));
}

pub fn scenario(bytes: &[u8]) {
    let source = Source::from_text("p.yaml", include_str!("../../profiles/br2003.yaml"));
    let Ok(loaded) = crate::profile::load(&source, model::Mode::Tested) else {
        unreachable!("the example is sound")
    };
    let _ = crate::scenario::Scenario::read(&Source::from_text("s.yaml", &decode(bytes)), &loaded.plan)
        .map_err(|faulty| assert!(!faulty.0.is_empty()));
}

/// Of either kind, as a replay reads it.
pub fn recording(bytes: &[u8]) {
    crate::families::br2003::fuzz::can_log(bytes);
    let _ = crate::command::recording::read_timed(std::path::Path::new("log"), bytes);
}

/// And the state folder's files.
pub fn settings(bytes: &[u8]) {
    let _ = crate::settings::parse(&decode(bytes));
    let _ = crate::runtime::state_dir::decode::<serde_json::Value>(bytes);
}

pub fn modbus(mut bytes: &[u8]) {
    while let Ok(Some((_, pdu))) = crate::serve::modbus::tcp::split_frame(&mut bytes) {
        let _ = crate::serve::modbus::request::decode(pdu);
    }
}

/// The inputs under `tests/fuzz/seeds` start each run, and hold what the runs have found.
#[test]
fn no_seed_upsets_its_target() {
    for (name, target) in TARGETS {
        let folder = std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("../tests/fuzz/seeds").join(name);
        let seeds: Vec<Vec<u8>> =
            folder.read_dir().unwrap().map(|entry| std::fs::read(entry.unwrap().path()).unwrap()).collect();
        assert!(!seeds.is_empty(), "{name}");
        for seed in &seeds {
            target(seed);
        }
    }
}
