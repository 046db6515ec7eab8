//! The bulk endpoints, by the clauses of Bulk-Only Transport 1.0.

use rustix::process::Signal;

use crate::support::backend::Backend;
use crate::support::buses::Bus;
use crate::support::cdb::*;
use crate::support::fixtures::{Scratch, pattern};
use crate::support::storage::{Counter, Storage};
use crate::usb_host::*;
use crate::{ctl, traced};

fn with_image(scratch: &Scratch) -> (Backend, UsbHost) {
    let backend = Bus::Ehci.serve([scratch.patterned("a.iso", 600)]);
    let host = UsbHost::ready(&backend);
    (backend, host)
}

#[test]
fn the_thirteen_cases() {
    let scratch = Scratch::new();
    let backend = Bus::Ehci.serve([scratch.blank("a.disc", "dvd-ram")]);
    let host = &mut UsbHost::ready(&backend);
    let (old, new) = (pattern(0..2), pattern(10..13));
    host.good(&write_10(0, 2), Data::Out(&old));
    let (no_data, read, write) = (TEST_UNIT_READY, &read_10(0, 2)[..], &write_10(0, 2)[..]);
    let ends = |data: &[u8], has_stalled, residue, status| Outcome {
        data: data.into(),
        has_stalled,
        residue,
        status,
    };

    // The phase errors come first, as each has to leave the disc as it is.
    for (case, cdb, data, stalls) in [
        (2, read, Data::None, false),
        (3, write, Data::None, false),
        (7, read, Data::In(2048), true),
        (8, write, Data::In(4096), true),
        (10, read, Data::Out(&new[..4096]), false),
        (13, write, Data::Out(&new[..2048]), false),
    ] {
        let outcome = host.command(cdb, data);
        assert_eq!((outcome.status, outcome.has_stalled), (PHASE_ERROR, stalls), "case {case}");
        host.reset_recovery();
    }
    for (case, cdb, data, expected) in [
        (1, no_data, Data::None, ends(&[], false, 0, PASSED)),
        (4, no_data, Data::In(512), ends(&[], true, 512, PASSED)),
        (5, read, Data::In(5000), ends(&old, true, 904, PASSED)),
        (6, read, Data::In(4096), ends(&old, false, 0, PASSED)),
        (9, no_data, Data::Out(&new), ends(&[], false, 6144, PASSED)),
        (11, write, Data::Out(&new), ends(&[], false, 2048, PASSED)),
        (6, read, Data::In(4096), ends(&new[..4096], false, 0, PASSED)),
        (12, write, Data::Out(&old), ends(&[], false, 0, PASSED)),
        (6, read, Data::In(4096), ends(&old, false, 0, PASSED)),
    ] {
        assert!(host.command(cdb, data) == expected, "case {case}");
    }
}

#[test]
fn short_data_that_ends_with_a_transfer_is_followed_by_a_stall_and_never_by_the_status() {
    let (_backend, mut host) = with_image(&Scratch::new());
    host.write(&wrapper(0, &read_10(0, 1), Data::In(8192))).unwrap();
    let queued = [(); 3].map(|()| host.begin_bulk(IN, 2048, &[]));
    assert_eq!(queued.map(|id| host.end_bulk(id)), [Ok(pattern(0..1)), Err(STALL), Err(STALL)]);
    assert_eq!(host.control("82 00 00 00 81 00 02 00"), Ok(vec![1, 0]));
    host.clear_halt(IN);
    assert_eq!(host.read(512).unwrap()[8..], hex("00 18 00 00 00"));
}

#[test]
fn a_read_that_fails_midway_gives_its_good_sectors_and_keeps_its_sense() {
    let (backend, mut host) = with_image(&Scratch::new());
    ctl(&backend, "fault add --lba 30 --sense 03/11/00");
    let outcome = host.command(&read_10(0, 40), Data::In(40 * 2048));
    assert_eq!((outcome.status, outcome.residue), (FAILED, 10 * 2048));
    assert!(outcome.data == pattern(0..30));
    assert_eq!([host.sense(), host.sense()], [[3, 0x11, 0], [0, 0, 0]]);
}

#[test]
fn firmware_gets_padding_in_place_of_a_stall() {
    let (_backend, mut host) = with_image(&Scratch::new());
    host.control("a1 fe 00 00 00 00 01 00").unwrap();
    let outcome = host.command(&read_10(600, 20), Data::In(40_960));
    assert!(
        outcome
            == Outcome {
                data: vec![0; 40_960],
                has_stalled: false,
                residue: 40_960,
                status: FAILED
            }
    );
}

