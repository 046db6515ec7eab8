//! The writing side of the pickup: its calibration, its speed, and the long operations.

use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::events::UnitEvent;
use super::transfer::Transfer;
use super::{Completion, Drive, Flush, Profile, Time};
use crate::disc::recording::{Burn, PendingWrite, Recording, Rejection, Settings};
use crate::disc::{Buffer, Disc, Wait};
use crate::scsi::{Sense, Status};

pub(super) const MAX_CUE_SHEET_LEN: usize = 1 << 16;

/// A speed in kB/s, and six bytes that are the drive's own (MMC-2 table 109).
pub(super) type OpcEntry = [u8; 8];

/// All of this is about the disc that is mounted.
#[derive(Debug, Default, Serialize, Deserialize)]
pub(super) struct Recorder {
    #[serde(skip)]
    disc: Option<Disc>,
    pub(super) opc_table: Vec<OpcEntry>,
    pub(super) is_calibrated: bool,
    /// For the DVD tracks that are begun from now on.
    pub(super) copy_management: u8,
    /// In kB/s.
    pub(super) speed_limit: Option<u16>,
    pub(super) operation: Option<LongOperation>,
}

/// One that the host did not wait for.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(super) struct LongOperation {
    sense: Sense,
    start: Time,
    pub(super) end: Time,
}

/// A change that has been made to a disc, on its way to storage.
#[derive(Debug)]
pub(super) struct Change {
    pending_write: PendingWrite,
    /// How the command ends if storing it works.
    pub(super) completion: Completion,
    /// The host does not wait, and gets this sense from other commands meanwhile.
    pub(super) meanwhile: Option<Sense>,
    /// To be read once it is stored.
    pub(super) verification: Option<Transfer>,
}

impl Change {
    pub(super) fn new(pending_write: PendingWrite, data_out_len: usize) -> Box<Self> {
        let completion = Completion { data_out_len, ..Completion::GOOD };
        Box::new(Self { pending_write, completion, meanwhile: None, verification: None })
    }

    /// See [`super::Response::step`].
    pub(super) fn step(&mut self, buffer: &mut dyn Buffer, wait: Wait) -> Option<Completion> {
        if let Err(failure) = self.pending_write.result(wait)? {
            // The error of a write would be taken to be about its own sectors alone.
            let is_deferred = failure.drops_earlier_writes && self.completion.data_out_len > 0;
            let sense =
                if is_deferred { Sense::WRITE_ERROR.deferred() } else { Sense::WRITE_ERROR };
            return Some(Completion::failed(sense));
        }
        let Completion { data_out_len, .. } = self.completion;
        match &mut self.verification {
            Some(read) => Some(Completion { data_out_len, ..read.step(buffer, wait)? }),
            None => Some(self.completion),
        }
    }
}

impl From<Rejection> for Sense {
    fn from(rejection: Rejection) -> Self {
        match rejection {
            Rejection::WrongAddress => Self::INVALID_ADDRESS_FOR_WRITE,
            Rejection::PastEnd => Self::LBA_OUT_OF_RANGE,
            Rejection::WrongMode => Self::ILLEGAL_MODE_FOR_TRACK,
            Rejection::WrongMedium => Self::CANNOT_WRITE_MEDIUM,
            Rejection::WrongPacketSize => Self::INVALID_PACKET_SIZE,
            Rejection::OutOfSequence => Self::COMMAND_SEQUENCE_ERROR,
            Rejection::BadArgument | Rejection::ShortData => Self::INVALID_FIELD_IN_CDB,
            Rejection::BadCueEntry(offset) => Self::invalid_parameter(offset),
            Rejection::TooManyTracks => Self::NO_MORE_RESERVATIONS,
            Rejection::IncompleteTrack => Self::INCOMPLETE_TRACK_IN_SESSION,
            Rejection::UnfinishedReservation => Self::UNFINISHED_RESERVED_TRACK,
            Rejection::NotFormatted => Self::MEDIUM_NOT_FORMATTED,
            Rejection::WriteProtected => Self::WRITE_PROTECTED,
        }
    }
}

impl Drive {
    pub(super) fn write_settings(&self) -> Settings {
        self.mode.write.settings(self.recorder.copy_management)
    }

