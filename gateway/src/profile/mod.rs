//! YAML in; a checked [`Plan`] or a list of located errors out.

mod builder;
mod devices;
mod links;
pub mod listing;
mod modbus;
mod order;
pub mod schema;
mod tags;
#[cfg(test)]
mod tests;

use model::Plan;
use reader::{Context, Faulty, Item, Location, Problem, Problems, Source, yaml};

use self::builder::Builder;
use crate::driver::Setups;

/// The profile format that this program reads.
const VERSION: u8 = 1;

#[derive(Debug)]
pub struct Loaded {
    pub plan: Plan,
    pub setups: Setups,
    pub warnings: Vec<Problem>,
    pub notes: Vec<String>,
}

/// With `simulate`, every bus becomes an in-process wire with twins on it.
pub fn load(source: &Source, simulate: bool) -> Result<Loaded, Faulty> {
    let problems = Problems::default();
    let contexts: Vec<Context<'_>> =
        source.files.iter().map(|file| Context { source, file, problems: &problems }).collect();
    let trees: Vec<_> = source.files.iter().map(|file| yaml::parse(file, &problems)).collect();
    let mut files = Vec::new();
    for (context, tree) in contexts.iter().zip(&trees) {
        if context.file.text.trim().is_empty() {
            // Most likely an editor is between truncating and writing it.
            problems.error(
                &Location::file(&context.file.path),
                "the file is empty; write `version: 1` in it or remove it",
            );
        } else if let Some(tree) = tree {
            files.extend(
                Item::new(tree, context).keys(&["version", "buses", "devices", "tags", "links", "modbus"]),
            );
        }
    }
    let sections = |name: &'static str| files.iter().filter_map(move |file| file.get(name));
    let entries = |name: &'static str| sections(name).filter_map(Item::entries).flatten().collect::<Vec<_>>();
    let is_whole = files.len() == source.files.len();
    for version in sections("version") {
        if version.integer(0..=u8::MAX).is_some_and(|version| version != VERSION) {
            version.error(format!("this Ferrule reads profiles of version {VERSION} only"));
        }
    }
    if is_whole && sections("version").next().is_none() {
        let at = Location { line: 1, column: 1, ..Location::file(&source.files[0].path) };
        problems.error(&at, format!("`version: {VERSION}` is missing"));
    }

    let mut builder = Builder::new(&problems, simulate, is_whole);
    devices::read(&mut builder, &entries("buses"), &entries("devices"));
    tags::read(&mut builder, &entries("tags"));
    links::read(&mut builder, &entries("links"));
    modbus::read(&mut builder, &sections("modbus").filter_map(Item::list).flatten().collect::<Vec<_>>());
    let (plan, setups, notes) = (builder.plan, builder.setups, problems.notes.take());
    problems.finish().map(|warnings| Loaded { plan, setups, warnings, notes })
}
