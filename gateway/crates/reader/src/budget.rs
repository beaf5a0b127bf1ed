//! Limits on what a short text can stand for. Ranges, aliases and named files all multiply it.

use std::cell::Cell;

#[derive(Debug)]
pub(crate) struct Allowance {
    most: usize,
    spent: Cell<usize>,
}

impl Allowance {
    fn new(most: usize) -> Self {
        Self { most, spent: Cell::new(0) }
    }

    /// `Err` has the limit, once that is passed.
    pub fn spend(&self, amount: usize) -> Result<(), usize> {
        self.spent.set(self.spent.get().saturating_add(amount));
        if self.is_overdrawn() { Err(self.most) } else { Ok(()) }
    }

    pub fn is_overdrawn(&self) -> bool {
        self.spent.get() > self.most
    }
}

/// For all files of one profile together.
#[derive(Debug)]
pub struct Budget {
    /// Keys and values, and the bytes of their text, with each alias written out.
    pub(crate) nodes: Allowance,
    pub(crate) text: Allowance,
    /// The names that ranges stand for.
    pub(crate) names: Allowance,
    /// The bytes of a named file count each time that it is named.
    pub(crate) named_files: Allowance,
}

impl Default for Budget {
    fn default() -> Self {
        Self {
            nodes: Allowance::new(8_000_000),
            text: Allowance::new(64 << 20),
            names: Allowance::new(4_000_000),
            named_files: Allowance::new(64 << 20),
        }
    }
}
