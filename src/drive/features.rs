//! Features: the sets of commands that a drive offers, and when each applies (MMC-2 5.2).

use serde::{Deserialize, Serialize};

use super::mode::BLOCK_TYPES;
use super::recorder::MAX_CUE_SHEET_LEN;
use super::{ChangerKind, Drive, Profile};
use crate::disc::BLOCK_LEN;
use crate::disc::recording::DiscMetadata;
use crate::scsi::{Reply, flags};

/// Feature 0003h and page 2Ah describe the loading mechanism with the same bits.
const TRAY_MECHANISM: u8 = 0b001 << 5;
const INDIVIDUAL_CHANGER: u8 = 0b100 << 5;
const CARTRIDGE_CHANGER: u8 = 0b101 << 5;
const CAN_EJECT: u8 = 1 << 3;
const CAN_LOCK: u8 = 1 << 0;

/// So do feature 0102h and page 2Ah for a changer.
pub(super) const CHANGES_SIDES: u8 = 1 << 4;
pub(super) const REPORTS_DISC_PRESENT: u8 = 1 << 2;

/// And feature 0103h and page 2Ah for audio.
pub(super) const SEPARATE_MUTE_AND_VOLUME: u8 = 0b11;
pub(super) const VOLUME_LEVELS: u16 = 256;

/// Features 0010h and 0020h both tell of page 01h.
const HAS_ERROR_RECOVERY_PAGE: u8 = 1 << 0;

/// A feature, by its code in the final MMC standards.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Feature {
    ProfileList = 0x0000,
    Core = 0x0001,
    Morphing = 0x0002,
    RemovableMedium = 0x0003,
    RandomReadable = 0x0010,
    MultiRead = 0x001d,
    CdRead = 0x001e,
    DvdRead = 0x001f,
    RandomWritable = 0x0020,
    Incremental = 0x0021,
    Formattable = 0x0023,
    RestrictedOverwrite = 0x0026,
    DvdPlusRw = 0x002a,
    DvdPlusR = 0x002b,
    CdTrackAtOnce = 0x002d,
    CdMastering = 0x002e,
    DvdRWrite = 0x002f,
    PowerManagement = 0x0100,
    FailurePrediction = 0x0101,
    Changer = 0x0102,
    AudioPlay = 0x0103,
    Microcode = 0x0104,
    TimeOut = 0x0105,
    KeyExchange = 0x0106,
    Streaming = 0x0107,
    SerialNumber = 0x0108,
    /// The first of the codes that are left to vendors.
    AvStreams = 0xff00,
}

impl Feature {
    /// The profiles under which the feature applies, or `None` if it needs no disc.
    fn profiles(self) -> Option<&'static [Profile]> {
        use Profile::{CdR, CdRom, CdRw, DvdPlusR, DvdPlusRw, DvdR, DvdRam, DvdRom};

