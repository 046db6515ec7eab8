//! The tray, the slots and their locks. The loader moves discs, and reports each change as a
//! [`LoaderEvent`].

mod mechanism;
mod operation;
mod policy;
pub(super) mod saved;
mod slot;

use std::collections::VecDeque;
use std::time::Duration;

use super::model::{ChangerConfig, Timing};
use super::time::Time;
use crate::disc::Disc;
pub(crate) use mechanism::{Mechanism, Motion, PlayPosition};
use operation::EjectRequest;
pub use operation::{Operation, Refusal};
pub use policy::HostStage;
use slot::History;
pub use slot::SlotNumber;

/// Why a disc has left its slot.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum RemovalReason {
    /// An [`Operation`] took it out.
    Operator,
    /// The guest ejected it from a drive that removes ejected discs.
    GuestEject,
    /// Firmware had booted it, and has started again.
    BootOnce,
    /// A fault rule took it out.
    Fault,
}

/// Something that the loader has done, for the other parts to react to.
#[derive(Debug)]
pub(crate) enum LoaderEvent {
    /// A new motion has replaced one that was under way.
    MotionInterrupted,
    EjectRequested(SlotNumber),
    EjectRequestWithdrawn,
    TrayMoved {
        is_open: bool,
    },
    SlotSelected(SlotNumber),
    LockChanged {
        is_locked: bool,
    },
    Inserted(SlotNumber, Disc),
    Removed(SlotNumber, Disc, RemovalReason),
    /// The disc of this slot can no longer be read.
    Unmounted(SlotNumber),
    /// The disc of this slot has become ready. `is_from_slot` says that a changer has fetched it.
    Mounted {
        slot: SlotNumber,
        disc: Disc,
        is_from_slot: bool,
    },
    /// A slot other than the current one has been filled or emptied.
    OtherSlotChanged {
        slot: SlotNumber,
        has_disc: bool,
    },
    FirstRead(SlotNumber),
    BootLoaderRead,
}

/// The mechanism as of the last events. New events are the difference from this.
#[derive(Clone, Copy, Debug, Default)]
struct Reported {
    mounted: Option<SlotNumber>,
    current: SlotNumber,
    is_open: bool,
    is_locked: bool,
}

#[derive(Debug)]
pub(crate) struct Loader {
    mechanism: Mechanism,
    timing: Timing,
    reported: Reported,
    eject_request: Option<EjectRequest>,
    host_stage: HostStage,
    events: VecDeque<LoaderEvent>,
}

impl Loader {
    /// As at power-on: the tray is closed, and slot 0 is loaded.
    pub(crate) fn new(
        changer: Option<ChangerConfig>,
        discs: Vec<Option<Disc>>,
        timing: Timing,
    ) -> Self {
        let mut loader = Self {
            mechanism: Mechanism::new(changer, discs),
            timing,
            reported: Reported::default(),
            eject_request: None,
            host_stage: HostStage::OperatingSystem,
            events: VecDeque::new(),
        };
        loader.mechanism.start_spin_up(Time::ZERO, timing.spin_up);
        loader.report_changes();
        loader
    }

    pub(crate) fn mechanism(&self) -> &Mechanism {
        &self.mechanism
    }

    pub(crate) fn has_events(&self) -> bool {
        !self.events.is_empty()
    }

    pub(crate) fn take_event(&mut self) -> Option<LoaderEvent> {
        self.events.pop_front()
    }

    pub(crate) fn open_tray(&mut self, now: Time) {
        if !self.mechanism.is_ejected {
            (self.mechanism.is_ejected, self.mechanism.is_from_slot) = (true, false);
            self.withdraw_eject_request();
            self.start_motion(Motion::Tray, self.timing.tray_travel, now);
        }
    }

    /// A changer then loads the current slot, so that it works for drivers that know of no changer.
    pub(crate) fn close_tray(&mut self, now: Time) {
        if self.mechanism.is_ejected {
            self.mechanism.is_ejected = false;
            self.mechanism.play_position = PlayPosition::Loaded;
            self.start_motion(Motion::Tray, self.timing.tray_travel, now);
        }
    }

    /// Makes `number` the current slot and loads it, after closing the tray.
    pub(crate) fn load_slot(&mut self, number: SlotNumber, now: Time) {
        if self.mechanism.is_in_place() && self.mechanism.current == number {
            return;
        }
        self.mechanism.play_position = PlayPosition::Empty;
        self.withdraw_eject_request();
        self.report_changes();

        let mechanism = &mut self.mechanism;
        mechanism.is_from_slot = !std::mem::take(&mut mechanism.is_ejected);
        mechanism.current = number;
        let may_delay = mechanism.changer.as_ref().is_some_and(|changer| changer.delayed_load);
        if may_delay && mechanism.slot(number).history.was_loaded {
            mechanism.play_position = PlayPosition::Deferred;
            self.start_motion(Motion::Load, Duration::ZERO, now);
        } else {
            mechanism.play_position = PlayPosition::Loaded;
            self.start_motion(Motion::Load, self.timing.changer_travel, now);
        }
    }

    pub(crate) fn unload(&mut self, now: Time) {
        self.mechanism.play_position = PlayPosition::Empty;
        self.start_motion(Motion::Unload, self.timing.changer_travel, now);
    }

