//! The commands that change a recordable disc.

pub(super) mod blocks;
pub(super) mod format;
pub(super) mod session;

use std::ops::Range;

use crate::disc::recording::{Burn, Rejection, Settings};
use crate::disc::{Disc, Lba, MediumKind};
use crate::drive::faults::{Effect, Faults};
use crate::drive::loader::SlotNumber;
use crate::drive::unit::mode::ModeValues;
use crate::drive::write::{Change, Recorder};
use crate::scsi::Sense;

pub(crate) struct Writing<'a> {
    pub(crate) recorder: &'a mut Recorder,
    pub(crate) mode: &'a ModeValues,
    pub(crate) faults: &'a mut Faults,
    pub(crate) slot: SlotNumber,
    /// An AV stream is writing to the disc.
    pub(crate) is_stream_recording: bool,
}

/// Where a fault rule ends a write.
#[derive(Clone, Copy)]
struct WriteFault {
    lba: Lba,
    sense: Sense,
    /// How the laser stops.
    stop: fn(&mut Burn),
}

impl Writing<'_> {
    fn record(
        &self,
        disc: &Disc,
        change: impl FnOnce(&mut Burn, &Settings) -> Result<usize, Rejection>,
    ) -> Result<Box<Change>, Sense> {
        self.recorder.record(disc, self.mode, change)
    }

    /// Refuses a command that would move or erase what a stream is writing.
    fn require_no_recording_stream(&self) -> Result<(), Sense> {
        if self.is_stream_recording { Err(Sense::COMMAND_SEQUENCE_ERROR) } else { Ok(()) }
    }

    fn calibrate(&mut self, opcode: u8) -> Result<(), Sense> {
        let nowhere = Lba::ZERO..Lba::ZERO;
        let fault =
            self.faults.fails_write(Effect::CalibrationError, self.slot, Some(opcode), &nowhere);
        self.recorder.calibrate(fault.is_some())
    }

    /// Calibrates the laser if need be, and asks the fault rules about a write. A stream of video
    /// goes on, whatever becomes of a sector (DVD+R 6.3).
    fn prepare_write(
        &mut self,
        disc: &Disc,
        sectors: &Range<Lba>,
        opcode: u8,
        data: &[u8],
        is_video: bool,
    ) -> Result<Option<WriteFault>, Sense> {
        if self.faults.all().is_empty() {
            return self.recorder.calibrate(false).map(|()| None);
        }
        // No rule is used up by a write that is refused anyway.
        let (recording, settings) = (self.mode.writable(disc)?, self.recorder.settings(self.mode));
        let trial = |burn: &Burn| {
            burn.clone().write(&settings, sectors.clone(), data).map(|_| burn.is_streaming())
        };
        let Ok(is_streaming) = recording.with_burn(trial) else { return Ok(None) };
        if !self.recorder.is_calibrated() {
            self.calibrate(opcode)?;
        }
        let mut first_failure =
            |effect: Effect| self.faults.fails_write(effect, self.slot, Some(opcode), sectors);
        let links_without_loss =
            self.mode.write.is_burn_free() || disc.kind() == MediumKind::DvdPlusR;
        if is_streaming
            && !links_without_loss
            && let Some(lba) = first_failure(Effect::Underrun)
        {
            return Ok(Some(WriteFault {
                lba,
                sense: Sense::LOSS_OF_STREAMING,
                stop: Burn::flush,
            }));
        }
        let lba = if is_video { None } else { first_failure(Effect::WriteError) };
        Ok(lba.map(|lba| WriteFault { lba, sense: Sense::WRITE_ERROR, stop: Burn::interrupt }))
    }
}
