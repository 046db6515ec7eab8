//! The AV direct-access commands.

use std::io::Cursor;
use std::time::Duration;

use vhost_cdrom::disc::Disc;
use vhost_cdrom::drive::fault::{Depth, Effect};
use vhost_cdrom::drive::{DriveConfig, ModelName, Operation, Outcome, Reset, TaskId};
use vhost_cdrom::scsi::Status;

use crate::av::*;
use crate::burner::{Burner, WRONG_ADDRESS};
use crate::cdb::{MECHANISM_STATUS, TEST_UNIT_READY, hex, read_10};
use crate::host::*;

const ALL_CHANNELS: &[[u8; 2]] = &[[0, 0]];

/// What the drive hears, and what it has said.
#[derive(Default)]
struct Bus {
    input: Cursor<Vec<u8>>,
    output: Vec<u8>,
}

impl Bus {
    fn carrying(input: Vec<u8>) -> Self {
        Self { input: Cursor::new(input), output: Vec::new() }
    }

    /// Gives what is played meanwhile.
    fn pass(&mut self, host: &mut Host, cycles: u32) -> Vec<u8> {
        host.now = host.now + Duration::from_micros(125) * cycles;
        host.drive.carry_stream(&mut self.input, &mut self.output, host.now);
        std::mem::take(&mut self.output)
    }

    /// For STOP, PAUSE or RESUME with an event that has come.
    #[track_caller]
    fn at_once(&mut self, host: &mut Host, opcode: u8) {
        host.start(9, &with_event(opcode, NOW));
        assert_eq!(
            (self.pass(host, 0), host.finished()),
            (vec![], vec![(9, Status::Good, vec![])])
        );
    }
}

fn send(host: &mut Host, opcode: u8, list: &[Vec<u8>]) -> Option<Code> {
    host.send(&with_list(opcode, &list.concat()), &list.concat())
}

#[track_caller]
fn begin(host: &mut Host, opcode: u8, list: &[Vec<u8>]) {
    assert_eq!(send(host, opcode, list), None);
}

fn state(host: &mut Host) -> u8 {
    host.good(&hex("4d 00 70 00*4 00 ff 00"))[12]
}

fn player(contents: Vec<u8>) -> Host {
    Host::model(ModelName::Av, Some(Disc::from_user_data(contents).unwrap()))
}

fn recorder(media: &str) -> Burner {
    Burner::with(DriveConfig::of(ModelName::Av), media)
}

/// The recording is in the first `len` bytes, and zeros follow.
#[track_caller]
fn assert_recorded(host: &mut Host, expected: &[u8]) {
    let sectors = host.good(&read_10(0, expected.len().div_ceil(2048) as u16 + 1));
    assert!(sectors[..expected.len()] == *expected);
    assert!(sectors[expected.len()..].iter().all(|&byte| byte == 0));
}

#[test]
fn a_play_is_modal_and_gives_8000_cycles_a_second() {
    let (host, bus) = (&mut player(stream(0..16_000)), &mut Bus::default());
    begin(host, PLAY, &[segment(0, 16_000 * CYCLE_LEN)]);
    assert!(bus.pass(host, 0).is_empty());
    assert!(bus.pass(host, 1) == stream(0..1));
    assert!(host.good(&read_10(1, 1)) == stream(32..64));
    assert!(bus.pass(host, 7999) == stream(1..8000));
    assert_eq!(host.good(MECHANISM_STATUS)[1], 0x20);
    host.expect("4d 00 70 00*4 00 ff 00", "30 00 00 0c  00 00 63 08  00 00 00 01 01 00 00 00");
    assert!(bus.pass(host, 99_999) == stream(8000..16_000));
    assert_eq!((state(host), host.good(MECHANISM_STATUS)[1]), (0, 0));
    host.good(TEST_UNIT_READY);
}

#[test]
fn a_recording_plays_back_bit_exact_on_each_writable_medium() {
    for media in ["dvd-ram", "dvd+r", "dvd-r", "cd-r", "cd-rw"] {
        let (host, bus) = (&mut recorder(media), &mut Bus::carrying(stream(0..9000)));
        host.mode(if media == "dvd-r" { "00 05 08" } else { "01 04 08" });
        let list = [segment(0, 3200 * CYCLE_LEN), segment(100, 4800 * CYCLE_LEN)];
        begin(host, RECORD, &list);
        bus.pass(host, 7999);
        assert_eq!(state(host), 2, "{media}");
        bus.pass(host, 1);
        assert_eq!(state(host), 0, "{media}");
        host.restart();
        begin(host, PLAY, &list);
        assert!(bus.pass(host, 8000) == stream(0..8000), "{media}");
    }
}

