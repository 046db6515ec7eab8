//! The descriptors of the features, and when each is current (MMC-2 5.2).

use crate::disc::recording::DiscMetadata;
use crate::disc::{BLOCK_LEN, Disc};
use crate::drive::loader::Mechanism;
use crate::drive::model::{ChangerKind, DriveConfig, Feature, Profile};
use crate::drive::unit::mode::{BLOCK_TYPES, ModeValues};
use crate::drive::write::MAX_CUE_SHEET_LEN;
use crate::scsi::{Reply, flags};

/// Feature 0003h and page 2Ah describe the loading mechanism with the same bits.
const TRAY_MECHANISM: u8 = 0b001 << 5;
const INDIVIDUAL_CHANGER: u8 = 0b100 << 5;
const CARTRIDGE_CHANGER: u8 = 0b101 << 5;
const CAN_EJECT: u8 = 1 << 3;
const CAN_LOCK: u8 = 1 << 0;

/// Feature 0102h and page 2Ah describe a changer with the same bits.
pub(crate) const CHANGES_SIDES: u8 = 1 << 4;
pub(crate) const REPORTS_DISC_PRESENT: u8 = 1 << 2;

/// Feature 0103h and page 2Ah describe audio play with the same values.
pub(crate) const SEPARATE_MUTE_AND_VOLUME: u8 = 0b11;
pub(crate) const VOLUME_LEVELS: u16 = 256;

/// Features 0010h and 0020h both have this bit for page 01h.
const HAS_ERROR_RECOVERY_PAGE: u8 = 1 << 0;

/// What the descriptors depend on.
#[derive(Clone, Copy)]
pub(crate) struct FeatureParts<'a> {
    pub(crate) config: &'a DriveConfig,
    pub(crate) mechanism: &'a Mechanism,
    pub(crate) mode: &'a ModeValues,
}

impl<'a> FeatureParts<'a> {
    pub(crate) fn profile(self) -> Option<Profile> {
        self.mechanism.profile(&self.config.model)
    }

