//! ISO, BIN, NRG, MDS, CHD, CSO, ZSO, DMG, ECM and audio files. The first three bytes of an input
//! say how many zeros follow the file's first 4 KiB, so that a small input can be a large file.

#![no_main]

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::sync::LazyLock;

use tempfile::TempDir;

static FOLDER: LazyLock<TempDir> = LazyLock::new(|| {
    let folder = TempDir::new().unwrap();
    File::create(folder.path().join("disc.mdf")).unwrap().set_len(4 << 20).unwrap();
    folder
});

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Some((&[low, middle, high], rest)) = input.split_first_chunk() else { return };
    let (head, tail) = rest.split_at(rest.len().min(4096));
    let path = FOLDER.path().join("disc.image");
    let file = File::create(&path).unwrap();
    file.write_all_at(head, 0).unwrap();
    file.write_all_at(tail, 4096 + u64::from(u32::from_le_bytes([low, middle, high, 0]))).unwrap();
    vhost_cdrom::__fuzzing::image(&path);
});
