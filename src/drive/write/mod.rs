//! Recording: the laser's calibration and speed, long operations, and the writes that wait for
//! storage.
//!
//! Nothing here does I/O. A [`Change`] or a [`Flush`] is carried out by whoever is handed it.

mod change;
mod flush;
pub(super) mod saved;

use super::completion::Completion;
use super::time::Time;
use super::unit::mode::ModeValues;
use crate::disc::Disc;
use crate::disc::recording::{Burn, Rejection, Settings};
use crate::scsi::{Sense, Status};
pub(crate) use change::Change;
pub(crate) use flush::Flushes;
pub use flush::{Flush, FlushError};

pub(crate) const MAX_CUE_SHEET_LEN: usize = 1 << 16;
/// DVD+R 4.14.
pub(crate) const MAX_OPC_ENTRIES: usize = 27;

/// A speed in kB/s, and six vendor-specific bytes (MMC-2 table 109).
pub(crate) type OpcEntry = [u8; 8];

/// A format, a close or a blanking that the guest did not wait for.
#[derive(Clone, Copy, Debug)]
struct LongOperation {
    sense: Sense,
    start: Time,
    end: Time,
}

#[derive(Debug, Default)]
pub(crate) struct Recorder {
    /// The mounted disc, if it is recordable.
    disc: Option<Disc>,
    opc_table: Vec<OpcEntry>,
    is_calibrated: bool,
    /// The copy management byte of the DVD tracks that are begun from now on.
    copy_management: u8,
    /// In kB/s.
    speed_limit: Option<u16>,
    operation: Option<LongOperation>,
    /// The disc's count of losses when it was mounted. `None` if it had lost writes already.
    losses: Option<u64>,
    /// The only member that outlasts a change of disc.
    flushes: Flushes,
}

impl Recorder {
    pub(crate) fn mount(&mut self, disc: Option<&Disc>) {
        self.disc = disc.filter(|disc| disc.recording().is_some()).cloned();
        let recording = self.disc.as_ref().and_then(Disc::recording);
        self.losses = recording.map(|recording| recording.losses());
        self.flushes.watch(recording);
    }

    /// Whether acknowledged writes have been lost since the disc was mounted. The drive then
    /// refuses all writes, because Linux retries a command after one error, and would take the
    /// retry's GOOD for success.
    pub(crate) fn has_lost_writes(&self) -> bool {
        let recording = self.disc.as_ref().and_then(Disc::recording);
        recording.is_some_and(|recording| Some(recording.losses()) != self.losses)
    }

    pub(crate) fn note_lost_writes(&mut self) {
        self.losses = None;
    }

    /// Finishes what has been written, and forgets the disc.
    pub(crate) fn unmount(&mut self) {
        self.flush(Burn::release);
        self.flushes.watch(None);
        *self = Self { flushes: std::mem::take(&mut self.flushes), ..Self::default() };
    }

    /// Makes a change to the mounted disc that no write command has asked for.
    pub(crate) fn flush(&mut self, change: impl FnOnce(&mut Burn)) {
        if let Some(disc) = &self.disc {
            self.flushes.start(disc, change);
        }
    }

    pub(crate) fn flushes(&mut self) -> &mut Flushes {
        &mut self.flushes
    }

    pub(crate) fn settings(&self, mode: &ModeValues) -> Settings {
        mode.write.settings(self.copy_management)
    }

    /// Makes a change, or answers TASK SET FULL if the write buffer is full. `change` returns the
    /// number of data-out bytes that it has consumed.
    pub(crate) fn record(
        &self,
        disc: &Disc,
        mode: &ModeValues,
        change: impl FnOnce(&mut Burn, &Settings) -> Result<usize, Rejection>,
    ) -> Result<Box<Change>, Sense> {
        let (recording, settings) = (mode.writable(disc)?, self.settings(mode));
        if self.has_lost_writes() {
            return Err(Sense::WRITE_ERROR);
        }
        let not_made = |completion: Completion| Ok(Change::new(recording.backlog(), completion));
        if recording.free_buffer() == 0 {
            return not_made(Completion::with_status(Status::TaskSetFull));
        }
        match recording.change(|burn| change(burn, &settings)) {
            Ok((data_out_len, pending)) => {
                Ok(Change::new(pending, Completion { data_out_len, ..Completion::GOOD }))
            }
            Err(Rejection::ShortData) => not_made(Completion::OVERRUN),
            Err(rejection) => Err(rejection.into()),
        }
    }

    pub(crate) fn set_copy_management(&mut self, byte: u8) {
        self.copy_management = byte;
    }

    pub(crate) fn speed_limit(&self) -> Option<u16> {
        self.speed_limit
    }

    pub(crate) fn set_speed_limit(&mut self, limit: Option<u16>) {
        self.speed_limit = limit;
    }

    pub(crate) fn is_calibrated(&self) -> bool {
        self.is_calibrated
    }

    pub(crate) fn calibrate(&mut self, fails: bool) -> Result<(), Sense> {
        self.is_calibrated = !fails;
        if fails { Err(Sense::CALIBRATION_ERROR) } else { Ok(()) }
    }

    pub(crate) fn opc_table(&self) -> &[OpcEntry] {
        &self.opc_table
    }

    /// Replaces the entry for the same speed, or else the oldest of a full table.
    pub(crate) fn add_opc_entry(&mut self, entry: OpcEntry) {
        const SPEED: std::ops::Range<usize> = 0..2;

        self.opc_table.retain(|known| known[SPEED] != entry[SPEED]);
        self.opc_table.push(entry);
        self.opc_table.drain(..self.opc_table.len().saturating_sub(MAX_OPC_ENTRIES));
        self.is_calibrated = true;
    }

    pub(crate) fn begin_long_operation(&mut self, sense: Sense, start: Time, end: Time) {
        self.operation = Some(LongOperation { sense, start, end });
    }

    /// The NOT READY sense of a long operation, with its progress indication.
    pub(crate) fn progress(&self, now: Time) -> Option<Sense> {
        let LongOperation { sense, start, end } = self.operation?;
        Some(sense.with_progress(now.since(start).div_duration_f64(end.since(start))))
    }

    /// The end of the long operation.
    pub(crate) fn next_wake(&self) -> Option<Time> {
        self.operation.map(|operation| operation.end)
    }

    /// Returns whether a long operation has ended.
    #[must_use]
    pub(crate) fn advance(&mut self, now: Time) -> bool {
        self.operation.take_if(|operation| operation.end <= now).is_some()
    }
}
