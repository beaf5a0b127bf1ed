//! The tags of one profile revision: what each is, and how to find it by name.

use std::hash::{BuildHasher, RandomState};
use std::ops::Index;
use std::sync::Arc;

use hashbrown::HashTable;
use wildmatch::WildMatch;

use super::{Bounds, Kind};

const LONGEST_NAME: usize = 200;

/// A tag's place in its catalog. It means nothing in another revision.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct TagId(u32);

impl TagId {
    pub fn from_index(index: usize) -> Self {
        Self(index as u32)
    }

    #[inline]
    pub fn index(self) -> usize {
        self.0 as usize
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Tag {
    pub name: Arc<str>,
    pub kind: Kind,
    pub unit: Option<Arc<str>>,
    pub description: Option<Arc<str>>,
    pub bounds: Bounds,
    /// By clients: a tag that a link drives is not.
    pub writable: bool,
}

impl Tag {
    pub fn new(name: &str, kind: Kind) -> Self {
        Self { name: name.into(), kind, unit: None, description: None, bounds: Bounds::NONE, writable: false }
    }
}

#[derive(Debug, Default)]
pub struct Catalog {
    tags: Vec<Tag>,
    /// It finds the names in `tags`, and so takes a fifth of the room of a map.
    by_name: HashTable<TagId>,
    hasher: RandomState,
}

impl Catalog {
    /// `None` if the name is taken.
    pub fn add(&mut self, tag: Tag) -> Option<TagId> {
        let id = TagId::from_index(self.tags.len());
        if self.find(&tag.name).is_some() {
            return None;
        }
        self.tags.push(tag);
        let hash = |id: &TagId| self.hasher.hash_one(&*self.tags[id.index()].name);
        self.by_name.insert_unique(hash(&id), id, hash);
        Some(id)
    }

    /// For filling in what is known only once all tags are there. The name must stay.
    pub fn edit(&mut self, id: TagId) -> &mut Tag {
        &mut self.tags[id.index()]
    }

    pub fn find(&self, name: &str) -> Option<TagId> {
        self.by_name.find(self.hasher.hash_one(name), |&id| *self[id].name == *name).copied()
    }

    pub fn len(&self) -> usize {
        self.tags.len()
    }

    pub fn is_empty(&self) -> bool {
        self.tags.is_empty()
    }

    pub fn ids(&self) -> impl Iterator<Item = TagId> + use<> {
        (0..self.tags.len()).map(TagId::from_index)
    }

    /// In `glob`, `*` stands for any run of characters, dots too, and `?` for one.
    pub fn matching(&self, glob: &str) -> Vec<TagId> {
        let glob = WildMatch::new(glob);
        self.ids().filter(|&id| glob.matches(&self[id].name)).collect()
    }

    /// Says that there is no such tag, with the likely fix.
    pub fn not_found(&self, name: &str) -> String {
        let words = format!("there is no tag {}", crate::words::quoted(name));
        // Comparing is slow, and a slip seldom hits both ends of a name.
        let (first, last) = (name.bytes().next(), name.bytes().next_back());
        let names = self.tags.iter().map(|tag| &*tag.name);
        let likely = names.filter(|other| {
            other.len().abs_diff(name.len()) <= 3
                && (other.bytes().next() == first || other.bytes().next_back() == last)
        });
        match crate::words::closest(name, likely.take(2000)) {
            Some(closest) => format!("{words}; did you mean {closest}?"),
            None => words,
        }
    }
}

impl Index<TagId> for Catalog {
    type Output = Tag;

    fn index(&self, id: TagId) -> &Tag {
        &self.tags[id.index()]
    }
}

/// Checks a name that a profile gives to a bus, a device or a tag.
pub fn check_name(name: &str) -> Result<(), String> {
    let is_part = |part: &str| {
        part.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_')
            && part.starts_with(|first: char| !first.is_ascii_digit())
    };
    if name.len() > LONGEST_NAME {
        Err(format!("a name has at most {LONGEST_NAME} characters"))
    } else if !name.split('.').all(is_part) {
        let rule =
            "use parts of letters A-Z, digits and `_`, none starting with a digit, joined by single dots";
        Err(format!("{} is not a valid name; {rule}", crate::words::quoted(name)))
    } else if name.split('.').next() == Some("sim") {
        Err("`sim` is reserved for the twins of a simulated run".to_owned())
    } else {
        Ok(())
    }
}
