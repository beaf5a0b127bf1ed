//! Limit signals and their telegram.

/// Each name with its percent. HY2 is the standard.
pub const HYSTERESES: [(&str, f64); 4] =
    [("HY1", 100.0 / 256.0), ("HY2", 100.0 / 64.0), ("HY3", 100.0 / 32.0), ("HY4", 100.0 / 16.0)];

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Limit {
    pub is_max: bool,
    pub percent: f64,
    pub hysteresis: f64,
}

impl Limit {
    pub const RANGE: std::ops::RangeInclusive<f64> = 0.0..=110.0;

    /// The hysteresis lies below a maximum, and above a minimum.
    pub(crate) fn is_violated(&self, percent: f64, was_violated: bool) -> bool {
        let beyond = if self.is_max { percent - self.percent } else { self.percent - percent };
        exceeds(beyond, if was_violated { -self.hysteresis } else { 0.0 })
    }
}

/// Compares percentages as the decimals that they stand for. In binary, a difference of two is a little off.
pub(crate) fn exceeds(percent: f64, bound: f64) -> bool {
    percent - bound > 1e-10
}

/// What the RAM-Pack can change of an analog input.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Limits {
    pub limits: [Option<Limit>; 4],
    /// A change of more than this is an event.
    pub threshold: Option<f64>,
}

impl Limits {
    /// SMX in bit 0, and then M, GU and GO for each limit. Assumed: a limit that is not projected has no M either.
    pub(crate) fn telegram(&self, violated: [bool; 4], is_disturbed: bool) -> u16 {
        let bits = |index: usize| match self.limits[index] {
            Some(_) if is_disturbed => 0b001,
            Some(limit) if violated[index] => {
                if limit.is_max {
                    0b100
                } else {
                    0b010
                }
            }
            _ => 0,
        };
        (0..4).fold(is_disturbed.into(), |word: u16, index| word | bits(index) << (1 + 3 * index))
    }
}
