//! The packets of usbredir, with control requests and the bulk-only transport.

#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| vhost_cdrom::__fuzzing::usb(input));
