//! The whole plant on virtual time, through random lives, against the two promises. `docs/simulation.md` says how
//! to run and extend it.

mod batch;
mod dice;
mod gateway;
mod life;
mod oracle;
mod profile;
mod random;
mod run;
mod shrink;
mod story;
mod tags;
mod world;
mod yaml;

use std::time::{Duration, Instant};

use model::{Now, Timestamp};

use self::batch::Batch;

/// A time since the start of a life, or a span of time.
type Ms = i64;

const LONG_AGO: Ms = -1_000_000;

struct Clock {
    start: Instant,
    instant: Instant,
    ms: Ms,
}

impl Clock {
    fn new() -> Self {
        let start = Instant::now();
        Self { start, instant: start, ms: 0 }
    }

    fn at(&self, ms: Ms) -> Instant {
        self.start + Duration::from_millis(ms as u64)
    }

    fn go_to(&mut self, instant: Instant) {
        self.instant = self.instant.max(instant);
        self.ms = (self.instant - self.start).as_millis() as Ms;
    }

    fn now(&self) -> Now {
        Now { instant: self.instant, wall: Timestamp::from_millis((1 << 40) + self.ms as u64) }
    }
}

fn setting(name: &str) -> Option<u64> {
    let text = std::env::var(name).ok()?;
    Some(text.parse().unwrap_or_else(|_| panic!("{name} must be a whole number, not {text}")))
}

#[test]
fn the_promises_hold() {
    const SEEDS: u64 = 300;
    let (first, count) =
        (setting("SIMULATION_FIRST").unwrap_or(0), setting("SIMULATION_SEEDS").unwrap_or(SEEDS));
    let batch = Batch::run(first..first + count, setting("SIMULATION_THREADS").unwrap_or(2));
    println!("{}", batch.table());
    println!("{}", batch.stories(setting("SIMULATION_STORIES").unwrap_or(1) as usize));
    assert_eq!(batch.failures(), 0, "seeds have broken a rule");
    if count >= SEEDS {
        assert_eq!(batch.unexercised(), [], "no seed has put these rules to the test");
    }
}

#[test]
fn a_seed_always_tells_the_same_story() {
    for seed in 0..4 {
        let [first, second] = [(); 2].map(|()| story::tell(&random::life(seed)));
        assert!(first.contains("online reads true"), "{first}");
        assert_eq!(first, second);
    }
}
