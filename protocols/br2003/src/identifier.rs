//! The fixed allocation of identifiers (5/5 and appendix A).

use std::fmt;

use crate::Direction;
use crate::command::parameter;

/// Sent once a second by a node that boots. It does not say which node (5/4.1).
pub(crate) const IDENTIFY_NODE: u16 = 2022;

/// A booting node takes a frame in this range as the sign of a running network (5/4.1).
pub(crate) const TRAFFIC: std::ops::RangeInclusive<u16> = 222..=1760;

/// A node number from 1 to 63.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct NodeNumber(u8);

/// What an identifier stands for. Packed digital data is that of address 1, and packed analog data that of slot 1.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Topic {
    Alarm,
    Request,
    Response,
    /// A direction, an address, and a slot that is 0 for a digital module.
    Data(Direction, u8, u8),
}

impl NodeNumber {
    pub const MAX: u8 = 63;

    pub fn new(number: u8) -> Option<Self> {
        (1..=Self::MAX).contains(&number).then_some(Self(number))
    }

    pub fn get(self) -> u8 {
        self.0
    }

    /// Nodes above 32 have one for their commands only.
    pub(crate) fn fixed(self, topic: Topic) -> Option<u16> {
        let (base, per_node, offset) = match topic {
            Topic::Request => (1566, 1, 0),
            Topic::Response => (1630, 1, 0),
            _ if self.0 > 32 => return None,
            Topic::Alarm => (222, 1, 0),
            Topic::Data(_, 5.., _) => return None,
            Topic::Data(Direction::Input, address, 0) => (286, 4, address - 1),
            Topic::Data(Direction::Output, address, 0) => (414, 4, address - 1),
            Topic::Data(Direction::Input, address, slot) => (542, 16, (address - 1) * 4 + slot - 1),
            Topic::Data(Direction::Output, address, slot) => (1054, 16, (address - 1) * 4 + slot - 1),
        };
        Some(base + u16::from(self.0 - 1) * per_node + u16::from(offset))
    }

    /// Whose identifier this is under the fixed allocation.
    pub(crate) fn owner(id: u16) -> Option<(Self, Topic)> {
        let (base, per_node) = [(1630, 1), (1566, 1), (1054, 16), (542, 16), (414, 4), (286, 4), (222, 1)]
            .into_iter()
            .find(|(base, _)| id >= *base)?;
        let node = Self::new(u8::try_from((id - base) / per_node + 1).ok()?)?;
        Some((node, Topic::all().find(|&topic| node.fixed(topic) == Some(id))?))
    }
}

impl Topic {
    pub fn all() -> impl Iterator<Item = Self> {
        let places = (1..=8)
            .flat_map(|address| (0..=if address <= 4 { 4 } else { 0 }).map(move |slot| (address, slot)));
        let data = places.flat_map(|(address, slot)| {
            [Direction::Input, Direction::Output].map(|direction| Self::Data(direction, address, slot))
        });
        [Self::Alarm, Self::Request, Self::Response].into_iter().chain(data)
    }

    /// The parameter and the block in which a node keeps it. The table in 5/3.2.10 holds, not the example below it.
    pub(crate) fn entry(self) -> Option<(u8, u8)> {
        match self {
            Self::Alarm => Some((parameter::ALARM_ID, 0)),
            Self::Request | Self::Response => None,
            Self::Data(direction, address, slot) => {
                let is_output = u8::from(direction == Direction::Output);
                Some((
                    parameter::DIRECTORY + address - 1,
                    if slot == 0 { 1 + is_output } else { 2 + 4 * is_output + slot },
                ))
            }
        }
    }

    /// Whether a master sends it.
    pub(crate) fn is_masters(self) -> bool {
        matches!(self, Self::Request | Self::Data(Direction::Output, ..))
    }
}

/// As a profile names it: `alarm`, `m2.out`, `m1.s3.in`.
impl fmt::Display for Topic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let way = |direction: Direction| if direction == Direction::Input { "in" } else { "out" };
        match *self {
            Self::Alarm => f.write_str("alarm"),
            Self::Request => f.write_str("request"),
            Self::Response => f.write_str("response"),
            Self::Data(direction, address, 0) => write!(f, "m{address}.{}", way(direction)),
            Self::Data(direction, address, slot) => write!(f, "m{address}.s{slot}.{}", way(direction)),
        }
    }
}

