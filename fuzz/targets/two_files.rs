//! Numbered parts, and a CHD with its parent.

#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| vhost_cdrom::__fuzzing::two_files(input));
