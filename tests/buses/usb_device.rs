//! The device as a whole: its descriptors, its LUNs, its drivers, and a peer that breaks the rules.

use std::io::{Read, Write};
use std::os::unix::net::UnixStream;

use crate::ctl;
use crate::support::bootable::{BOOT_IMAGE, CATALOG, bootable};
use crate::support::buses::Bus;
use crate::support::cdb::*;
use crate::support::fixtures::{Scratch, failure, pattern};
use crate::support::{assert_mentions, wait_until};
use crate::usb_host::*;

pub const GET_MAX_LUN: &str = "a1 fe 00 00 00 00 01 00";
pub const GET_SERIAL_NUMBER: &str = "80 06 03 03 09 04 c8 00";
const NO_IMAGE: [&str; 0] = [];

#[test]
fn the_descriptors_at_high_speed() {
    let backend = Bus::Ehci.serve(NO_IMAGE);
    let host = &mut UsbHost::plugged(&backend);
    assert_eq!(host.device, hex("02 00 00 00 68 76 64 63 00 01"));
    let device = hex("12 01 00 02 00 00 00 40 68 76 64 63 00 01 01 02 03 01");
    assert_eq!(host.control("80 06 00 01 00 00 40 00").unwrap(), device);
    assert_eq!(host.control("80 06 00 01 00 00 08 00").unwrap(), device[..8]);
    let configuration = |kind: &str, size: &str| {
        Ok(hex(&format!(
            "09 {kind} 20 00 01 01 00 c0 00  09 04 00 00 02 08 06 50 00  07 05 81 02 {size} 00  07 05 02 02 {size} 00"
        )))
    };
    assert_eq!(host.control("80 06 00 02 00 00 ff 00"), configuration("02", "00 02"));
    assert_eq!(host.control("80 06 00 07 00 00 ff 00"), configuration("07", "40 00"));
    assert_eq!(host.control("80 06 00 06 00 00 0a 00"), Ok(hex("0a 06 00 02 00 00 00 40 01 00")));
    let serial: Vec<u8> =
        host.control(GET_SERIAL_NUMBER).unwrap().into_iter().skip(2).step_by(2).collect();
    assert!(serial.len() >= 12 && serial.iter().all(|digit| b"0123456789ABCDEF".contains(digit)));

    // The BOS, Microsoft's own string, a second configuration, and a class request too early.
    for setup in [
        "80 06 00 0f 00 00 05 00",
        "80 06 ee 03 00 00 12 00",
        "80 06 01 02 00 00 09 00",
        GET_MAX_LUN,
    ] {
        assert_eq!(host.control(setup), Err(STALL), "{setup}");
    }
    assert_eq!((host.read(13), host.call(6, &[2])), (Err(STALL), vec![STALL, 0]));
    host.configure();
    assert_eq!(
        [host.call(7, &[]), host.call(9, &[0, 0]), host.call(9, &[0, 1])],
        [vec![0, 1], vec![0, 0, 0], vec![STALL, 0, 0]]
    );
    // Bulk-Only Transport 3.1 and 3.2 fix the other fields of the two class requests.
    for setup in
        ["a1 fe 01 00 00 00 01 00", "a1 fe 00 00 01 00 01 00", "a1 fe 00*6", "21 ff 01 00*5"]
    {
        assert_eq!(host.control(setup), Err(STALL), "{setup}");
    }
}

#[test]
fn the_descriptors_at_superspeed() {
    let backend = Bus::Xhci.serve(NO_IMAGE);
    let host = &mut UsbHost::ready(&backend);
    assert_eq!(host.control("80 06 00 01 00 00 08 00"), Ok(hex("12 01 00 03 00 00 00 09")));
    let endpoints =
        hex("07 05 81 02 00 04 00  06 30 0f 00 00 00  07 05 02 02 00 04 00  06 30 0f 00 00 00");
    assert_eq!(host.control("80 06 00 02 00 00 ff 00").unwrap()[18..], endpoints);
    let store = hex("05 0f 16 00 02  07 10 02 02 00 00 00  0a 10 03 00 0e 00 01 00 00 00");
    assert_eq!(host.control("80 06 00 0f 00 00 ff 00"), Ok(store));
    assert_eq!(host.control("80 06 00 06 00 00 0a 00"), Err(STALL));
    host.control("01 03 00 00 00 01 00 00").unwrap();
    host.control("00 31 28 00*5").unwrap();
    host.control("00 03 31 00*5").unwrap();
    assert_eq!(host.control("80 00 00 00 00 00 02 00"), Ok(vec![0b1001, 0]));
}

