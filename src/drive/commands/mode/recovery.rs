//! Pages 01h and 07h: how hard the drive tries to read and to verify (MMC-2 7.1.6 and 7.3.2.3).

use super::view::{ModeParts, View};
use crate::drive::model::Quirk;
use crate::drive::unit::mode::{ModeValues, Recovery};
use crate::scsi::{Field, Reply};

pub(super) fn reading(parts: ModeParts<'_>, values: &ModeValues, _: View) -> Reply {
    const WRITE_RETRIES_AND_TIME_LIMIT: usize = 4;

    let more =
        if parts.model.has(Quirk::ShortModePages) { 0 } else { WRITE_RETRIES_AND_TIME_LIMIT };
    values.reading.body().zeros(more)
}

pub(super) fn set_reading(page: &[u8], values: &mut ModeValues) -> Result<(), Field> {
    Recovery::decode(page).map(|new| values.reading = new)
}

pub(super) fn verifying(_: ModeParts<'_>, values: &ModeValues, _: View) -> Reply {
    values.verifying.body()
}

pub(super) fn set_verifying(page: &[u8], values: &mut ModeValues) -> Result<(), Field> {
    Recovery::decode(page).map(|new| values.verifying = new)
}
