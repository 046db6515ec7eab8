//! Sequences of commands and operations, on every kind of disc.

#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| vhost_cdrom::__fuzzing::commands(input));
