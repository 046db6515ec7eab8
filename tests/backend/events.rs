//! The event queue (virtio 1.2, 5.6.6.3).

use crate::attached;
use crate::support::cdb::*;
use crate::support::vmm::*;

const QUERY: &str = "01 00 00 00  01 01 40 00 00*4  7e 00 00 00";
const SUBSCRIBE: &str = "02 00 00 00  01 01 40 00 00*4  7e 00 00 00";
const MEDIA_CHANGE_ONLY: &str = "10 00 00 00  00";

fn offer_buffer(vmm: &mut Vmm) -> Sent {
    let buffer = vmm.writable(16);
    vmm.send_chain(EVENT, &[buffer])
}

/// Returns once the event that it causes has been dealt with.
fn move_tray(vmm: &mut Vmm, cdb: &[u8]) {
    vmm.run(Scsi::new(POLL_MEDIA, 8).to(1)).good();
    let waiting = vmm.send(Scsi::new(WAIT_FOR_MEDIA, 8).to(1));
    vmm.run(Scsi::new(cdb, 0).to(1)).good();
    vmm.answer(waiting).good();
    vmm.scsi(TEST_UNIT_READY, 0).good();
}

#[test]
fn only_a_subscriber_hears_of_media_events() {
    let (_backend, mut vmm) = attached(64);
    let buffer = offer_buffer(&mut vmm);
    assert_eq!(vmm.control(&hex(QUERY), 5), hex(MEDIA_CHANGE_ONLY));
    move_tray(&mut vmm, EJECT);
    assert!(!vmm.is_used(&buffer));

    assert_eq!(vmm.control(&hex(SUBSCRIBE), 5), hex(MEDIA_CHANGE_ONLY));
    move_tray(&mut vmm, LOAD);
    assert_eq!(vmm.collect(buffer), (hex("02 00 00 00  01 01 00*6  10 00 00 00"), 16));
}

#[test]
fn an_event_with_no_buffer_is_reported_as_missed() {
    let (_backend, mut vmm) = attached(64);
    vmm.control(&hex(SUBSCRIBE), 5);
    move_tray(&mut vmm, EJECT);
    let buffer = offer_buffer(&mut vmm);
    assert_eq!(vmm.collect(buffer).0, hex("00 00 00 80  00*12"));
}
