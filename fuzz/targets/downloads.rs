//! Compressed files, zip archives and lists of checksums.

#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| vhost_cdrom::__fuzzing::download(input));