    /// Gives up a load that is under way. The disc stays in its slot.
    pub(crate) fn abort_load(&mut self, now: Time) {
        if self.mechanism.moving() == Some(Motion::Load) {
            self.mechanism.play_position = PlayPosition::Empty;
            self.start_motion(Motion::Unload, Duration::ZERO, now);
        }
    }

    /// Fetches a disc whose load was delayed.
    pub(crate) fn fetch_deferred_disc(&mut self, now: Time) {
        if self.mechanism.play_position == PlayPosition::Deferred {
            self.mechanism.play_position = PlayPosition::Loaded;
            self.start_motion(Motion::DeferredLoad, self.timing.changer_travel, now);
        }
    }

    /// Empties a slot of every side of its disc.
    pub(crate) fn remove_disc(&mut self, number: SlotNumber, why: RemovalReason) {
        self.replace_disc(number, None, why);
    }

    fn replace_disc(&mut self, number: SlotNumber, new: Option<Disc>, why: RemovalReason) {
        let slots = if new.is_some() { number.0..=number.0 } else { self.mechanism.sides(number) };
        for slot in slots.map(SlotNumber) {
            let place = &mut self.mechanism.slots[slot.index()];
            let old = std::mem::replace(&mut place.disc, new.clone());
            if old.is_some() || new.is_some() {
                place.history = History { is_changed: true, ..History::default() };
            }
            self.events.extend(old.map(|old| LoaderEvent::Removed(slot, old, why)));
            self.events.extend(new.clone().map(|new| LoaderEvent::Inserted(slot, new)));
        }
        self.report_changes();
    }

    /// Sets or clears the current slot's lock.
    pub(crate) fn set_prevent(&mut self, prevent: bool) {
        self.mechanism.set_prevent(self.mechanism.current, prevent);
        self.report_changes();
    }

    pub(crate) fn set_persistent_prevent(&mut self, prevent: bool) {
        self.mechanism.persistent_prevent = prevent;
        self.report_changes();
    }

    pub(crate) fn release_locks(&mut self) {
        self.mechanism.release_locks();
        self.report_changes();
    }

    pub(crate) fn set_jammed(&mut self, is_jammed: bool) {
        self.mechanism.is_jammed = is_jammed;
    }

    fn start_motion(&mut self, motion: Motion, travel: Duration, now: Time) {
        if self.mechanism.motion.replace((motion, now + travel)).is_some() {
            self.events.push_back(LoaderEvent::MotionInterrupted);
        }
        self.report_changes();
        self.advance(now);
    }

    pub(crate) fn next_wake(&self) -> Option<Time> {
        self.mechanism.arrival()
    }

    /// Ends a motion whose time has come.
    pub(crate) fn advance(&mut self, now: Time) {
        if let Some((motion, _)) = self.mechanism.motion.take_if(|(_, arrival)| *arrival <= now) {
            if matches!(motion, Motion::Tray | Motion::Load) {
                self.mechanism.start_spin_up(now, self.timing.spin_up);
            }
            self.report_changes();
        }
    }

    /// Ends the present motion at once, and the spin-up that follows it.
    pub(crate) fn finish_motion(&mut self, now: Time) {
        while let Some((_, arrival)) = &mut self.mechanism.motion {
            *arrival = now;
            self.advance(now);
        }
    }

    /// The slot whose disc the guest has last been told is ready.
    #[cfg(feature = "backend")]
    pub(crate) fn reported_mount(&self) -> Option<SlotNumber> {
        self.reported.mounted
    }

    /// Counts the present disc as reported, and returns its slot.
    #[cfg(feature = "backend")]
    pub(crate) fn accept_mount(&mut self) -> Option<SlotNumber> {
        self.reported.mounted = self.mechanism.mounted().is_ok().then_some(self.mechanism.current);
        self.reported.mounted
    }

    /// Queues an event for each difference from the last call.
    fn report_changes(&mut self) {
        let mechanism = &mut self.mechanism;
        let (slot, disc) = (mechanism.current, mechanism.mounted().ok().cloned());
        let now = Reported {
            mounted: disc.is_some().then_some(slot),
            current: slot,
            is_open: mechanism.is_open(),
            is_locked: mechanism.is_locked(slot),
        };
        let before = std::mem::replace(&mut self.reported, now);
        if before.is_open != now.is_open {
            self.events.push_back(LoaderEvent::TrayMoved { is_open: now.is_open });
        }
        if before.current != now.current {
            self.events.push_back(LoaderEvent::SlotSelected(slot));
        }
        if before.is_locked != now.is_locked {
            self.events.push_back(LoaderEvent::LockChanged { is_locked: now.is_locked });
        }
        if before.mounted != now.mounted {
            self.events.extend(before.mounted.map(LoaderEvent::Unmounted));
            if let Some(disc) = disc {
                let history = &mut mechanism.current_slot().history;
                (history.is_changed, history.was_loaded) = (false, true);
                let is_from_slot = mechanism.is_from_slot;
                self.events.push_back(LoaderEvent::Mounted { slot, disc, is_from_slot });
            }
        }
    }
}
