//! The module's end of the serial terminal (2.4.1).

use std::time::{Duration, Instant};

use super::list::{COMMANDS, is_separator};
use super::{Control, Qpr};

/// The answer to a sequence that makes no sense.
const IGNORED: &str = "\r\n\n";
/// After this pause outside a list, what comes is a new transfer.
const PAUSE: Duration = Duration::from_secs(1);
/// Of a list without its comments. The longest sound one has less than 2 KiB of words.
const LONGEST_LIST: usize = 64 << 10;

/// A word takes effect with its last letter, and needs no Enter.
#[derive(Debug, Default)]
pub struct Terminal {
    /// The word so far, in capitals.
    word: String,
    /// The transfer so far, without comments.
    text: String,
    is_in_list: bool,
    is_in_comment: bool,
    /// The rest of a word that has been refused is passed over.
    is_skipping: bool,
    /// A comment or a list has begun, so line ends count from here.
    has_begun: bool,
    last_byte: Option<Instant>,
}

impl Terminal {
    /// Returns what the module sends back.
    pub fn receive(&mut self, bytes: &[u8], qpr: &mut Qpr, now: Instant) -> String {
        if self.last_byte.replace(now).is_some_and(|last| now >= last + PAUSE)
            && !self.is_in_list
            && self.word.is_empty()
        {
            self.reset();
        }
        bytes.iter().map(|&byte| self.take(char::from(byte).to_ascii_uppercase(), qpr, now)).collect()
    }

    fn reset(&mut self) {
        *self = Self { last_byte: self.last_byte, ..Self::default() };
    }

    fn take(&mut self, character: char, qpr: &mut Qpr, now: Instant) -> String {
        self.is_in_comment = (self.is_in_comment || character == ';') && !matches!(character, '\r' | '\n');
        if self.is_in_comment || is_separator(character) || character == '\x1A' {
            let is_unfinished = !self.is_in_list && !self.word.is_empty();
            self.has_begun |= self.is_in_comment;
            if self.has_begun && self.text.len() < LONGEST_LIST && (!self.is_in_comment || character == ';') {
                self.text.push(if is_separator(character) { character } else { ' ' });
            }
            (self.is_skipping, self.word) = (false, String::new());
            return if is_unfinished { IGNORED.to_owned() } else { String::new() };
        }
        if self.is_skipping {
            return String::new();
        }
        if self.word.len() < 8 {
            self.word.push(character);
        }
        if self.is_in_list && self.text.len() < LONGEST_LIST {
            self.text.push(character);
        }
        self.act(qpr, now)
    }

    fn act(&mut self, qpr: &mut Qpr, now: Instant) -> String {
        let word = self.word.clone();
        let is_command = COMMANDS.contains(&word.as_str());
        // A transfer that was broken off ends with the next command or list, so the terminal never hangs.
        if self.is_in_list && (is_command || word == "STX" || word == "ETX") {
            let _ = qpr.load(&self.text, now);
            self.reset();
            if word == "ETX" {
                // Assumed: the answer to a list is the status.
                return qpr.status().to_string();
            }
        }
        match word.as_str() {
            "STX" => {
                self.text.push_str("STX");
                (self.is_in_list, self.has_begun) = (true, true);
                return String::new();
            }
            "STOP" => qpr.control(Control::Stop, now),
            "WSTART" => qpr.control(Control::WarmStart, now),
            "NSTART" => qpr.control(Control::ColdStart, now),
            _ if is_command => {}
            _ if self.is_in_list || COMMANDS.iter().chain(&["STX"]).any(|known| known.starts_with(&word)) => {
                return String::new();
            }
            _ => {
                (self.is_skipping, self.word) = (true, String::new());
                return IGNORED.to_owned();
            }
        }
        self.reset();
        // Assumed: a module without a list answers `list` with its status.
        qpr.program().filter(|_| word == "LIST").map_or_else(|| qpr.status().to_string(), ToString::to_string)
    }
}