#[test]
fn segments_follow_each_other_from_any_place_and_offset() {
    let (host, bus) = (&mut recorder("dvd-ram"), &mut Bus::carrying(stream(0..999)));
    let from_offset = [hex("01 00 00 10"), segment(7, 3000)[4..].to_vec()].concat();
    let with_mark = [hex("02 00 00 10"), segment(900, 3400)[4..].to_vec()].concat();
    let list = [from_offset, with_mark];
    begin(host, RECORD, &list);
    bus.pass(host, 999);
    let recorded = stream(0..100);
    assert!(host.good(&read_10(7, 2)) == [&[0; 64], &recorded[..3000], &[0; 1032]].concat());
    assert!(host.good(&read_10(900, 2))[..3400] == recorded[3000..]);
    begin(host, PLAY, &list);
    assert!(bus.pass(host, 999) == recorded);
}

#[test]
fn a_paused_play_goes_on_from_the_same_place() {
    let (host, bus) = (&mut player(stream(0..999)), &mut Bus::default());
    [STOP, PAUSE, RESUME].iter().for_each(|&opcode| _ = host.good(&with_event(opcode, NOW)));
    begin(host, PLAY, &[segment(0, 999 * CYCLE_LEN)]);
    assert!(bus.pass(host, 100) == stream(0..100));
    bus.at_once(host, PAUSE);
    assert_eq!((bus.pass(host, 8000 * 86_400), state(host)), (vec![], 3));
    bus.at_once(host, RESUME);
    assert!(bus.pass(host, 50) == stream(100..150));
    bus.at_once(host, PAUSE);
    bus.at_once(host, STOP);
    host.good(&with_event(RESUME, NOW));
    assert_eq!((bus.pass(host, 999), state(host)), (vec![], 0));
}

#[test]
fn a_command_with_a_cycle_match_ends_at_that_cycle_unless_it_is_aborted() {
    let (host, bus) = (&mut player(stream(0..9999)), &mut Bus::default());
    begin(host, PLAY, &[segment(0, 9999 * CYCLE_LEN)]);
    for (task, opcode, cycle) in
        [(1, STOP, 8500), (2, PAUSE, 100), (3, RESUME, 8100), (4, STOP, 50)]
    {
        host.start(task, &with_event(opcode, at_cycle(cycle)));
    }
    assert!(host.drive.abort(TaskId(4)).is_none());
    for (cycles, played, ended) in [
        (99, 0..99, None),
        (1, 99..100, Some(2)),
        (8399, 100..499, Some(3)),
        (99, 499..500, Some(1)),
    ] {
        assert!(bus.pass(host, cycles) == stream(played));
        assert_eq!(
            host.finished().iter().map(|own| own.0).collect::<Vec<u64>>(),
            Vec::from_iter(ended)
        );
    }
}

#[test]
fn a_configuration_starts_and_stops_one_stream_on_the_clock() {
    let (host, bus) = (&mut player(stream(0..999)), &mut Bus::default());
    begin(host, CONFIGURE, &[configuration(at_cycle(8010), at_cycle(8030), ALL_CHANNELS)]);
    begin(host, PLAY, &[segment(0, 999 * CYCLE_LEN)]);
    assert_eq!((bus.pass(host, 8009), state(host)), (vec![], 3));
    assert!(bus.pass(host, 2) == stream(0..1));
    assert!(bus.pass(host, 999) == stream(1..20));
    begin(host, PLAY, &[segment(0, 999 * CYCLE_LEN)]);
    assert!(bus.pass(host, 30) == stream(0..30));
}

#[test]
fn a_list_has_functions_and_configurations_between_its_segments() {
    let (host, bus) = (&mut player(stream(0..999)), &mut Bus::default());
    let list = [
        segment(1, 10 * CYCLE_LEN),
        embedded(PAUSE, NOW),
        embedded(RESUME, at_cycle(100)),
        segment(0, 5 * CYCLE_LEN),
        embedded_configuration(&configuration(NO_EVENT, NO_EVENT, &[[9, 1]])),
        embedded(STOP, at_cycle(108)),
        segment(2, 99 * CYCLE_LEN),
    ];
    begin(host, PLAY, &list);
    assert!(bus.pass(host, 100) == stream(32..42));
    assert!(bus.pass(host, 999) == [stream(0..5), mark(64), mark(65), mark(66)].concat());
}

#[test]
fn the_channel_map_chooses_and_renumbers_packets_both_ways() {
    let cycle = |channels: &[u8]| {
        [mark(0), channels.iter().flat_map(|&own| packet(own, 0, b"odd")).collect()].concat()
    };
    let (host, bus) = (&mut recorder("dvd-ram"), &mut Bus::carrying(cycle(&[1, 2, 3]).repeat(9)));
    begin(host, CONFIGURE, &[configuration(NOW, NO_EVENT, &[[3, 40], [1, 63]])]);
    begin(host, RECORD, &[segment(0, 60)]);
    bus.pass(host, 9);
    assert_recorded(host, &cycle(&[63, 40]).repeat(3));
    begin(host, CONFIGURE, &[configuration(NOW, NO_EVENT, &[[31, 40]])]);
    begin(host, PLAY, &[segment(0, 60)]);
    assert_eq!(bus.pass(host, 9), cycle(&[31]).repeat(3));
}

