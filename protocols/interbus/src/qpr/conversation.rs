//! The PC's end of the serial terminal.

use std::time::{Duration, Instant};

use super::{Control, Program, Status};

/// One character at 9600 bit/s with its start, parity and stop bits.
const CHARACTER: Duration = Duration::from_micros(1146);
/// How long the module may stay silent once it has all of a request.
const PATIENCE: Duration = Duration::from_secs(2);
const LONGEST_REPLY: usize = 16 << 10;

#[derive(Clone, Debug)]
pub enum Request {
    Status,
    Control(Control),
    List,
    /// The text is checked for the module's own type before anything of it is sent.
    Load(String),
}

#[derive(Debug, PartialEq)]
pub enum Answer {
    Status(Status),
    /// As the module has printed it.
    List(String),
    /// The list is faulty, or the module has not taken it, or has none to print.
    Refused(String),
    /// No answer, or none that makes sense.
    Failed(String),
}

#[derive(Debug, PartialEq)]
pub enum Step {
    Send(String),
    /// Until this instant, or until bytes arrive.
    Wait(Instant),
    Done(Answer),
}

#[derive(Debug)]
enum Phase {
    Start,
    Asked,
    /// The module may or may not answer a list.
    Transferred(Program),
    AskedStatus(Program),
    ReadingBack(Program, Status),
}

#[derive(Debug)]
pub struct Conversation {
    request: Request,
    phase: Phase,
    reply: String,
    until: Option<Instant>,
}

impl Conversation {
    pub fn new(request: Request) -> Self {
        Self { request, phase: Phase::Start, reply: String::new(), until: None }
    }

    pub fn receive(&mut self, bytes: &[u8], now: Instant) {
        if self.until.is_some() && self.reply.len() < LONGEST_REPLY {
            self.reply.extend(bytes.iter().map(|&byte| char::from(byte).to_ascii_uppercase()));
            self.until = self.until.max(Some(now + PATIENCE));
        }
    }

    /// Call it until it says to wait.
    pub fn poll(&mut self, now: Instant) -> Step {
        // Only as words of their own, since a program may be called PIETX.
        let words = || {
            self.reply
                .match_indices("STX")
                .chain(self.reply.match_indices("ETX"))
                .filter(|(at, _)| !self.reply[..*at].ends_with("PI"))
        };
        let start = words().find(|(_, word)| *word == "STX").map(|(at, _)| at);
        let report = start.and_then(|start| {
            words()
                .find(|&(at, word)| word == "ETX" && at > start)
                .map(|(end, _)| &self.reply[start..end + 3])
        });
        if let (None, Some(until)) = (report, self.until.filter(|&until| now < until)) {
            return Step::Wait(until);
        }
        let (report, status) = (report.map(str::to_owned), report.and_then(Status::parse));
        let (phase, text) =
            match (std::mem::replace(&mut self.phase, Phase::Start), &self.request, status, report) {
                (Phase::Start, request, ..) => (Phase::Asked, command(request).to_owned()),
                (Phase::Transferred(program), ..) => (Phase::AskedStatus(program), "status".to_owned()),
                (Phase::Asked, Request::Load(text), Some(status), _) => match check(text, &status) {
                    Ok(program) => (Phase::Transferred(program.clone()), program.to_string()),
                    Err(words) => return Step::Done(Answer::Refused(words)),
                },
                (Phase::Asked, Request::List, Some(_), _) => {
                    return Step::Done(Answer::Refused("the module has no list".to_owned()));
                }
                (Phase::Asked, Request::List, None, Some(list)) => {
                    return Step::Done(Answer::List(list + "\r\n"));
                }
                (Phase::Asked, _, Some(status), _) => return Step::Done(Answer::Status(status)),
                (Phase::AskedStatus(program), _, Some(status @ Status { error: 0, .. }), _) => {
                    (Phase::ReadingBack(program, status), "list".to_owned())
                }
                (Phase::AskedStatus(_), _, Some(status), _) => {
                    let (number, line, words) =
                        (status.error, status.error_line.unwrap_or(0), status.error_words());
                    return Step::Done(Answer::Refused(format!(
                        "the module has refused the list: QPR error {number} in line {line} ({words})"
                    )));
                }
                (Phase::ReadingBack(program, status), _, _, Some(list)) => {
                    return Step::Done(match check(&list, &status) {
                        Ok(held) if held == program => Answer::Status(status),
                        _ => Answer::Failed(
                            "the list that the module prints is not the one that was sent; load it again"
                                .to_owned(),
                        ),
                    });
                }
                _ => return Step::Done(Answer::Failed(self.silence())),
            };
        // The first CR ends whatever half word or comment the module may hold.
        let text = format!("\r{text}\r");
        (self.phase, self.reply, self.until) =
            (phase, String::new(), Some(now + CHARACTER * text.len() as u32 + PATIENCE));
        Step::Send(text)
    }

    fn silence(&self) -> String {
        match self.reply.trim().chars().take(40).collect::<String>() {
            start if start.is_empty() => {
                "the module does not answer; check its supply and the cable (9600 8E1)".to_owned()
            }
            start => format!("the answer is not that of a QPR at 9600 8E1: {start:?}"),
        }
    }
}

fn command(request: &Request) -> &'static str {
    match request {
        Request::Status | Request::Load(_) => "status",
        Request::Control(Control::Stop) => "stop",
        Request::Control(Control::WarmStart) => "wstart",
        Request::Control(Control::ColdStart) => "nstart",
        Request::List => "list",
    }
}

fn check(text: &str, status: &Status) -> Result<Program, String> {
    let variant = status
        .variants()
        .next()
        .ok_or_else(|| format!("the module is of the unknown type {:03}", status.identifier))?;
    Program::parse(text, variant).map(|(program, _)| program).map_err(|error| error.to_string())
}
