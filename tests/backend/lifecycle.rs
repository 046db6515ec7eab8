//! What happens around the requests: boots, pauses and connections.

use std::io::Write;
use std::os::fd::OwnedFd;
use std::os::unix::net::{UnixListener, UnixStream};

use vhost::vhost_user::VhostUserFrontend;

use crate::support::backend::{Process, program};
use crate::support::cdb::*;
use crate::support::fixtures::{Scratch, pattern};
use crate::support::vmm::*;
use crate::support::wait_until;
use crate::{attached, endless_read};

const AS_FIRMWARE: u64 = EVENT_IDX | INDIRECT_DESC;

#[test]
fn the_drive_keeps_its_state_over_handover_reboot_and_reconnection() {
    let (backend, mut vmm) = attached(64);
    vmm.boot(&[REQUEST], AS_FIRMWARE);
    assert!(vmm.scsi(&read_10(17, 1), 2048).good() == pattern(17..18));
    vmm.scsi(PREVENT, 0).good();

    vmm.boot(&[CONTROL, EVENT, REQUEST], 0);
    assert_eq!(vmm.scsi(EJECT, 0).sense_code(), (5, 0x53, 2));
    vmm.scsi(ALLOW, 0).good();
    vmm.scsi(EJECT, 0).good();

    vmm.boot(&[REQUEST], AS_FIRMWARE);
    assert_eq!(vmm.scsi(TEST_UNIT_READY, 0).sense_code(), (2, 0x3a, 2));

    drop(vmm);
    let mut vmm = Vmm::connect(&backend.socket);
    assert_eq!(vmm.scsi(TEST_UNIT_READY, 0).sense_code(), (2, 0x3a, 2));
    vmm.scsi(LOAD, 0).good();
    assert_eq!(vmm.scsi(TEST_UNIT_READY, 0).sense_code(), (6, 0x28, 0));
    assert!(vmm.scsi(&read_10(17, 1), 2048).good() == pattern(17..18));
}

#[test]
fn a_stopped_queue_has_answered_everything_that_it_took() {
    let (_backend, mut vmm) = attached(64);
    let finite = Scsi::new(&verify_12(0, 2049), 0).to(1);
    let sent = [Scsi::new(WAIT_FOR_MEDIA, 8), endless_read(), finite].map(|c| vmm.send(c));
    vmm.scsi(TEST_UNIT_READY, 0).good();

    let base = vmm.stop_queue(REQUEST);
    assert_eq!(base, vmm.ring(REQUEST).next_available);
    assert!(sent.iter().all(|sent| vmm.is_used(sent)));
    assert_eq!(sent.map(|sent| vmm.answer(sent).response), [BUSY, BUSY, OK]);

    vmm.start_queue(REQUEST, base);
    vmm.send_call(REQUEST);
    vmm.scsi(EJECT, 0).good();
    assert_eq!(vmm.scsi(POLL_MEDIA, 8).good()[4], 3);
}

#[test]
fn a_request_that_ends_before_the_call_descriptor_arrives_still_interrupts() {
    let (_backend, mut vmm) = attached(64);
    let base = vmm.stop_queue(REQUEST);
    let _ = vmm.ring(REQUEST).call.fd.read();
    vmm.ring(REQUEST).arm();
    let sent = vmm.send(Scsi::new(TEST_UNIT_READY, 0));
    vmm.start_queue(REQUEST, base);
    wait_until("the request ends", || vmm.is_used(&sent));
    vmm.send_call(REQUEST);
    vmm.ring(REQUEST).call.wait();
}

#[test]
fn a_queue_that_is_enabled_again_is_served_without_a_kick() {
    let (_backend, mut vmm) = attached(64);
    vmm.frontend.set_vring_enable(REQUEST, false).unwrap();
    let sent = vmm.send(Scsi::new(&read_10(5, 1), 2048));
    _ = vmm.ring(REQUEST).kick.read();
    vmm.frontend.set_vring_enable(REQUEST, true).unwrap();
    assert!(vmm.answer(sent).good() == pattern(5..6));
}

/// A VMM does both when a migration begins, and the first when memory is plugged in.
#[test]
fn a_running_queue_may_be_sent_its_memory_and_addresses_again() {
    let (_backend, mut vmm) = attached(640);
    for round in 0..200 {
        let read = |lba| (lba, vmm.send(Scsi::new(&read_10(lba, 8), 8 * 2048)));
        let sent: Vec<_> = (0..640).step_by(16).map(read).collect();
        if round % 2 == 0 {
            vmm.share_memory();
        }
        vmm.send_addresses(REQUEST);
        for (lba, sent) in sent {
            assert!(vmm.answer(sent).good() == pattern(lba..lba + 8));
        }
    }
}

#[test]
fn connections_leave_no_task_thread_or_descriptor_behind() {
    let (backend, vmm) = attached(256);
    let resources = || (backend.process.count("task"), backend.process.count("fd"));
    let before = resources();
    drop(vmm);
    for _ in 0..20 {
        let mut vmm = Vmm::connect(&backend.socket);
        vmm.send(Scsi::new(WAIT_FOR_MEDIA, 8));
        vmm.run(Scsi::new(&verify_12(0, 1), 0).to(1)).good();
        vmm.together([0, 128].map(|lba| Scsi::new(&read_10(lba, 128), 128 * 2048)));
    }
    UnixStream::connect(&backend.socket).unwrap().write_all(b"not a vhost-user message").unwrap();

    let mut vmm = Vmm::connect(&backend.socket);
    vmm.scsi(EJECT, 0).good();
    assert_eq!(vmm.scsi(POLL_MEDIA, 8).good()[4], 3);
    wait_until("resources are back", || resources().0 <= before.0 && resources().1 <= before.1);
}

#[test]
fn an_inherited_listener_serves_one_vmm_after_another() {
    let scratch = Scratch::new();
    let listener = OwnedFd::from(UnixListener::bind(scratch.path("socket")).unwrap());
    let image = scratch.patterned("disc.iso", 8);
    let _backend = Process::spawn(program().arg("--fd=0").arg(image).stdin(listener));
    for _ in 0..2 {
        let mut vmm = Vmm::ready(&scratch.path("socket"), 1);
        assert!(vmm.scsi(&read_10(1, 2), 4096).good() == pattern(1..3));
    }
}

#[test]
fn an_inherited_connection_is_served_until_it_closes() {
    let scratch = Scratch::new();
    let (ours, theirs) = UnixStream::pair().unwrap();
    let image = scratch.patterned("disc.iso", 8);
    let mut backend =
        Process::spawn(program().arg("--fd=0").arg(image).stdin(OwnedFd::from(theirs)));
    let mut vmm = Vmm::over(ours);
    vmm.scsi(TEST_UNIT_READY, 0);
    assert!(vmm.scsi(&read_10(1, 2), 4096).good() == pattern(1..3));
    drop(vmm);
    assert!(backend.wait().success());
}
