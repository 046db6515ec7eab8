//! Fault rules, used in-process as a driver's unit test would.

use std::time::Duration;

use vhost_cdrom::drive::fault::{Depth, Effect, Rule, TransportFailure, opcodes_named};
use vhost_cdrom::drive::{
    ChangerConfig, Drive, DriveConfig, Operation, Refusal, Reset, SlotNumber, TaskId,
};
use vhost_cdrom::scsi::{Sense, Status};

use crate::cdb::*;
use crate::fixtures::pattern;
use crate::host::*;

const BUSY: Effect = Effect::Status(Status::Busy);
const SERVO_FAILURE: Sense = Sense::new(4, 9, 1);

fn changer() -> Host {
    let discs = vec![Some(numbered(1)), Some(numbered(2))];
    Host::of(Drive::changer(DriveConfig::default(), ChangerConfig::default(), discs).unwrap())
        .settle()
}

/// Which of that many commands are BUSY.
fn hits(count: usize, narrow: impl FnOnce(&mut Rule)) -> Vec<usize> {
    let mut host = Host::with(cd());
    host.fault(BUSY, narrow);
    let hits: Vec<_> =
        (1..=count).filter(|_| host.run(TEST_UNIT_READY, &[]).0.status == Status::Busy).collect();
    let fault = &host.drive.faults()[0];
    assert_eq!((fault.matched, fault.fired), (count as u64, hits.len() as u64));
    hits
}

#[test]
fn a_rule_fires_on_the_matches_that_it_picks() {
    assert_eq!(hits(4, |_| {}), [1, 2, 3, 4]);
    assert_eq!(hits(6, |rule| rule.count = Some(2)), [1, 2]);
    assert_eq!(hits(6, |rule| rule.nth = Some(3)), [3]);
    assert_eq!(hits(6, |rule| (rule.nth, rule.count) = (Some(3), Some(2))), [3, 4]);

    let by_chance = |count, chance, seed| {
        hits(count, |rule| (rule.probability, rule.seed) = (Some(chance), seed))
    };
    // SplitMix64's published numbers for this seed are 0.35, 0.17, 0.53, 0.25 and 0.89 of 2^64.
    assert_eq!(by_chance(5, 0.3, 1_234_567), [2, 4]);
    assert!((200..300).contains(&by_chance(1000, 0.25, 7).len()));
    assert_ne!(by_chance(100, 0.5, 7), by_chance(100, 0.5, 8));
}

#[test]
fn rules_match_by_opcode_and_slot_and_take_turns() {
    assert_eq!(opcodes_named("read"), [0x08, 0x28, 0x88, 0xa8]);
    assert_eq!(
        [opcodes_named("Read(10)"), opcodes_named("read-toc"), opcodes_named("red")],
        [vec![0x28], vec![0x43], vec![]]
    );
    let mut host = changer();
    let narrow = |rule: &mut Rule| {
        (rule.opcodes, rule.slot, rule.count) = (vec![0x28], Some(SlotNumber(1)), Some(1))
    };
    host.fault(BUSY, narrow);
    host.fault(Effect::Sense(SERVO_FAILURE), narrow);
    assert_eq!(host.disc(), 1);
    host.operate(Operation::Select(SlotNumber(1))).unwrap();
    assert_eq!(host.error(&read_10(0, 1)), MEDIUM_CHANGED);
    host.good(TEST_UNIT_READY);
    assert_eq!(host.run(&read_10(0, 1), &[]).0.status, Status::Busy);
    assert_eq!(host.error(&read_10(0, 1)), (4, 9, 1));
    assert_eq!(host.disc(), 2);
}

#[test]
fn a_sense_at_an_address_comes_after_the_sectors_before_it() {
    let mut host = Host::with(cd());
    host.fault(Effect::Sense(SERVO_FAILURE), |rule| rule.sectors = Some(10..=11));
    host.fault(Effect::Sense(Sense::new(1, 0x17, 1)), |rule| rule.sectors = Some(21..=21));
    assert!(host.attempt(&read_10(8, 8)) == (Some(((4, 9, 1), 10)), pattern(8..10)));
    assert!(
        host.attempt(&hex("b9 00 00 00 02 09 00 02 0c 10 00 00"))
            == (Some(((4, 9, 1), 10)), pattern(9..10))
    );
    assert_eq!(host.attempt(&hex("2b 00 00 00 00 0b 00*4")).0, Some(((4, 9, 1), 11)));
    assert!(host.attempt(&read_10(20, 4)) == (Some(((1, 0x17, 1), 21)), pattern(20..24)));
    host.good(&read_10(0, 10));
    host.good(&read_10(12, 1));
}

#[test]
fn a_deferred_error_fails_the_next_command_without_running_it() {
    let mut host = Host::with(cd());
    host.fault(Effect::DeferredSense(SERVO_FAILURE), |rule| rule.count = Some(1));
    host.good(&read_10(0, 1));
    host.good(INQUIRY);
    assert_eq!(host.sense(EJECT)[..14], hex("71 00 04 00*4 0a 00*4 09 01"));
    host.good(TEST_UNIT_READY);
}

