//! START STOP UNIT, PREVENT ALLOW MEDIUM REMOVAL, LOAD/UNLOAD MEDIUM and MECHANISM STATUS.

use super::layout::Layout;
use super::{Action, Call, Handled};
use crate::drive::mechanism::{Mechanism, Motion, PlayPosition};
use crate::drive::pending::Awaited;
use crate::drive::power::Condition;
use crate::drive::{Completion, Drive, Feature, PlayState, Response, SlotNumber};
use crate::scsi::{Cdb, Field, Reply, Sense, flags};

const IMMEDIATE: Field = Field::bit(1, 0);
const POWER_CONDITION: Field = Field::bits(4, 7, 4);
const FORMAT_LAYER: Field = Field::bit(4, 2);
const LOAD_EJECT: Field = Field::bit(4, 1);
const START: Field = Field::bit(4, 0);
const SLOT: Field = Field::byte(8);

const PERSISTENT: Field = Field::bit(4, 1);
const PREVENT: Field = Field::bit(4, 0);

pub(super) const START_STOP_CDB: Layout = &[
    ("immed", IMMEDIATE),
    ("power", POWER_CONDITION),
    ("fl", FORMAT_LAYER),
    ("loej", LOAD_EJECT),
    ("start", START),
];
pub(super) const PREVENT_ALLOW_CDB: Layout = &[("persistent", PERSISTENT), ("prevent", PREVENT)];
pub(super) const LOAD_UNLOAD_CDB: Layout =
    &[("immed", IMMEDIATE), ("loej", LOAD_EJECT), ("start", START), ("slot", SLOT)];

pub(super) fn start_stop_unit(drive: &mut Drive, call: &Call<'_>) -> Handled {
    call.cdb.require_zero(FORMAT_LAYER)?;
    drive.long_operation().map_or(Ok(()), Err)?;
    if call.cdb.flag(POWER_CONDITION) {
        return set_power_condition(drive, call);
    }
    match (call.cdb.flag(LOAD_EJECT), call.cdb.flag(START)) {
        // A stopped disc spins up by itself when it is next read (MMC-2 4.3.8).
        (false, false) => {
            drive.end_stream();
            drive.pickup.is_stopped = true;
            return Ok(Action::Good);
        }
        (false, true) => return start(drive, call),
        (true, false) => eject(drive)?,
        (true, true) if drive.mechanism.is_ejected => {
            check_tray(drive)?;
            drive.close_tray();
        }
        (true, true) => {
            drive.load_slot(drive.mechanism.current);
            drive.fetch_deferred_disc();
        }
    }
    Ok(after_motion(call))
}

/// LoEj and Start count for nothing then.
fn set_power_condition(drive: &mut Drive, call: &Call<'_>) -> Handled {
    const CODES: [(u8, Condition); 4] = [
        (1, Condition::Active),
        (2, Condition::Idle),
        (3, Condition::Standby),
        (5, Condition::Sleep),
    ];

    let found = CODES.into_iter().find(|&(code, _)| code == call.cdb.u8(POWER_CONDITION));
    let found = found.filter(|_| drive.config.model.offers(Feature::PowerManagement));
    let (_, condition) = found.ok_or(POWER_CONDITION.invalid())?;
    if condition != Condition::Active {
        drive.end_stream();
    }
    drive.stop_play();
    drive.restart_power_timers();
    drive.enter(condition);
    Ok(Action::Good)
}

fn start(drive: &mut Drive, call: &Call<'_>) -> Handled {
    // A disc that has just arrived is on its way up to speed anyway.
    if drive.mounted().is_err_and(|sense| sense == Sense::BECOMING_READY) {
        return Ok(after_motion(call));
    }
    drive.mounted()?;
    drive.wake();
    drive.pickup.ready_at = drive.spin_up();
    let awaited =
        Awaited::Pickup(drive.pickup.ready_at, Response::without_data(Completion::GOOD).into());
    Ok(if call.cdb.flag(IMMEDIATE) { Action::Good } else { Action::Wait(awaited) })
}

fn check_tray(drive: &mut Drive) -> Result<(), Sense> {
    if drive.tray_sticks() { Err(Sense::LOAD_OR_EJECT_FAILED) } else { Ok(()) }
}

fn check_changer(drive: &mut Drive, slot: SlotNumber) -> Result<(), Sense> {
    if drive.changer_jams(slot) { Err(Sense::CHANGER_JAMMED) } else { Ok(()) }
}

fn eject(drive: &mut Drive) -> Result<(), Sense> {
    let mechanism = &drive.mechanism;
    if mechanism.is_ejected {
        return Ok(());
    }
    let has_disc = mechanism.is_occupied(mechanism.current);
    if mechanism.is_prevented(mechanism.current) {
        return Err(if has_disc { Sense::REMOVAL_PREVENTED } else { Sense::EMPTY_TRAY_LOCKED });
    }
    // A cartridge cannot leave while one of its discs is in the drive (4.4.6).
    if mechanism.has_cartridge() && has_disc && mechanism.play_position == PlayPosition::Loaded {
        return Err(Sense::CHANGER_ERROR);
    }
    check_tray(drive)?;
    drive.eject_for_host();
    Ok(())
}

