//! Guest memory, with its rings and descriptor chains.

#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| vhost_cdrom::__fuzzing::chains(input));
