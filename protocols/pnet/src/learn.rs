//! Works out a wire table from the frames of a master that is known to work.

use std::collections::{BTreeMap, BTreeSet};

use crate::frame::{FLAG, HEADER};
use crate::pd3120::{CHANNELS, flag};
use crate::{Check, Command, LAST_MASTER, Routes, Wire};

/// Fewer frames or pairs than these prove nothing: one random frame in 256 passes a one-byte check.
const ENOUGH_FRAMES: usize = 20;
const ENOUGH_PAIRS: usize = 5;

#[derive(Debug, Default)]
pub struct Findings {
    /// What was tested, and what came of it.
    pub evidence: Vec<String>,
    /// What the recording does not settle.
    pub undecided: Vec<String>,
    /// `None` unless the check, the addresses and Load are all settled. It has no code for a command
    /// that is not.
    pub wire: Option<Wire>,
}

/// The addresses, the SoftWire number and the offset.
type Target<'a> = (&'a [u8], u16, u16);

/// A frame's address field, and its control byte, length byte and info.
type Body<'a> = (&'a [u8], &'a [u8]);

/// A request and its response, from their control bytes up to their checks.
#[derive(Clone, Copy)]
struct Pair<'a> {
    /// The address field of the request.
    route: &'a [u8],
    /// The first address of each. These are the two nodes that talk on this line.
    ends: [u8; 2],
    request: &'a [u8],
    response: &'a [u8],
}

impl<'a> Pair<'a> {
    /// A response has the addresses of its request in another order. A controller may add or drop some.
    fn new((route, request): Body<'a>, (back, response): Body<'a>) -> Option<Self> {
        let ends = [route[0], back[0]];
        let is_mirrored =
            (ends[0] ^ ends[1]) & FLAG != 0 && route.contains(&ends[1]) && back.contains(&ends[0]);
        is_mirrored.then_some(Self { route, ends, request, response })
    }

    fn code(self) -> u8 {
        self.request[0] & Wire::ASSUMED.command_mask
    }

    fn returned(self) -> &'a [u8] {
        &self.response[2..]
    }

    /// With the rest of the info.
    fn target(self) -> Option<(Target<'a>, &'a [u8])> {
        let (swno, offset, data) = Wire::ASSUMED.target(self.request[1], &self.request[2..])?;
        Some(((self.route, swno, offset), data))
    }

    /// It asks for a size, and gets that many bytes.
    fn is_like_load(self) -> bool {
        self.target().is_some_and(|(_, data)| {
            data.len() == 1 && data[0] > 0 && usize::from(data[0]) == self.returned().len()
        })
    }
}

/// `frames` has the bytes from each address byte to the next.
/// `master` is its number, where the traffic alone does not show which address that is.
pub fn learn(frames: &[Vec<u8>], master: Option<u8>) -> Findings {
    let mut findings = Findings::default();
    findings.wire = findings.table(frames, master).map_err(|words| findings.undecided.push(words)).ok();
    findings
}

impl Findings {
    fn table(&mut self, frames: &[Vec<u8>], master: Option<u8>) -> Result<Wire, String> {
        let frames: Vec<&[u8]> = frames.iter().map(Vec::as_slice).filter(|frame| frame.len() > 1).collect();
        let check = self.check(&frames)?;
        let mut routes = Routes::default();
        for frame in &frames {
            routes.note(frame, Wire::ASSUMED.size_mask, check);
        }
        let bodies: Vec<Option<Body<'_>>> =
            frames.iter().map(|frame| routes.split(frame, Wire::ASSUMED.size_mask, check)).collect();
        let whole = bodies.iter().flatten().count();
        self.evidence.push(format!(
            "layout: the second byte after the addresses gives the size of the info in {whole} of {} frames",
            frames.len()
        ));
        if 2 * whole < frames.len() {
            return Err(
                "the layout: the frames are not 2 to 24 addresses, a control byte, a length byte and the info"
                    .to_owned(),
            );
        }
        let sizes: BTreeSet<usize> = bodies.iter().flatten().map(|(addresses, _)| addresses.len()).collect();
        if sizes.last() > Some(&2) {
            self.evidence.push(format!("address fields: {sizes:?} bytes. Ferrule sends two, so it reaches only the nodes on its own line"));
        }
        let pairs = self.pairs(&bodies)?;
        let (is_source_first, flags_slave) = self.addresses(&pairs, master)?;
        let load = self.load(&pairs)?;
        let [store, and, or] = self.writes(&pairs, load);
        let taken: BTreeSet<u8> = pairs
            .iter()
            .flat_map(|pair| {
                [pair.code(), pair.response[0] & Wire::ASSUMED.command_mask]
                    .into_iter()
                    .take(1 + usize::from(pair.is_like_load()))
            })
            .collect();
        let error =
            (0..=7).find(|code| !taken.contains(code)).ok_or("the code of an error: every code is in use")?;
        self.undecided.push(format!("the code of an error: {error} is merely one that no request has"));
        self.undecided.push("the byte order of data, and which bit of InFlags is channel 1: check them with `ferrule pnet read`".to_owned());
        Ok(Wire { check, is_source_first, flags_slave, load, store, and, or, error, ..Wire::ASSUMED })
    }

