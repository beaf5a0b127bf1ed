//! Users' text in messages: showing it safely, and guessing what they meant.

/// `text` with its control characters escaped, so that it stays one line of a log or terminal.
pub fn printable(text: &str) -> String {
    let mut line = String::with_capacity(text.len());
    for character in text.chars() {
        if character.is_control() {
            line.extend(character.escape_default());
        } else {
            line.push(character);
        }
    }
    line
}

/// `text` in backticks, cut short if it is long.
pub fn quoted(text: &str) -> String {
    match text.char_indices().nth(80) {
        Some((end, _)) => format!("`{}…`", &text[..end]),
        None => format!("`{text}`"),
    }
}

/// The candidate that `wrong` is most likely a slip for.
pub fn closest<'a>(wrong: &str, candidates: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let wrong = wrong.to_lowercase();
    let reach = (wrong.len() / 3).clamp(1, 3);
    let near = candidates.into_iter().filter(|candidate| candidate.len().abs_diff(wrong.len()) <= reach);
    let scored = near.map(|candidate| {
        let lower = candidate.to_lowercase();
        let shared = wrong.bytes().zip(lower.bytes()).take_while(|(a, b)| a == b).count();
        (strsim::osa_distance(&wrong, &lower), std::cmp::Reverse(shared), candidate)
    });
    scored.filter(|score| score.0 <= reach).min_by_key(|score| (score.0, score.1)).map(|score| score.2)
}

/// The end of an error about a name: the likely fix, or else all that would do.
pub fn hint(wrong: &str, candidates: &[&str]) -> String {
    match closest(wrong, candidates.iter().copied()) {
        Some(name) => format!("did you mean {name}?"),
        None if candidates.is_empty() => "there are none".to_owned(),
        None => format!("expected {}", alternatives(candidates)),
    }
}

/// "a, b or c".
pub fn alternatives(names: &[&str]) -> String {
    match names {
        [rest @ .., last] if !rest.is_empty() => format!("{} or {last}", rest.join(", ")),
        _ => names.concat(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn control_characters_cannot_start_a_line_or_a_colour() {
        assert_eq!(printable("a\nb\x1b[31m°"), "a\\nb\\u{1b}[31m°");
    }

    #[test]
    fn hints_name_a_near_miss_or_else_the_choices() {
        assert_eq!(hint("dm453", &["DI435", "DM435", "DO720"]), "did you mean DM435?");
        assert_eq!(hint("relay", &["DI435", "DM435", "DO720"]), "expected DI435, DM435 or DO720");
    }
}