#[test]
fn a_recording_starts_at_once_at_first_data_or_at_a_sy_match() {
    let cycles = [
        [mark(0), packet(2, 7, b"of another channel")].concat(),
        [mark(1), packet(5, 0, b"first")].concat(),
        [mark(2), packet(5, 1, b"before"), packet(5, 7, b"match")].concat(),
        [mark(3), packet(5, 0, b"last")].concat(),
    ];
    for (start, expected) in [
        (NOW, [mark(0), cycles[1..].concat()].concat()),
        (FIRST_DATA, cycles[1..].concat()),
        (on_sy(7), cycles[2..].concat()),
        (at_cycle(3), cycles[3].clone()),
    ] {
        let (host, bus) = (&mut recorder("dvd-ram"), &mut Bus::carrying(cycles.concat()));
        begin(host, CONFIGURE, &[configuration(start, at_cycle(6), &[[5, 5]])]);
        begin(host, RECORD, &[segment(0, 9000)]);
        bus.pass(host, 99);
        // The bus is silent for the last two cycles, which leaves their marks.
        assert_recorded(host, &[expected, mark(4), mark(5)].concat());
    }
}

#[test]
fn a_paused_recording_misses_what_passes_and_can_resume_on_a_sy_match() {
    let input = [stream(0..20), mark(20), packet(5, 3, b"cue"), stream(21..30)].concat();
    let (host, bus) = (&mut recorder("dvd-ram"), &mut Bus::carrying(input.clone()));
    begin(host, RECORD, &[segment(0, 9000)]);
    bus.pass(host, 5);
    bus.at_once(host, PAUSE);
    host.start(1, &with_event(RESUME, on_sy(3)));
    bus.pass(host, 15);
    assert_eq!(host.finished(), []);
    bus.pass(host, 10);
    assert_eq!(host.finished().len(), 1);
    bus.at_once(host, STOP);
    assert_recorded(host, &[&stream(0..5), &input[20 * 64..]].concat());
}

#[test]
fn a_malformed_list_is_refused_whole() {
    let (host, bus) = (&mut player(stream(0..999)), &mut Bus::default());
    let changed = |at: usize, bytes: &str| {
        let mut element = segment(0, 4096);
        element[at..at + hex(bytes).len()].copy_from_slice(&hex(bytes));
        element
    };
    let map = |map: &[[u8; 2]]| embedded_configuration(&configuration(NOW, NO_EVENT, map));
    begin(host, PLAY, &[segment(0, 999 * CYCLE_LEN)]);
    for (element, code) in [
        (changed(0, "50"), INVALID_PARAMETER),
        (changed(0, "01 00 02 00"), INVALID_PARAMETER),
        (changed(0, "02 00 04 00"), INVALID_PARAMETER),
        (changed(0, "20 00 00 04"), INVALID_PARAMETER),
        (changed(0, "10 00 00 14"), LIST_LENGTH_ERROR),
        (segment(0, 0), INVALID_PARAMETER),
        (segment(0, 6), INVALID_PARAMETER),
        (segment(0, 8)[..15].to_vec(), LIST_LENGTH_ERROR),
        (segment(31, 2052), OUT_OF_RANGE),
        (segment(u64::MAX, 4), OUT_OF_RANGE),
        (embedded(STOP, hex("00*4 20 00 1f 40").try_into().unwrap()), INVALID_PARAMETER),
        (embedded(PAUSE, hex("00*4 50 00*3").try_into().unwrap()), INVALID_PARAMETER),
        (embedded(RESUME, FIRST_DATA), INVALID_PARAMETER),
        (map(&[[0x20, 1]]), INVALID_PARAMETER),
        (map(&[[1, 64]]), INVALID_PARAMETER),
        (map(&[[1, 1], [1, 2]]), INVALID_PARAMETER),
        (map(&[[1, 1], [2, 1]]), INVALID_PARAMETER),
        (map(&[[0, 1], [2, 2]]), INVALID_PARAMETER),
        (segment(0, 4).repeat(1024), INVALID_FIELD),
    ] {
        assert_eq!(
            send(host, PLAY, &[segment(5, 64), element.clone()]),
            Some(code),
            "{element:02x?}"
        );
    }
    assert_eq!(host.error(&with_event(STOP, on_sy(1))), INVALID_FIELD);
    assert_eq!(send(host, RECORD, &[segment(0, 4)]), Some((5, 0x30, 5)));
    assert!(bus.pass(host, 10) == stream(0..10), "the play that was under way goes on");

    bus.at_once(host, STOP);
    begin(host, CONFIGURE, &[configuration(FIRST_DATA, NO_EVENT, ALL_CHANNELS)]);
    assert_eq!(send(host, PLAY, &[segment(0, 4)]), Some(SEQUENCE_ERROR));
}

