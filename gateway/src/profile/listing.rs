//! The Modbus map as a flat list, for people and their tools.

use model::Plan;
use model::modbus::{Entry, Order, Part, Table};
use serde::Serialize;
use utoipa::ToSchema;

#[derive(Serialize, ToSchema)]
#[schema(as = ModbusMap)]
pub struct Listing {
    pub entries: Vec<Row>,
}

#[derive(Serialize, ToSchema)]
#[schema(as = ModbusEntry)]
pub struct Row {
    pub unit: u8,
    pub table: &'static str,
    /// On the wire, from 0.
    pub address: u16,
    /// As Modicon counts: 40001 is holding register 0. It has six digits where five are too few.
    pub reference: String,
    /// How many addresses it takes.
    pub width: usize,
    pub tag: String,
    #[serde(rename = "type")]
    pub kind: &'static str,
    pub order: Option<&'static str>,
    /// The tag's value is the register times this.
    pub scale: f64,
    /// `value` or `quality`.
    pub field: &'static str,
    pub bit: Option<u8>,
    pub writable: bool,
    pub engineering_unit: Option<String>,
    pub description: Option<String>,
}

impl Listing {
    pub fn of(plan: &Plan) -> Self {
        let tables = plan.modbus.units.iter().flat_map(|unit| Table::ALL.map(|table| (unit, table)));
        Self {
            entries: tables
                .flat_map(|(unit, table)| {
                    unit.table(table).iter().map(move |entry| row(plan, unit.id, table, entry))
                })
                .collect(),
        }
    }
}

fn row(plan: &Plan, unit: u8, table: Table, entry: &Entry) -> Row {
    let (tag, prefix, number) =
        (&plan.catalog[entry.tag], [0, 1, 3, 4][table as usize], u32::from(entry.address) + 1);
    let order = Order::ALL.iter().find(|(_, order)| {
        *order == entry.order && (entry.width() > 1 || (order.swap_bytes && !table.holds_bits()))
    });
    Row {
        unit,
        table: table.key(),
        address: entry.address,
        reference: format!("{prefix}{number:04}"),
        width: entry.width(),
        tag: tag.name.to_string(),
        kind: if table.holds_bits() { "bool" } else { entry.kind.name() },
        order: order.map(|(name, _)| *name),
        scale: entry.scale,
        field: if entry.part == Part::Quality { "quality" } else { "value" },
        bit: if let Part::Bit(bit) = entry.part { Some(bit) } else { None },
        writable: tag.writable
            && entry.part != Part::Quality
            && matches!(table, Table::Coils | Table::HoldingRegisters),
        engineering_unit: tag.unit.as_deref().filter(|_| entry.part == Part::Value).map(str::to_owned),
        description: tag.description.as_deref().map(str::to_owned),
    }
}
