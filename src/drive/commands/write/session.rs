//! RESERVE TRACK, CLOSE TRACK/SESSION, REPAIR TRACK and SEND CUE SHEET.

use super::Writing;
use crate::disc::recording::{Burn, Rejection, Settings};
use crate::disc::{Disc, MediumKind};
use crate::drive::commands::call::{Action, Call, Handled};
use crate::drive::commands::layout::Layout;
use crate::drive::write::MAX_CUE_SHEET_LEN;
use crate::scsi::{Field, Sense};

pub(crate) const IMMEDIATE: Field = Field::bit(1, 0);
const BY_ADDRESS: Field = Field::bit(1, 0);
const RESERVATION_SIZE: Field = Field::bytes(5, 8);
const CLOSE_FUNCTION: Field = Field::bits(2, 2, 0);
const TRACK: Field = Field::bytes(4, 5);
const CUE_SHEET_SIZE: Field = Field::bytes(6, 8);

pub(crate) const RESERVE_TRACK_CDB: Layout = &[("arsv", BY_ADDRESS), ("size", RESERVATION_SIZE)];
pub(crate) const CLOSE_CDB: Layout =
    &[("immed", IMMEDIATE), ("function", CLOSE_FUNCTION), ("track", TRACK)];
pub(crate) const REPAIR_TRACK_CDB: Layout = &[("immed", IMMEDIATE), ("track", TRACK)];

const INCOMPLETE_TRACK: u32 = 0xff;

const STOP_FORMATTING: u8 = 0b000;
const CLOSE_TRACK: u8 = 0b001;
const CLOSE_SESSION: u8 = 0b010;
const FINALIZE_TO_30_MM: u8 = 0b101;
const FINALIZE: u8 = 0b110;

/// Makes a change that takes the whole parameter list, and that the guest need not wait for.
pub(crate) fn long_change(
    parts: Writing<'_>,
    disc: &Disc,
    call: &Call<'_>,
    in_progress: Option<Sense>,
    change: impl FnOnce(&mut Burn, &Settings) -> Result<(), Rejection>,
) -> Handled {
    let state = |disc: &Disc| {
        disc.recording()?
            .with_burn(|burn| Some((burn.metadata().is_final, burn.metadata().is_blank())))
    };
    let before = state(disc);
    let taken = call.parameters.len();
    parts.require_no_recording_stream()?;
    let mut change = parts.record(disc, |burn, settings| change(burn, settings).map(|()| taken))?;
    change.in_progress = in_progress;
    change.changes_features = state(disc) != before;
    Ok(Action::Record(change))
}

pub(crate) fn reserve_track(parts: Writing<'_>, disc: &Disc, call: &Call<'_>) -> Handled {
    call.cdb.require_zero(BY_ADDRESS)?;
    let size = call.cdb.get(RESERVATION_SIZE) as u32;
    long_change(parts, disc, call, None, |burn, settings| burn.reserve(settings, size))
}

pub(crate) fn close(parts: Writing<'_>, disc: &Disc, call: &Call<'_>) -> Handled {
    let (function, medium) = (call.cdb.u8(CLOSE_FUNCTION), disc.kind());
    let is_defined = match function {
        CLOSE_TRACK | CLOSE_SESSION => true,
        STOP_FORMATTING => medium.is_random_writable(),
        FINALIZE_TO_30_MM | FINALIZE => medium == MediumKind::DvdPlusR,
        _ => false,
    };
    if !is_defined {
        return Err(CLOSE_FUNCTION.invalid());
    }
    let track = Some(call.cdb.get(TRACK) as u32).filter(|&number| number != INCOMPLETE_TRACK);
    let in_progress = call.cdb.flag(IMMEDIATE).then_some(Sense::OPERATION_IN_PROGRESS);
    long_change(parts, disc, call, in_progress, |burn, settings| match function {
        // A random-writable disc has nothing to close, so only the cache is flushed.
        _ if medium.is_random_writable() => {
            burn.flush();
            Ok(())
        }
        CLOSE_TRACK => burn.close_track(settings, track),
        _ => burn.close_session(settings, function != CLOSE_SESSION),
    })
}

pub(crate) fn repair_track(parts: Writing<'_>, disc: &Disc, call: &Call<'_>) -> Handled {
    let in_progress = call.cdb.flag(IMMEDIATE).then_some(Sense::OPERATION_IN_PROGRESS);
    let track = call.cdb.get(TRACK) as u32;
    long_change(parts, disc, call, in_progress, |burn, settings| burn.repair(settings, track))
}

pub(crate) fn send_cue_sheet(parts: Writing<'_>, disc: &Disc, call: &Call<'_>) -> Handled {
    if call.length > MAX_CUE_SHEET_LEN {
        return Err(CUE_SHEET_SIZE.invalid());
    }
    long_change(parts, disc, call, None, |burn, settings| {
        burn.take_cue_sheet(settings, call.parameters)
    })
}