impl fmt::Display for NodeNumber {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn node(number: u8) -> NodeNumber {
        NodeNumber::new(number).unwrap()
    }

    impl NodeNumber {
        fn id(self, topic: Topic) -> u16 {
            let id = self.fixed(topic).unwrap();
            assert_eq!(Self::owner(id), Some((self, topic)));
            id
        }
        fn alarm(self) -> u16 {
            self.id(Topic::Alarm)
        }
        fn request(self) -> u16 {
            self.id(Topic::Request)
        }
        fn response(self) -> u16 {
            self.id(Topic::Response)
        }
        fn digital_in(self, address: u8) -> u16 {
            self.analog_in(address, 0)
        }
        fn digital_out(self, address: u8) -> u16 {
            self.analog_out(address, 0)
        }
        fn analog_in(self, address: u8, slot: u8) -> u16 {
            self.id(Topic::Data(Direction::Input, address, slot))
        }
        fn analog_out(self, address: u8, slot: u8) -> u16 {
            self.id(Topic::Data(Direction::Output, address, slot))
        }
    }

    #[test]
    fn a_node_above_32_has_command_identifiers_only() {
        assert_eq!([node(63).request(), node(63).response()], [1628, 1692]);
        assert_eq!(
            (node(33).fixed(Topic::Alarm), NodeNumber::owner(254), NodeNumber::owner(1629)),
            (None, None, None)
        );
        assert_eq!(Topic::Data(Direction::Output, 3, 3).entry(), Some((103, 9)));
    }

    #[test]
    fn digital_identifiers_are_those_of_appendix_a() {
        for (number, address, input, output) in [
            (1, 1, 0x11E, 0x19E),
            (1, 4, 0x121, 0x1A1),
            (2, 1, 0x122, 0x1A2),
            (5, 1, 0x12E, 0x1AE),
            (9, 3, 0x140, 0x1C0),
            (16, 3, 0x15C, 0x1DC),
            (32, 4, 0x19D, 0x21D),
        ] {
            assert_eq!(
                (node(number).digital_in(address), node(number).digital_out(address)),
                (input, output)
            );
        }
    }

    #[test]
    fn analog_identifiers_are_those_of_appendix_a() {
        for (number, address, slot, input, output) in [
            (1, 1, 1, 0x21E, 0x41E),
            (1, 3, 4, 0x229, 0x429),
            (1, 4, 1, 0x22A, 0x42A),
            (2, 1, 3, 0x230, 0x430),
            (32, 2, 1, 0x412, 0x612),
            (32, 4, 4, 0x41D, 0x61D),
        ] {
            let node = node(number);
            assert_eq!((node.analog_in(address, slot), node.analog_out(address, slot)), (input, output));
        }
    }

    #[test]
    fn alarm_and_command_identifiers_are_those_of_appendix_a() {
        for (number, ids) in [
            (1, [222, 1566, 1630]),
            (4, [225, 1569, 1633]),
            (12, [233, 1577, 1641]),
            (23, [244, 1588, 1652]),
            (32, [253, 1597, 1661]),
        ] {
            assert_eq!([node(number).alarm(), node(number).request(), node(number).response()], ids);
        }
    }

    /// Each table of the appendix counts up without a gap, so its first and last rows fix all others.
    #[test]
    fn every_table_counts_up_from_its_first_row_to_its_last() {
        let nodes = || (1..=32).map(node);
        let modules = || nodes().flat_map(|n| (1..=4).map(move |address| (n, address)));
        let slots = || modules().flat_map(|(n, address)| (1..=4).map(move |slot| (n, address, slot)));
        assert!(nodes().map(NodeNumber::alarm).eq(222..=253));
        assert!(modules().map(|(n, a)| n.digital_in(a)).eq(286..=413));
        assert!(modules().map(|(n, a)| n.digital_out(a)).eq(414..=541));
        assert!(slots().map(|(n, a, s)| n.analog_in(a, s)).eq(542..=1053));
        assert!(slots().map(|(n, a, s)| n.analog_out(a, s)).eq(1054..=1565));
        assert!(nodes().map(NodeNumber::request).eq(1566..=1597));
        assert!(nodes().map(NodeNumber::response).eq(1630..=1661));
    }
}
