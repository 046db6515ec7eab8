//! What the drive has counted since power-on, for LOG SENSE (MMC-2 7.2.2).

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};

use super::Time;
use crate::scsi::Sense;

const MAX_EVENTS: usize = 16;

/// Those of an error counter page (SPC-3 7.2.4), in sectors but for the bytes.
#[derive(Debug, Default, Serialize, Deserialize)]
pub(super) struct Counters {
    corrected: u64,
    reread: u64,
    retries: u64,
    bytes: u64,
    lost: u64,
}

fn add(counter: &mut u64, more: impl Into<u64>) {
    *counter = counter.saturating_add(more.into());
}

impl Counters {
    pub(super) fn count_bytes(&mut self, bytes: u64) {
        add(&mut self.bytes, bytes);
    }

    pub(super) fn count_corrected(&mut self, sectors: u32) {
        add(&mut self.corrected, sectors);
    }

    pub(super) fn count_reread(&mut self, sectors: u32, retries_each: u8) {
        add(&mut self.reread, sectors);
        self.count_retries(u64::from(sectors) * u64::from(retries_each));
    }

    pub(super) fn count_retries(&mut self, retries: u64) {
        add(&mut self.retries, retries);
    }

    /// In the order of their parameter codes.
    pub(super) fn values(&self) -> [u64; 7] {
        let Self { corrected, reread, retries, bytes, lost } = *self;
        [corrected, reread, retries, corrected.saturating_add(reread), corrected, bytes, lost]
    }
}

#[derive(Debug, Default, Serialize, Deserialize)]
pub(super) struct Log {
    pub(super) reading: Counters,
    pub(super) writing: Counters,
    pub(super) underruns: u64,
    pub(super) drive_errors: u64,
    /// The latest errors, the oldest first.
    pub(super) events: VecDeque<(Time, Sense)>,
}

impl Log {
    /// The host's own mistakes and the drive's attentions are no errors.
    pub(super) fn note(&mut self, sense: Sense, now: Time) {
        let is_like = |other: Sense| sense.code().1 == other.code().1;
        if sense.is_drive_error() {
            add(&mut self.drive_errors, 1_u8);
        } else if !sense.is_medium_error() {
            return;
        } else if sense.code() == Sense::LOSS_OF_STREAMING.code() {
            add(&mut self.underruns, 1_u8);
        } else if [Sense::WRITE_ERROR, Sense::LEAD_IN_NOT_WRITTEN, Sense::CALIBRATION_ERROR]
            .into_iter()
            .any(is_like)
        {
            add(&mut self.writing.lost, 1_u8);
        } else {
            add(&mut self.reading.lost, 1_u8);
        }
        self.events.drain(..self.events.len().saturating_sub(MAX_EVENTS - 1));
        self.events.push_back((now, sense));
    }
}
