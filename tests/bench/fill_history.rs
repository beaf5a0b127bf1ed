//! Records 200 temperatures at 1 Hz for a day, on a real disk with virtual time, and then fills the file to its size.

use std::error::Error;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant};

use history::{Database, Recorder, Scope, Trimmed};
use model::{Kind, Now, Plan, Quality, Sample, Tag, TagId, Timestamp, Value};
use wildmatch::WildMatch;

const TAGS: usize = 200;
const DAY: u64 = 86_400;
/// The start of 2026.
const START: u64 = 1_767_225_600_000;
const SIZE: u64 = 200_000_000;

/// By this process, as the kernel counts them.
fn bytes_written() -> Result<f64, Box<dyn Error>> {
    let counts = std::fs::read_to_string("/proc/self/io")?;
    Ok(counts.lines().find_map(|line| line.strip_prefix("write_bytes: ")).ok_or("no count")?.parse()?)
}

fn main() -> Result<(), Box<dyn Error>> {
    let path = PathBuf::from(std::env::args().nth(1).ok_or("name the file")?);
    let (mut plan, mut state, start) = (Plan::default(), 1u64, Instant::now());
    for number in 0..2 * TAGS {
        plan.catalog.add(Tag::new(&format!("t{number}"), if number < TAGS { Kind::F32 } else { Kind::F64 }));
    }
    let mut random = |below: u64| {
        state = state.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
        (state >> 16) % below
    };
    let at = |milliseconds: u64| Now {
        instant: start + Duration::from_millis(milliseconds),
        wall: Timestamp::from_millis(START + milliseconds),
    };
    let sample = |number: f64| Sample::new(Value::Number(number), Quality::Good, at(0).wall);
    let scope = Scope { tags: vec![WildMatch::new("*")], keep: Duration::from_secs(1000 * DAY) };
    let mut recorder = Recorder::new(Database::open(&path)?, scope, at(0))?;
    recorder.begin_plan(&Arc::new(plan), &vec![sample(0.0); 2 * TAGS], at(0))?;

    // Each is read at its own time in the second, up to 4 ms late, and has moved by one to three steps.
    let mut tenths = [8500.0; TAGS];
    for second in 0..DAY {
        for (number, tenths) in tenths.iter_mut().enumerate() {
            *tenths += [-3.0, -2.0, -1.0, -1.0, 1.0, 1.0, 2.0, 3.0][random(8) as usize];
            recorder.set_time(at(1000 * second + 5 * number as u64 + random(5)));
            recorder.change(TagId::from_index(number), &sample(f64::from((*tenths / 10.0) as f32)));
        }
        if second % 3 == 2 {
            recorder.flush(SIZE)?;
        }
    }
    let per_sample = path.metadata()?.len() as f64 / (TAGS as u64 * DAY) as f64;
    println!(
        "A day of 200 temperatures: {per_sample:.2} bytes a sample; {:.2} GB written",
        bytes_written()? / 1e9
    );

    for millisecond in 1000 * DAY.. {
        recorder.set_time(at(millisecond));
        for number in TAGS..2 * TAGS {
            recorder.change(TagId::from_index(number), &sample(random(1 << 48) as f64));
        }
        if recorder.is_full(SIZE) && recorder.flush(SIZE)? != Trimmed::Nothing {
            break;
        }
    }
    recorder.close()?;
    println!("Full at {} MB", path.metadata()?.len() / 1_000_000);
    Ok(())
}
