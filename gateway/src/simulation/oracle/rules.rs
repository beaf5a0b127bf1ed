//! The rules that are checked, and what a life has made of them.

use crate::simulation::Ms;
use crate::simulation::tags::Tag;

macro_rules! rules {
    ($($rule:ident: $words:literal,)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
        pub enum Rule { $($rule,)* }

        const RULES: &[(Rule, &str)] = &[$((Rule::$rule, $words),)*];
    };
}

rules! {
    Age: "a value that is past its age is not good",
    Doubt: "a tag is no better than what it reads, and a forced one is not good",
    Laundering: "a value that was bad, lost or did not fit does not become good by a reload or a restart",
    Expiry: "a tag with `valid_for` is not good once it has gone unwritten for that long",
    Blind: "timers, latches and counts that ran on a bad input are void",
    Remembers: "timers, latches, counts and alarms follow the past of their inputs, also across a reload",
    WriteStands: "an acknowledged write stands across a reload, and if retained across a restart",
    Unasked: "an output leaves its safe value only on a request",
    Outage: "after its device's outage, an output needs a new request",
    Supply: "after its module has been lost or without supply, an output needs a new request",
    Trip: "after a trip, an output needs a new request",
    Watchdog: "after its watchdog has run out, an output needs a new request",
    Held: "a hold is never silent, and shows only where there is one",
    Restart: "the outputs of a gateway that stops and of a device that restarts go safe",
    Comparator: "a module's comparator runs only while a profile that asks for it does",
    Force: "a force holds only where it was put, and only until it ends",
    Edge: "a reload or an outage makes no edge",
    Owed: "safe values stay owed to a PLC, and until they are delivered there is no heartbeat",
    Off: "a write of the safe value is never undone",
    FailedWrite: "a write that fails leaves nothing running",
    Refusal: "a write is refused if it does not fit, or its tag is linked, or its module has no supply",
    DeadMaster: "a soft module knows that its master is dead",
    StaysStopped: "a QPR that was stopped stays stopped",
    KeepsRunning: "nothing ends a running plant",
    Accepted: "a valid request is accepted, and every request is answered",
    TakesEffect: "an accepted write or force reaches the terminal and stays there",
    Follows: "a linked output that nothing holds follows its source",
    Fresh: "a healthy device is online, and its tags are good and right",
    Calculates: "links, expressions and soft devices give good and right results from good inputs",
}

impl Rule {
    pub fn all() -> impl Iterator<Item = Self> {
        RULES.iter().map(|&(rule, _)| rule)
    }

    pub fn words(self) -> &'static str {
        RULES[self as usize].1
    }
}

#[derive(Clone)]
pub struct Breach {
    pub rule: Rule,
    pub at: Ms,
    pub tag: Option<Tag>,
    pub words: String,
}

#[derive(Clone, Default)]
pub struct Verdict {
    /// The first.
    pub breach: Option<Breach>,
    /// A bit for each rule.
    exercised: u64,
    pub(super) now: Ms,
}

impl Verdict {
    /// The life has come to a point where a gateway could break this rule.
    pub(super) fn exercise(&mut self, rule: Rule) {
        self.exercised |= 1 << rule as u64;
    }

    /// `words` say what was expected and what was found.
    pub(super) fn require(&mut self, rule: Rule, tag: Tag, holds: bool, words: impl FnOnce() -> String) {
        self.exercise(rule);
        if !holds {
            self.fail(rule, tag, words());
        }
    }

    pub(super) fn fail(&mut self, rule: Rule, tag: Tag, words: String) {
        self.exercise(rule);
        self.breach.get_or_insert(Breach {
            rule,
            at: self.now,
            tag: Some(tag),
            words: format!("{tag}: {words}"),
        });
    }

    pub fn exercised(&self) -> impl Iterator<Item = Rule> {
        Rule::all().filter(|&rule| self.exercised >> rule as u64 & 1 == 1)
    }
}
