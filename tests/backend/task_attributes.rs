//! SIMPLE, ORDERED and HEAD OF QUEUE (SAM-3 8.6).

use crate::support::cdb::*;
use crate::support::fixtures::pattern;
use crate::support::vmm::*;
use crate::{attached, endless_read};

// virtio 1.2, 5.6.6.1.
const ORDERED: u8 = 1;
const HEAD_OF_QUEUE: u8 = 2;

fn send(vmm: &mut Vmm, attribute: u8, command: Scsi) -> Sent {
    let mut request = command.encode(vmm.cdb_size);
    request[16] = attribute;
    let chain = [vmm.readable(&request), vmm.writable(vmm.response_len() + command.data_in_len)];
    vmm.send_chain(REQUEST, &chain)
}

fn read() -> Scsi {
    Scsi::new(&read_10(1, 1), 2048)
}

#[test]
fn an_ordered_task_waits_for_the_older_and_holds_back_the_newer() {
    let (_backend, mut vmm) = attached(64);
    let older = vmm.send(Scsi::new(WAIT_FOR_MEDIA, 8).tagged(11));
    let ordered = send(&mut vmm, ORDERED, read());
    let newer = vmm.send(Scsi::new(EJECT, 0).tagged(3));
    let first = send(&mut vmm, HEAD_OF_QUEUE, read());
    assert!(vmm.answer(first).good() == pattern(1..2));
    vmm.run(Scsi::new(TEST_UNIT_READY, 0).to(1)).good();
    assert!([&older, &ordered, &newer].iter().all(|sent| !vmm.is_used(sent)));
    assert_eq!(vmm.manage(QUERY_TASK, lun(0, 0), 3), FUNCTION_SUCCEEDED);

    vmm.manage(ABORT_TASK, lun(0, 0), 11);
    assert!(vmm.answer(ordered).good() == pattern(1..2));
    vmm.answer(newer).good();
}

#[test]
fn a_simple_task_waits_for_an_older_head_of_queue() {
    let (_backend, mut vmm) = attached(64);
    send(&mut vmm, HEAD_OF_QUEUE, endless_read().tagged(11));
    let simple = vmm.send(Scsi::new(TEST_UNIT_READY, 0).to(1));
    vmm.scsi(TEST_UNIT_READY, 0).good();
    assert!(!vmm.is_used(&simple));
    vmm.manage(ABORT_TASK, lun(1, 0), 11);
    vmm.answer(simple).good();
}

#[test]
fn a_task_that_has_not_started_is_not_run_ahead_of_one_that_a_pause_sends_back() {
    let (backend, mut vmm) = attached(64);
    let older = vmm.send(Scsi::new(WAIT_FOR_MEDIA, 8));
    let ordered = send(&mut vmm, ORDERED, Scsi::new(EJECT, 0));
    vmm.run(Scsi::new(TEST_UNIT_READY, 0).to(1)).good();
    vmm.stop_queue(REQUEST);
    assert_eq!([older, ordered].map(|sent| vmm.answer(sent).response), [BUSY, BUSY]);
    assert_eq!(backend.status()["tray-open"], false);
}