#[test]
fn a_list_is_refused_where_reads_or_writes_would_be() {
    let host = &mut recorder("dvd+r");
    for (list, code) in [
        (vec![segment(16, 2048)], WRONG_ADDRESS),
        (vec![segment(0, 2048), segment(2, 2048)], WRONG_ADDRESS),
        (
            vec![segment(0, 1 << 31), segment(1 << 20, 1 << 31), segment(2 << 20, 1 << 31)],
            OUT_OF_RANGE,
        ),
    ] {
        assert_eq!(send(host, RECORD, &list), Some(code));
    }
    assert_eq!(send(host, PLAY, &[segment(0, 4)]), Some(END_OF_AREA));
    assert_eq!((state(host), host.next()), (0, 0));
    let protected = &mut Host::model(ModelName::Av, Some(protected_dvd()));
    assert_eq!(send(protected, PLAY, &[segment(99, 4096)]), Some((5, 0x6f, 3)));
    assert_eq!(send(&mut Host::with(cd()), PLAY, &[segment(0, 4)]), Some(INVALID_OPCODE));
}

#[test]
fn a_scratch_or_a_write_error_ends_a_stream_with_a_deferred_error() {
    let (host, bus) = (&mut player(stream(0..999)), &mut Bus::carrying(stream(0..999)));
    host.fault(Effect::Scratch(Depth::Unreadable), |rule| rule.sectors = Some(3..=3));
    begin(host, PLAY, &[segment(0, 999 * CYCLE_LEN)]);
    assert!(bus.pass(host, 999) == stream(0..96));
    assert_eq!(host.sense(TEST_UNIT_READY)[..14], hex("f1 00 03 00 00 00 03 0a 00*4 11 00"));

    let host = &mut recorder("dvd-ram");
    host.fault(Effect::WriteError, |rule| rule.sectors = Some(3..=3));
    begin(host, RECORD, &[segment(0, 999 * CYCLE_LEN)]);
    bus.pass(host, 999);
    assert_eq!(host.sense(TEST_UNIT_READY)[..14], hex("f1 00 03 00 00 00 03 0a 00*4 0c 00"));
    assert_eq!(state(host), 0);
}

#[test]
fn whatever_ends_a_recording_keeps_what_it_has_received() {
    let ends: [fn(&mut Host); 4] = [
        |host| host.operate(Operation::OpenTray).unwrap(),
        |host| host.drive.reset(Reset::LogicalUnit, host.now),
        |host| host.expect("1b 00*5", ""),
        |host| begin(host, PLAY, &[segment(9, 4)]),
    ];
    for end in ends {
        let (host, bus) = (&mut recorder("dvd-ram"), &mut Bus::carrying(stream(0..999)));
        begin(host, RECORD, &[segment(0, 999 * CYCLE_LEN)]);
        bus.pass(host, 40);
        assert!(matches!(host.submit(1, &with_event(PAUSE, at_cycle(500)), &[]), Outcome::Pending));
        end(host);
        bus.pass(host, 999);
        assert_eq!(host.finished().len(), 1);
        host.restart();
        assert_recorded(host, &stream(0..40));
    }
}

#[test]
fn data_that_is_no_stream_passes_at_a_bounded_rate() {
    let (host, bus) = (&mut player(vec![0; 1 << 20]), &mut Bus::default());
    begin(host, PLAY, &[segment(0, 1 << 20)]);
    assert_eq!((bus.pass(host, 127), state(host)), (vec![], 1));
    assert_eq!((bus.pass(host, 1), state(host)), (vec![], 0));
}

#[test]
fn a_recording_outlasts_a_flush_and_refuses_what_would_disturb_it() {
    for (media, cdb, data) in [
        ("dvd-ram", "04 11 00*4", "00 00 00 08 00*8"),
        ("dvd+r", "5b 00 01 00 00 01 00*4", ""),
        ("dvd+r", "2a 00*7 01 00", "00*2048"),
        ("cd-rw", "a1 01 00*10", ""),
    ] {
        let (host, bus) = (&mut recorder(media), &mut Bus::carrying(stream(0..2048)));
        let list = [segment(0, 2048 * CYCLE_LEN)];
        begin(host, RECORD, &list);
        bus.pass(host, 700);
        host.sync();
        assert_eq!(host.out(cdb, data), Some(SEQUENCE_ERROR), "{cdb}");
        bus.pass(host, 9999);
        begin(host, PLAY, &list);
        assert!(bus.pass(host, 9999) == stream(0..2048), "{media}");
    }
}
