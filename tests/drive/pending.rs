//! Commands that end later.

use std::time::Duration;

use vhost_cdrom::drive::{DriveConfig, Reset, TaskId, Time};
use vhost_cdrom::scsi::Status;

use crate::cdb::*;
use crate::host::*;

const TRAVEL: Duration = Duration::from_millis(1500);
const INSTANT: Duration = Duration::from_nanos(1);

fn slow_tray() -> Host {
    let mut config = DriveConfig::default();
    config.timing.tray_travel = TRAVEL;
    Host::settled(config, Some(cd()))
}

#[test]
fn an_eject_is_pending_until_the_tray_stops_while_others_are_served() {
    let mut host = slow_tray();
    assert_eq!(host.drive.next_wake(), None);
    host.start(7, EJECT);
    assert_eq!(host.drive.next_wake(), Some(Time::ZERO + TRAVEL));

    host.pass(TRAVEL - INSTANT);
    assert_eq!(host.error(TEST_UNIT_READY), TRAY_OPEN);
    assert_eq!(host.finished(), []);
    host.pass(INSTANT);
    assert_eq!(host.finished(), [(7, Status::Good, vec![])]);
    assert_eq!(host.drive.next_wake(), None);
}

#[test]
fn an_immediate_load_ends_at_once_and_the_drive_becomes_ready() {
    let mut host = slow_tray();
    host.expect("1b 01 00 00 02 00", "");
    host.pass(TRAVEL);
    host.expect("1b 01 00 00 03 00", "");
    assert_eq!(host.error(TEST_UNIT_READY), (2, 0x04, 1));

    // A command tells the time too.
    host.now = host.now + TRAVEL;
    assert_eq!(host.error(TEST_UNIT_READY), MEDIUM_CHANGED);
    host.good(TEST_UNIT_READY);
}

#[test]
fn each_event_ends_one_waiting_notification() {
    let mut host = Host::with(cd());
    host.start(1, WAIT_FOR_MEDIA);
    host.start(2, WAIT_FOR_MEDIA);
    host.good(EJECT);
    assert_eq!(host.finished(), [(1, Status::Good, hex("00 06 04 7e 03 01 00 00"))]);
    host.good(LOAD);
    assert_eq!(host.finished(), [(2, Status::Good, hex("00 06 04 7e 02 02 00 00"))]);
}

#[test]
fn an_aborted_command_never_ends_and_takes_no_event() {
    let mut host = Host::with(cd());
    host.start(1, WAIT_FOR_MEDIA);
    assert!(host.drive.abort(TaskId(1)).is_none());
    host.good(EJECT);
    assert_eq!(host.finished(), []);
    assert_eq!(host.good(WAIT_FOR_MEDIA)[4], 3);
}

#[test]
fn an_abort_that_comes_too_late_returns_the_response() {
    let mut host = Host::with(cd());
    host.start(1, WAIT_FOR_MEDIA);
    host.good(EJECT);
    let response = host.drive.abort(TaskId(1)).unwrap();
    assert_eq!(host.deliver(response).1[4], 3);
    assert_eq!(host.finished(), []);
}

#[test]
fn a_reset_ends_pending_commands() {
    let mut host = Host::with(cd());
    host.start(1, WAIT_FOR_MEDIA);
    host.drive.reset(Reset::LogicalUnit, host.now);
    assert_eq!(host.finished(), [(1, Status::TaskAborted, vec![])]);
}

#[test]
fn the_task_set_holds_256_commands() {
    let mut host = Host::with(cd());
    (1..=256).for_each(|task| host.start(task, WAIT_FOR_MEDIA));
    assert_eq!(host.run(WAIT_FOR_MEDIA, &[]).0.status, Status::TaskSetFull);
    host.good(TEST_UNIT_READY);
}
