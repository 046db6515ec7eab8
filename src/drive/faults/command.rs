//! A command as the rules see it.

use std::ops::Range;

use super::{Effect, Fault, Stage};
use crate::disc::{Disc, Lba};
use crate::drive::loader::SlotNumber;
use crate::drive::read::Transfer;

/// What holds for every command with one opcode. The default is for an unknown opcode.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct CommandTraits {
    pub(crate) name: Option<&'static str>,
    /// The drive's model has the command.
    pub(crate) is_offered: bool,
    pub(crate) has_address: bool,
    pub(crate) returns_data: bool,
    pub(crate) reads_sectors: bool,
    pub(crate) writes_sectors: bool,
    /// It reads sectors, perhaps after writing them.
    pub(crate) meets_scratches: bool,
    pub(crate) calibrates: bool,
}

pub(crate) struct CommandInfo {
    pub(crate) opcode: Option<u8>,
    pub(crate) traits: CommandTraits,
    pub(crate) sectors: Option<Range<Lba>>,
    pub(crate) slot: SlotNumber,
    pub(crate) disc: Option<Disc>,
    pub(crate) is_failure_predicted: bool,
}

impl CommandInfo {
    /// The command's sectors that lie in the rule's range.
    pub(super) fn overlap(&self, fault: &Fault) -> Option<Range<Lba>> {
        fault.overlap(self.sectors.as_ref()?)
    }

    /// A read may stop before the last sector that its CDB names.
    pub(super) fn narrow_to(&mut self, read: Option<&Transfer>) {
        if let Some(read) = read {
            self.sectors = Some(read.sectors());
        }
    }

    /// `None` if the rule does not match.
    pub(super) fn stage_of(&self, fault: &Fault) -> Option<Stage> {
        let matches = fault.concerns(self.slot, self.disc.as_ref())
            && fault.takes_opcode(self.opcode)
            && (fault.rule.sectors.is_none() || self.overlap(fault).is_some());
        match fault.rule.effect {
            _ if !matches => None,
            Effect::Removal if self.disc.is_none() => None,
            Effect::PredictedFailure if self.is_failure_predicted => None,
            effect => effect.stage(fault.rule.sectors.is_some(), &self.traits),
        }
    }
}
