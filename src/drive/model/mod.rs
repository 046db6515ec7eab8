//! What a kind of drive can do. GET CONFIGURATION, page 2Ah and dispatch all derive from this.

mod config;
mod feature;
mod profile;
mod quirk;
mod saved;
mod timing;

use std::collections::BTreeSet;

use crate::disc::Disc;
pub use config::{ChangerConfig, ChangerKind, DriveConfig, SlotCountError};
pub(crate) use feature::Feature;
pub(crate) use profile::Profile;
use quirk::Dialect;
pub(crate) use quirk::Quirk;
pub use timing::Timing;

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
    /// Follows the MMC-2 working draft of 1997, even where real guests expect otherwise.
    Draft1997,
    /// A CD-RW drive with just the commands and pages of the draft's ATAPI annex.
    Atapi,
    /// The default drive, and the AV direct-access commands. See [`Drive::carry_stream`].
    ///
    /// [`Drive::carry_stream`]: crate::drive::Drive::carry_stream
    Av,
}

impl ModelName {
    #[cfg(feature = "backend")]
    pub(crate) const ALL: [(&str, Self); 6] = [
        ("default", Self::Default),
        ("cd-rom", Self::CdRom),
        ("dvd-rom", Self::DvdRom),
        ("draft-1997", Self::Draft1997),
        ("atapi", Self::Atapi),
        ("av", Self::Av),
    ];

    pub(crate) fn product(self) -> &'static str {
        match self {
            Self::Default => "CD/DVD drive",
            Self::CdRom => "CD-ROM drive",
            Self::DvdRom => "DVD-ROM drive",
            Self::Draft1997 => "MMC-2 draft",
            Self::Atapi => "ATAPI CD-RW",
            Self::Av => "AV disc recorder",
        }
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Model {
    /// Sorted by code, so the features that every read checks are found early.
    features: Vec<Feature>,
    /// In multiples of single speed.
    pub(crate) cd_speed: u16,
    pub(crate) dvd_speed: u16,
    dialect: Dialect,
}

/// Features that a drive has together.
type Group = &'static [Feature];

const CD_READ: Group = &[Feature::CdRead];
const MULTI_READ: Group = &[Feature::MultiRead];
const AUDIO_PLAY: Group = &[Feature::AudioPlay];
const DVD_READ: Group = &[Feature::DvdRead, Feature::KeyExchange];
const POWER_MANAGEMENT: Group = &[Feature::PowerManagement];
const TIME_OUT: Group = &[Feature::TimeOut];
const STREAMING: Group = &[Feature::TimeOut, Feature::Streaming];
const FAILURE_PREDICTION: Group = &[Feature::FailurePrediction];
const MICROCODE: Group = &[Feature::Microcode];
const CD_RECORD: Group = &[
    Feature::Incremental,
    Feature::Formattable,
    Feature::RestrictedOverwrite,
    Feature::CdTrackAtOnce,
    Feature::CdMastering,
];
const DVD_RECORD: Group = &[
    Feature::RandomWritable,
    Feature::Incremental,
    Feature::Formattable,
    Feature::DefectManagement,
    Feature::DvdPlusRw,
    Feature::DvdPlusR,
    Feature::DvdRWrite,
];
const AV_STREAMS: Group = &[Feature::AvStreams];

/// All that the ATAPI annex has commands and pages for.
const ATAPI: [Group; 4] = [CD_READ, MULTI_READ, AUDIO_PLAY, CD_RECORD];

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
    #[cfg(feature = "backend")]
    pub(crate) const OPTIONAL_FEATURES: [(&str, Group); 12] = [
        ("cd-read", CD_READ),
        ("multi-read", MULTI_READ),
        ("audio-play", AUDIO_PLAY),
        ("dvd-read", DVD_READ),
        ("power-management", POWER_MANAGEMENT),
        ("time-out", TIME_OUT),
        ("streaming", STREAMING),
        ("failure-prediction", FAILURE_PREDICTION),
        ("microcode", MICROCODE),
        ("cd-record", CD_RECORD),
        ("dvd-record", DVD_RECORD),
        ("av-streams", AV_STREAMS),
    ];