#[test]
fn after_a_wrapper_that_is_not_valid_both_endpoints_stall_until_reset_recovery() {
    let (backend, mut host) = with_image(&Scratch::new());
    let valid = wrapper(0, TEST_UNIT_READY, Data::None);
    let mistakes = traced(&backend, "mistake", || {
        for bytes in [&valid[..30], &[&valid[..], &[0]].concat(), &[b"USBX", &valid[4..]].concat()]
        {
            host.write(bytes).unwrap();
            host.clear_halt(IN);
            host.clear_halt(OUT);
            assert_eq!((host.read(13), host.write(&valid)), (Err(STALL), Err(STALL)));
            host.control("21 ff 00*6").unwrap();
            assert_eq!(host.write(&valid), Err(STALL));
            host.reset_recovery();
            host.good(TEST_UNIT_READY, Data::None);
        }
    });
    assert_eq!(mistakes, ["a command wrapper has the wrong length or signature"; 3]);
}

#[test]
fn a_wrapper_that_is_not_meaningful_and_data_of_the_wrong_length_are_phase_errors() {
    let (_backend, mut host) = with_image(&Scratch::new());
    for (at, value) in [(12, 0x01), (13, 0x10), (14, 0), (14, 17)] {
        let mut bytes = wrapper(0, EJECT, Data::None);
        bytes[at] = value;
        host.write(&bytes).unwrap();
        assert_eq!(host.read(13).unwrap()[12], PHASE_ERROR);
    }
    for len in [100, 1024] {
        host.write(&wrapper(0, EJECT, Data::Out(&[0; 512]))).unwrap();
        host.write(&vec![0; len]).unwrap();
        assert_eq!(host.read(13).unwrap()[12], PHASE_ERROR);
    }
    host.good(TEST_UNIT_READY, Data::None);
}

#[test]
fn what_has_no_status_on_this_bus_becomes_a_check_condition() {
    let (backend, mut host) = with_image(&Scratch::new());
    for (effect, sense) in [
        ("--status busy", [0x0b, 0, 0]),
        ("--status task-set-full", [0x0b, 0, 0]),
        ("--status reservation-conflict", [0x05, 0x2c, 0x09]),
        ("--transport bad-target", [0x0b, 0, 0]),
    ] {
        ctl(&backend, &format!("fault add --opcode 0x00 --count 1 {effect}"));
        assert_eq!(host.refusal(TEST_UNIT_READY, Data::None), sense, "{effect}");
    }
}

#[test]
fn a_command_beyond_the_limits_fails_and_is_no_phase_error() {
    let scratch = Scratch::new();
    let backend = Bus::Ehci.serve([scratch.blank("a.disc", "dvd-ram")]);
    let host = &mut UsbHost::ready(&backend);
    assert_eq!(host.good(&read_10(0, 8192), Data::In(16 << 20)).len(), 16 << 20);
    assert_eq!(host.refusal(&read_10(0, 8193), Data::In(8193 * 2048)), [5, 0x24, 0]);
    host.good(&write_10(0, 2048), Data::Out(&pattern(0..2048)));
    assert_eq!(host.refusal(&write_10(0, 2049), Data::Out(&pattern(0..2049))), [5, 0x24, 0]);
}

#[test]
fn a_hung_command_ends_by_either_reset_and_a_cancel_takes_back_only_its_transfer() {
    let (backend, mut host) = with_image(&Scratch::new());
    for recover in [UsbHost::reset_recovery, |host: &mut UsbHost| {
        host.reset_port();
        host.configure();
    }] {
        ctl(&backend, "fault add --opcode read --hang --count 1");
        host.write(&wrapper(0, &read_10(0, 1), Data::In(2048))).unwrap();
        let waiting = host.begin_bulk(IN, 2048, &[]);
        host.send(21, waiting, &[]);
        assert_eq!(host.end_bulk(waiting), Err(CANCELLED));
        recover(&mut host);
        assert!(host.good(&read_10(5, 1), Data::In(2048)) == pattern(5..6));
    }

    ctl(&backend, "fault add --opcode read --hang --count 1");
    host.write(&wrapper(0, &read_10(7, 1), Data::In(2048))).unwrap();
    let [first, second] = [(); 2].map(|()| host.begin_bulk(IN, 2048, &[]));
    host.send(21, first, &[]);
    assert_eq!(host.end_bulk(first), Err(CANCELLED));
    ctl(&backend, "fault release");
    assert!(host.end_bulk(second) == Ok(pattern(7..8)));
}

