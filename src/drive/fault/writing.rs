//! The rules that strike a recording.

use std::ops::Range;

use super::{Effect, Fault};
use crate::disc::Lba;
use crate::drive::Drive;

impl Drive {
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

    /// To be asked when the laser's power is about to be calibrated.
    pub(in crate::drive) fn calibration_fails(&mut self, opcode: u8) -> bool {
        self.write_fault(Effect::CalibrationError, Some(opcode), &(Lba::ZERO..Lba::ZERO)).is_some()
    }
}
