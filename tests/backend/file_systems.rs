//! What is in memory is served at once, and only the rest goes to a drive's I/O worker.

use std::fs::File;

use crate::support::backend::Backend;
use crate::support::cdb::read_10;
use crate::support::fixtures::{Scratch, pattern, skip};
use crate::support::overlay::Overlay;
use crate::support::vmm::Vmm;

const WORKER: &str = "reader 0";

#[test]
fn on_overlayfs_only_what_the_page_cache_lacks_needs_the_worker() {
    let scratch = Scratch::new();
    let image = scratch.patterned("a.iso", 2048);
    // Nothing has read this hole, so the page cache does not have it.
    File::options().write(true).open(&image).unwrap().set_len(256 << 20).unwrap();
    let Some(overlay) = Overlay::over(scratch.root()) else {
        return skip("overlayfs cannot be mounted");
    };
    let backend = Backend::serve_as(overlay.program(), [&image]);
    let mut vmm = Vmm::ready(&backend.socket, 1);
    for first in (0..2048).step_by(32).chain([1001, 7]) {
        assert!(vmm.scsi(&read_10(first, 32), 32 * 2048).good() == pattern(first..first + 32));
    }
    assert!(!backend.process.has_thread(WORKER));
    assert!(vmm.scsi(&read_10(50_000, 32), 32 * 2048).good() == [0; 32 * 2048]);
    assert!(backend.process.has_thread(WORKER));
}

#[test]
fn a_folders_files_are_opened_without_the_worker_unless_one_has_changed() {
    let folder = tempfile::tempdir_in("/dev/shm").unwrap();
    let path = |index: u32| folder.path().join(format!("{index:03}"));
    (0..100).for_each(|index| std::fs::write(path(index), pattern(index..index + 1)).unwrap());
    let read_all = |_| {
        let backend = Backend::serve([folder.path()]);
        let mut vmm = Vmm::ready(&backend.socket, 1);
        let is_first = |&lba: &u32| vmm.scsi(&read_10(lba, 1), 2048).good() == pattern(0..1);
        let first = (0..100).find(is_first).unwrap();
        assert!(vmm.scsi(&read_10(first, 100), 100 * 2048).good() == pattern(0..100));
        (!backend.process.has_thread(WORKER)).then_some((backend, vmm, first))
    };
    // The kernel refuses a lookup from its cache while any other process mounts something.
    let (_backend, mut vmm, first) = (0..10).find_map(read_all).expect("the worker is always used");

    std::fs::remove_file(path(1)).unwrap();
    std::fs::write(path(1), [7; 2048]).unwrap();
    assert_eq!(vmm.scsi(&read_10(first + 1, 1), 2048).sense_code(), (3, 0x11, 0));
}
