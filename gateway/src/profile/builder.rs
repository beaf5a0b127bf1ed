//! The plan while it is being built, and the names it knows so far.

use std::collections::{HashMap, HashSet};

use model::words::quoted;
use model::{Origin, Plan, Rule, Tag, TagId};
use reader::form::{Given, Name, Pair, TagNames};
use reader::{Item, Problems};

use super::system;
use crate::driver::Setups;

const MOST_TAGS: usize = 500_000;

pub(super) struct Builder<'a> {
    pub plan: Plan,
    pub setups: Setups,
    pub problems: &'a Problems,
    /// False if a file could not be parsed: any missing name may then stand in that one.
    pub is_whole: bool,
    /// Tags and devices that have an error of their own, so that using them is not another.
    pub broken: HashSet<String>,
    /// Where each tag is defined; for a built-in one, where it is first named.
    places: Vec<Item<'a>>,
}

impl<'a> Builder<'a> {
    pub fn new(problems: &'a Problems, simulated: bool, is_whole: bool) -> Self {
        Self {
            plan: Plan { simulated, ..Plan::default() },
            setups: Setups::default(),
            problems,
            is_whole,
            broken: HashSet::new(),
            places: Vec::new(),
        }
    }

    pub fn add(&mut self, at: Item<'a>, mut tag: Tag, origin: Origin) -> Option<TagId> {
        if self.plan.catalog.len() == MOST_TAGS {
            return at.fail(format!("a profile has at most {MOST_TAGS} tags"));
        }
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
        let mut owners = real.match_indices('.').map(|(end, _)| &real[..end]).chain([real]);
        if !self.is_whole || self.problems.is_full() || owners.any(|owner| self.broken.contains(owner)) {
            None
        } else if real != name && !self.plan.simulated {
            Some(format!("{} is a twin's tag, and there are twins only under --simulate", quoted(name)))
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
