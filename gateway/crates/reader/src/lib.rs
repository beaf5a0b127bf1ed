//! Reads YAML and text as people save it, and says where each problem is and how to mend it.
//!
//! A grammar is tables of [`keys!`], each with its [`form`]. Values are read through these, and the JSON Schema
//! follows from their [`Shape`].

mod address;
mod budget;
pub mod form;
mod keys;
mod problem;
mod read;
mod shape;
mod source;
pub mod text;
pub mod yaml;

pub use self::address::Address;
pub use self::budget::Budget;
pub use self::keys::{AnyKey, Key, Keys, OpenKeys, Table};
pub use self::problem::{Faulty, Location, Problem, Problems};
pub use self::read::{Context, Item, NamedFile, all};
pub use self::shape::Shape;
pub use self::source::{File, Source, is_profile_name};

/// Reads a piece of YAML that is no whole profile, such as the value of a flag.
pub fn fragment<T>(source: &Source, read: impl FnOnce(Item<'_>) -> Option<T>) -> Result<T, Faulty> {
    let (problems, file) = (Problems::default(), &source.files[0]);
    let context = Context { source, file, problems: &problems, budget: &Budget::default() };
    let found = yaml::parse(&context).and_then(|tree| read(Item::new(&tree, &context)));
    problems.finish()?;
    found.ok_or_else(|| Faulty::file(&file.path, "it is empty"))
}
