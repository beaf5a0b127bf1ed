use proptest::prelude::*;

use super::*;

struct Session {
    bench: Bench,
    terminal: Terminal,
}

impl Session {
    fn new() -> Self {
        Self { bench: Bench::new("346-21", CONVEYOR), terminal: Terminal::default() }
    }

    /// With line ends as spaces.
    fn send(&mut self, text: &str) -> String {
        self.terminal.receive(text.as_bytes(), &mut self.bench.qpr, self.bench.now).replace("\r\n", " ")
    }

    /// Has a conversation with the module over a line that does `damage` to what is sent.
    fn ask(&mut self, request: Request, damage: fn(&str) -> String) -> Answer {
        let mut conversation = Conversation::new(request);
        loop {
            match conversation.poll(self.bench.now) {
                Step::Send(text) => {
                    let reply =
                        self.terminal.receive(damage(&text).as_bytes(), &mut self.bench.qpr, self.bench.now);
                    conversation.receive(reply.as_bytes(), self.bench.now);
                }
                Step::Wait(until) => self.bench.now = until,
                Step::Done(answer) => return answer,
            }
        }
    }
}

#[test]
fn the_status_example_s_111020() {
    let mut session = Session::new();
    assert_eq!(session.send("status"), "STX 201 F:00 S:111020 ETX ");
    let status = Status::parse("\r\n\nSTX\r<001>\rF:3\rZ:12\rS:111020\rETX").unwrap();
    assert_eq!(
        status,
        Status { identifier: 1, error: 3, error_line: Some(12), ..session.bench.qpr.status() }
    );
    assert!(status.has_list && status.is_running && status.is_bus_active && !status.is_overloaded);
    assert_eq!((status.on_bus_fault, status.keeps_outputs_at_stop), (OnBusFault::RunOn, false));
}

#[test]
fn commands_act_on_their_last_letter_and_nonsense_is_acknowledged() {
    let mut session = Session::new();
    assert_eq!([session.send("Sto"), session.send("p\r\n")], ["", "STX 201 F:00 S:101020 ETX "]);
    assert_eq!(session.send("wstart"), "STX 201 F:00 S:111020 ETX ");
    assert_eq!(session.send("xstop sta ;stop\r"), " \n \n");
    assert_eq!(session.send("list"), "STX PI123 K20 KOP N1 1 17 163 128 128 0 0 ETX ");
    session.bench.run(5).expect("running=1");
}

#[test]
fn a_sound_list_waits_for_its_start_and_a_faulty_one_leaves_the_old_running() {
    let mut session = Session::new();
    session.bench.put("from_bm1=1");
    assert_eq!(session.send(&CONVEYOR.replace("163", "300 ;stop")), "STX 201 F:08 Z:09 S:111020 ETX ");
    assert_eq!(session.send("STX PIXYZ K20 KOP N1 1 status"), "STX 201 F:02 Z:01 S:111020 ETX ");
    session.bench.run(5).expect("q1=1");
    assert_eq!(session.send(&list("K11", &["2 17 128 128 128 0 0"])), "STX 201 F:00 S:101011 ETX ");
    session.bench.run(5).expect("q1=0 q2=0");
    session.send("nstart");
    session.bench.run(5).expect("q1=1 q2=1");
}

#[test]
fn a_conversation_checks_sends_and_reads_back() {
    let (mut session, clean) = (Session::new(), str::to_owned);
    let text = list("K10", &["2 33 128 128 128 0 0"]).replace("PIABC", "PIETX");
    let load = || Request::Load(text.clone());
    let words = |answer: Answer| format!("{answer:?}");
    assert!(
        words(session.ask(Request::Load(list("K00", &[])), clean))
            .starts_with("Refused(\"QPR error 4 in line 3")
    );
    assert!(
        words(session.ask(load(), |text| text.replace("33", "3\0")))
            .contains("QPR error 1 in line 5 (parity error)")
    );
    assert!(
        words(session.ask(load(), |text| text.replace("33", "34"))).contains("not the one that was sent")
    );
    assert!(words(session.ask(Request::Status, |_| String::new())).contains("does not answer"));
    assert!(matches!(session.ask(load(), clean), Answer::Status(Status { is_running: false, error: 0, .. })));
    assert!(matches!(
        session.ask(Request::Control(Control::ColdStart), clean),
        Answer::Status(Status { is_running: true, .. })
    ));
    assert_eq!(session.ask(Request::List, clean), Answer::List(text.replace('\n', "\r\n")));
}

proptest! {
    #![proptest_config(seeded(2000))]

    #[test]
    fn after_any_noise_the_terminal_answers_and_has_its_list(noise in "(STX |PI123 |K20 |N1 |[ -~]|\r|\0|\\PC){0,30}") {
        let mut session = Session::new();
        session.send(&noise);
        prop_assert!(session.send("\rlist").ends_with("N1 1 17 163 128 128 0 0 ETX "));
    }
}