        match self {
            Self::ProfileList
            | Self::Core
            | Self::Morphing
            | Self::RemovableMedium
            | Self::PowerManagement
            | Self::FailurePrediction
            | Self::Microcode
            | Self::Changer
            | Self::TimeOut
            | Self::SerialNumber => None,
            Self::KeyExchange => Some(&[DvdRom]),
            Self::RandomReadable | Self::Streaming | Self::AvStreams => Some(&Profile::ALL),
            Self::MultiRead | Self::CdRead | Self::AudioPlay => Some(&[CdRom, CdR, CdRw]),
            Self::DvdRead => Some(&[DvdRom, DvdR, DvdRam, DvdPlusRw, DvdPlusR]),
            Self::RandomWritable => Some(&[DvdRam, DvdPlusRw]),
            Self::Incremental => Some(&[CdR, CdRw, DvdR]),
            Self::Formattable => Some(&[CdRw, DvdRam, DvdPlusRw]),
            Self::RestrictedOverwrite => Some(&[CdRw]),
            Self::DvdPlusRw => Some(&[DvdPlusRw]),
            Self::DvdPlusR => Some(&[DvdPlusR]),
            Self::CdTrackAtOnce | Self::CdMastering => Some(&[CdR, CdRw]),
            Self::DvdRWrite => Some(&[DvdR]),
        }
    }

    pub(super) fn is_for_recording(self) -> bool {
        (Self::RandomWritable..=Self::DvdRWrite).contains(&self)
    }

    /// It suits the profile, and the disc is in a state to make use of it.
    pub(super) fn is_current(self, drive: &Drive) -> bool {
        let disc = drive.mounted().ok();
        let holds = |test: fn(&DiscMetadata) -> bool| {
            disc.and_then(|disc| disc.with_metadata(test)) != Some(false)
        };
        let is_writable = disc.is_some_and(|disc| drive.writable(disc).is_ok());
        self.suits(drive.profile())
            && match self {
                Self::RandomReadable => holds(|metadata| !metadata.is_blank()),
                Self::RandomWritable => is_writable && holds(|metadata| !metadata.is_blank()),
                Self::Incremental | Self::CdTrackAtOnce | Self::CdMastering | Self::DvdRWrite => {
                    is_writable && holds(|metadata| !metadata.is_final)
                }
                Self::RestrictedOverwrite => is_writable && holds(DiscMetadata::has_fixed_packets),
                Self::Formattable => is_writable,
                Self::KeyExchange => disc.is_some_and(|disc| disc.protection().is_some()),
                _ => true,
            }
    }

    pub(super) fn suits(self, profile: Option<Profile>) -> bool {
        self.profiles().is_none_or(|all| profile.is_some_and(|profile| all.contains(&profile)))
    }

    /// The feature's descriptor in the reply to GET CONFIGURATION.
    pub(super) fn descriptor(self, drive: &Drive) -> Reply {
        const VERSION_SHIFT: u8 = 2;
        const PERSISTENT: u8 = 1 << 1;
        const CURRENT: u8 = 1 << 0;

        let (version, data) = self.version_and_data(drive);
        let state =
            flags([(PERSISTENT, self.profiles().is_none()), (CURRENT, self.is_current(drive))]);
        Reply::new().u16(self as u16).u8(version << VERSION_SHIFT | state).sized_u8(data)
    }

    fn version_and_data(self, drive: &Drive) -> (u8, Reply) {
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
        match self {
            Self::ProfileList => (0, profile_list(drive)),
            Self::Core => (2, data.u32(SCSI_INTERFACE).u8(HAS_VITAL_PRODUCT_DATA).zeros(3)),
            Self::Morphing => (1, data.u8(HAS_OPERATIONAL_EVENTS | CAN_WAIT_FOR_EVENTS).zeros(3)),
            Self::RemovableMedium => (0, data.u8(loading_mechanism(drive)).zeros(3)),
            Self::RandomReadable => {
                let blocking = drive.profile().map_or(0, Profile::blocking);
                (0, data.u32(BLOCK_LEN as u32).u16(blocking).u8(HAS_ERROR_RECOVERY_PAGE).zeros(1))
            }
            Self::MultiRead
            | Self::PowerManagement
            | Self::TimeOut
            | Self::Microcode
            | Self::AvStreams => (0, data),
            Self::FailurePrediction => (0, data.u8(HAS_PREDICTION_PAGE).zeros(3)),
            Self::KeyExchange => (0, data.u32(KEY_EXCHANGE_VERSION)),
            Self::Streaming => {
                let records = drive.config.model.records();
                (3, data.u8(if records { ALL_STREAMING } else { READ_STREAMING }).zeros(3))
            }
            Self::CdRead => (1, data.u8(HAS_C2_FLAGS | READS_CD_TEXT).zeros(3)),
            Self::DvdRead => (1, data.zeros(4)),
            Self::AudioPlay => {
                (0, data.u8(CAN_SCAN | SEPARATE_MUTE_AND_VOLUME).zeros(1).u16(VOLUME_LEVELS))
            }
            Self::Changer => {
                let abilities = flags([
                    (CHANGES_SIDES, drive.mechanism.is_two_sided()),
                    (REPORTS_DISC_PRESENT, true),
                ]);
                (0, data.u8(abilities).zeros(2).u8(drive.mechanism.slots.len() as u8 - 1))
            }
            Self::SerialNumber => {
                (0, data.text(&drive.config.serial, drive.config.serial_len().next_multiple_of(4)))
            }
            _ => self.recording_version_and_data(drive),
        }
    }

    fn recording_version_and_data(self, drive: &Drive) -> (u8, Reply) {
        const BURN_FREE_AND_TEST: u8 = 0x44;
        const CD_RW_AND_R_TO_W: u8 = 0x03;
        const RAW_AND_PACKED_R_TO_W: u8 = 0x18;
        const AT_ONCE_AND_RAW_SESSIONS: u8 = 0x38;
        const WRITES: u8 = 1;
        const CLOSES_ONLY_WHOLE: u8 = 1;
        const CD_LINK_SIZE: u8 = 7;

        let (data, profile) = (Reply::new(), drive.profile());
        let blocking = profile.map_or(0, Profile::blocking);
        match self {
            Self::RandomWritable => {
                let formatted =
                    drive.mounted().ok().and_then(|disc| disc.with_metadata(|l| l.formatted));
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
            Self::Incremental => {
                let link =
                    if profile.is_none_or(Profile::is_cd) { CD_LINK_SIZE } else { blocking as u8 };
                (1, data.u16(BLOCK_TYPES).u8(true.into()).u8(1).u8(link).zeros(3))
            }
            Self::Formattable => (1, data.zeros(8)),
            Self::DvdPlusRw => (1, data.u8(WRITES).u8(CLOSES_ONLY_WHOLE).zeros(2)),
            Self::DvdPlusR => (0, data.u8(WRITES).zeros(3)),
            Self::CdTrackAtOnce => {
                let abilities = BURN_FREE_AND_TEST | RAW_AND_PACKED_R_TO_W | CD_RW_AND_R_TO_W;
                (2, data.u8(abilities).zeros(1).u16(BLOCK_TYPES))
            }
            Self::CdMastering => {
                let abilities = BURN_FREE_AND_TEST | AT_ONCE_AND_RAW_SESSIONS | CD_RW_AND_R_TO_W;
                (1, data.u8(abilities).u24(MAX_CUE_SHEET_LEN as u32))
            }
            Self::DvdRWrite => (1, data.u8(BURN_FREE_AND_TEST).zeros(3)),
            _ => (0, data),
        }
    }
}

fn profile_list(drive: &Drive) -> Reply {
    let descriptor = |profile: Profile| {
        let is_current = drive.profile() == Some(profile);
        Reply::new().u16(profile as u16).u8(is_current.into()).zeros(1)
    };
    drive.config.model.profiles().map(descriptor).collect()
}

pub(super) fn loading_mechanism(drive: &Drive) -> u8 {
    let kind = match drive.mechanism.changer.as_ref().map(|changer| changer.kind) {
        None => TRAY_MECHANISM,
        Some(ChangerKind::Individual) => INDIVIDUAL_CHANGER,
        Some(ChangerKind::Cartridge) => CARTRIDGE_CHANGER,
    };
    kind | CAN_EJECT | CAN_LOCK
}
