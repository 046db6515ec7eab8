//! The embedded changer (MMC-2 4.4, 5.2.9, 6.1.5 and 6.1.6).

use std::time::Duration;

use vhost_cdrom::drive::{
    ChangerConfig, ChangerKind, Drive, DriveConfig, Operation, Refusal, Reset, SlotNumber,
};
use vhost_cdrom::scsi::Status;

use crate::cdb::*;
use crate::host::*;

const UNLOAD: &str = "a6 00 00 00 02 00*7";
const TRAVEL: Duration = Duration::from_secs(3);

/// Slots hold the [`numbered`] discs, and 0 leaves one empty.
fn changer(discs: &[u8], set: impl Fn(&mut ChangerConfig)) -> Host {
    slow_changer(discs, Duration::ZERO, set)
}

fn slow_changer(discs: &[u8], travel: Duration, set: impl Fn(&mut ChangerConfig)) -> Host {
    let mut drive = DriveConfig::default();
    drive.timing.changer_travel = travel;
    let mut config = ChangerConfig::default();
    set(&mut config);
    let discs = discs.iter().map(|&number| (number > 0).then(|| numbered(number))).collect();
    Host::of(Drive::changer(drive, config, discs).unwrap()).settle()
}

fn individual() -> Host {
    changer(&[1, 2, 0, 4], |_| {})
}

fn cartridge() -> Host {
    changer(&[1, 2, 0, 4], |config| config.kind = ChangerKind::Cartridge)
}

fn load(slot: u8) -> Vec<u8> {
    vec![0xa6, 0, 0, 0, 3, 0, 0, 0, slot, 0, 0, 0]
}

fn fill(slot: u8, number: u8) -> Operation {
    Operation::Insert { slot: Some(SlotNumber(slot)), disc: numbered(number) }
}

fn slot_table(host: &mut Host) -> Vec<u8> {
    host.good(MECHANISM_STATUS)[8..].iter().step_by(4).copied().collect()
}

/// The event and its first and last slot.
fn event(host: &mut Host) -> [u8; 3] {
    let reply = host.good(POLL_MEDIA);
    [reply[4], reply[6], reply[7]]
}

#[test]
fn a_changer_has_2_to_32_slots() {
    let accepts = |count, two_sided| {
        let mut config = ChangerConfig::default();
        config.two_sided = two_sided;
        Drive::changer(DriveConfig::default(), config, vec![None; count]).is_ok()
    };
    assert_eq!(
        [1, 2, 3, 32, 33].map(|count| accepts(count, false)),
        [false, true, true, true, false]
    );
    assert_eq!([3, 4].map(|count| accepts(count, true)), [false, true]);
    Host::with(cd()).refuses("a6 00 00 00 03 00*7", INVALID_OPCODE);
}

#[test]
fn the_feature_and_page_2a_describe_the_mechanism() {
    let two_sided = changer(&[1, 2], |config| config.two_sided = true);
    for (mut host, feature, page) in [
        (individual(), "04 00 00 03", [0x89, 0x2f]),
        (cartridge(), "04 00 00 03", [0xa9, 0x27]),
        (two_sided, "14 00 00 01", [0x89, 0x3f]),
    ] {
        let descriptor = format!("00 00 00 0c 00 00 00 08  01 02 03 04 {feature}");
        host.expect("46 02 01 02 00 00 00 01 00 00", &descriptor);
        assert_eq!(host.good(&hex("46 02 00 03 00 00 00 01 00 00"))[12], page[0]);
        assert_eq!(host.good(&hex("1a 00 2a 00 ff 00"))[10..12], page);
    }
}

#[test]
fn slot_0_is_loaded_at_power_on_and_after_a_reset() {
    let mut host = individual();
    assert_eq!(host.disc(), 1);
    host.expect("bd 00*7 01 00 00 00", "00 00 00*3 04 00 10  80 00*3 80 00*3 00*4 80 00*3");
    host.good(&load(3));
    host.operate(Operation::OpenTray).unwrap();
    host.drive.reset(Reset::LogicalUnit, host.now);
    assert_eq!(host.error(TEST_UNIT_READY), (6, 0x29, 3));
    assert_eq!(host.new_disc(), 1);
}

