//! Results as JUnit's XML, which CI servers show.

use std::time::Duration;

pub struct Case {
    pub name: String,
    pub took: Duration,
    pub verdict: Verdict,
}

pub enum Verdict {
    Passed,
    Failed(String),
    /// It could not be run.
    Faulty(String),
    /// It has shown nothing either way.
    Skipped(String),
}

pub fn report(suite: &str, cases: &[Case]) -> String {
    let element = |case: &Case| match &case.verdict {
        Verdict::Passed => None,
        Verdict::Failed(words) => Some(("failure", escaped(words))),
        Verdict::Faulty(words) => Some(("error", escaped(words))),
        Verdict::Skipped(words) => Some(("skipped", escaped(words))),
    };
    let count = |wanted: &str| cases.iter().filter_map(element).filter(|(name, _)| *name == wanted).count();
    let (suite, took) = (escaped(suite), cases.iter().map(|case| case.took).sum::<Duration>().as_secs_f64());
    let counts = format!(
        r#"tests="{}" failures="{}" errors="{}" time="{took:.3}""#,
        cases.len(),
        count("failure"),
        count("error")
    );
    let mut xml = format!(
        "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<testsuites {counts}>\n  <testsuite name=\"{suite}\" {counts} skipped=\"{}\">\n",
        count("skipped")
    );
    for case in cases {
        let (name, took) = (escaped(&case.name), case.took.as_secs_f64());
        let inner =
            element(case).map(|(kind, words)| format!(r#"<{kind} message="{words}">{words}</{kind}>"#));
        xml += &format!(
            "    <testcase classname=\"{suite}\" name=\"{name}\" time=\"{took:.3}\">{}</testcase>\n",
            inner.unwrap_or_default()
        );
    }
    xml + "  </testsuite>\n</testsuites>\n"
}

/// XML has no way to write most control characters, nor two others (XML 1.0, 2.2).
fn escaped(text: &str) -> String {
    let character = |character: char| match character {
        '&' | '<' | '>' | '"' | '\n' => format!("&#{};", u32::from(character)),
        '\0'..' ' | '\u{FFFE}' | '\u{FFFF}' => character.escape_default().to_string(),
        _ => character.to_string(),
    };
    text.chars().map(character).collect()
}
