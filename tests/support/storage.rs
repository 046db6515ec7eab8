//! Storage that fails or stalls when a test says so, through `storage_shim.rs`.

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::LazyLock;

use super::backend::program;
use super::fixtures::{Scratch, stdout_of};
use super::wait_until;

static LIBRARY: LazyLock<PathBuf> = LazyLock::new(|| {
    let folder = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
    let source = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/support/storage_shim.rs");
    let built = folder.path().join("shim.so");
    stdout_of(Command::new("rustc").args(["--edition=2024", source, "-o"]).arg(&built));
    let library = Path::new(env!("CARGO_TARGET_TMPDIR")).join("storage_shim.so");
    std::fs::rename(built, &library).unwrap();
    library
});

/// The fields of the shim's `Counters`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Counter {
    FailSync,
    FailWrite,
    StallSync,
    IsStalled,
    Failures,
}

pub struct Storage {
    path: PathBuf,
    counters: File,
}

impl Storage {
    pub fn new(scratch: &Scratch) -> Self {
        let path = scratch.file("counters", [0; 64]);
        Self { counters: File::options().read(true).write(true).open(&path).unwrap(), path }
    }

    /// The program, with its `*.disc` files on this storage.
    pub fn program(&self) -> Command {
        let mut command = program();
        command.env("LD_PRELOAD", &*LIBRARY).env("STORAGE_COUNTERS", &self.path);
        command
    }

    pub fn set(&self, counter: Counter, value: u32) {
        self.counters.write_all_at(&value.to_ne_bytes(), 4 * counter as u64).unwrap();
    }

    pub fn get(&self, counter: Counter) -> u32 {
        let mut bytes = [0; 4];
        self.counters.read_exact_at(&mut bytes, 4 * counter as u64).unwrap();
        u32::from_ne_bytes(bytes)
    }

    pub fn wait_for_stall(&self) {
        wait_until("a sync stalls", || self.get(Counter::IsStalled) == 1);
    }

    pub fn release(&self) {
        self.set(Counter::IsStalled, 0);
    }
}
