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

    pub(super) fn forget_deferred_errors(&mut self) {
        self.0.retain(|sense| !sense.is_deferred());
    }

    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(super) fn take(&mut self) -> Option<Sense> {
        self.0.pop_front()
    }
}
