//! Recording that takes time, or goes wrong.

use std::time::Duration;

use vhost_cdrom::drive::fault::{Depth, Effect};
use vhost_cdrom::drive::{DriveConfig, Outcome, Reset};
use vhost_cdrom::scsi::Status;

use crate::burner::*;
use crate::cdb::*;
use crate::fixtures::pattern;
use crate::host::{Host, SEQUENCE_ERROR};

fn at_single_speed(media: &str) -> Burner {
    let mut config = DriveConfig::default();
    config.timing.limits_rate = true;
    let mut disc = Burner::with(config, media);
    disc.good(&hex("bb 00 ff ff 00 01 00*6"));
    disc
}

#[test]
fn an_immediate_operation_reports_its_progress() {
    // 79:59:74 at 176 kB/s, and 2295104 sectors at 1385 kB/s.
    let blank = ("cd-rw", "a1 10 00*10", "", 4809, 7);
    let format = ("dvd-ram", "04 11 00*4", "00 02 00 08 00*8", 3394, 4);
    for (media, cdb, list, seconds, qualifier) in [blank, format] {
        let mut disc = at_single_speed(media);
        assert_eq!(disc.send(&hex(cdb), &hex(list)), None);
        disc.expect("4a 01 00 00 02 00 00 00 08 00", "00 06 01 7e 02 00 00 01");
        for quarter in 0..4 {
            disc.refuses("00*6", (2, 4, qualifier));
            let sense = disc.good(REQUEST_SENSE);
            assert_eq!(
                (sense[2], sense[13], sense[15], sense[16]),
                (2, qualifier, 0x80, quarter * 0x40)
            );
            disc.good(INQUIRY);
            disc.refuses("1b 00 00 00 02 00", (2, 4, qualifier));
            disc.pass(Duration::from_secs(seconds) / 4);
        }
        disc.good(TEST_UNIT_READY);
        disc.expect("4a 01 00 00 02 00 00 00 08 00", "00 06 01 7e 02 00 00 01");
    }
}

#[test]
fn a_dvd_plus_r_streams_past_errors_and_closes_in_the_background() {
    let mut disc = at_single_speed("dvd+r");
    disc.fault(Effect::WriteError, |rule| rule.sectors = Some(9..=9));
    let _ = disc.submit(1, &hex("aa 00*8 10 80 00"), &pattern(0..16));
    disc.pass(Duration::from_secs(1));
    assert_eq!(disc.finished(), [(1, Status::Good, vec![])]);
    disc.good(&hex("5b 01 01 00 00 01 00*4"));
    disc.pass(Duration::from_secs(1));
    disc.good(&hex("5b 01 02 00*7"));
    assert_eq!((disc.error(TEST_UNIT_READY).1, disc.good(REQUEST_SENSE)[15]), (4, 0x80));
    disc.pass(Duration::from_secs(600));
    assert_eq!(disc.state(), [0b0001, 1, 2, 2, 2]);
}

#[test]
fn without_immed_the_command_ends_with_the_operation() {
    let mut disc = at_single_speed("cd-rw");
    disc.start(1, &hex("a1 01 00*10"));
    // A lead-in lasts a minute.
    disc.pass(Duration::from_secs(60));
    assert_eq!(disc.finished(), []);
    disc.pass(Duration::from_secs(1));
    assert_eq!(disc.finished(), [(1, Status::Good, vec![])]);
}

