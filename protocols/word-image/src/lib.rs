//! An image of 16-bit words, in Modbus registers or in shared memory, and one exchange with it.

/// The two register tables of Modbus. A mapped image is all `Holding`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Area {
    Input,
    Holding,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Place {
    pub area: Area,
    pub word: u32,
}

impl Place {
    pub fn plus(self, words: u32) -> Self {
        Self { word: self.word + words, ..self }
    }
}

/// All writes go first, and all in this order.
#[derive(Debug, PartialEq)]
pub struct Exchange {
    pub writes: Vec<(Place, Vec<u16>)>,
    pub reads: Vec<(Place, u32)>,
    /// The last write has the heartbeat, and is left out if another was refused.
    pub has_heartbeat: bool,
}
