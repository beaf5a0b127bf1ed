//! The program channel's states and commands (6). Whoever owns the module runs the program itself.

use super::channel::Errors;
use crate::pd3120::ProgramCommand;
use crate::{Datum, Type, Wire};

/// Assumed: the manual's figure of the error codes is lost.
const NO_PROGRAM_AFTER_RESET: u8 = 1;
/// The header alone, since there is no bytecode.
const SIZE: u16 = 80;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum State {
    NonSelected,
    Unrunable,
    Idle,
    Running,
    Stopped,
    Starting,
    Stopping,
    Resuming,
    Resetting,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Library {
    NonExistent = 0,
    Loading = 1,
    Ready = 2,
    InUse = 3,
    Incomplete = 5,
    Deleting = 14,
}

#[derive(Debug)]
pub(super) struct Program {
    state: State,
    library: Library,
    to_select: u16,
    library_index: u16,
    pub errors: Errors,
}

impl Program {
    /// As after a reset, with this ChConfig.
    pub fn new(exists: bool, config: &[u8]) -> Self {
        let (autostarts, to_select) = (config[0] & 1 == 1, config[2].into());
        let library = if exists { Library::Ready } else { Library::NonExistent };
        let mut program = Self {
            state: State::NonSelected,
            library,
            to_select,
            library_index: 0,
            errors: Errors::default(),
        };
        program.obey(ProgramCommand::Select);
        match program.state {
            State::Idle if autostarts => program.state = State::Running,
            State::NonSelected if autostarts || to_select != 0 => {
                program.errors.history = NO_PROGRAM_AFTER_RESET
            }
            _ => {}
        }
        program
    }

    pub fn exists(&self) -> bool {
        matches!(self.library, Library::Ready | Library::InUse)
    }

    pub fn is_running(&self) -> bool {
        self.state == State::Running
    }

    /// Assumed, as the state diagram is lost: the transitions are those of MMS, which the manual names
    /// as its model. A command that does not fit the state changes nothing.
    fn obey(&mut self, command: ProgramCommand) {
        self.state = match (command, self.state) {
            (ProgramCommand::Select, State::NonSelected)
                if self.to_select == 1 && self.library == Library::Ready =>
            {
                self.library = Library::InUse;
                State::Idle
            }
            (ProgramCommand::Unselect, State::Idle | State::Stopped | State::Unrunable) => {
                (self.library, self.errors.actual) = (Library::Ready, 0);
                State::NonSelected
            }
            (ProgramCommand::Start, State::Idle) => State::Starting,
            (ProgramCommand::Stop, State::Running) => State::Stopping,
            (ProgramCommand::Resume, State::Stopped) => State::Resuming,
            (ProgramCommand::Reset, State::Stopped) => State::Resetting,
            (ProgramCommand::Kill, state) if state != State::NonSelected => State::Unrunable,
            (_, state) => state,
        };
    }

    /// Ends the temporary states.
    pub fn tick(&mut self) {
        self.state = match self.state {
            State::Starting | State::Resuming => State::Running,
            State::Stopping => State::Stopped,
            State::Resetting => State::Idle,
            state => state,
        };
        if matches!(self.library, Library::Incomplete | Library::Deleting) {
            self.library = Library::NonExistent;
        }
    }

    /// The start of a register's bytes; the rest is zero. `None` for those that are plain memory.
    pub fn read(&self, wire: &Wire, register: u8) -> Option<Vec<u8>> {
        let word = |word: u16| Type::Word.of(wire, word);
        let is_selected = self.state != State::NonSelected;
        let size = Type::LongInteger.of(wire, if self.exists() { SIZE } else { 0 });
        let text = |text: &str| Type::String(21).encode(wire, &Datum::Text(text.to_owned()));
        let header = [
            text("calculator"),
            word(1),
            word(100),
            text("Ferrule"),
            vec![0; 10],
            size.clone(),
            word(0),
            word(2),
            word(1),
        ];
        Some(match register {
            0x0 => [vec![0, 0], word(self.to_select)].concat(),
            0x1 => [vec![self.state as u8, 0], word(is_selected.into())].concat(),
            0x2 if is_selected => header.concat(),
            0xC if self.exists() && self.library_index == 1 => header.concat(),
            0x7 => [size, Type::LongInteger.of(wire, 7000), word(4)].concat(),
            0xA => [vec![0, 0], word(self.library_index)].concat(),
            0xB => [vec![self.library as u8, 0], word(self.library_index), word(1)].concat(),
            0xF => self.errors.bytes(),
            _ => return None,
        })
    }

    /// A write to ProgramControl or LibraryControl.
    pub fn write(&mut self, wire: &Wire, register: u8, bytes: &[u8]) {
        let index = wire.word([bytes[2], bytes[3]]);
        if register == 0 {
            self.to_select = index;
            if let Some((_, command)) =
                ProgramCommand::ALL.iter().find(|(_, command)| *command as u8 == bytes[0])
            {
                self.obey(*command);
            }
            return;
        }
        self.library_index = index;
        // No bytecode can be stored, so every download ends incomplete.
        self.library = match (bytes[0], self.library, index) {
            (26, Library::NonExistent | Library::Ready, 1) => Library::Loading,
            (28, Library::Loading, 1) => Library::Incomplete,
            (36, Library::Ready, 1) => Library::Deleting,
            (_, library, _) => library,
        };
    }
}
