//! Decodes a request, with the checks of the application protocol V1.1b3, chapter 6.
//!
//! tokio-modbus's own decoder checks no quantity, and panics on a short function 15.

use tokio_modbus::ExceptionCode::{self, IllegalDataValue, IllegalFunction};
use tokio_modbus::Request;

pub(super) const IDENTIFICATION: u8 = 0x2B;
pub(super) const DEVICE_ID: u8 = 0x0E;

/// `pdu` is not empty. Function 43/14 comes back as a custom one with its three bytes.
pub fn decode(pdu: &[u8]) -> Result<Request<'_>, ExceptionCode> {
    let (function, mut data) = (pdu[0], Reader(&pdu[1..]));
    let request = match function {
        1 => Request::ReadCoils(data.word()?, data.quantity(2000)?),
        2 => Request::ReadDiscreteInputs(data.word()?, data.quantity(2000)?),
        3 => Request::ReadHoldingRegisters(data.word()?, data.quantity(125)?),
        4 => Request::ReadInputRegisters(data.word()?, data.quantity(125)?),
        5 => match (data.word()?, data.word()?) {
            (address, state @ (0x0000 | 0xFF00)) => Request::WriteSingleCoil(address, state != 0),
            _ => return Err(IllegalDataValue),
        },
        6 => Request::WriteSingleRegister(data.word()?, data.word()?),
        15 => {
            let (address, count) = (data.word()?, usize::from(data.quantity(1968)?));
            let bytes = data.counted(count.div_ceil(8))?;
            Request::WriteMultipleCoils(
                address,
                (0..count).map(|bit| bytes[bit / 8] >> (bit % 8) & 1 == 1).collect(),
            )
        }
        16 => Request::WriteMultipleRegisters(data.word()?, data.registers(123)?.into()),
        22 => Request::MaskWriteRegister(data.word()?, data.word()?, data.word()?),
        23 => Request::ReadWriteMultipleRegisters(
            data.word()?,
            data.quantity(125)?,
            data.word()?,
            data.registers(121)?.into(),
        ),
        IDENTIFICATION if pdu.get(1) == Some(&DEVICE_ID) => Request::Custom(function, data.take(3)?.into()),
        _ => return Err(IllegalFunction),
    };
    if data.0.is_empty() { Ok(request) } else { Err(IllegalDataValue) }
}

struct Reader<'a>(&'a [u8]);

impl<'a> Reader<'a> {
    fn take(&mut self, len: usize) -> Result<&'a [u8], ExceptionCode> {
        self.0.split_off(..len).ok_or(IllegalDataValue)
    }

    fn word(&mut self) -> Result<u16, ExceptionCode> {
        self.take(2).map(|bytes| u16::from_be_bytes([bytes[0], bytes[1]]))
    }

    fn quantity(&mut self, most: u16) -> Result<u16, ExceptionCode> {
        Some(self.word()?).filter(|quantity| (1..=most).contains(quantity)).ok_or(IllegalDataValue)
    }

    /// A byte count, which must be `len`, and that many bytes.
    fn counted(&mut self, len: usize) -> Result<&'a [u8], ExceptionCode> {
        if usize::from(self.take(1)?[0]) == len { self.take(len) } else { Err(IllegalDataValue) }
    }

    fn registers(&mut self, most: u16) -> Result<Vec<u16>, ExceptionCode> {
        let count = usize::from(self.quantity(most)?);
        Ok(self.counted(2 * count)?.chunks(2).map(|pair| u16::from_be_bytes([pair[0], pair[1]])).collect())
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn the_examples_of_the_standard_decode() {
        let coils = [true, false, true, true, false, false, true, true, true, false];
        assert_eq!(
            decode(&[0x0F, 0, 0x13, 0, 0x0A, 2, 0xCD, 0x01]),
            Ok(Request::WriteMultipleCoils(0x13, coils[..].into()))
        );
        assert_eq!(decode(&[0x03, 0, 0x6B, 0, 3]), Ok(Request::ReadHoldingRegisters(0x6B, 3)));
        assert_eq!(decode(&[0x0F, 0, 0, 0, 0x10, 1, 0xFF]), Err(IllegalDataValue));
        assert_eq!(decode(&[0x2B, 0x0D, 0, 0]), Err(IllegalFunction));
    }

    proptest! {
        #![proptest_config(crate::testing::seeded(20_000))]

        #[test]
        fn a_request_that_decodes_does_so_at_no_other_length(
            function in prop::sample::select(vec![1u8, 2, 3, 4, 5, 6, 15, 16, 22, 23, 43]),
            data in prop::collection::vec(prop_oneof![4 => 0..3u8, 1 => any::<u8>()], 0..12),
        ) {
            let pdu = [&[function][..], &data, &[0]].concat();
            let sound = (1..=pdu.len()).filter(|&len| decode(&pdu[..len]).is_ok()).count();
            prop_assert!(sound <= 1);
        }
    }
}
