//! The target slots, one for each target number. Drives are hot-plugged into them.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use parking_lot::Mutex;

use super::trace::Record;
use super::{Bus, MAX_DRIVES, TargetId};
use crate::drive::{Drive, DriveConfig, FlushError, Time};

const MAX_ID_LEN: usize = 64;

/// A drive, with its id and its target number.
pub(crate) struct AttachedDrive {
    pub(crate) id: String,
    pub(crate) target: u8,
    pub(crate) drive: Drive,
}

/// After an unplug, a slot holds an empty drive for the commands that are still in flight.
pub(super) struct TargetSlot {
    pub(super) drive: Mutex<Drive>,
    /// The drive's id, as used in control commands and traces.
    id: Mutex<String>,
    is_filled: AtomicBool,
    /// How often its drive has been reset or replaced.
    resets: AtomicU64,
}

pub(crate) fn default_id(target: u8) -> String {
    format!("cd{target}")
}

/// Checks an id by QEMU's rules for device ids.
pub(crate) fn check_id(id: &str) -> Result<(), String> {
    let is_legal = id.starts_with(|first: char| first.is_ascii_alphabetic())
        && id.chars().all(|c| c.is_ascii_alphanumeric() || "-._".contains(c))
        && id.len() <= MAX_ID_LEN;
    let rule = || {
        format!("an id is a letter and then letters, digits, '-', '.' or '_', up to {MAX_ID_LEN}")
    };
    is_legal.then_some(()).ok_or_else(rule)
}

fn empty_drive() -> Drive {
    Drive::new(DriveConfig::default(), None)
}

impl Bus {
    pub(super) fn slot(&self, target: TargetId) -> &TargetSlot {
        self.slots[usize::from(target.0)].get_or_init(|| {
            Box::new(TargetSlot {
                drive: empty_drive().into(),
                id: Mutex::default(),
                is_filled: false.into(),
                resets: 0.into(),
            })
        })
    }

    pub(crate) fn target(&self, number: u8) -> Option<TargetId> {
        let slot = self.slots.get(usize::from(number))?.get()?;
        slot.is_filled.load(Ordering::Acquire).then_some(TargetId(number))
    }

    pub(crate) fn targets(&self) -> impl Iterator<Item = TargetId> {
        (0..MAX_DRIVES as u8).filter_map(|number| self.target(number))
    }

    /// Every slot that has held a drive. A removed drive may still have a flush under way.
    pub(super) fn used_slots(&self) -> impl Iterator<Item = TargetId> {
        (0..MAX_DRIVES as u8)
            .filter(|&number| self.slots[usize::from(number)].get().is_some())
            .map(TargetId)
    }

    /// Changes whenever the drive is reset or replaced, which ends every command sent before.
    pub(crate) fn reset_count(&self, target: TargetId) -> u64 {
        self.slot(target).resets.load(Ordering::SeqCst)
    }

    pub(super) fn count_reset(&self, target: TargetId) {
        self.slot(target).resets.fetch_add(1, Ordering::SeqCst);
    }

    pub(crate) fn id(&self, target: TargetId) -> String {
        self.slot(target).id.lock().clone()
    }

    pub(crate) fn find(&self, id: &str) -> Option<TargetId> {
        self.targets().find(|&target| *self.slot(target).id.lock() == id)
    }

    /// Adds a drive. Fails if another drive has the same id, target or serial number.
    pub(crate) fn plug(
        &self,
        AttachedDrive { id, target, drive }: AttachedDrive,
    ) -> Result<(), String> {
        let _plugging = self.plugging.lock();
        check_id(&id)?;
        if self.find(&id).is_some() {
            return Err(format!("there is a drive {id:?} already; choose another id"));
        }
        if usize::from(target) >= MAX_DRIVES || self.target(target).is_some() {
            return Err(format!(
                "target {target} is not free; choose one below {MAX_DRIVES} that is"
            ));
        }
        self.check_targets(self.targets().map(TargetId::number).chain([target]))?;
        let serial = &drive.config().serial;
        if self.targets().any(|other| self.peek(other, |other| other.config().serial == *serial)) {
            return Err(format!("another drive has the serial number {serial:?}; choose another"));
        }
        self.with(TargetId(target), |place, _| {
            place.forget_failed_writes();
            place.replace_with(drive, false)
        });
        self.set_name(TargetId(target), Some(id), true);
        Ok(())
    }

    /// The drive is gone even if its disc cannot be flushed.
    pub(crate) fn unplug(&self, target: TargetId) -> Result<(), FlushError> {
        let plugging = self.plugging.lock();
        self.set_name(target, None, true);
        self.count_reset(target);
        let (_old, flushes) = self.with(target, |place, _| {
            (place.replace_with(empty_drive(), false), place.take_all_flushes())
        });
        drop(plugging);
        self.flush_now(target, flushes)
    }

    /// Replaces all drives atomically, and sets the clock. They are replaced even if an old drive's
    /// disc cannot be flushed.
    pub(crate) fn replace_all(
        &self,
        drives: Vec<AttachedDrive>,
        now: Time,
        tells_guest: bool,
    ) -> Result<(), FlushError> {
        let plugging = self.plugging.lock();
        let stays = |target: &TargetId| drives.iter().any(|new| new.target == target.0);
        let leaving = self.targets().filter(|target| !stays(target));
        let mut places: Vec<_> = leaving.map(|target| (target, None, empty_drive())).collect();
        places
            .extend(drives.into_iter().map(|new| (TargetId(new.target), Some(new.id), new.drive)));

        let mut locks: Vec<_> =
            places.iter().map(|place| self.slot(place.0).drive.lock()).collect();
        self.clock.set(now);
        let replaced = locks.iter_mut().zip(places);
        let replaced: Vec<_> = replaced
            .map(|(place, (target, id, new))| {
                place.defer_flushes();
                self.count_reset(target);
                (target, id, place.replace_with(new, tells_guest), place.take_all_flushes())
            })
            .collect();
        drop(locks);
        for (target, id, ..) in &replaced {
            self.set_name(*target, id.clone(), tells_guest);
            self.with(*target, Drive::advance);
        }
        drop(plugging);
        let flushed =
            replaced.into_iter().map(|(target, _, _old, flushes)| self.flush_now(target, flushes));
        flushed.collect::<Vec<_>>().into_iter().collect()
    }

    /// Sets the slot's id. `None` marks the slot as empty, so the guest no longer finds the drive.
    fn set_name(&self, target: TargetId, id: Option<String>, tells_guest: bool) {
        let (slot, is_filled) = (self.slot(target), id.is_some());
        if let Some(id) = id {
            slot.id.lock().clone_from(&id);
            self.tracer.record(Record::Named(target, id));
        }
        if slot.is_filled.swap(is_filled, Ordering::AcqRel) != is_filled && tells_guest {
            self.observers.read().iter().for_each(|observer| observer.plugged(target, is_filled));
        }
        self.activity.note();
    }
}
