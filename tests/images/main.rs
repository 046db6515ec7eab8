//! Image formats, seen through a drive.

#![allow(dead_code, reason = "each test program uses a part of the support")]

#[path = "../support/album.rs"]
mod album;
#[path = "../support/cdb.rs"]
mod cdb;
#[path = "../support/fixtures.rs"]
mod fixtures;
#[path = "../support/folder.rs"]
mod folder;
#[path = "../support/host.rs"]
mod host;
#[path = "../support/seeded.rs"]
mod seeded;

mod audio_files;
mod bad_copies;
mod containers;
mod dumps;
mod embedded;
mod file_names;
mod folders;
mod odd_containers;
mod samples;
mod sheets;
mod wrapped;

use std::path::Path;

use host::Host;

#[track_caller]
fn assert_refused(path: &Path, parts: &[&str]) {
    let message = vhost_cdrom::image::open(path).unwrap_err().to_string();
    assert!(parts.iter().all(|part| message.contains(part)), "{parts:?} are not in: {message}");
}

/// The same tracks, and the same bytes in every sector.
#[track_caller]
fn assert_same_disc(copy: &Path, source: &Path) {
    let [mut copy, mut source] = [copy, source].map(Host::with_image);
    assert_eq!(copy.toc(), source.toc());
    for lba in 0..*source.starts().last().unwrap() {
        assert!(copy.raw(lba..lba + 1) == source.raw(lba..lba + 1), "sector {lba} differs");
    }
}
