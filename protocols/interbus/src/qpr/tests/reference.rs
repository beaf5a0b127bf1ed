//! Random programs against a plain evaluator that shares nothing with the engine but the manual.

use proptest::prelude::*;

use super::*;

struct Reference {
    counts_down: bool,
    networks: Vec<[usize; 7]>,
    /// Indexed by coding.
    bits: [bool; 128],
    last: [bool; 128],
    values: [u16; 128],
    presets: [u16; 128],
    /// The cycle in which a timer's input came on.
    started: [Option<usize>; 128],
    actual: u16,
}

impl Reference {
    fn new(counts_down: bool, networks: Vec<[usize; 7]>) -> Self {
        let mut presets = [0; 128];
        for network in &networks {
            presets[network[0] % 128] = match network[0] {
                117..=120 if counts_down => 0,
                113..=120 => network[4] + 256 * network[5],
                _ => network[3] + 256 * network[4],
            } as u16;
        }
        let (bits, last, values, started) = ([false; 128], [false; 128], [0; 128], [None; 128]);
        Self { counts_down, networks, bits, last, values, presets, started, actual: 0 }
    }

    fn cycle(&mut self, cycle: usize, inputs: u16, from_bm: u16, target: u16) {
        let mut now = self.bits;
        for n in 1..=16 {
            (now[16 + n], now[32 + n]) = (from_bm >> (n - 1) & 1 == 1, inputs >> (n - 1) & 1 == 1);
            (now[48 + n], now[96 + n]) =
                (now[32 + n] && !self.last[32 + n], now[80 + n] && !self.last[80 + n]);
            (self.bits[n], self.bits[64 + n]) = (n <= 12 && now[16 + n], now[32 + n]);
        }
        let last = std::mem::replace(&mut self.last, now);
        let on = |coding: usize| now[coding % 128] != (coding >= 128);
        let rose = |coding: usize| u16::from(on(coding) && last[coding % 128] == (coding >= 128));
        for (index, &[output, a, b, c, d, e, f]) in self.networks.iter().enumerate() {
            let at = output % 128;
            if self.networks[index + 1..].iter().any(|later| later[0] % 128 == at) {
                continue;
            }
            if at < 113 {
                self.bits[at] = (on(a) && on(b) && on(c) && on(d) || on(e) && on(f)) != (output >= 128);
                continue;
            }
            let (is_timer, is_up_down) = (at > 120, self.counts_down && (117..=120).contains(&at));
            if on(if is_timer {
                b
            } else if is_up_down {
                e
            } else {
                c
            }) {
                self.presets[at] = target;
            }
            self.started[at] = self.started[at].or(Some(cycle)).filter(|_| on(a));
            self.values[at] = match (is_timer, is_up_down) {
                (true, _) => {
                    self.started[at].map_or(0, |start| ((cycle - start) as u16).min(self.presets[at]))
                }
                (_, true) if on(c) => 0,
                (_, true) if on(d) => self.presets[at],
                (_, true) => self.values[at].wrapping_add(rose(a)).wrapping_sub(rose(b)),
                _ if on(b) => 0,
                _ => self.values[at].wrapping_add(rose(a)),
            };
            self.bits[at] = self.values[at] >= self.presets[at] && (!is_timer || on(a));
            if on(if is_timer { e } else { f }) {
                self.actual = self.values[at];
            }
        }
    }

    fn get(&self, signal: Signal) -> Option<u16> {
        let bit = |offset: u8, number: u8| Some(self.bits[usize::from(offset + number)].into());
        match signal {
            Signal::Output(number) => bit(0, number),
            Signal::ToBm(number) => bit(64, number),
            Signal::Marker(number) => bit(80, number),
            Signal::Counter(number) => bit(112, number),
            Signal::Timer(number) => bit(120, number),
            Signal::CounterValue(number) => Some(self.values[112 + usize::from(number)]),
            Signal::TimerValue(number) => Some(self.values[120 + usize::from(number)]),
            Signal::Actual => Some(self.actual),
            _ => None,
        }
    }
}

/// Few operands of each kind, so that networks meet.
fn network() -> impl Strategy<Value = [usize; 7]> {
    let few = |offsets: &'static [usize]| {
        (prop::sample::select(offsets), 1..=3usize).prop_map(|(offset, number)| offset + number)
    };
    let negated = |operand: BoxedStrategy<usize>| {
        (operand, any::<bool>()).prop_map(|(operand, not)| operand + 128 * usize::from(not))
    };
    let contact =
        negated(prop_oneof![1 => Just(0), 3 => few(&[0, 16, 32, 32, 48, 64, 80, 96, 112, 116, 120])].boxed());
    let output = prop_oneof![2 => negated(few(&[0, 64, 80]).boxed()), 1 => few(&[112, 116, 120])];
    (output, prop::array::uniform6(contact), 0..6usize).prop_map(|(output, [a, b, c, d, e, f], small)| {
        match output {
            113..=116 => [output, a, b, c, small, 0, f],
            121..=127 => [output, a, b, small, 0, e, 0],
            _ => [output, a, b, c, d, e, f],
        }
    })
}

proptest! {
    #![proptest_config(seeded(400))]

    #[test]
    fn random_programs_agree_with_the_reference(
        counts_down: bool,
        networks in prop::collection::vec(network(), 0..30),
        stimuli in prop::collection::vec((0..8u16, 0..8u16, 0..6u16, 1..8usize), 1..25),
    ) {
        let variant = variant(if counts_down { "346-21" } else { "346-20" });
        let lines: Vec<String> = networks.iter().map(|network| network.map(|coding| coding.to_string()).join(" ")).collect();
        let program = Program::parse(&list("K20", &lines.iter().map(String::as_str).collect::<Vec<_>>()), variant).unwrap().0;
        let (mut reference, start) = (Reference::new(counts_down, networks), Instant::now());
        // One runs every cycle, and the other only those that it asks for.
        let mut modules = [(); 2].map(|()| Qpr::new(variant, Some(program.clone()), start));
        let rows = stimuli.into_iter().flat_map(|(inputs, from_bm, target, cycles)| vec![(inputs, from_bm, target); cycles]);
        for (cycle, (inputs, from_bm, target)) in rows.enumerate() {
            let now = start + Duration::from_millis(cycle as u64);
            reference.cycle(cycle, inputs, from_bm, target);
            for qpr in &mut modules {
                (1..=3).for_each(|n| qpr.set(Signal::Input(n), inputs >> (n - 1) & 1, now));
                (1..=3).for_each(|n| qpr.set(Signal::FromBm(n), from_bm >> (n - 1) & 1, now));
                qpr.set(Signal::Target, target, now);
            }
            modules[0].cycle(now);
            let has_cycled = modules[1].poll(now);
            for (signal, expected) in Signal::all(variant).into_iter().filter_map(|signal| Some((signal, reference.get(signal)?))) {
                prop_assert_eq!(modules[0].get(signal), expected, "{} in cycle {}", signal, cycle);
                if has_cycled && signal != Signal::Actual || !matches!(signal, Signal::TimerValue(_) | Signal::Actual) {
                    prop_assert_eq!(modules[1].get(signal), expected, "{} in cycle {}, cycling on demand", signal, cycle);
                }
            }
        }
    }
}
