//! The classes of events (MMC-2 5.2.8), in the layouts of the final MMC.

use std::time::Duration;

use vhost_cdrom::drive::{Button, DriveConfig, Operation};
use vhost_cdrom::scsi::Status;

use crate::album::album;
use crate::burner::Burner;
use crate::cdb::*;
use crate::fixtures::Scratch;
use crate::host::*;
use crate::power::power_events;

const SEND_EVENT: &str = "a2 00*7 00 08 00 00";

#[test]
fn the_lowest_class_is_reported_first_and_each_has_its_own_queue() {
    let mut config = DriveConfig::default();
    config.timing.limits_rate = true;
    let host = &mut Burner::with(config, "cd-rw");
    host.expect("a1 10 00*10", "");
    host.pass(Duration::from_secs(9999));
    host.good(PERSISTENT_PREVENT);
    host.expect("1b 00 00 00 20 00", "");
    let now = host.now;
    assert!(host.drive.press(Button::Stop, now));
    host.operate(Operation::OpenTray).unwrap_err();
    host.expect("16 12 00*4", "");
    host.expect("17 12 00*4", "");
    for event in [
        "01 7e  02 80 00 01",
        "02 7e  01 02 00 00",
        "03 7e  03 80 01 06",
        "04 7e  01 02 00 00",
        "05 7e  02 80 00 00",
        "05 7e  03 80 00 00",
        "06 7e  01 00 00 00",
        "04 7e  00 02 00 00",
    ] {
        host.expect("4a 01 00 00 ff 00 00 00 08 00", &format!("00 06 {event}"));
    }
}

#[test]
fn a_full_queue_keeps_the_most_recent_events_and_leaves_the_others_alone() {
    let host = &mut Host::with(cd());
    host.operate(Operation::Insert { slot: None, disc: dvd() }).unwrap();
    host.error(TEST_UNIT_READY);
    for code in ["20", "10"].repeat(20).into_iter().chain(["30"]) {
        host.expect(&format!("1b 00 00 00 {code} 00"), "");
    }
    assert_eq!(power_events(host), [1, 2, 1, 2, 1, 2, 1, 3]);
    assert_eq!([host.event(1)[0], host.event(1)[0]], [2, 0]);
}

#[test]
fn a_waiting_command_ends_only_with_an_event_of_its_class() {
    let host = &mut Host::with(cd());
    for class in 1..=6_u8 {
        host.start(class.into(), &[0x4a, 0, 0, 0, 1 << class, 0, 0, 0, 8, 0]);
    }
    let ended = |host: &mut Host| {
        host.finished().iter().map(|(task, _, data)| (*task, data[2])).collect::<Vec<_>>()
    };
    host.expect("1b 00 00 00 20 00", "");
    assert_eq!(ended(host), [(2, 2)]);
    host.good(PERSISTENT_PREVENT);
    host.drive.press(Button::Play, host.now);
    assert_eq!(ended(host), [(3, 3)]);
    host.good(EJECT);
    assert_eq!(ended(host), [(1, 1), (4, 4)]);
    host.expect("16 12 00*4", "");
    assert_eq!(ended(host), [(5, 5)]);
    assert_eq!(host.run(TEST_UNIT_READY, &[]).0.status, Status::ReservationConflict);
}

#[test]
fn the_drive_morphs_with_its_disc_and_says_so() {
    let host = &mut Host::with(cd());
    let profile = |host: &mut Host| host.good(&hex("46 00*6 00 08 00"))[7];
    assert_eq!((host.event(1), profile(host)), (hex("00*4"), 0x08));
    host.operate(Operation::Eject { slot: None }).unwrap();
    assert_eq!((host.event(1), profile(host)), (hex("02 00 00 01"), 0));
    host.operate(Operation::Insert { slot: None, disc: dvd() }).unwrap();
    assert_eq!((host.event(1), profile(host)), (hex("02 00 00 01"), 0x10));
    assert_eq!(host.error(TEST_UNIT_READY), MEDIUM_CHANGED);
}

#[test]
fn the_buttons_play_audio() {
    let host = &mut Host::with_image(&album(&Scratch::new()));
    assert!(!host.drive.press(Button::Pause, host.now));
    for (button, status, lba) in [
        (Button::Play, 0x11, 15),
        (Button::FastForward, 0x11, 165),
        (Button::Pause, 0x12, 165),
        (Button::Rewind, 0x11, 15),
        (Button::Play, 0x11, 30),
        (Button::Stop, 0x15, 30),
    ] {
        assert!(host.drive.press(button, host.now));
        host.pass(Duration::from_millis(200));
        let position = host.position();
        assert_eq!((position.0, position.3), (status, lba), "{button:?}");
    }
    assert!(!Host::with(cd()).drive.press(Button::Play, host.now));
}

#[test]
fn under_a_persistent_lock_a_button_acts_only_when_the_host_sends_its_event_back() {
    let host = &mut Host::with_image(&album(&Scratch::new()));
    host.good(PERSISTENT_PREVENT);
    host.drive.press(Button::Play, host.now);
    let event = host.good(&hex("4a 01 00 00 08 00 00 00 08 00"));
    assert_eq!((&event[4..], host.position().0), (&hex("03 80 01 01")[..], 0x15));
    assert_eq!(host.send(&hex(SEND_EVENT), &event), None);
    assert_eq!(host.position().0, 0x11);

    for list in ["00 06 04 00 03 00 01 01", "00 06 03 00 01 00 01 01", "00 06 03 00 03 00 01 05"] {
        assert_eq!(host.out(SEND_EVENT, list), Some(INVALID_PARAMETER));
    }
    assert_eq!(host.out("a2 00*7 00 04 00 00", "00*4"), Some(LIST_LENGTH_ERROR));
}
