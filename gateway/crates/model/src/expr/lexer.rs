//! Splits an expression into tokens.

use super::{Error, LONGEST};
use crate::time::{LONGEST_TIME, parse_duration};

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Token<'a> {
    Number(f64),
    /// In seconds.
    Time(f64),
    Bool(bool),
    Text(&'a str),
    Name(&'a str),
    Symbol(&'static str),
    End,
}

/// A token and its position.
pub(super) type Placed<'a> = (Token<'a>, usize);

/// Longer symbols come before those they begin with.
const SYMBOLS: [&str; 26] = [
    "&&", "||", "==", "!=", "<=", ">=", "<<", ">>", "<", ">", "!", "+", "-", "*", "/", "%", "&", "|", "^",
    "(", ")", "[", "]", ",", "?", ":",
];

/// The last token is always `End`.
pub(super) fn tokens(text: &str) -> Result<Vec<Placed<'_>>, Error> {
    if text.len() > LONGEST {
        let message = format!("an expression has at most {LONGEST} characters; split it into several tags");
        return Err(Error { position: LONGEST, message });
    }
    let mut tokens = Vec::new();
    let mut rest = text.trim_start();
    loop {
        let position = text[..text.len() - rest.len()].chars().count() + 1;
        let (token, len) = next(rest).map_err(|message| Error { position, message })?;
        tokens.push((token, position));
        if len == 0 {
            return Ok(tokens);
        }
        rest = rest[len..].trim_start();
    }
}

fn next(text: &str) -> Result<(Token<'_>, usize), String> {
    let word_end = |from: usize| {
        let is_inside = |c: char| c.is_ascii_alphanumeric() || c == '_' || c == '.';
        text[from..].find(|c: char| !is_inside(c)).map_or(text.len(), |end| from + end)
    };
    let mut end = word_end(0);
    let Some(first) = text.chars().next() else { return Ok((Token::End, 0)) };
    let token = match first {
        '0'..='9' | '.' => {
            let hex = text[..end].strip_prefix("0x");
            if hex.is_none() && text[..end].ends_with(['e', 'E']) && text[end..].starts_with(['+', '-']) {
                end = word_end(end + 1);
            }
            let number = match hex {
                Some(digits) => u32::from_str_radix(digits, 16).ok().map(f64::from),
                None => text[..end].parse().ok().filter(|number: &f64| number.is_finite()),
            };
            match number {
                Some(number) => Token::Number(number),
                None => time(&text[..end])?,
            }
        }
        'a'..='z' | 'A'..='Z' | '_' => match &text[..end] {
            "true" => Token::Bool(true),
            "false" => Token::Bool(false),
            "and" => Token::Symbol("&&"),
            "or" => Token::Symbol("||"),
            "not" => Token::Symbol("not"),
            name => Token::Name(name),
        },
        '"' | '\'' => {
            end = text[1..].find(first).ok_or("this string is never closed")? + 2;
            Token::Text(&text[1..end - 1])
        }
        _ => match SYMBOLS.iter().find(|symbol| text.starts_with(**symbol)) {
            Some(symbol) => return Ok((Token::Symbol(symbol), symbol.len())),
            None if first == '=' => return Err("write `==` to compare".to_owned()),
            None if first == '#' => {
                return Err("`#` has no meaning here; a time is written as 5s or 200ms".to_owned());
            }
            None => return Err(format!("`{first}` has no meaning in an expression")),
        },
    };
    Ok((token, end))
}

fn time(word: &str) -> Result<Token<'_>, String> {
    match parse_duration(word) {
        // A PLC's `T#5M` is five minutes, and this would be five months.
        Some(_) if word.contains('M') => Err(format!("`{word}` is unclear; write minutes as `min`")),
        Some(time) if time <= LONGEST_TIME => Ok(Token::Time(time.as_secs_f64())),
        Some(_) => Err(format!("`{word}` is longer than a year")),
        None => Err(format!("`{word}` is not a number")),
    }
}

/// Tokens as text, with one form for each number, time and symbol.
pub(super) fn spell(tokens: &[Placed<'_>]) -> String {
    let word = |(token, _): &Placed<'_>| match *token {
        Token::Number(number) => Some(number.to_string()),
        Token::Time(seconds) => Some(format!("{seconds}s")),
        Token::Bool(on) => Some(on.to_string()),
        Token::Text(text) => Some(format!("{text:?}")),
        Token::Name(word) | Token::Symbol(word) => Some(word.to_owned()),
        Token::End => None,
    };
    tokens.iter().filter_map(word).collect::<Vec<_>>().join(" ")
}
