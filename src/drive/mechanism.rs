//! Where the discs are: slots, the tray and the play position (MMC-2 4.1.7 and 4.4).

use std::ops::RangeInclusive;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::slot::Slot;
use super::{ChangerConfig, ChangerKind, SlotNumber, Time};
use crate::disc::Disc;
use crate::scsi::Sense;

/// What the play position holds, or will hold when the motion ends.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(super) enum PlayPosition {
    Empty,
    /// The current slot counts as loaded, but its disc moves only when it is read (4.4.4).
    Deferred,
    Loaded,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(super) enum Motion {
    Tray,
    Load,
    /// The disc stays ready meanwhile.
    DeferredLoad,
    Unload,
    SpinUp,
}

#[derive(Debug, Serialize, Deserialize)]
pub(super) struct Mechanism {
    pub(super) changer: Option<ChangerConfig>,
    /// Never empty.
    pub(super) slots: Vec<Slot>,
    pub(super) current: SlotNumber,
    /// The tray is out or on its way out. In a changer it carries the current slot, or the cartridge.
    pub(super) is_ejected: bool,
    pub(super) play_position: PlayPosition,
    /// What is moving, and when it will stop.
    pub(super) motion: Option<(Motion, Time)>,
    /// Stops only the eject button (5.2.10).
    pub(super) persistent_prevent: bool,
    /// The changer's last move failed.
    pub(super) is_jammed: bool,
    /// The disc on its way in comes from a slot, and not from outside.
    pub(super) is_from_slot: bool,
}

impl Mechanism {
    pub(super) fn new(changer: Option<ChangerConfig>, discs: Vec<Option<Disc>>) -> Self {
        Self {
            changer,
            slots: discs.into_iter().map(Slot::holding).collect(),
            current: SlotNumber(0),
            is_ejected: false,
            play_position: PlayPosition::Loaded,
            motion: None,
            persistent_prevent: false,
            is_jammed: false,
            is_from_slot: false,
        }
    }

    pub(super) fn slot(&self, number: SlotNumber) -> &Slot {
        &self.slots[number.index()]
    }

    pub(super) fn current_slot(&mut self) -> &mut Slot {
        &mut self.slots[self.current.index()]
    }

    pub(super) fn slot_numbers(&self) -> impl Iterator<Item = SlotNumber> + use<> {
        (0..self.slots.len() as u8).map(SlotNumber)
    }

    pub(super) fn has_slot(&self, number: SlotNumber) -> bool {
        number.index() < self.slots.len()
    }

    pub(super) fn has_cartridge(&self) -> bool {
        self.changer.as_ref().is_some_and(|changer| changer.kind == ChangerKind::Cartridge)
    }

    /// Each slot has its own lock, and an empty one can be selected (4.4.5 and 6.1.5).
    pub(super) fn selects_slots(&self) -> bool {
        self.changer.is_some() && !self.has_cartridge()
    }

    pub(super) fn is_two_sided(&self) -> bool {
        self.changer.as_ref().is_some_and(|changer| changer.two_sided)
    }

    /// The slots of one physical disc (4.4.1).
    pub(super) fn sides(&self, number: SlotNumber) -> RangeInclusive<u8> {
        if self.is_two_sided() { number.0 & !1..=number.0 | 1 } else { number.0..=number.0 }
    }

    /// The slots that leave the drive, and are locked, together with this one.
    pub(super) fn carrier(&self, number: SlotNumber) -> RangeInclusive<u8> {
        if self.has_cartridge() { 0..=self.slots.len() as u8 - 1 } else { self.sides(number) }
    }

    /// There is a disc, though perhaps with nothing on this side.
    pub(super) fn is_occupied(&self, number: SlotNumber) -> bool {
        self.sides(number).any(|side| self.slot(SlotNumber(side)).disc.is_some())
    }

    pub(super) fn moves_with_current(&self, slot: SlotNumber) -> bool {
        self.carrier(slot).contains(&self.current.0)
    }

    pub(super) fn is_prevented(&self, number: SlotNumber) -> bool {
        self.slot(number).prevent
    }

    pub(super) fn set_prevent(&mut self, number: SlotNumber, prevent: bool) {
        self.carrier(number).for_each(|slot| self.slots[usize::from(slot)].prevent = prevent);
    }

    pub(super) fn release_locks(&mut self) {
        self.slots.iter_mut().for_each(|slot| slot.prevent = false);
        self.persistent_prevent = false;
    }

    pub(super) fn moving(&self) -> Option<Motion> {
        self.motion.map(|(motion, _)| motion)
    }

    /// For a disc that has just arrived in the play position, if one has.
    pub(super) fn start_spin_up(&mut self, now: Time, duration: Duration) {
        if !duration.is_zero()
            && self.play_position == PlayPosition::Loaded
            && self.mounted().is_ok()
        {
            self.motion = Some((Motion::SpinUp, now + duration));
        }
    }

    /// A moving tray counts as open.
    pub(super) fn is_open(&self) -> bool {
        self.is_ejected || self.moving() == Some(Motion::Tray)
    }

    /// The disc that can be read, or why there is none.
    pub(super) fn mounted(&self) -> Result<&Disc, Sense> {
        let is_occupied = self.is_occupied(self.current);
        if self.is_ejected || (self.is_open() && !is_occupied) {
            Err(Sense::NO_MEDIUM_TRAY_OPEN)
        } else if self.play_position == PlayPosition::Empty || !is_occupied {
            Err(Sense::NO_MEDIUM_TRAY_CLOSED)
        } else if matches!(self.moving(), Some(Motion::Tray | Motion::Load | Motion::SpinUp)) {
            Err(Sense::BECOMING_READY)
        } else {
            self.slot(self.current).disc.as_ref().ok_or(Sense::NO_REFERENCE_POSITION)
        }
    }
}
