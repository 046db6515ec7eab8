//! RESERVE TRACK, CLOSE TRACK/SESSION, REPAIR TRACK, SEND CUE SHEET and READ MASTER CUE.

use super::layout::Layout;
use super::{Action, Call, Handled};
use crate::disc::recording::{Burn, Rejection, Settings};
use crate::disc::{Disc, MediumKind};
use crate::drive::Drive;
use crate::drive::events::UnitEvent;
use crate::drive::recorder::MAX_CUE_SHEET_LEN;
use crate::scsi::{Field, Reply, Sense};

pub(super) const IMMEDIATE: Field = Field::bit(1, 0);
const BY_ADDRESS: Field = Field::bit(1, 0);
const RESERVATION_SIZE: Field = Field::bytes(5, 8);
const CLOSE_FUNCTION: Field = Field::bits(2, 2, 0);
const TRACK: Field = Field::bytes(4, 5);
const SHEET_NUMBER: Field = Field::byte(4);
const CUE_SHEET_SIZE: Field = Field::bytes(6, 8);

pub(super) const RESERVE_TRACK_CDB: Layout = &[("arsv", BY_ADDRESS), ("size", RESERVATION_SIZE)];
pub(super) const CLOSE_CDB: Layout =
    &[("immed", IMMEDIATE), ("function", CLOSE_FUNCTION), ("track", TRACK)];
pub(super) const REPAIR_TRACK_CDB: Layout = &[("immed", IMMEDIATE), ("track", TRACK)];
pub(super) const MASTER_CUE_CDB: Layout = &[("sheet", SHEET_NUMBER)];

const INCOMPLETE_TRACK: u32 = 0xff;

const STOP_FORMATTING: u8 = 0b000;
const CLOSE_TRACK: u8 = 0b001;
const CLOSE_SESSION: u8 = 0b010;
const FINALIZE_TO_30_MM: u8 = 0b101;
const FINALIZE: u8 = 0b110;

/// For a change that takes the whole parameter list, and that the host need not wait for.
pub(super) fn long_change(
    drive: &mut Drive,
    disc: &Disc,
    call: &Call<'_>,
    meanwhile: Option<Sense>,
    change: impl FnOnce(&mut Burn, &Settings) -> Result<(), Rejection>,
) -> Handled {
    let state = |disc: &Disc| {
        disc.recording()?.look(|burn| Some((burn.metadata().is_final, burn.metadata().is_blank())))
    };
    let before = state(disc);
    let taken = call.parameters.len();
    drive.require_no_recording_stream()?;
    let mut change = drive.record(disc, |burn, settings| change(burn, settings).map(|()| taken))?;
    change.meanwhile = meanwhile;
    if state(disc) != before {
        drive.raise_unit_event(UnitEvent::FeaturesChanged);
    }
    Ok(Action::Record(change))
}

pub(super) fn reserve_track(drive: &mut Drive, disc: &Disc, call: &Call<'_>) -> Handled {
    call.cdb.require_zero(BY_ADDRESS)?;
    let size = call.cdb.get(RESERVATION_SIZE) as u32;
    long_change(drive, disc, call, None, |burn, settings| burn.reserve(settings, size))
}

pub(super) fn close(drive: &mut Drive, disc: &Disc, call: &Call<'_>) -> Handled {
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
    let meanwhile = call.cdb.flag(IMMEDIATE).then_some(Sense::OPERATION_IN_PROGRESS);
    long_change(drive, disc, call, meanwhile, |burn, settings| match function {
        // Such a disc is always whole, and only the cache is left to write.
        _ if medium.is_random_writable() => {
            burn.flush();
            Ok(())
        }
        CLOSE_TRACK => burn.close_track(settings, track),
        _ => burn.close_session(settings, function != CLOSE_SESSION),
    })
}

pub(super) fn repair_track(drive: &mut Drive, disc: &Disc, call: &Call<'_>) -> Handled {
    let meanwhile = call.cdb.flag(IMMEDIATE).then_some(Sense::OPERATION_IN_PROGRESS);
    let track = call.cdb.get(TRACK) as u32;
    long_change(drive, disc, call, meanwhile, |burn, settings| burn.repair(settings, track))
}

pub(super) fn send_cue_sheet(drive: &mut Drive, disc: &Disc, call: &Call<'_>) -> Handled {
    if call.length > MAX_CUE_SHEET_LEN {
        return Err(CUE_SHEET_SIZE.invalid());
    }
    long_change(drive, disc, call, None, |burn, settings| {
        burn.take_cue_sheet(settings, call.parameters)
    })
}

/// The draft leaves a master's sheets to another standard. Here a disc is a master if its first
/// session was written from a cue sheet, which is then its sheet 1.
pub(super) fn read_master_cue(drive: &mut Drive, disc: &Disc, call: &Call<'_>) -> Handled {
    const DISC_INFORMATION: u8 = 0;
    const MASTER_CUE_SHEET: u8 = 1;

    let number = call.cdb.u8(SHEET_NUMBER);
    if number > MASTER_CUE_SHEET {
        return Err(SHEET_NUMBER.invalid());
    }
    let sheet = disc.recording().map(|disc| disc.look(|burn| burn.metadata().cue_sheet.clone()));
    let sheet = sheet.filter(|sheet| !sheet.is_empty()).ok_or(Sense::NO_MASTER_CUE)?;
    let contents = match number {
        DISC_INFORMATION => super::disc_info::disc_information(drive, disc),
        _ => Reply::new().bytes(&sheet),
    };
    Ok(Action::Reply(Reply::new().zeros(4).sized_u32(contents)))
}
