//! What a kind of drive can do. GET CONFIGURATION, page 2Ah and dispatch all derive from this.

use std::collections::BTreeSet;

use super::features::Feature;
use crate::disc::{Disc, MediumKind};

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

    /// 1x, in kB/s.
    pub(super) fn single_speed(self) -> u16 {
        match self {
            Self::CdRom => 176,
            Self::DvdRom => 1385,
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

#[derive(Clone, Debug)]
pub(super) struct Model {
    /// The most capable first.
    pub(super) profiles: &'static [Profile],
    pub(super) features: BTreeSet<Feature>,
    /// In kB/s.
    max_cd_speed: u16,
    max_dvd_speed: u16,
}

impl Model {
    /// A 48x CD and 16x DVD reader with a tray.
    pub(super) fn standard() -> Self {
        Self {
            profiles: &[Profile::DvdRom, Profile::CdRom],
            features: BTreeSet::from([
                Feature::ProfileList,
                Feature::Core,
                Feature::Morphing,
                Feature::RemovableMedium,
                Feature::RandomReadable,
                Feature::MultiRead,
                Feature::CdRead,
                Feature::DvdRead,
                Feature::AudioPlay,
                Feature::SerialNumber,
            ]),
            max_cd_speed: 8467,
            max_dvd_speed: 22160,
        }
    }

    pub(super) fn with(mut self, feature: Feature) -> Self {
        self.features.insert(feature);
        self
    }

    pub(super) fn offers(&self, feature: Feature) -> bool {
        self.features.contains(&feature)
    }

    pub(super) fn max_speed(&self, profile: Option<Profile>) -> u16 {
        match profile {
            Some(Profile::DvdRom) => self.max_dvd_speed,
            Some(Profile::CdRom) | None => self.max_cd_speed,
        }
    }
}
