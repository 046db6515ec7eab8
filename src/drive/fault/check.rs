//! Refuses a rule that could never fire.

use super::strike::Stage;
use super::{Depth, Effect, Rule};
use crate::disc::dvd::MAX_SINGLE_LAYER_SECTORS;
use crate::disc::{Disc, Lba, STANDARD_PREGAP};
use crate::drive::commands::{Description, describe};
use crate::drive::{Drive, Feature, SlotNumber};
use crate::scsi::Status;

const MAX_RULES: usize = 1024;

/// Why a rule was not added.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the rule is refused: {0}")]
pub struct RuleError(String);

fn require(holds: bool, otherwise: impl Into<String>) -> Result<(), RuleError> {
    if holds { Ok(()) } else { Err(RuleError(otherwise.into())) }
}

impl Drive {
    /// Gives the disc that the rule belongs to, if it is a scratch.
    pub(super) fn check_rule(&self, rule: &Rule) -> Result<Option<Disc>, RuleError> {
        require(self.faults.len() < MAX_RULES, format!("a drive has at most {MAX_RULES} rules"))?;
        check_numbers(rule)?;
        check_opcodes(rule)?;
        require(
            rule.opcodes.is_empty()
                || rule.opcodes.iter().any(|&opcode| self.can_strike(rule, opcode)),
            "its effect needs a command that runs, and this model has none with that opcode",
        )?;
        let slot = rule.slot.unwrap_or(self.mechanism.current);
        require(self.mechanism.has_slot(slot), format!("the drive has no slot {slot}"))?;
        match rule.effect {
            Effect::Scratch(depth) => return self.check_scratch(rule, depth, slot).map(Some),
            Effect::ChangerJam => {
                require(self.mechanism.changer.is_some(), "the drive is no changer")?
            }
            Effect::WriteError | Effect::Underrun | Effect::CalibrationError => {
                require(self.config.model.records(), "this model does not record")?;
                let end = Lba::ZERO + MAX_SINGLE_LAYER_SECTORS;
                let is_within = rule.sectors.as_ref().is_none_or(|range| *range.start() < end.0);
                require(is_within, format!("every recordable disc ends before {end}"))?
            }
            Effect::PredictedFailure => require(
                self.config.model.offers(Feature::FailurePrediction),
                "this model predicts no failures",
            )?,
            Effect::Status(status) => require(
                !matches!(status, Status::Good | Status::CheckCondition),
                "GOOD is no fault, and CHECK CONDITION needs a sense code",
            )?,
            Effect::Attention(sense) => {
                require(sense.is_attention(), "a unit attention has the key 06")?
            }
            _ => {}
        }
        Ok(None)
    }

    /// A command that the model lacks can only be held up or refused.
    fn can_strike(&self, rule: &Rule, opcode: u8) -> bool {
        let command = describe(&[opcode]);
        command.is_some_and(|command| command.is_offered_by(&self.config.model))
            || matches!(Stage::of(rule, command.as_ref()), Some(Stage::Arrival | Stage::Start))
    }

    fn check_scratch(
        &self,
        rule: &Rule,
        depth: Depth,
        slot: SlotNumber,
    ) -> Result<Disc, RuleError> {
        let (Some(disc), Some(sectors)) = (&self.mechanism.slot(slot).disc, &rule.sectors) else {
            return Err(RuleError(
                "a scratch needs an address range, and a disc in its slot".into(),
            ));
        };
        require(depth != Depth::Retries(0), "a sector that needs no retry has no scratch")?;
        require(self.can_read(disc), "this model cannot read that disc at all")?;
        let last = Lba::ZERO + disc.capacity() - 1;
        require(*sectors.start() <= last.0, format!("the disc's last address is {last}"))?;
        Ok(disc.clone())
    }
}

pub(super) fn check_numbers(rule: &Rule) -> Result<(), RuleError> {
    require(rule.nth != Some(0), "matches are counted from 1")?;
    require(rule.count != Some(0), "with a count of 0 it never fires")?;
    let is_chance = |chance: f64| chance > 0.0 && chance <= 1.0;
    require(rule.probability.is_none_or(is_chance), "a probability is above 0 and at most 1")?;
    let Some(sectors) = &rule.sectors else { return Ok(()) };
    require(!sectors.is_empty(), "its first address lies after its last")?;
    let lowest = Lba::ZERO - STANDARD_PREGAP;
    require(*sectors.end() >= lowest.0, format!("no address is below {lowest}"))
}

fn check_opcodes(rule: &Rule) -> Result<(), RuleError> {
    let each = |holds: fn(&Description) -> bool, lack: &str| {
        rule.opcodes.iter().try_for_each(|&opcode| {
            let command = describe(&[opcode]);
            let name = command.map_or(format!("opcode {opcode:02X}h"), |known| known.name().into());
            require(command.as_ref().is_some_and(holds), format!("{name} {lack}"))
        })
    };
    if rule.sectors.is_some() {
        each(Description::has_address, "has no address; leave the range out")?;
    }
    match rule.effect {
        Effect::ShortTransfer(_) | Effect::Corrupt(_) => {
            each(Description::returns_data, "returns no data")
        }
        Effect::Scratch(_) => each(Description::meets_scratches, "reads no sectors"),
        Effect::WriteError | Effect::Underrun => {
            each(Description::writes_sectors, "writes no sectors")
        }
        Effect::CalibrationError => {
            require(rule.sectors.is_none(), "calibration has no address; leave the range out")?;
            each(Description::calibrates, "calibrates nothing")
        }
        Effect::StuckTray | Effect::ChangerJam => require(
            rule.opcodes.is_empty() && rule.sectors.is_none(),
            "it stops movements, which have no opcode or address; leave those out",
        ),
        _ => Ok(()),
    }
}
