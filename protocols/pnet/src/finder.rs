//! Finds frames by their length and their check, as a port may mark too many bytes or none.
//!
//! Marks are only a hint. Every byte ends up in one piece, whether or not it fits anything.

use crate::frame::FLAG;
use crate::marked::Character;
use crate::{BROADCAST, Check, LAST_MASTER, Wire, route};

/// So many characters are judged together.
const WINDOW: usize = 1024;
/// A check method is taken for the line's once its frames have covered this many bytes.
const CONVINCING: usize = 200;
/// Beyond any frame, so that a line with no address bytes is still shown.
const LONGEST_STRAY: usize = 300;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Kind {
    Frame,
    /// Address bytes that stand alone, as a master's sign of life.
    Sync,
    /// Bytes that fit no frame by any check method.
    Stray,
}

#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Piece<T> {
    /// That of its first byte.
    pub time: T,
    pub bytes: Vec<u8>,
    pub kind: Kind,
    /// Its first byte had the mark, and no other.
    pub is_well_marked: bool,
}

#[derive(Debug)]
pub struct Finder<T> {
    size_mask: u8,
    /// How many bytes each method of [`Check::ALL`] has explained.
    explained: [usize; Check::ALL.len()],
    characters: Vec<Character>,
    times: Vec<T>,
}

/// Where a frame starts, and its length.
type Span = (usize, usize);

impl<T: Copy> Finder<T> {
    /// The table's check is tried first, and then the others.
    pub fn new(wire: &Wire) -> Self {
        let explained = Check::ALL.map(|(_, check)| usize::from(check == wire.check));
        Self { size_mask: wire.size_mask, explained, characters: Vec::new(), times: Vec::new() }
    }

    /// The pieces that are sure by now.
    pub fn push(&mut self, character: Character, time: T) -> Vec<Piece<T>> {
        self.characters.push(character);
        self.times.push(time);
        if self.characters.len() < WINDOW { Vec::new() } else { self.take(WINDOW - route::LONGEST_FRAME) }
    }

    /// All that is left, as the line has fallen silent or the recording has ended.
    pub fn finish(&mut self) -> Vec<Piece<T>> {
        self.take(self.characters.len())
    }

    /// The pieces that start before `limit`.
    fn take(&mut self, limit: usize) -> Vec<Piece<T>> {
        let bytes: Vec<u8> = self.characters.iter().map(|character| character.byte).collect();
        let mut frames = self.frames(&bytes).into_iter().peekable();
        let (mut pieces, mut start) = (Vec::new(), 0);
        while start < limit {
            let (len, kind) = match frames.next_if(|&(at, _)| at == start) {
                Some((_, len)) => (len, Kind::Frame),
                None => self.stray(start, frames.peek().map_or(bytes.len(), |&(at, _)| at)),
            };
            let mut marks = self.characters[start..start + len].iter().map(|character| character.is_address);
            let is_well_marked = marks.next() == Some(true) && !marks.any(|is_marked| is_marked);
            pieces.push(Piece {
                time: self.times[start],
                bytes: bytes[start..start + len].to_vec(),
                kind,
                is_well_marked,
            });
            start += len;
        }
        self.characters.drain(..start);
        self.times.drain(..start);
        pieces
    }

    /// Whether a frame seems to start here: this byte is marked, and the next is not.
    fn has_lone_mark(&self, at: usize) -> bool {
        self.characters[at].is_address && self.characters.get(at + 1).is_some_and(|next| !next.is_address)
    }

    /// Bytes that fit nothing are cut at their marks, as they may be frames of a layout that is not known.
    fn stray(&self, start: usize, end: usize) -> (usize, Kind) {
        let end = end.min(start + LONGEST_STRAY);
        let is_cut = |at: usize| {
            self.has_lone_mark(at) || (self.characters[at].is_address && !self.characters[at - 1].is_address)
        };
        let end = (start + 1..end).find(|&at| is_cut(at)).unwrap_or(end);
        let first = self.characters[start];
        let is_sync = first.is_address
            && (1..=LAST_MASTER).contains(&(first.byte & !FLAG))
            && self.characters[start..end].iter().all(|character| *character == first);
        (end - start, if is_sync { Kind::Sync } else { Kind::Stray })
    }

    /// Those of the check method that explains the most. A few bytes can pass any check by chance.
    fn frames(&mut self, bytes: &[u8]) -> Vec<Span> {
        let covered = |spans: &[Span]| spans.iter().map(|(_, len)| len).sum::<usize>();
        let favourite = (0..Check::ALL.len()).max_by_key(|&index| self.explained[index]).unwrap_or(0);
        let (mut method, mut spans) = (favourite, self.cover(bytes, Check::ALL[favourite].1));
        let is_known = self.explained[favourite] >= CONVINCING;
        for index in (0..Check::ALL.len()).filter(|&index| index != favourite && !is_known) {
            let other = self.cover(bytes, Check::ALL[index].1);
            if covered(&other) > covered(&spans) {
                (method, spans) = (index, other);
            }
        }
        if 2 * covered(&spans) >= bytes.len() {
            self.explained[method] += covered(&spans);
        } else if !is_known {
            // Too little fits to be sure of the method, so only the likeliest shape counts, and only from a mark.
            let has_marks = (0..bytes.len()).any(|at| self.has_lone_mark(at));
            spans.retain(|&(at, _)| {
                (bytes[at] ^ bytes[at + 1]) & FLAG != 0 && (!has_marks || self.has_lone_mark(at))
            });
        }
        spans
    }

