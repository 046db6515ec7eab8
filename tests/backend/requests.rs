//! The request queues.

use std::fs::File;

use rustix::fs::{Advice, fadvise};
use vhost::vhost_user::VhostUserFrontend;

use crate::support::backend::Backend;
use crate::support::cdb::*;
use crate::support::fixtures::{Scratch, pattern, skip, stdout_of};
use crate::support::vmm::*;
use crate::{attached, endless_read};

#[test]
fn all_62_request_queues_serve_at_once() {
    let (_backend, mut vmm) = attached(64);
    assert_eq!(vmm.frontend.get_queue_num().unwrap(), 64);
    vmm.boot(&(0..64).collect::<Vec<_>>(), 0);
    let read = |queue| Scsi { queue, ..Scsi::new(&read_10(queue as u32, 1), 2048) };
    let sent: Vec<_> = (2..64).map(|queue| vmm.send(read(queue))).collect();
    for (lba, sent) in (2..).zip(sent) {
        assert!(vmm.answer(sent).good() == pattern(lba..lba + 1));
    }
}

#[test]
fn no_kick_or_interrupt_is_lost_as_the_ring_indexes_wrap() {
    let (_backend, mut vmm) = attached(64);
    for refused in [0, EVENT_IDX] {
        vmm.boot(&[REQUEST], refused);
        for round in 0..3500 {
            let batch = (0..=round % 40).map(|_| vmm.send(Scsi::new(TEST_UNIT_READY, 0)));
            for sent in batch.collect::<Vec<_>>() {
                vmm.answer(sent).good();
            }
        }
    }
}

#[test]
fn a_queue_that_holds_more_than_one_turn_is_emptied() {
    let (_backend, mut vmm) = attached(128);
    let base = vmm.stop_queue(REQUEST);
    let mut send = |lba| {
        let chain = vmm.chain_for(&Scsi::new(&read_10(lba, 1), 2048));
        vmm.send_indirect(REQUEST, &chain)
    };
    let sent: Vec<_> = (0..128).map(&mut send).collect();
    _ = vmm.ring(REQUEST).kick.read();
    vmm.start_queue(REQUEST, base);
    vmm.send_call(REQUEST);
    for (lba, sent) in (0..).zip(sent) {
        assert!(vmm.answer(sent).good() == pattern(lba..lba + 1));
    }
}

#[test]
fn a_32_mib_read_fills_8192_scattered_pages() {
    let (_backend, mut vmm) = attached(16_400);
    let mut chain = vmm.chain_for(&Scsi::new(&read_10(3, 16_384), 0));
    chain.extend((0..8192).map(|_| vmm.writable(4096)).collect::<Vec<_>>().iter().rev());
    let sent = vmm.send_indirect(REQUEST, &chain);
    assert!(vmm.answer(sent).good() == pattern(3..16_387));

    // One descriptor, across the border of two memory regions.
    assert!(vmm.scsi(&read_10(0, 16_384), 32 << 20).good() == pattern(0..16_384));
}

#[test]
fn a_cold_image_reads_the_same() {
    let scratch = Scratch::new();
    let path = scratch.patterned("disc.iso", 4096);
    let backend = Backend::serve([&path]);
    let mut vmm = Vmm::ready(&backend.socket, 1);
    let file = File::open(&path).unwrap();
    file.sync_all().unwrap();
    fadvise(&file, 0, None, Advice::DontNeed).unwrap();
    let starts = (0..32).map(|index| index * 17 % 32 * 128);
    let sent: Vec<_> =
        starts.map(|lba| (lba, vmm.send(Scsi::new(&read_10(lba, 100), 204_800)))).collect();
    for (lba, sent) in sent {
        assert!(vmm.answer(sent).good() == pattern(lba..lba + 100));
    }
}

#[test]
fn the_residual_is_the_buffer_less_what_moved() {
    let (_backend, mut vmm) = attached(64);
    assert_eq!(vmm.scsi(INQUIRY, 100).residual, 64);
    assert_eq!(vmm.scsi(&read_10(0, 2), 5000).residual, 904);
    assert_eq!(vmm.scsi(&read_10(64, 2), 4096).residual, 4096);
    assert_eq!(vmm.scsi(TEST_UNIT_READY, 512).residual, 512);

    let data_out = hex("00*4 01 0a 00 09 00*8  ff*5");
    let answer = vmm.run(Scsi { data_out, ..Scsi::new(&hex("15 10 00 00 10 00"), 0) });
    assert_eq!((answer.response, answer.status, answer.residual), (OK, 0, 5));
    assert_eq!(vmm.scsi(&hex("1a 00 01 00 ff 00"), 255).good()[7], 9);
}

