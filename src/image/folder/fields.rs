//! How ECMA-119 records numbers, dates and extents.

use jiff::Timestamp;
use jiff::civil::DateTime;
use jiff::tz::Offset;

use crate::disc::BLOCK_LEN;

/// A directory record counts years from 1900, in one byte (9.1.5).
const FIRST_YEAR: i16 = 1900;
/// 1900-01-01 00:00:00 and 2155-12-31 23:59:59, in seconds since 1970.
const EARLIEST: i64 = -2_208_988_800;
const LATEST: i64 = 5_869_583_999;
const UTC_OFFSET: u8 = 0;

/// The directory identifiers for `.` and `..` (7.6.2).
pub(super) const SELF_IDENTIFIER: &[u8] = &[0];
pub(super) const PARENT_IDENTIFIER: &[u8] = &[1];

/// All digits are zero (8.4.26.1).
pub(super) const UNSPECIFIED_DATE: &[u8] = b"0000000000000000\0";

#[derive(Clone, Copy, Default)]
pub(super) struct Extent {
    pub(super) sector: u32,
    /// In bytes.
    pub(super) len: u32,
}

impl Extent {
    /// The first sector after it.
    pub(super) fn next_sector(self) -> u32 {
        self.sector + self.len.div_ceil(BLOCK_LEN as u32)
    }
}

/// Both byte orders (7.2.3).
pub(super) fn both_u16(value: u16) -> [u8; 4] {
    let ([a, b], [c, d]) = (value.to_le_bytes(), value.to_be_bytes());
    [a, b, c, d]
}

/// Both byte orders (7.3.3).
pub(super) fn both_u32(value: u32) -> [u8; 8] {
    let ([a, b, c, d], [e, f, g, h]) = (value.to_le_bytes(), value.to_be_bytes());
    [a, b, c, d, e, f, g, h]
}

/// The date of a directory record (9.1.5).
pub(super) fn record_date(seconds: i64) -> [u8; 7] {
    let time = utc(seconds);
    let [month, day, hour, minute, second] =
        [time.month(), time.day(), time.hour(), time.minute(), time.second()].map(|n| n as u8);
    [(time.year() - FIRST_YEAR) as u8, month, day, hour, minute, second, UTC_OFFSET]
}

/// The date of a volume descriptor, whose last two digits are hundredths of a second (8.4.26.1).
pub(super) fn volume_date(seconds: i64) -> Vec<u8> {
    let mut date = format!("{}00", utc(seconds).strftime("%Y%m%d%H%M%S")).into_bytes();
    date.push(UTC_OFFSET);
    date
}

fn utc(seconds: i64) -> DateTime {
    Offset::UTC
        .to_datetime(Timestamp::from_second(seconds.clamp(EARLIEST, LATEST)).unwrap_or_default())
}

/// Where `len` bytes go after the first `used`, if they must not cross the end of a sector.
pub(super) fn offset_within_sector(used: usize, len: usize) -> usize {
    if used % BLOCK_LEN + len > BLOCK_LEN { used.next_multiple_of(BLOCK_LEN) } else { used }
}

/// Records and their parts are padded to an even length (9.1.12, 9.4.6).
pub(super) fn pad_to_even(bytes: &mut Vec<u8>) {
    bytes.resize(bytes.len().next_multiple_of(2), 0);
}
