//! A straight line through two points.

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Scale {
    pub from: [f64; 2],
    pub to: [f64; 2],
    /// Rounds results, so that a value which went through a converter's counts reads as it was written.
    pub decimals: Option<u8>,
}

impl Scale {
    pub fn forward(&self, number: f64) -> f64 {
        let scaled = along(self.from, self.to, number);
        match self.decimals {
            Some(decimals) => {
                let factor = 10f64.powi(decimals.into());
                (scaled * factor).round() / factor + 0.0
            }
            None => scaled,
        }
    }

    pub fn backward(&self, number: f64) -> f64 {
        along(self.to, self.from, number)
    }
}

/// Exact at both ends, so that writing the end of a range never overshoots it.
fn along([a, b]: [f64; 2], [c, d]: [f64; 2], number: f64) -> f64 {
    if number == b { d } else { c + (number - a) * (d - c) / (b - a) }
}