    fn check(&mut self, frames: &[&[u8]]) -> Result<Check, String> {
        // A few frames that repeat could pass by chance, so each counts once.
        let distinct: BTreeSet<&[u8]> = frames.iter().copied().collect();
        let passing = Check::ALL.map(|(_, check)| {
            let count = |frames: &mut dyn Iterator<Item = &&[u8]>| {
                frames.filter(|frame| frame.len() > HEADER && check.verify(frame).is_some()).count()
            };
            (check, count(&mut frames.iter()), count(&mut distinct.iter()))
        });
        let lines = passing.iter().map(|(check, all, kinds)| {
            format!("check {}: {all} of {} frames pass, {kinds} different ones", check.name(), frames.len())
        });
        self.evidence.extend(lines);
        let fitting: Vec<Check> = passing
            .iter()
            .filter(|(_, all, kinds)| 5 * all >= 4 * frames.len() && *kinds >= 4)
            .map(|(check, ..)| *check)
            .collect();
        match fitting[..] {
            _ if frames.len() < ENOUGH_FRAMES => Err(format!("anything: the recording has {} frames, and {ENOUGH_FRAMES} are the least", frames.len())),
            [only] => Ok(only),
            [] => Err("the check: no method fits, so this is noise, another bit rate, or a method that Ferrule does not know".to_owned()),
            _ => Err("the check: several methods fit; record more varied traffic".to_owned()),
        }
    }

