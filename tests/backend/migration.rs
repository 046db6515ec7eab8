//! What cloud-hypervisor asks of a backend: its handshake, the device's state and the dirty log.

use std::collections::BTreeSet;
use std::fs::File;
use std::io::{Read, Write};
use std::os::fd::AsRawFd;
use std::os::unix::fs::FileExt;
use std::os::unix::net::UnixStream;

use rustix::fs::{MemfdFlags, memfd_create};
use vhost::vhost_user::VhostUserFrontend;
use vhost::vhost_user::message::{
    VhostTransferStateDirection as Direction, VhostTransferStatePhase as Phase,
    VhostUserConfigFlags,
};
use vhost::{VhostBackend, VhostUserDirtyLogRegion, VhostUserMemoryRegionInfo};
use vm_memory::GuestMemoryBackend;

use crate::support::assert_mentions;
use crate::support::backend::Backend;
use crate::support::cdb::*;
use crate::support::fixtures::{Scratch, pattern, stdout_of};
use crate::support::ring::Descriptor;
use crate::support::vmm::*;

/// It knows no feature of virtio-scsi's own.
const DEVICE_FEATURES: u64 = (1 << 24) - 1;

fn load(vmm: &mut Vmm, state: &[u8]) -> bool {
    let (mut ours, theirs) = UnixStream::pair().unwrap();
    vmm.frontend.set_device_state_fd(Direction::LOAD, Phase::STOPPED, theirs.into()).unwrap();
    ours.write_all(state).unwrap();
    drop(ours);
    vmm.frontend.check_device_state().is_ok()
}

#[test]
fn a_guest_moves_to_another_backend_with_its_drive() {
    let scratch = Scratch::new();
    let (source, destination) = (Backend::serve([""; 0]), Backend::serve([""; 0]));
    stdout_of(source.ctl("insert").arg(scratch.patterned("a.iso", 9)));
    let vmm = &mut Vmm::handshake(UnixStream::connect(&source.socket).unwrap());
    assert!(vmm.frontend.get_queue_num().unwrap() >= 3);
    vmm.frontend.set_config(20, VhostUserConfigFlags::WRITABLE, &18_u32.to_le_bytes()).unwrap();
    vmm.sense_size = 18;
    vmm.boot(&[CONTROL, EVENT, REQUEST], DEVICE_FEATURES);
    while vmm.scsi(PREVENT, 0).status != 0 {}

    [CONTROL, EVENT, REQUEST].iter().for_each(|&queue| _ = vmm.stop_queue(queue));
    let ((mut ours, theirs), mut state) = (UnixStream::pair().unwrap(), Vec::new());
    vmm.frontend.set_device_state_fd(Direction::SAVE, Phase::STOPPED, theirs.into()).unwrap();
    ours.read_to_end(&mut state).unwrap();
    vmm.frontend.check_device_state().unwrap();

    let mut other = Vmm::handshake(UnixStream::connect(&destination.socket).unwrap());
    assert!(!load(&mut other, &state[..state.len() / 2]));
    assert_mentions(&destination.log(), &["cut short"]);
    drop(other);
    vmm.frontend = Vmm::handshake(UnixStream::connect(&destination.socket).unwrap()).frontend;
    assert!(load(vmm, &state));
    vmm.resume(Resume::AtUsedIndex);
    assert!(vmm.scsi(&read_10(3, 1), 2048).good() == pattern(3..4));
    assert_eq!(vmm.scsi(EJECT, 0).sense_code(), (5, 0x53, 2));
}

#[test]
fn the_dirty_log_has_just_the_pages_that_were_written() {
    check_dirty_log(|_| {});
}

/// QEMU does not send the log again.
#[test]
fn the_dirty_log_outlasts_a_change_of_the_memory_table() {
    check_dirty_log(Vmm::share_memory);
    check_dirty_log(|vmm| {
        let regions = vmm.memory.iter().map(VhostUserMemoryRegionInfo::from_guest_region);
        let regions: Vec<_> = regions.map(Result::unwrap).collect();
        regions.iter().for_each(|region| vmm.frontend.remove_mem_region(region).unwrap());
        regions.iter().for_each(|region| _ = vmm.frontend.add_mem_region(region).unwrap());
    });
}

fn check_dirty_log(once_it_is_set: fn(&mut Vmm)) {
    let scratch = Scratch::new();
    let backend = Backend::serve([scratch.patterned("a.iso", 256)]);
    let vmm = &mut Vmm::ready(&backend.socket, 1);
    let [.., base] = [CONTROL, EVENT, REQUEST].map(|queue| vmm.stop_queue(queue));
    let (log, len) =
        (File::from(memfd_create("log", MemfdFlags::CLOEXEC).unwrap()), MEMORY_END / 4096 / 8);
    log.set_len(len).unwrap();
    let region =
        VhostUserDirtyLogRegion { mmap_size: len, mmap_offset: 0, mmap_handle: log.as_raw_fd() };
    vmm.frontend.set_log_base(0, Some(region)).unwrap();
    once_it_is_set(vmm);

    // The second and third are found together, and so copied as one.
    let reads = [(40, 8, REGION_LENS[0] - 4096), (0, 128, 40 << 20), (128, 128, 50 << 20)];
    let mut written = BTreeSet::from([vmm.ring(REQUEST).used / 4096]);
    let sent = reads.map(|(lba, count, data)| {
        let mut chain = vmm.chain_for(&Scsi::new(&read_10(lba, count), 0));
        chain.push(Descriptor::writable(data, 1 << 20));
        written.insert(chain[1].address / 4096);
        written.extend((data / 4096..).take(usize::from(count) / 2));
        vmm.send_chain(REQUEST, &chain)
    });
    vmm.start_queue(REQUEST, base);
    vmm.send_call(REQUEST);
    sent.into_iter().for_each(|sent| _ = vmm.collect(sent));
    vmm.stop_queue(REQUEST);
    let mut bits = vec![0; len as usize];
    log.read_exact_at(&mut bits, 0).unwrap();
    let dirty: BTreeSet<u64> =
        (0..len * 8).filter(|page| bits[*page as usize / 8] >> (page % 8) & 1 == 1).collect();
    assert_eq!(dirty, written);
}
