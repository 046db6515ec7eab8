//! The control socket and `ctl`.

#[path = "../support/mod.rs"]
mod support;

mod audio;
mod av_streams;
mod ctl;
mod discovery;
mod dvd;
mod faults;
mod hotplug;
mod like_qemu;
mod protocol;
mod recording;
mod restarts;
mod sandbox;
mod swapping;
mod traces;

use support::backend::Backend;
use support::fixtures::Scratch;
use support::qmp::Qmp;
use support::vmm::Vmm;

/// A backend that serves `1.iso`, with a guest and a client. Disc `n` is filled with `n`.
struct Bench {
    discs: Scratch,
    backend: Backend,
    vmm: Vmm,
    qmp: Qmp,
}

impl Bench {
    fn new(options: &str) -> Self {
        let discs = Scratch::new();
        let [first, ..] = [1, 2, 3].map(|n| discs.file(&format!("{n}.iso"), vec![n; 4096 * 2048]));
        let backend = Backend::serve(options.split_whitespace().chain(first.to_str()));
        let (vmm, qmp) = (Vmm::ready(&backend.socket, 1), Qmp::connect(&backend.control()));
        Self { discs, backend, vmm, qmp }
    }

    /// Gives `2.iso` a UDF descriptor, so that it is inserted with no warning.
    fn with_volume(self) -> Self {
        self.discs.sh("printf NSR02 | dd of=2.iso bs=1 seek=32769 conv=notrunc");
        self
    }

    /// Runs in the folder of the discs, which is not the backend's.
    fn ctl(&self, words: &str) -> std::process::Command {
        let mut command = self.backend.ctl(words);
        command.current_dir(self.discs.root());
        command
    }

    /// Collects the attention for a new disc, and says which it is.
    #[track_caller]
    fn new_disc(&mut self) -> u8 {
        assert_eq!(self.vmm.scsi(support::cdb::TEST_UNIT_READY, 0).sense_code(), (6, 0x28, 0));
        self.disc()
    }

    #[track_caller]
    fn disc(&mut self) -> u8 {
        self.vmm.scsi(&support::cdb::read_10(0, 1), 2048).good()[0]
    }
}