    /// Which of the two shapes of a pair is the request shows in who names a size that the other then sends.
    fn pairs<'a>(&mut self, bodies: &[Option<Body<'a>>]) -> Result<Vec<Pair<'a>>, String> {
        let mirrored = bodies.windows(2).filter_map(|two| Pair::new(two[0]?, two[1]?));
        let (flagged, plain): (Vec<Pair<'_>>, Vec<Pair<'_>>) =
            mirrored.partition(|pair| pair.ends[0] & FLAG != 0);
        let [first, second] =
            [&flagged, &plain].map(|pairs| pairs.iter().filter(|pair| pair.is_like_load()).count());
        self.evidence.push(format!(
            "requests: {first} reads have bit 7 in their first address, and {second} in their second"
        ));
        match (first, second) {
            (ENOUGH_PAIRS.., _) if first > 5 * second => Ok(flagged),
            (_, ENOUGH_PAIRS..) if second > 5 * first => Ok(plain),
            _ => Err("which frames are requests: too few of them ask for a size that the next one brings"
                .to_owned()),
        }
    }

    /// Whether the source comes first, and whether the slave has bit 7.
    fn addresses(&mut self, pairs: &[Pair<'_>], master: Option<u8>) -> Result<(bool, bool), String> {
        let [first, second] =
            [0, 1].map(|place| pairs.iter().map(|pair| pair.ends[place] & !FLAG).collect::<BTreeSet<u8>>());
        self.evidence.push(format!("addresses: requests have {first:?} first, and {second:?} second"));
        let could_be_masters = |nodes: &BTreeSet<u8>| {
            nodes.iter().all(|node| (1..=LAST_MASTER).contains(node))
                && master.is_none_or(|master| nodes.contains(&master))
        };
        let is_source_first =
            match (could_be_masters(&first), could_be_masters(&second), first.len(), second.len()) {
                (true, false, ..) | (true, true, 1, 2..) => true,
                (false, true, ..) | (true, true, 2.., 1) => false,
                _ => {
                    return Err(
                        "the address order: either address could be the master's; name it with --master"
                            .to_owned(),
                    );
                }
            };
        Ok((is_source_first, (pairs[0].ends[0] & FLAG != 0) != is_source_first))
    }

    fn load(&mut self, pairs: &[Pair<'_>]) -> Result<u8, String> {
        let mut fitting = Vec::new();
        for code in pairs.iter().map(|pair| pair.code()).collect::<BTreeSet<u8>>() {
            let own = || pairs.iter().filter(|pair| pair.code() == code);
            let (reads, all) = (own().filter(|pair| pair.is_like_load()).count(), own().count());
            self.evidence
                .push(format!("code {code}: {reads} of {all} requests name a size and get that many bytes"));
            // A write of the byte 1 that is answered with one byte looks the same.
            let has_other_size = own().any(|pair| pair.is_like_load() && pair.returned().len() > 1);
            fitting
                .extend((reads >= ENOUGH_PAIRS && 10 * reads >= 9 * all && has_other_size).then_some(code));
        }
        if let [only] = fitting[..] {
            Ok(only)
        } else {
            Err(format!("the code of Load: {} codes behave like it", fitting.len()))
        }
    }

    /// The codes of Store, And and Or, each from writes that stand between two reads of the same bytes.
    fn writes(&mut self, pairs: &[Pair<'_>], load: u8) -> [Option<u8>; 3] {
        const KINDS: [Command; 3] = [Command::Store, Command::And, Command::Or];
        // For each code, how many writes were read back, and how many of them each kind explains.
        let mut scores: BTreeMap<u8, (usize, [usize; 3])> = BTreeMap::new();
        let (mut last_read, mut written) = (BTreeMap::new(), BTreeMap::new());
        for (pair, (target, data)) in pairs.iter().filter_map(|pair| Some((pair, pair.target()?))) {
            if pair.code() != load {
                scores.entry(pair.code()).or_default();
                let before: Option<&[u8]> = last_read.remove(&target);
                written.insert(target, before.map(|before| (pair.code(), before, data)));
            } else if pair.is_like_load() {
                let after = pair.returned();
                if let Some((code, before, data)) = written
                    .remove(&target)
                    .flatten()
                    .filter(|(_, before, data)| data.len() <= before.len().min(after.len()))
                {
                    // A module changes the other bits of a FlagReg by itself, which would make a Store look like an Or.
                    let (_, swno, offset) = target;
                    let is_flags =
                        swno % 16 == 0 && (1..=u16::from(CHANNELS)).contains(&(swno / 16)) && offset == 0;
                    let mask: u8 = if is_flags { 1 << flag::OUT | 1 << flag::CONTROL } else { 0xFF };
                    let has_changed =
                        before.iter().zip(after).take(data.len()).any(|(old, now)| (old ^ now) & mask != 0);
                    let (count, fits) = scores.entry(code).or_default();
                    let results: [fn(u8, u8) -> u8; 3] =
                        [|_, new| new, |old, new| old & new, |old, new| old | new];
                    *count += usize::from(has_changed);
                    for (fit, result) in fits.iter_mut().zip(results) {
                        *fit += usize::from(
                            has_changed
                                && data
                                    .iter()
                                    .zip(before)
                                    .zip(after)
                                    .all(|((&new, &old), &now)| (result(old, new) ^ now) & mask == 0),
                        );
                    }
                }
                last_read.insert(target, after);
            }
        }
        let mut candidates: [Vec<u8>; 3] = Default::default();
        for (code, (count, fits @ [store, and, or])) in scores {
            self.evidence.push(format!("code {code}: of {count} writes that were read back, {store} act like Store, {and} like And and {or} like Or"));
            let clear = (0..3).find(|&kind| {
                2 * fits[kind] > count && (0..3).all(|other| other == kind || fits[kind] >= fits[other] + 2)
            });
            clear.into_iter().for_each(|kind| candidates[kind].push(code));
        }
        std::array::from_fn(|kind| {
            let code = (candidates[kind].len() == 1).then(|| candidates[kind][0]);
            let words = format!(
                "the code of {:?}, so it is never sent; record while the master changes a variable that it also reads",
                KINDS[kind]
            );
            self.undecided.extend(code.is_none().then_some(words));
            code
        })
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::{Request, SoftModule};

    /// What a master that polls these nodes leaves on the line. It writes `values` to RealA between reads.
    fn traffic(wire: &Wire, nodes: &[u8], values: &[u32], commands: &[Command]) -> Vec<Vec<u8>> {
        let mut frames = Vec::new();
        for &node in nodes {
            let mut module = SoftModule::new(
                wire.clone(),
                Some(node),
                String::new(),
                BTreeMap::new(),
                std::time::Instant::now(),
            );
            let write = |(value, &command): (&u32, &Command)| Request {
                command,
                ..Request::store(0x130, 0, value.to_be_bytes().to_vec())
            };
            let reads = [Request::load(0x111, 0, 2), Request::load(0x130, 0, 4), Request::load(0x1F, 2, 1)];
            let writes = values.iter().zip(commands.iter().cycle()).map(write);
            for request in reads
                .iter()
                .cycle()
                .take(30)
                .cloned()
                .chain(writes.flat_map(|write| [write, reads[1].clone()]))
            {
                frames.push(wire.request(2, node, &request).unwrap());
                frames.extend(
                    module
                        .answer(&wire.decode(frames.last().unwrap()).unwrap())
                        .into_iter()
                        .chain([vec![0x82]]),
                );
            }
        }
        frames
    }

    #[test]
    fn a_flag_that_is_stored_again_and_again_is_no_or() {
        let (wire, mut frames) = (Wire::ASSUMED, traffic(&Wire::ASSUMED, &[33], &[], &[]));
        let mut exchange = |request: Request, data: Vec<u8>| {
            frames.push(wire.request(2, 33, &request).unwrap());
            let body = [vec![0x82, 33, wire.code(request.command).unwrap(), data.len() as u8], data].concat();
            frames.push([wire.check.of(&body).collect(), body].into_iter().rev().flatten().collect());
        };
        for on in (0..40).map(|step| step % 10 != 0) {
            exchange(Request::store(0x10, 0, vec![u8::from(on) << 7]), Vec::new());
            exchange(Request::load(0x10, 0, 1), vec![if on { 0xC0 } else { 0 }]);
        }
        assert_eq!(learn(&frames, None).wire, Some(Wire { and: None, or: None, ..Wire::ASSUMED }));
    }

    #[test]
    fn what_the_traffic_does_not_show_is_left_open() {
        let reads_only = learn(&traffic(&Wire::ASSUMED, &[33], &[], &[]), None);
        assert_eq!(reads_only.wire, Some(Wire { store: None, and: None, or: None, ..Wire::ASSUMED }));
        assert!(reads_only.undecided[0].starts_with("the code of Store"));
        // Bits that are only ever set could have been stored or ORed.
        assert_eq!(
            learn(&traffic(&Wire::ASSUMED, &[33], &[1, 3, 7, 15, 31], &[Command::Or]), None)
                .wire
                .unwrap()
                .store,
            None
        );
        let one_low_slave = learn(&traffic(&Wire::ASSUMED, &[5], &[], &[]), None);
        assert_eq!(learn(&traffic(&Wire::ASSUMED, &[5], &[], &[]), Some(2)).wire, reads_only.wire);
        assert!(one_low_slave.wire.is_none() && one_low_slave.undecided[0].starts_with("the address order"));
    }

    #[test]
    fn address_fields_of_any_length_give_the_same_table() {
        let plain = traffic(&Wire::ASSUMED, &[33], &[7, 9, 2, 4, 1], &[Command::Store]);
        for (slaves, masters) in [(1, 1), (0, 1), (1, 0), (11, 11)] {
            let lengthen = |frame: &Vec<u8>| {
                let Some((&[to, from], rest)) = frame[..frame.len() - 1].split_first_chunk() else {
                    return frame.clone();
                };
                let side = |first: u8| {
                    let more = if first & FLAG == 0 { slaves } else { masters };
                    (0..=more).map(move |step| first + step)
                };
                let body: Vec<u8> = side(to).chain(side(from)).chain(rest.iter().copied()).collect();
                [body.clone(), Check::Sum.of(&body).collect()].concat()
            };
            let findings = learn(&plain.iter().map(lengthen).collect::<Vec<_>>(), None);
            assert_eq!(findings.wire, Some(Wire { and: None, or: None, ..Wire::ASSUMED }), "{findings:?}");
        }
    }

    proptest! {
        #![proptest_config(crate::seeded(200))]

        #[test]
        fn any_table_is_recovered_from_its_traffic_even_with_some_damage(
            (check, is_source_first, flags_slave) in (0..5usize, any::<bool>(), any::<bool>()),
            codes in Just((1..=7u8).collect::<Vec<_>>()).prop_shuffle(),
            values in prop::collection::vec(any::<u32>(), 30),
            damaged in 0..100usize,
        ) {
            let (check, load, store, and, or) = (Check::ALL[check].1, codes[0], Some(codes[1]), Some(codes[2]), Some(codes[3]));
            let wire = Wire { check, is_source_first, flags_slave, load, store, and, or, ..Wire::ASSUMED };
            let mut frames = traffic(&wire, &[4, 9], &values, &[Command::Store, Command::And, Command::Or]);
            frames.iter_mut().skip(damaged).step_by(47).for_each(|frame| frame[0] ^= 0x11);
            prop_assert_eq!(learn(&frames, None).wire, Some(wire));
        }

        #[test]
        fn noise_is_refused(frames in prop::collection::vec(prop::collection::vec(any::<u8>(), 0..20), 0..300), repeats in 1..30usize) {
            let findings = learn(&frames.iter().flat_map(|frame| vec![frame.clone(); repeats]).collect::<Vec<_>>(), None);
            prop_assert!(findings.wire.is_none() && findings.undecided.len() == 1);
        }
    }
}
