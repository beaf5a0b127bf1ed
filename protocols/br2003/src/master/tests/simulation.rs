//! The master against its twin on a bus that loses, delays and repeats frames, while either end restarts.
//! CAN discards a corrupted frame, so corruption is loss here.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use proptest::prelude::*;

use crate::rack::rack;
use crate::{Event, Frame, Health, Master, SoftNode};

const TICK: Duration = Duration::from_millis(10);
/// In ticks, as are all times below.
const LONGEST_DELAY: i32 = 30;
/// Two idle times and 250 ms, the hysteresis of one idle time more being switched off.
const TIMEOUT: i32 = 153;
const STORM: i32 = 3000;
const CALM: i32 = 1200;

/// `PROPTEST_CASES=10000` runs that many seeds.
fn seeds() -> proptest::test_runner::Config {
    crate::seeded(std::env::var("PROPTEST_CASES").map_or(20, |cases| cases.parse().unwrap()))
}

proptest! {
    #![proptest_config(seeds())]

    /// The input is the clock, so a value shows its age. Each output that is asked for is the clock then.
    #[test]
    fn simulation(mut dice in Just(()).prop_perturb(|(), dice| dice), loss in 0..30u32) {
        let mut options = crate::Options::default();
        options.parameters.set(24, 0, 1);
        let (start, fitted) = (Instant::now(), "AF101 [AI351 AO352] DM435");
        let driven = crate::rack::rack_with(1, fitted, options);
        let (mut master, mut node, (input, output)) = (Master::new(driven.clone(), start), SoftNode::new(rack(1, fitted)), (0, 1));
        let (mut wire, mut cut_until, mut off_until) = (VecDeque::<(i32, Frame)>::new(), 0, 0);
        let (mut is_online, mut shown, mut terminal, mut asked) = (false, None, 0, vec![(0, i32::MAX)]);
        for tick in 1..STORM + CALM {
            let (now, is_stormy) = (start + TICK * tick as u32, tick < STORM);
            let mut roll = |sides: u32| if is_stormy { dice.next_u32() % sides } else { sides - 1 };
            let mut wanted = None;
            match roll(3000) {
                0..2 => cut_until = tick + roll(300) as i32,
                2 => { node.power_off(); off_until = tick + roll(200) as i32; }
                3 => (master, is_online, wanted) = (Master::new(driven.clone(), now), false, Some(0)),
                _ => {}
            }
            if tick >= off_until { node.power_on(Duration::from_secs(1), now); }
            node.set_input(input, tick);
            while let Some((_, frame)) = wire.pop_front_if(|(at, _)| *at <= tick) {
                node.receive(&frame, now);
                master.receive(&frame, now);
            }
            node.poll(now);
            for event in master.poll(now) {
                match event {
                    Event::Online => is_online = true,
                    Event::Offline(_) => (is_online, wanted) = (false, Some(0)),
                    Event::Dropped(channel) if channel == output => wanted = Some(0),
                    Event::Channel { channel, counts, health } if channel == input => shown = counts.filter(|_| health == Health::Good),
                    _ => {}
                }
            }
            if let Some(value) = wanted.or((is_online && tick % 100 == 0).then_some(tick)) {
                asked.last_mut().unwrap().1 = tick;
                asked.push((value, i32::MAX));
                master.set(output, value);
            }
            let mut frames = Vec::new();
            let mut send = |frame: Frame| { frames.push(frame); true };
            master.transmit(now, &mut send);
            node.transmit(now, &mut send);
            for frame in frames {
                master.transmitted(&frame, now);
                let copies = if tick < cut_until || roll(100) < loss { 0 } else { 1 + usize::from(roll(20) == 0) };
                let delay = if roll(30) == 0 { roll(LONGEST_DELAY as u32) as i32 } else { 0 };
                wire.extend(vec![(tick + delay, frame); copies]);
            }
            let age = shown.filter(|_| is_online).map(|value| tick - value);
            prop_assert!(age.is_none_or(|age| age <= TIMEOUT + LONGEST_DELAY + 1), "at {tick}, good after {age:?}");
            if std::mem::replace(&mut terminal, node.terminal(output)) != terminal && terminal != 0 {
                prop_assert!(asked.iter().any(|&(value, until)| value == terminal && until >= tick - LONGEST_DELAY - 1), "at {tick}, the output took {terminal}");
            }
        }
        prop_assert!(is_online && shown > Some(STORM + CALM - 10) && terminal == STORM + CALM - 100, "{shown:?} {terminal}");
    }
}