fn after_motion(call: &Call<'_>) -> Action {
    if call.cdb.flag(IMMEDIATE) { Action::Good } else { Action::Wait(Awaited::Motion) }
}

pub(super) fn prevent_allow(drive: &mut Drive, call: &Call<'_>) -> Handled {
    let mechanism = &mut drive.mechanism;
    if call.cdb.flag(PERSISTENT) {
        mechanism.persistent_prevent = call.cdb.flag(PREVENT);
    } else {
        mechanism.set_prevent(mechanism.current, call.cdb.flag(PREVENT));
    }
    drive.announce();
    Ok(Action::Good)
}

/// A host may give up its lock whoever has the reservation (SCSI-2 9.2.12.1).
pub(super) fn allows_removal(cdb: Cdb) -> bool {
    !cdb.flag(PREVENT)
}

/// MMC-2 6.1.5 and 4.4.6.
pub(super) fn load_unload(drive: &mut Drive, call: &Call<'_>) -> Handled {
    drive.long_operation().map_or(Ok(()), Err)?;
    match (call.cdb.flag(LOAD_EJECT), call.cdb.flag(START)) {
        (false, false) => drive.abort_load(),
        (false, true) => return Err(START.invalid()),
        (true, false) => unload(drive)?,
        (true, true) => load(drive, SlotNumber(call.cdb.u8(SLOT)))?,
    }
    Ok(after_motion(call))
}

fn unload(drive: &mut Drive) -> Result<(), Sense> {
    let mechanism = &drive.mechanism;
    let is_in_place = !mechanism.is_ejected && mechanism.play_position != PlayPosition::Empty;
    if !is_in_place || !mechanism.is_occupied(mechanism.current) {
        return Err(SLOT.invalid());
    }
    check_changer(drive, drive.mechanism.current)?;
    drive.unload();
    Ok(())
}

fn load(drive: &mut Drive, slot: SlotNumber) -> Result<(), Sense> {
    let mechanism = &drive.mechanism;
    if !mechanism.has_slot(slot) {
        return Err(Sense::INVALID_ELEMENT_ADDRESS.at(slot.0.into()));
    }
    let is_occupied = mechanism.is_occupied(slot);
    if mechanism.has_cartridge() && mechanism.is_ejected {
        return Err(Sense::NO_MEDIUM_TRAY_OPEN);
    }
    if !is_occupied && !mechanism.selects_slots() {
        return Err(SLOT.invalid());
    }
    if mechanism.is_ejected {
        check_tray(drive)?;
    }
    check_changer(drive, slot)?;
    drive.load_slot(slot);
    if is_occupied { Ok(()) } else { Err(Sense::NO_MEDIUM) }
}

/// MMC-2 6.1.6. A drive that is no changer has no slots.
pub(super) fn mechanism_status(drive: &mut Drive, _: &Call<'_>) -> Handled {
    const FAULT: u8 = 1 << 7;
    const LOAD_IN_PROGRESS: u8 = 1 << 5;
    const UNLOAD_IN_PROGRESS: u8 = 2 << 5;
    const PLAYING: u8 = 1 << 5;
    const SCANNING: u8 = 2 << 5;
    const DOOR_OPEN: u8 = 1 << 4;
    const MAX_ADDRESS: i32 = 0xff_ffff;

    let mechanism = &drive.mechanism;
    let changer_state = flags([
        (FAULT, mechanism.is_jammed),
        (LOAD_IN_PROGRESS, mechanism.moving() == Some(Motion::Load)),
        (UNLOAD_IN_PROGRESS, mechanism.moving() == Some(Motion::Unload)),
    ]);
    let is_scanning = drive.player.state() == PlayState::Scanning;
    let slots = mechanism.slot_numbers().filter(|_| mechanism.changer.is_some());
    let slots: Vec<Reply> = slots.map(|number| slot_status(mechanism, number)).collect();
    let reply = Reply::new()
        .u8(changer_state | mechanism.current.0)
        .u8(flags([
            (
                PLAYING,
                drive.player.state() == PlayState::Playing
                    || (drive.streamer.is_active() && !is_scanning),
            ),
            (SCANNING, is_scanning),
            (DOOR_OPEN, mechanism.is_open()),
        ]))
        .u24(drive.position.0.clamp(0, MAX_ADDRESS) as u32)
        .u8(slots.len() as u8)
        .sized_u16(slots.into_iter().collect());
    Ok(Action::Reply(reply))
}

fn slot_status(mechanism: &Mechanism, number: SlotNumber) -> Reply {
    const DISC_PRESENT: u8 = 1 << 7;
    const CHANGED: u8 = 1 << 0;

    let is_outside = mechanism.is_ejected && mechanism.moves_with_current(number);
    let status = flags([
        (DISC_PRESENT, mechanism.is_occupied(number) && !is_outside),
        (CHANGED, mechanism.slot(number).history.is_changed),
    ]);
    Reply::new().u8(status).zeros(3)
}
