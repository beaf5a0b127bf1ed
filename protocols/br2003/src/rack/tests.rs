use super::*;
use crate::{ADAPTER, COMBINED, CONTROLLERS, DIGITAL, SCREW_INS, ScrewInType};

/// A rack from a line such as `AF101 [AT664 AI351=current - DI135=counter] CM211=period DM435 DO435=0C`.
pub(crate) fn rack(node: u8, text: &str) -> Rack {
    rack_with(node, text, Options::default())
}

pub(crate) fn rack_with(node: u8, text: &str, options: Options) -> Rack {
    Rack::new(&CONTROLLERS[1], NodeNumber::new(node).unwrap(), modules(text), options).unwrap()
}

fn modules(text: &str) -> Vec<Module> {
    let (mut modules, mut slot) = (Vec::new(), 0);
    for word in text.split([' ', '[', ']']).filter(|word| !word.is_empty()) {
        let (name, setting) = word.split_once('=').unwrap_or((word, ""));
        if name == "AF101" {
            modules.push(Module::Adapter { kind: &ADAPTER, slots: Default::default() });
            slot = 0;
        } else if let Some(kind) = COMBINED.iter().find(|kind| kind.first.name == name) {
            modules.extend(
                kind.modules(
                    kind.slots
                        .each_ref()
                        .map(|slot| of_kind(slot, if slot.modes.len() > 1 { setting } else { "" }).unwrap()),
                    None,
                ),
            );
        } else if let Some(kind) = DIGITAL.iter().find(|kind| kind.name == name) {
            modules.push(Module::Digital {
                kind,
                outputs: u8::from_str_radix(setting, 16).unwrap_or(0),
                change_mask: None,
            });
        } else if let Some(Module::Adapter { slots, .. }) = modules.last_mut() {
            slots[slot] = (name != "-").then(|| screw_in(name, setting).unwrap());
            slot += 1;
        }
    }
    modules
}

fn screw_in(name: &str, setting: &str) -> Result<ScrewIn, RackError> {
    of_kind(SCREW_INS.iter().find(|kind| kind.name == name).unwrap(), setting)
}

fn of_kind(kind: &'static ScrewInType, setting: &str) -> Result<ScrewIn, RackError> {
    let signal = |name: &str| kind.signals.iter().find(|signal| name.is_empty() || signal.name == name);
    let mode = kind.modes.iter().find(|mode| mode.name == setting).unwrap_or(&kind.modes[0]);
    ScrewIn::new(kind, mode, setting.split(',').cycle().take(kind.channels.into()).map(signal).collect())
}

fn refusal(controller: usize, text: &str, packing: Option<Packing>) -> (Option<usize>, String) {
    let mut options = Options::default();
    packing.into_iter().for_each(|packing| options.set_packing(packing));
    let (index, error) =
        Rack::new(&CONTROLLERS[controller], NodeNumber::new(1).unwrap(), modules(text), options).unwrap_err();
    (index, error.to_string())
}

#[test]
fn channels_are_named_after_the_first_address_of_their_module() {
    let rack = rack(1, "AF101 [- AT352 AO352] DI439 DO721 DO435=FC");
    let names: Vec<String> = rack.channels().iter().map(Channel::to_string).collect();
    assert_eq!(names[..5], ["m1.s2.ai1", "m1.s2.ai2", "m1.s3.ao1", "m1.s3.ao2", "m2.di1"]);
    assert_eq!(
        names[19..27],
        ["m2.di16", "m4.do1", "m4.do2", "m4.do3", "m4.do4", "m5.di1", "m5.di2", "m5.do3"]
    );
    assert_eq!(names.len(), 32);
}

#[test]
fn sensor_types_become_configuration_word_14() {
    for (name, setting, word) in [
        ("AT664", "J", 0x0001),
        ("AT664", "K,off,K,off", 0x0A02),
        ("AT664", "S", 0x0003),
        ("AT324", "PT100", 0x0492),
        ("AT324", "KTY10-6,KTY84-130,PT1000,off", 0x0EC8),
        ("AI351", "current", 0),
    ] {
        assert_eq!(screw_in(name, setting).unwrap().configuration(), word, "{name} {setting}");
    }
    assert_eq!(screw_in("AT664", "J,K"), Err(RackError::MixedSensors { name: "AT664" }));
    assert_eq!(screw_in("AO352", "voltage,off"), Err(RackError::SwitchedOff { name: "AO352" }));
}

#[test]
fn racks_that_cannot_be_built_are_refused() {
    let full = "an EX270 has 4 module addresses, and this DM465 would need address 5";
    assert_eq!(refusal(0, "DI439 DI435 DM465", None), (Some(2), full.into()));
    assert_eq!(
        refusal(0, "AF101 AF101 AF101", None),
        (
            Some(2),
            "an EX270 takes analog modules at addresses 1 to 2 only, and this AF101 would need address 3"
                .into()
        )
    );
    assert_eq!(refusal(1, "DI435 AF101", None).0, Some(1));
    assert!(refusal(1, "DI439 DI439 DI435", Some(Packing::UNPACKED)).1.ends_with("only, not 5"));
    let outputs = "AF101 [AO352 AO352 AO352 AO352] ".repeat(3) + "DO720";
    assert!(refusal(1, &outputs, None).1.ends_with("needs 13"));
}

#[test]
fn the_configuration_examples_and_the_power_table_hold() {
    // 2/3.4: two CM211 take addresses 1 to 4, and the second has no place on an EX270.
    assert_eq!(
        rack(1, "CM211 CM211").inventory()[..2],
        [("m1".to_owned(), "CM211"), ("m3".to_owned(), "CM211")]
    );
    assert_eq!(refusal(0, "CM211 CM211", None).0, Some(2));
    assert!(refusal(1, "CM411 CM411 CM411", None).1.ends_with("this CM411 would need address 5"));
    assert_eq!(rack(1, "AF101 [AT664 AI351 AO352] DM435 DO435").power(), (3 + 4 + 3 + 12 + 5 + 5, 140));
    assert_eq!(
        refusal(0, "DO720 DO721 DO722", None).1,
        "the modules draw 4.2 W, and an EX270 supplies 4.0 W"
    );
}

#[test]
fn the_absolute_encoder_example_makes_its_word() {
    let mut encoder = screw_in("NC161", "absolute").unwrap();
    for (key, value) in [("bits", 20), ("leading_zeros", 4)] {
        encoder.set(encoder.mode.settings.iter().find(|setting| setting.key == key).unwrap(), value);
    }
    assert_eq!(encoder.configuration(), 0b0001_0000_1001_0100);
    assert_eq!(encoder.set_word(14, 0), Err(RackError::OtherMode { mode: "encoder" }));
}
