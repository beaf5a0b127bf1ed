//! The fixed allocation of identifiers (5/5 and appendix A).

use std::fmt;

/// Sent once a second by a node that boots. It does not say which node (5/4.1).
pub(crate) const IDENTIFY_NODE: u16 = 2022;

/// A booting node takes a frame in this range as the sign of a running network (5/4.1).
pub(crate) const TRAFFIC: std::ops::RangeInclusive<u16> = 222..=1760;

/// A node number from 1 to 32: those for which every object has a fixed identifier.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct NodeNumber(u8);

impl NodeNumber {
    pub const MAX: u8 = 32;

    pub fn new(number: u8) -> Option<Self> {
        (1..=Self::MAX).contains(&number).then_some(Self(number))
    }

    pub fn get(self) -> u8 {
        self.0
    }

    fn id(self, base: u16, per_node: u16, offset: u8) -> u16 {
        base + u16::from(self.0 - 1) * per_node + u16::from(offset)
    }

    pub(crate) fn alarm(self) -> u16 {
        self.id(222, 1, 0)
    }

    /// The packed object has the identifier of address 1, and likewise of slot 1 below.
    pub(crate) fn digital_in(self, address: u8) -> u16 {
        self.id(286, 4, address - 1)
    }

    pub(crate) fn digital_out(self, address: u8) -> u16 {
        self.id(414, 4, address - 1)
    }

    pub(crate) fn analog_in(self, address: u8, slot: u8) -> u16 {
        self.id(542, 16, (address - 1) * 4 + slot - 1)
    }

    pub(crate) fn analog_out(self, address: u8, slot: u8) -> u16 {
        self.id(1054, 16, (address - 1) * 4 + slot - 1)
    }

    pub(crate) fn request(self) -> u16 {
        self.id(1566, 1, 0)
    }

    pub(crate) fn response(self) -> u16 {
        self.id(1630, 1, 0)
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
