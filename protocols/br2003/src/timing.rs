//! Reaction times and bus load by chapter 6. All times are in µs.

use crate::command::parameter;
use crate::{Module, Rack};

const DIGITAL_OBJECTS: u32 = 400 + 700;
const ANALOG_SEND: u32 = 1600;
const ANALOG_RECEIVE: u32 = 300;
/// With the most bit stuffing (6/4.8.3).
const OBJECT_BITS: u32 = 132;

#[derive(Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Reaction {
    pub io_cycle: u32,
    pub digital: u32,
    /// For each adapter, with its address.
    pub analog: Vec<(u8, u32)>,
}

impl Rack {
    /// The worst case, in which every object moves in every I/O cycle (6/4.3).
    pub fn reaction(&self) -> Reaction {
        self.reaction_with(0, 0)
    }

    /// With these inhibit times, and a master that sends outputs no more often (6/4.7.4).
    pub fn reaction_with(&self, digital_inhibit: u32, analog_inhibit: u32) -> Reaction {
        let is_analog = self.modules().any(|module| matches!(module, Module::Adapter { .. }));
        // Assumed: a 16-channel module counts as two.
        let cost = |module: &Module| match module {
            Module::Adapter { .. } => 840,
            Module::Digital { kind, .. } => {
                u32::from(kind.addresses()) * if kind.outputs > 0 { 190 } else { 155 }
            }
        };
        let io_cycle = self.modules().map(cost).sum::<u32>() + if is_analog { 1800 } else { 660 };
        let thinned = |time: u32, inhibit: u32| time.div_ceil((inhibit / io_cycle).max(1));
        let layout = self.layout();
        let [inputs, outputs] = [&layout.inputs, &layout.outputs]
            .map(|objects| objects.iter().filter(|object| object.is_analog).count() as u32);
        let adapter = |(address, module): &(u8, Module)| {
            let Module::Adapter { kind, slots } = module else { return None };
            let cycles =
                1 + u32::from(kind.data_words.unwrap_or_else(|| {
                    slots.iter().flatten().map(|screw_in| screw_in.kind.data_words).sum()
                }));
            Some((
                *address,
                thinned(cycles * DIGITAL_OBJECTS, digital_inhibit)
                    + inputs * ANALOG_SEND
                    + outputs * ANALOG_RECEIVE
                    + cycles * io_cycle,
            ))
        };
        let analog_share = if is_analog { thinned(ANALOG_SEND + ANALOG_RECEIVE, analog_inhibit) } else { 0 };
        Reaction {
            io_cycle,
            digital: DIGITAL_OBJECTS + analog_share + 2 * io_cycle,
            analog: self.modules.iter().filter_map(adapter).collect(),
        }
    }
}

/// The worst case of 6/4.8, in which every object is sent once in the shortest inhibit time.
#[derive(Debug, PartialEq)]
#[non_exhaustive]
pub struct BusLoad {
    pub objects: u32,
    /// For all objects, on a bus of which 85 % is free for them.
    pub transfer: u32,
    pub shortest_inhibit: u32,
    pub percent: f64,
}

impl BusLoad {
    pub const LIMIT: f64 = 85.0;

    pub fn new<'a>(racks: impl IntoIterator<Item = &'a Rack>, bit_rate: u32) -> Self {
        let mut inhibits: Vec<u32> = Vec::new();
        for rack in racks {
            let inhibit = |is_analog: bool| {
                rack.options.parameters.get(
                    if is_analog { parameter::ANALOG_IN_INHIBIT } else { parameter::DIGITAL_IN_INHIBIT },
                    0,
                )
            };
            // A node cannot send more often than it looks at its inputs.
            let floor = rack.reaction().io_cycle;
            inhibits.extend(rack.layout().objects().map(|object| {
                if inhibit(object.is_analog) == 0 { floor } else { 1000 * inhibit(object.is_analog) }
            }));
        }
        let (objects, shortest_inhibit) = (inhibits.len() as u32, inhibits.into_iter().min().unwrap_or(5000));
        let all = f64::from(objects * OBJECT_BITS) * 1e6 / f64::from(bit_rate);
        Self {
            objects,
            transfer: (all * 100.0 / Self::LIMIT).ceil() as u32,
            shortest_inhibit,
            percent: 100.0 * all / f64::from(shortest_inhibit),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::rack::rack;

    #[test]
    fn the_five_worked_examples_hold() {
        for (modules, digital) in
            [("DM435 ".repeat(8), 5460), ("DM435 ".repeat(4), 3940), ("DI435 DO435 ".repeat(4), 5180)]
        {
            assert_eq!(rack(1, &modules).reaction().digital, digital);
        }
        let fourth = rack(
            1,
            &format!("AF101 [AI351 AI351 AI351 AI351] AF101 [AI354 AO352 AO352] {}", "DM435 ".repeat(4)),
        );
        assert_eq!(
            fourth.reaction(),
            Reaction { io_cycle: 4240, digital: 11_480, analog: vec![(1, 30_500), (2, 51_860)] }
        );
        assert_eq!(
            fourth.reaction_with(10_000, 30_000),
            Reaction { io_cycle: 4240, digital: 9852, analog: vec![(1, 27_750), (2, 46_910)] }
        );
        let fifth = rack(1, &format!("AF101 [NC161 AO352] {}", "DM435 ".repeat(4)));
        assert_eq!(fifth.reaction(), Reaction { io_cycle: 3400, digital: 9800, analog: vec![(1, 28_900)] });
        assert_eq!(
            fifth.reaction_with(11_000, 25_000),
            Reaction { io_cycle: 3400, digital: 8172, analog: vec![(1, 24_500)] }
        );
    }

    #[test]
    fn an_object_takes_528_microseconds_at_250_kbaud() {
        let load = BusLoad::new(&[rack(1, "DM435"), rack(2, "AF101 [AI354 AO352] DM435")], 250_000);
        assert_eq!(
            (load.objects, load.transfer, load.percent),
            (6, (6.0f64 * 528.0 / 0.85).ceil() as u32, 63.36)
        );
    }
}
