//! START STOP UNIT, PREVENT ALLOW MEDIUM REMOVAL and MECHANISM STATUS.

use super::{Action, Call, Handled};
use crate::drive::Drive;
use crate::drive::pending::Awaited;
use crate::drive::tray::Position;
use crate::scsi::{Field, Reply, Sense, flags};

const IMMEDIATE: Field = Field::bit(1, 0);
const POWER_CONDITION: Field = Field::bits(4, 7, 4);
const FORMAT_LAYER: Field = Field::bit(4, 2);
const LOAD_EJECT: Field = Field::bit(4, 1);
const START: Field = Field::bit(4, 0);

const PERSISTENT: Field = Field::bit(4, 1);
const PREVENT: Field = Field::bit(4, 0);

pub(super) fn start_stop_unit(drive: &mut Drive, call: &Call<'_>) -> Handled {
    call.cdb.require_zero(POWER_CONDITION)?;
    call.cdb.require_zero(FORMAT_LAYER)?;
    match (call.cdb.flag(LOAD_EJECT), call.cdb.flag(START)) {
        // A stopped disc spins up by itself when it is next read (MMC-2 4.3.8).
        (false, false) => return Ok(Action::Good),
        (false, true) => return drive.tray.mounted().map(|_| Action::Good),
        (true, false) => eject(drive)?,
        (true, true) => drive.move_tray(Position::Closed),
    }
    Ok(if call.cdb.flag(IMMEDIATE) { Action::Good } else { Action::Wait(Awaited::TrayStop) })
}

fn eject(drive: &mut Drive) -> Result<(), Sense> {
    if drive.tray.prevent && drive.tray.destination() == Position::Closed {
        let has_disc = drive.tray.mounted().is_ok();
        return Err(if has_disc { Sense::REMOVAL_PREVENTED } else { Sense::EMPTY_TRAY_LOCKED });
    }
    drive.move_tray(Position::Open);
    Ok(())
}

pub(super) fn prevent_allow(drive: &mut Drive, call: &Call<'_>) -> Handled {
    let tray = &mut drive.tray;
    let lock =
        if call.cdb.flag(PERSISTENT) { &mut tray.persistent_prevent } else { &mut tray.prevent };
    *lock = call.cdb.flag(PREVENT);
    Ok(Action::Good)
}

/// MMC-2 6.1.6. A drive that is no changer has no slots.
pub(super) fn mechanism_status(drive: &mut Drive, _: &Call<'_>) -> Handled {
    const DOOR_OPEN: u8 = 1 << 4;
    const MAX_ADDRESS: i32 = 0xff_ffff;

    let reply = Reply::new()
        .zeros(1) // changer state and current slot
        .u8(flags([(DOOR_OPEN, drive.tray.is_open())]))
        .u24(drive.position.0.clamp(0, MAX_ADDRESS) as u32)
        .zeros(3); // slot count and slot table length
    Ok(Action::Reply(reply))
}