    pub(crate) fn named(name: ModelName) -> Self {
        let cd_rom = [CD_READ, MULTI_READ, AUDIO_PLAY, POWER_MANAGEMENT, TIME_OUT].concat();
        let draft = [&cd_rom, DVD_READ, FAILURE_PREDICTION, MICROCODE].concat();
        let recorder = [&draft, STREAMING, CD_RECORD, DVD_RECORD].concat();
        let (cd_speed, dvd_speed, optional) = match name {
            ModelName::Default => (48, 16, recorder),
            ModelName::CdRom => (32, 1, cd_rom),
            ModelName::DvdRom => (24, 8, [&cd_rom, DVD_READ, STREAMING].concat()),
            ModelName::Draft1997 => (20, 2, draft),
            ModelName::Atapi => (24, 1, ATAPI.concat()),
            ModelName::Av => (48, 16, [&recorder, AV_STREAMS].concat()),
        };
        Self {
            features: in_order(optional.into_iter().chain(Self::BASIC_FEATURES)),
            cd_speed,
            dvd_speed,
            dialect: match name {
                ModelName::Draft1997 => Dialect::Draft1997,
                ModelName::Atapi => Dialect::Atapi,
                _ => Dialect::Mmc,
            },
        }
    }

    /// Replaces the optional features, if a drive could have just those.
    #[cfg(feature = "backend")]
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
        if self.has(Quirk::AtapiCommandSet)
            && !chosen.iter().all(|feature| ATAPI.concat().contains(feature))
        {
            return Err("an ATAPI drive has only cd-read, multi-read, audio-play and cd-record");
        }
        self.features = in_order(chosen.iter().copied().chain(Self::BASIC_FEATURES));
        Ok(())
    }

    pub(crate) fn offers(&self, feature: Feature) -> bool {
        self.features.contains(&feature)
    }

    pub(crate) fn features(&self) -> &[Feature] {
        &self.features
    }

    pub(crate) fn has(&self, quirk: Quirk) -> bool {
        self.dialect.quirks().contains(&quirk)
    }

    pub(crate) fn add_feature(&mut self, feature: Feature) {
        self.features = in_order(self.features.iter().copied().chain([feature]));
    }

    /// The most capable first.
    pub(crate) fn profiles(&self) -> impl Iterator<Item = Profile> {
        Profile::ALL.into_iter().filter(|profile| self.offers(profile.feature()))
    }

    pub(crate) fn records(&self) -> bool {
        self.offers(Feature::Incremental)
    }

    /// `None` if the drive cannot read the disc. A drive that cannot record a disc takes its closed
    /// sessions for a pressed disc.
    pub(crate) fn profile_for(&self, disc: &Disc) -> Option<Profile> {
        let has = |profile: Profile| self.offers(profile.feature()).then_some(profile);
        has(Profile::of(disc.kind())).or_else(|| {
            let closed = disc.as_pressed();
            has(Profile::of(closed.kind())).filter(|_| !closed.sessions().is_empty())
        })
    }

    pub(crate) fn can_read(&self, disc: &Disc) -> bool {
        self.profile_for(disc).is_some()
    }

    /// What this kind of drive finds on a disc now.
    pub(crate) fn view_of(&self, disc: &Disc) -> Disc {
        let is_known = self.offers(Profile::of(disc.kind()).feature());
        if is_known { disc.latest() } else { disc.as_pressed() }
    }

    /// In kB/s.
    pub(crate) fn max_speed(&self, profile: Option<Profile>) -> u16 {
        let profile = profile.or(self.profiles().last()).unwrap_or(Profile::CdRom);
        profile.speed(if profile.is_cd() { self.cd_speed } else { self.dvd_speed })
    }
}

fn in_order(features: impl IntoIterator<Item = Feature>) -> Vec<Feature> {
    BTreeSet::from_iter(features).into_iter().collect()
}
