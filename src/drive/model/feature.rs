//! Features: the sets of commands that a drive offers, and when each applies (MMC-2 5.2).

use super::Profile;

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
    RandomWritable = 0x0020,
    Incremental = 0x0021,
    Formattable = 0x0023,
    DefectManagement = 0x0024,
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
            Self::DefectManagement => Some(&[DvdRam]),
            Self::RestrictedOverwrite => Some(&[CdRw]),
            Self::DvdPlusRw => Some(&[DvdPlusRw]),
            Self::DvdPlusR => Some(&[DvdPlusR]),
            Self::CdTrackAtOnce | Self::CdMastering => Some(&[CdR, CdRw]),
            Self::DvdRWrite => Some(&[DvdR]),
        }
    }

    pub(crate) fn is_for_recording(self) -> bool {
        (Self::RandomWritable..=Self::DvdRWrite).contains(&self)
    }

    /// It applies whatever disc is in the drive.
    pub(crate) fn is_persistent(self) -> bool {
        self.profiles().is_none()
    }

    pub(crate) fn suits(self, profile: Option<Profile>) -> bool {
        self.profiles().is_none_or(|all| profile.is_some_and(|profile| all.contains(&profile)))
    }
}
