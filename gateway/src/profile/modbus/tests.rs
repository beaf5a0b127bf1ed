use reader::Source;

use crate::profile::load;

/// The errors, or else the warnings.
fn problems(unit: &str) -> Result<String, String> {
    let text = format!(
        "version: 1
tags:
  run: {{ type: bool }}
  linked: {{ type: bool }}
  fault: {{ expr: not run }}
  recipe: {{ type: string }}
  word: {{ type: u16 }}
  count: {{ type: u32 }}
  exact: {{ type: f64 }}
  total: {{ expr: count + 0 }}
  thousands: {{ expr: count / 1000 }}
  joined: {{ expr: word * 65536 + word }}
  tenths: {{ expr: word / 10 }}
links: {{ linked: run }}
modbus: [{{ unit: 1, {unit} }}]"
    );
    let loaded =
        load(&Source::from_text("p.yaml", &text), model::Mode::Real).map_err(|faulty| faulty.to_string())?;
    Ok(loaded.warnings.iter().map(|warning| format!("{warning}\n")).collect())
}

#[test]
fn an_entry_that_cannot_be_served_says_why() {
    let seventeen = format!("0: {{ bits: [{}run] }}", "null, ".repeat(16));
    for (entries, error) in [
        ("0: { bits: [run, word] }", "word is of type u16, and `bits` takes only tags of type bool"),
        ("0: { bits: [null] }", "`bits` names no tag"),
        (&seventeen, "a register has 16 bits"),
        ("0: { bits: run, type: u32 }", "`type` does not go with `bits`"),
        ("0: { bits: [run, fault] }, 0x0: word", "word at address 0 overlaps"),
        ("0: count, 1: { bits: run }", "run at address 1 overlaps count"),
        ("0: recipe", "`{ tag: recipe, length: 8 }`"),
        ("0: { tag: word, length: 2 }", "`length` is for a string"),
        ("0: { tag: recipe, length: 124 }", "from 1 to 123"),
        ("0: { tag: recipe, length: 8 }, 7: word", "overlaps recipe, which takes addresses 0 to 7"),
        ("65533: { tag: count, type: u64 }", "past the last address"),
        ("4x0001: word", "`4x0001` is the reference of address 0 of the holding_registers; write 0"),
        ("400011: word", "is the reference of address 10"),
        ("1.000: word", "`1.000` could mean 1 or 1000"),
    ] {
        let found = problems(&format!("holding_registers: {{ {entries} }}")).unwrap_err();
        assert!(found.contains(error), "{entries}: {found}");
    }
    assert!(problems("coils: { 0: { bits: run } }").unwrap_err().contains("`bits` fills a register"));
}

#[test]
fn what_a_client_would_trip_over_gets_a_warning() {
    for (entries, warning) in [
        ("40001: word", "as a reference, 40001 is address 0 of the holding_registers; write 0, or 0x9C41"),
        ("0: total", "total is served as an f32, which keeps only 7 of its digits; give it `type: u32`"),
        ("0: joined", "give it `type: u32`"),
        ("0: thousands", "give it `type: f64`"),
        ("0: exact", "give it `type: f64`"),
        ("0: { bits: [run, fault] }", "as fault in it cannot be written"),
        ("0: { bits: [run, linked] }", "as linked in it cannot be written"),
    ] {
        let found = problems(&format!("holding_registers: {{ {entries} }}")).unwrap();
        assert!(found.contains(warning), "{entries}: {found}");
    }
    let sound = "holding_registers: { 0x9C41: word, 10001: word, 1.0: tenths, 3: { tag: total, type: f32 }, \
                 5: { bits: [fault, linked] } }, input_registers: { 0: { bits: [run, fault] } }";
    assert_eq!(problems(sound).unwrap(), "");
}

#[test]
fn a_point_that_may_part_thousands_is_refused_in_any_whole_number() {
    for keys in ["initial: 1.000", "max: 20.000", "min: -1.000"] {
        let text = format!("version: 1\ntags: {{ a: {{ type: i16, {keys} }} }}");
        let found = load(&Source::from_text("p.yaml", &text), model::Mode::Real).err().unwrap().to_string();
        assert!(found.contains("could mean"), "{found}");
        assert!(load(&Source::from_text("p.yaml", &text.replace("i16", "f32")), model::Mode::Real).is_ok());
    }
}
