//! Keys with their forms, and the maps that are read through them.

use model::words::{alternatives, closest, hint, quoted};

use crate::form::{Flag, Form, Given};
use crate::{Item, Shape};

/// Declares tables of keys, and a constant for each key to read it with.
///
/// ```
/// use reader::form::{Flag, Form, Record, Whole};
///
/// reader::keys! {
///     PORT {
///         BAUD = "baud": Whole<u32>(300..=115_200),
///         ECHO = "echo": Flag,
///     }
/// }
///
/// let source = reader::Source::from_text("port.yaml", "baud: 9600");
/// let port = reader::fragment(&source, |item| {
///     let keys = Record(&[PORT]).read(item)?;
///     Some((keys.read_or(&BAUD, 19_200)?, keys.flag(&ECHO)))
/// });
/// assert_eq!(port.unwrap(), (9600, false));
/// ```
#[macro_export]
macro_rules! keys {
    ($($(#[$table_doc:meta])* $visibility:vis $table:ident {
        $($(#[$doc:meta])* $key:ident = $name:literal: $form:ident $(<$($of:ty),+>)? $(($($setting:expr),+ $(,)?))?,)+
    })+) => {$(
        $(#[$table_doc])*
        $visibility const $table: $crate::Table<'static> = &[$(&$key),+];
        $(
            $(#[$doc])*
            $visibility const $key: $crate::Key<$form $(<$($of),+>)?> =
                $crate::Key::new($name, $form $(($($setting),+))?);
        )+
    )+};
}

pub struct Key<F> {
    name: &'static str,
    form: F,
}

impl<F> Key<F> {
    /// For a key that depends on a catalogue. Any other belongs in [`keys!`](crate::keys!).
    pub const fn new(name: &'static str, form: F) -> Self {
        Self { name, form }
    }
}

/// A [`Key`] of any form.
pub trait AnyKey {
    fn name(&self) -> &'static str;

    fn shape(&self) -> Shape;
}

impl<F: Form> AnyKey for Key<F> {
    fn name(&self) -> &'static str {
        self.name
    }

    fn shape(&self) -> Shape {
        self.form.shape()
    }
}

/// Keys that go together, in the order in which an error lists them.
pub type Table<'t> = &'t [&'t dyn AnyKey];

#[derive(Clone, Debug)]
struct Entry<'a> {
    name: &'a str,
    key: Item<'a>,
    value: Item<'a>,
}

/// A map in which one key decides which others there may be.
pub struct OpenKeys<'a>(Keys<'a>);

impl<'a> Item<'a> {
    pub fn open_keys(self) -> Option<OpenKeys<'a>> {
        let entry = |(key, value): (Self, Self)| Some(Entry { name: key.spelling()?, key, value });
        let entries = self.entries()?.into_iter().filter_map(entry).collect();
        Some(OpenKeys(Keys { item: self, entries }))
    }

    /// What is no map is taken as the value of `key`.
    pub fn short_or_keys(self, key: &dyn AnyKey) -> Option<OpenKeys<'a>> {
        if self.is_map() {
            return self.open_keys();
        }
        let entries = vec![Entry { name: key.name(), key: self, value: self }];
        Some(OpenKeys(Keys { item: self, entries }))
    }
}

impl<'a> OpenKeys<'a> {
    /// Stands for a map that was left out. Its errors are reported at `item`.
    pub fn none(item: Item<'a>) -> Self {
        Self(Keys { item, entries: Vec::new() })
    }

