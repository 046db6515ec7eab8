//! The rules that strike a recording.

use std::ops::Range;

use super::{Effect, Fault};
use crate::disc::recording::Burn;
use crate::disc::{Disc, Lba, MediumKind};
use crate::drive::Drive;
use crate::scsi::Sense;

/// Where a rule ends a write.
#[derive(Clone, Copy)]
pub(in crate::drive) struct WriteFailure {
    pub(in crate::drive) lba: Lba,
    pub(in crate::drive) sense: Sense,
    /// How the laser stops.
    pub(in crate::drive) stop: fn(&mut Burn),
}

impl Drive {
    /// A stream of video goes on, whatever becomes of a sector (DVD+R 6.3).
    pub(in crate::drive) fn strike_write(
        &mut self,
        disc: &Disc,
        sectors: &Range<Lba>,
        opcode: u8,
        data: &[u8],
        is_video: bool,
    ) -> Result<Option<WriteFailure>, Sense> {
        if self.faults().is_empty() {
            self.recorder.is_calibrated = true;
            return Ok(None);
        }
        // No rule is used up by a write that is refused anyway.
        let (recording, settings) = (self.writable(disc)?, self.write_settings());
        let trial = |burn: &Burn| {
            burn.clone().write(&settings, sectors.clone(), data).map(|_| burn.is_streaming())
        };
        let Ok(is_streaming) = recording.look(trial) else { return Ok(None) };
        if !self.recorder.is_calibrated {
            self.calibrate(opcode)?;
        }
        let links_without_loss =
            self.mode.write.is_burn_free() || disc.kind() == MediumKind::DvdPlusR;
        if is_streaming
            && !links_without_loss
            && let Some(lba) = self.write_fault(Effect::Underrun, Some(opcode), sectors)
        {
            return Ok(Some(WriteFailure {
                lba,
                sense: Sense::LOSS_OF_STREAMING,
                stop: Burn::flush,
            }));
        }
        if is_video {
            return Ok(None);
        }
        let lba = self.write_fault(Effect::WriteError, Some(opcode), sectors);
        Ok(lba.map(|lba| WriteFailure { lba, sense: Sense::WRITE_ERROR, stop: Burn::interrupt }))
    }

    /// The first of `sectors` at which a rule with this effect fires.
    pub(in crate::drive) fn write_fault(
        &mut self,
        effect: Effect,
        opcode: Option<u8>,
        sectors: &Range<Lba>,
    ) -> Option<Lba> {
        let slot = self.mechanism.current;
        let place = |fault: &Fault| {
            let applies = fault.rule.effect == effect && fault.takes_opcode(opcode);
            let first = match fault.rule.sectors {
                Some(_) => fault.overlap(sectors)?.start,
                None => sectors.start,
            };
            (applies && fault.concerns(slot, None)).then_some(first)
        };
        let places = self.faults().iter().enumerate();
        let mut places: Vec<(Lba, usize)> =
            places.filter_map(|(index, fault)| Some((place(fault)?, index))).collect();
        places.sort();
        places.into_iter().find(|&(_, index)| self.roll(index)).map(|(lba, _)| lba)
    }

    pub(in crate::drive) fn calibrate(&mut self, opcode: u8) -> Result<(), Sense> {
        let fault =
            self.write_fault(Effect::CalibrationError, Some(opcode), &(Lba::ZERO..Lba::ZERO));
        self.recorder.is_calibrated = fault.is_none();
        if fault.is_none() { Ok(()) } else { Err(Sense::CALIBRATION_ERROR) }
    }
}
