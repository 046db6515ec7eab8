//! The queue of unit attention conditions (SAM-3 5.9.7), and of deferred errors.

use std::collections::VecDeque;

use crate::scsi::Sense;

#[derive(Debug, Default)]
pub(crate) struct Attentions {
    /// Holds each condition once, so it is bounded by the number of their kinds.
    pub(super) queue: VecDeque<Sense>,
    /// The last command's sense, for firmware that ignores autosense and sends REQUEST SENSE.
    pub(super) last_sense: Option<Sense>,
    /// The bus has not delivered that sense, so REQUEST SENSE reports it before anything else.
    pub(super) is_sense_held: bool,
}

impl Attentions {
    /// Queues a condition. A reset's attention goes first, and replaces an earlier reset's. It
    /// never hides a medium change.
    pub(crate) fn raise(&mut self, sense: Sense) {
        if sense.is_reset() {
            self.queue.retain(|queued| !queued.is_reset());
            self.queue.push_front(sense);
        } else if !self.queue.contains(&sense) {
            self.queue.push_back(sense);
        }
    }

    /// The loss of acknowledged writes is reported even after a reset.
    pub(crate) fn forget_deferred_errors(&mut self) {
        self.queue.retain(|sense| !sense.is_deferred() || *sense == Self::lost_writes());
    }

    pub(crate) fn raise_write_error(&mut self) {
        self.raise(Self::lost_writes());
    }

    #[cfg(feature = "backend")]
    pub(crate) fn has_write_error(&self) -> bool {
        self.queue.contains(&Self::lost_writes())
    }

    /// Called when a command has reported the write error itself.
    pub(crate) fn forget_write_error(&mut self) {
        self.queue.retain(|sense| *sense != Self::lost_writes());
    }

    #[cfg(feature = "backend")]
    pub(crate) fn has_power_on(&self) -> bool {
        self.queue.contains(&Sense::POWER_ON_OR_RESET)
    }

    fn lost_writes() -> Sense {
        Sense::WRITE_ERROR.deferred()
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.queue.is_empty()
    }

    pub(crate) fn last_sense(&self) -> Option<Sense> {
        self.last_sense
    }

    pub(crate) fn set_last_sense(&mut self, sense: Option<Sense>) {
        (self.last_sense, self.is_sense_held) = (sense, false);
    }

    #[cfg(feature = "backend")]
    pub(crate) fn hold_sense(&mut self, sense: Sense) {
        (self.last_sense, self.is_sense_held) = (Some(sense), true);
    }

    pub(crate) fn held_sense(&self) -> Option<Sense> {
        self.last_sense.filter(|_| self.is_sense_held)
    }

    pub(crate) fn take(&mut self) -> Option<Sense> {
        self.queue.pop_front()
    }
}
