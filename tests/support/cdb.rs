//! Commands that many tests send.

pub const TEST_UNIT_READY: &[u8] = &[0x00, 0, 0, 0, 0, 0];
pub const REQUEST_SENSE: &[u8] = &[0x03, 0, 0, 0, 18, 0];
pub const INQUIRY: &[u8] = &[0x12, 0, 0, 0, 36, 0];
pub const SERIAL_NUMBER: &[u8] = &[0x12, 1, 0x80, 0, 64, 0];
pub const EJECT: &[u8] = &[0x1b, 0, 0, 0, 2, 0];
pub const LOAD: &[u8] = &[0x1b, 0, 0, 0, 3, 0];
pub const ALLOW: &[u8] = &[0x1e, 0, 0, 0, 0, 0];
pub const PREVENT: &[u8] = &[0x1e, 0, 0, 0, 1, 0];
pub const PERSISTENT_ALLOW: &[u8] = &[0x1e, 0, 0, 0, 2, 0];
pub const PERSISTENT_PREVENT: &[u8] = &[0x1e, 0, 0, 0, 3, 0];
pub const READ_CAPACITY: &[u8] = &[0x25, 0, 0, 0, 0, 0, 0, 0, 0, 0];
pub const POLL_MEDIA: &[u8] = &[0x4a, 1, 0, 0, 0x10, 0, 0, 0, 8, 0];
pub const WAIT_FOR_MEDIA: &[u8] = &[0x4a, 0, 0, 0, 0x10, 0, 0, 0, 8, 0];
pub const MECHANISM_STATUS: &[u8] = &[0xbd, 0, 0, 0, 0, 0, 0, 0, 1, 0, 0, 0];
pub const POSITION: &[u8] = &[0x42, 0, 0x40, 1, 0, 0, 0, 0, 16, 0];
pub const PAUSE: &[u8] = &[0x4b, 0, 0, 0, 0, 0, 0, 0, 0, 0];
pub const RESUME: &[u8] = &[0x4b, 0, 0, 0, 0, 0, 0, 0, 1, 0];
pub const STOP_PLAY: &[u8] = &[0x4e, 0, 0, 0, 0, 0, 0, 0, 0, 0];
pub const SYNCHRONIZE_CACHE: &[u8] = &[0x35, 0, 0, 0, 0, 0, 0, 0, 0, 0];
pub const DISC_INFORMATION: &[u8] = &[0x51, 0, 0, 0, 0, 0, 0, 1, 0, 0];
pub const READ_CD_TEXT: &[u8] = &[0x43, 0, 5, 0, 0, 0, 0, 0xff, 0xff, 0];

pub fn read_10(lba: u32, count: u16) -> Vec<u8> {
    [&[0x28, 0][..], &lba.to_be_bytes(), &[0], &count.to_be_bytes(), &[0]].concat()
}

pub fn write_10(lba: i32, count: u16) -> Vec<u8> {
    [&[0x2a, 0][..], &lba.to_be_bytes(), &[0], &count.to_be_bytes(), &[0]].concat()
}

pub fn reserve(sectors: u32) -> Vec<u8> {
    [&[0x53, 0, 0, 0, 0][..], &sectors.to_be_bytes(), &[0]].concat()
}

pub fn close(function: u8, track: u8) -> Vec<u8> {
    vec![0x5b, 0, function, 0, 0, track, 0, 0, 0, 0]
}

pub fn read_cd(lba: i32, count: u32, fields: u8) -> Vec<u8> {
    read_cd_with(lba, count, fields, 0)
}

pub fn read_cd_with(lba: i32, count: u32, fields: u8, subchannel: u8) -> Vec<u8> {
    let count = &count.to_be_bytes()[1..];
    [&[0xbe, 0][..], &lba.to_be_bytes(), count, &[fields, subchannel, 0]].concat()
}

pub fn play(lba: i32, count: u32) -> Vec<u8> {
    [&[0xa5, 0][..], &lba.to_be_bytes(), &count.to_be_bytes(), &[0, 0]].concat()
}

pub fn verify_12(lba: u32, count: u32) -> Vec<u8> {
    [&[0xaf, 0][..], &lba.to_be_bytes(), &count.to_be_bytes(), &[0, 0]].concat()
}

/// Bytes written as in the standards' tables. `xx*n` is a byte `n` times.
pub fn hex(text: &str) -> Vec<u8> {
    let bytes = |word: &str| {
        let (byte, count) = word.split_once('*').unwrap_or((word, "1"));
        vec![u8::from_str_radix(byte, 16).unwrap(); count.parse().unwrap()]
    };
    text.split_whitespace().flat_map(bytes).collect()
}