/// Each write is cut off after each of its transfers, by each kind of reset.
#[test]
fn resets_in_mid_transfer_lose_no_acknowledged_write() {
    let scratch = Scratch::new();
    let mut backend = Bus::Ehci.serve([scratch.blank("a.disc", "dvd+r")]);
    let mut host = UsbHost::ready(&backend);
    let next_address = |host: &mut UsbHost| {
        let track = host.good(&hex("52 01 00 00 00 01 00 00 20 00"), Data::In(32));
        u32::from_be_bytes(track[12..16].try_into().unwrap())
    };
    let mut address = 0;
    for (transfers, by_port) in (0..3).flat_map(|count| [(count, false), (count, true)]) {
        host.good(&write_10(address as i32, 16), Data::Out(&pattern(address..address + 16)));
        address += 16;
        let data = pattern(address..address + 16);
        host.write(&wrapper(0, &write_10(address as i32, 16), Data::Out(&data))).unwrap();
        data.chunks(16 << 10).take(transfers).for_each(|half| host.write(half).unwrap());
        if by_port {
            host.reset_port();
            host.configure();
        } else {
            host.reset_recovery();
        }
        // A write whose data has all arrived is made, and any other has left nothing.
        address += if transfers == 2 { 16 } else { 0 };
        assert_eq!(next_address(&mut host), address);
    }
    host.good(SYNCHRONIZE_CACHE, Data::None);
    backend.restart(Signal::KILL);
    let read = UsbHost::ready(&backend).good(&read_10(0, address as u16), Data::In(address * 2048));
    assert!(read == pattern(0..address));
}

#[test]
fn a_command_after_a_reset_waits_for_the_write_that_was_cut_off() {
    let scratch = Scratch::new();
    let (storage, disc) = (Storage::new(&scratch), scratch.blank("a.disc", "dvd+r"));
    let backend = Backend::serve_as(storage.program(), ["--bus=usb".as_ref(), disc.as_os_str()]);
    let host = &mut UsbHost::ready(&backend);
    host.good(&write_10(0, 16), Data::Out(&pattern(0..16)));
    storage.set(Counter::StallSync, 1);
    host.write(&wrapper(0, SYNCHRONIZE_CACHE, Data::None)).unwrap();
    storage.wait_for_stall();
    host.reset_recovery();
    host.write(&wrapper(0, &read_10(0, 16), Data::In(32 << 10))).unwrap();
    let waiting = host.begin_bulk(IN, 32 << 10, &[]);
    host.control("80 00 00 00 00 00 02 00").unwrap();
    storage.release();
    assert!(host.end_bulk(waiting) == Ok(pattern(0..16)));
}

#[test]
fn a_drive_takes_its_time_on_the_manual_clock() {
    let scratch = Scratch::new();
    let image = scratch.patterned("a.iso", 600);
    let backend = Bus::Ehci.serve(["--timing", "--clock=manual", image.to_str().unwrap()]);
    let host = &mut UsbHost::ready(&backend);
    ctl(&backend, "clock advance 60");
    host.command(TEST_UNIT_READY, Data::None);
    host.good(TEST_UNIT_READY, Data::None);
    host.write(&wrapper(0, &read_10(500, 1), Data::In(2048))).unwrap();
    let waiting = host.begin_bulk(IN, 2048, &[]);
    host.control("80 00 00 00 00 00 02 00").unwrap();
    ctl(&backend, "clock advance 60");
    assert!(host.end_bulk(waiting) == Ok(pattern(500..501)));
}

/// The reset comes after each transfer of the failed command and of its REQUEST SENSE but the last.
#[test]
fn a_lost_write_whose_report_a_reset_has_cut_off_is_reported_again() {
    let scratch = Scratch::new();
    let backend = Bus::Ehci.serve([scratch.blank("a.disc", "dvd-ram")]);
    let host = &mut UsbHost::ready(&backend);
    for (transfers, by_port) in (1..5).flat_map(|count| [(count, false), (count, true)]) {
        let reset = |host: &mut UsbHost| match by_port {
            true => (host.reset_port(), host.configure()).1,
            false => host.reset_recovery(),
        };
        ctl(&backend, "fault add --opcode 2a --count 1 --sense 03/0c/00 --deferred");
        host.good(&write_10(0, 16), Data::Out(&pattern(0..16)));
        for transfer in 0..transfers {
            match transfer {
                0 => host.write(&wrapper(0, SYNCHRONIZE_CACHE, Data::None)).unwrap(),
                2 => host.write(&wrapper(0, REQUEST_SENSE, Data::In(18))).unwrap(),
                _ => _ = host.read(18).unwrap(),
            }
        }
        reset(host);
        assert_eq!(host.refusal(SYNCHRONIZE_CACHE, Data::None), [3, 0x0c, 0], "{transfers}");
        reset(host);
        host.good(SYNCHRONIZE_CACHE, Data::None);
    }
}

#[test]
fn a_command_that_waits_behind_a_hung_one_does_not_outlast_the_reset() {
    let (backend, mut host) = with_image(&Scratch::new());
    ctl(&backend, "fault add --opcode 0x00 --hang --count 1");
    host.write(&wrapper(0, TEST_UNIT_READY, Data::None)).unwrap();
    let waiting = host.begin_bulk(OUT, 31, &wrapper(0, EJECT, Data::None));
    host.control("21 ff 00*6").unwrap();
    assert_eq!(host.end_bulk(waiting), Err(CANCELLED));
    host.good(TEST_UNIT_READY, Data::None);
}