#[test]
fn a_write_error_damages_a_track_until_it_is_repaired() {
    let mut disc = Burner::new("cd-r");
    disc.mode(VARIABLE_PACKETS);
    disc.rejects(&hex("58 00 00 00 00 01 00*4"), &[], SEQUENCE_ERROR);
    disc.fault(Effect::WriteError, |rule| rule.sectors = Some(20..=20));
    disc.rejects_write(19, 4, WRONG_ADDRESS);
    let (completion, _) = disc.run(&write_10(0, 30), &pattern(0..30));
    let sense = completion.sense.unwrap();
    assert_eq!((sense.code(), be(&sense.to_fixed_format(), 3)), (WRITE_ERROR, 20));
    assert_eq!((completion.data_out_len, disc.drive.faults()[0].fired), (20 * 2048, 1));

    disc.restart();
    disc.mode(VARIABLE_PACKETS);
    assert_eq!((disc.track(1).is_damaged, disc.track(1).next), (true, None));
    disc.good(&hex("58 00 00 00 00 01 00*4"));
    assert_eq!((disc.track(1).is_damaged, disc.next()), (false, 27));
    disc.assert_holds(0..20);
}

#[test]
fn a_reset_in_mid_track_leaves_it_damaged() {
    let mut disc = Burner::new("cd-r");
    disc.write(0..10);
    let now = disc.now;
    disc.drive.reset(Reset::LogicalUnit, now);
    disc.refuses("00*6", (6, 0x29, 3));
    assert!(disc.track(1).is_damaged);
    disc.good(&close(1, 1));
    assert_eq!(disc.next(), 452);
}

#[test]
fn an_underrun_ends_the_track_unless_the_drive_may_link() {
    for (mode, outcome, next) in [(TAO_DATA, Some((3, 0x0c, 9)), 452), ("41 04 08", None, 20)] {
        let mut disc = Burner::new("cd-r");
        disc.mode(mode);
        disc.fault(Effect::Underrun, |_| {});
        disc.write(0..10);
        assert_eq!((disc.try_write(10..20), disc.next()), (outcome, next));
    }
}

#[test]
fn a_calibration_error_stops_the_first_write_and_send_opc() {
    let mut disc = Burner::new("dvd+r");
    disc.fault(Effect::CalibrationError, |rule| rule.count = Some(2));
    disc.rejects_write(0, 16, (3, 0x73, 3));
    disc.rejects(&hex("54 01 00*8"), &[], (3, 0x73, 3));
    disc.write(0..16);
}

#[test]
fn a_scratch_fails_verification_and_streaming_ignores_errors() {
    let mut disc = Burner::new("dvd-ram");
    disc.fault(Effect::Scratch(Depth::Unreadable), |rule| rule.sectors = Some(1..=1));
    disc.fault(Effect::WriteError, |rule| rule.sectors = Some(9..=9));
    assert_eq!(disc.send(&hex("2e 00*7 02 00"), &pattern(0..2)), Some((3, 0x11, 0)));
    assert_eq!(disc.good(&hex("a8 00*8 02 80 00"))[..2048], pattern(0..1));
    assert_eq!(disc.try_write(9..10), Some(WRITE_ERROR));
    assert_eq!(disc.send(&hex("aa 00 00 00 00 09 00 00 00 01 80 00"), &pattern(9..10)), None);
    assert_eq!(disc.drive.faults()[1].fired, 1);
}

#[test]
fn a_burn_that_is_cut_off_keeps_all_but_its_last_32_mib() {
    let mut disc = Burner::new("dvd+r");
    (0..34).for_each(|mebibyte| disc.write(mebibyte * 512..(mebibyte + 1) * 512));
    disc.scratch.sh("cp disc cut-off");
    let mut reader = Host::with_image(&disc.scratch.path("cut-off"));
    assert!(reader.good(&read_10(992, 32)) == pattern(992..1024));
}

#[test]
fn a_write_gets_task_set_full_while_8_mib_wait_for_storage() {
    let (mut disc, data) = (Burner::new("dvd-ram"), pattern(0..2048));
    let waiting = [1, 2].map(|task| disc.submit(task, &write_10(task as i32 * 2048, 2048), &data));
    assert_eq!(disc.run(&write_10(0, 1), &data[..2048]).0.status, Status::TaskSetFull);
    for outcome in waiting {
        let Outcome::Ready(response) = outcome else { panic!() };
        assert_eq!(disc.deliver(response).0.status, Status::Good);
    }
    disc.assert_zeros(0..1);
    disc.write(0..1);
}
