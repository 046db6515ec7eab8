//! START STOP UNIT, PREVENT ALLOW MEDIUM REMOVAL, LOAD/UNLOAD MEDIUM and MECHANISM STATUS.

use super::call::{Action, Call, Control, Handled};
use super::layout::Layout;
use crate::drive::audio::{PlayState, Player};
use crate::drive::av::Streamer;
use crate::drive::faults::{Effect, Faults};
use crate::drive::loader::{Loader, Mechanism, Motion, PlayPosition, SlotNumber};
use crate::drive::model::{DriveConfig, Feature};
use crate::drive::pickup::Pickup;
use crate::drive::tasks::Awaited;
use crate::drive::time::Time;
use crate::drive::unit::Condition;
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

pub(super) struct Moving<'a> {
    pub(super) loader: &'a mut Loader,
    pub(super) faults: &'a mut Faults,
    pub(super) config: &'a DriveConfig,
    /// The sense of a long operation, during which nothing moves.
    pub(super) progress: Option<Sense>,
    pub(super) now: Time,
}

pub(super) fn start_stop_unit(mut parts: Moving<'_>, call: &Call<'_>) -> Handled {
    call.cdb.require_zero(FORMAT_LAYER)?;
    parts.progress.map_or(Ok(()), Err)?;
    if call.cdb.flag(POWER_CONDITION) {
        return set_power_condition(parts.config, call);
    }
    match (call.cdb.flag(LOAD_EJECT), call.cdb.flag(START)) {
        (false, false) => return Ok(Control::StopDisc.into()),
        (false, true) => return start(&parts, call),
        (true, false) => eject(&mut parts)?,
        (true, true) if parts.loader.mechanism().is_ejected() => {
            check_tray(&mut parts)?;
            parts.loader.close_tray(parts.now);
        }
        (true, true) => {
            parts.loader.load_slot(parts.loader.mechanism().current(), parts.now);
            parts.loader.fetch_deferred_disc(parts.now);
        }
    }
    Ok(after_motion(call))
}

/// With a power condition, the LoEj and Start bits are ignored.
fn set_power_condition(config: &DriveConfig, call: &Call<'_>) -> Handled {
    const CODES: [(u8, Condition); 4] = [
        (1, Condition::Active),
        (2, Condition::Idle),
        (3, Condition::Standby),
        (5, Condition::Sleep),
    ];

    let found = CODES.into_iter().find(|&(code, _)| code == call.cdb.u8(POWER_CONDITION));
    let found = found.filter(|_| config.model.offers(Feature::PowerManagement));
    let (_, condition) = found.ok_or(POWER_CONDITION.invalid())?;
    Ok(Control::SetPower(condition).into())
}

fn start(parts: &Moving<'_>, call: &Call<'_>) -> Handled {
    match parts.loader.mechanism().readable(&parts.config.model) {
        // A disc that has just arrived is on its way up to speed anyway.
        Err(Sense::BECOMING_READY) => Ok(after_motion(call)),
        Err(sense) => Err(sense),
        Ok(_) => Ok(Control::StartDisc { is_immediate: call.cdb.flag(IMMEDIATE) }.into()),
    }
}

fn check_tray(parts: &mut Moving<'_>) -> Result<(), Sense> {
    let sticks = parts.faults.stops_motion(Effect::StuckTray, parts.loader.mechanism().current());
    if sticks { Err(Sense::LOAD_OR_EJECT_FAILED) } else { Ok(()) }
}

fn check_changer(parts: &mut Moving<'_>, slot: SlotNumber) -> Result<(), Sense> {
    let jams = parts.faults.stops_motion(Effect::ChangerJam, slot);
    parts.loader.set_jammed(jams);
    if jams { Err(Sense::CHANGER_JAMMED) } else { Ok(()) }
}

fn eject(parts: &mut Moving<'_>) -> Result<(), Sense> {
    let mechanism = parts.loader.mechanism();
    if mechanism.is_ejected() {
        return Ok(());
    }
    let has_disc = mechanism.is_occupied(mechanism.current());
    if mechanism.is_prevented(mechanism.current()) {
        return Err(if has_disc { Sense::REMOVAL_PREVENTED } else { Sense::EMPTY_TRAY_LOCKED });
    }
    // A cartridge cannot leave while one of its discs is in the drive (4.4.6).
    if mechanism.has_cartridge() && has_disc && mechanism.play_position() == PlayPosition::Loaded {
        return Err(Sense::CHANGER_ERROR);
    }
    check_tray(parts)?;
    parts.loader.eject_for_guest(parts.config.remove_on_eject, parts.now);
    Ok(())
}

fn after_motion(call: &Call<'_>) -> Action {
    if call.cdb.flag(IMMEDIATE) { Action::Good } else { Action::Wait(Awaited::Motion) }
}