#[test]
fn data_can_be_cut_short_or_corrupted_and_a_command_lost() {
    let mut host = Host::with_image(&crate::fixtures::Scratch::new().patterned("a.iso", 30));
    host.fault(Effect::ShortTransfer(3000), |rule| rule.count = Some(2));
    host.fault(Effect::Corrupt(2050), |rule| rule.count = Some(1));
    host.good(TEST_UNIT_READY);
    let mut expected = pattern(0..2)[..3000].to_vec();
    expected[2050] ^= 0xff;
    assert!(host.good(&read_10(0, 4)) == expected);
    assert!(host.good(&read_10(0, 4)) == pattern(0..2)[..3000]);
    host.fault(Effect::Transport(TransportFailure::Nexus), |_| {});
    assert_eq!(host.run(EJECT, &[]).0.transport_failure, Some(TransportFailure::Nexus));
}

#[test]
fn a_delay_ends_on_time_and_a_hang_by_release_abort_or_reset() {
    let mut host = Host::with(numbered(1));
    host.fault(Effect::Delay(Duration::from_secs(2)), |rule| rule.opcodes = vec![0x28]);
    host.start(1, &read_10(0, 1));
    host.pass(Duration::from_millis(1999));
    assert_eq!(host.finished(), []);
    host.pass(Duration::from_millis(1));
    assert_eq!(host.finished(), [(1, Status::Good, vec![1; 2048])]);

    let hang = host.fault(Effect::Hang, |rule| rule.opcodes = vec![0x1b]);
    host.start(2, EJECT);
    assert!(host.drive.abort(TaskId(2)).is_none());
    host.start(3, EJECT);
    host.pass(Duration::from_secs(86_400));
    host.drive.reset(Reset::Nexus, host.now);
    assert_eq!(host.finished(), [(3, Status::TaskAborted, vec![])]);
    host.error(TEST_UNIT_READY);
    host.good(TEST_UNIT_READY);

    host.start(4, EJECT);
    host.drive.release_hung_commands(host.now);
    assert_eq!((host.finished().len(), host.error(TEST_UNIT_READY)), (1, TRAY_OPEN));
    host.start(5, LOAD);
    host.drive.clear_faults(Some(hang), host.now);
    assert_eq!((host.finished().len(), host.drive.faults().len()), (1, 1));
}

#[test]
fn a_read_that_hung_over_a_swap_gets_the_attention_and_not_the_new_disc() {
    let mut host = Host::with(numbered(1));
    host.fault(Effect::Hang, |_| {});
    host.start(1, &read_10(0, 1));
    host.operate(Operation::Insert { slot: None, disc: numbered(2) }).unwrap();
    host.drive.clear_faults(None, host.now);
    assert_eq!(host.finished(), [(1, Status::CheckCondition, vec![])]);
}

#[test]
fn an_attention_or_a_removal_can_come_at_any_command() {
    let mut host = Host::with(cd());
    host.fault(Effect::Attention(Sense::new(6, 0x2a, 1)), |rule| rule.nth = Some(1));
    host.good(INQUIRY);
    assert_eq!(host.error(TEST_UNIT_READY), (6, 0x2a, 1));
    host.good(PREVENT);
    host.fault(Effect::Removal, |rule| rule.opcodes = vec![0x28]);
    assert!(host.attempt(&read_10(10, 8)) == (Some((NO_DISC, 14)), pattern(10..14)));
    assert_eq!((host.error(TEST_UNIT_READY), host.media_event()), (NO_DISC, (REMOVAL, 0)));
}

#[test]
fn a_stuck_tray_and_a_jammed_changer_move_for_nobody() {
    let mut host = changer();
    host.fault(Effect::StuckTray, |rule| rule.count = Some(2));
    host.fault(Effect::ChangerJam, |rule| (rule.slot, rule.count) = (Some(SlotNumber(1)), Some(2)));
    let load_1 = "a6 00 00 00 03 00 00 00 01 00*3";
    assert_eq!(host.error(EJECT), (4, 0x53, 0));
    assert_eq!(host.operate(Operation::OpenTray), Err(Refusal::Stuck));
    host.refuses(load_1, (4, 0x3b, 0x16));
    assert_eq!(host.operate(Operation::Select(SlotNumber(1))), Err(Refusal::Stuck));
    assert_eq!((host.good(MECHANISM_STATUS)[0], host.disc()), (0x80, 1));
    host.expect(load_1, "");
    assert_eq!((host.new_disc(), host.good(MECHANISM_STATUS)[0]), (2, 1));
    host.good(EJECT);
}

