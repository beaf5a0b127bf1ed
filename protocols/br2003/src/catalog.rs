//! The bus controllers and modules, as tables (3/1.1 and each module's own section).

use std::ops::RangeInclusive;

/// A bus controller and what fits behind it (2/3.2).
#[derive(Debug, PartialEq)]
pub struct Controller {
    pub name: &'static str,
    pub(crate) addresses: u8,
    /// An AF101 may have the addresses from 1 to this.
    pub(crate) analog_addresses: u8,
}

pub static CONTROLLERS: &[Controller] = &[
    Controller { name: "EX270", addresses: 4, analog_addresses: 2 },
    Controller { name: "EX470", addresses: 8, analog_addresses: 4 },
    Controller { name: "EX770", addresses: 8, analog_addresses: 4 },
];

#[derive(Debug, PartialEq)]
pub struct DigitalType {
    pub name: &'static str,
    /// Module codes: the B&R ID code less $E0 (5/2.2.20).
    pub(crate) codes: &'static [u8],
    pub(crate) inputs: u8,
    pub(crate) outputs: u8,
    /// Each channel is an input or an output, as the output mask says.
    pub switchable: bool,
}

const fn digital(name: &'static str, codes: &'static [u8], inputs: u8, outputs: u8) -> DigitalType {
    DigitalType { name, codes, inputs, outputs, switchable: false }
}

pub static DIGITAL: &[DigitalType] = &[
    digital("DI435", &[0x01], 8, 0),
    digital("DI439.7", &[0x0D], 16, 0),
    digital("DI439.72", &[0x09], 16, 0),
    // The two differ in their connector alone, so the short name stands for either.
    digital("DI439", &[0x0D, 0x09], 16, 0),
    digital("DI645", &[0x05], 8, 0),
    digital("DM435", &[0x03], 8, 8),
    digital("DM438", &[0x07], 8, 8),
    digital("DM465", &[0x17], 16, 16),
    DigitalType { switchable: true, ..digital("DO435", &[0x0B], 8, 8) },
    digital("DO720", &[0x02], 0, 8),
    digital("DO721", &[0x06], 0, 4),
    digital("DO722", &[0x12], 0, 8),
];

impl DigitalType {
    /// A 16-channel module acts as two of 8 channels.
    pub(crate) fn addresses(&self) -> u8 {
        self.inputs.max(self.outputs).div_ceil(8)
    }
}

/// What an analog channel measures or puts out, and what its counts mean.
#[derive(Debug, PartialEq)]
pub struct Signal {
    pub name: &'static str,
    pub unit: &'static str,
    pub counts_per_unit: f64,
    /// Decimal places that carry information.
    pub decimals: u8,
    /// The counts that are a reading, or that may be written.
    pub range: RangeInclusive<i16>,
    /// This signal's number in configuration word 14, or its switch position (1 is voltage).
    pub(crate) code: u16,
}

/// Assumed: 32767 is 10 V or 20 mA. The manual says so for the CM211 and CM411 only.
const FULL_SCALE: f64 = 32767.0;

const fn voltage(lowest: i16) -> Signal {
    let counts_per_unit = FULL_SCALE / 10.0;
    Signal { name: "voltage", unit: "V", counts_per_unit, decimals: 3, range: lowest..=i16::MAX, code: 1 }
}

const fn current(lowest: i16) -> Signal {
    Signal { name: "current", unit: "mA", counts_per_unit: FULL_SCALE / 20.0, code: 0, ..voltage(lowest) }
}

const fn sensor(name: &'static str, code: u16, decimals: u8, range: RangeInclusive<i16>) -> Signal {
    Signal { name, unit: "°C", counts_per_unit: 10u32.pow(decimals as u32) as f64, decimals, range, code }
}

/// How the channels' signals are set.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Selection {
    Fixed,
    /// A switch that shows in the module code: the type's codes are in the order of its signals.
    SwitchInCode,
    /// A switch for each channel, in configuration word 12: channel 1 in bit 1, channel 2 in bit 0.
    SwitchInStatus,
    /// Configuration word 14 has three bits for each channel, and 7 switches it off.
    SensorPerChannel,
    /// Configuration word 14 has one sensor type, and bits 8 to 11 switch channels off.
    SensorPerModule,
}

/// Where configuration word 12 says "converter value not yet ready".
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Readiness {
    Always,
    /// Bit 11.
    PerModule,
    /// Bit 11 for channel 1, down to bit 8 for channel 4.
    PerChannel,
}

