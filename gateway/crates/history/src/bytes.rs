//! Numbers and text in blobs, and the checksum that SQLite does not keep.

pub fn put_number(bytes: &mut Vec<u8>, mut number: u64) {
    while number >= 0x80 {
        bytes.push(number as u8 | 0x80);
        number >>= 7;
    }
    bytes.push(number as u8);
}

pub fn take_number(bytes: &mut &[u8]) -> Option<u64> {
    let mut number = 0;
    for shift in (0..64).step_by(7) {
        let byte = *bytes.split_off_first()?;
        number |= u64::from(byte & 0x7F) << shift;
        if byte < 0x80 {
            return Some(number);
        }
    }
    None
}

pub fn put_signed(bytes: &mut Vec<u8>, number: i64) {
    put_number(bytes, (number << 1 ^ number >> 63) as u64);
}

pub fn take_signed(bytes: &mut &[u8]) -> Option<i64> {
    take_number(bytes).map(|number| (number >> 1) as i64 ^ -((number & 1) as i64))
}

pub fn put_block(bytes: &mut Vec<u8>, block: &[u8]) {
    put_number(bytes, block.len() as u64);
    bytes.extend_from_slice(block);
}

pub fn take_block<'a>(bytes: &mut &'a [u8]) -> Option<&'a [u8]> {
    let len = usize::try_from(take_number(bytes)?).ok()?;
    bytes.split_off(..len)
}

pub fn take_text(bytes: &mut &[u8]) -> Option<String> {
    str::from_utf8(take_block(bytes)?).ok().map(str::to_owned)
}

pub fn sealed(mut bytes: Vec<u8>) -> Vec<u8> {
    bytes.extend(crc32fast::hash(&bytes).to_le_bytes());
    bytes
}

pub fn unsealed(bytes: &[u8]) -> Option<&[u8]> {
    let (body, &check) = bytes.split_last_chunk()?;
    (crc32fast::hash(body).to_le_bytes() == check).then_some(body)
}

/// `number` times ten to the power of `places`, if [`from_decimal`] gives it back exactly.
pub fn to_decimal(number: f64, places: u8) -> Option<i64> {
    let scaled = (number * 10f64.powi(places.into())).round();
    (scaled.abs() < 9e15 && from_decimal(scaled as i64, places).to_bits() == number.to_bits())
        .then_some(scaled as i64)
}

pub fn from_decimal(scaled: i64, places: u8) -> f64 {
    scaled as f64 / 10f64.powi(places.into())
}