pub(super) fn prevent_allow(loader: &mut Loader, call: &Call<'_>) -> Handled {
    match call.cdb.flag(PERSISTENT) {
        true => loader.set_persistent_prevent(call.cdb.flag(PREVENT)),
        false => loader.set_prevent(call.cdb.flag(PREVENT)),
    }
    Ok(Action::Good)
}

/// A guest may give up its lock whoever has the reservation (SCSI-2 9.2.12.1).
pub(super) fn allows_removal(cdb: Cdb) -> bool {
    !cdb.flag(PREVENT)
}

/// MMC-2 6.1.5 and 4.4.6.
pub(super) fn load_unload(mut parts: Moving<'_>, call: &Call<'_>) -> Handled {
    parts.progress.map_or(Ok(()), Err)?;
    match (call.cdb.flag(LOAD_EJECT), call.cdb.flag(START)) {
        (false, false) => parts.loader.abort_load(parts.now),
        (false, true) => return Err(START.invalid()),
        (true, false) => unload(&mut parts)?,
        (true, true) => load(&mut parts, SlotNumber(call.cdb.u8(SLOT)))?,
    }
    Ok(after_motion(call))
}

fn unload(parts: &mut Moving<'_>) -> Result<(), Sense> {
    let mechanism = parts.loader.mechanism();
    let current = mechanism.current();
    if !mechanism.is_in_place() || !mechanism.is_occupied(current) {
        return Err(SLOT.invalid());
    }
    check_changer(parts, current)?;
    parts.loader.unload(parts.now);
    Ok(())
}

fn load(parts: &mut Moving<'_>, slot: SlotNumber) -> Result<(), Sense> {
    let mechanism = parts.loader.mechanism();
    if !mechanism.has_slot(slot) {
        return Err(Sense::INVALID_ELEMENT_ADDRESS.at(slot.0.into()));
    }
    let is_occupied = mechanism.is_occupied(slot);
    if mechanism.has_cartridge() && mechanism.is_ejected() {
        return Err(Sense::NO_MEDIUM_TRAY_OPEN);
    }
    if !is_occupied && !mechanism.selects_slots() {
        return Err(SLOT.invalid());
    }
    if mechanism.is_ejected() {
        check_tray(parts)?;
    }
    check_changer(parts, slot)?;
    parts.loader.load_slot(slot, parts.now);
    if is_occupied { Ok(()) } else { Err(Sense::NO_MEDIUM) }
}

/// MMC-2 6.1.6. A drive that is no changer has no slots.
pub(super) fn mechanism_status(
    mechanism: &Mechanism,
    pickup: &Pickup,
    player: &Player,
    streamer: &Streamer,
    _: &Call<'_>,
) -> Handled {
    const FAULT: u8 = 1 << 7;
    const LOAD_IN_PROGRESS: u8 = 1 << 5;
    const UNLOAD_IN_PROGRESS: u8 = 2 << 5;
    const PLAYING: u8 = 1 << 5;
    const SCANNING: u8 = 2 << 5;
    const DOOR_OPEN: u8 = 1 << 4;
    const MAX_ADDRESS: i32 = 0xff_ffff;

    let changer_state = flags([
        (FAULT, mechanism.is_jammed()),
        (LOAD_IN_PROGRESS, mechanism.moving() == Some(Motion::Load)),
        (UNLOAD_IN_PROGRESS, mechanism.moving() == Some(Motion::Unload)),
    ]);
    let is_scanning = player.state() == PlayState::Scanning;
    let slots = mechanism.slot_numbers().filter(|_| mechanism.changer().is_some());
    let slots: Vec<Reply> = slots.map(|number| slot_status(mechanism, number)).collect();
    let reply = Reply::new()
        .u8(changer_state | mechanism.current().0)
        .u8(flags([
            (
                PLAYING,
                player.state() == PlayState::Playing || (streamer.is_active() && !is_scanning),
            ),
            (SCANNING, is_scanning),
            (DOOR_OPEN, mechanism.is_open()),
        ]))
        .u24(pickup.position().0.clamp(0, MAX_ADDRESS) as u32)
        .u8(slots.len() as u8)
        .sized_u16(slots.into_iter().collect());
    Ok(Action::Reply(reply))
}

fn slot_status(mechanism: &Mechanism, number: SlotNumber) -> Reply {
    const DISC_PRESENT: u8 = 1 << 7;
    const CHANGED: u8 = 1 << 0;

    let is_outside = mechanism.is_ejected() && mechanism.moves_with_current(number);
    let status = flags([
        (DISC_PRESENT, mechanism.is_occupied(number) && !is_outside),
        (CHANGED, mechanism.is_changed(number)),
    ]);
    Reply::new().u8(status).zeros(3)
}
