//! CUE, TOC, CCD and M3U files, beside data files of the names that the seeds use.

#![no_main]

use std::fs::{self, File};
use std::sync::LazyLock;

use tempfile::TempDir;

static FOLDER: LazyLock<TempDir> = LazyLock::new(|| {
    let folder = TempDir::new().unwrap();
    for stem in ["a", "b", "c", "disc", "data", "album", "one", "two"] {
        for (extension, sector_len) in [("bin", 2352), ("img", 2352), ("iso", 2048), ("sub", 96)] {
            let file = File::create(folder.path().join(stem).with_extension(extension)).unwrap();
            file.set_len(1500 * sector_len).unwrap();
        }
    }
    folder
});

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let path = FOLDER.path().join(if input.len() % 8 == 0 { "disc.m3u" } else { "disc.sheet" });
    fs::write(&path, input).unwrap();
    vhost_cdrom::__fuzzing::image(&path);
});
