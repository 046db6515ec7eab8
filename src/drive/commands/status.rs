//! TEST UNIT READY and REQUEST SENSE.

use super::layout::Layout;
use super::subchannel::audio_status;
use super::{Action, Call, Handled};
use crate::disc::Disc;
use crate::drive::Drive;
use crate::scsi::{Field, Reply, Sense};

const DESCRIPTOR_FORMAT: Field = Field::bit(1, 0);

pub(super) const REQUEST_SENSE_CDB: Layout = &[("desc", DESCRIPTOR_FORMAT)];

/// The checks that dispatch makes are all of this command's work.
pub(super) fn test_unit_ready(_: &mut Drive, _: &Disc, _: &Call<'_>) -> Handled {
    Ok(Action::Good)
}

/// Each condition is reported once, because OVMF repeats the command until it gets NO SENSE.
pub(super) fn request_sense(drive: &mut Drive, call: &Call<'_>) -> Handled {
    call.cdb.require_zero(DESCRIPTOR_FORMAT)?;
    let sense = drive.long_operation().or(drive.held_sense.filter(|sense| !sense.tells_progress()));
    let sense = sense.or_else(|| drive.attentions.take()).unwrap_or_else(|| {
        // With nothing wrong, the codes tell of audio play (MMC-2 4.2.8), or of the power condition.
        let status = audio_status(drive.player.state(), drive.player.end_for_sense.take());
        status
            .map(|status| Sense::NONE.with_qualifier(status))
            .or(drive.power.sense())
            .unwrap_or(Sense::NONE)
    });
    Ok(Action::Reply(Reply::new().bytes(&sense.to_fixed_format())))
}

pub(super) fn request_sense_without_unit(_: &Call<'_>) -> Result<Reply, Sense> {
    Ok(Reply::new().bytes(&Sense::LUN_NOT_SUPPORTED.to_fixed_format()))
}
