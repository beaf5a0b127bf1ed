//! `ferrule demo`

use std::time::Duration;

use model::{Change, Value, Write};
use reader::Source;
use tokio::time::{Instant, MissedTickBehavior};

use super::daemon::{self, Flags, Job, Serving};
use crate::command::{Outcome, say};
use crate::runtime::Handle;

/// All that moves in the demo is calculated from this tag.
const CLOCK: &str = "demo.seconds";
const TICK: Duration = Duration::from_millis(100);

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    flags: Flags,
}

pub(super) fn main(args: Args) -> Outcome {
    daemon::run(&args.flags, Job::Demo(source()), |serving| {
        say(greeting(&serving));
        tokio::spawn(run_clock(serving.plant));
    })
}

fn source() -> Source {
    Source::from_text("demo.yaml", include_str!("../../../profiles/demo.yaml"))
        .with_file("conveyor.qpr", include_str!("../../../profiles/conveyor.qpr"))
}

fn greeting(Serving { url, modbus, .. }: &Serving) -> String {
    let (host, port) = (modbus.ip(), modbus.port());
    format!(
        "Ferrule is running a simulated plant. Ctrl-C stops it.

Open the console at {url}/ or try:

  curl {url}/api/v1/tags/oven.temperature
  curl -N '{url}/api/v1/stream?match=oven.*'
  curl --json '{{\"value\": 7.5}}' -X PUT {url}/api/v1/tags/fan.speed
  curl {url}/api/v1/devices
  mbpoll -1 -0 -B -p {port} -t 3:float -r 0 {host}

Write false to sim.rack.powered to see a rack fail, and true to bring it back.
"
    )
}

async fn run_clock(plant: Handle) {
    let (start, mut ticks) = (Instant::now(), tokio::time::interval(TICK));
    ticks.set_missed_tick_behavior(MissedTickBehavior::Skip);
    loop {
        let seconds = Value::Number(((ticks.tick().await - start).as_millis() / 100) as f64 / 10.0);
        let plan = plant.live().plan.clone();
        let changes = plan.catalog.find(CLOCK).map(|tag| (tag, Change::To(seconds))).into_iter().collect();
        // Refused while the clock is forced, which is a way to pause the demo.
        let _ = plant.write(Write { plan, changes, origin: None, unit: None }).await;
    }
}
