//! Mode page 2Ah (MMC-2 7.1.2), which says what the features say, in an older way.

use super::Drive;
use super::features::{
    CHANGES_SIDES, Feature, REPORTS_DISC_PRESENT, SEPARATE_MUTE_AND_VOLUME, VOLUME_LEVELS,
    loading_mechanism,
};
use super::mode_pages::View;
use crate::scsi::{Reply, flags};

/// The body of page 2Ah, in the layout of MMC-3.
pub(super) fn capabilities(drive: &Drive, view: View) -> Reply {
    const BODY_LEN: usize = 0x1e;
    const DRAFT_BODY_LEN: usize = 0x14;
    const READS_CD_R_RW_AND_METHOD_2: u8 = 0b111;
    const READS_DVD_ROM: u8 = 1 << 3;
    const MULTI_SESSION_AND_BOTH_FORMS: u8 = 0b111 << 4;
    const PLAYS_AUDIO: u8 = 1 << 0;
    const UPC_ISRC_AND_C2: u8 = 0b111 << 4;
    const RAW_R_TO_W: u8 = 1 << 2;
    const ACCURATE_CD_DA: u8 = 0b11;
    const LOCK_STATE: u8 = 1 << 1;
    const SELECTS_SLOTS: u8 = 1 << 3;
    const COPY_MANAGEMENT_REVISION: u16 = 1;

    let (mechanism, follows_draft) = (&drive.mechanism, drive.config.model.follows_draft);
    let body_len = if follows_draft { DRAFT_BODY_LEN } else { BODY_LEN };
    // The draft calls the speeds obsolete.
    let stated = |speed: u16| if follows_draft { 0 } else { speed };
    let (is_locked, speed) = match view {
        View::Current => (mechanism.is_prevented(mechanism.current), drive.speed()),
        View::Default => (false, drive.max_speed()),
        View::Changeable => return Reply::new().zeros(body_len),
    };
    let (reads_cd, plays_audio) =
        (drive.config.model.offers(Feature::CdRead), drive.config.model.offers(Feature::AudioPlay));
    let reads_dvd = drive.config.model.offers(Feature::DvdRead);
    let readable_media = flags([
        (READS_CD_R_RW_AND_METHOD_2, drive.config.model.offers(Feature::MultiRead)),
        (READS_DVD_ROM, reads_dvd),
    ]);
    Reply::new()
        .u8(readable_media)
        .zeros(1) // writing
        .u8(flags([(MULTI_SESSION_AND_BOTH_FORMS, reads_cd), (PLAYS_AUDIO, plays_audio)]))
        .u8(flags([(UPC_ISRC_AND_C2 | RAW_R_TO_W | ACCURATE_CD_DA, reads_cd)]))
        .u8(loading_mechanism(drive) | flags([(LOCK_STATE, is_locked)]))
        .u8(flags([
            (CHANGES_SIDES, mechanism.is_two_sided()),
            (SEPARATE_MUTE_AND_VOLUME, plays_audio),
            (SELECTS_SLOTS, mechanism.selects_slots()),
            (REPORTS_DISC_PRESENT, drive.config.model.offers(Feature::Changer)),
        ]))
        .u16(stated(drive.max_speed()))
        .u16(if plays_audio { VOLUME_LEVELS } else { 0 })
        .zeros(2) // buffer size
        .u16(stated(speed))
        .zeros(if follows_draft { 4 } else { 6 }) // digital output and write speeds
        .u16(if reads_dvd { COPY_MANAGEMENT_REVISION } else { 0 })
        .zeros_up_to(body_len)
}
