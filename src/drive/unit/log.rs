//! What the drive has counted since power-on, for LOG SENSE (MMC-2 7.2.2).

use std::collections::VecDeque;

use crate::drive::time::Time;
use crate::scsi::Sense;

const MAX_EVENTS: usize = 16;

/// The values of an error counter page (SPC-3 7.2.4). All but `bytes` count sectors.
#[derive(Debug, Default)]
pub(crate) struct Counters {
    pub(super) corrected: u64,
    pub(super) reread: u64,
    pub(super) retries: u64,
    pub(super) bytes: u64,
    pub(super) lost: u64,
}

fn add(counter: &mut u64, more: impl Into<u64>) {
    *counter = counter.saturating_add(more.into());
}

impl Counters {
    pub(crate) fn count_bytes(&mut self, bytes: u64) {
        add(&mut self.bytes, bytes);
    }

    pub(crate) fn count_corrected(&mut self, sectors: u32) {
        add(&mut self.corrected, sectors);
    }

    pub(crate) fn count_reread(&mut self, sectors: u32, retries_each: u8) {
        add(&mut self.reread, sectors);
        self.count_retries(u64::from(sectors) * u64::from(retries_each));
    }

    pub(crate) fn count_retries(&mut self, retries: u64) {
        add(&mut self.retries, retries);
    }

    fn values(&self) -> [u64; 7] {
        let Self { corrected, reread, retries, bytes, lost } = *self;
        [corrected, reread, retries, corrected.saturating_add(reread), corrected, bytes, lost]
    }
}

#[derive(Debug, Default)]
pub(crate) struct Log {
    pub(super) reading: Counters,
    pub(super) writing: Counters,
    pub(super) underruns: u64,
    pub(super) drive_errors: u64,
    /// The latest errors, the oldest first.
    pub(super) events: VecDeque<(Time, Sense)>,
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum LogPage {
    Underruns,
    WriteErrors,
    ReadErrors,
    DriveErrors,
    LastErrors,
}

impl Log {
    pub(crate) fn reading(&mut self) -> &mut Counters {
        &mut self.reading
    }

    pub(crate) fn writing(&mut self) -> &mut Counters {
        &mut self.writing
    }

    /// In the order of their parameter codes.
    pub(crate) fn counters(&self, page: LogPage) -> Vec<u64> {
        match page {
            LogPage::Underruns => vec![self.underruns],
            LogPage::WriteErrors => self.writing.values().into(),
            LogPage::ReadErrors => self.reading.values().into(),
            LogPage::DriveErrors => vec![self.drive_errors],
            LogPage::LastErrors => Vec::new(),
        }
    }

    pub(crate) fn last_errors(&self) -> impl Iterator<Item = (Time, Sense)> {
        self.events.iter().copied()
    }

    pub(crate) fn clear_all(&mut self) {
        *self = Self::default();
    }

    pub(crate) fn clear(&mut self, page: LogPage) {
        match page {
            LogPage::Underruns => self.underruns = 0,
            LogPage::WriteErrors => self.writing = Counters::default(),
            LogPage::ReadErrors => self.reading = Counters::default(),
            LogPage::DriveErrors => self.drive_errors = 0,
            LogPage::LastErrors => self.events.clear(),
        }
    }

    /// Logs a medium error or a drive error. Any other sense is ignored.
    pub(crate) fn note(&mut self, sense: Sense, now: Time) {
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
