//! A guest whose memory is put back without its drive's state is told that the disc has changed.

use vm_memory::{Bytes, GuestAddress};

use crate::attached;
use crate::support::backend::Backend;
use crate::support::cdb::*;
use crate::support::fixtures::{Scratch, pattern, stdout_of};
use crate::support::vmm::*;

const QUEUES: [usize; 4] = [CONTROL, EVENT, REQUEST, REQUEST + 1];
const MEDIUM_CHANGED: (u8, u8, u8) = (6, 0x28, 0);

/// The rings of a guest with nothing in flight, as QEMU's `savevm` keeps them.
struct Snapshot(Vec<u8>);

impl Snapshot {
    fn take(vmm: &mut Vmm) -> Self {
        vmm.pause();
        let mut rings = vec![0; BUFFERS_START as usize];
        vmm.memory.read_slice(&mut rings, GuestAddress(0)).unwrap();
        Self(rings)
    }

    /// The guest is left paused.
    fn load(&self, vmm: &mut Vmm) {
        vmm.pause();
        vmm.memory.write_slice(&self.0, GuestAddress(0)).unwrap();
        vmm.rings.values_mut().for_each(|ring| ring.go_on_from_memory());
    }
}

fn running() -> (Backend, Vmm) {
    let (backend, mut vmm) = attached(64);
    vmm.boot(&QUEUES, 0);
    read(&mut vmm, REQUEST).good();
    (backend, vmm)
}

fn read(vmm: &mut Vmm, queue: usize) -> Answer {
    vmm.run(Scsi { queue, ..Scsi::new(&read_10(1, 1), 2048) })
}

#[test]
fn rings_that_come_back_changed_bring_a_change_of_disc() {
    // The second queue is unused in the snapshot, and so looks like one after a reboot.
    for moved in [REQUEST, REQUEST + 1] {
        let (_backend, mut vmm) = running();
        let snapshot = Snapshot::take(&mut vmm);
        vmm.resume(Resume::AtUsedIndex);
        read(&mut vmm, moved).good();
        snapshot.load(&mut vmm);
        // A pause before the guest's first command hides nothing.
        vmm.resume(Resume::AtUsedIndex);
        vmm.pause();
        vmm.resume(Resume::AtUsedIndex);
        assert_eq!(read(&mut vmm, REQUEST).sense_code(), MEDIUM_CHANGED);
        assert_eq!([(); 2].map(|()| vmm.scsi(POLL_MEDIA, 8).good()[4]), [3, 2]);
        assert_eq!(vmm.run(Scsi::new(TEST_UNIT_READY, 0).to(1)).sense_code(), MEDIUM_CHANGED);
        read(&mut vmm, REQUEST + 1).good();
    }
}

#[test]
fn a_pause_a_reboot_and_a_reconnect_are_silent() {
    let (backend, mut vmm) = running();
    read(&mut vmm, REQUEST + 1).good();
    Snapshot::take(&mut vmm);
    vmm.resume(Resume::AtUsedIndex);
    read(&mut vmm, REQUEST).good();
    vmm.hang_up_and_reconnect(&backend.socket);
    read(&mut vmm, REQUEST + 1).good();
    for queues in [&[REQUEST][..], &QUEUES] {
        vmm.boot(queues, 0);
        read(&mut vmm, REQUEST).good();
    }
    Snapshot::take(&mut vmm);
    vmm.resume(Resume::AtUsedIndex);
    read(&mut vmm, REQUEST + 1).good();
}

#[test]
fn a_restored_state_keeps_one_snapshot_silent() {
    let (scratch, (backend, mut vmm)) = (Scratch::new(), running());
    stdout_of(&mut backend.ctl("remove --drive cd1"));
    stdout_of(backend.ctl("insert").arg(scratch.patterned("a.iso", 64)));
    read(&mut vmm, REQUEST).sense_code();
    let snapshot = Snapshot::take(&mut vmm);
    stdout_of(backend.ctl("save").arg(scratch.path("state")));
    vmm.resume(Resume::AtUsedIndex);
    stdout_of(backend.ctl("insert").arg(scratch.file("other.iso", [9; 8192])));
    read(&mut vmm, REQUEST).sense_code();

    snapshot.load(&mut vmm);
    stdout_of(backend.ctl("restore --paused").arg(scratch.path("state")));
    vmm.resume(Resume::AtUsedIndex);
    assert!(read(&mut vmm, REQUEST).good() == pattern(1..2));
    snapshot.load(&mut vmm);
    vmm.resume(Resume::AtUsedIndex);
    assert_eq!(read(&mut vmm, REQUEST).sense_code(), MEDIUM_CHANGED);
}

#[test]
fn a_guest_that_moves_to_a_backend_which_has_served_another_is_told() {
    let ((_source, mut vmm), (destination, other)) = (running(), attached(32));
    drop(other);
    Snapshot::take(&mut vmm);
    vmm.reconnect(&destination.socket, Resume::AtUsedIndex);
    assert_eq!(read(&mut vmm, REQUEST).sense_code(), MEDIUM_CHANGED);
}
