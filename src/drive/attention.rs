//! The queue of unit attention conditions (SAM-3 5.9.7), and of deferred errors.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};

use crate::scsi::Sense;

/// Holds each condition once, so it is bounded by the number of their kinds.
#[derive(Debug, Default, Serialize, Deserialize)]
pub(super) struct Attentions(VecDeque<Sense>);

impl Attentions {
    /// A reset goes first and replaces an earlier one. It never hides a change of disc.
    pub(super) fn raise(&mut self, sense: Sense) {
        if sense.is_reset() {
            self.0.retain(|queued| !queued.is_reset());
            self.0.push_front(sense);
        } else if !self.0.contains(&sense) {
            self.0.push_back(sense);
        }
    }

    /// The loss of acknowledged writes is reported even after a reset.
    pub(super) fn forget_deferred_errors(&mut self) {
        self.0.retain(|sense| !sense.is_deferred() || *sense == Self::lost_writes());
    }

    pub(super) fn raise_write_error(&mut self) {
        self.raise(Self::lost_writes());
    }

    pub(super) fn has_write_error(&self) -> bool {
        self.0.contains(&Self::lost_writes())
    }

    /// A command has just reported one.
    pub(super) fn forget_write_error(&mut self) {
        self.0.retain(|sense| *sense != Self::lost_writes());
    }

    pub(super) fn has_power_on(&self) -> bool {
        self.0.contains(&Sense::POWER_ON_OR_RESET)
    }

    fn lost_writes() -> Sense {
        Sense::WRITE_ERROR.deferred()
    }

    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(super) fn take(&mut self) -> Option<Sense> {
        self.0.pop_front()
    }
}
