//! The kinds of disc as a drive sees them.

use crate::disc::sector::RAW_LEN;
use crate::disc::{BLOCK_LEN, Disc, MAX_DATA_CD_SECTORS, MediumKind, dvd};

/// The drive's way of working with one kind of disc, by its MMC number.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Profile {
    CdRom = 0x08,
    DvdRom = 0x10,
}

impl Profile {
    pub(crate) fn of(disc: &Disc) -> Self {
        match disc.kind() {
            MediumKind::CdRom => Self::CdRom,
            MediumKind::DvdRom => Self::DvdRom,
        }
    }

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::CdRom => "CD-ROM",
            Self::DvdRom => "DVD-ROM",
        }
    }

    /// A multiple of single speed, in kB/s.
    pub(super) fn speed(self, multiple: u16) -> u16 {
        let bytes_per_second: u64 = match self {
            Self::CdRom => 176_400,
            Self::DvdRom => 1_385_000,
        };
        u16::try_from(bytes_per_second * u64::from(multiple) / 1000).unwrap_or(u16::MAX)
    }

    /// What a speed counts of each sector.
    pub(super) fn bytes_per_sector(self) -> u64 {
        match self {
            Self::CdRom => RAW_LEN as u64,
            Self::DvdRom => BLOCK_LEN as u64,
        }
    }

    /// From the centre to the rim.
    pub(super) fn full_disc_sectors(self) -> u32 {
        match self {
            Self::CdRom => MAX_DATA_CD_SECTORS,
            Self::DvdRom => dvd::MAX_SINGLE_LAYER_SECTORS,
        }
    }

    /// The sectors in the smallest unit that the pickup reads.
    pub(super) fn blocking(self) -> u16 {
        match self {
            Self::CdRom => 1,
            Self::DvdRom => 16,
        }
    }
}
