//! Features: the sets of commands that a drive offers, and when each applies (MMC-2 5.2).

use super::{ChangerKind, Drive, Profile};
use crate::disc::BLOCK_LEN;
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

/// A feature, by its code in the final MMC standards.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Feature {
    ProfileList = 0x0000,
    Core = 0x0001,
    Morphing = 0x0002,
    RemovableMedium = 0x0003,
    RandomReadable = 0x0010,
    MultiRead = 0x001d,
    CdRead = 0x001e,
    DvdRead = 0x001f,
    Changer = 0x0102,
    AudioPlay = 0x0103,
    SerialNumber = 0x0108,
}

impl Feature {
    /// The profiles under which the feature applies, or `None` if it needs no disc.
    fn profiles(self) -> Option<&'static [Profile]> {
        match self {
            Self::ProfileList
            | Self::Core
            | Self::Morphing
            | Self::RemovableMedium
            | Self::Changer
            | Self::SerialNumber => None,
            Self::RandomReadable => Some(&[Profile::CdRom, Profile::DvdRom]),
            Self::MultiRead | Self::CdRead | Self::AudioPlay => Some(&[Profile::CdRom]),
            Self::DvdRead => Some(&[Profile::DvdRom]),
        }
    }

    pub(super) fn is_current(self, profile: Option<Profile>) -> bool {
        self.profiles().is_none_or(|all| profile.is_some_and(|profile| all.contains(&profile)))
    }

    /// The feature's descriptor in the reply to GET CONFIGURATION.
    pub(super) fn descriptor(self, drive: &Drive) -> Reply {
        const VERSION_SHIFT: u8 = 2;
        const PERSISTENT: u8 = 1 << 1;
        const CURRENT: u8 = 1 << 0;

        let (version, data) = self.version_and_data(drive);
        let state = flags([
            (PERSISTENT, self.profiles().is_none()),
            (CURRENT, self.is_current(drive.profile())),
        ]);
        Reply::new().u16(self as u16).u8(version << VERSION_SHIFT | state).sized_u8(data)
    }

    fn version_and_data(self, drive: &Drive) -> (u8, Reply) {
        const SCSI_INTERFACE: u32 = 1;
        const HAS_VITAL_PRODUCT_DATA: u8 = 1 << 1;
        const CAN_WAIT_FOR_EVENTS: u8 = 1 << 0;
        const HAS_ERROR_RECOVERY_PAGE: u8 = 1 << 0;
        const HAS_C2_FLAGS: u8 = 1 << 1;
        const READS_CD_TEXT: u8 = 1 << 0;
        const CAN_SCAN: u8 = 1 << 2;

        let data = Reply::new();
        match self {
            Self::ProfileList => (0, profile_list(drive)),
            Self::Core => (2, data.u32(SCSI_INTERFACE).u8(HAS_VITAL_PRODUCT_DATA).zeros(3)),
            Self::Morphing => (0, data.u8(CAN_WAIT_FOR_EVENTS).zeros(3)),
            Self::RemovableMedium => (0, data.u8(loading_mechanism(drive)).zeros(3)),
            Self::RandomReadable => {
                let blocking = drive.profile().map_or(0, Profile::blocking);
                (0, data.u32(BLOCK_LEN as u32).u16(blocking).u8(HAS_ERROR_RECOVERY_PAGE).zeros(1))
            }
            Self::MultiRead => (0, data),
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
