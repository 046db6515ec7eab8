//! Discs that are changed from outside, and the policies that remove them.

use crate::bootable::{BOOT_IMAGE, CATALOG, bootable};
use vhost_cdrom::disc::Disc;
use vhost_cdrom::drive::{DriveConfig, HostStage, Operation, Outcome, Refusal, SlotNumber};

use crate::cdb::*;
use crate::host::*;

pub fn insert(number: u8) -> Operation {
    Operation::Insert { slot: None, disc: numbered(number) }
}

#[test]
fn a_swap_reaches_a_host_that_polls_events_and_one_that_tests_the_unit() {
    let mut host = Host::with(numbered(1));
    host.operate(insert(2)).unwrap();
    assert_eq!([(); 3].map(|()| host.media_event().0), [REMOVAL, NEW_MEDIA, NO_CHANGE]);
    assert_eq!(host.new_disc(), 2);

    host.operate(insert(3)).unwrap();
    assert_eq!(host.error(&read_10(0, 1)), MEDIUM_CHANGED);
    assert_eq!(host.good(READ_CAPACITY)[3], 2);
    assert_eq!([(); 3].map(|()| host.media_event().0), [REMOVAL, NEW_MEDIA, NO_CHANGE]);
}

#[test]
fn a_host_that_saw_the_removal_and_reads_the_new_disc_is_not_told_again() {
    let mut host = Host::with(numbered(1));
    host.operate(insert(2)).unwrap();
    assert_eq!(host.media_event().0, REMOVAL);
    assert_eq!(host.new_disc(), 2);
    assert_eq!(host.media_event(), (NO_CHANGE, PRESENT));
}

#[test]
fn a_read_in_flight_keeps_the_old_disc() {
    let mut host = Host::with(numbered(5));
    let Outcome::Ready(response) = host.submit(0, &read_10(0, 5), &[]) else { panic!() };
    host.operate(insert(9)).unwrap();
    assert!(host.deliver(response).1 == [5; 5 * 2048]);
}

#[test]
fn a_lock_holds_until_it_is_forced() {
    let mut host = Host::with(numbered(1));
    host.good(PREVENT);
    assert_eq!(host.operate(insert(2)), Err(Refusal::Locked));
    assert_eq!(host.operate(Operation::Eject { slot: None }), Err(Refusal::Locked));
    assert_eq!([(); 2].map(|()| host.media_event().0), [EJECT_REQUEST, NO_CHANGE]);
    assert_eq!(host.disc(), 1);

    host.drive.force(&insert(2), host.now).unwrap();
    assert_eq!(host.new_disc(), 2);
    host.good(EJECT);
}

#[test]
fn an_ejected_disc_does_not_come_back() {
    let mut host = Host::with(numbered(1));
    assert_eq!(host.operate(Operation::Remove), Err(Refusal::TrayClosed));
    assert_eq!(host.operate(Operation::Select(SlotNumber(1))), Err(Refusal::NoSuchSlot));
    host.operate(Operation::Eject { slot: None }).unwrap();
    assert_eq!(host.error(TEST_UNIT_READY), TRAY_OPEN);
    host.good(LOAD);
    assert_eq!(host.error(TEST_UNIT_READY), NO_DISC);
}

#[test]
fn remove_on_eject_applies_to_the_hosts_eject_only() {
    let mut config = DriveConfig::default();
    config.remove_on_eject = true;
    let mut host = Host::settled(config, Some(numbered(1)));
    host.operate(Operation::OpenTray).unwrap();
    host.good(LOAD);
    assert_eq!(host.new_disc(), 1);
    host.good(EJECT);
    host.good(LOAD);
    assert_eq!(host.error(TEST_UNIT_READY), NO_DISC);
}

#[test]
fn boot_once_removes_what_firmware_booted_when_firmware_starts_again() {
    let mut config = DriveConfig::default();
    config.boot_once = true;
    let disc = Disc::from_user_data(bootable(vec![1; 32 * 2048])).unwrap();
    let mut host = Host::settled(config, Some(disc));
    let start = |host: &mut Host, stage| host.drive.host_started(stage, host.now);

    // Firmware that only probed it, as OVMF does, and a system that read all of it.
    start(&mut host, HostStage::Firmware);
    [0, 16, 17, CATALOG, 18, BOOT_IMAGE].iter().for_each(|&lba| _ = host.good(&read_10(lba, 1)));
    start(&mut host, HostStage::OperatingSystem);
    host.good(&read_10(0, 32));

    start(&mut host, HostStage::Firmware);
    [17, CATALOG, BOOT_IMAGE].iter().for_each(|&lba| _ = host.good(&read_10(lba, 1)));
    start(&mut host, HostStage::OperatingSystem);
    assert_eq!(host.disc(), 1);
    host.good(PREVENT);

    start(&mut host, HostStage::Firmware);
    assert_eq!(host.error(TEST_UNIT_READY), NO_DISC);

    // A disc that cannot boot stays, whatever firmware reads of it.
    host.operate(insert(2)).unwrap();
    assert_eq!(host.new_disc(), 2);
    start(&mut host, HostStage::Firmware);
    assert_eq!(host.disc(), 2);
}
