//! The Rust side of the benchmarks.
//!
//! `baselines axum PORT` serves a constant on one route. `baselines qpr LIST` prints the nanoseconds of one cycle.

use std::error::Error;
use std::hint::black_box;
use std::time::{Duration, Instant};

use axum::routing::get;
use axum::serve::ListenerExt;
use interbus::qpr::{Program, Qpr, Signal, Variant};

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Box<dyn Error>> {
    match &std::env::args().skip(1).collect::<Vec<_>>()[..] {
        [mode, port] if mode == "axum" => {
            let listener = tokio::net::TcpListener::bind(format!("127.0.0.1:{port}"))
                .await?
                .tap_io(|stream| drop(stream.set_nodelay(true)));
            Ok(axum::serve(listener, axum::Router::new().route("/api/v1/tags/t0", get(async || "0"))).await?)
        }
        [mode, list] if mode == "qpr" => {
            const CYCLES: u32 = 1_000_000;
            let variant = Variant::named("QPR346-21").ok_or("no such type")?;
            let (program, start) =
                (Program::parse(&std::fs::read_to_string(list)?, variant)?.0, Instant::now());
            let mut qpr = Qpr::new(variant, Some(program), start);
            for cycle in 0..CYCLES {
                let now = start + Duration::from_millis(cycle.into());
                qpr.set(Signal::Input(1), cycle as u16 & 1, now);
                black_box(&mut qpr).cycle(now);
            }
            println!("{}", (start.elapsed() / CYCLES).as_nanos());
            Ok(())
        }
        _ => Err("usage: baselines axum PORT, or baselines qpr LIST".into()),
    }
}
