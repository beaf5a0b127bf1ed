//! YAML in; a checked [`Plan`] or a list of located errors out.

mod alarms;
mod awaited;
mod builder;
mod devices;
mod expression;
#[cfg(test)]
mod grammar_tests;
mod hazards;
#[cfg(test)]
mod limits_tests;
mod links;
pub mod listing;
pub mod modbus;
mod names;
mod order;
pub mod schema;
mod system;
mod tags;
#[cfg(test)]
mod tests;
#[cfg(test)]
mod written_tests;

use model::{Mode, Plan};
use reader::form::{Form, List, Map, Name, Record, ShortOr, TagNames, Whole};
use reader::{Budget, Context, Faulty, Item, Key, Keys, Location, Problem, Problems, Shape, Source, yaml};

use self::builder::Builder;
use self::devices::{BusForm, DeviceForm};
pub use self::hazards::Depth;
use crate::driver::Setups;

/// The profile format that this program reads.
const FORMAT: u8 = 1;

const FILE: Record = Record(&[SECTIONS]);

reader::keys! {
    SECTIONS {
        VERSION = "version": Version,
        BUSES = "buses": Map<Name, BusForm>(Name, BusForm),
        DEVICES = "devices": Map<Name, DeviceForm>(Name, DeviceForm),
        TAGS = "tags": Map<Name, Record>(Name, tags::FORM),
        ALARMS = "alarms": Map<Name, Record>(Name, alarms::FORM),
        LINKS = "links": Map<TagNames, ShortOr>(TagNames, links::FORM),
        MODBUS = "modbus": List<Record>(modbus::FORM),
    }
}

struct Version;

impl Form for Version {
    type Value<'a> = ();

    fn read(&self, item: Item<'_>) -> Option<()> {
        if Whole(0..=u8::MAX).read(item)? != FORMAT {
            return item.fail(format!("this Ferrule reads profiles of version {FORMAT} only"));
        }
        Some(())
    }

    fn shape(&self) -> Shape {
        Shape::Numbers(vec![FORMAT.into()])
    }
}

#[derive(Debug)]
pub struct Loaded {
    pub plan: Plan,
    pub setups: Setups,
    pub warnings: Vec<Problem>,
    pub notes: Vec<String>,
}

/// A loader shares nothing with the plant, so its panic only refuses that profile.
fn guarded<T>(source: &Source, work: impl FnOnce() -> Result<T, Faulty>) -> Result<T, Faulty> {
    crate::panics::caught(work).unwrap_or_else(|| {
        let words =
            "a fault in Ferrule keeps it from reading this profile; standard error has its place in the code";
        Err(Faulty::file(&source.files[0].path, words))
    })
}

pub fn load(source: &Source, mode: Mode) -> Result<Loaded, Faulty> {
    examine(source, mode, Depth::Load)
}

/// [`load`], with the warnings and notes of a search that goes so deep.
pub fn examine(source: &Source, mode: Mode, depth: Depth) -> Result<Loaded, Faulty> {
    guarded(source, || compile(source, mode, depth))
}

/// [`examine`], except that a panic is not caught.
pub fn compile(source: &Source, mode: Mode, depth: Depth) -> Result<Loaded, Faulty> {
    let problems = if depth == Depth::Check { Problems::thorough() } else { Problems::default() };
    let budget = Budget::default();
    let contexts: Vec<Context<'_>> = source
        .files
        .iter()
        .map(|file| Context { source, file, problems: &problems, budget: &budget })
        .collect();
    let trees: Vec<_> = contexts.iter().map(yaml::parse).collect();
    let mut files = Vec::new();
    for (context, tree) in contexts.iter().zip(&trees) {
        if context.file.text.trim().is_empty() {
            // Most likely an editor is between truncating and writing it.
            problems.error(
                &Location::file(&context.file.path),
                "the file is empty; write `version: 1` in it or remove it",
            );
        } else if let Some(tree) = tree {
            files.extend(FILE.read(Item::new(tree, context)));
        }
    }
    let is_whole = files.len() == source.files.len();
    for file in &files {
        file.read(&VERSION);
    }
    if is_whole && !files.iter().any(|file| file.has(&VERSION)) {
        let at = Location { line: 1, column: 1, ..Location::file(&source.files[0].path) };
        problems.error(&at, format!("`version: {FORMAT}` is missing"));
    }

    let mut builder = Builder::new(&problems, mode, is_whole);
    devices::read(&mut builder, &section(&files, &BUSES), &section(&files, &DEVICES));
    names::read(&mut builder, &section(&files, &TAGS), &section(&files, &ALARMS));
    let links = links::read(&mut builder, &section(&files, &LINKS));
    let units = modbus::read(&mut builder, &section(&files, &MODBUS));
    system::check_units(&builder);
    links::connect(&mut builder.plan, &links);
    if !problems.has_errors() {
        modbus::check_packed_bits(&builder.plan, &units);
        hazards::find(&builder, &units, depth);
    }
    let (plan, setups, notes) = (builder.plan, builder.setups, problems.notes.take());
    problems.finish().map(|warnings| Loaded { plan, setups, warnings, notes })
}

/// The entries that all files have under `key`.
fn section<'a, F: Form<Value<'a> = Vec<T>>, T>(files: &[Keys<'a>], key: &'a Key<F>) -> Vec<T> {
    files.iter().filter_map(|file| file.read(key)).flatten().collect()
}
