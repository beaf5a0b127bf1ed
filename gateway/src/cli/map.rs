//! `ferrule map`

use std::collections::HashSet;
use std::path::PathBuf;

use model::modbus::{Entry, LONGEST_TEXT, Part, Table};
use model::{Kind, Plan, TagId, Value};

use super::check;
use super::table::{Format, aligned, spreadsheet};
use crate::command::{Outcome, complain, say};
use crate::profile::Depth;
use crate::profile::listing::{Listing, Row};
use crate::profile::modbus::Digits;

/// The registers that are suggested for a string.
const USUAL_TEXT: usize = 16;

#[derive(clap::Args)]
pub struct Args {
    /// A YAML file, or a folder of them
    profile: PathBuf,
    #[arg(long, default_value = "table")]
    format: Format,
    /// Read the profile as for a simulated run
    #[arg(long)]
    simulate: bool,
    /// Print entries for the tags that are not mapped, after the addresses in use
    #[arg(long, conflicts_with = "format")]
    suggest: bool,
    /// The unit to suggest them for [default: the first]
    #[arg(long, requires = "suggest")]
    unit: Option<u8>,
}

const HEAD: [&str; 15] = [
    "unit",
    "table",
    "address",
    "reference",
    "width",
    "tag",
    "type",
    "order",
    "scale",
    "field",
    "bit",
    "access",
    "engineering_unit",
    "description",
    "register_bit",
];

pub(super) fn main(args: &Args) -> Outcome {
    let plan = check::load(&args.profile, model::Mode::simulated_if(args.simulate), Depth::Load)?.plan;
    if args.suggest {
        return suggest(&plan, args.unit.or(plan.modbus.units.first().map(|unit| unit.id)).unwrap_or(1));
    }
    let listing = Listing::of(&plan);
    say(match args.format {
        Format::Table => aligned(
            ["unit", "table", "address", "reference", "tag", "on the wire", "access", "description"],
            listing.entries.iter().map(brief),
        ),
        Format::Csv => csv(&listing)?,
        Format::Json => serde_json::to_string_pretty(&listing)?,
    });
    Ok(())
}

fn cells(row: &Row) -> [String; 15] {
    let text = |text: Option<&str>| text.unwrap_or_default().to_owned();
    [
        row.unit.to_string(),
        row.table.to_owned(),
        row.address.to_string(),
        row.reference.clone(),
        row.width.to_string(),
        row.tag.clone(),
        row.kind.to_owned(),
        text(row.order),
        row.scale.to_string(),
        row.field.to_owned(),
        row.bit.map(|bit| bit.to_string()).unwrap_or_default(),
        if row.writable { "read/write" } else { "read" }.to_owned(),
        text(row.engineering_unit.as_deref()),
        text(row.description.as_deref()),
        row.register_bit.map(|bit| bit.to_string()).unwrap_or_default(),
    ]
}

fn brief(row: &Row) -> [String; 8] {
    let [
        unit,
        table,
        address,
        reference,
        width,
        tag,
        kind,
        order,
        scale,
        field,
        bit,
        access,
        measure,
        description,
        register_bit,
    ] = cells(row);
    let parts = [
        Some(kind),
        (row.kind == "string").then(|| format!("in {width} registers")),
        row.register_bit.map(|_| format!("in bit {register_bit}")),
        Some(order),
        (row.scale != 1.0).then(|| format!("x {scale}")),
        Some(measure),
        (field != "value").then_some(field),
        row.bit.map(|_| format!("bit {bit}")),
        (row.on_bad != "exception" && row.field == "value").then(|| format!("({} if bad)", row.on_bad)),
    ];
    [
        unit,
        table,
        address,
        reference,
        tag,
        parts.into_iter().flatten().filter(|part| !part.is_empty()).collect::<Vec<_>>().join(" "),
        access,
        description,
    ]
}

fn csv(listing: &Listing) -> Outcome<String> {
    // Importers go by the columns, so a map without packed bits does not get the one for them.
    let has_packed_bits = listing.entries.iter().any(|row| row.register_bit.is_some());
    let columns = if has_packed_bits { HEAD.len() } else { HEAD.len() - 1 };
    spreadsheet(&HEAD[..columns], listing.entries.iter().map(|row| cells(row)[..columns].to_vec()))
}

/// With the number of addresses that it takes.
fn suggested_entry(plan: &Plan, digits: &mut Digits, tag: TagId) -> (String, usize) {
    let name = plan.name(tag);
    match (plan.kind(tag), digits.better_type(plan, tag)) {
        (Kind::String, _) => {
            let needed = match plan.rule(plan.rule(tag).root).origin.initial() {
                Some(Value::Text(text)) => text.len().div_ceil(2),
                _ => 0,
            };
            let length = needed.clamp(USUAL_TEXT, LONGEST_TEXT.into());
            (format!("{{ tag: {name}, length: {length} }}"), length)
        }
        (_, Some(kind)) => (format!("{{ tag: {name}, type: {} }}", kind.name()), kind.width()),
        (Kind::Bool | Kind::I16 | Kind::U16, _) => (name.to_owned(), 1),
        _ => (name.to_owned(), 2),
    }
}

fn suggest(plan: &Plan, id: u8) -> Outcome {
    let entries =
        plan.modbus.units.iter().flat_map(|unit| Table::ALL.map(|table| unit.table(table))).flatten();
    let mapped: HashSet<TagId> = entries
        .filter(|entry| !matches!(entry.part, Part::Quality | Part::Bit(_)))
        .map(|entry| entry.tag)
        .collect();
    let is_wanted = |&tag: &TagId| {
        !mapped.contains(&tag) && !plan.name(tag).starts_with("sim.") && !plan.name(tag).ends_with(".raw")
    };
    let table_of = |tag: TagId| match (plan.kind(tag) == Kind::Bool, plan.catalog[tag].writable) {
        (true, true) => Table::Coils,
        (true, false) => Table::DiscreteInputs,
        (false, false) => Table::InputRegisters,
        (false, true) => Table::HoldingRegisters,
    };
    let (unit, mut text) = (plan.modbus.units.iter().find(|unit| unit.id == id), String::new());
    let mut digits = Digits::default();
    for table in Table::ALL {
        let (mut next, mut lines) =
            (unit.and_then(|unit| unit.table(table).last()).map_or(0, Entry::end), String::new());
        for tag in plan.catalog.ids().filter(is_wanted).filter(|&tag| table_of(tag) == table) {
            let (entry, width) = suggested_entry(plan, &mut digits, tag);
            // In decimal, an address that looks like a reference would get a warning.
            let is_like_reference =
                !matches!(table, Table::Coils) && next / 10_000 == usize::from(table.reference_digit());
            let address = if is_like_reference { format!("{next:#X}") } else { next.to_string() };
            lines += &format!("      {address}: {entry}\n");
            next += width;
        }
        if next > 1 << 16 {
            return Err(format!(
                "the {} of unit {id} have no room for all of them; name another with --unit",
                table.key()
            )
            .into());
        }
        text += &if lines.is_empty() { lines } else { format!("    {}:\n{lines}", table.key()) };
    }
    match (text.trim_end(), unit) {
        ("", _) => complain("Every tag is mapped."),
        (text, Some(_)) => {
            _ = say(format!("# Add these to the tables of unit {id}.\nmodbus:\n  - unit: {id}\n{text}"))
        }
        (text, None) => _ = say(format!("modbus:\n  - unit: {id}\n{text}")),
    }
    if unit.is_none() && plan.modbus.units.len() == 1 {
        complain("warning: with a second unit, the ids 0 and 255 no longer reach the first");
    }
    Ok(())
}
