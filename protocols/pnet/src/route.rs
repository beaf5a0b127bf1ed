//! Frames with 2 to 24 address bytes, as they have on their way through a controller.
//!
//! Nothing at hand says how the length of that field is given. So it is found by trial: the one after which the length
//! byte and the check both fit. Assumed: the first address is the one that counts on this line.

use std::cmp::Reverse;
use std::fmt;

use crate::frame::{FLAG, hex};
use crate::{Check, Message, Wire};

const MOST_ADDRESSES: usize = 24;
pub(crate) const LONGEST_FRAME: usize = MOST_ADDRESSES + 2 + u8::MAX as usize + 2;

#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Routed {
    pub addresses: Vec<u8>,
    /// As between the first address and the first one of the other kind.
    pub message: Message,
}

impl fmt::Display for Routed {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.message)?;
        if self.addresses.len() > 2 { write!(f, " (by the route {})", hex(&self.addresses)) } else { Ok(()) }
    }
}

/// Each number of addresses with which a frame could start these bytes, and the length that it would have.
pub(crate) fn shapes(bytes: &[u8], size_mask: u8, check: Check) -> impl Iterator<Item = (usize, usize)> {
    let has_both_kinds = bytes.iter().take(MOST_ADDRESSES).position(|byte| (byte ^ bytes[0]) & FLAG != 0);
    let least = has_both_kinds.map_or(usize::MAX, |place| place + 1);
    (least..=MOST_ADDRESSES).filter_map(move |count| {
        Some((count, count + 2 + usize::from(bytes.get(count + 1)? & size_mask) + check.len()))
    })
}

/// Reads whole frames. Where several lengths of the address field fit one, it takes the commonest on this line.
#[derive(Clone, Debug, Default)]
pub struct Routes {
    /// By length.
    votes: [u64; MOST_ADDRESSES + 1],
}

fn fitting(frame: &[u8], size_mask: u8, check: Check) -> impl Iterator<Item = usize> {
    shapes(frame, size_mask, check).filter(|&(_, len)| len == frame.len()).map(|(count, _)| count)
}

/// Whether a frame could have more than two addresses. That is far quicker to tell than what it says.
pub(crate) fn may_be_routed(frame: &[u8], wire: &Wire) -> bool {
    fitting(frame, wire.size_mask, wire.check).any(|count| count > 2)
}

impl Routes {
    pub(crate) fn note(&mut self, frame: &[u8], size_mask: u8, check: Check) {
        for count in fitting(frame, size_mask, check) {
            self.votes[count] += 1;
        }
    }

    /// The address field, and what follows it up to the check.
    pub(crate) fn split<'a>(
        &self,
        frame: &'a [u8],
        size_mask: u8,
        check: Check,
    ) -> Option<(&'a [u8], &'a [u8])> {
        let count = fitting(frame, size_mask, check).min_by_key(|&count| Reverse(self.votes[count]))?;
        Some(check.verify(frame)?.split_at(count))
    }

    /// As [`Wire::decode`], for any number of addresses.
    pub fn decode(&mut self, wire: &Wire, frame: &[u8]) -> Option<Routed> {
        self.note(frame, wire.size_mask, wire.check);
        let (addresses, rest) = self.split(frame, wire.size_mask, wire.check)?;
        let other = addresses.iter().find(|&&address| (address ^ addresses[0]) & FLAG != 0)?;
        let message = wire.decode_body(&[&[addresses[0], *other], rest].concat())?;
        Some(Routed { addresses: addresses.to_vec(), message })
    }
}