#[test]
fn all_32_slots_can_be_loaded_and_each_load_is_announced() {
    let mut host = changer(&(1..=32).collect::<Vec<_>>(), |_| {});
    for slot in 1..32 {
        host.good(&load(slot));
        assert_eq!(event(&mut host), [REMOVAL, slot - 1, slot - 1]);
        assert_eq!(event(&mut host), [NEW_MEDIA, slot, slot]);
        assert_eq!(host.new_disc(), slot + 1);
        assert_eq!(host.good(MECHANISM_STATUS)[..8], [slot, 0, 0, 0, 0, 32, 0, 128]);
    }
    host.good(&load(31));
    assert_eq!(host.disc(), 32);
}

#[test]
fn bad_requests_get_the_sense_of_table_14() {
    let mut host = individual();
    assert_eq!(host.sense(&load(4)), hex("f0 00 05 00 00 00 04 0a 00*4 21 01 00*4"));
    host.refuses("a6 00 00 00 01 00*7", INVALID_FIELD);
    host.expect(UNLOAD, "");
    assert_eq!(host.error(TEST_UNIT_READY), NO_DISC);
    host.refuses(UNLOAD, INVALID_FIELD);
    assert_eq!(slot_table(&mut host), [0x80, 0x80, 0, 0x80]);
    host.good(LOAD);
    assert_eq!(host.new_disc(), 1);
}

#[test]
fn an_empty_slot_is_selected_only_with_software_slot_selection() {
    let mut host = individual();
    assert_eq!(host.error(&load(2)), (2, 0x3a, 0));
    assert_eq!((host.good(MECHANISM_STATUS)[0], host.error(TEST_UNIT_READY)), (2, NO_DISC));

    let mut host = cartridge();
    assert_eq!(host.error(&load(2)), INVALID_FIELD);
    assert_eq!((host.good(MECHANISM_STATUS)[0], host.disc()), (0, 1));
}

#[test]
fn each_slot_has_its_own_lock_and_a_cartridge_has_one() {
    let mut host = individual();
    host.good(PREVENT);
    host.good(&load(1));
    host.new_disc();
    host.good(EJECT);
    assert_eq!(slot_table(&mut host), [0x80, 0, 0, 0x80]);
    assert_eq!(host.operate(fill(0, 9)), Err(Refusal::OtherSlotLocked));
    assert_eq!([(); 2].map(|()| event(&mut host)[0]), [REMOVAL, NO_CHANGE]);
    host.good(&load(0));
    host.new_disc();
    assert_eq!(host.error(EJECT), (5, 0x53, 2));
    assert_eq!(host.operate(Operation::Select(SlotNumber(1))), Err(Refusal::Locked));

    let mut host = cartridge();
    host.good(PREVENT);
    assert_eq!(host.operate(fill(2, 9)), Err(Refusal::Locked));
    assert_eq!(event(&mut host), [EJECT_REQUEST, 0, 3]);
}

#[test]
fn a_cartridge_leaves_only_with_all_its_discs() {
    let mut host = cartridge();
    assert_eq!(host.error(EJECT), (5, 0x3b, 0x16));
    host.expect(UNLOAD, "");
    host.good(EJECT);
    assert_eq!((host.good(MECHANISM_STATUS)[1], slot_table(&mut host)), (0x10, vec![0; 4]));
    assert_eq!(host.error(&load(1)), TRAY_OPEN);
    host.good(LOAD);
    assert_eq!([event(&mut host), event(&mut host)], [[REMOVAL, 0, 3], [NEW_MEDIA, 0, 3]]);
    assert_eq!(host.new_disc(), 1);

    host.operate(fill(2, 9)).unwrap();
    assert_eq!(host.new_disc(), 1);
    assert_eq!(slot_table(&mut host), [0x80, 0x80, 0x81, 0x80]);
}

#[test]
fn filling_and_emptying_a_slot_marks_it_changed_until_it_is_loaded() {
    let mut host = individual();
    host.operate(fill(2, 9)).unwrap();
    host.operate(Operation::Eject { slot: Some(SlotNumber(1)) }).unwrap();
    assert_eq!([event(&mut host), event(&mut host)], [[NEW_MEDIA, 2, 2], [REMOVAL, 1, 1]]);
    assert_eq!(host.new_disc(), 1);
    assert_eq!(slot_table(&mut host), [0x80, 0x01, 0x81, 0x80]);
    host.good(&load(2));
    assert_eq!(host.new_disc(), 9);
    assert_eq!(slot_table(&mut host), [0x80, 0x01, 0x80, 0x80]);
    assert_eq!(host.operate(fill(4, 9)), Err(Refusal::NoSuchSlot));
}

