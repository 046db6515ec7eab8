//! A recorded disc's ledger, with a right checksum, and after a zero byte commands for that disc.

#![no_main]

use std::os::unix::fs::FileExt;

use crc::{CRC_32_ISO_HDLC, Crc};

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let (json, commands) =
        input.split_at(input.iter().position(|&byte| byte == 0).unwrap_or(input.len()));
    let covered = [&(json.len() as u32).to_le_bytes()[..], &[0; 8], json].concat();
    let checksum = Crc::<u32>::new(&CRC_32_ISO_HDLC).checksum(&covered).to_le_bytes();
    let file = tempfile::NamedTempFile::new().unwrap();
    file.as_file().write_all_at(b"vhost-cdrom disc\x01\0\0\0", 0).unwrap();
    file.as_file().write_all_at(&[&checksum[..], &covered].concat(), 4 << 10).unwrap();
    vhost_cdrom::__fuzzing::recorded(file.path(), commands);
});
