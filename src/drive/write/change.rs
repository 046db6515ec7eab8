//! A change that has been made to a disc, on its way to storage.

use crate::disc::recording::{PendingWrite, Rejection};
use crate::disc::{Buffer, Lba, Wait};
use crate::drive::completion::Completion;
use crate::drive::read::Transfer;
use crate::scsi::Sense;

#[derive(Debug)]
pub(crate) struct Change {
    pending_write: PendingWrite,
    /// How the command ends if storing the change works.
    pub(crate) completion: Completion,
    /// Set if the command returns before the change ends (Immed). Other commands get this sense
    /// meanwhile.
    pub(crate) in_progress: Option<Sense>,
    /// What is read back once the change is stored.
    pub(crate) verification: Option<Transfer>,
    /// Where the pickup ends up, if sectors are written.
    pub(crate) last_sector: Option<Lba>,
    /// The disc has become blank or final, or has ceased to be.
    pub(crate) changes_features: bool,
}

impl Change {
    pub(super) fn new(pending_write: PendingWrite, completion: Completion) -> Box<Self> {
        Box::new(Self {
            pending_write,
            completion,
            in_progress: None,
            verification: None,
            last_sector: None,
            changes_features: false,
        })
    }

    /// The number of sectors that the laser passes, which determines how long the change takes.
    pub(crate) fn sectors_passed(&self) -> u32 {
        self.pending_write.laser_sectors
    }

    /// Stores the change and verifies it. `None` asks for another step.
    pub(crate) fn step(&mut self, buffer: &mut dyn Buffer, wait: Wait) -> Option<Completion> {
        if let Err(failure) = self.pending_write.result(wait)? {
            // A current error on a WRITE would blame only its own sectors. The loss of earlier
            // writes is therefore reported as a deferred error.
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
