//! Linearisation. The manual does not give the coupler's lists, so these are the public reference functions.

/// The ITS-90 polynomials of NIST Monograph 175, from °C to mV, lowest power first.
const K_BELOW_0: &[f64] = &[
    0.0,
    3.9450128025e-2,
    2.3622373598e-5,
    -3.2858906784e-7,
    -4.9904828777e-9,
    -6.7509059173e-11,
    -5.7410327428e-13,
    -3.1088872894e-15,
    -1.0451609365e-17,
    -1.9889266878e-20,
    -1.6322697486e-23,
];
const K: &[f64] = &[
    -1.7600413686e-2,
    3.8921204975e-2,
    1.8558770032e-5,
    -9.9457592874e-8,
    3.1840945719e-10,
    -5.6072844889e-13,
    5.6075059059e-16,
    -3.2020720003e-19,
    9.7151147152e-23,
    -1.2104721275e-26,
];
const J: &[f64] = &[
    0.0,
    5.0381187815e-2,
    3.047583693e-5,
    -8.568106572e-8,
    1.3228195295e-10,
    -1.7052958337e-13,
    2.0948090697e-16,
    -1.2538395336e-19,
    1.5631725697e-23,
];
const J_ABOVE_760: &[f64] =
    &[2.9645625681e2, -1.4976127786e0, 3.1787103924e-3, -3.1847686701e-6, 1.5720819004e-9, -3.0691369056e-13];
const S: &[f64] = &[
    0.0,
    5.40313308631e-3,
    1.2593428974e-5,
    -2.32477968689e-8,
    3.22028823036e-11,
    -3.31465196389e-14,
    2.55744251786e-17,
    -1.25068871393e-20,
    2.71443176145e-24,
];
const S_ABOVE_1064: &[f64] =
    &[1.32900444085e0, 3.34509311344e-3, 6.54805192818e-6, -1.64856259209e-9, 1.29989605174e-14];
/// DIN 43710, in mV, at every 100 °C from -200 to 900 °C.
const L: [f64; 12] = [-8.15, -4.75, 0.0, 5.37, 10.95, 16.56, 22.16, 27.85, 33.67, 39.72, 46.22, 53.14];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Sensor {
    /// NiCr-Ni.
    K,
    /// Fe-CuNi by ITS-90.
    J,
    /// Fe-CuNi by DIN 43710.
    L,
    /// PtRh-Pt, with 10 % rhodium.
    S,
    Pt100,
}

impl Sensor {
    pub const ALL: [(&str, Self); 5] =
        [("K", Self::K), ("J", Self::J), ("L", Self::L), ("S", Self::S), ("PT100", Self::Pt100)];

    pub fn unit(self) -> &'static str {
        if self == Self::Pt100 { "Ω" } else { "mV" }
    }

    /// The temperatures for which it has figures.
    pub(crate) fn span(self) -> [f64; 2] {
        match self {
            Self::K => [-200.0, 1372.0],
            Self::J => [-200.0, 1200.0],
            Self::L => [-200.0, 900.0],
            Self::S => [-50.0, 1664.0],
            Self::Pt100 => [-200.0, 850.0],
        }
    }

    fn signal(self, t: f64) -> f64 {
        let polynomial = |coefficients: &[f64]| {
            coefficients.iter().rev().fold(0.0, |sum, coefficient| sum * t + coefficient)
        };
        match self {
            Self::K if t < 0.0 => polynomial(K_BELOW_0),
            Self::K => polynomial(K) + 0.1185976 * (-1.183432e-4 * (t - 126.9686).powi(2)).exp(),
            Self::J => polynomial(if t <= 760.0 { J } else { J_ABOVE_760 }),
            Self::S => polynomial(if t <= 1064.18 { S } else { S_ABOVE_1064 }),
            Self::L => cubic(&L, t / 100.0 + 2.0),
            // IEC 60751.
            Self::Pt100 => {
                100.0
                    * (polynomial(&[1.0, 3.9083e-3, -5.775e-7])
                        - if t < 0.0 { 4.183e-12 * (t - 100.0) * t.powi(3) } else { 0.0 })
            }
        }
    }

    /// `junction` is the temperature of a thermocouple's reference junction. `Err` has the end of the span that the
    /// signal lies beyond.
    pub(crate) fn celsius(self, signal: f64, junction: f64) -> Result<f64, f64> {
        let signal = signal + if self == Self::Pt100 { 0.0 } else { self.signal(junction) };
        let [mut low, mut high] = self.span();
        if signal < self.signal(low) - 1e-3 {
            return Err(low);
        } else if signal > self.signal(high) + 1e-3 {
            return Err(high);
        }
        while high - low > 1e-4 {
            let middle = f64::midpoint(low, high);
            *if self.signal(middle) < signal { &mut low } else { &mut high } = middle;
        }
        Ok(f64::midpoint(low, high))
    }
}

/// The cubic through the four points of `table` that are nearest to the index `at`.
fn cubic(table: &[f64], at: f64) -> f64 {
    let first = (at as usize).saturating_sub(1).min(table.len() - 4);
    let weight = |own: usize| {
        (first..first + 4)
            .filter(|&other| other != own)
            .map(|other| (at - other as f64) / (own as f64 - other as f64))
            .product::<f64>()
    };
    (first..first + 4).map(|own| table[own] * weight(own)).sum()
}
