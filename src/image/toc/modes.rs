//! cdrdao's names for track modes and sub-channel formats. CHD metadata uses the same names.

use crate::disc::subchannel::SubchannelFormat;
use crate::disc::{SectorFormat, TrackMode};

pub(in crate::image) fn track_mode(name: &str) -> Option<(TrackMode, SectorFormat)> {
    Some(match name {
        "AUDIO" => (TrackMode::Audio, SectorFormat::Raw),
        "MODE1" => (TrackMode::Mode1, SectorFormat::UserData),
        "MODE1_RAW" => (TrackMode::Mode1, SectorFormat::Raw),
        "MODE2" => (TrackMode::Formless, SectorFormat::AfterHeader),
        "MODE2_FORM1" => (TrackMode::Mode2, SectorFormat::UserData),
        "MODE2_FORM2" => (TrackMode::Mode2, SectorFormat::Form2Data),
        "MODE2_FORM_MIX" => (TrackMode::Mode2, SectorFormat::AfterHeader),
        "MODE2_RAW" => (TrackMode::Mode2, SectorFormat::Raw),
        _ => return None,
    })
}

pub(in crate::image) fn subchannel_format(name: &str) -> Option<SubchannelFormat> {
    match name {
        "RW" => Some(SubchannelFormat::Packs),
        "RW_RAW" => Some(SubchannelFormat::Raw),
        _ => None,
    }
}
