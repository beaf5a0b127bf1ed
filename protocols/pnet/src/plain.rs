//! A node that only holds its variables: the twin of any module whose behaviour is not known.

use std::collections::BTreeMap;

use crate::pd3120::swno;
use crate::{Command, Datum, Message, Request, Type, Variable, Wire};

#[derive(Debug)]
pub struct PlainNode {
    wire: Wire,
    address: u8,
    memory: BTreeMap<u16, Vec<u8>>,
}

impl PlainNode {
    pub fn new(wire: Wire, address: u8, device_number: Option<u16>, variables: &[Variable]) -> Self {
        let device_id = [Type::Word.of(&wire, device_number.unwrap_or(0)), vec![0; 4]].concat();
        let mut memory = BTreeMap::from([(swno::DEVICE_ID, device_id)]);
        for variable in variables {
            let bytes = memory.entry(variable.swno).or_default();
            bytes
                .resize(bytes.len().max(usize::from(variable.offset) + usize::from(variable.kind.size())), 0);
        }
        Self { wire, address, memory }
    }

    pub fn get(&self, variable: &Variable) -> Option<Datum> {
        variable.find(&self.wire, variable.swno, 0, self.memory.get(&variable.swno)?)
    }

    pub fn set(&mut self, variable: &Variable, datum: &Datum) {
        self.serve(&variable.write(&self.wire, datum));
    }

    fn serve(&mut self, request: &Request) -> Option<Vec<u8>> {
        let bytes = self
            .memory
            .get_mut(&request.swno)?
            .get_mut(request.offset.into()..)?
            .get_mut(..request.size())?;
        if request.command == Command::Load {
            return Some(bytes.to_vec());
        }
        request.apply(bytes);
        Some(Vec::new())
    }

    /// The response to send, if `message` is a request for this node.
    pub fn answer(&mut self, message: &Message) -> Option<Vec<u8>> {
        let Message::Request { master, slave, request: Ok(request) } = message else { return None };
        let code = self.wire.code(request.command).filter(|_| *slave == self.address)?;
        let (code, data) = self.serve(request).map_or((self.wire.error, Vec::new()), |data| (code, data));
        Some(self.wire.response(*master, *slave, code, &data))
    }
}
