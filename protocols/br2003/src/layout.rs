//! Which channel travels where in which CAN object (5/2.2.7 and 5/5).

use crate::command::Request;
use crate::{Channel, Direction, Frame, Rack, RackError};

/// Operating parameter 8: a set bit means "do not pack", for each of the four kinds of data.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Packing(pub(crate) u16);

impl Packing {
    pub const PACKED: Self = Self(0);
    pub const UNPACKED: Self = Self(0x0F);

    /// The parameter's other bits have nothing to do with packing.
    pub(crate) fn from_parameter(word: u16) -> Self {
        Self(word & Self::UNPACKED.0)
    }

    fn packs(self, channel: &Channel) -> bool {
        let bit = u8::from(channel.direction == Direction::Output) + 2 * u8::from(channel.signal.is_some());
        self.0 >> bit & 1 == 0
    }

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::PACKED => "packed",
            Self::UNPACKED => "unpacked",
            _ => "partly packed",
        }
    }
}

#[derive(Clone, Copy, Debug)]
enum Position {
    Bit {
        byte: usize,
        bit: u8,
    },
    /// Low byte first.
    Word {
        byte: usize,
    },
}

/// The data that one identifier carries.
#[derive(Clone, Debug)]
pub(crate) struct Object {
    pub id: u16,
    pub is_analog: bool,
    /// Makes the node send this object, if it holds inputs.
    pub fetch: Request,
    len: usize,
    fields: Vec<(usize, Position)>,
}

impl Object {
    pub fn channels(&self) -> impl Iterator<Item = usize> {
        self.fields.iter().map(|field| field.0)
    }

    pub fn encode(&self, value: impl Fn(usize) -> i16) -> Frame {
        let mut data = [0; 8];
        for &(channel, position) in &self.fields {
            match position {
                Position::Bit { byte, bit } => data[byte] |= u8::from(value(channel) != 0) << bit,
                Position::Word { byte } => {
                    data[byte..byte + 2].copy_from_slice(&value(channel).to_le_bytes())
                }
            }
        }
        Frame::prefix(self.id, data, self.len)
    }

