//! Takes changes to a disc at once, and stores them in that order later.

use std::collections::VecDeque;
use std::io;
use std::sync::{Arc, OnceLock};

use parking_lot::Mutex;

use super::burn::{Burn, Step};
use super::view::Viewer;
use super::{Decided, Ledger, Rejection, Store, require};
use crate::disc::{Contents, MediumKind};

/// While this many bytes wait to be stored, the host has to wait too.
pub(crate) const BUFFER_LEN: usize = 8 << 20;
/// So that changes with no data are bounded as well.
const MIN_JOB_LEN: usize = 32 << 10;

/// A recordable disc, shared by every clone of its [`Disc`](crate::disc::Disc).
#[derive(Debug)]
pub(crate) struct Recording {
    medium: MediumKind,
    store: Arc<dyn Store>,
    is_write_protected: bool,
    /// Never held during I/O.
    state: Mutex<State>,
    /// The last ledger that is known to be durable. Whoever holds this does the I/O.
    committed: Mutex<Ledger>,
}

#[derive(Debug)]
struct State {
    burn: Burn,
    jobs: VecDeque<Job>,
    queued_len: usize,
    whole: Option<Arc<Contents>>,
    as_pressed: Option<Arc<Contents>>,
}

#[derive(Debug)]
struct Job {
    steps: Vec<Step>,
    len: usize,
    before: Burn,
    outcome: Arc<OnceLock<bool>>,
}

/// Stands for a change that may not be stored yet.
#[derive(Debug)]
#[must_use]
pub(crate) struct Receipt {
    recording: Arc<Recording>,
    outcome: Arc<OnceLock<bool>>,
    /// The sectors that the laser passes for it.
    pub(crate) effort: u32,
}

impl Receipt {
    /// Whether the change is stored, if that is known without waiting.
    pub(crate) fn peek(&self) -> Option<bool> {
        self.outcome.get().copied()
    }

    /// Stores the change and those before it. If that fails, they are undone.
    pub(crate) fn redeem(&self) -> bool {
        self.recording.work_until(|| self.peek().is_some());
        self.peek() == Some(true)
    }
}

impl Recording {
    pub(crate) fn new(ledger: Ledger, store: Arc<dyn Store>, is_write_protected: bool) -> Self {
        let burn = Burn::new(ledger.clone());
        let state =
            State { burn, jobs: VecDeque::new(), queued_len: 0, whole: None, as_pressed: None };
        let (medium, committed) = (ledger.medium, Mutex::new(ledger));
        Self { medium, store, is_write_protected, state: Mutex::new(state), committed }
    }

    pub(crate) fn is_write_protected(&self) -> bool {
        self.is_write_protected
    }

    pub(crate) fn look<R>(&self, look: impl FnOnce(&Burn) -> R) -> R {
        look(&self.state.lock().burn)
    }

    /// In bytes.
    pub(crate) fn free_buffer(&self) -> usize {
        BUFFER_LEN.saturating_sub(self.state.lock().queued_len)
    }

    /// Stands for the changes that are waiting.
    pub(crate) fn backlog(self: &Arc<Self>) -> Receipt {
        let last = self.state.lock().jobs.back().map(|job| Arc::clone(&job.outcome));
        let outcome = last.unwrap_or_else(|| Arc::new(true.into()));
        Receipt { recording: Arc::clone(self), outcome, effort: 0 }
    }

    pub(crate) fn change<R>(
        self: &Arc<Self>,
        change: impl FnOnce(&mut Burn) -> Decided<R>,
    ) -> Decided<(R, Receipt)> {
        require(!self.is_write_protected, Rejection::WriteProtected)?;
        let (result, effort, outcome) = self.state.lock().change(change)?;
        Ok((result, Receipt { recording: Arc::clone(self), outcome, effort }))
    }

    /// Makes a change that no command waits for, and stores it now.
    pub(crate) fn settle(&self, change: impl FnOnce(&mut Burn)) {
        let _always_made = self.state.lock().change(|burn| {
            change(burn);
            Ok(())
        });
        self.work_until(|| false);
    }

    /// Makes all that has been written durable, and lets the writing go on.
    pub(crate) fn checkpoint(&self) {
        self.settle(|burn| {
            if burn.uncommitted > 0 {
                burn.commit();
            }
        });
    }

