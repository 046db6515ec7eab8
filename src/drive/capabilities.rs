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

    let mechanism = &drive.mechanism;
    let (is_locked, speed) = match view {
        View::Current => (mechanism.is_prevented(mechanism.current), drive.speed()),
        View::Default => (false, drive.max_speed()),
        View::Changeable => return Reply::new().zeros(BODY_LEN),
    };
    let (reads_cd, plays_audio) =
        (drive.model.offers(Feature::CdRead), drive.model.offers(Feature::AudioPlay));
    let reads_dvd = drive.model.offers(Feature::DvdRead);
    let readable_media = flags([
        (READS_CD_R_RW_AND_METHOD_2, drive.model.offers(Feature::MultiRead)),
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
            (REPORTS_DISC_PRESENT, drive.model.offers(Feature::Changer)),
        ]))
        .u16(drive.max_speed())
        .u16(if plays_audio { VOLUME_LEVELS } else { 0 })
        .zeros(2) // buffer size
        .u16(speed)
        .zeros(6) // digital output and write speeds
        .u16(if reads_dvd { COPY_MANAGEMENT_REVISION } else { 0 })
        .zeros_up_to(BODY_LEN)
}
