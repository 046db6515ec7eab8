//! The running backend through a real vhost-user front end, with no VM.

#[path = "../support/mod.rs"]
mod support;

mod chains;
mod config_space;
mod durability;
mod events;
mod file_systems;
mod interruptions;
mod lifecycle;
mod lost_writes;
mod migration;
mod recorder;
mod requests;
mod runs;
mod snapshots;
mod task_attributes;
mod task_management;

use support::backend::Backend;
use support::fixtures::Scratch;
use support::vmm::Vmm;

/// Verifying all of this disc takes far longer than any test.
const HUGE_SECTORS: u32 = 0x7000_0000;

/// A backend with a patterned disc at target 0 and a huge one at target 1, and a VMM for it.
fn attached(sectors: u32) -> (Backend, Vmm) {
    let scratch = Scratch::new();
    let images =
        [scratch.patterned("a.iso", sectors), scratch.sparse("b.iso", HUGE_SECTORS.into())];
    let backend = Backend::serve(images);
    let vmm = Vmm::ready(&backend.socket, 2);
    (backend, vmm)
}

fn endless_read() -> support::vmm::Scsi {
    support::vmm::Scsi::new(&support::cdb::verify_12(0, HUGE_SECTORS), 0).to(1)
}
