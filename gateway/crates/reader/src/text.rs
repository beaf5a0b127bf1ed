//! Text from users, read as they saved it.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;
use std::time::Duration;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

/// Reads a whole file, and refuses one that is larger than `limit` bytes.
pub fn read_limited(path: &Path, limit: usize) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    File::open(path)?.take(limit as u64 + 1).read_to_end(&mut bytes)?;
    if bytes.len() > limit {
        return Err(io::Error::other(format!("it is larger than the limit of {} KiB", limit / 1024)));
    }
    Ok(bytes)
}

/// A token or a password, without the space around it. `Err` never shows any of it.
pub fn read_secret(path: &Path) -> Result<String, String> {
    let bytes =
        read_limited(path, 4096).map_err(|error| format!("cannot read {}: {error}", path.display()))?;
    Some(decode(&bytes).trim().to_owned())
        .filter(|secret| !secret.is_empty())
        .ok_or_else(|| format!("{} is empty", path.display()))
}

/// Decodes UTF-8 or UTF-16, with or without a byte-order mark, and anything else as Windows-1252.
/// Lines come out ending in LF, and a DOS end-of-file mark is dropped.
pub fn decode(bytes: &[u8]) -> String {
    let encoding: &Encoding = match bytes {
        [0, 1..=255, ..] => UTF_16BE,
        [1..=255, 0, ..] => UTF_16LE,
        _ if str::from_utf8(bytes).is_ok() => UTF_8,
        _ => WINDOWS_1252,
    };
    let text = encoding.decode(bytes).0;
    text.trim_end_matches('\x1A').replace("\r\n", "\n").replace('\r', "\n")
}

/// `Err` says what was expected.
pub fn duration(text: &str) -> Result<Duration, &'static str> {
    match model::parse_duration(text) {
        Some(duration) if (Duration::from_millis(1)..=model::LONGEST_TIME).contains(&duration) => {
            Ok(duration)
        }
        Some(_) => Err("a duration of at least 1ms and at most a year"),
        None => Err("a duration with its unit, such as 640ms or 2s"),
    }
}

/// Pairs of hex digits, with or without spaces between them.
pub fn unhex(text: &str) -> Option<Vec<u8>> {
    let digit = |digit: u8| char::from(digit).to_digit(16).map(|digit| digit as u8);
    let pairs = text.split_whitespace().flat_map(|word| word.as_bytes().chunks(2));
    pairs.map(|pair| Some(digit(pair[0])? << 4 | digit(*pair.get(1)?)?)).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn files_read_alike_however_they_were_saved() {
        let clean = "unit: °C\nx: 1\n";
        let utf16 = |big: bool, mark: &str| -> Vec<u8> {
            let text = format!("{mark}{clean}");
            text.encode_utf16()
                .flat_map(|unit| if big { unit.to_be_bytes() } else { unit.to_le_bytes() })
                .collect()
        };
        for bytes in [
            b"\xEF\xBB\xBFunit: \xC2\xB0C\r\nx: 1\r\n".to_vec(),
            b"unit: \xB0C\rx: 1\r\x1A".to_vec(),
            utf16(false, "\u{FEFF}"),
            utf16(true, "\u{FEFF}"),
            utf16(false, ""),
            utf16(true, ""),
        ] {
            assert_eq!(decode(&bytes), clean, "{bytes:?}");
        }
    }
}