#[test]
fn each_drive_is_a_lun_with_its_own_sense_and_none_can_be_plugged_under_a_guest() {
    let scratch = Scratch::new();
    let backend = Bus::Ehci
        .serve([10, 20, 30].map(|sectors| scratch.patterned(&format!("{sectors}.iso"), sectors)));
    ctl(&backend, "remove --drive cd1");
    let mut host = UsbHost::ready(&backend);
    assert_eq!(host.control(GET_MAX_LUN), Ok(vec![2]));
    assert_eq!(host.command(&read_10(10, 1), Data::In(2048)).status, FAILED);
    host.lun = 2;
    assert_eq!(host.refusal(TEST_UNIT_READY, Data::None), [6, 0x29, 0]);
    assert_eq!(host.good(READ_CAPACITY, Data::In(8)), hex("00 00 00 1d 00 00 08 00"));
    for lun in [1, 15] {
        host.lun = lun;
        assert_eq!(host.good(INQUIRY, Data::In(36))[0] & 0x1f, 0x1f);
        assert_eq!(host.refusal(TEST_UNIT_READY, Data::None), [5, 0x25, 0]);
    }
    host.lun = 0;
    assert_eq!(host.sense(), [5, 0x21, 0]);

    for words in ["add", "remove --drive cd2"] {
        assert_mentions(&failure(&mut backend.ctl(words), 1), &["USB", "comes or goes"]);
    }
    drop(host);
    wait_until("a drive can be added", || backend.ctl("add").output().unwrap().status.success());
    assert_mentions(&failure(&mut backend.ctl("add --target 16"), 1), &["room for 16 drives"]);
}

#[test]
fn a_disc_boots_once_and_an_operating_systems_resets_do_not_count_as_a_reboot() {
    for firmware_reads_names in [false, true] {
        let scratch = Scratch::new();
        let image = scratch.file("a.iso", bootable(pattern(0..40)));
        let backend = Bus::Ehci.serve(["--boot-once", image.to_str().unwrap()]);
        let host = &mut UsbHost::ready(&backend);
        let enumerate = |host: &mut UsbHost, reads_names: bool| {
            host.reset_port();
            _ = reads_names.then(|| host.control(GET_SERIAL_NUMBER));
            host.configure();
        };
        let is_booted = || ctl(&backend, "status").contains("booted");

        enumerate(host, firmware_reads_names);
        host.control(GET_MAX_LUN).unwrap();
        host.good(&read_10(CATALOG, 1), Data::In(2048));
        host.good(&read_10(BOOT_IMAGE, 1), Data::In(2048));
        assert!(!is_booted());

        enumerate(host, true);
        host.control(GET_MAX_LUN).unwrap();
        host.good(POLL_MEDIA, Data::In(8));
        enumerate(host, false);
        host.good(&read_10(0, 1), Data::In(2048));
        assert!(is_booted());

        enumerate(host, firmware_reads_names);
        host.control(GET_MAX_LUN).unwrap();
        assert_eq!(host.command(&read_10(CATALOG, 1), Data::In(2048)).status, FAILED);
        assert!(backend.status()["medium"].is_null() && !is_booted());
    }
}

#[test]
fn a_peer_that_breaks_the_protocol_is_dropped_and_the_next_is_served() {
    let backend = Bus::Ehci.serve(NO_IMAGE);
    let assert_dropped = |mut stream: UnixStream, bytes: &str, cause: &str| {
        stream.write_all(&hex(bytes)).unwrap();
        stream.read_to_end(&mut Vec::new()).unwrap();
        assert_mentions(&backend.log(), &[cause]);
    };
    let (new, plugged) =
        (|| UnixStream::connect(&backend.socket).unwrap(), || UsbHost::plugged(&backend).stream);
    // vhost-user's first message.
    assert_dropped(new(), "01 00 00 00 01 00*7", "-device usb-redir");
    assert_dropped(new(), "00*4 44 00*7 00*68", "older than");
    assert_dropped(plugged(), "65 00 00 00 ff ff ff ff", "over 16 MiB");
    assert_dropped(plugged(), "65 00 00 00 01 00*12", "too short");

    let host = &mut UsbHost::ready(&backend);
    for (endpoint, len, data) in [(0x83, 13, &[][..]), (OUT, 31, &[0; 30]), (IN, u32::MAX, &[])] {
        let id = host.begin_bulk(endpoint, len, data);
        assert_eq!(host.end_bulk(id), Err(2));
    }
    let waiting: Vec<u64> = (0..257).map(|_| host.begin_bulk(IN, 13, &[])).collect();
    assert_eq!(host.end_bulk(waiting[256]), Err(3));
    host.reset_port();
    waiting[..256].iter().for_each(|&id| assert_eq!(host.end_bulk(id), Err(CANCELLED)));
}

#[test]
fn a_peer_that_reads_nothing_is_not_served_further_and_holds_up_no_exit() {
    let scratch = Scratch::new();
    let mut backend = Bus::Ehci.serve([scratch.sparse("a.iso", 8192)]);
    let host = &mut UsbHost::ready(&backend);
    for _ in 0..40 {
        host.begin_bulk(OUT, 31, &wrapper(0, &read_10(0, 8192), Data::In(16 << 20)));
        host.begin_bulk(IN, 16 << 20, &[]);
        host.begin_bulk(IN, 13, &[]);
    }
    ctl(&backend, "wait first-read");
    let status =
        std::fs::read_to_string(format!("/proc/{}/status", backend.process.0.id())).unwrap();
    let peak = status.split("VmHWM:").nth(1).unwrap().split_whitespace().next().unwrap();
    assert!(peak.parse::<u32>().unwrap() < 100 << 10, "{peak} KiB");
    ctl(&backend, "quit");
    assert!(backend.process.wait().success());
}