#[test]
fn a_rule_that_can_never_fire_is_refused() {
    type Narrow = fn(&mut Rule);
    let scratch = Effect::Scratch(Depth::Unreadable);
    let cases: [(Effect, Narrow, &str); 16] = [
        (BUSY, |rule| rule.count = Some(0), "count of 0"),
        (BUSY, |rule| rule.nth = Some(0), "from 1"),
        (BUSY, |rule| rule.probability = Some(0.0), "probability"),
        (BUSY, |rule| rule.probability = Some(f64::NAN), "probability"),
        (BUSY, |rule| rule.sectors = Some(std::ops::RangeInclusive::new(5, 4)), "after its last"),
        (BUSY, |rule| rule.slot = Some(SlotNumber(1)), "no slot 1"),
        (
            BUSY,
            |rule| (rule.opcodes, rule.sectors) = (vec![0x12], Some(0..=9)),
            "INQUIRY has no address",
        ),
        (Effect::Corrupt(0), |rule| rule.opcodes = vec![0], "returns no data"),
        (Effect::DeferredSense(SERVO_FAILURE), |rule| rule.opcodes = vec![0xff], "has none"),
        (Effect::Sense(Sense::new(1, 0x17, 1)), |rule| rule.opcodes = vec![0x0d], "has none"),
        (Effect::WriteError, |rule| rule.sectors = Some(2_298_496..=i32::MAX), "ends before"),
        (Effect::ChangerJam, |_| {}, "no changer"),
        (Effect::StuckTray, |rule| rule.opcodes = vec![0x28], "no opcode"),
        (Effect::Attention(SERVO_FAILURE), |_| {}, "key 06"),
        (scratch, |_| {}, "address range"),
        (scratch, |rule| rule.sectors = Some(300..=400), "last address is 299"),
    ];
    let mut host = Host::with(cd());
    for (effect, narrow, cause) in cases {
        let mut rule = Rule::new(effect);
        narrow(&mut rule);
        let message = host.drive.add_fault(rule, host.now).unwrap_err().to_string();
        assert!(message.contains(cause), "{message}");
    }
    assert!(host.drive.faults().is_empty());

    host.fault(Effect::Sense(SERVO_FAILURE), |rule| rule.opcodes = vec![0xff]);
    host.refuses("ff 00*15", (4, 9, 1));
}

#[test]
fn a_rule_is_used_up_only_by_a_command_that_gets_its_effect() {
    let mut host = Host::with(cd());
    let at_5 = |rule: &mut Rule| (rule.sectors, rule.count) = (Some(5..=5), Some(1));
    host.fault(Effect::Sense(Sense::new(3, 2, 0)), |rule| {
        (rule.sectors, rule.count) = (Some(7..=7), Some(1))
    });
    host.fault(Effect::Sense(Sense::new(3, 0x11, 0)), at_5);
    host.fault(Effect::Sense(SERVO_FAILURE), at_5);
    host.good(EJECT);
    assert_eq!(host.error(&read_10(0, 9)), TRAY_OPEN);
    host.good(LOAD);
    host.fault(Effect::Attention(Sense::new(6, 0x2a, 1)), at_5);
    host.fault(Effect::Sense(Sense::new(2, 4, 1)), |rule| rule.count = Some(1));
    host.fault(Effect::Hang, |rule| rule.nth = Some(9));
    let expected = [MEDIUM_CHANGED, (6, 0x2a, 1), (2, 4, 1), (3, 0x11, 0), (4, 9, 1), (3, 2, 0)];
    assert_eq!(expected.map(|_| host.error(&read_10(0, 9))), expected);
    host.good(&read_10(0, 9));
}

#[test]
fn a_held_read_meets_the_disc_and_the_rules_of_the_moment_that_it_starts() {
    let mut host = Host::with(cd());
    let hangs = [(); 2].map(|()| host.fault(Effect::Hang, |rule| rule.opcodes = vec![0x28]));
    host.fault(Effect::Scratch(Depth::Unreadable), |rule| rule.sectors = Some(0..=0));
    host.start(1, &read_10(0, 1));
    host.operate(Operation::Insert { slot: None, disc: numbered(2) }).unwrap();
    host.error(TEST_UNIT_READY);
    host.fault(Effect::ShortTransfer(100), |_| {});
    host.fault(Effect::ShortTransfer(400), |_| {});
    host.drive.clear_faults(Some(hangs[1]), host.now);
    assert_eq!(host.finished(), []);
    host.drive.clear_faults(Some(hangs[0]), host.now);
    assert_eq!(host.finished(), [(1, Status::Good, vec![2; 100])]);
}

#[test]
fn a_reset_forgets_a_deferred_error_and_play_cd_has_an_address_in_both_forms() {
    let mut host = Host::with(cd());
    host.fault(Effect::DeferredSense(SERVO_FAILURE), |rule| rule.count = Some(1));
    host.good(TEST_UNIT_READY);
    host.drive.reset(Reset::PowerOn, host.now);
    assert_eq!(host.error(TEST_UNIT_READY), (6, 0x29, 0));
    host.good(TEST_UNIT_READY);

    host.fault(Effect::Sense(SERVO_FAILURE), |rule| {
        (rule.opcodes, rule.sectors) = (vec![0xbc], Some(80..=80))
    });
    host.refuses("bc 00 00 00 00 4b 00 00 00 09 01 00", (4, 9, 1));
    host.refuses("bc 02 00 00 03 00 00 03 09 00 01 00", (4, 9, 1));
    host.refuses("bc 02 00 00 03 00 00 03 05 00 01 00", ILLEGAL_MODE);
}
