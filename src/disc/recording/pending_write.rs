//! A change to a disc that has been made, and the result of storing it.

use std::sync::{Arc, OnceLock};

use super::Recording;
use crate::disc::Wait;

/// Why a change was not stored. It has been undone.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct WriteFailure {
    pub(crate) cause: Arc<str>,
    /// Earlier writes, which had been stored but not synced, have been undone with it.
    pub(crate) drops_earlier_writes: bool,
}

/// The result of storing a change. Clones are equal, and see the same result.
#[derive(Clone, Debug, Default)]
pub(crate) struct WriteOutcome(Arc<OnceLock<Result<(), WriteFailure>>>);

impl WriteOutcome {
    pub(super) fn stored() -> Self {
        Self(Arc::new(Ok(()).into()))
    }

    /// `None` while the change waits to be stored.
    pub(crate) fn get(&self) -> Option<Result<(), WriteFailure>> {
        self.0.get().cloned()
    }

    pub(super) fn set(&self, result: Result<(), WriteFailure>) {
        self.0.get_or_init(|| result);
    }
}

impl PartialEq for WriteOutcome {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }
}

/// A handle on a change that may not be stored yet.
#[derive(Clone, Debug)]
#[must_use]
pub(crate) struct PendingWrite {
    recording: Arc<Recording>,
    outcome: WriteOutcome,
    /// The number of sectors that the laser passes for this change, which sets its duration.
    pub(crate) laser_sectors: u32,
}

impl PartialEq for PendingWrite {
    fn eq(&self, other: &Self) -> bool {
        self.outcome == other.outcome
    }
}

impl PendingWrite {
    pub(super) fn new(
        recording: &Arc<Recording>,
        outcome: WriteOutcome,
        laser_sectors: u32,
    ) -> Self {
        Self { recording: Arc::clone(recording), outcome, laser_sectors }
    }

    /// The result, if that is known without waiting.
    pub(crate) fn peek(&self) -> Option<Result<(), WriteFailure>> {
        self.outcome.get()
    }

    /// Stores the change and those before it. If that fails, they are undone.
    pub(crate) fn flush(&self) -> Result<(), WriteFailure> {
        if self.peek().is_none() {
            self.recording.store_until(|| self.peek().is_some());
        }
        self.peek().expect("a job leaves the queue only with its result")
    }

    pub(crate) fn result(&self, wait: Wait) -> Option<Result<(), WriteFailure>> {
        if wait == Wait::Yes { Some(self.flush()) } else { self.peek() }
    }
}