    /// Each channel with its value; `None` if the frame is too short to hold them all.
    pub fn decode(&self, frame: &Frame) -> Option<impl Iterator<Item = (usize, i16)>> {
        let data = frame.data();
        let needed = match self.fields.last()?.1 {
            Position::Bit { byte, .. } => byte + 1,
            Position::Word { byte } => byte + 2,
        };
        let values = self.fields.iter().map(move |&(channel, position)| match position {
            Position::Bit { byte, bit } => (channel, i16::from(data[byte] >> bit & 1)),
            Position::Word { byte } => (channel, i16::from_le_bytes([data[byte], data[byte + 1]])),
        });
        (data.len() >= needed).then_some(values)
    }
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Layout {
    pub inputs: Vec<Object>,
    pub outputs: Vec<Object>,
}

impl Layout {
    pub fn new(rack: &Rack, packing: Packing) -> Result<Self, RackError> {
        let mut layout = Self::default();
        for (index, channel) in rack.channels().iter().enumerate() {
            let (id, len, position) = locate(rack, packing, channel)?;
            let objects = match channel.direction {
                Direction::Input => &mut layout.inputs,
                Direction::Output => &mut layout.outputs,
            };
            match objects.last_mut() {
                Some(object) if object.id == id => object.fields.push((index, position)),
                _ => objects.push(Object {
                    id,
                    is_analog: channel.signal.is_some(),
                    fetch: Request::send_inputs(channel.address(), channel.slot),
                    len,
                    fields: vec![(index, position)],
                }),
            }
        }
        Ok(layout)
    }
}

/// A channel's identifier, the length of that object, and its position there.
fn locate(rack: &Rack, packing: Packing, channel: &Channel) -> Result<(u16, usize, Position), RackError> {
    let (address, packed) = (channel.address(), packing.packs(channel));
    let Some(screw_in) = rack.screw_in(address, channel.slot) else {
        let (owner, len, byte) = if packed { (1, 8, usize::from(address - 1)) } else { (address, 1, 0) };
        let id = match channel.direction {
            _ if owner > 4 => return Err(RackError::NoIdentifier { address }),
            Direction::Input => rack.node.digital_in(owner),
            Direction::Output => rack.node.digital_out(owner),
        };
        return Ok((id, len, Position::Bit { byte, bit: (channel.number - 1) % 8 }));
    };
    let single_channels = rack.screw_ins().all(|(at, _, other)| at != address || other.kind.channels == 1);
    let (slot, words, word) = if packed && single_channels {
        (1, 4, channel.slot)
    } else {
        (channel.slot, screw_in.kind.channels, channel.number)
    };
    let id = match channel.direction {
        Direction::Input => rack.node.analog_in(address, slot),
        Direction::Output => rack.node.analog_out(address, slot),
    };
    Ok((id, 2 * usize::from(words), Position::Word { byte: 2 * usize::from(word - 1) }))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::rack::rack;

    fn identifiers(node: u8, modules: &str, packing: Packing) -> (Vec<u16>, Vec<u16>) {
        let layout = Layout::new(&rack(node, modules), packing).unwrap();
        let ids = |objects: &[Object]| objects.iter().map(|object| object.id).collect();
        (ids(&layout.inputs), ids(&layout.outputs))
    }

    #[test]
    fn the_six_identifier_examples_of_the_manual_hold() {
        let (packed, unpacked) = (Packing::PACKED, Packing::UNPACKED);
        assert_eq!(
            identifiers(1, "AF101 [AI351 AI351 AI351] DI435 DO435=0C", packed),
            (vec![542, 286], vec![414])
        );
        assert_eq!(identifiers(4, "DI439 DO722", packed), (vec![298], vec![426]));
        assert_eq!(identifiers(12, "DI645 DO720", unpacked), (vec![330], vec![459]));
        assert_eq!(identifiers(12, "DO720 DI645", unpacked), (vec![331], vec![458]));
        assert_eq!(
            identifiers(1, "AF101 [AI351 AI351 AO352] DI435 DO435=0C", unpacked),
            (vec![542, 543, 287, 288], vec![1056, 416])
        );
        assert_eq!(identifiers(4, "DI439 DO722", unpacked), (vec![298, 299], vec![428]));
    }

    #[test]
    fn one_module_with_several_channels_unpacks_its_adapter_alone() {
        let ids = identifiers(1, "AF101 [AT664 AI351 AO352] AF101 [- AI351 AI351]", Packing::PACKED);
        assert_eq!(ids, (vec![0x21E, 0x21F, 546], vec![0x420]));
    }

    #[test]
    fn each_kind_of_data_has_its_own_packing_bit() {
        assert_eq!(identifiers(1, "AF101 [- AI351] DM435", Packing(0b0001)), (vec![542, 287], vec![414]));
        assert_eq!(identifiers(1, "AF101 [- AI351] DM435", Packing(0b0110)), (vec![543, 286], vec![415]));
    }

    fn frames(modules: &str, packing: Packing, set: &[(&str, i16)]) -> String {
        let rack = rack(1, modules);
        let layout = Layout::new(&rack, packing).unwrap();
        let value = |channel: usize| {
            set.iter()
                .find(|(name, _)| *name == rack.channels()[channel].to_string())
                .map_or(0, |pair| pair.1)
        };
        format!(
            "{:?}",
            layout.inputs.iter().chain(&layout.outputs).map(|o| o.encode(value)).collect::<Vec<_>>()
        )
    }

    #[test]
    fn channels_sit_where_the_module_sections_draw_them() {
        let set = [("m5.do9", 1), ("m7.do16", 1), ("m1.do2", 1), ("m5.di1", 1)];
        assert_eq!(
            frames("DO722 DO722 DO722 DO722 DM465 DM465", Packing::PACKED, &set),
            "[11E#0000000001000000, 19E#0200000000010080]"
        );
        assert_eq!(frames("DO721 DI439", Packing::UNPACKED, &[("m2.di10", 1)]), "[11F#00, 120#02, 19E#00]");
        assert_eq!(
            frames("AF101 [AI351 - AI351]", Packing::PACKED, &[("m1.s3.ai1", 0x1234)]),
            "[21E#0000000034120000]"
        );
        assert_eq!(
            frames(
                "AF101 [AI351 AT352 AI774 AO352]",
                Packing::PACKED,
                &[("m1.s3.ai4", 1), ("m1.s4.ao2", -2)]
            ),
            "[21E#0000, 21F#00000000, 220#0000000000000100, 421#0000FEFF]"
        );
    }
}
