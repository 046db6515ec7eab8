//! The messages of vfio-user, with AHCI's registers and tables.

#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| vhost_cdrom::__fuzzing::sata(input));
