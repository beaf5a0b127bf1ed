//! The exchange with a master that is slow, loses parts of it, stops its ring and restarts. TCP hides corruption, and
//! what it repeats.

use std::time::{Duration, Instant};

use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

use super::{Event, Exchange, Image};
use crate::{Area, Layout, Place, Station, StatusWord};

const TICK: Duration = Duration::from_millis(10);
/// In ticks, as are all times below. The port ends an exchange after this.
const TIMEOUT: u16 = 100;
const STORM: u16 = 3000;
const CALM: u16 = 500;

proptest! {
    // `PROPTEST_CASES=10000` runs that many seeds.
    #![proptest_config(Config { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

    /// The input is the clock while the ring runs, so a value shows its age.
    #[test]
    fn simulation(mut dice in Just(()).prop_perturb(|(), dice| dice), trouble in 0..30u32) {
        let (start, at) = (Instant::now(), Place { area: Area::Input, word: 0 });
        let layout = Layout { inputs: at.plus(1), outputs: Place { area: Area::Holding, word: 0 }, status: Some(StatusWord::phoenix(at)), health: None, heartbeat: None, period: 2 * TICK };
        let new_image = |now: Instant| {
            let mut image = Image::new(layout.clone(), now);
            image.attach((), Station { inputs: 0..1, outputs: 0..1, health_bit: 0, swap_words: false, reverse_bits: false });
            image
        };
        let (mut image, mut under_way, mut stopped_until) = (new_image(start), None::<(u16, Exchange)>, 0);
        let (mut input, mut output, mut shown, mut asked) = (0, 0, None, vec![(0, u16::MAX)]);
        for tick in 1..STORM + CALM {
            let (now, is_stormy, mut wanted) = (start + TICK * tick.into(), tick < STORM, None);
            let mut roll = |sides: u32| if is_stormy { dice.next_u32() % sides } else { sides - 1 };
            match roll(2000) {
                0..2 => stopped_until = tick + roll(300) as u16,
                2 => (output, stopped_until) = (0, tick + 100),
                3 => (image, under_way, shown, wanted) = (new_image(now), None, None, Some(0)),
                _ => {}
            }
            input = if tick < stopped_until { input } else { tick };
            if let Some((_, exchange)) = under_way.take_if(|(end, _)| *end <= tick) {
                let (is_written, is_answered) = (roll(200) >= trouble, roll(200) >= trouble);
                if is_written && std::mem::replace(&mut output, exchange.writes[0].1[0]) != output && output != 0 {
                    prop_assert!(asked.iter().any(|&(value, until)| value == output && until >= tick.saturating_sub(TIMEOUT)), "at {tick}, the output took {output}");
                }
                let words = vec![vec![if tick < stopped_until { 0x00C0 } else { 0x00E0 }, input]];
                for event in image.finish(if is_written && is_answered { Ok(words) } else { Err("lost".to_owned()) }, now) {
                    match event {
                        Event::Inputs((), words) => shown = Some(words[0]),
                        Event::Offline(..) => (shown, wanted) = (None, Some(0)),
                        _ => {}
                    }
                }
            }
            if let Some(value) = wanted.or((shown.is_some() && tick % 100 == 0).then_some(tick)) {
                asked.last_mut().unwrap().1 = tick;
                asked.push((value, u16::MAX));
                image.set((), 0, 0xFFFF, value);
            }
            if let Some(exchange) = image.start(now) {
                under_way = Some((tick + if roll(200) < trouble { roll(TIMEOUT.into()) as u16 } else { 0 }, exchange));
            }
            prop_assert!(shown.is_none_or(|value| tick - value <= TIMEOUT + 2), "at {tick}, {shown:?} is still good");
        }
        prop_assert!(shown > Some(STORM + CALM - 5) && output == STORM + CALM - 100);
    }
}
