//! TEST UNIT READY and REQUEST SENSE.

use crate::disc::Disc;
use crate::drive::audio::{Player, Reporter};
use crate::drive::commands::audio::subchannel::audio_status;
use crate::drive::commands::call::{Action, Call, Handled};
use crate::drive::commands::layout::Layout;
use crate::drive::unit::Unit;
use crate::scsi::{Field, Reply, Sense};

const DESCRIPTOR_FORMAT: Field = Field::bit(1, 0);

pub(crate) const REQUEST_SENSE_CDB: Layout = &[("desc", DESCRIPTOR_FORMAT)];

/// The checks that dispatch makes are all of this command's work.
pub(crate) fn test_unit_ready(_: &Disc, _: &Call<'_>) -> Handled {
    Ok(Action::Good)
}

/// Each condition is reported once, because OVMF repeats the command until it gets NO SENSE.
pub(crate) fn request_sense(
    unit: &mut Unit,
    player: &mut Player,
    progress: Option<Sense>,
    call: &Call<'_>,
) -> Handled {
    call.cdb.require_zero(DESCRIPTOR_FORMAT)?;
    let sense = unit.attentions.held_sense().or(progress);
    let sense = sense.or(unit.attentions.last_sense().filter(|sense| !sense.has_progress()));
    let sense = sense.or_else(|| unit.attentions.take()).unwrap_or_else(|| {
        // With nothing wrong, the ASC and ASCQ report the audio status (MMC-2 4.2.8) or the power
        // condition.
        let status = audio_status(player.state(), player.unreported_end(Reporter::RequestSense));
        player.mark_end_reported(Reporter::RequestSense);
        status
            .map(|status| Sense::NONE.with_qualifier(status))
            .or(unit.power.sense())
            .unwrap_or(Sense::NONE)
    });
    Ok(Action::Reply(Reply::new().bytes(&sense.to_fixed_format())))
}

pub(crate) fn request_sense_without_unit(_: &Call<'_>) -> Result<Reply, Sense> {
    Ok(Reply::new().bytes(&Sense::LUN_NOT_SUPPORTED.to_fixed_format()))
}
