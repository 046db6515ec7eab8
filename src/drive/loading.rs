//! Moves trays and discs, and tells the host and the observers what that did.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::events::{MediaEvent, UnitEvent};
use super::mechanism::{Motion, PlayPosition};
use super::power::Condition;
use super::slot::History;
use super::timing::Pickup;
use super::{Drive, DriveEvent, RemovalReason, SlotNumber};
use crate::disc::{Disc, Lba};
use crate::scsi::Sense;

/// The state of the mechanism as it was last made known.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(super) struct Announced {
    pub(super) mounted: Option<SlotNumber>,
    current: SlotNumber,
    is_open: bool,
    is_locked: bool,
}

impl Drive {
    pub(super) fn open_tray(&mut self) {
        if !self.mechanism.is_ejected {
            (self.mechanism.is_ejected, self.mechanism.is_from_slot) = (true, false);
            self.drop_eject_request();
            self.start_motion(Motion::Tray, self.config.timing.tray_travel);
        }
    }

    /// A changer then loads the current slot, so that it works for drivers that know of no changer.
    pub(super) fn close_tray(&mut self) {
        if self.mechanism.is_ejected {
            self.mechanism.is_ejected = false;
            self.mechanism.play_position = PlayPosition::Loaded;
            self.start_motion(Motion::Tray, self.config.timing.tray_travel);
        }
    }

    /// Makes `number` the current slot and loads it, after closing the tray.
    pub(super) fn load_slot(&mut self, number: SlotNumber) {
        let mechanism = &mut self.mechanism;
        let is_in_place = !mechanism.is_ejected && mechanism.play_position != PlayPosition::Empty;
        if is_in_place && mechanism.current == number {
            return;
        }
        mechanism.play_position = PlayPosition::Empty;
        self.drop_eject_request();
        self.announce();

        let mechanism = &mut self.mechanism;
        mechanism.is_from_slot = !std::mem::take(&mut mechanism.is_ejected);
        mechanism.current = number;
        let may_delay = mechanism.changer.as_ref().is_some_and(|changer| changer.delayed_load);
        if may_delay && mechanism.slot(number).history.was_loaded {
            mechanism.play_position = PlayPosition::Deferred;
            self.start_motion(Motion::Load, Duration::ZERO);
        } else {
            mechanism.play_position = PlayPosition::Loaded;
            self.start_motion(Motion::Load, self.config.timing.changer_travel);
        }
    }

    pub(super) fn unload(&mut self) {
        self.mechanism.play_position = PlayPosition::Empty;
        self.start_motion(Motion::Unload, self.config.timing.changer_travel);
    }

    /// Gives up a load that is under way. The disc stays in its slot.
    pub(super) fn abort_load(&mut self) {
        if self.mechanism.moving() == Some(Motion::Load) {
            self.mechanism.play_position = PlayPosition::Empty;
            self.start_motion(Motion::Unload, Duration::ZERO);
        }
    }

    /// Fetches a disc whose load was delayed.
    pub(super) fn fetch_deferred_disc(&mut self) {
        if self.mechanism.play_position == PlayPosition::Deferred {
            self.mechanism.play_position = PlayPosition::Loaded;
            self.start_motion(Motion::DeferredLoad, self.config.timing.changer_travel);
        }
    }

    /// Fills a slot, or empties it of every side of its disc.
    pub(super) fn replace_disc(
        &mut self,
        number: SlotNumber,
        new: Option<Disc>,
        why: RemovalReason,
    ) {
        let slots = if new.is_some() { number.0..=number.0 } else { self.mechanism.sides(number) };
        for slot in slots.map(SlotNumber) {
            let place = &mut self.mechanism.slots[slot.index()];
            let old = std::mem::replace(&mut place.disc, new.clone());
            if old.is_some() || new.is_some() {
                place.history = History { is_changed: true, ..History::default() };
            }
            if let Some(old) = old {
                self.notify(DriveEvent::Removed { slot, name: old.name().into(), reason: why });
            }
            if let Some(new) = &new {
                self.notify(DriveEvent::Inserted { slot, name: new.name().into() });
            }
        }
        self.announce();
    }

