//! Carries out the drives' flushes, outside their locks and off the threads that serve queues.

use std::collections::{BTreeMap, VecDeque};
use std::thread;

use parking_lot::{Condvar, Mutex};

use super::{Bus, TargetId};
use crate::drive::{Drive, Flush, FlushError, Time};

/// The background flushes of each drive. A drive has a flush thread while it has an entry here.
#[derive(Default)]
pub(super) struct FlushQueues {
    queues: Mutex<BTreeMap<TargetId, VecDeque<Flush>>>,
    emptied: Condvar,
}

impl FlushQueues {
    /// Queues the flushes, and returns whether a flush thread has to be started.
    fn add(&self, target: TargetId, flushes: Vec<Flush>) -> bool {
        let mut queues = self.queues.lock();
        let is_new = !queues.contains_key(&target);
        let queue = queues.entry(target).or_default();
        for flush in flushes {
            if !queue.contains(&flush) {
                queue.push_back(flush);
            }
        }
        is_new
    }

    /// Takes the next flush. On `None` the queue is removed, and the flush thread has to exit.
    fn next(&self, target: TargetId) -> Option<Flush> {
        let mut queues = self.queues.lock();
        let next = queues.get_mut(&target)?.pop_front();
        if next.is_none() {
            queues.remove(&target);
            self.emptied.notify_all();
        }
        next
    }

    fn wait_until_empty(&self) {
        self.emptied.wait_while(&mut self.queues.lock(), |queues| !queues.is_empty());
    }
}

impl Bus {
    /// Calls [`Bus::with`], then runs the flushes that `work` has caused on this thread. It also
    /// waits for the drive's earlier flushes.
    pub(crate) fn with_flush<R>(
        &self,
        target: TargetId,
        work: impl FnOnce(&mut Drive, Time) -> R,
    ) -> Result<R, FlushError> {
        let (result, flushes) =
            self.with(target, |drive, now| (work(drive, now), drive.take_all_flushes()));
        self.flush_now(target, flushes).map(|()| result)
    }

    /// Waits for the flushes that are under way in any drive, and returns the first failure.
    pub(crate) fn wait_for_flushes(&self) -> Result<(), FlushError> {
        let results: Vec<_> =
            self.used_slots().map(|target| self.with_flush(target, |_, _| ())).collect();
        results.into_iter().collect()
    }

    /// Makes all written data durable, without closing any open track.
    pub(crate) fn checkpoint(&self) -> Result<(), FlushError> {
        self.wait_for_flushes()?;
        let discs = |drive: &Drive| drive.discs().cloned().collect::<Vec<_>>();
        let mut discs = self.targets().flat_map(|target| self.peek(target, discs));
        discs.try_for_each(|disc| Flush::checkpoint(&disc))
    }

    /// Runs the flushes on this thread, and returns the first failure. The drive records it too.
    pub(super) fn flush_now(
        &self,
        target: TargetId,
        flushes: Vec<Flush>,
    ) -> Result<(), FlushError> {
        if flushes.is_empty() {
            return Ok(());
        }
        // `flushes` outlives the drive's clones, so a removed disc is closed outside the lock.
        let results: Vec<_> = flushes.iter().map(Flush::run).collect();
        self.with(target, Drive::advance);
        self.observers.read().iter().for_each(|observer| observer.flush_ended());
        results.into_iter().collect()
    }

    pub(crate) fn flush_in_background(&self, target: TargetId, flushes: Vec<Flush>) {
        if flushes.is_empty() || !self.flush_queues.add(target, flushes) {
            return;
        }
        let Some(bus) = self.own.upgrade() else { return };
        let thread = thread::Builder::new().name(format!("flush {}", target.number()));
        if let Err(error) = thread.spawn(move || bus.run_flush_queue(target)) {
            log::error!(
                "cannot start a thread to flush a disc, so the drives wait for it: {error}"
            );
            self.run_flush_queue(target);
        }
    }

    fn run_flush_queue(&self, target: TargetId) {
        while let Some(flush) = self.flush_queues.next(target) {
            // A failure has been logged already, and the drive reports it to the guest.
            _ = self.flush_now(target, vec![flush]);
        }
    }

    /// Stops serving commands, and flushes all written data. Returns a message for each loss of
    /// data that has not been reported to the guest.
    pub(crate) fn shut_down(&self) -> Vec<String> {
        let observers = self.observers.read().clone();
        observers.iter().for_each(|observer| observer.shut_down());
        self.wake_drives();
        let parked: Vec<_> = self
            .used_slots()
            .map(|target| (target, self.with_flush(target, |drive, _| drive.finish_recording())))
            .collect();
        self.flush_queues.wait_until_empty();
        let describe = |(target, result): (TargetId, Result<(), FlushError>)| match result {
            Err(error) => Some(error.to_string()),
            // A removed drive's failure was returned to the caller of `unplug`.
            Ok(()) if self.target(target.number()).is_none() => None,
            Ok(()) => self.peek(target, Drive::owes_write_error).then(|| {
                format!(
                    "a write of {} failed earlier, and its guest has not been told",
                    self.id(target)
                )
            }),
        };
        parked.into_iter().filter_map(describe).collect()
    }
}
