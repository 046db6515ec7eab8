//! The config file.

#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| vhost_cdrom::__fuzzing::config(input));
