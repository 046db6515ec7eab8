//! Rules and layouts of the 1997 draft, for the model that follows it.

use crate::disc::{Disc, Lba, Track};
use crate::drive::model::{Model, Quirk};
use crate::scsi::{Reply, Sense};

/// Refuses a command that the draft describes only for CDs.
pub(super) fn require_cd(model: &Model, disc: &Disc) -> Result<(), Sense> {
    if model.has(Quirk::NoTocOnDvd) && !disc.is_cd() {
        Err(Sense::INCOMPATIBLE_FORMAT)
    } else {
        Ok(())
    }
}

/// The medium type of the mode parameter header (table 226).
pub(super) fn medium_type(disc: &Disc) -> u8 {
    let has =
        |audio: bool| disc.is_cd() && disc.tracks().any(|(_, track)| track.is_audio() == audio);
    u8::from(has(false)) | u8::from(has(true)) << 1
}

/// The draft's layer descriptor (table 114), made from the final MMC's.
pub(super) fn layer_descriptor(mut physical_format: Vec<u8>) -> Reply {
    const LAYER_TYPE_BYTE: usize = 2;
    const LAYER_TYPE: u8 = 0x0f;
    const BODY_LEN: usize = 18;

    physical_format[LAYER_TYPE_BYTE] &= !LAYER_TYPE;
    Reply::new().sized_u16(Reply::new().bytes(&physical_format[..BODY_LEN]))
}

/// 4.1.4: where a read from `start` meets a gap.
pub(super) fn end_of_user_area(disc: &Disc, track: &Track, start: Lba) -> Result<Lba, Sense> {
    let end_of = |track: &Track| track.end() - track.generated_in(track.start..track.end());
    if !(track.start..end_of(track)).contains(&start) {
        return Err(Sense::END_OF_USER_AREA.at_sector(start.0));
    }
    let mut end = end_of(track);
    while let Some(next) = disc.track_at(end).filter(|next| next.start == end && end_of(next) > end)
    {
        end = end_of(next);
    }
    Ok(end)
}