/// How a module shows that a channel is still faulty.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum FaultSign {
    None,
    /// Bits 0 to 3 of configuration word 12.
    StatusBits,
    /// $7FFF, $8001 or $8000 in place of the reading.
    Values,
}

#[derive(Debug, PartialEq)]
pub struct ScrewInType {
    pub name: &'static str,
    pub(crate) codes: &'static [u8],
    pub channels: u8,
    pub(crate) is_output: bool,
    pub signals: &'static [Signal],
    pub(crate) selection: Selection,
    pub(crate) readiness: Readiness,
    pub(crate) fault_sign: FaultSign,
}

pub static SCREW_INS: &[ScrewInType] = &[
    ScrewInType {
        name: "AI351",
        codes: &[0x02, 0x03],
        channels: 1,
        is_output: false,
        signals: &[voltage(i16::MIN), current(i16::MIN)],
        selection: Selection::SwitchInCode,
        readiness: Readiness::PerModule,
        fault_sign: FaultSign::None,
    },
    ScrewInType {
        name: "AI354",
        codes: &[0x04],
        channels: 4,
        is_output: false,
        signals: &[voltage(i16::MIN)],
        selection: Selection::Fixed,
        readiness: Readiness::PerModule,
        fault_sign: FaultSign::StatusBits,
    },
    ScrewInType {
        name: "AI774",
        codes: &[0x06],
        channels: 4,
        is_output: false,
        signals: &[current(i16::MIN)],
        selection: Selection::Fixed,
        readiness: Readiness::PerModule,
        fault_sign: FaultSign::StatusBits,
    },
    ScrewInType {
        name: "AO352",
        codes: &[0x0E],
        channels: 2,
        is_output: true,
        signals: &[voltage(-i16::MAX), current(0)],
        selection: Selection::SwitchInStatus,
        readiness: Readiness::Always,
        fault_sign: FaultSign::None,
    },
    ScrewInType {
        name: "AT324",
        codes: &[0x3E],
        channels: 4,
        is_output: false,
        // Assumed: KTY sensors count in 0.01 °C, as the two decimals under "Standardization" in
        // 3/12.4.2 have it, although 3/12.1 calls 0.1 °C the standard of all temperature modules.
        signals: &[
            sensor("KTY10-6", 0, 2, -5000..=15000),
            sensor("KTY84-130", 1, 2, -4000..=30000),
            sensor("PT100", 2, 1, -2000..=8500),
            sensor("PT1000", 3, 1, -2000..=8500),
        ],
        selection: Selection::SensorPerChannel,
        readiness: Readiness::PerChannel,
        fault_sign: FaultSign::Values,
    },
    ScrewInType {
        name: "AT352",
        codes: &[0x1A],
        channels: 2,
        is_output: false,
        signals: &[sensor("PT100", 0, 1, -2000..=8500)],
        selection: Selection::Fixed,
        readiness: Readiness::PerChannel,
        fault_sign: FaultSign::None,
    },
    ScrewInType {
        name: "AT664",
        codes: &[0x0C],
        channels: 4,
        is_output: false,
        signals: &[
            sensor("J", 1, 1, -2100..=12000),
            sensor("K", 2, 1, -2700..=13720),
            sensor("S", 3, 1, -500..=17680),
        ],
        selection: Selection::SensorPerModule,
        readiness: Readiness::PerChannel,
        fault_sign: FaultSign::None,
    },
];

impl ScrewInType {
    /// The sensor type is written to the module, which can also switch channels off.
    pub fn has_sensor_setting(&self) -> bool {
        matches!(self.selection, Selection::SensorPerChannel | Selection::SensorPerModule)
    }

    /// The bit of configuration word 12 that is set while channel `number` has no value yet.
    pub(crate) fn not_ready_bit(&self, number: u8) -> u16 {
        match self.readiness {
            Readiness::Always => 0,
            Readiness::PerModule => 1 << 11,
            Readiness::PerChannel => 1 << (12 - number),
        }
    }
}

/// What a node reported at a module address, in words.
pub(crate) fn describe_digital(code: u8) -> String {
    describe(code, DIGITAL.iter().find(|kind| kind.codes.contains(&code)).map(|kind| kind.name))
}

/// What a node reported in a slot, in words.
pub(crate) fn describe_screw_in(code: u8) -> String {
    describe(code, SCREW_INS.iter().find(|kind| kind.codes.contains(&code)).map(|kind| kind.name))
}

fn describe(code: u8, name: Option<&str>) -> String {
    match name {
        Some(name) => name.to_owned(),
        None if code == 0 => "nothing".to_owned(),
        None => format!("an unsupported module (code 0x{code:02X})"),
    }
}
