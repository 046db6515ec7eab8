//! Accepts changes to a disc without I/O, and stores them later in the same order.

use std::collections::VecDeque;
use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use parking_lot::Mutex;

use super::burn::{Burn, Step};
use super::pending_write::{PendingWrite, WriteFailure, WriteOutcome};
use super::view::ContentsBuilder;
use super::{DiscMetadata, Rejection, RuleResult, Store, require};
use crate::disc::{Contents, Lba, MediumKind};

/// While this many bytes wait to be stored, the initiator has to wait too.
pub(crate) const BUFFER_LEN: usize = 8 << 20;
/// Each job counts as at least this many bytes, which bounds the number of jobs with no data.
const MIN_JOB_LEN: usize = 32 << 10;

/// A recordable disc, shared by every clone of its [`Disc`](crate::disc::Disc).
#[derive(Debug)]
pub(crate) struct Recording {
    medium: MediumKind,
    store: Arc<dyn Store>,
    is_write_protected: bool,
    /// Never held during I/O.
    state: Mutex<State>,
    /// The last metadata that is known to be durable. The thread that holds this lock does the I/O.
    committed: Mutex<DiscMetadata>,
    failures: AtomicU64,
    losses: AtomicU64,
    has_lost_writes: AtomicBool,
}

#[derive(Debug)]
struct State {
    burn: Burn,
    jobs: VecDeque<Job>,
    queued_len: usize,
    contents: Option<Arc<Contents>>,
    as_pressed: Option<Arc<Contents>>,
}

#[derive(Debug)]
struct Job {
    steps: Vec<Step>,
    len: usize,
    before: Burn,
    outcome: WriteOutcome,
}

impl Recording {
    pub(crate) fn new(
        metadata: DiscMetadata,
        store: Arc<dyn Store>,
        is_write_protected: bool,
    ) -> Self {
        let burn = Burn::new(metadata.clone());
        let state =
            State { burn, jobs: VecDeque::new(), queued_len: 0, contents: None, as_pressed: None };
        let (medium, committed) = (metadata.medium, Mutex::new(metadata));
        Self {
            medium,
            store,
            is_write_protected,
            state: Mutex::new(state),
            committed,
            failures: 0.into(),
            losses: 0.into(),
            has_lost_writes: false.into(),
        }
    }

    /// Recovers a disc whose last writer ended between a write and its sync. On a random writable
    /// disc, the data up to `end` is in place and needs only the sync. On any other disc it is
    /// lost.
    pub(crate) fn recover(&self, end: Lba) {
        let burn = &mut self.state.lock().burn;
        if self.medium.is_random_writable() {
            let written = end.sectors_after(Lba::ZERO).min(burn.metadata.formatted);
            burn.metadata.high_water = burn.metadata.high_water.max(written);
            burn.uncommitted = 1;
        } else {
            self.has_lost_writes.store(true, Ordering::Relaxed);
        }
    }

    /// Whether [`Self::recover`] has found that writes are lost.
    pub(crate) fn has_lost_writes(&self) -> bool {
        self.has_lost_writes.load(Ordering::Relaxed)
    }

    /// Clears the record of that loss, in storage too.
    pub(crate) fn forget_lost_writes(&self) -> io::Result<()> {
        match self.has_lost_writes.swap(false, Ordering::Relaxed) {
            true => self.store.clear_unsynced_mark(),
            false => Ok(()),
        }
    }

    /// How often a failure has undone writes that had been acknowledged.
    pub(crate) fn losses(&self) -> u64 {
        self.losses.load(Ordering::SeqCst)
    }

    /// How often storing a change has failed.
    pub(crate) fn failures(&self) -> u64 {
        self.failures.load(Ordering::SeqCst)
    }

    pub(crate) fn is_write_protected(&self) -> bool {
        self.is_write_protected
    }

    pub(crate) fn with_burn<R>(&self, inspect: impl FnOnce(&Burn) -> R) -> R {
        inspect(&self.state.lock().burn)
    }

    /// The free space in the write buffer, in bytes.
    pub(crate) fn free_buffer(&self) -> usize {
        BUFFER_LEN.saturating_sub(self.state.lock().queued_len)
    }

    /// A pending write that completes when all queued changes have been stored.
    pub(crate) fn backlog(self: &Arc<Self>) -> PendingWrite {
        self.pending_write(self.state.lock().last_outcome().unwrap_or_else(WriteOutcome::stored))
    }

    fn pending_write(self: &Arc<Self>, outcome: WriteOutcome) -> PendingWrite {
        PendingWrite::new(self, outcome, 0)
    }

    pub(crate) fn change<R>(
        self: &Arc<Self>,
        change: impl FnOnce(&mut Burn) -> RuleResult<R>,
    ) -> RuleResult<(R, PendingWrite)> {
        require(!self.is_write_protected, Rejection::WriteProtected)?;
        let (result, laser_sectors, outcome) = self.state.lock().change(change)?;
        Ok((result, PendingWrite::new(self, outcome, laser_sectors)))
    }

    /// Makes a change that finishes what has been written. It is never refused, and does no I/O.
    pub(crate) fn flush(self: &Arc<Self>, change: impl FnOnce(&mut Burn)) -> PendingWrite {
        self.pending_write(self.state.lock().flush(change))
    }

    /// Everything that has been recorded, and the pending write that a reader has to wait for.
    pub(in crate::disc) fn contents(self: &Arc<Self>) -> (Arc<Contents>, Option<PendingWrite>) {
        let state = &mut *self.state.lock();
        let view =
            || ContentsBuilder::new(state.burn.real_metadata(), &self.store).all_sessions().into();
        let contents = Arc::clone(state.contents.get_or_insert_with(view));
        (contents, state.last_outcome().map(|outcome| self.pending_write(outcome)))
    }