#[test]
fn a_buffer_that_is_too_small_is_an_overrun() {
    let (_backend, mut vmm) = attached(64);
    assert_eq!(vmm.scsi(&read_10(0, 2), 4095).response, OVERRUN);
    assert_eq!(vmm.scsi(INQUIRY, 35).response, OVERRUN);
    assert_eq!(vmm.scsi(&hex("15 10 00 00 10 00"), 0).response, OVERRUN);
}

#[test]
fn each_image_has_a_target_with_a_serial_number_of_its_own() {
    let (_backend, mut vmm) = attached(64);
    assert_eq!(&vmm.run(Scsi::new(SERIAL_NUMBER, 64).to(0)).good()[4..], b"VHCD0000");
    assert_eq!(&vmm.run(Scsi::new(SERIAL_NUMBER, 64).to(1)).good()[4..], b"VHCD0001");
    assert_eq!(vmm.run(Scsi::new(READ_CAPACITY, 8).to(0)).good(), hex("00 00 00 3f 00 00 08 00"));
    assert_eq!(vmm.run(Scsi::new(READ_CAPACITY, 8).to(1)).good(), hex("6f ff ff ff 00 00 08 00"));
    assert_eq!(vmm.run(Scsi::new(INQUIRY, 36).to(2)).response, BAD_TARGET);
}

#[test]
fn with_no_image_there_is_one_empty_drive() {
    let backend = Backend::serve([""; 0]);
    let mut vmm = Vmm::ready(&backend.socket, 1);
    assert_eq!(vmm.scsi(TEST_UNIT_READY, 0).sense_code(), (2, 0x3a, 1));
    assert_eq!(vmm.run(Scsi::new(INQUIRY, 36).to(1)).response, BAD_TARGET);
}

#[test]
fn only_lun_0_exists_in_either_form_of_address() {
    let (_backend, mut vmm) = attached(64);
    let mut at = |lun, cdb: &[u8]| vmm.run(Scsi { lun, ..Scsi::new(cdb, 64) });
    assert_eq!(at([1, 0, 0, 0, 0, 0, 0, 0], INQUIRY).good()[0], 0x05);
    assert_eq!(at([0, 0, 0, 0, 0, 0, 0, 0], INQUIRY).response, BAD_TARGET);
    assert_eq!(at(lun(0, 1), INQUIRY).good()[0], 0x7f);
    assert_eq!(at(lun(0, 1), TEST_UNIT_READY).sense_code(), (5, 0x25, 0));
    assert_eq!(at(lun(0, 1), REQUEST_SENSE).good()[12], 0x25);
    assert_eq!(at(lun(0, 1), &hex("a0 00*8 10 00 00")).good(), hex("00 00 00 08 00*12"));
}

#[test]
fn a_long_read_holds_up_neither_another_drive_nor_its_own() {
    let (_backend, mut vmm) = attached(64);
    let long = vmm.send(endless_read());
    assert!(vmm.scsi(&read_10(5, 1), 2048).good() == pattern(5..6));
    vmm.run(Scsi::new(&verify_12(0, 1), 0).to(1)).good();
    assert!(!vmm.is_used(&long));
}

#[test]
fn an_image_that_shrinks_gives_medium_errors_and_few_log_lines() {
    let scratch = Scratch::new();
    let path = scratch.patterned("disc.iso", 64);
    let backend = Backend::serve([&path]);
    let mut vmm = Vmm::ready(&backend.socket, 1);
    vmm.scsi(&read_10(0, 64), 64 * 2048).good();
    File::options().write(true).open(&path).unwrap().set_len(10 * 2048 + 100).unwrap();
    for _ in 0..200 {
        let answer = vmm.scsi(&read_10(8, 4), 4 * 2048);
        assert_eq!((answer.sense_code(), &answer.sense[3..7]), ((3, 0x11, 0), &[0, 0, 0, 10][..]));
        assert!(answer.data == pattern(8..10));
    }
    assert_eq!(vmm.scsi(REQUEST_SENSE, 18).good()[2], 3);
    assert!((1..=10).contains(&backend.log().lines().count()), "{}", backend.log());
}

#[test]
fn a_block_device_is_an_image() {
    use std::process::Command;

    let scratch = Scratch::new();
    let path = scratch.patterned("disc.iso", 64);
    let attach =
        Command::new("losetup").args(["--find", "--show", "--read-only"]).arg(path).output();
    let Some(attach) = attach.ok().filter(|output| output.status.success()) else {
        return skip("it cannot set up a loop device");
    };
    let device = String::from_utf8(attach.stdout).unwrap().trim().to_owned();
    let backend = Backend::serve([&device]);
    // The device goes away when the backend closes it.
    stdout_of(Command::new("losetup").args(["--detach", &device]));
    let mut vmm = Vmm::ready(&backend.socket, 1);
    assert_eq!(vmm.scsi(READ_CAPACITY, 8).good(), hex("00 00 00 3f 00 00 08 00"));
    assert!(vmm.scsi(&read_10(0, 64), 64 * 2048).good() == pattern(0..64));
}
