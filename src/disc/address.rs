//! Addresses and numbers on a disc.

use std::fmt;
use std::ops::{Add, Sub};

use serde::{Deserialize, Serialize};

pub(crate) const FRAMES_PER_SECOND: i64 = 75;
const SECONDS_PER_MINUTE: i64 = 60;
/// Block 0 lies at 00:02:00, after the first track's pre-gap.
const FRAMES_BEFORE_BLOCK_0: i64 = 2 * FRAMES_PER_SECOND;

/// A logical block address. The first track's pre-gap is negative.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct Lba(pub(crate) i32);

impl Lba {
    pub(crate) const ZERO: Self = Self(0);

    /// How many sectors lie from `earlier` up to this address.
    pub(crate) fn sectors_after(self, earlier: Self) -> u32 {
        self.0.abs_diff(earlier.0)
    }

    pub(crate) fn to_be_bytes(self) -> [u8; 4] {
        self.0.to_be_bytes()
    }
}

impl Add<u32> for Lba {
    type Output = Self;

    fn add(self, sectors: u32) -> Self {
        Self(self.0.saturating_add_unsigned(sectors))
    }
}

impl Sub<u32> for Lba {
    type Output = Self;

    fn sub(self, sectors: u32) -> Self {
        Self(self.0.saturating_sub_unsigned(sectors))
    }
}

impl fmt::Display for Lba {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// A time in minutes, seconds and frames, in binary.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Msf {
    minute: u8,
    second: u8,
    frame: u8,
}

impl Msf {
    pub(crate) fn new(minute: u8, second: u8, frame: u8) -> Option<Self> {
        (i64::from(second) < SECONDS_PER_MINUTE && i64::from(frame) < FRAMES_PER_SECOND)
            .then_some(Self { minute, second, frame })
    }

    /// Saturates at 255:59:74, which the addresses of a large DVD exceed.
    fn from_frames(frames: i64) -> Self {
        let frames = frames.clamp(0, 256 * SECONDS_PER_MINUTE * FRAMES_PER_SECOND - 1);
        let seconds = frames / FRAMES_PER_SECOND;
        Self {
            minute: (seconds / SECONDS_PER_MINUTE) as u8,
            second: (seconds % SECONDS_PER_MINUTE) as u8,
            frame: (frames % FRAMES_PER_SECOND) as u8,
        }
    }

    pub(crate) fn frames(self) -> i64 {
        let seconds = i64::from(self.minute) * SECONDS_PER_MINUTE + i64::from(self.second);
        seconds * FRAMES_PER_SECOND + i64::from(self.frame)
    }

    pub(crate) fn to_bytes(self) -> [u8; 3] {
        [self.minute, self.second, self.frame]
    }

    /// The time in BCD, as the disc stores it.
    pub(crate) fn to_bcd(self) -> [u8; 3] {
        self.to_bytes().map(bcd)
    }

    /// The time that `sectors` take to play.
    pub(crate) fn lasting(sectors: u32) -> Self {
        Self::from_frames(sectors.into())
    }

    pub(crate) fn from_bcd(bytes: [u8; 3]) -> Option<Self> {
        let [minute, second, frame] = bytes.map(from_bcd);
        Self::new(minute, second, frame).filter(|msf| msf.to_bcd() == bytes)
    }
}

pub(super) fn bcd(value: u8) -> u8 {
    ((value / 10) << 4) | (value % 10)
}

pub(crate) fn from_bcd(byte: u8) -> u8 {
    (byte >> 4) * 10 + (byte & 0x0f)
}

impl fmt::Display for Msf {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:02}:{:02}:{:02}", self.minute, self.second, self.frame)
    }
}

impl From<Lba> for Msf {
    fn from(lba: Lba) -> Self {
        // The first lead-in counts up to 100 minutes (MMC-2 table 207).
        const HUNDRED_MINUTES: i64 = 100 * SECONDS_PER_MINUTE * FRAMES_PER_SECOND;

        let frames = i64::from(lba.0) + FRAMES_BEFORE_BLOCK_0;
        Self::from_frames(if frames < 0 { frames + HUNDRED_MINUTES } else { frames })
    }
}

impl From<Msf> for Lba {
    fn from(msf: Msf) -> Self {
        Self((msf.frames() - FRAMES_BEFORE_BLOCK_0) as i32)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct TrackNumber(pub(crate) u8);

impl TrackNumber {
    pub(crate) const FIRST: Self = Self(1);
    pub(crate) const LAST: Self = Self(99);
    pub(crate) const LEAD_OUT: Self = Self(0xaa);
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct SessionNumber(pub(crate) u8);

impl SessionNumber {
    pub(crate) const FIRST: Self = Self(1);
}
