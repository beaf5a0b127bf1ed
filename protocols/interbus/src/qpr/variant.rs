//! The five modules (table 1, and the type identifiers of 2.4.1.1).

#[derive(Debug, PartialEq, Eq)]
pub struct Variant {
    pub name: &'static str,
    /// As `status` gives it.
    pub identifier: u16,
    pub has_bus: bool,
    pub(super) inputs: u8,
    pub(super) outputs: u8,
    pub(super) networks: usize,
    /// C5 to C8 count both ways (2.2.4). Assumed: C1 to C4 then count up.
    pub(super) counts_down: bool,
}

const QPR346: Variant = Variant {
    name: "QPR346-00",
    identifier: 1,
    has_bus: true,
    inputs: 16,
    outputs: 12,
    networks: 15,
    counts_down: false,
};

pub static VARIANTS: [Variant; 5] = [
    QPR346,
    Variant { name: "QPR346-10", ..QPR346 },
    Variant { name: "QPR346-20", identifier: 101, networks: 50, ..QPR346 },
    Variant { name: "QPR346-21", identifier: 201, networks: 50, counts_down: true, ..QPR346 },
    Variant { name: "QPR330", identifier: 4, has_bus: false, inputs: 8, outputs: 4, ..QPR346 },
];

impl Variant {
    /// In any letter case.
    pub fn named(name: &str) -> Option<&'static Self> {
        VARIANTS.iter().find(|variant| variant.name.eq_ignore_ascii_case(name))
    }
}