    /// Unwraps a fragment that was copied from a profile together with its key.
    pub fn get(&self, name: &str) -> Option<Item<'a>> {
        self.0.find(name)
    }

    pub fn require<F: Form>(&self, key: &'a Key<F>) -> Option<Given<'a, F>> {
        self.0.require(key)
    }

    pub fn read_or<F: Form>(&self, key: &'a Key<F>, default: F::Value<'a>) -> Option<F::Value<'a>> {
        self.0.read_or(key, default)
    }

    /// Reports each key that is in none of `tables`.
    pub fn close(self, tables: &[Table<'_>]) -> Keys<'a> {
        let names = || tables.iter().copied().flatten().map(|key| key.name());
        for &Entry { name, key, value } in &self.0.entries {
            if names().any(|known| known == name) {
                continue;
            }
            let known: Vec<&str> = names().collect();
            // In `{ description: a, b }` and `{ max: 1,5 }`, YAML takes what follows the comma for a key.
            let fix = if value.is_null() && closest(name, known.iter().copied()).is_none() {
                "text with a comma in it needs quotes, and a number a decimal point".to_owned()
            } else {
                hint(name, &known)
            };
            key.error(format!("unknown key {}; {fix}", quoted(name)));
        }
        self.0
    }
}

/// A map whose keys have been checked against their tables.
#[derive(Clone, Debug)]
pub struct Keys<'a> {
    pub item: Item<'a>,
    entries: Vec<Entry<'a>>,
}

impl<'a> Keys<'a> {
    fn find(&self, name: &str) -> Option<Item<'a>> {
        self.entries.iter().find(|entry| entry.name == name).map(|entry| entry.value)
    }

    pub fn has(&self, key: &dyn AnyKey) -> bool {
        self.find(key.name()).is_some()
    }

    /// Where to report something about `key`: at its value, or at the map if it is not given.
    pub fn at(&self, key: &dyn AnyKey) -> Item<'a> {
        self.find(key.name()).unwrap_or(self.item)
    }

    pub fn get<F: Form>(&self, key: &'a Key<F>) -> Option<Given<'a, F>> {
        Some(Given::new(self.find(key.name)?, &key.form))
    }

    pub fn require<F: Form>(&self, key: &'a Key<F>) -> Option<Given<'a, F>> {
        self.get(key).or_else(|| self.item.fail(format!("`{}` is missing", key.name)))
    }

    /// `None` if it is wrong or not given.
    pub fn read<F: Form>(&self, key: &'a Key<F>) -> Option<F::Value<'a>> {
        self.get(key)?.read()
    }

    /// `None` only if it is wrong.
    pub fn read_or<F: Form>(&self, key: &'a Key<F>, default: F::Value<'a>) -> Option<F::Value<'a>> {
        self.get(key).map_or(Some(default), Given::read)
    }

    /// `None` only if it is wrong, and `Some(None)` if it is not given.
    pub fn optional<F: Form>(&self, key: &'a Key<F>) -> Option<Option<F::Value<'a>>> {
        self.get(key).map_or(Some(None), |given| given.read().map(Some))
    }

    /// False unless it is given.
    pub fn flag(&self, key: &Key<Flag>) -> bool {
        self.read(key).unwrap_or(false)
    }

    /// The name of the one of `keys` that is given.
    pub fn one_of(&self, keys: Table<'_>) -> Option<&'static str> {
        let mut given = keys.iter().filter(|key| self.has(**key));
        match (given.next(), given.next()) {
            (Some(only), None) => Some(only.name()),
            (Some(first), Some(second)) => {
                self.at(*second).fail(format!("give `{}` or `{}`, not both", first.name(), second.name()))
            }
            (None, _) => {
                let names: Vec<&str> = keys.iter().map(|key| key.name()).collect();
                self.item.fail(format!("one of these keys is missing: {}", alternatives(&names)))
            }
        }
    }

    /// Reports `key`, if it is given, as out of place.
    pub fn forbid(&self, key: &dyn AnyKey, why: &str) {
        if let Some(item) = self.find(key.name()) {
            item.error(format!("`{}` {why}", key.name()));
        }
    }

    pub fn forbid_all(&self, keys: Table<'_>, why: &str) {
        for &key in keys {
            self.forbid(key, why);
        }
    }
}
