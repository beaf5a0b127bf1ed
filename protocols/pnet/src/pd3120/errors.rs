//! The error bits in words, from bit 0 up.

const CHANNEL: [&str; 8] = [
    "a flag was set that its function does not have",
    "the feedback did not follow the output in time",
    "the output transistor is open",
    "the output transistor is short-circuited",
    "the terminal is on while the output is off; look for a short circuit",
    "underload; the load may be disconnected",
    "overload, so the output was switched off",
    "the module or this channel's source has a fault",
];

const MODULE: [&str; 8] = [
    "",
    "",
    "its EEPROM has failed the self test",
    "its watchdog ran out and switched the outputs off",
    "its RAM has failed the self test",
    "its program memory has failed the self test",
    "it was reset over the bus",
    "it has been without power",
];

fn words(table: &[&str; 8], bits: u8) -> String {
    let set = table.iter().enumerate().rev().filter(|(bit, words)| bits >> bit & 1 == 1 && !words.is_empty());
    set.map(|(_, words)| *words).collect::<Vec<_>>().join("; ")
}

/// With the module's error bit set, the others mean nothing.
pub fn channel_alarm(channel: u8, bits: u8) -> String {
    let bits = if bits & super::error::MODULE == 0 { bits } else { super::error::MODULE };
    format!("channel {channel}: {}", words(&CHANNEL, bits))
}

pub(crate) fn module_errors(bits: u8) -> String {
    words(&MODULE, bits)
}
