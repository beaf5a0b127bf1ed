//! The `buses` and `devices` sections: what all families share. The rest is up to each family.

use model::words::{hint, quoted};
use model::{Access, BusPlan, DevicePlan, Kind, Origin, Role, Step, Tag, TagId};
use reader::form::{Catalog, Choice, Form, Name, Pair};
use reader::{Item, Keys, Shape, Table};

use super::builder::{Builder, Named, named};
use crate::driver::{BUS, Device, DeviceEntry, Duty, Family, PLACEMENT, Point, SOFT, View};
use crate::families::FAMILIES;

const MOST_BUSES: usize = 1000;
const MOST_DEVICES: usize = 20_000;
/// No bus has more addresses, and a family compares each device of a bus with each other one.
const MOST_ON_A_BUS: usize = 512;

reader::keys! {
    ANY_BUS {
        PROTOCOL = "protocol": Catalog<Protocol>("protocol", protocols),
    }
    ANY_DEVICE {
        TYPE = "type": Catalog<DeviceType>("device type", device_types),
    }
    RECONNECTING {
        RESTORES = "on_reconnect": Choice<bool>("choice for on_reconnect", &[("safe", false), ("restore", true)]),
    }
}

/// Its name as its family spells it.
type Protocol = (&'static str, &'static dyn Family);

fn protocols() -> Vec<(&'static str, Protocol)> {
    let own =
        |&family: &&'static dyn Family| family.protocols().iter().map(move |&name| (name, (name, family)));
    FAMILIES.iter().flat_map(own).collect()
}

fn bus_tables(family: &dyn Family) -> Vec<Table<'static>> {
    [&[ANY_BUS], family.bus_keys()].concat()
}

#[derive(Clone, Copy)]
pub(super) struct DeviceType {
    kind: &'static str,
    family: &'static dyn Family,
}

impl DeviceType {
    fn tables(self) -> Vec<Table<'static>> {
        [&[ANY_DEVICE, PLACEMENT, RECONNECTING], self.family.device_keys(self.kind)].concat()
    }
}

fn device_types() -> Vec<(&'static str, DeviceType)> {
    let mut types = Vec::new();
    for &family in FAMILIES {
        types.extend(family.types().into_iter().map(|kind| (kind, DeviceType { kind, family })));
    }
    types
}

/// Its `protocol` decides its other keys.
pub(super) struct BusForm;

impl Form for BusForm {
    type Value<'a> = (Protocol, Keys<'a>);

    fn read<'a>(&'a self, item: Item<'a>) -> Option<Self::Value<'a>> {
        let keys = item.open_keys()?;
        let (name, family) = keys.require(&PROTOCOL)?.read()?;
        Some(((name, family), keys.close(&bus_tables(family))))
    }

    fn shape(&self) -> Shape {
        let cases =
            protocols().into_iter().map(|(name, (_, family))| (name, Shape::record(&bus_tables(family))));
        Shape::variants(&PROTOCOL, cases)
    }
}

/// Its `type` decides its other keys.
pub(super) struct DeviceForm;

impl Form for DeviceForm {
    type Value<'a> = (DeviceType, Keys<'a>);

    fn read<'a>(&'a self, item: Item<'a>) -> Option<Self::Value<'a>> {
        let keys = item.open_keys()?;
        let kind = keys.require(&TYPE)?.read()?;
        Some((kind, keys.close(&kind.tables())))
    }

    fn shape(&self) -> Shape {
        let cases = device_types().into_iter().map(|(name, kind)| (name, Shape::record(&kind.tables())));
        Shape::variants(&TYPE, cases)
    }
}

/// A bus, or a soft device that is on none, with the devices that its family plans together.
struct Group<'a> {
    name: &'a str,
    family: &'static dyn Family,
    bus: Option<Keys<'a>>,
    protocol: Option<&'static str>,
    devices: Vec<DeviceEntry<'a>>,
}

pub(super) fn read<'a>(
    builder: &mut Builder<'a>,
    buses: &[Pair<'a, Name, BusForm>],
    devices: &[Pair<'a, Name, DeviceForm>],
) {
    let bus_beyond = buses.get(MOST_BUSES).map(|(key, _)| (key, MOST_BUSES, "buses"));
    let device_beyond = devices.get(MOST_DEVICES).map(|(key, _)| (key, MOST_DEVICES, "devices"));
    if let Some((key, most, what)) = bus_beyond.or(device_beyond) {
        builder.is_whole = false;
        return key.error(format!("a profile has at most {most} {what}"));
    }
    let buses = named(builder, "bus", buses);
    let mut groups: Vec<Group<'_>> = buses.iter().filter_map(read_bus).collect();
    let bus_names: Vec<&str> = buses.iter().map(|bus| bus.name).collect();
    for device in named(builder, "device", devices) {
        builder.broken.insert(device.name.to_owned());
        assign(builder, &device, &mut groups, &bus_names);
    }
    for group in groups {
        if builder.has_given_up() {
            return;
        }
        let segment = group.family.plan(group.bus.as_ref(), &group.devices, builder.plan.mode);
        let bus = builder.plan.buses.len();
        if let Some(setup) = segment.bus {
            builder.plan.buses.push(BusPlan { name: group.name.to_owned(), protocol: group.protocol });
            builder.setups.buses.push(setup);
        }
        for (entry, planned) in group.devices.iter().zip(segment.devices) {
            let Some((device, twin)) = planned else { continue };
            builder.broken.remove(entry.name);
            add_device(builder, entry, bus, if entry.soft { Role::Soft } else { Role::Real }, device);
            if let Some(twin) = twin {
                add_device(builder, entry, bus, Role::Twin, twin);
            }
        }
    }
}

fn read_bus<'a>(bus: &Named<'a, BusForm>) -> Option<Group<'a>> {
    let ((protocol, family), keys) = bus.value.read()?;
    Some(Group { name: bus.name, family, bus: Some(keys), protocol: Some(protocol), devices: Vec::new() })
}