    /// The disc that may be written, or why it may not.
    pub(super) fn writable<'a>(&self, disc: &'a Disc) -> Result<&'a Arc<Recording>, Sense> {
        let recording = disc.recording().ok_or(Sense::CANNOT_WRITE_MEDIUM)?;
        let is_protected = recording.is_write_protected() || self.mode.is_write_protected;
        if is_protected { Err(Sense::WRITE_PROTECTED) } else { Ok(recording) }
    }

    /// Makes a change, unless too many wait to be stored. `change` says how much data it took.
    pub(super) fn record(
        &mut self,
        disc: &Disc,
        change: impl FnOnce(&mut Burn, &Settings) -> Result<usize, Rejection>,
    ) -> Result<Box<Change>, Sense> {
        let (recording, settings) = (self.writable(disc)?, self.write_settings());
        let unmade = |completion: Completion| {
            let mut change = Change::new(recording.backlog(), 0);
            change.completion = completion;
            Ok(change)
        };
        if recording.free_buffer() == 0 {
            return unmade(Completion::with_status(Status::TaskSetFull));
        }
        match recording.change(|burn| change(burn, &settings)) {
            Ok((taken, pending_write)) => Ok(Change::new(pending_write, taken)),
            Err(Rejection::ShortData) => unmade(Completion::OVERRUN),
            Err(rejection) => Err(rejection.into()),
        }
    }

    /// Gives a change the time that it takes, and says when its command ends.
    pub(super) fn schedule_change(&mut self, change: &Change) -> Time {
        let profile = self.profile().unwrap_or(Profile::CdR);
        let bytes = u64::from(change.pending_write.effort) * profile.bytes_per_sector();
        let writing = Duration::from_millis(bytes) / u32::from(self.write_speed());
        let start = self.schedule(self.position, self.position..self.position);
        if !self.config.timing.limits_rate {
            return if change.meanwhile.is_some() { self.now } else { start };
        }
        let end = start.max(self.now) + writing;
        self.pickup.free_at = end;
        let Some(sense) = change.meanwhile else { return end };
        if end > self.now {
            self.recorder.operation = Some(LongOperation { sense, start: self.now, end });
            self.announce_operation();
        }
        self.now
    }

    /// Why the drive is not ready, with how far it has come.
    pub(super) fn long_operation(&self) -> Option<Sense> {
        let LongOperation { sense, start, end } = self.recorder.operation?;
        Some(sense.with_progress(self.now.since(start).div_duration_f64(end.since(start))))
    }

    pub(super) fn finish_long_operation(&mut self) {
        if self.recorder.operation.take_if(|operation| operation.end <= self.now).is_some() {
            self.announce_operation();
        }
    }

    /// DVD+R 4.1 wants an event when the drive stops being ready, and when it is ready again.
    fn announce_operation(&mut self) {
        self.raise_unit_event(UnitEvent::FeaturesChanged);
        self.raise_unit_event(UnitEvent::Busy);
    }

    pub(super) fn take_up_recordable(&mut self) {
        self.recorder.disc = self.mounted().ok().filter(|disc| disc.recording().is_some()).cloned();
        self.flushes.watch(self.recorder.disc.as_ref().and_then(Disc::recording));
    }

    pub(super) fn let_go_of_recordable(&mut self) {
        self.park();
        self.flushes.watch(None);
        self.recorder = Recorder::default();
    }

    /// For a reset, which leaves a track that was being written damaged.
    pub(super) fn interrupt_recording(&mut self) {
        self.flush_recordable(Burn::interrupt);
    }

    /// Finishes what has been written to the disc, as when it is taken out.
    pub(crate) fn park(&mut self) {
        self.end_stream();
        self.flush_recordable(Burn::release);
    }

    pub(super) fn flush_recordable(&mut self, change: fn(&mut Burn)) {
        self.recorder.disc.iter().for_each(|disc| self.flushes.start(disc, change));
    }

    /// From now on, no call but [`Drive::deliver`] waits for storage. The owner has to carry out
    /// what [`Drive::take_flushes`] gives it.
    pub(crate) fn leave_flushes_to_owner(&mut self) {
        self.flushes.leave_to_worker();
    }

    pub(crate) fn take_flushes(&mut self) -> Vec<Flush> {
        self.flushes.collect()
    }

    /// Turns a failure of the storage into a deferred error, which the next command gets.
    pub(super) fn note_failed_writes(&mut self) {
        if self.flushes.take_failure() {
            self.attentions.raise_write_error();
        }
    }

    /// Writes have been lost, and the guest has not been told yet.
    pub(crate) fn owes_write_error(&self) -> bool {
        self.attentions.has_write_error()
    }
}
