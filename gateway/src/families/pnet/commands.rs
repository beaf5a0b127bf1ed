//! The commands of a PD 3120, as the requests that carry them out on a real or a soft one.

use model::{Call, CallId, Failure};
use pnet::pd3120::{DO_RESET, PROGRAM_STATES, ProgramCommand, swno};
use pnet::{Reply, Request, Wire, hex};
use serde_json::{Value as Json, json};

pub(super) const ACKNOWLEDGE: &str = "acknowledge";
pub(super) const COMMANDS: &[&str] = &[
    "status",
    "start",
    "stop",
    "resume",
    "reset",
    "kill",
    "select",
    "unselect",
    "reset_module",
    ACKNOWLEDGE,
];
/// How often a program that is between two states is asked again.
const MOST_READS: usize = 50;

pub(super) enum Next {
    Send(Request),
    Done(Result<Json, Failure>),
}

#[derive(Debug)]
pub(super) struct Job {
    pub id: CallId,
    name: &'static str,
    /// Until it has been sent.
    command: Option<ProgramCommand>,
    /// The state that it is to bring about.
    goal: Option<&'static str>,
    is_reading: bool,
    reads: usize,
}

fn read_state() -> Request {
    Request::load(swno::PROGRAM_STATUS, 0, 1)
}

impl Job {
    /// With its first request. A soft module is acknowledged as a master would do it: by clearing ComHis.
    pub fn new(call: &Call) -> (Self, Request) {
        let command =
            ProgramCommand::ALL.iter().find(|(name, _)| *name == call.name).map(|(_, command)| *command);
        let goal = command.map(|command| match command {
            ProgramCommand::Start | ProgramCommand::Resume => "running",
            ProgramCommand::Stop => "stopped",
            ProgramCommand::Select | ProgramCommand::Reset => "idle",
            ProgramCommand::Unselect => "non-selected",
            ProgramCommand::Kill => "unrunable",
        });
        let request = match call.name {
            "reset_module" => Request::store(swno::RESET, 0, vec![DO_RESET]),
            ACKNOWLEDGE => Request::store(swno::COMMON_ERROR, 4, vec![0; 4]),
            _ => read_state(),
        };
        (
            Self {
                id: call.id,
                name: call.name,
                command,
                goal,
                is_reading: request == read_state(),
                reads: 0,
            },
            request,
        )
    }

    /// `None` if no reply has come.
    pub fn advance(&mut self, reply: Option<Reply>, wire: &Wire) -> Next {
        let data = match reply {
            Some(Ok(data)) => data,
            Some(Err(error)) => {
                return Next::Done(Err(Failure::Refused(format!(
                    "the module refuses `{}` (error {})",
                    self.name,
                    hex(&error)
                ))));
            }
            None => {
                return Next::Done(Err(Failure::Unanswered(format!(
                    "the module has not answered `{}`, though it may have carried it out",
                    self.name
                ))));
            }
        };
        if !std::mem::replace(&mut self.is_reading, true) {
            return if self.goal.is_some() { Next::Send(read_state()) } else { Next::Done(Ok(json!({}))) };
        }
        let number = data.first().map_or(usize::MAX, |&number| number.into());
        let state = PROGRAM_STATES.get(number).copied().unwrap_or("unknown");
        self.reads += 1;
        if matches!(state, "starting" | "stopping" | "resuming" | "resetting") && self.reads < MOST_READS {
            return Next::Send(read_state());
        }
        match self.command.take() {
            _ if self.goal.is_none_or(|goal| goal == state) => Next::Done(Ok(json!({ "state": state }))),
            Some(command) => {
                self.is_reading = false;
                let resumes = command == ProgramCommand::Start && state == "stopped";
                Next::Send(if resumes { ProgramCommand::Resume } else { command }.request(wire))
            }
            None => Next::Done(Err(Failure::Refused(format!(
                "`{}` has no effect while its program is {state}",
                self.name
            )))),
        }
    }
}
