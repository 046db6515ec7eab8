//! Images that are URLs, on nginx and on a server that misbehaves, and all else that uses the cache.

#[path = "../support/mod.rs"]
mod support;

mod caching;
mod checksums;
mod mirrors;
mod misbehaviour;
mod mock;
mod names;
mod packed;
mod prefetch;
mod secrets;
mod semantics;
mod serving;
mod whole;

use std::ops::Range;
use std::process::Command;

use support::backend::{Backend, program};
use support::cdb::read_10;
use support::fixtures::{Scratch, pattern};
use support::nginx::Nginx;
use support::vmm::Vmm;

const MIB: u64 = 1 << 20;
const MEDIUM_ERROR: (u8, u8, u8) = (3, 0x11, 0);

/// Somebody with a cache of their own.
struct User(Scratch);

impl User {
    fn new() -> Self {
        Self(Scratch::new())
    }

    fn program(&self) -> Command {
        let mut command = program();
        command.env_remove("CACHE_DIRECTORY").env("XDG_CACHE_HOME", self.0.root());
        command
    }

    fn inspect(&self, url: &str) -> Command {
        let mut command = self.program();
        command.args(["inspect", url]);
        command
    }

    fn serve(&self, arguments: &[&str]) -> (Backend, Vmm) {
        attach(Backend::serve_as(self.program(), arguments))
    }

    fn cache_size(&self) -> u64 {
        self.0.sh("du -sb . | cut -f1").trim().parse().unwrap()
    }
}

fn attach(backend: Backend) -> (Backend, Vmm) {
    let vmm = Vmm::ready(&backend.socket, 1);
    (backend, vmm)
}

/// It serves `a.iso`.
fn nginx_with(sectors: u32) -> Nginx {
    let nginx = Nginx::start();
    nginx.folder.patterned("files/a.iso", sectors);
    nginx
}

/// Reads 64 KiB at a time.
#[track_caller]
fn assert_reads(vmm: &mut Vmm, sectors: Range<u32>) {
    for first in sectors.clone().step_by(32) {
        let part = first..sectors.end.min(first + 32);
        let data = vmm.scsi(&read_10(first, part.len() as u16), part.len() * 2048).good();
        assert!(data == pattern(part), "at {first}");
    }
}
