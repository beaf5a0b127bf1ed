//! The plan while it is being built, and the names it knows so far.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use model::words::quoted;
use model::{Mode, Origin, Plan, Rule, Tag, TagId};
use reader::form::{Given, Name, Pair, TagNames};
use reader::{Item, Problems};

use super::hazards::Constants;
use super::system;
use crate::driver::Setups;

const MOST_TAGS: usize = 500_000;
/// In characters. Each `from` repeats a unit, and each entry of a Modbus map a description.
const LONGEST_UNIT: usize = 200;
const LONGEST_DESCRIPTION: usize = 10_000;
/// Comparing two names takes the square of their length.
const LONGEST_GUESSED: usize = 64;
/// No name that a profile defines is longer.
const LONGEST_OWNER: usize = 256;

/// The end of an error about an output that is only listened to.
pub(super) const OVERHEARD: &str = "its bus is `listen_only`; to compare new logic with the old master, remove that key and run with \
    --shadow, which sends nothing either";

pub(super) struct Builder<'a> {
    pub plan: Plan,
    pub setups: Setups,
    pub problems: &'a Problems,
    /// False if a file could not be parsed, or a limit was passed: any missing name may then be in what was left out.
    pub is_whole: bool,
    /// Tags and devices that have an error of their own, so that using them is not another.
    pub broken: HashSet<String>,
    /// The memory tags whose entries do not say what they start with.
    pub without_initial: HashSet<TagId>,
    pub constants: Constants,
    /// See [`Duty::NotDriven`](crate::driver::Duty::NotDriven).
    pub not_driven: HashMap<TagId, &'static str>,
    /// See [`Duty::TakesNoLink`](crate::driver::Duty::TakesNoLink).
    pub takes_no_link: HashSet<TagId>,
    /// See [`Duty::Overheard`](crate::driver::Duty::Overheard).
    pub overheard: HashSet<TagId>,
    /// Where each tag is defined; for a built-in one, where it is first named.
    places: Vec<Item<'a>>,
}

impl<'a> Builder<'a> {
    pub fn new(problems: &'a Problems, mode: Mode, is_whole: bool) -> Self {
        Self {
            plan: Plan { mode, ..Plan::default() },
            setups: Setups::default(),
            problems,
            is_whole,
            broken: HashSet::new(),
            without_initial: HashSet::new(),
            constants: Constants::new(),
            not_driven: HashMap::new(),
            takes_no_link: HashSet::new(),
            overheard: HashSet::new(),
            places: Vec::new(),
        }
    }

    /// Whether reading on would take time and tell nothing new. An error has then been reported.
    pub fn has_given_up(&self) -> bool {
        self.problems.is_full() || (!self.is_whole && self.plan.catalog.len() == MOST_TAGS)
    }

    /// Whether to look for what a name that is not known was meant to be.
    pub fn is_worth_a_guess(&self, name: &str) -> bool {
        name.len() <= LONGEST_GUESSED || !self.problems.has_errors()
    }

    pub fn add(&mut self, at: Item<'a>, mut tag: Tag, origin: Origin) -> Option<TagId> {
        if self.plan.catalog.len() == MOST_TAGS {
            self.is_whole = false;
            return at.fail(format!("a profile has at most {MOST_TAGS} tags"));
        }
        cut_short(at, "unit", &mut tag.unit, LONGEST_UNIT);
        cut_short(at, "description", &mut tag.description, LONGEST_DESCRIPTION);
        tag.writable = origin.takes_writes();
        let name = tag.name.clone();
        let id =
            self.plan.catalog.add(tag).or_else(|| at.fail(format!("a device already has the tag {name}")))?;
        let root = match origin {
            Origin::From { tag, .. } => self.plan.rule(tag).root,
            _ => id,
        };
        self.plan.rules.push(Rule { origin, root, link: None, rank: 0, readers: Vec::new() });
        self.places.push(at);
        Some(id)
    }

    pub fn place(&self, tag: TagId) -> Item<'a> {
        self.places[tag.index()]
    }

    /// Adds the built-in tag of this name, if there is one and the profile has no such tag of its own.
    pub fn add_if_built_in(&mut self, at: Item<'a>, name: &str) -> Option<()> {
        let which = system::find(name)?;
        if self.plan.catalog.find(name).is_none() && !self.broken.contains(name) {
            let (tag, origin) = system::describe(name, which);
            let id = self.add(at, tag, origin)?;
            self.plan.system.push((id, which));
        }
        Some(())
    }

    /// Why `name` is no tag, or `None` if that follows from an error which is already reported.
    pub fn missing(&self, name: &str) -> Option<String> {
        let real = name.strip_prefix("sim.").unwrap_or(name);
        let ends = real.match_indices('.').map(|(end, _)| end).take_while(|&end| end <= LONGEST_OWNER);
        let mut owners = ends.map(|end| &real[..end]).chain([real]);
        if !self.is_whole || self.problems.is_full() || owners.any(|owner| self.broken.contains(owner)) {
            None
        } else if real != name && !self.plan.mode.has_twins() {
            Some(format!("{} is a twin's tag, and there are twins only under --simulate", quoted(name)))
        } else if !self.is_worth_a_guess(name) {
            Some(format!("there is no tag {}", quoted(name)))
        } else {
            let words = self.plan.catalog.not_found(name);
            let has_guess = words.ends_with('?');
            match system::hint(name) {
                Some(hint) if !has_guess => Some(format!("{words}; {hint}")),
                _ => Some(words),
            }
        }
    }

    pub fn find(&mut self, at: Item<'a>, name: &str) -> Option<TagId> {
        self.add_if_built_in(at, name);
        self.plan.catalog.find(name).or_else(|| at.fail(self.missing(name)?))
    }

    /// The one tag, or those of a range.
    pub fn find_all(&mut self, names: Given<'a, TagNames>) -> Option<Vec<TagId>> {
        names.read()?.iter().map(|name| self.find(names.item, name)).collect()
    }
}

fn cut_short(at: Item<'_>, what: &str, text: &mut Option<Arc<str>>, longest: usize) {
    if let Some(text) = text
        && let Some((end, _)) = text.char_indices().nth(longest)
    {
        at.warn(format!("only the first {longest} characters of this {what} are kept"));
        *text = text[..end].into();
    }
}

/// An entry that the user has named.
pub(super) struct Named<'a, F> {
    pub name: &'a str,
    pub key: Item<'a>,
    pub value: Given<'a, F>,
}

/// The entries of a section whose names are valid and not taken by an earlier file.
pub(super) fn named<'a, F>(
    builder: &mut Builder<'_>,
    what: &str,
    entries: &[Pair<'a, Name, F>],
) -> Vec<Named<'a, F>> {
    let mut first: HashMap<&str, Item<'_>> = HashMap::with_capacity(entries.len());
    let mut named = Vec::with_capacity(entries.len());
    for &(key, value) in entries {
        let Some(name) = key.read() else {
            builder.broken.extend(key.spelling().map(str::to_owned));
            continue;
        };
        match first.insert(name, key.item) {
            None => named.push(Named { name, key: key.item, value }),
            Some(other) => key.error(format!("{what} {name} is also defined at {}", other.location())),
        }
    }
    named
}
