//! The tray, its locks and media events (MMC-2 4.1.7 and 5.2.10).

use vhost_cdrom::drive::{DriveConfig, Operation, Refusal, Reset};

use crate::cdb::*;
use crate::fixtures::pattern;
use crate::host::*;

#[test]
fn power_on_announces_the_disc_once() {
    let mut host = Host::powered_on(DriveConfig::default(), Some(cd()));
    host.expect("4a 01 00 00 10 00 00 00 08 00", "00 06 04 7e  02 02 00 00");
    host.expect("4a 01 00 00 10 00 00 00 08 00", "00 06 04 7e  00 02 00 00");
    assert_eq!(Host::powered_on(DriveConfig::default(), None).media_event(), (NO_CHANGE, 0));
}

#[test]
fn asking_for_no_class_or_only_the_header_consumes_no_event() {
    let mut host = Host::powered_on(DriveConfig::default(), Some(cd()));
    host.expect("4a 01 00 00 00 00 00 00 08 00", "00 02 80 7e");
    host.expect("4a 01 00 00 10 00 00 00 04 00", "00 06 04 7e");
    assert_eq!(host.media_event(), (NEW_MEDIA, PRESENT));
}

#[test]
fn closing_the_tray_brings_an_ejected_disc_back() {
    let mut host = Host::with(cd());
    host.good(EJECT);
    assert_eq!(host.error(TEST_UNIT_READY), TRAY_OPEN);
    assert_eq!(host.error(&read_10(0, 1)), TRAY_OPEN);
    assert_eq!(host.good(MECHANISM_STATUS)[1], 0x10);
    assert_eq!(host.media_event(), (REMOVAL, OPEN));
    host.good(EJECT);
    assert_eq!(host.media_event(), (NO_CHANGE, OPEN));

    host.good(LOAD);
    assert_eq!(host.media_event(), (NEW_MEDIA, PRESENT));
    assert_eq!(host.error(TEST_UNIT_READY), MEDIUM_CHANGED);
    assert!(host.good(&read_10(0, 1)) == pattern(0..1));
    host.good(LOAD);
    host.good(TEST_UNIT_READY);
}

#[test]
fn an_empty_tray_moves_without_events() {
    let mut host = Host::empty();
    host.good(EJECT);
    assert_eq!((host.error(TEST_UNIT_READY), host.media_event()), (TRAY_OPEN, (NO_CHANGE, OPEN)));
    host.good(LOAD);
    assert_eq!((host.error(TEST_UNIT_READY), host.media_event()), (NO_DISC, (NO_CHANGE, 0)));
    host.refuses("1b 00 00 00 01 00", NO_DISC);
}

#[test]
fn unread_events_come_down_to_the_last_removal_and_arrival() {
    let mut host = Host::with(cd());
    for _ in 0..50 {
        host.good(EJECT);
        host.good(LOAD);
        assert_eq!(host.error(TEST_UNIT_READY), MEDIUM_CHANGED);
    }
    assert_eq!([(); 3].map(|()| host.media_event().0), [REMOVAL, NEW_MEDIA, NO_CHANGE]);
}

#[test]
fn a_lock_stops_the_host_and_the_button() {
    let mut host = Host::with(cd());
    host.good(PREVENT);
    assert_eq!(host.error(EJECT), (5, 0x53, 2));
    assert_eq!(host.operate(Operation::OpenTray), Err(Refusal::Locked));
    assert_eq!(host.media_event(), (EJECT_REQUEST, PRESENT));
    host.good(ALLOW);
    host.operate(Operation::OpenTray).unwrap();
    assert_eq!(host.media_event(), (REMOVAL, OPEN));
    host.operate(Operation::CloseTray).unwrap();
    assert_eq!(host.media_event(), (NEW_MEDIA, PRESENT));

    let mut host = Host::empty();
    host.good(PREVENT);
    assert_eq!(host.error(EJECT), (2, 0x53, 2));
}

#[test]
fn persistent_prevent_stops_only_the_button_and_outlasts_an_eject() {
    let mut host = Host::with(cd());
    host.good(PERSISTENT_PREVENT);
    host.good(ALLOW);
    assert_eq!(host.operate(Operation::OpenTray), Err(Refusal::Locked));
    assert_eq!(host.media_event(), (EJECT_REQUEST, PRESENT));
    host.good(EJECT);

    // A disc that the host has not yet been told of can be taken out again.
    host.good(LOAD);
    host.operate(Operation::OpenTray).unwrap();
    assert_eq!(host.media_event(), (REMOVAL, OPEN));

    host.operate(Operation::CloseTray).unwrap();
    assert_eq!(host.media_event(), (NEW_MEDIA, PRESENT));
    assert_eq!(host.operate(Operation::OpenTray), Err(Refusal::Locked));
    assert_eq!(host.media_event(), (EJECT_REQUEST, PRESENT));

    assert_eq!(host.error(TEST_UNIT_READY), MEDIUM_CHANGED);
    host.good(PERSISTENT_ALLOW);
    host.operate(Operation::OpenTray).unwrap();
    assert_eq!(host.media_event(), (REMOVAL, OPEN));
}

#[test]
fn a_reset_releases_both_locks_and_leaves_the_tray_alone() {
    let mut host = Host::with(cd());
    host.good(PREVENT);
    host.good(PERSISTENT_PREVENT);
    host.drive.reset(Reset::LogicalUnit, host.now);
    host.operate(Operation::OpenTray).unwrap();
    host.drive.reset(Reset::LogicalUnit, host.now);
    assert_eq!(host.error(TEST_UNIT_READY), (6, 0x29, 3));
    assert_eq!(host.error(TEST_UNIT_READY), TRAY_OPEN);
}

#[test]
fn a_stopped_disc_can_still_be_read() {
    let mut host = Host::with(cd());
    host.expect("1b 00 00 00 00 00", "");
    assert!(host.good(&read_10(3, 1)) == pattern(3..4));
}