#[test]
fn a_locked_disc_is_not_disturbed_by_work_on_another_slot() {
    let mut host = individual();
    host.good(PREVENT);
    host.operate(fill(2, 9)).unwrap();
    assert_eq!(event(&mut host), [4, 2, 2]);
    assert_eq!(host.disc(), 1);
}

#[test]
fn an_eject_request_outlasts_other_work_and_a_select_costs_no_disc() {
    let mut config = DriveConfig::default();
    config.remove_on_eject = true;
    let discs = vec![Some(numbered(1)), Some(numbered(2)), None];
    let mut host =
        Host::of(Drive::changer(config, ChangerConfig::default(), discs).unwrap()).settle();
    host.good(PREVENT);
    assert_eq!(host.operate(Operation::Select(SlotNumber(1))), Err(Refusal::Locked));
    host.operate(fill(2, 9)).unwrap();
    assert_eq!(event(&mut host), [EJECT_REQUEST, 0, 0]);
    host.good(ALLOW);
    host.good(EJECT);
    host.operate(Operation::Select(SlotNumber(1))).unwrap();
    assert_eq!(host.new_disc(), 2);
    assert_eq!(slot_table(&mut host), [0x80, 0x80, 0x81]);
}

#[test]
fn two_slots_are_the_sides_of_one_disc() {
    let mut host = changer(&[1, 2, 3, 0, 0, 0], |config| config.two_sided = true);
    assert_eq!(slot_table(&mut host), [0x80, 0x80, 0x80, 0x80, 0, 0]);
    host.good(&load(3));
    assert_eq!(host.error(TEST_UNIT_READY), (2, 0x06, 0));
    assert_eq!(host.error(&read_10(0, 1)), (2, 0x06, 0));
    assert_eq!(host.error(&load(5)), (2, 0x3a, 0));

    host.good(&load(1));
    assert_eq!(host.new_disc(), 2);
    host.good(PREVENT);
    let eject_other_side = Operation::Eject { slot: Some(SlotNumber(0)) };
    assert_eq!(host.operate(eject_other_side.clone()), Err(Refusal::Locked));
    host.drive.force(&eject_other_side, host.now).unwrap();
    assert_eq!(slot_table(&mut host), [0x01, 0x01, 0x80, 0x80, 0, 0]);
}

#[test]
fn the_changer_state_shows_a_load_that_takes_time() {
    let mut host = slow_changer(&[1, 2], TRAVEL, |_| {});
    host.start(1, &load(1));
    assert_eq!((host.good(MECHANISM_STATUS)[0], host.error(TEST_UNIT_READY)), (0x21, (2, 4, 1)));
    host.pass(TRAVEL);
    assert_eq!(host.finished(), [(1, Status::Good, vec![])]);
    assert_eq!(host.new_disc(), 2);

    host.expect("a6 01 00 00 02 00*7", "");
    assert_eq!(host.good(MECHANISM_STATUS)[0], 0x41);
    host.pass(TRAVEL);
    host.start(2, &load(0));
    host.expect("a6 00*11", "");
    assert_eq!(host.finished(), [(2, Status::CheckCondition, vec![])]);
    assert_eq!((host.good(MECHANISM_STATUS)[0], host.error(TEST_UNIT_READY)), (0x00, NO_DISC));
}

#[test]
fn a_delayed_load_waits_for_the_first_read_of_a_disc_that_is_known() {
    let mut host = slow_changer(&[1, 2], TRAVEL, |config| config.delayed_load = true);
    host.start(1, &load(1));
    host.pass(TRAVEL);
    host.finished();
    host.new_disc();

    host.good(&load(0));
    assert_eq!(host.error(TEST_UNIT_READY), MEDIUM_CHANGED);
    host.expect("25 00*9", "00*6 08 00");
    assert_eq!(host.drive.next_wake(), None);

    host.start(2, &read_10(0, 1));
    host.good(TEST_UNIT_READY);
    host.pass(TRAVEL);
    assert_eq!(host.finished(), [(2, Status::Good, vec![1; 2048])]);
    assert_eq!(host.disc(), 1);
}
