//! A scenario's Modbus requests. They go through the server's own code.

use std::sync::Arc;

use modbus_master::Table;
use model::Plan;
use reader::form::{Form, Given, Map, Record, Whole};
use reader::{Item, Key, Keys, Shape, all};

use crate::runtime::Handle;
use crate::serve::modbus::{Client, answer};

pub(super) const WRITES: Record = Record(&[WRITABLE]);
pub(super) const READS: Record = Record(&[WRITABLE, READ_ONLY]);

/// What one request can write.
const MOST_VALUES: usize = 123;

type Addresses = Map<Whole<u16>, Values>;

reader::keys! {
    WRITABLE {
        UNIT = "unit": Whole<u8>(0..=u8::MAX),
        COILS = "coils": Map<Whole<u16>, Values>(Whole(0..=u16::MAX), Values),
        HOLDING_REGISTERS = "holding_registers": Map<Whole<u16>, Values>(Whole(0..=u16::MAX), Values),
    }
    READ_ONLY {
        DISCRETE_INPUTS = "discrete_inputs": Map<Whole<u16>, Values>(Whole(0..=u16::MAX), Values),
        INPUT_REGISTERS = "input_registers": Map<Whole<u16>, Values>(Whole(0..=u16::MAX), Values),
    }
}

/// One value, or a list for the addresses from there on.
struct Values;

impl Form for Values {
    type Value<'a> = Vec<Item<'a>>;

    fn read<'a>(&'a self, item: Item<'a>) -> Option<Vec<Item<'a>>> {
        let items = if item.is_list() { item.list()? } else { vec![item] };
        if !(1..=MOST_VALUES).contains(&items.len()) {
            return item.fail(format!("a request has 1 to {MOST_VALUES} values"));
        }
        Some(items)
    }

    fn shape(&self) -> Shape {
        Shape::Scalar.one_or_list()
    }
}

/// Values at neighbouring addresses of one unit.
#[derive(Clone, Debug)]
pub(super) struct Block {
    pub unit: u8,
    table: Table,
    address: u16,
    values: Vec<u16>,
}

#[derive(Clone, Debug)]
pub struct Request {
    unit: u8,
    request: modbus_master::Request,
}

impl Request {
    /// What was read. `Err` has the exception and its cause.
    pub(super) async fn send(&self, plant: Handle) -> Result<Vec<u16>, String> {
        let client = Client { plant, origin: "the scenario".into(), may_write: true, counts: Arc::default() };
        let mut response = Vec::new();
        let failure = answer(&client, self.unit, &self.request.pdu(), &mut response).await;
        let reply = self.request.reply_in(&response).ok_or("the server's answer does not fit the request")?;
        let cause = failure.map(|failure| failure.cause).unwrap_or_default();
        reply.clone().map_err(|_| format!("unit {} {}: {cause}", self.unit, self.request.describe(&reply)))
    }
}

impl Block {
    pub fn write(&self) -> Request {
        let Self { unit, table, address, ref values } = *self;
        let request = match values[..] {
            [value] => modbus_master::Request::WriteOne { table, address, value },
            _ => modbus_master::Request::WriteMany { table, address, values: values.clone() },
        };
        Request { unit, request }
    }

    /// `Err` says what was expected and found.
    pub async fn compare(&self, plant: Handle) -> Result<(), String> {
        let Self { unit, table, address, ref values } = *self;
        let request = modbus_master::Request::Read { table, address, count: values.len() as u16 };
        let found = Request { unit, request }.send(plant).await?;
        if found == *values {
            return Ok(());
        }
        Err(format!(
            "expected {} of unit {unit} to be {values:?}, found {found:?}",
            table.place(address, values.len())
        ))
    }
}

/// The id of a unit that the profile has. It may be left out if there is only one.
pub(super) fn unit(plan: &Plan, at: Item<'_>, given: Option<u8>) -> Option<u8> {
    match (given, &plan.modbus.units[..]) {
        (None, [only]) => Some(only.id),
        (None, _) => at.fail("`unit` is missing"),
        (Some(id), _) => plan
            .modbus
            .unit(id)
            .map(|unit| unit.id)
            .or_else(|| at.fail(format!("the profile has no Modbus unit {id}"))),
    }
}

/// Never none.
pub(super) fn blocks(plan: &Plan, keys: &Keys<'_>) -> Option<Vec<Block>> {
    let unit = unit(plan, keys.at(&UNIT), keys.optional(&UNIT)?)?;
    let tables: [(&Key<Addresses>, Table); 4] = [
        (&COILS, Table::Coils),
        (&HOLDING_REGISTERS, Table::HoldingRegisters),
        (&DISCRETE_INPUTS, Table::DiscreteInputs),
        (&INPUT_REGISTERS, Table::InputRegisters),
    ];
    let mut blocks = Vec::new();
    for (key, table) in tables {
        let entries = keys.read_or(key, Vec::new())?;
        blocks.extend(entries.into_iter().map(|(address, values)| block(unit, table, address, values)));
    }
    if blocks.is_empty() {
        return keys.item.fail("this names no address; give one, such as `coils: { 0: true }`");
    }
    all(blocks)
}

fn block(unit: u8, table: Table, address: Given<'_, Whole<u16>>, values: Given<'_, Values>) -> Option<Block> {
    let word = |item: Item<'_>| match table.holds_bits() {
        true => super::steps::value(item, model::Kind::Bool).map(|on| on.is_on().into()),
        false => Whole(i32::from(i16::MIN)..=u16::MAX.into()).read(item).map(|word| word as u16),
    };
    Some(Block { unit, table, address: address.read()?, values: all(values.read()?.into_iter().map(word))? })
}
