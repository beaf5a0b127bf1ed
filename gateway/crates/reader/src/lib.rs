//! Reads YAML and text as people save it, and says where each problem is and how to mend it.

mod problem;
mod read;
mod source;
pub mod text;
pub mod yaml;

pub use self::problem::{Faulty, Location, Problem, Problems};
pub use self::read::{Context, Item, Keys, all};
pub use self::source::{Source, is_profile_name};

/// Reads a piece of YAML that is no whole profile, such as the value of a flag.
pub fn fragment<T>(source: &Source, read: impl FnOnce(Item<'_>) -> Option<T>) -> Result<T, Faulty> {
    let (problems, file) = (Problems::default(), &source.files[0]);
    let context = Context { source, file, problems: &problems };
    let found = yaml::parse(file, &problems).and_then(|tree| read(Item::new(&tree, &context)));
    problems.finish()?;
    found.ok_or_else(|| Faulty::file(&file.path, "it is empty"))
}