    fn start_motion(&mut self, motion: Motion, travel: Duration) {
        if self.mechanism.motion.is_some() {
            self.fail_commands_awaiting_motion();
        }
        self.mechanism.motion = Some((motion, self.now + travel));
        self.announce();
        self.finish_motion();
    }

    pub(super) fn finish_motion(&mut self) {
        if let Some((motion, _)) =
            self.mechanism.motion.take_if(|(_, arrival)| *arrival <= self.now)
        {
            if matches!(motion, Motion::Tray | Motion::Load) {
                self.mechanism.start_spin_up(self.now, self.config.timing.spin_up);
            }
            self.announce();
        }
    }

    /// Reports whatever differs from the last call.
    pub(super) fn announce(&mut self) {
        let mechanism = &self.mechanism;
        let now = Announced {
            mounted: mechanism.mounted().is_ok().then_some(mechanism.current),
            current: mechanism.current,
            is_open: mechanism.is_open(),
            is_locked: self.is_locked(mechanism.current),
        };
        let before = std::mem::replace(&mut self.announced, now);
        if before.is_open != now.is_open {
            self.notify(DriveEvent::TrayMoved { is_open: now.is_open });
        }
        if before.current != now.current {
            self.notify(DriveEvent::SlotSelected(now.current));
        }
        if before.is_locked != now.is_locked {
            self.notify(DriveEvent::LockChanged { is_locked: now.is_locked });
        }
        if before.mounted != now.mounted {
            self.raise_unit_event(UnitEvent::FeaturesChanged);
            self.keys.forget();
            if let Some(slot) = before.mounted {
                self.stop_play();
                self.let_go_of_recordable();
                self.fail_commands_awaiting_pickup();
                self.pickup = Pickup::default();
                self.media_events.forget_unread();
                self.raise_media_event(MediaEvent::MediaRemoval, slot);
            }
            if let Some(slot) = now.mounted {
                self.mount(slot);
            }
        }
    }

    /// For a drive that has taken the place of one with another disc, whose slot is still announced.
    pub(super) fn announce_exchange(&mut self) {
        if let Some(slot) = self.announced.mounted.take() {
            self.raise_media_event(MediaEvent::MediaRemoval, slot);
        }
        if self.mechanism.mounted().is_ok() {
            self.announced.mounted = Some(self.mechanism.current);
            self.attentions.raise(Sense::MEDIUM_MAY_HAVE_CHANGED);
            self.raise_media_event(MediaEvent::NewMedia, self.mechanism.current);
        }
    }

    /// The draft has no attention for a change of slot, but Linux would keep the old disc's cache.
    fn mount(&mut self, slot: SlotNumber) {
        let history = &mut self.mechanism.current_slot().history;
        (history.is_changed, history.was_loaded) = (false, true);
        self.position = Lba::ZERO;
        self.speed_limit = None;
        self.take_up_recordable();
        if self.power.condition != Condition::Sleep {
            self.wake();
        }
        if !(self.config.model.follows_draft && self.mechanism.is_from_slot) {
            self.attentions.raise(Sense::MEDIUM_MAY_HAVE_CHANGED);
        }
        self.raise_media_event(MediaEvent::NewMedia, slot);
    }

    pub(super) fn raise_media_event(&mut self, event: MediaEvent, slot: SlotNumber) {
        let slots = if self.mechanism.has_cartridge() {
            self.mechanism.carrier(slot)
        } else {
            slot.0..=slot.0
        };
        self.media_events.push(event, slots);
        self.notify(DriveEvent::MediaEvent);
    }

    /// The host has locked the slot in one way or the other.
    pub(super) fn is_locked(&self, slot: SlotNumber) -> bool {
        let mechanism = &self.mechanism;
        let is_current = mechanism.moves_with_current(slot);
        mechanism.is_prevented(slot) || (mechanism.persistent_prevent && is_current)
    }
}
