//! Replays what Microsoft's published CD-ROM class driver sends (Windows-driver-samples,
//! storage/class/cdrom), and holds each answer to that driver's demands. Microsoft's USB storage driver
//! is not published, so the steps before the first command are those of ReactOS's. No Windows has run.

use crate::ctl;
use crate::support::buses::Bus;
use crate::support::cdb::*;
use crate::support::fixtures::{Scratch, pattern};
use crate::usb_device::{GET_MAX_LUN, GET_SERIAL_NUMBER};
use crate::usb_host::*;

/// The driver sends a command again after a unit attention. It takes padding for data.
#[track_caller]
fn send(host: &mut UsbHost, cdb: &str, len: u32) -> Result<Vec<u8>, [u8; 3]> {
    loop {
        let outcome = host.command(&hex(cdb), if len == 0 { Data::None } else { Data::In(len) });
        assert_eq!(outcome.data.len() as u32 + outcome.residue, len, "{cdb}");
        match outcome.status {
            PASSED => return Ok(outcome.data),
            status => assert_eq!(status, FAILED, "{cdb}"),
        }
        let sense = host.good(&hex("03 00 00 00 12 00*7"), Data::In(18));
        if sense[2] != 6 {
            return Err([sense[2], sense[12], sense[13]]);
        }
    }
}

/// Polls as `GesnDataInterpret` does, and gives the media events.
fn poll(host: &mut UsbHost, classes: u8) -> Vec<u8> {
    let mut media_events = Vec::new();
    for _ in 0..15 {
        let reply = send(host, &format!("4a 01 00 00 {classes:x} 00 00 00 08 00"), 8).unwrap();
        if reply[2] & 0x80 != 0 {
            return media_events;
        }
        assert!(reply.len() == 8 && reply[1] >= 6 && classes & 1 << reply[2] != 0, "{reply:02x?}");
        match (reply[2], reply[4] & 0x0f) {
            (_, 0) => return media_events,
            (4, event) => media_events.push(event),
            _ => {}
        }
    }
    panic!("the driver would stop using events");
}

/// `DeviceEvtSelfManagedIoInit`. Gives the classes of events, and the length of the features.
fn start(host: &mut UsbHost) -> (u8, u32) {
    let inquiry = send(host, "12 00 00 00 24 00", 36).unwrap();
    assert_eq!((inquiry.len(), inquiry[0], inquiry[4]), (36, 5, 31));
    let classes = send(host, "4a 01 00*6 08 00", 8).unwrap()[3] & 0x5a;
    assert_ne!(classes & 0x10, 0);
    poll(host, classes);

    let header = send(host, "46 00*7 08 00", 8).unwrap();
    let len = u32::from_be_bytes(header[..4].try_into().unwrap()) + 4;
    assert!(len > 8 && len.is_multiple_of(4));
    let one = send(host, "46 02 00*6 0c 00", 12).unwrap();
    assert!(u32::from_be_bytes(one[..4].try_into().unwrap()) + 4 <= 12 + u32::from(one[11]));
    let all = send(host, &format!("46 00*6 {:x} {:x} 00", len >> 8, len & 0xff), len).unwrap();
    assert_eq!(all.len() as u32, len);
    assert_eq!(send(host, "5a 08 2a 00*5 28 00", 40).unwrap()[8] & 0x3f, 0x2a);
    assert_eq!(send(host, "25 00*9", 8), Err([2, 0x3a, 1]));
    _ = send(host, "a4 00*8 08 08 00", 8);
    (classes, len)
}

#[test]
fn the_class_driver_starts_mounts_reads_and_ejects() {
    for bus in [Bus::Ehci, Bus::Xhci] {
        let scratch = Scratch::new();
        let backend = bus.serve([""; 0]);
        let host = &mut UsbHost::plugged(&backend);
        for setup in ["80 06 00 01 00 00 12 00", "80 06 00 02 00 00 09 00", GET_SERIAL_NUMBER] {
            host.control(setup).unwrap();
        }
        host.configure();
        assert_eq!((host.call(9, &[0, 0])[0], host.control(GET_MAX_LUN)), (0, Ok(vec![0])));
        let (classes, features_len) = start(host);
        ctl(&backend, "wait booted --timeout 0");

        ctl(&backend, &format!("insert --media dvd {}", scratch.patterned("a.iso", 600).display()));
        assert_eq!(poll(host, classes).last(), Some(&2));
        // `DeviceUpdateMmcCapabilities`. The last two may fail.
        let current = format!("46 01 00*5 {:x} {:x} 00", features_len >> 8, features_len & 0xff);
        assert_eq!(send(host, &current, features_len).unwrap()[6..8], [0x00, 0x10]);
        assert!(send(host, "5a 08 2a 00*4 ff f0 00", 65_520).unwrap().len() < 256);
        _ = send(host, "ac 14 00*7 c8 00 00", 3208);
        _ = send(host, "ac 00*8 c8 03 00", 3208);

        send(host, "00*6", 0).unwrap();
        assert_eq!(send(host, "25 00*9", 8), Ok(hex("00 00 02 57 00 00 08 00")));
        assert_eq!(send(host, "43 02 00*5 03 24 00", 804).unwrap()[..4], hex("00 12 01 01"));
        assert_eq!(send(host, "43 00 01 00*4 03 24 00", 804).unwrap()[8..], [0; 4]);
        send(host, "46 02 00 1f 00*4 10 00*3", 16).unwrap();
        send(host, "1e 00 00 00 01 00", 0).unwrap();
        assert!(send(host, "28 00 00 00 00 10 00 00 20 00", 64 << 10) == Ok(pattern(16..48)));

        // Setup resets the device in the middle of a read.
        host.write(&wrapper(0, &read_10(0, 32), Data::In(64 << 10))).unwrap();
        host.read(16 << 10).unwrap();
        host.reset_port();
        host.configure();
        // `DeviceEvtD0Exit` stops the disc, and nothing starts it again.
        send(host, "1b 01 00*4", 0).unwrap();
        assert!(
            send(host, "a8 00 00 00 01 00 00 00 00 20 80 00", 64 << 10) == Ok(pattern(256..288))
        );

        for cdb in ["35 00*9", "1e 00*5", "1b 00 00 00 02 00"] {
            send(host, cdb, 0).unwrap();
        }
        assert_eq!(poll(host, classes), [3]);
    }
}