/// `buses` has the names of all buses, sound or not.
fn assign<'a>(
    builder: &Builder<'_>,
    device: &Named<'a, DeviceForm>,
    groups: &mut Vec<Group<'a>>,
    buses: &[&str],
) -> Option<()> {
    let (DeviceType { kind, family }, keys) = device.value.read()?;
    let soft = keys.flag(&SOFT);
    let entry = DeviceEntry { name: device.name, kind, soft, keys: keys.clone() };
    let Some(item) = keys.get(&BUS) else {
        if !soft {
            return keys.item.fail(if family.protocols().is_empty() || !family.has_bus(kind) {
                format!("a {kind} can only be run by the gateway; add `soft: true`")
            } else {
                let protocol = family.protocols().join(" or ");
                format!("`bus` is missing: name the {protocol} bus that this {kind} is on")
            });
        }
        groups.push(Group { name: device.name, family, bus: None, protocol: None, devices: vec![entry] });
        return Some(());
    };
    let name = item.read()?;
    // The buses come first.
    match groups.iter_mut().take_while(|group| group.bus.is_some()).find(|group| group.name == name) {
        Some(group) if group.devices.len() == MOST_ON_A_BUS => {
            item.error(format!("a bus has at most {MOST_ON_A_BUS} devices"));
        }
        Some(group) if group.family.protocols() == family.protocols() => group.devices.push(entry),
        Some(group) => {
            let protocol = group.protocol.unwrap_or_default();
            item.error(format!("{name} is a {protocol} bus, which cannot carry this {kind}"));
        }
        None if !builder.is_whole || builder.has_given_up() || buses.contains(&name) => {}
        None if !builder.is_worth_a_guess(name) => item.error(format!("there is no bus {}", quoted(name))),
        None => item.error(format!("there is no bus {}; {}", quoted(name), hint(name, buses))),
    }
    Some(())
}

fn add_device<'a>(
    builder: &mut Builder<'a>,
    entry: &DeviceEntry<'a>,
    bus: usize,
    role: Role,
    device: Device,
) -> Option<()> {
    let name = if role == Role::Twin { format!("sim.{}", entry.name) } else { entry.name.to_owned() };
    let at = entry.keys.item;
    let restore = entry.keys.read(&RESTORES).unwrap_or(false);
    let online = builder.add(at, Tag::new(&format!("{name}.online"), Kind::Bool), Origin::Online)?;
    let index = builder.plan.devices.len() as u32;
    let duties: Vec<Duty> = device.points.iter().map(|point| point.duty).collect();
    let places = device.points.iter().map_while(|point| point.place.clone()).collect();
    let points =
        (0..).zip(device.points).map(|(number, point)| add_point(builder, at, &name, (index, number), point));
    let points: Vec<TagId> = points.collect::<Option<_>>()?;
    let with_duty = |wanted: Duty| -> Vec<TagId> {
        points.iter().zip(&duties).filter(|(_, duty)| **duty == wanted).map(|(tag, _)| *tag).collect()
    };
    let (edge_outputs, master_alive) = (with_duty(Duty::ActsOnEdge), with_duty(Duty::ShowsMaster).pop());
    let transport = builder.setups.buses.get(bus).map(|setup| setup.transport()).unwrap_or_default();
    let address = format!("{transport}, {}", device.address);
    builder.setups.devices.push(device.setup);
    builder.plan.devices.push(DevicePlan {
        name,
        kind: entry.kind,
        bus,
        role,
        restore,
        online,
        points,
        edge_outputs,
        master_alive,
        address,
        places,
    });
    Some(())
}

fn add_point<'a>(
    builder: &mut Builder<'a>,
    at: Item<'a>,
    owner: &str,
    (device, index): (u32, u32),
    point: Point,
) -> Option<TagId> {
    let under = |tag: Tag| Tag { name: format!("{owner}.{}", tag.name).into(), ..tag };
    let takes_writes = point.access != Access::Read;
    let id =
        builder.add(at, under(point.tag), Origin::Point { device, point: index, access: point.access })?;
    if let Duty::NotDriven(reason) = point.duty {
        builder.not_driven.insert(id, reason);
    }
    builder.takes_no_link.extend((point.duty == Duty::TakesNoLink).then_some(id));
    builder.overheard.extend((point.duty == Duty::Overheard).then_some(id));
    match point.view {
        Some((tag, View::Scaled(scale))) => {
            builder.add(
                at,
                under(tag),
                Origin::From { tag: id, step: Step::Scale(Box::new(scale)), valid: None },
            )?;
        }
        Some((tag, View::Word)) => {
            let bits = (id.index() - 15..=id.index()).map(TagId::from_index).collect();
            builder.add(at, under(tag), Origin::Word { bits, takes_writes })?;
        }
        None => {}
    }
    Some(id)
}
