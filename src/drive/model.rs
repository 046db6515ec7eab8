//! What a kind of drive can do. GET CONFIGURATION, page 2Ah and dispatch all derive from this.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use super::Profile;
use super::features::Feature;

/// The kinds of drive that are built in.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum ModelName {
    /// Reads and records everything.
    #[default]
    Default,
    /// A 32x CD-ROM drive of MMC-2's time, with no DVD and no recording.
    CdRom,
    /// An 8x DVD-ROM drive that reads CDs at 24x, with no recording.
    DvdRom,
    /// Follows the MMC-2 working draft of 1997 where the others follow real guests.
    Draft1997,
}

impl ModelName {
    pub(crate) const ALL: [(&str, Self); 4] = [
        ("default", Self::Default),
        ("cd-rom", Self::CdRom),
        ("dvd-rom", Self::DvdRom),
        ("draft-1997", Self::Draft1997),
    ];

    pub(super) fn product(self) -> &'static str {
        match self {
            Self::Default => "CD/DVD drive",
            Self::CdRom => "CD-ROM drive",
            Self::DvdRom => "DVD-ROM drive",
            Self::Draft1997 => "MMC-2 draft",
        }
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Model {
    pub(super) features: BTreeSet<Feature>,
    /// In multiples of single speed.
    pub(crate) cd_speed: u16,
    pub(crate) dvd_speed: u16,
    pub(super) follows_draft: bool,
}

impl Model {
    const BASIC_FEATURES: [Feature; 6] = [
        Feature::ProfileList,
        Feature::Core,
        Feature::Morphing,
        Feature::RemovableMedium,
        Feature::RandomReadable,
        Feature::SerialNumber,
    ];
    /// In the groups that a config file can choose.
    pub(crate) const OPTIONAL_FEATURES: [(&str, &[Feature]); 8] = [
        ("cd-read", &[Feature::CdRead]),
        ("multi-read", &[Feature::MultiRead]),
        ("audio-play", &[Feature::AudioPlay]),
        ("dvd-read", &[Feature::DvdRead]),
        ("power-management", &[Feature::PowerManagement]),
        ("streaming", &[Feature::TimeOut, Feature::Streaming]),
        (
            "cd-record",
            &[
                Feature::Incremental,
                Feature::Formattable,
                Feature::RestrictedOverwrite,
                Feature::CdTrackAtOnce,
                Feature::CdMastering,
            ],
        ),
        (
            "dvd-record",
            &[
                Feature::RandomWritable,
                Feature::Incremental,
                Feature::Formattable,
                Feature::DvdPlusRw,
                Feature::DvdPlusR,
                Feature::DvdRWrite,
            ],
        ),
    ];
    /// How many of those groups a CD-ROM drive has, and a DVD-ROM drive.
    const CD_ROM_GROUPS: usize = 3;
    const DVD_ROM_GROUPS: usize = 4;

    pub(super) fn named(name: ModelName) -> Self {
        let (cd_speed, dvd_speed, groups) = match name {
            ModelName::Default => (48, 16, Self::OPTIONAL_FEATURES.len()),
            ModelName::CdRom => (32, 1, Self::CD_ROM_GROUPS),
            ModelName::DvdRom => (24, 8, Self::DVD_ROM_GROUPS),
            ModelName::Draft1997 => (20, 2, Self::DVD_ROM_GROUPS),
        };
        let optional = Self::OPTIONAL_FEATURES[..groups].iter().flat_map(|&(_, group)| group);
        let features = optional.copied().chain(Self::BASIC_FEATURES).collect();
        Self { features, cd_speed, dvd_speed, follows_draft: name == ModelName::Draft1997 }
    }

    /// Replaces the optional features, if a drive could have just those.
    pub(crate) fn choose_features(&mut self, chosen: &[Feature]) -> Result<(), &'static str> {
        let has = |feature: Feature| chosen.contains(&feature);
        if !has(Feature::CdRead) && (has(Feature::MultiRead) || has(Feature::AudioPlay)) {
            return Err("multi-read and audio-play need cd-read; add it");
        }
        if !has(Feature::CdRead) && !has(Feature::DvdRead) {
            return Err("a drive needs cd-read or dvd-read; add one");
        }
        if has(Feature::CdTrackAtOnce) && !has(Feature::MultiRead) {
            return Err("cd-record needs cd-read and multi-read; add them");
        }
        let for_dvd_plus_r = [Feature::DvdRead, Feature::PowerManagement, Feature::Streaming];
        if has(Feature::DvdPlusR) && !for_dvd_plus_r.into_iter().all(has) {
            return Err("dvd-record needs dvd-read, power-management and streaming; add them");
        }
        self.features = chosen.iter().copied().chain(Self::BASIC_FEATURES).collect();
        Ok(())
    }

    pub(super) fn offers(&self, feature: Feature) -> bool {
        self.features.contains(&feature)
    }

    /// The most capable first.
    pub(super) fn profiles(&self) -> impl Iterator<Item = Profile> {
        Profile::ALL.into_iter().filter(|profile| self.offers(profile.feature()))
    }

    pub(super) fn records(&self) -> bool {
        self.offers(Feature::Incremental)
    }

    /// In kB/s.
    pub(super) fn max_speed(&self, profile: Option<Profile>) -> u16 {
        let profile = profile.or(self.profiles().last()).unwrap_or(Profile::CdRom);
        profile.speed(if profile.is_cd() { self.cd_speed } else { self.dvd_speed })
    }
}
