//! What the tests and benchmarks of the program share.

#![allow(dead_code, reason = "each test program uses a part")]

pub mod album;
pub mod av;
pub mod backend;
pub mod bootable;
pub mod buses;
pub mod cdb;
pub mod fixtures;
pub mod folder;
pub mod machine;
pub mod nginx;
pub mod overlay;
pub mod qmp;
pub mod ring;
pub mod seeded;
pub mod storage;
pub mod vmm;

use std::time::{Duration, Instant};

/// Only a failing test waits this long.
pub const PATIENCE: Duration = Duration::from_secs(60);

pub fn wait_until(what: &str, holds: impl FnMut() -> bool) {
    wait_within(PATIENCE, what, holds);
}

pub fn wait_within(patience: Duration, what: &str, mut holds: impl FnMut() -> bool) {
    let start = Instant::now();
    while !holds() {
        assert!(start.elapsed() < patience, "gave up waiting until {what}");
        std::thread::sleep(Duration::from_millis(1));
    }
}

#[track_caller]
pub fn assert_mentions(text: &str, parts: &[&str]) {
    for part in parts {
        assert!(text.contains(part), "{part:?} is not in:\n{text}");
    }
}
