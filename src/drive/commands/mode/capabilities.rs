//! Pages 2Ah and 18h (MMC-2 7.1.2 and 7.3.2), the older ways to report the drive's features.

use super::view::{ModeParts, View};
use crate::disc::recording::BUFFER_LEN;
use crate::drive::commands::unit::features::{
    CHANGES_SIDES, REPORTS_DISC_PRESENT, SEPARATE_MUTE_AND_VOLUME, VOLUME_LEVELS, loading_mechanism,
};
use crate::drive::model::{Feature, Quirk};
use crate::drive::unit::mode::ModeValues;
use crate::scsi::{Reply, flags};

/// The body of page 2Ah, in the layout of MMC-3.
pub(super) fn capabilities(parts: ModeParts<'_>, _: &ModeValues, view: View) -> Reply {
    const BODY_LEN: usize = 0x1e;
    const DRAFT_BODY_LEN: usize = 0x14;
    const READS_CD_R_RW_AND_METHOD_2: u8 = 0b111;
    const SPEED_DESCRIPTOR_LEN: usize = 4;
    const DVD_R_AND_RAM: u8 = 0b11 << 4;
    const WRITES_CD_R_AND_RW: u8 = 0b11;
    const TEST_WRITES: u8 = 1 << 2;
    const BURN_FREE: u8 = 1 << 7;
    const R_TO_W_IN_LEAD_IN: u8 = 1 << 5;
    const READS_DVD_ROM: u8 = 1 << 3;
    const MULTI_SESSION_AND_BOTH_FORMS: u8 = 0b111 << 4;
    const PLAYS_AUDIO: u8 = 1 << 0;
    const UPC_ISRC_AND_C2: u8 = 0b111 << 4;
    const RAW_R_TO_W: u8 = 1 << 2;
    const ACCURATE_CD_DA: u8 = 0b11;
    const LOCK_STATE: u8 = 1 << 1;
    const SELECTS_SLOTS: u8 = 1 << 3;
    const COPY_MANAGEMENT_REVISION: u16 = 1;

    let (mechanism, is_short) = (parts.mechanism, parts.model.has(Quirk::ShortModePages));
    let offers = |feature: Feature| parts.model.offers(feature);
    let (records, records_cd, records_dvd) =
        (parts.model.records(), offers(Feature::CdTrackAtOnce), offers(Feature::DvdPlusR));
    let write_speeds = if records { parts.mechanics.write_speeds() } else { Vec::new() };
    let body_len = if is_short {
        DRAFT_BODY_LEN
    } else {
        BODY_LEN + SPEED_DESCRIPTOR_LEN * write_speeds.len()
    };
    // The draft calls the speeds obsolete.
    let stated = |speed: u16| if is_short { 0 } else { speed };
    let (is_locked, speed, write_speed) = match view {
        View::Current => (
            mechanism.is_prevented(mechanism.current()),
            parts.mechanics.speed(parts.read_limit),
            parts.mechanics.speed(parts.write_limit),
        ),
        View::Default | View::Saved => {
            (false, parts.mechanics.max_speed(), parts.mechanics.max_speed())
        }
        View::Changeable => return Reply::new().zeros(body_len),
    };
    let of_recorder = |value: u16| if records { value } else { 0 };
    let (reads_cd, plays_audio) = (offers(Feature::CdRead), offers(Feature::AudioPlay));
    let reads_dvd = offers(Feature::DvdRead);
    let readable_media = flags([
        (READS_CD_R_RW_AND_METHOD_2, offers(Feature::MultiRead)),
        (READS_DVD_ROM, reads_dvd),
        (DVD_R_AND_RAM, records_dvd),
    ]);
    Reply::new()
        .u8(readable_media)
        .u8(flags([
            (WRITES_CD_R_AND_RW, records_cd),
            (TEST_WRITES, records),
            (DVD_R_AND_RAM, records_dvd),
        ]))
        .u8(flags([
            (BURN_FREE, records),
            (MULTI_SESSION_AND_BOTH_FORMS, reads_cd),
            (PLAYS_AUDIO, plays_audio),
        ]))
        .u8(flags([(UPC_ISRC_AND_C2 | RAW_R_TO_W | ACCURATE_CD_DA, reads_cd)]))
        .u8(loading_mechanism(mechanism) | flags([(LOCK_STATE, is_locked)]))
        .u8(flags([
            (CHANGES_SIDES, mechanism.is_two_sided()),
            (SEPARATE_MUTE_AND_VOLUME, plays_audio),
            (SELECTS_SLOTS, mechanism.selects_slots()),
            (REPORTS_DISC_PRESENT, offers(Feature::Changer)),
            (R_TO_W_IN_LEAD_IN, records_cd),
        ]))
        .u16(stated(parts.mechanics.max_speed()))
        .u16(if plays_audio { VOLUME_LEVELS } else { 0 })
        .u16(of_recorder((BUFFER_LEN >> 10) as u16))
        .u16(stated(speed))
        .zeros(2) // digital output
        .u16(of_recorder(parts.mechanics.max_speed()))
        .append(Reply::new().u16(of_recorder(write_speed)).cut_to(if is_short { 0 } else { 2 }))
        .u16(if reads_dvd { COPY_MANAGEMENT_REVISION } else { 0 })
        .zeros(4) // rotation control
        .u16(of_recorder(write_speed))
        .u16(write_speeds.len() as u16)
        .append(write_speeds.iter().map(|&speed| Reply::new().u32(speed.into())).collect())
        .cut_to(body_len)
}

/// Table 240: a word for each set, with bit 0 for its first version.
pub(super) fn feature_sets(parts: ModeParts<'_>, _: &ModeValues, view: View) -> Reply {
    const DIGITAL_OUTPUT: Option<Feature> = None;
    const SETS: [Option<Feature>; 10] = [
        Some(Feature::AudioPlay),
        Some(Feature::Changer),
        Some(Feature::FailurePrediction),
        Some(Feature::RemovableMedium),
        Some(Feature::Core),
        DIGITAL_OUTPUT,
        Some(Feature::CdTrackAtOnce),
        Some(Feature::DvdRWrite),
        Some(Feature::RandomWritable),
        Some(Feature::KeyExchange),
    ];

    let has = |set: Option<Feature>| set.is_some_and(|feature| parts.model.offers(feature));
    SETS.into_iter()
        .map(|set| Reply::new().u16(view.fixed(has(set).into())))
        .collect::<Reply>()
        .zeros(2)
}
