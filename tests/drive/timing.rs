//! The mechanical model.

use std::time::Duration;

use vhost_cdrom::disc::Disc;
use vhost_cdrom::drive::fault::Effect;
use vhost_cdrom::drive::{DriveConfig, Operation, TaskId, Timing};
use vhost_cdrom::scsi::Status;

use crate::cdb::*;
use crate::host::*;

const BECOMING_READY: Code = (2, 4, 1);

pub fn ready(disc: Disc) -> Host {
    let mut config = DriveConfig::default();
    config.timing = Timing::MECHANICAL;
    let mut host = Host::settled(config, Some(disc));
    host.pass(Duration::from_millis(2999));
    assert_eq!(host.error(TEST_UNIT_READY), BECOMING_READY);
    host.pass(Duration::from_millis(1));
    assert_eq!(host.error(TEST_UNIT_READY), MEDIUM_CHANGED);
    host
}

/// In whole milliseconds, by following the drive's wakes.
#[track_caller]
pub fn time_of(host: &mut Host, cdb: &[u8]) -> u128 {
    let start = host.now;
    host.start(1, cdb);
    while host.finished().is_empty() {
        host.now = host.drive.next_wake().unwrap();
        host.drive.advance(host.now);
    }
    (host.now.since_power_on() - start.since_power_on()).as_millis()
}

pub fn seek(lba: u32) -> Vec<u8> {
    [&[0x2b, 0][..], &lba.to_be_bytes(), &[0; 4]].concat()
}

#[test]
fn a_load_is_the_trays_travel_and_then_the_spin_up() {
    let mut host = ready(cd());
    assert_eq!([time_of(&mut host, EJECT), time_of(&mut host, LOAD)], [1500, 4500]);
    host.error(TEST_UNIT_READY);
    host.operate(Operation::Insert { slot: None, disc: cd() }).unwrap();
    host.pass(Duration::from_millis(4499));
    assert_eq!(host.error(TEST_UNIT_READY), BECOMING_READY);
    host.pass(Duration::from_millis(1));
    assert_eq!(host.error(TEST_UNIT_READY), MEDIUM_CHANGED);
}

#[test]
fn a_stopped_disc_spins_up_when_it_is_started_or_needed() {
    let (mut host, stop) = (ready(cd()), hex("1b 00*5"));
    host.good(&stop);
    assert_eq!(time_of(&mut host, &seek(0)), 3000);
    host.good(&stop);
    host.expect("1b 01 00 00 01 00", "");
    assert_eq!(host.error(TEST_UNIT_READY), BECOMING_READY);
    assert_eq!(time_of(&mut host, &hex("1b 00 00 00 01 00")), 3000);
    host.good(TEST_UNIT_READY);
}

#[test]
fn seeks_go_by_distance_and_reads_by_the_selected_speed() {
    let mut host = ready(blank_disc(360_000));
    let times = [90_000, 86_400, 0].map(|lba| time_of(&mut host, &seek(lba)));
    assert_eq!(times, [100, 20, 97]);
    // 48 times 75 sectors a second, and then 4 times at 706 kB/s.
    assert_eq!(time_of(&mut host, &read_10(0, 360)), 100);
    host.expect("bb 00 02 c2 ff ff 00*6", "");
    assert_eq!(time_of(&mut host, &read_10(360, 300)), 999);
    assert_eq!(time_of(&mut ready(dvd()), &read_10(0, 500)), 500 * 2048 / (16 * 1385));
}

#[test]
fn reads_queue_for_the_pickup_and_end_with_an_abort_or_with_the_disc() {
    let mut host = ready(blank_disc(360_000));
    host.start(1, &read_10(0, 360));
    host.start(2, &read_10(360, 360));
    host.pass(Duration::from_millis(150));
    assert_eq!(host.finished().len(), 1);
    assert!(host.drive.abort(TaskId(2)).is_none());
    assert_eq!(time_of(&mut host, &read_10(720, 360)), 100);

    host.start(3, &read_10(0, 360));
    host.operate(Operation::OpenTray).unwrap();
    assert_eq!(host.finished(), [(3, Status::CheckCondition, vec![])]);
}

#[test]
fn a_removal_in_mid_read_comes_when_the_pickup_gets_there() {
    let mut host = ready(blank_disc(360_000));
    host.fault(Effect::Removal, |rule| rule.sectors = Some(720..=720));
    host.start(1, &read_10(0, 360));
    host.start(2, &read_10(360, 400));
    host.pass(Duration::from_millis(199));
    host.good(TEST_UNIT_READY);
    host.pass(Duration::from_millis(2));
    let ends: Vec<_> =
        host.finished().into_iter().map(|(_, status, data)| (status, data.len() / 2048)).collect();
    assert_eq!(ends, [(Status::Good, 360), (Status::CheckCondition, 360)]);
    assert_eq!(host.error(TEST_UNIT_READY), NO_DISC);
}

#[test]
fn an_abort_does_not_hurry_a_spin_up() {
    let mut host = ready(cd());
    host.expect("1b 00*5", "");
    host.start(2, &seek(0));
    assert!(host.drive.abort(TaskId(2)).is_none());
    assert_eq!(time_of(&mut host, &seek(0)), 3000);
}
