//! Carries out the drives' flushes, outside their locks and off the threads that serve queues.

use std::collections::{BTreeMap, VecDeque};
use std::thread;

use parking_lot::{Condvar, Mutex};

use super::{Bus, TargetId};
use crate::drive::{Drive, Flush, FlushError, Time};

/// The flushes that nobody else carries out. A drive has a thread for as long as it has a queue.
#[derive(Default)]
pub(super) struct FlushQueues {
    queues: Mutex<BTreeMap<TargetId, VecDeque<Flush>>>,
    emptied: Condvar,
}

impl FlushQueues {
    /// Says whether the drive needs a thread.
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

    /// `None` ends the drive's thread.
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
    /// As [`Bus::with`], and then this thread carries out the flushes that `work` has caused, and
    /// waits for the earlier ones.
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

    /// Makes all that has been written durable, and lets the writing go on.
    pub(crate) fn checkpoint(&self) -> Result<(), FlushError> {
        self.wait_for_flushes()?;
        let discs = |drive: &Drive| drive.discs().cloned().collect::<Vec<_>>();
        let mut discs = self.targets().flat_map(|target| self.peek(target, discs));
        discs.try_for_each(|disc| Flush::checkpoint(&disc))
    }

    /// Gives the first failure, of which the drive has taken note too.
    pub(super) fn flush_now(
        &self,
        target: TargetId,
        flushes: Vec<Flush>,
    ) -> Result<(), FlushError> {
        if flushes.is_empty() {
            return Ok(());
        }
        // These outlive the drive's copies, so that a removed disc is closed outside its lock.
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
            // The failure is in the log, and the drive tells its guest.
            _ = self.flush_now(target, vec![flush]);
        }
    }

    /// Ends the serving of commands, and stores all that has been written. Each message is about
    /// writes that are lost without their guest knowing.
    pub(crate) fn shut_down(&self) -> Vec<String> {
        let observers = self.observers.read().clone();
        observers.iter().for_each(|observer| observer.shut_down());
        self.wake_drives();
        let parked: Vec<_> = self
            .used_slots()
            .map(|target| (target, self.with_flush(target, |drive, _| drive.park())))
            .collect();
        self.flush_queues.wait_until_empty();
        let describe = |(target, result): (TargetId, Result<(), FlushError>)| match result {
            Err(error) => Some(error.to_string()),
            // A removed drive's failure went to whoever removed it.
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
