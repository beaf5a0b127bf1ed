use super::*;
use crate::{Area, Health, StatusWord};

const INPUT: Place = Place { area: Area::Input, word: 0 };
const HOLDING: Place = Place { area: Area::Holding, word: 0 };
const PERIOD: Duration = Duration::from_millis(20);

fn layout() -> Layout {
    Layout {
        inputs: INPUT.plus(10),
        outputs: HOLDING.plus(100),
        status: None,
        health: None,
        heartbeat: None,
        period: PERIOD,
    }
}

fn station(first: u32, words: u32, health_bit: u16) -> Station {
    let span = first..first + words;
    Station { inputs: span.clone(), outputs: span, health_bit, swap_words: false, reverse_bits: false }
}

#[test]
fn words_go_where_the_layout_says_and_gaps_are_never_written() {
    let now = Instant::now();
    let mut image = Image::new(Layout { heartbeat: Some(HOLDING.plus(99)), ..layout() }, now);
    image.attach('a', station(0, 2, 0));
    image.attach('b', Station { swap_words: true, reverse_bits: true, ..station(5, 2, 1) });
    image.set('a', 1, 0xFFFF, 0x1234);
    image.set('b', 0, 0x0001, 0xFFFF);
    let writes = vec![(HOLDING.plus(105), vec![0, 0x8000]), (HOLDING.plus(99), vec![1, 0, 0x1234])];
    assert_eq!(
        image.start(now),
        Some(Exchange { writes, reads: vec![(INPUT.plus(10), 7)], has_heartbeat: true })
    );
    let events = image.finish(Ok(vec![vec![1, 2, 9, 9, 9, 0x0001, 0x4000]]), now);
    assert!(
        events.contains(&Event::Inputs('a', vec![1, 2]))
            && events.contains(&Event::Inputs('b', vec![0x0002, 0x8000]))
    );
    assert_eq!((image.start(now), image.deadline()), (None, Some(now + PERIOD)));
    assert_eq!(image.start(now + PERIOD).unwrap().writes[1].1[0], 2);
}

#[test]
fn a_large_image_is_split_between_devices_and_the_status_is_read_last() {
    let now = Instant::now();
    let mut image = Image::new(
        Layout { inputs: INPUT.plus(100), status: Some(StatusWord::phoenix(INPUT)), ..layout() },
        now,
    );
    (0..10).for_each(|n| image.attach(n, station(26 * n, 26, 0)));
    let exchange = image.start(now).unwrap();
    assert_eq!(
        exchange.reads,
        [(INPUT.plus(100), 104), (INPUT.plus(204), 104), (INPUT.plus(308), 52), (INPUT, 1)]
    );
    assert_eq!(
        exchange.writes.iter().map(|(at, words)| (at.word, words.len())).collect::<Vec<_>>(),
        [(100, 104), (204, 104), (308, 52)]
    );
}

#[test]
fn status_and_health_decide_who_is_online_and_a_stopped_ring_still_gets_outputs() {
    let mut now = Instant::now();
    let (status, health) =
        (StatusWord::phoenix(INPUT.plus(8)), Health { at: INPUT.plus(9), is_inverted: false });
    let mut image = Image::new(Layout { status: Some(status), health: Some(health), ..layout() }, now);
    image.attach('a', station(0, 1, 0));
    image.attach('b', station(1, 1, 1));
    let mut answer = |status: u16, health: u16| {
        now += PERIOD;
        assert_eq!(image.start(now).unwrap().writes.len(), 1);
        let states = image.finish(Ok(vec![vec![status, health, 0, 0]]), now).into_iter().filter_map(
            |event| match event {
                Event::Online(key) => Some(format!("{key} online")),
                Event::Offline(key, reason) => Some(format!("{key} {}", &reason[..26])),
                Event::PeripheralFault => Some("fault".to_owned()),
                _ => None,
            },
        );
        states.collect::<Vec<_>>()
    };
    assert_eq!(answer(0x00E0, 0b01), ["a online", "b the master reports it as f"]);
    assert_eq!(answer(0x00E2, 0b11), ["fault", "b online"]);
    assert_eq!(answer(0x00C0, 0b11), ["a the ring is not running: i", "b the ring is not running: i"]);
    assert_eq!(answer(0x00E4, 0b11), ["a the master reports a bus e", "b the master reports a bus e"]);
    assert_eq!(answer(0x00E0, 0b11), ["a online", "b online"]);
}

#[test]
fn a_value_set_during_an_exchange_is_confirmed_by_the_next() {
    let now = Instant::now();
    let mut image = Image::new(layout(), now);
    image.attach('a', station(0, 1, 0));
    image.start(now);
    image.finish(Ok(vec![vec![0]]), now);
    image.set('a', 0, 0b11, 0b11);
    image.start(now);
    image.set('a', 0, 0b10, 0);
    assert_eq!(
        image.finish(Ok(vec![vec![0]]), now),
        [Event::Outputs { key: 'a', words: vec![0b11], confirmed: vec![0b01] }]
    );
    image.start(now);
    assert_eq!(
        image.finish(Ok(vec![vec![0]]), now),
        [Event::Outputs { key: 'a', words: vec![0b01], confirmed: vec![0b10] }]
    );
}

#[test]
fn a_master_that_is_away_or_sends_too_little_is_never_online() {
    let mut now = Instant::now();
    let mut image = Image::new(layout(), now);
    image.attach('a', station(0, 2, 0));
    let mut pauses = Vec::new();
    for _ in 0..7 {
        image.start(now).unwrap();
        image.finish(Err("away".into()), now);
        image.set('a', 0, 1, 1);
        assert_eq!(image.start(now), None);
        pauses.push((image.deadline().unwrap() - now).as_millis());
        now = image.deadline().unwrap();
    }
    assert_eq!(pauses, [100, 200, 400, 800, 1600, 2000, 2000]);
    image.start(now);
    assert_eq!(
        image.finish(Ok(vec![vec![7]]), now),
        [Event::Offline('a', "the master has sent too few words".into())]
    );
}

#[test]
fn after_a_failure_each_device_is_written_alone_and_a_stop_tries_once_more() {
    let now = Instant::now();
    let mut image = Image::new(Layout { heartbeat: Some(HOLDING.plus(99)), ..layout() }, now);
    image.attach('a', station(0, 1, 0));
    image.attach('b', station(1, 1, 1));
    image.start(now);
    image.finish(Ok(vec![vec![0, 0]]), now);
    image.set('a', 0, 1, 1);
    assert_eq!(image.start(now).unwrap().writes.len(), 1);
    image.finish(Err("refused".into()), now);

    image.hurry(now);
    assert!(image.is_flushing());
    let places: Vec<u32> = image.start(now).unwrap().writes.iter().map(|(at, _)| at.word).collect();
    assert_eq!(places, [100, 101, 99]);
    image.finish(Err("refused".into()), now);
    assert_eq!([image.is_flushing(), image.is_stranded('a'), image.is_stranded('b')], [false, true, false]);
}

#[test]
fn safe_is_owed_for_a_value_that_was_sent_and_never_confirmed() {
    let now = Instant::now();
    let mut image = Image::new(layout(), now);
    image.attach(1, station(0, 1, 0));
    image.start(now).unwrap();
    image.finish(Err("no answer".to_owned()), now);
    assert!(image.debt(1).is_none());
    image.set(1, 0, 1, 1);
    image.start(now + LAST_RETRY).unwrap();
    image.set(1, 0, 1, 0);
    assert!(image.debt(1).is_some());
}