    fn disc(self) -> Option<&'a Disc> {
        self.mechanism.readable(&self.config.model).ok()
    }

    /// Whether the feature suits the profile, and the disc is in a state to make use of it.
    pub(crate) fn is_current(self, feature: Feature) -> bool {
        let disc = self.disc();
        let holds = |test: fn(&DiscMetadata) -> bool| {
            disc.and_then(|disc| disc.with_metadata(test)) != Some(false)
        };
        let is_writable = disc.is_some_and(|disc| self.mode.writable(disc).is_ok());
        feature.suits(self.profile())
            && match feature {
                Feature::RandomReadable => holds(|metadata| !metadata.is_blank()),
                Feature::RandomWritable => is_writable && holds(|metadata| !metadata.is_blank()),
                Feature::Incremental
                | Feature::CdTrackAtOnce
                | Feature::CdMastering
                | Feature::DvdRWrite => is_writable && holds(|metadata| !metadata.is_final),
                Feature::RestrictedOverwrite => {
                    is_writable && holds(DiscMetadata::has_fixed_packets)
                }
                Feature::Formattable => is_writable,
                Feature::KeyExchange => disc.is_some_and(|disc| disc.protection().is_some()),
                _ => true,
            }
    }

    /// The feature's descriptor in the reply to GET CONFIGURATION.
    pub(crate) fn descriptor(self, feature: Feature) -> Reply {
        const VERSION_SHIFT: u8 = 2;
        const PERSISTENT: u8 = 1 << 1;
        const CURRENT: u8 = 1 << 0;

        let (version, data) = self.version_and_data(feature);
        let state =
            flags([(PERSISTENT, feature.is_persistent()), (CURRENT, self.is_current(feature))]);
        Reply::new().u16(feature as u16).u8(version << VERSION_SHIFT | state).sized_u8(data)
    }

    fn version_and_data(self, feature: Feature) -> (u8, Reply) {
        const SCSI_INTERFACE: u32 = 1;
        const HAS_VITAL_PRODUCT_DATA: u8 = 1 << 1;
        const HAS_OPERATIONAL_EVENTS: u8 = 1 << 1;
        const CAN_WAIT_FOR_EVENTS: u8 = 1 << 0;
        const HAS_C2_FLAGS: u8 = 1 << 1;
        const READS_CD_TEXT: u8 = 1 << 0;
        const HAS_PREDICTION_PAGE: u8 = 1 << 0;
        const KEY_EXCHANGE_VERSION: u32 = 1;
        const CAN_SCAN: u8 = 1 << 2;
        /// Stream writing, write speed descriptors, page 2Ah, SET CD SPEED, READ BUFFER CAPACITY.
        const ALL_STREAMING: u8 = 0x1f;
        const READ_STREAMING: u8 = 0x0c;

        let data = Reply::new();
        match feature {
            Feature::ProfileList => (0, profile_list(self)),
            Feature::Core => (2, data.u32(SCSI_INTERFACE).u8(HAS_VITAL_PRODUCT_DATA).zeros(3)),
            Feature::Morphing => {
                (1, data.u8(HAS_OPERATIONAL_EVENTS | CAN_WAIT_FOR_EVENTS).zeros(3))
            }
            Feature::RemovableMedium => (0, data.u8(loading_mechanism(self.mechanism)).zeros(3)),
            Feature::RandomReadable => {
                let blocking = self.profile().map_or(0, Profile::blocking);
                (0, data.u32(BLOCK_LEN as u32).u16(blocking).u8(HAS_ERROR_RECOVERY_PAGE).zeros(1))
            }
            Feature::MultiRead
            | Feature::PowerManagement
            | Feature::TimeOut
            | Feature::Microcode
            | Feature::AvStreams => (0, data),
            Feature::FailurePrediction => (0, data.u8(HAS_PREDICTION_PAGE).zeros(3)),
            Feature::KeyExchange => (0, data.u32(KEY_EXCHANGE_VERSION)),
            Feature::Streaming => {
                let records = self.config.model.records();
                (3, data.u8(if records { ALL_STREAMING } else { READ_STREAMING }).zeros(3))
            }
            Feature::CdRead => (1, data.u8(HAS_C2_FLAGS | READS_CD_TEXT).zeros(3)),
            Feature::DvdRead => (1, data.zeros(4)),
            Feature::AudioPlay => {
                (0, data.u8(CAN_SCAN | SEPARATE_MUTE_AND_VOLUME).zeros(1).u16(VOLUME_LEVELS))
            }
            Feature::Changer => {
                let abilities = flags([
                    (CHANGES_SIDES, self.mechanism.is_two_sided()),
                    (REPORTS_DISC_PRESENT, true),
                ]);
                (0, data.u8(abilities).zeros(2).u8(self.mechanism.slot_numbers().count() as u8 - 1))
            }
            Feature::SerialNumber => {
                (0, data.text(&self.config.serial, self.config.serial_len().next_multiple_of(4)))
            }
            _ => self.recording_version_and_data(feature),
        }
    }

    fn recording_version_and_data(self, feature: Feature) -> (u8, Reply) {
        const BURN_FREE_AND_TEST: u8 = 0x44;
        const CD_RW_AND_R_TO_W: u8 = 0x03;
        const RAW_AND_PACKED_R_TO_W: u8 = 0x18;
        const AT_ONCE_AND_RAW_SESSIONS: u8 = 0x38;
        const WRITES: u8 = 1;
        const CLOSES_ONLY_WHOLE: u8 = 1;
        const CD_LINK_SIZE: u8 = 7;

        let (data, profile) = (Reply::new(), self.profile());
        let blocking = profile.map_or(0, Profile::blocking);
        match feature {
            Feature::RandomWritable => {
                let formatted = self.disc().and_then(|disc| disc.with_metadata(|l| l.formatted));
                let last = formatted.unwrap_or(0).saturating_sub(1);
                (
                    1,
                    data.u32(last)
                        .u32(BLOCK_LEN as u32)
                        .u16(blocking)
                        .u8(HAS_ERROR_RECOVERY_PAGE)
                        .zeros(1),
                )
            }
            Feature::Incremental => {
                let link =
                    if profile.is_none_or(Profile::is_cd) { CD_LINK_SIZE } else { blocking as u8 };
                (1, data.u16(BLOCK_TYPES).u8(true.into()).u8(1).u8(link).zeros(3))
            }
            Feature::Formattable => (1, data.zeros(8)),
            // The SSA bit is clear, as there is no spare area to report.
            Feature::DefectManagement => (1, data.zeros(4)),
            Feature::DvdPlusRw => (1, data.u8(WRITES).u8(CLOSES_ONLY_WHOLE).zeros(2)),
            Feature::DvdPlusR => (0, data.u8(WRITES).zeros(3)),
            Feature::CdTrackAtOnce => {
                let abilities = BURN_FREE_AND_TEST | RAW_AND_PACKED_R_TO_W | CD_RW_AND_R_TO_W;
                (2, data.u8(abilities).zeros(1).u16(BLOCK_TYPES))
            }
            Feature::CdMastering => {
                let abilities = BURN_FREE_AND_TEST | AT_ONCE_AND_RAW_SESSIONS | CD_RW_AND_R_TO_W;
                (1, data.u8(abilities).u24(MAX_CUE_SHEET_LEN as u32))
            }
            Feature::DvdRWrite => (1, data.u8(BURN_FREE_AND_TEST).zeros(3)),
            _ => (0, data),
        }
    }
}

fn profile_list(parts: FeatureParts<'_>) -> Reply {
    let descriptor = |profile: Profile| {
        let is_current = parts.profile() == Some(profile);
        Reply::new().u16(profile as u16).u8(is_current.into()).zeros(1)
    };
    parts.config.model.profiles().map(descriptor).collect()
}

pub(crate) fn loading_mechanism(mechanism: &Mechanism) -> u8 {
    let kind = match mechanism.changer() {
        None => TRAY_MECHANISM,
        Some(ChangerKind::Individual) => INDIVIDUAL_CHANGER,
        Some(ChangerKind::Cartridge) => CARTRIDGE_CHANGER,
    };
    kind | CAN_EJECT | CAN_LOCK
}
