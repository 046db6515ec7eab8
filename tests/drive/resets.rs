//! What each reset clears, and what it keeps (MMC-2 4.1.3).

use vhost_cdrom::drive::{Operation, Reset};
use vhost_cdrom::scsi::Status;

use crate::cdb::*;
use crate::host::*;
use crate::keys::{authenticate, flag, new_grant, set_region};

/// A name, how to leave the default, and whether the drive still shows that.
type State = (&'static str, fn(&mut Host), fn(&mut Host) -> bool);

const STATES: [State; 16] = [
    ("authentication", authenticate, |host| flag(host) == 1),
    ("grant", |host| _ = new_grant(host), |host| new_grant(host) == 1),
    (
        "standby",
        |host| host.expect("1b 00 00 00 30 00", ""),
        |host| host.event(2) == [1, 3, 0, 0] && host.event(2) == [0, 3, 0, 0],
    ),
    ("lock", |host| _ = host.good(PREVENT), |host| host.operate(Operation::OpenTray).is_err()),
    ("persistent lock", |host| _ = host.good(PERSISTENT_PREVENT), |host| host.event(1)[1] == 0x80),
    (
        "reservation",
        |host| host.expect("16 12 00*4", ""),
        |host| host.run(TEST_UNIT_READY, &[]).0.status == Status::ReservationConflict,
    ),
    ("mode page", |host| host.set_pages("01 0a 00 09 00*8"), |host| host.page(1)[3] == 9),
    ("event", |host| host.expect("1b 00 00 00 30 00", ""), |host| host.event(2)[..2] == [1, 3]),
    (
        "speed",
        |host| host.expect("bb 00 00 01 00*8", ""),
        |host| host.page(0x2a)[14..16] == [5, 0x69],
    ),
    (
        "microcode",
        |host| _ = host.send(&hex("3b 04 00*6 0c 00"), b"VHCDCODEtest"),
        |host| host.good(INQUIRY).ends_with(b"test"),
    ),
    (
        "buffer",
        |host| _ = host.out("3b 02 00*6 01 00", "07"),
        |host| host.good(&hex("3c 02 00*6 01 00")) == [7],
    ),
    (
        "write protection",
        |host| {
            ["01", "00"]
                .into_iter()
                .for_each(|bit| host.set_pages(&format!("1d 08 00 00 {bit} 00 00 1e 02 58")))
        },
        |host| host.page(0x1d)[4] == 1,
    ),
    (
        "log",
        |host| _ = host.good(&read_10(0, 1)),
        |host| host.good(&hex("4d 00 43 00 00 00 05 00 10 00"))[14] == 8,
    ),
    (
        "saved page",
        |host| _ = host.out("15 11 00 00 10 00", "00*4 01 0a 00 09 00*8"),
        |host| host.page(1)[3] == 9,
    ),
    (
        "saved microcode",
        |host| _ = host.send(&hex("3b 05 00*6 0c 00"), b"VHCDCODEtest"),
        |host| host.good(INQUIRY).ends_with(b"test"),
    ),
    (
        "region",
        |host| _ = set_region(host, 1),
        |host| host.good(&hex("a4 00*7 00 08 08 00"))[5] == 0xfe,
    ),
];

#[test]
fn each_reset_clears_just_what_it_should() {
    let names = STATES.map(|(name, ..)| name);
    for (reset, first_kept, attention) in [
        (Reset::Device, "standby", None),
        (Reset::Nexus, "mode page", Some((6, 0x29, 7))),
        (Reset::LogicalUnit, "write protection", Some((6, 0x29, 3))),
        (Reset::PowerOn, "saved page", Some((6, 0x29, 0))),
    ] {
        let is_kept = |&(_, change, holds): &State| {
            let host = &mut Host::with(protected_dvd());
            change(host);
            host.good(REQUEST_SENSE);
            host.drive.reset(reset, host.now);
            assert_eq!(host.send(&hex("4d 00*9"), &[]), attention);
            holds(host)
        };
        let kept: Vec<&str> = STATES.into_iter().filter(is_kept).map(|(name, ..)| name).collect();
        let first = names.iter().position(|&name| name == first_kept).unwrap();
        assert_eq!(kept, names[first..], "{reset:?}");
    }
}

#[test]
fn a_disabled_drive_is_not_ready_until_the_power_goes() {
    let host = &mut Host::with(cd());
    host.set_pages("1d 08 00 00 02 00 00 1e 02 58");
    host.set_pages("1d 08 00 00 00 00 00 1e 02 58");
    for (reset, result) in [(Reset::LogicalUnit, Some((2, 4, 0))), (Reset::PowerOn, None)] {
        host.drive.reset(reset, host.now);
        host.error(TEST_UNIT_READY);
        assert_eq!(host.send(&read_10(0, 1), &[]), result);
    }
}
