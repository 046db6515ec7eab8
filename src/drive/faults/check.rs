//! Refuses a rule that could never fire.

use super::{CommandTraits, Rule, Stage};
use crate::disc::{Disc, Lba, STANDARD_PREGAP};
use crate::drive::loader::{Mechanism, SlotNumber};
use crate::drive::model::Model;
use crate::drive::read::Depth;

const MAX_RULES: usize = 1024;

/// Why a rule was not added.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the rule is refused: {0}")]
pub struct RuleError(String);

/// The drive that a rule is checked against.
pub(crate) struct Scope<'a> {
    pub(crate) model: &'a Model,
    pub(crate) mechanism: &'a Mechanism,
    pub(crate) traits_of: fn(u8, &Model) -> CommandTraits,
}

pub(super) fn require(holds: bool, otherwise: impl Into<String>) -> Result<(), RuleError> {
    if holds { Ok(()) } else { Err(RuleError(otherwise.into())) }
}

/// Returns the disc that the rule belongs to, if it is a scratch.
pub(super) fn check(
    rule: &Rule,
    rule_count: usize,
    scope: &Scope<'_>,
) -> Result<Option<Disc>, RuleError> {
    require(rule_count < MAX_RULES, format!("a drive has at most {MAX_RULES} rules"))?;
    check_numbers(rule)?;
    if rule.sectors.is_some() {
        scope.require_of_each(
            rule,
            |command| command.has_address,
            "has no address; leave the range out",
        )?;
    }
    rule.effect.check_commands(rule, scope)?;
    // A command that the model lacks can only be held up or refused.
    let can_fire = |&opcode: &u8| {
        let command = (scope.traits_of)(opcode, scope.model);
        let stage = rule.effect.stage(rule.sectors.is_some(), &command);
        command.is_offered || matches!(stage, Some(Stage::Arrival | Stage::Start))
    };
    require(
        rule.opcodes.is_empty() || rule.opcodes.iter().any(can_fire),
        "its effect needs a command that runs, and this model has none with that opcode",
    )?;
    let slot = scope.slot_of(rule);
    require(scope.mechanism.has_slot(slot), format!("the drive has no slot {slot}"))?;
    rule.effect.check_drive(rule, scope)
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

impl Scope<'_> {
    fn slot_of(&self, rule: &Rule) -> SlotNumber {
        rule.slot.unwrap_or(self.mechanism.current())
    }

    /// Checks `holds` for each of the rule's commands. `lack` describes a command that fails the
    /// check.
    pub(super) fn require_of_each(
        &self,
        rule: &Rule,
        holds: fn(&CommandTraits) -> bool,
        lack: &str,
    ) -> Result<(), RuleError> {
        rule.opcodes.iter().try_for_each(|&opcode| {
            let command = (self.traits_of)(opcode, self.model);
            let name = command.name.map_or(format!("opcode {opcode:02X}h"), String::from);
            require(holds(&command), format!("{name} {lack}"))
        })
    }

    pub(super) fn scratched_disc(&self, rule: &Rule, depth: Depth) -> Result<Disc, RuleError> {
        let (Some(disc), Some(sectors)) =
            (self.mechanism.disc_in(self.slot_of(rule)), &rule.sectors)
        else {
            return Err(RuleError(
                "a scratch needs an address range, and a disc in its slot".into(),
            ));
        };
        require(depth != Depth::Retries(0), "a sector that needs no retry has no scratch")?;
        require(self.model.can_read(disc), "this model cannot read that disc at all")?;
        let last = Lba::ZERO + disc.capacity() - 1;
        require(*sectors.start() <= last.0, format!("the disc's last address is {last}"))?;
        Ok(disc.clone())
    }
}