    /// As [`Self::contents`], for the closed sessions alone.
    pub(in crate::disc) fn as_pressed(self: &Arc<Self>) -> (Arc<Contents>, Option<PendingWrite>) {
        let state = &mut *self.state.lock();
        let view =
            || ContentsBuilder::new(state.burn.real_metadata(), &self.store).closed_only().into();
        let contents = Arc::clone(state.as_pressed.get_or_insert_with(view));
        (contents, state.last_outcome().map(|outcome| self.pending_write(outcome)))
    }

    pub(super) fn store_until(&self, is_done: impl Fn() -> bool) {
        let mut committed = self.committed.lock();
        while !is_done() {
            let Some(steps) = self.state.lock().jobs.front_mut().map(Job::take_steps) else {
                return;
            };
            let mut has_tried_commit = false;
            let stored = steps.into_iter().try_for_each(|step| {
                has_tried_commit |= matches!(step, Step::Commit(..));
                self.store_step(step, &mut committed)
            });
            let mut state = self.state.lock();
            let Some(job) = state.jobs.pop_front() else { return };
            state.queued_len -= job.len;
            let Err(error) = stored else {
                job.outcome.set(Ok(()));
                continue;
            };
            // A failed sync may have dropped any write since the last one.
            let drops_earlier_writes = has_tried_commit && job.before.uncommitted > 0;
            let failure = WriteFailure { cause: error.to_string().into(), drops_earlier_writes };
            // A drive that sees the result has to see the count too.
            self.losses.fetch_add(drops_earlier_writes.into(), Ordering::SeqCst);
            self.failures.fetch_add(1, Ordering::SeqCst);
            job.outcome.set(Err(failure.clone()));
            state.undo(
                if has_tried_commit { Burn::new(committed.clone()) } else { job.before },
                &failure,
            );
            drop(state);
            log::error!("cannot write to a recordable disc's file: {error}");
        }
    }

    fn store_step(&self, step: Step, committed: &mut DiscMetadata) -> io::Result<()> {
        match step {
            Step::Write(blocks) if self.medium.is_cd() => {
                self.store.write(blocks.sectors.start, &blocks.to_cd_sectors())
            }
            Step::Write(blocks) => self.store.write(blocks.sectors.start, &blocks.bytes),
            Step::Erase(sectors) => self.store.erase(sectors),
            Step::Commit(metadata, is_writing) => {
                self.store.commit(&metadata, is_writing).map(|()| *committed = *metadata)
            }
        }
    }
}

impl Drop for Recording {
    fn drop(&mut self) {
        self.state.get_mut().flush(Burn::release);
        self.store_until(|| false);
    }
}

impl State {
    fn last_outcome(&self) -> Option<WriteOutcome> {
        self.jobs.back().map(|job| job.outcome.clone())
    }

    /// With nothing new to store it adds no job, so that a guest cannot fill the queue with them.
    fn flush(&mut self, change: impl FnOnce(&mut Burn)) -> WriteOutcome {
        let mut burn = self.burn.clone();
        change(&mut burn);
        if burn.steps.is_empty() {
            self.replace(burn);
        } else {
            // Only invalid metadata is refused, and then the disc stays as it was.
            _ = self.change(|own| Ok(std::mem::replace(own, burn)));
        }
        self.last_outcome().unwrap_or_else(WriteOutcome::stored)
    }

    fn change<R>(
        &mut self,
        change: impl FnOnce(&mut Burn) -> RuleResult<R>,
    ) -> RuleResult<(R, u32, WriteOutcome)> {
        let mut burn = self.burn.clone();
        let result = change(&mut burn)?;
        // Metadata that would be refused when the disc is next opened must never be stored.
        let is_valid =
            |step: &Step| !matches!(step, Step::Commit(metadata, _) if !metadata.is_valid());
        let is_valid = burn.steps.iter().all(is_valid);
        debug_assert!(is_valid, "the rules have made invalid metadata: {:?}", burn.metadata);
        require(is_valid, Rejection::OutOfSequence)?;
        let (steps, laser_sectors) =
            (std::mem::take(&mut burn.steps), std::mem::take(&mut burn.laser_sectors));
        let before = self.replace(burn);
        // A flush with nothing new to store still has to wait for the one before it.
        if steps.is_empty() && self.jobs.is_empty() {
            return Ok((result, laser_sectors, WriteOutcome::stored()));
        }
        let data_len =
            |step: &Step| if let Step::Write(blocks) = step { blocks.bytes.len() } else { 0 };
        let (len, outcome) =
            (steps.iter().map(data_len).sum::<usize>().max(MIN_JOB_LEN), WriteOutcome::default());
        self.queued_len += len;
        self.jobs.push_back(Job { steps, len, before, outcome: outcome.clone() });
        Ok((result, laser_sectors, outcome))
    }

    fn replace(&mut self, burn: Burn) -> Burn {
        if burn.real_metadata() != self.burn.real_metadata() {
            (self.contents, self.as_pressed) = (None, None);
        }
        std::mem::replace(&mut self.burn, burn)
    }

    /// The changes that were queued after a failed one fail with it.
    fn undo(&mut self, burn: Burn, failure: &WriteFailure) {
        self.replace(burn);
        self.queued_len = 0;
        self.jobs.drain(..).for_each(|job| job.outcome.set(Err(failure.clone())));
    }
}

impl Job {
    fn take_steps(&mut self) -> Vec<Step> {
        std::mem::take(&mut self.steps)
    }
}
