//! Fault injection: a drive's rules, and which of them fire.
//!
//! It knows a command only by the [`CommandInfo`] that it is handed, and changes no other part.
//! `effect.rs` has all that is particular to one kind of fault.

mod check;
mod command;
mod effect;
mod injection;
mod response_fault;
mod rule;
pub(super) mod saved;

use std::collections::VecDeque;
use std::ops::Range;

use super::loader::SlotNumber;
use super::read::Transfer;
use crate::disc::{Disc, Lba};
pub use check::RuleError;
pub(crate) use check::Scope;
pub(crate) use command::{CommandInfo, CommandTraits};
pub use effect::Effect;
#[cfg(feature = "backend")]
pub(crate) use effect::options::{Argument, EFFECT_OPTIONS, EffectOption};
pub(crate) use injection::Injection;
use injection::Stage;
pub(crate) use response_fault::{Firing, ResponseFault};
pub use rule::{Fault, FaultId, Rule};

#[derive(Debug, Default)]
pub(crate) struct Faults {
    all: Vec<Fault>,
    last_id: u64,
    /// The rules that the latest command has fired.
    latest: Vec<Firing>,
    /// The firings that the drive has yet to collect.
    fired: VecDeque<FaultId>,
}

impl Faults {
    pub(crate) fn all(&self) -> &[Fault] {
        &self.all
    }

    pub(crate) fn add(&mut self, rule: Rule, scope: &Scope<'_>) -> Result<FaultId, RuleError> {
        let disc = check::check(&rule, self.all.len(), scope)?;
        self.last_id += 1;
        let id = FaultId(self.last_id);
        self.all.push(Fault { id, rule, matched: 0, fired: 0, disc });
        Ok(id)
    }

    /// Removes a rule, or all with `None`.
    pub(crate) fn remove(&mut self, id: Option<FaultId>) {
        self.all.retain(|fault| id.is_some_and(|id| id != fault.id));
    }

    pub(crate) fn has(&self, effect: Effect) -> bool {
        self.all.iter().any(|fault| fault.rule.effect == effect)
    }

    pub(crate) fn is_about_to_fire(&self, effect: Effect) -> bool {
        self.all.iter().any(|fault| fault.rule.effect == effect && fault.would_fire())
    }

    pub(crate) fn has_fired(&self) -> bool {
        !self.fired.is_empty()
    }

    pub(crate) fn take_fired(&mut self) -> Option<FaultId> {
        self.fired.pop_front()
    }

    pub(crate) fn begin_command(&mut self) {
        self.latest.clear();
    }

    pub(crate) fn latest(&self) -> &[Firing] {
        &self.latest
    }

    pub(crate) fn concerns_opcode(&self, opcode: Option<u8>) -> bool {
        self.all.iter().any(|fault| fault.takes_opcode(opcode))
    }

    /// Counts a match of the rule at `index`, and returns whether it fires.
    fn count_match(&mut self, index: usize) -> bool {
        let fault = &mut self.all[index];
        let (fires, id) = (fault.would_fire(), fault.id);
        fault.matched += 1;
        if fires {
            fault.fired += 1;
            if self.latest.iter().all(|firing| firing.id != id) {
                self.latest.push(Firing {
                    id,
                    mimics_guest_error: fault.rule.effect.mimics_guest_error(),
                });
            }
            self.fired.push_back(id);
        }
        fires
    }

    /// Adds the effect of the rule at `index` to `injection`, if it fires at that stage.
    fn try_rule(
        &mut self,
        index: usize,
        command: &CommandInfo,
        read: Option<&mut Transfer>,
        injection: &mut Injection,
    ) -> bool {
        let fires =
            command.stage_of(&self.all[index]) == Some(injection.stage) && self.count_match(index);
        if fires {
            let fault = &self.all[index];
            fault.rule.effect.inject(fault.id, command.overlap(fault), read, injection);
        }
        fires
    }

    /// Applies the delays and hangs. Rules after one that will refuse the command are skipped.
    pub(crate) fn on_arrival(&mut self, command: &CommandInfo) -> Injection {
        let refuses =
            |fault: &Fault| command.stage_of(fault) == Some(Stage::Start) && fault.would_fire();
        let mut injection = Injection::at(Stage::Arrival);
        for index in 0..self.all.iter().position(refuses).unwrap_or(self.all.len()) {
            self.try_rule(index, command, None, &mut injection);
        }
        injection
    }

    /// At most one rule fires here.
    pub(crate) fn on_start(&mut self, command: &CommandInfo) -> Injection {
        let mut injection = Injection::at(Stage::Start);
        (0..self.all.len()).find(|&index| self.try_rule(index, command, None, &mut injection));
        injection
    }

    /// For a read, the rules are tried in address order, up to the sector where the read stops.
    pub(crate) fn on_success(
        &mut self,
        mut command: CommandInfo,
        mut read: Option<&mut Transfer>,
    ) -> Injection {
        command.narrow_to(read.as_deref());
        let applies = |&index: &usize| command.stage_of(&self.all[index]) == Some(Stage::Success);
        let mut order: Vec<usize> = (0..self.all.len()).filter(applies).collect();
        order.sort_by_key(|&index| command.overlap(&self.all[index]).map(|sectors| sectors.start));
        let mut injection = Injection::at(Stage::Success);
        for index in order {
            command.narrow_to(read.as_deref());
            self.try_rule(index, &command, read.as_deref_mut(), &mut injection);
        }
        injection
    }

    fn any_fires(&mut self, matches: impl Fn(&Fault) -> bool) -> bool {
        (0..self.all.len()).any(|index| matches(&self.all[index]) && self.count_match(index))
    }

    /// Asked when the tray or the changer is about to move the disc of `slot`.
    pub(crate) fn stops_motion(&mut self, effect: Effect, slot: SlotNumber) -> bool {
        self.any_fires(|fault| fault.rule.effect == effect && fault.concerns(slot, None))
    }

    /// The first of `sectors` that a play may stop at.
    pub(crate) fn first_scratch(&self, disc: &Disc, sectors: &Range<Lba>) -> Option<Lba> {
        let scratches = self.all.iter().filter(|fault| fault.stops_play_of(disc));
        scratches.filter_map(|fault| Some(fault.overlap(sectors)?.start)).min()
    }

    /// Asked when play has come to a sector.
    pub(crate) fn fails_play_at(&mut self, disc: &Disc, lba: Lba) -> bool {
        self.any_fires(|fault| {
            fault.stops_play_of(disc) && fault.overlap(&(lba..lba + 1)).is_some()
        })
    }

    /// Asked when the laser is about to write. Returns the first of `sectors` at which a rule with
    /// this effect fires.
    pub(crate) fn fails_write(
        &mut self,
        effect: Effect,
        slot: SlotNumber,
        opcode: Option<u8>,
        sectors: &Range<Lba>,
    ) -> Option<Lba> {
        let place = |fault: &Fault| {
            let applies = fault.rule.effect == effect && fault.takes_opcode(opcode);
            let first = match fault.rule.sectors {
                Some(_) => fault.overlap(sectors)?.start,
                None => sectors.start,
            };
            (applies && fault.concerns(slot, None)).then_some(first)
        };
        let places = self.all.iter().enumerate();
        let mut places: Vec<(Lba, usize)> =
            places.filter_map(|(index, fault)| Some((place(fault)?, index))).collect();
        places.sort();
        places.into_iter().find(|&(_, index)| self.count_match(index)).map(|(lba, _)| lba)
    }
}