    /// The frames that explain the most bytes. Two short ones are likelier than one that spans both.
    fn cover(&self, bytes: &[u8], check: Check) -> Vec<Span> {
        // From each place to the end: the best score, and the length of the frame there if it takes one.
        let mut best: Vec<(usize, Option<usize>)> = vec![(0, None); bytes.len() + 1];
        for at in (0..bytes.len()).rev() {
            best[at] = (best[at + 1].0, None);
            let rest = &bytes[at..];
            for (addresses, len) in route::shapes(rest, self.size_mask, check) {
                let is_plausible =
                    || rest[..addresses].iter().all(|byte| (1..=BROADCAST).contains(&(byte & !FLAG)));
                let is_marked_so = || {
                    self.has_lone_mark(at) && self.characters.get(at + len).is_none_or(|next| next.is_address)
                };
                if len > rest.len()
                    || !(is_plausible() || is_marked_so())
                    || check.verify(&rest[..len]).is_none()
                {
                    continue;
                }
                let rest_of_frame = &self.characters[at + 1..at + len];
                let is_well_marked =
                    is_marked_so() && rest_of_frame.iter().all(|character| !character.is_address);
                let marks = 8 * usize::from(self.has_lone_mark(at)) + 12 * usize::from(is_well_marked);
                let score = 2 * len + 16 - addresses / 4 + marks + best[at + len].0;
                if score > best[at].0 {
                    best[at] = (score, Some(len));
                }
            }
        }
        let (mut spans, mut at) = (Vec::new(), 0);
        while at < bytes.len() {
            spans.extend(best[at].1.map(|len| (at, len)));
            at += best[at].1.unwrap_or(1);
        }
        spans
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::Request;

    fn find(bytes: &[u8], is_marked: impl Fn(usize) -> bool) -> Vec<Piece<()>> {
        let mut finder = Finder::new(&Wire::ASSUMED);
        let characters =
            bytes.iter().enumerate().map(|(at, &byte)| Character { byte, is_address: is_marked(at) });
        let mut pieces: Vec<_> = characters.flat_map(|character| finder.push(character, ())).collect();
        pieces.extend(finder.finish());
        pieces
    }

    #[test]
    fn what_fits_nothing_is_kept_between_the_frames() {
        let request = [0x21, 0x81, 0x02, 0x03, 0x01, 0x11, 0x02, 0x45];
        let routed = [0x21, 0x05, 0x81, 0x82, 0x02, 0x03, 0x01, 0x11, 0x02, 0xBE];
        let pieces =
            find(&[&request[..], &[0x81], &routed, &[0x00, 0x7E, 0x14], &request].concat(), |_| true);
        let found: Vec<_> = pieces.iter().map(|piece| (piece.kind, piece.bytes.len())).collect();
        assert_eq!(
            found,
            [(Kind::Frame, 8), (Kind::Sync, 1), (Kind::Frame, 10), (Kind::Stray, 3), (Kind::Frame, 8)]
        );
        let words = crate::Routes::default().decode(&Wire::ASSUMED, &routed).unwrap().to_string();
        assert!(words.starts_with("master 1 -> node 33: Load $111") && words.ends_with("route 21 05 81 82)"));
    }

    proptest! {
        #![proptest_config(crate::seeded(60))]

        #[test]
        fn frames_are_found_whatever_is_marked_and_whatever_the_check(
            (check, marking) in (0..5usize, 0..4usize),
            route in prop_oneof![Just(Vec::new()), prop::collection::vec(1..=125u8, 1..=11)],
            exchanges in prop::collection::vec((1..=125u8, any::<u16>(), prop::collection::vec(any::<u8>(), 1..9)), 20..150),
        ) {
            let wire = Wire { check: Check::ALL[check].1, ..Wire::ASSUMED };
            let mut frames = Vec::new();
            for (node, swno, data) in exchanges {
                frames.push(wire.request(2, node, &Request::load(swno, 0, data.len() as u8)).unwrap());
                frames.push(wire.response(2, node, wire.load, &data));
            }
            for frame in &mut frames {
                let side = |first: u8| std::iter::once(first).chain(route.iter().map(move |node| node | first & FLAG));
                let rest = frame[2..frame.len() - wire.check.len()].iter().copied();
                let body: Vec<u8> = side(frame[0]).chain(side(frame[1])).chain(rest).collect();
                *frame = [body.clone(), wire.check.of(&body).collect()].concat();
            }
            // Without marks, a long address field leaves more than one way to read a few frames.
            let marking = if route.len() > 1 { 0 } else { marking };
            let firsts: Vec<bool> = frames.iter().flat_map(|frame| (0..frame.len()).map(|at| at == 0)).collect();
            let pieces = find(&frames.concat(), |at| [firsts[at], true, false, at / 13 % 2 == 0][marking]);
            prop_assert_eq!(pieces.into_iter().map(|piece| piece.bytes).collect::<Vec<_>>(), frames);
        }

        #[test]
        fn no_byte_of_noise_is_lost(bytes in prop::collection::vec(any::<u8>(), 0..3000), every in 1..400usize) {
            let pieces = find(&bytes, |at| at % every == 0);
            prop_assert_eq!(pieces.into_iter().flat_map(|piece| piece.bytes).collect::<Vec<_>>(), bytes);
        }
    }
}
