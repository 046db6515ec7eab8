//! Flushes that an eject, a reset or a change of mode causes, and the tracking of write failures
//! that have to be reported to the guest.

use std::sync::Arc;

use crate::disc::Disc;
use crate::disc::recording::{Burn, PendingWrite, Recording};

/// A pending write that finishes what has been written to a disc. Any thread may carry it out.
///
/// See [`Drive::defer_flushes`](crate::drive::Drive::defer_flushes).
#[derive(Clone, Debug, PartialEq)]
pub struct Flush {
    pending_write: PendingWrite,
    disc_name: Arc<str>,
}

/// Writes that the guest had been told were done have not reached the disc's file.
#[derive(Debug, thiserror::Error)]
#[error("cannot write to {disc_name:?}: {cause}; what the guest wrote since its last sync is lost")]
pub struct FlushError {
    disc_name: Arc<str>,
    cause: Arc<str>,
}

impl Flush {
    /// `None` if there is nothing to store or to wait for.
    fn start(disc: &Disc, change: impl FnOnce(&mut Burn)) -> Option<Self> {
        let pending_write = disc.recording()?.flush(change);
        (pending_write.peek() != Some(Ok(())))
            .then(|| Self { pending_write, disc_name: disc.name().into() })
    }

    /// Makes all data written to the disc durable, without closing any open track.
    #[cfg(feature = "backend")]
    pub(crate) fn checkpoint(disc: &Disc) -> Result<(), FlushError> {
        Self::start(disc, Burn::checkpoint).map_or(Ok(()), |flush| flush.run())
    }

    /// Runs the flush, and blocks until it ends. The drive reports a failure to the guest by
    /// itself.
    pub fn run(&self) -> Result<(), FlushError> {
        let disc_name = Arc::clone(&self.disc_name);
        self.pending_write.flush().map_err(|failure| FlushError { disc_name, cause: failure.cause })
    }

    /// Whether the flush has succeeded. `None` until it has ended.
    pub(crate) fn peek(&self) -> Option<bool> {
        Some(self.pending_write.peek()?.is_ok())
    }
}

#[derive(Debug, Default)]
pub(crate) struct Flushes {
    /// The owner collects flushes and carries them out. Otherwise each is done as it starts.
    has_worker: bool,
    uncollected: Vec<Flush>,
    /// The flushes that the running command has caused. `None` between commands.
    of_command: Option<Vec<Flush>>,
    /// The flushes whose results have not been seen yet, whoever carries them out.
    unfinished: Vec<Flush>,
    /// The mounted disc, and how many of its failures have been seen.
    watched: Option<(Arc<Recording>, u64)>,
    has_failure: bool,
}

impl Flushes {
    pub(crate) fn leave_to_worker(&mut self) {
        self.has_worker = true;
    }

    pub(super) fn start(&mut self, disc: &Disc, change: impl FnOnce(&mut Burn)) {
        let Some(flush) = Flush::start(disc, change) else { return };
        if !self.unfinished.contains(&flush) {
            self.unfinished.push(flush.clone());
        }
        self.of_command.iter_mut().for_each(|all| all.push(flush.clone()));
        match self.has_worker {
            true => self.uncollected.push(flush),
            // `take_failure` finds a failure later, and the guest is told then.
            false => _ = flush.run(),
        }
    }

    pub(crate) fn collect(&mut self) -> Vec<Flush> {
        std::mem::take(&mut self.uncollected)
    }

    #[cfg(feature = "backend")]
    pub(crate) fn unfinished(&self) -> &[Flush] {
        &self.unfinished
    }

    pub(crate) fn begin_command(&mut self) {
        self.of_command = Some(Vec::new());
    }

    /// Makes the running command also wait for the flushes that are under way.
    pub(crate) fn await_unfinished(&mut self) {
        self.of_command.iter_mut().for_each(|all| all.extend_from_slice(&self.unfinished));
    }

    /// The flushes that the command's answer has to wait for.
    pub(crate) fn end_command(&mut self) -> Vec<Flush> {
        self.of_command.take().unwrap_or_default()
    }

    /// Makes `take_failure` report any storage failure of this disc, whichever write has caused it.
    pub(super) fn watch(&mut self, recording: Option<&Arc<Recording>>) {
        self.has_failure = self.take_failure();
        self.watched = recording.map(|recording| (Arc::clone(recording), recording.failures()));
    }

    /// Whether a write has failed since the last call.
    pub(crate) fn take_failure(&mut self) -> bool {
        let mut has_failure = std::mem::take(&mut self.has_failure);
        if let Some((recording, seen)) = &mut self.watched {
            let failures = recording.failures();
            has_failure |= std::mem::replace(seen, failures) != failures;
        }
        self.unfinished.retain(|flush| {
            let has_worked = flush.peek();
            has_failure |= has_worked == Some(false);
            has_worked.is_none()
        });
        has_failure
    }

    /// Takes over the flushes and the unreported failure of the drive that this one replaces.
    #[cfg(feature = "backend")]
    pub(crate) fn inherit(&mut self, old: &mut Self) {
        self.has_failure |= old.take_failure();
        self.has_worker = old.has_worker;
        self.uncollected.append(&mut old.uncollected);
        self.unfinished.append(&mut old.unfinished);
    }
}
