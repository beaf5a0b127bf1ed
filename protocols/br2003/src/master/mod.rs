//! The master's side of one rack, after the third-party example in 4/6.

mod channels;
mod dialog;
mod faults;
mod inputs;
mod outputs;
mod setup;
#[cfg(test)]
mod tests;

use std::time::{Duration, Instant};

use self::channels::Channels;
use self::dialog::{Answers, Dialog};
use self::faults::{Evidence, Faults};
use self::inputs::Inputs;
use self::outputs::Outputs;
use self::setup::{Active, IdleTimes};
use crate::alarm::{Alarm, Kind};
use crate::command::{Request, Response, code, word};
use crate::identifier::IDENTIFY_NODE;
use crate::layout::Layout;
use crate::{Direction, Frame, Rack};

/// The pause before another try at a node that answers but cannot be run.
const RETRY: Duration = Duration::from_secs(2);
/// How often a rack without inputs, which sends nothing by itself, is asked for a sign of life.
const HEARTBEAT: Duration = IdleTimes::DEFAULT;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Health {
    Good,
    Doubtful(String),
    Faulty(String),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Event {
    /// The node is set up and has its first outputs. Every channel has been reported just before.
    Online,
    /// No channel's value holds any longer. Comes again when the reason changes.
    Offline(String),
    /// An input as read, or an output as sent. `counts` is `None` where there is no value to show.
    Channel {
        channel: usize,
        counts: Option<i16>,
        health: Health,
    },
    /// The value last given to [`Master::set`] is on the bus.
    Sent(usize),
    /// The node has let go of this output. Unless it is set again, the next refresh restores it.
    Dropped(usize),
    Alarm(String),
    /// An alarm has ended, or something else is worth knowing.
    Notice(String),
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Counters {
    pub alarms: u64,
    /// Commands that a node which was there left unanswered.
    pub timeouts: u64,
    pub setups: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Stage {
    Away,
    SettingUp,
    /// Waiting for the first inputs, and finding out whether old errors still stand.
    Fetching,
    /// Sending the first outputs.
    Priming,
    Online,
}

/// What the running command list is for.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Job {
    Probe,
    Survey,
    Configure,
    /// Finds out whether the node has restarted.
    Verify,
    Fetch,
    Poll(faults::Key),
}

/// Drives one rack.
///
/// Give it frames with [`receive`](Self::receive) and [`transmitted`](Self::transmitted), then call
/// [`poll`](Self::poll), act on its events, and only then call [`transmit`](Self::transmit).
#[derive(Debug)]
pub struct Master {
    rack: Rack,
    stage: Stage,
    /// The reason last given for being offline.
    reason: String,
    dialog: Dialog,
    /// With the instant it began.
    job: Option<(Job, Instant)>,
    probe_at: Instant,
    must_verify: bool,
    active: Option<Active>,
    version: Option<u8>,
    inputs: Inputs,
    outputs: Outputs,
    /// Sent once after an outage. A frame that was stuck in the CAN controller goes out when the cable
    /// is back, and would switch outputs on for a whole idle time if nothing followed it.
    zeros: Vec<Frame>,
    channels: Channels,
    faults: Faults,
    /// The standing alarms that have been announced.
    announced: Vec<String>,
    counters: Counters,
    events: Vec<Event>,
}

impl Master {
    pub fn new(rack: Rack, now: Instant) -> Self {
        Self {
            channels: Channels::new(rack.channels().len()),
            rack,
            stage: Stage::Away,
            reason: String::new(),
            dialog: Dialog::new(),
            job: None,
            probe_at: now,
            must_verify: false,
            active: None,
            version: None,
            inputs: Inputs::default(),
            outputs: Outputs::default(),
            zeros: Vec::new(),
            faults: Faults::default(),
            announced: Vec::new(),
            counters: Counters::default(),
            events: Vec::new(),
        }
    }

    pub fn rack(&self) -> &Rack {
        &self.rack
    }

    pub fn counters(&self) -> Counters {
        self.counters
    }

    /// The version of the bus controller's software, once it has told.
    pub fn version(&self) -> Option<String> {
        self.version.map(|bcd| format!("{:X}.{:X}", bcd >> 4, bcd & 0x0F))
    }

    /// How the node says it packs its data, once it is set up.
    pub fn packing(&self) -> Option<&'static str> {
        self.active.as_ref().map(|active| active.packing.name())
    }

    /// The alarms that stand, in words.
    pub fn alarms(&self) -> &[String] {
        &self.announced
    }

    /// Sets an output, whether or not the node is there. Other channels are ignored.
    pub fn set(&mut self, channel: usize, counts: i16) {
        if self.rack.channels().get(channel).is_some_and(|found| found.direction == Direction::Output) {
            self.channels.wanted[channel] = counts;
            self.channels.unsent[channel] = true;
            self.outputs.touch(channel);
        }
    }

    /// Takes back a value that has not been reported as sent.
    pub fn withdraw(&mut self, channel: usize) {
        if self.channels.unsent.get(channel) == Some(&true) {
            self.set(channel, self.channels.counts[channel].unwrap_or(0));
        }
    }

    /// The bus is known to be gone, so there is no need to wait for the silence.
    pub fn disconnect(&mut self, reason: &str, now: Instant) {
        self.fail(reason.to_owned(), now);
    }

    /// Returns whether the frame was for this master, which then wants to be polled.
    pub fn receive(&mut self, frame: &Frame, now: Instant) -> bool {
        let node = self.rack.node;
        if frame.id() == IDENTIFY_NODE {
            self.must_verify = true;
        } else if frame.id() == node.response() {
            match Response::parse(frame) {
                Some(Response::To { serial, reply }) => self.dialog.respond(serial, reply),
                Some(Response::Unasked(alarm)) => self.on_alarm(alarm, now),
                None => {}
            }
        } else if frame.id() == node.alarm() {
            Alarm::parse(frame).into_iter().for_each(|alarm| self.on_alarm(alarm, now));
        } else if let Some(fetch) =
            self.inputs.receive(frame, now, |channel, counts| self.channels.update(channel, Some(counts)))
        {
            self.dialog.fetched(fetch);
        } else {
            return false;
        }
        true
    }

    /// A frame that [`transmit`](Self::transmit) handed over has left the port.
    pub fn transmitted(&mut self, frame: &Frame, now: Instant) {
        if self.stage < Stage::Priming {
            return;
        }
        self.expire_outputs(now);
        for (channel, counts) in self.outputs.transmitted(frame, now) {
            self.channels.update(channel, Some(counts));
            if counts != self.channels.wanted[channel] {
                self.outputs.touch(channel);
            } else if std::mem::take(&mut self.channels.unsent[channel]) {
                self.events.push(Event::Sent(channel));
            }
        }
    }

    /// Offers the frames that are due. `send` returns false for one that the port cannot take now.
    pub fn transmit(&mut self, now: Instant, send: &mut dyn FnMut(Frame) -> bool) {
        self.zeros.retain(|frame| !send(*frame));
        if self.stage >= Stage::Priming {
            self.outputs.transmit(&self.channels.wanted, now, send);
        }
        self.dialog.transmit(self.rack.node, now, send);
    }

    /// Moves on to `now`, and returns what has happened since the last call.
    pub fn poll(&mut self, now: Instant) -> std::vec::Drain<'_, Event> {
        if let Err((reason, pause)) = self.advance(now) {
            self.fail(reason, now + pause);
        }
        if self.job.is_none()
            && let Some((job, requests)) = self.next_job(now)
        {
            self.start(job, requests, now);
        }
        self.events.drain(..)
    }

    /// When to poll and transmit next, unless a frame arrives or the port gets room first.
    pub fn deadline(&self) -> Option<Instant> {
        let probe = (self.stage == Stage::Away || self.inputs.is_empty()).then_some(self.probe_at);
        let jobs = [probe, self.inputs.next_request(), self.faults.next_poll()]
            .map(|at| at.filter(|_| self.job.is_none()));
        let timers = [self.dialog.deadline(), self.inputs.next_expiry(), self.outputs.deadline()];
        timers.into_iter().chain(jobs).flatten().min()
    }

    /// `Err` has the reason to go offline and the pause before the next try.
    fn advance(&mut self, now: Instant) -> Result<(), (String, Duration)> {
        let unanswered = self.dialog.expire(now);
        self.counters.timeouts += u64::from(unanswered != Ok(false) && self.stage > Stage::Away);
        unanswered.map_err(|request| (self.silence(request), Duration::ZERO))?;
        if let Some((job, began)) = self.job
            && let Some(answers) = self.dialog.finish()
        {
            self.job = None;
            self.conclude(job, &answers, began, now)?;
        }
        for channel in self.inputs.expire(now) {
            self.channels.update(channel, None);
            self.must_verify = true;
        }
        if self.inputs.all_stale() {
            return Err((format!("node {} has fallen silent; {CHECK}", self.rack.node), Duration::ZERO));
        }
        self.expire_outputs(now);
        if self.stage == Stage::Fetching && !self.inputs.any_awaited() && !self.faults.any_unpolled() {
            self.stage = Stage::Priming;
            self.zeros.clear();
        }
        if self.stage == Stage::Priming && self.outputs.all_running() {
            self.stage = Stage::Online;
            self.reason.clear();
            self.reassess();
            self.channels.report(&self.rack, &self.faults, &mut self.events);
            self.events.push(Event::Online);
        } else if self.stage == Stage::Online {
            self.channels.report(&self.rack, &self.faults, &mut self.events);
        }
        Ok(())
    }

    fn silence(&self, request: Request) -> String {
        let node = self.rack.node;
        match self.stage {
            Stage::SettingUp => {
                format!("node {node} fell silent when asked to {}", setup::purpose(&self.rack, request))
            }
            _ => format!("node {node} does not answer; {CHECK}"),
        }
    }

    fn next_job(&mut self, now: Instant) -> Option<(Job, Vec<Request>)> {
        if self.stage > Stage::Away {
            if std::mem::take(&mut self.must_verify) {
                return Some((Job::Verify, setup::read_back(&self.rack)));
            }
            let overdue = self.inputs.overdue(now);
            if !overdue.is_empty() {
                return Some((Job::Fetch, overdue));
            }
            if let Some((key, requests)) = self.faults.poll(&self.rack, &self.inputs, now) {
                return Some((Job::Poll(key), requests));
            }
        }
        // A node that boots waits for traffic (5/4.1), so the asking never stops.
        (self.inputs.is_empty() && now >= self.probe_at).then(|| (Job::Probe, vec![Request::STATUS]))
    }

    fn start(&mut self, job: Job, requests: Vec<Request>, now: Instant) {
        self.job = Some((job, now));
        self.dialog.start(requests);
    }

    fn conclude(
        &mut self,
        job: Job,
        answers: &Answers,
        began: Instant,
        now: Instant,
    ) -> Result<(), (String, Duration)> {
        let later = |reason: String| (reason, RETRY);
        match job {
            // Any reply is a sign of life: it holds the last error, which may be long over.
            Job::Probe if self.stage == Stage::Away => {
                (self.stage, self.must_verify) = (Stage::SettingUp, false);
                self.start(Job::Survey, setup::survey(&self.rack), now);
            }
            Job::Probe => self.probe_at = now + HEARTBEAT,
            Job::Survey => {
                self.version = answers.data(Request::VERSION).map(|data| data[0]);
                setup::compare(&self.rack, answers).map_err(later)?;
                self.start(Job::Configure, setup::configure(&self.rack), now);
            }
            Job::Configure => self.begin_exchange(answers, now).map_err(later)?,
            Job::Verify => {
                let fingerprint = setup::fingerprint(&self.rack, answers);
                if self.active.as_ref().is_some_and(|active| active.fingerprint != fingerprint) {
                    let reason = format!("node {} has restarted and lost its parameters", self.rack.node);
                    return Err((reason, Duration::ZERO));
                }
            }
            Job::Fetch => {}
            Job::Poll(key) => {
                let (rack, inputs, counts) = (&self.rack, &self.inputs, &self.channels.counts);
                let evidence = Evidence { rack, answers, inputs, counts, asked: began };
                self.faults.judge(key, &evidence, now).map_err(later)?;
                self.reassess();
            }
        }
        Ok(())
    }

    fn begin_exchange(&mut self, answers: &Answers, now: Instant) -> Result<(), String> {
        let (rack, active) = (&self.rack, setup::active(&self.rack, answers)?);
        let (node, packing) = (rack.node, active.packing.name());
        let layout = Layout::new(rack, active.packing)
            .map_err(|error| format!("node {node} runs {packing}: {error}"))?;
        self.inputs = Inputs::new(layout.inputs, active.input_idle, now);
        self.outputs = Outputs::new(layout.outputs, active.output_idle);
        if rack.packing.is_some_and(|wanted| wanted != active.packing) {
            self.events.push(Event::Notice(format!(
                "node {node} keeps running {packing}, so it is driven that way"
            )));
        }
        if self.outputs.any_unguarded() {
            let words =
                format!("node {node} has an output idle time of 0: outputs may stay on if the cable is cut");
            self.events.push(Event::Alarm(words));
        }
        for (request, reply) in answers.iter() {
            match (request.command, reply) {
                (code::LAST_ERROR, _) => {
                    self.faults.raise(rack, setup::last_error(reply), true, &self.channels.counts, now);
                }
                (code::READ_INPUT, Ok(status)) => {
                    self.faults.await_converter(rack, request.p1, request.p2 & 0x0F, word(status, 0), now);
                }
                _ => {}
            }
        }
        self.active = Some(active);
        self.stage = Stage::Fetching;
        self.counters.setups += 1;
        Ok(())
    }

    fn on_alarm(&mut self, alarm: Alarm, now: Instant) {
        self.counters.alarms += 1;
        let meaning = alarm.meaning();
        let channels = self.rack.channels();
        let named = |index: usize| {
            channels[index].slot == meaning.slot && [0, channels[index].address()].contains(&meaning.address)
        };
        let dropped = match meaning.kind {
            Kind::OutputsTimedOut => self.outputs.timed_out(now, named),
            // Its outputs must not come back by themselves when it is screwed in again.
            Kind::ScrewInLost => (0..channels.len()).filter(|&index| named(index)).collect(),
            _ => Vec::new(),
        };
        // A node without its output masks has restarted unnoticed.
        self.must_verify |= meaning.kind == Kind::NoSuchOutput;
        let is_news = self.stage > Stage::Away
            && self.faults.raise(&self.rack, alarm, false, &self.channels.counts, now);
        match meaning.kind {
            Kind::OutputsTimedOut if dropped.is_empty() => {}
            Kind::OutputsTimedOut => {
                self.events.push(Event::Alarm(alarm.describe(&self.rack)));
                self.drop_outputs(dropped);
            }
            Kind::ScrewInLost if is_news => self.announce_dropped(dropped),
            _ if self.stage > Stage::Away && self.faults.alarms().contains(&alarm.describe(&self.rack)) => {}
            _ => self.events.push(Event::Alarm(alarm.describe(&self.rack))),
        }
        self.reassess();
    }

    fn expire_outputs(&mut self, now: Instant) {
        let dropped = self.outputs.expire(now);
        if !dropped.is_empty() && self.stage == Stage::Online {
            let words =
                format!("outputs of node {} could not be refreshed in time and have dropped", self.rack.node);
            self.events.push(Event::Alarm(words));
        }
        self.drop_outputs(dropped);
    }

    fn drop_outputs(&mut self, channels: Vec<usize>) {
        channels.iter().for_each(|&channel| self.channels.update(channel, None));
        self.announce_dropped(channels);
    }

    fn announce_dropped(&mut self, channels: Vec<usize>) {
        for channel in channels {
            let is_output = self.rack.channels()[channel].direction == Direction::Output;
            if self.stage == Stage::Online && is_output {
                self.events.push(Event::Dropped(channel));
            }
        }
    }

    /// After a change in the faults: says which alarms began or ended, and looks at every channel again.
    fn reassess(&mut self) {
        if self.stage != Stage::Online {
            return;
        }
        let standing = self.faults.alarms();
        let begun = standing.iter().filter(|words| !self.announced.contains(words));
        self.events.extend(begun.cloned().map(Event::Alarm));
        let ended = self.announced.iter().filter(|words| !standing.contains(words));
        self.events.extend(ended.map(|words| Event::Notice(format!("no longer: {words}"))));
        self.announced = standing;
        self.channels.touch_all();
    }

    fn fail(&mut self, reason: String, retry_at: Instant) {
        if self.stage >= Stage::Priming {
            self.zeros = self.outputs.zeros();
        }
        (self.stage, self.job, self.active, self.probe_at) = (Stage::Away, None, None, retry_at);
        (self.inputs, self.outputs, self.faults) = Default::default();
        self.dialog.start(Vec::new());
        self.channels.forget();
        self.announced.clear();
        if self.reason != reason {
            self.reason.clone_from(&reason);
            self.events.push(Event::Offline(reason));
        }
    }
}

const CHECK: &str = "check its supply, the CAN cable, its node number and the bit rate";
