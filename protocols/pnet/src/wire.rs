//! Everything that is assumed of the frame format. A profile can override each entry.

/// A way to work out the check bytes at the end of a frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Check {
    /// One byte: the two's complement of the sum.
    Sum,
    /// Two bytes: an XOR, and an XOR that is rotated after each byte.
    XorRotate,
    /// The rest are common elsewhere, and here only in case the two above are wrong.
    PlainSum,
    InvertedSum,
    Xor,
}

impl Check {
    pub const ALL: [(&'static str, Self); 5] = [
        ("sum", Self::Sum),
        ("xor-rotate", Self::XorRotate),
        ("plain-sum", Self::PlainSum),
        ("inverted-sum", Self::InvertedSum),
        ("xor", Self::Xor),
    ];

    pub fn name(self) -> &'static str {
        Self::ALL[self as usize].0
    }

    pub(crate) fn len(self) -> usize {
        1 + usize::from(self == Self::XorRotate)
    }

    pub(crate) fn of(self, bytes: &[u8]) -> impl Iterator<Item = u8> + use<> {
        let sum = bytes.iter().fold(0u8, |sum, byte| sum.wrapping_add(*byte));
        let xor = bytes.iter().fold(0, |xor, byte| xor ^ byte);
        let check = match self {
            Self::Sum => [sum.wrapping_neg(), 0],
            Self::XorRotate => {
                [xor, bytes.iter().chain([&xor]).fold(0u8, |rotated, byte| (rotated ^ byte).rotate_left(1))]
            }
            Self::PlainSum => [sum, 0],
            Self::InvertedSum => [!sum, 0],
            Self::Xor => [xor, 0],
        };
        check.into_iter().take(self.len())
    }

    /// The frame without its check bytes, if they are right.
    pub(crate) fn verify(self, frame: &[u8]) -> Option<&[u8]> {
        let (body, check) = frame.split_at(frame.len().checked_sub(self.len())?);
        self.of(body).eq(check.iter().copied()).then_some(body)
    }
}

/// Assumed: a frame is two addresses, a control byte, a length byte, the info and the check. A request's
/// info is the SoftWire number, perhaps an offset, and the data or, for a Load, the size that is wanted.
#[derive(Clone, Debug, PartialEq)]
pub struct Wire {
    pub check: Check,
    /// The sender's address comes before the receiver's.
    pub is_source_first: bool,
    /// Bit 7 is set in the slave's address, not in the master's.
    pub flags_slave: bool,
    /// The bits of the control byte that hold the codes below.
    pub command_mask: u8,
    pub load: u8,
    /// A command without a code is never sent.
    pub store: Option<u8>,
    pub and: Option<u8>,
    pub or: Option<u8>,
    /// In a response, in place of the command.
    pub error: u8,
    /// The bits of a response that say DataError and GeneralError; 0 while their places are unknown.
    pub data_error_flag: u8,
    pub general_error_flag: u8,
    /// The bits of the length byte that hold the size of the info, and that say an offset follows.
    pub size_mask: u8,
    pub offset_flag: u8,
    pub most_data: u8,
    pub is_low_byte_first: bool,
    /// The bit of InFlags and OutFlags that is channel 1: 0 or 8 counting up, or 15 or 7 counting down.
    pub first_channel_bit: u8,
    /// The silence before a request, in bit times.
    pub idle_bits: u16,
}

impl Wire {
    pub const ASSUMED: Self = Self {
        check: Check::Sum,
        is_source_first: false,
        flags_slave: false,
        command_mask: 0x07,
        load: 2,
        store: Some(1),
        and: Some(3),
        or: Some(4),
        error: 0,
        data_error_flag: 0,
        general_error_flag: 0,
        size_mask: 0x3F,
        offset_flag: 0x40,
        most_data: 56,
        is_low_byte_first: false,
        first_channel_bit: 0,
        idle_bits: 40,
    };

    /// Says what contradicts itself. Two commands with one code could turn a read into a write.
    pub fn validate(&self) -> Result<(), String> {
        let codes = [
            ("load", Some(self.load)),
            ("store", self.store),
            ("and", self.and),
            ("or", self.or),
            ("error", Some(self.error)),
        ];
        for (index, (name, code)) in
            codes.iter().enumerate().filter_map(|(index, (name, code))| Some((index, (name, (*code)?))))
        {
            if let Some((other, _)) = codes[..index].iter().find(|other| other.1 == Some(code)) {
                return Err(format!(
                    "`{other}` and `{name}` both have the code {code}; give each its own, or `none`"
                ));
            } else if code & !self.command_mask != 0 {
                return Err(format!("the code {code} of `{name}` has bits outside `command_mask`"));
            }
        }
        if self.size_mask & self.size_mask.wrapping_add(1) != 0 || self.size_mask & self.offset_flag != 0 {
            Err("`size_mask` must be the lowest bits of the length byte, and apart from `offset_flag`"
                .to_owned())
        } else if u16::from(self.most_data) + 4 > self.size_mask.into() {
            Err("`most_data`, with a SoftWire number and an offset, does not fit in `size_mask`".to_owned())
        } else if (self.data_error_flag | self.general_error_flag) & self.command_mask != 0 {
            Err("the error flags must lie outside `command_mask`".to_owned())
        } else if ![0, 7, 8, 15].contains(&self.first_channel_bit) {
            Err("`first_channel_bit` is 0, 7, 8 or 15".to_owned())
        } else {
            Ok(())
        }
    }

    /// Turns the bytes of one number from high byte first into the wire's order, or back.
    pub(crate) fn order(&self, bytes: &[u8]) -> Vec<u8> {
        if self.is_low_byte_first { bytes.iter().rev().copied().collect() } else { bytes.to_vec() }
    }

    pub(crate) fn word(&self, bytes: [u8; 2]) -> u16 {
        if self.is_low_byte_first { u16::from_le_bytes(bytes) } else { u16::from_be_bytes(bytes) }
    }

    /// The bit of a word of flags that is this channel's, from 1.
    pub(crate) fn channel_bit(&self, channel: u8) -> u8 {
        (channel - 1) ^ self.first_channel_bit
    }
}
