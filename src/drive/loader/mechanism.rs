//! Where the discs are: slots, the tray and the play position (MMC-2 4.1.7 and 4.4).

use std::ops::RangeInclusive;
use std::time::Duration;

use super::slot::{Slot, SlotNumber};
use crate::disc::Disc;
use crate::drive::model::{ChangerConfig, ChangerKind, Model, Profile};
use crate::drive::time::Time;
use crate::scsi::Sense;

/// What the play position holds, or will hold when the motion ends.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum PlayPosition {
    Empty,
    /// The current slot counts as loaded, but its disc moves only when it is read (4.4.4).
    Deferred,
    Loaded,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Motion {
    Tray,
    Load,
    /// The disc stays ready meanwhile.
    DeferredLoad,
    Unload,
    SpinUp,
}

/// The state of the slots and the tray. Any part may read it, but only the
/// [`Loader`](super::Loader) changes it.
#[derive(Debug)]
pub(crate) struct Mechanism {
    pub(super) changer: Option<ChangerConfig>,
    /// Never empty.
    pub(super) slots: Vec<Slot>,
    pub(super) current: SlotNumber,
    /// The tray is out or on its way out. In a changer it carries the current slot, or the
    /// cartridge.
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

    pub(crate) fn changer(&self) -> Option<ChangerKind> {
        self.changer.as_ref().map(|changer| changer.kind)
    }

    pub(crate) fn current(&self) -> SlotNumber {
        self.current
    }

    pub(crate) fn is_ejected(&self) -> bool {
        self.is_ejected
    }

    pub(crate) fn play_position(&self) -> PlayPosition {
        self.play_position
    }

    /// The current slot counts as loaded, whether or not it has a disc.
    pub(crate) fn is_in_place(&self) -> bool {
        !self.is_ejected && self.play_position != PlayPosition::Empty
    }

    pub(crate) fn has_persistent_prevent(&self) -> bool {
        self.persistent_prevent
    }

    pub(crate) fn is_jammed(&self) -> bool {
        self.is_jammed
    }

    pub(crate) fn disc_in(&self, number: SlotNumber) -> Option<&Disc> {
        self.slot(number).disc.as_ref()
    }

    pub(crate) fn is_changed(&self, number: SlotNumber) -> bool {
        self.slot(number).history.is_changed
    }

    pub(crate) fn was_read(&self, number: SlotNumber) -> bool {
        self.slot(number).history.was_read
    }

    pub(crate) fn slot_numbers(&self) -> impl Iterator<Item = SlotNumber> + use<> {
        (0..self.slots.len() as u8).map(SlotNumber)
    }

    pub(crate) fn has_slot(&self, number: SlotNumber) -> bool {
        number.index() < self.slots.len()
    }

    pub(crate) fn has_cartridge(&self) -> bool {
        self.changer.as_ref().is_some_and(|changer| changer.kind == ChangerKind::Cartridge)
    }

    /// Each slot has its own lock, and an empty one can be selected (4.4.5 and 6.1.5).
    pub(crate) fn selects_slots(&self) -> bool {
        self.changer.is_some() && !self.has_cartridge()
    }

    pub(crate) fn is_two_sided(&self) -> bool {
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
    pub(crate) fn is_occupied(&self, number: SlotNumber) -> bool {
        self.sides(number).any(|side| self.slot(SlotNumber(side)).disc.is_some())
    }

    pub(crate) fn moves_with_current(&self, slot: SlotNumber) -> bool {
        self.carrier(slot).contains(&self.current.0)
    }

    pub(crate) fn is_prevented(&self, number: SlotNumber) -> bool {
        self.slot(number).prevent
    }

    /// The guest has locked the slot, with an ordinary or a persistent prevent.
    pub(crate) fn is_locked(&self, number: SlotNumber) -> bool {
        self.is_prevented(number) || (self.persistent_prevent && self.moves_with_current(number))
    }

    /// The slots that a media event about this one names.
    pub(crate) fn event_slots(&self, number: SlotNumber) -> RangeInclusive<u8> {
        if self.has_cartridge() { self.carrier(number) } else { number.0..=number.0 }
    }

    pub(super) fn set_prevent(&mut self, number: SlotNumber, prevent: bool) {
        self.carrier(number).for_each(|slot| self.slots[usize::from(slot)].prevent = prevent);
    }

    pub(super) fn release_locks(&mut self) {
        self.slots.iter_mut().for_each(|slot| slot.prevent = false);
        self.persistent_prevent = false;
    }

    /// When the present motion ends.
    pub(crate) fn arrival(&self) -> Option<Time> {
        self.motion.map(|(_, arrival)| arrival)
    }

    pub(crate) fn moving(&self) -> Option<Motion> {
        self.motion.map(|(motion, _)| motion)
    }

    /// Starts the disc that has just arrived in the play position, if there is one.
    pub(super) fn start_spin_up(&mut self, now: Time, duration: Duration) {
        if !duration.is_zero()
            && self.play_position == PlayPosition::Loaded
            && self.mounted().is_ok()
        {
            self.motion = Some((Motion::SpinUp, now + duration));
        }
    }

    /// A moving tray counts as open.
    pub(crate) fn is_open(&self) -> bool {
        self.is_ejected || self.moving() == Some(Motion::Tray)
    }

    /// The mounted disc if this model can read it, or why the drive is not ready.
    pub(crate) fn readable(&self, model: &Model) -> Result<&Disc, Sense> {
        let disc = self.mounted()?;
        if model.can_read(disc) { Ok(disc) } else { Err(Sense::INCOMPATIBLE_MEDIUM) }
    }

    pub(crate) fn profile(&self, model: &Model) -> Option<Profile> {
        model.profile_for(self.mounted().ok()?)
    }

    /// The disc that is turning in the play position, or why there is none.
    pub(crate) fn mounted(&self) -> Result<&Disc, Sense> {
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