    pub(in crate::disc) fn whole(&self) -> Arc<Contents> {
        let State { burn, whole, .. } = &mut *self.state.lock();
        let view = || Viewer::new(burn.real_ledger(), &self.store).whole().into();
        Arc::clone(whole.get_or_insert_with(view))
    }

    pub(in crate::disc) fn as_pressed(&self) -> Arc<Contents> {
        let State { burn, as_pressed, .. } = &mut *self.state.lock();
        let view = || Viewer::new(burn.real_ledger(), &self.store).closed_only().into();
        Arc::clone(as_pressed.get_or_insert_with(view))
    }

    fn work_until(&self, is_done: impl Fn() -> bool) {
        let mut committed = self.committed.lock();
        while !is_done() {
            let Some(steps) = self.state.lock().jobs.front_mut().map(Job::take_steps) else {
                return;
            };
            let mut has_tried_commit = false;
            let stored = steps.into_iter().try_for_each(|step| {
                has_tried_commit |= matches!(step, Step::Commit(_));
                self.store_step(step, &mut committed)
            });
            let mut state = self.state.lock();
            let Some(job) = state.jobs.pop_front() else { return };
            state.queued_len -= job.len;
            let _ = job.outcome.set(stored.is_ok());
            if let Err(error) = stored {
                log::error!("cannot write to a recordable disc's file: {error}");
                // A failed sync may have dropped any write since the last one.
                state.undo(if has_tried_commit {
                    Burn::new(committed.clone())
                } else {
                    job.before
                });
            }
        }
    }

    fn store_step(&self, step: Step, committed: &mut Ledger) -> io::Result<()> {
        match step {
            Step::Write(blocks) if self.medium.is_cd() => {
                self.store.write(blocks.sectors.start, &blocks.to_cd_sectors())
            }
            Step::Write(blocks) => self.store.write(blocks.sectors.start, &blocks.bytes),
            Step::Erase(sectors) => self.store.erase(sectors),
            Step::Commit(ledger) => self.store.commit(&ledger).map(|()| *committed = *ledger),
        }
    }
}

impl Drop for Recording {
    fn drop(&mut self) {
        self.settle(Burn::release);
    }
}

impl State {
    fn change<R>(
        &mut self,
        change: impl FnOnce(&mut Burn) -> Decided<R>,
    ) -> Decided<(R, u32, Arc<OnceLock<bool>>)> {
        let mut burn = self.burn.clone();
        let result = change(&mut burn)?;
        // A ledger that would be refused when it is next opened must never be stored.
        let is_sound = |step: &Step| !matches!(step, Step::Commit(ledger) if !ledger.is_valid());
        let is_sound = burn.steps.iter().all(is_sound);
        debug_assert!(is_sound, "the rules have made an invalid ledger: {:?}", burn.ledger);
        require(is_sound, Rejection::OutOfSequence)?;
        let (steps, effort) = (std::mem::take(&mut burn.steps), std::mem::take(&mut burn.effort));
        let before = self.replace(burn);
        // A flush with nothing new to store still has to wait for the one before it.
        if steps.is_empty() && self.jobs.is_empty() {
            return Ok((result, effort, Arc::new(true.into())));
        }
        let data_len =
            |step: &Step| if let Step::Write(blocks) = step { blocks.bytes.len() } else { 0 };
        let (len, outcome) =
            (steps.iter().map(data_len).sum::<usize>().max(MIN_JOB_LEN), Arc::default());
        self.queued_len += len;
        self.jobs.push_back(Job { steps, len, before, outcome: Arc::clone(&outcome) });
        Ok((result, effort, outcome))
    }

    fn replace(&mut self, burn: Burn) -> Burn {
        if burn.real_ledger() != self.burn.real_ledger() {
            (self.whole, self.as_pressed) = (None, None);
        }
        std::mem::replace(&mut self.burn, burn)
    }

    /// The changes that were queued after a failed one fail with it.
    fn undo(&mut self, burn: Burn) {
        self.replace(burn);
        self.queued_len = 0;
        self.jobs.drain(..).for_each(|job| job.outcome.set(false).unwrap_or_default());
    }
}

impl Job {
    fn take_steps(&mut self) -> Vec<Step> {
        std::mem::take(&mut self.steps)
    }
}
