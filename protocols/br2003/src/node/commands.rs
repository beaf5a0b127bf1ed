//! The soft node's answers to the commands that a master needs to run a rack (5/3.2).

use super::SoftNode;
use crate::alarm::Alarm;
use crate::command::{Reply, Request, STATUS_WORD, code, parameter, words};
use crate::layout::{Layout, Packing};
use crate::{Module, ScrewIn};

/// The operating system version that the manual describes.
const VERSION: u8 = 0x27;
const ADAPTER_CODE: u8 = 0xC0;

impl SoftNode {
    /// `None` where the command has no response.
    pub(super) fn execute(&mut self, request: Request) -> Option<Reply> {
        let Request { command, p1, p2, data } = request;
        let data = match command {
            code::LAST_ERROR => self.last_error(p1, p2),
            code::MODULE => self.module(p1, p2),
            code::READ_INPUT if p2 >> 4 == STATUS_WORD => {
                self.status_word(p1, p2 & 0x0F).map(|word| words(word, 0))
            }
            code::READ_INPUT if !request.is_answered() && self.request_inputs(p1, p2 & 0x0F) => return None,
            code::READ_PARAMETER => self.read_parameter(p1, p2),
            code::WRITE_PARAMETER => self.buffered.write(p1, p2, data).map(|()| data),
            code::ACTIVATE => self.activate().map(|()| data),
            code::VERSION => Some([VERSION, 0, 0, 0]),
            _ => None,
        };
        Some(data.ok_or(Alarm::WRONG_PARAMETER))
    }

    fn last_error(&self, address: u8, slot: u8) -> Option<[u8; 4]> {
        if address != 0 {
            self.module(address, slot)?;
        }
        let here = |alarm: &&Alarm| {
            address == 0 || (alarm.meaning().address, alarm.meaning().slot) == (address, slot)
        };
        Some(self.errors.iter().rfind(here).unwrap_or(&Alarm::NONE).response_data())
    }

    fn module(&self, address: u8, slot: u8) -> Option<[u8; 4]> {
        if address == 0 {
            return Some([self.rack.modules.len() as u8, 0, 0, 0]);
        }
        match (self.rack.module_at(address)?.1, slot) {
            (Module::Digital { .. }, 0) => Some([8, 0, 0, 0]),
            (Module::Digital { kind, .. }, _) => Some([kind.codes[0], 0, 0, 0]),
            (Module::Adapter(slots), 0) => Some([slots.iter().flatten().count() as u8, 0, 0, 0]),
            (Module::Adapter(_), 1..=4) => Some([ADAPTER_CODE, self.screw_in_code(address, slot), 0, 0]),
            (Module::Adapter(_), _) => None,
        }
    }

    fn screw_in_code(&self, address: u8, slot: u8) -> u8 {
        self.rack.screw_in(address, slot).map_or(0, ScrewIn::code)
    }

    fn status_word(&self, address: u8, slot: u8) -> Option<u16> {
        let screw_in = self.rack.screw_in(address, slot)?;
        let switches = screw_in.switches().map(|(bit, signal)| bit * signal.code).sum::<u16>();
        let not_ready = (1..=screw_in.kind.channels).fold(0, |bits, n| bits | screw_in.kind.not_ready_bit(n));
        Some(if self.converts(address, slot) { switches } else { switches | not_ready })
    }

    fn request_inputs(&mut self, address: u8, slot: u8) -> bool {
        let channels = self.rack.channels();
        let here = |index: usize| (channels[index].address(), channels[index].slot) == (address, slot);
        let input = self.inputs.iter_mut().find(|input| input.object.channels().any(here));
        input.map(|input| input.requested = true).is_some()
    }

    fn read_parameter(&self, number: u8, block: u8) -> Option<[u8; 4]> {
        match number {
            parameter::DIGITAL_CODES if block < 2 => {
                Some([1, 2, 3, 4].map(|n| match self.rack.module_at(block * 4 + n) {
                    Some((_, Module::Digital { kind, .. })) => kind.codes[0],
                    _ => 0,
                }))
            }
            parameter::SCREW_IN_CODES if block < 8 => {
                let code = |n: u8| self.screw_in_code(block / 2 + 1, block % 2 * 2 + n);
                Some([code(1), 0, code(2), 0])
            }
            _ => self.active.read(number, block),
        }
    }

    fn activate(&mut self) -> Option<()> {
        let packing = Packing::from_parameter(self.buffered.word(parameter::PACKING));
        if packing != Packing::from_parameter(self.active.word(parameter::PACKING)) {
            self.arrange(Layout::new(&self.rack, packing).ok()?);
        }
        self.active = self.buffered.clone();
        Some(())
    }
}
