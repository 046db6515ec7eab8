//! The kinds of disc as a drive sees them.

use super::Feature;
use crate::disc::sector::RAW_LEN;
use crate::disc::{BLOCK_LEN, MAX_DATA_CD_SECTORS, MediumKind, dvd};

/// The drive's way of working with one kind of disc, by its MMC number.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Profile {
    CdRom = 0x08,
    CdR = 0x09,
    CdRw = 0x0a,
    DvdRom = 0x10,
    DvdR = 0x11,
    DvdRam = 0x12,
    DvdPlusRw = 0x1a,
    DvdPlusR = 0x1b,
}

impl Profile {
    /// The most capable first.
    pub(crate) const ALL: [Self; 8] = [
        Self::DvdRam,
        Self::DvdPlusRw,
        Self::DvdPlusR,
        Self::DvdR,
        Self::DvdRom,
        Self::CdRw,
        Self::CdR,
        Self::CdRom,
    ];

    pub(crate) fn of(medium: MediumKind) -> Self {
        match medium {
            MediumKind::CdRom => Self::CdRom,
            MediumKind::CdR => Self::CdR,
            MediumKind::CdRw => Self::CdRw,
            MediumKind::DvdRom => Self::DvdRom,
            MediumKind::DvdR => Self::DvdR,
            MediumKind::DvdRam => Self::DvdRam,
            MediumKind::DvdPlusRw => Self::DvdPlusRw,
            MediumKind::DvdPlusR => Self::DvdPlusR,
        }
    }

    #[cfg(feature = "backend")]
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::CdRom => "CD-ROM",
            Self::CdR => "CD-R",
            Self::CdRw => "CD-RW",
            Self::DvdRom => "DVD-ROM",
            Self::DvdR => "DVD-R",
            Self::DvdRam => "DVD-RAM",
            Self::DvdPlusRw => "DVD+RW",
            Self::DvdPlusR => "DVD+R",
        }
    }

    /// A drive with this feature has the profile.
    pub(crate) fn feature(self) -> Feature {
        match self {
            Self::CdRom => Feature::CdRead,
            Self::CdR | Self::CdRw => Feature::CdTrackAtOnce,
            Self::DvdRom => Feature::DvdRead,
            Self::DvdR => Feature::DvdRWrite,
            Self::DvdRam => Feature::RandomWritable,
            Self::DvdPlusRw => Feature::DvdPlusRw,
            Self::DvdPlusR => Feature::DvdPlusR,
        }
    }

    pub(crate) fn is_cd(self) -> bool {
        matches!(self, Self::CdRom | Self::CdR | Self::CdRw)
    }

    /// A multiple of single speed, in kB/s.
    pub(crate) fn speed(self, multiple: u16) -> u16 {
        let bytes_per_second: u64 = if self.is_cd() { 176_400 } else { 1_385_000 };
        u16::try_from(bytes_per_second * u64::from(multiple) / 1000).unwrap_or(u16::MAX)
    }

    /// The bytes of each sector that count towards a speed in kB/s.
    pub(crate) fn bytes_per_sector(self) -> u64 {
        if self.is_cd() { RAW_LEN as u64 } else { BLOCK_LEN as u64 }
    }

    /// The number of sectors from the centre of a full disc to its rim.
    pub(crate) fn full_disc_sectors(self) -> u32 {
        if self.is_cd() { MAX_DATA_CD_SECTORS } else { dvd::MAX_SINGLE_LAYER_SECTORS }
    }

    /// The sectors in the smallest unit that the pickup reads.
    pub(crate) fn blocking(self) -> u16 {
        if self.is_cd() { 1 } else { dvd::ECC_BLOCK_SECTORS as u16 }
    }
}
