//! The entries under a rack's `modules`. Their keys follow from the catalogue.

use br2003::{
    ADAPTER, COMBINED, CombinedType, DIGITAL, DigitalType, Module, SCREW_INS, ScrewIn, ScrewInType,
};
use reader::form::{Catalog, Form, List, OrNull, Whole};
use reader::{AnyKey, Item, Key, OpenKeys, Shape, Table, all};

use super::screw_ins;

reader::keys! {
    ANY_MODULE {
        TYPE = "type": Catalog<Type>("module type", module_types),
    }
    OF_ADAPTER {
        SLOTS = "slots": List<OrNull<ScrewInForm>>(OrNull(ScrewInForm)),
    }
    SWITCHABLE {
        OUTPUTS = "outputs": List<Whole<u8>>(Whole(1..=8)),
    }
    WITH_INPUTS {
        CHANGE_MASK = "change_mask": Whole<u16>(0..=0xFFFF),
    }
    ANY_SCREW_IN {
        SCREW_IN_TYPE = "type": Catalog<&ScrewInType>("screw-in module type", screw_in_types),
    }
}

#[derive(Clone, Copy)]
enum Type {
    Adapter,
    Digital(&'static DigitalType),
    Combined(&'static CombinedType),
}

fn module_types() -> Vec<(&'static str, Type)> {
    let digital = DIGITAL.iter().map(|kind| (kind.name, Type::Digital(kind)));
    let combined = COMBINED.iter().map(|kind| (kind.first.name, Type::Combined(kind)));
    digital.chain(combined).chain([(ADAPTER.name, Type::Adapter)]).collect()
}

fn screw_in_types() -> Vec<(&'static str, &'static ScrewInType)> {
    SCREW_INS.iter().map(|kind| (kind.name, kind)).collect()
}

/// A module's type alone, or keys with a `type` among them. A combination module gives two.
pub(super) struct ModuleForm;

impl Form for ModuleForm {
    type Value<'a> = Vec<Module>;

    fn read(&self, item: Item<'_>) -> Option<Vec<Module>> {
        let keys = item.short_or_keys(&TYPE)?;
        let name = keys.require(&TYPE)?;
        if let Some(kind) = SCREW_INS.iter().find(|kind| name.is_word(kind.name)) {
            return name
                .fail(format!("an {} is a screw-in module; list it under `slots` of an AF101", kind.name));
        }
        Some(match name.read()? {
            Type::Adapter => vec![adapter(keys)?],
            Type::Digital(kind) => vec![digital(kind, keys)?],
            Type::Combined(kind) => combined(kind, keys)?.into(),
        })
    }

    fn shape(&self) -> Shape {
        let record = |kind| match kind {
            Type::Adapter => Shape::record(&[ANY_MODULE, OF_ADAPTER]),
            Type::Digital(kind) => Shape::record(&digital_tables(kind)),
            Type::Combined(kind) => Shape::record(&combined_tables(kind, &[&built_in_slots(kind)])),
        };
        let cases = module_types().into_iter().map(|(name, kind)| (name, record(kind)));
        Shape::Either(vec![TYPE.shape(), Shape::variants(&TYPE, cases)])
    }
}

/// A screw-in module's type alone, or keys with a `type` among them.
struct ScrewInForm;

impl Form for ScrewInForm {
    type Value<'a> = ScrewIn;

    fn read(&self, item: Item<'_>) -> Option<ScrewIn> {
        let keys = item.short_or_keys(&SCREW_IN_TYPE)?;
        screw_ins::read(keys.require(&SCREW_IN_TYPE)?.read()?, keys, ANY_SCREW_IN)
    }

    fn shape(&self) -> Shape {
        let cases = SCREW_INS.iter().map(|kind| (kind.name, screw_ins::shape(kind, ANY_SCREW_IN)));
        Shape::Either(vec![SCREW_IN_TYPE.shape(), Shape::variants(&SCREW_IN_TYPE, cases)])
    }
}

/// The slots of a combination module, whose types are fixed.
struct BuiltIn(&'static CombinedType);

impl Form for BuiltIn {
    type Value<'a> = Vec<Item<'a>>;

    fn read<'a>(&'a self, item: Item<'a>) -> Option<Vec<Item<'a>>> {
        item.list()
    }

    fn shape(&self) -> Shape {
        Shape::Places(self.0.slots.iter().map(|kind| screw_ins::shape(kind, &[])).collect())
    }
}

fn built_in_slots(kind: &'static CombinedType) -> Key<BuiltIn> {
    Key::new(SLOTS.name(), BuiltIn(kind))
}

fn only_if(applies: bool, table: Table<'static>) -> Table<'static> {
    if applies { table } else { &[] }
}

fn digital_tables(kind: &DigitalType) -> [Table<'static>; 3] {
    [ANY_MODULE, only_if(kind.switchable, SWITCHABLE), only_if(kind.inputs > 0, WITH_INPUTS)]
}

fn combined_tables<'t>(kind: &CombinedType, slots: Table<'t>) -> [Table<'t>; 3] {
    [ANY_MODULE, slots, only_if(kind.has_digital_half(), WITH_INPUTS)]
}

fn adapter(keys: OpenKeys<'_>) -> Option<Module> {
    let given = keys.close(&[ANY_MODULE, OF_ADAPTER]).require(&SLOTS)?.read()?;
    if let Some(fifth) = given.get(4) {
        return fifth.fail("an AF101 has four slots");
    }
    let slots = all((0..4).map(|index| given.get(index).map_or(Some(None), |slot| slot.read())))?;
    Some(Module::Adapter { kind: &ADAPTER, slots: slots.try_into().ok()? })
}

fn combined(kind: &'static CombinedType, keys: OpenKeys<'_>) -> Option<[Module; 2]> {
    let slots_key = built_in_slots(kind);
    let keys = keys.close(&combined_tables(kind, &[&slots_key]));
    let given = keys.read_or(&slots_key, Vec::new())?;
    if let Some(fifth) = given.get(4) {
        return fifth.fail(format!("a {} has four slots", kind.first.name));
    }
    let slots = all(kind.slots.iter().enumerate().map(|(index, slot)| {
        let settings = match given.get(index) {
            Some(item) if !item.is_null() => item.open_keys()?,
            _ => OpenKeys::none(keys.item),
        };
        screw_ins::read(slot, settings, &[])
    }))?;
    let change_mask = keys.get(&CHANGE_MASK).and_then(|mask| mask.read_up_to(0xFF));
    Some(kind.modules(slots.try_into().ok()?, change_mask))
}

fn digital(kind: &'static DigitalType, keys: OpenKeys<'_>) -> Option<Module> {
    let keys = keys.close(&digital_tables(kind));
    if kind.switchable && !keys.has(&OUTPUTS) {
        keys.item.warn(format!(
            "all channels of this {} are inputs; name its outputs as in `outputs: [3, 4]`",
            kind.name
        ));
    }
    let all_inputs = if kind.inputs > 8 { 0xFFFF } else { 0xFF };
    let change_mask = keys.get(&CHANGE_MASK).and_then(|mask| mask.read_up_to(all_inputs));
    let listed = if kind.switchable { keys.read_or(&OUTPUTS, Vec::new())? } else { Vec::new() };
    let channels = all(listed.into_iter().map(|channel| channel.read()))?;
    let outputs = channels.into_iter().fold(0, |mask, channel| mask | 1 << (channel - 1));
    Some(Module::Digital { kind, outputs, change_mask })
}
