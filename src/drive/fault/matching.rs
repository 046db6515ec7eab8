//! A drive's rules, and which of them fire.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::check::check_numbers;
use super::{Depth, Effect, FaultId, Rule, RuleError};
use crate::disc::{Disc, Lba};
use crate::drive::saved::MAX_COUNT;
use crate::drive::{Drive, DriveEvent, SlotNumber, Time};

/// A rule that has fired for a command.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Firing {
    pub(crate) id: FaultId,
    /// It made up a result that could pass for the host's mistake.
    pub(crate) forges: bool,
}

/// A rule in a drive.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Fault {
    /// Its number.
    pub id: FaultId,
    /// The rule as it was added.
    pub rule: Rule,
    /// How often its conditions have held.
    pub matched: u64,
    /// How often its effect has happened.
    pub fired: u64,
    /// The disc that a scratch is on.
    #[serde(with = "crate::drive::saved::by_name")]
    disc: Option<Disc>,
}

impl Fault {
    /// Whether a drive could have come to hold it.
    pub(in crate::drive) fn is_valid(&self) -> bool {
        self.fired <= self.matched && self.matched < MAX_COUNT && check_numbers(&self.rule).is_ok()
    }

    /// Which of `sectors` the rule names.
    pub(super) fn overlap(&self, sectors: &Range<Lba>) -> Option<Range<Lba>> {
        let own = self.rule.sectors.as_ref()?;
        let common = sectors.start.max(Lba(*own.start()))..sectors.end.min(Lba(*own.end()) + 1);
        (!common.is_empty()).then_some(common)
    }

    /// A scratch goes with its disc, and any other rule with its slot.
    pub(super) fn concerns(&self, slot: SlotNumber, disc: Option<&Disc>) -> bool {
        match &self.disc {
            Some(own) => disc.is_some_and(|disc| disc.is_same(own)),
            None => self.rule.slot.is_none_or(|own| own == slot),
        }
    }

    pub(super) fn takes_opcode(&self, opcode: Option<u8>) -> bool {
        let opcodes = &self.rule.opcodes;
        opcodes.is_empty() || opcode.is_some_and(|opcode| opcodes.contains(&opcode))
    }

    fn is_spent(&self) -> bool {
        self.rule.count.or(self.rule.nth.map(|_| 1)).is_some_and(|count| self.fired >= count)
    }

    /// Whether the next match fires.
    pub(super) fn would_fire(&self) -> bool {
        let (rule, nth) = (&self.rule, self.matched + 1);
        !self.is_spent()
            && nth >= rule.nth.unwrap_or(1)
            && rule.probability.is_none_or(|chance| draw(rule.seed, nth) < chance)
    }

    fn stops_play_of(&self, disc: &Disc) -> bool {
        matches!(self.rule.effect, Effect::Scratch(Depth::Correctable | Depth::Unreadable))
            && self.rule.opcodes.is_empty()
            && !self.is_spent()
            && self.disc.as_ref().is_some_and(|own| own.is_same(disc))
    }
}

/// The n-th number of SplitMix64, from 0 up to 1. It is written out so that a seed means the same
/// in every release.
fn draw(seed: u64, nth: u64) -> f64 {
    let mut bits = seed.wrapping_add(nth.wrapping_mul(0x9e37_79b9_7f4a_7c15));
    bits = (bits ^ (bits >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    bits = (bits ^ (bits >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    ((bits ^ (bits >> 31)) >> 11) as f64 / (1_u64 << f64::MANTISSA_DIGITS) as f64
}

#[derive(Debug, Default, Serialize, Deserialize)]
pub(in crate::drive) struct Faults {
    pub(super) all: Vec<Fault>,
    pub(in crate::drive) last_id: u64,
    /// Those that the latest command has fired.
    #[serde(skip)]
    pub(in crate::drive) latest: Vec<Firing>,
}

impl Faults {
    pub(in crate::drive) fn len(&self) -> usize {
        self.all.len()
    }

    /// The first of `sectors` that a play may stop at.
    pub(in crate::drive) fn first_obstacle(
        &self,
        disc: &Disc,
        sectors: &Range<Lba>,
    ) -> Option<Lba> {
        let scratches = self.all.iter().filter(|fault| fault.stops_play_of(disc));
        scratches.filter_map(|fault| Some(fault.overlap(sectors)?.start)).min()
    }
}

impl Drive {
    /// Adds a rule after the others. One that could never fire is refused.
    pub fn add_fault(&mut self, rule: Rule, now: Time) -> Result<FaultId, RuleError> {
        self.advance(now);
        let disc = self.check_rule(&rule)?;
        self.faults.last_id += 1;
        let id = FaultId(self.faults.last_id);
        self.faults.all.push(Fault { id, rule, matched: 0, fired: 0, disc });
        Ok(id)
    }

    /// The rules, in the order in which they are tried. Resets keep them.
    pub fn faults(&self) -> &[Fault] {
        &self.faults.all
    }

    /// Removes a rule, or all with `None`, and starts the commands that hang because of it.
    pub fn clear_faults(&mut self, id: Option<FaultId>, now: Time) {
        self.advance(now);
        self.faults.all.retain(|fault| id.is_some_and(|id| id != fault.id));
        let remains = |effect: Effect| self.faults.all.iter().any(|own| own.rule.effect == effect);
        self.mechanism.is_jammed &= remains(Effect::ChangerJam);
        self.prediction.is_failing &= remains(Effect::PredictedFailure);
        self.release_hangs(id);
    }

    /// The rules that the command just submitted has fired.
    pub(crate) fn latest_faults(&self) -> &[Firing] {
        &self.faults.latest
    }

    /// Counts a match of the rule at `index`, and says whether it fires.
    pub(super) fn roll(&mut self, index: usize) -> bool {
        let fault = &mut self.faults.all[index];
        let (fires, id) = (fault.would_fire(), fault.id);
        fault.matched += 1;
        if fires {
            fault.fired += 1;
            let forges = fault.rule.effect.forges();
            if self.faults.latest.iter().all(|firing| firing.id != id) {
                self.faults.latest.push(Firing { id, forges });
            }
            self.notify(DriveEvent::FaultFired(id));
        }
        fires
    }

    fn any_fires(&mut self, matches: impl Fn(&Fault) -> bool) -> bool {
        (0..self.faults.len()).any(|index| matches(&self.faults.all[index]) && self.roll(index))
    }

    pub(in crate::drive) fn is_about_to_fire(&self, effect: Effect) -> bool {
        self.faults().iter().any(|fault| fault.rule.effect == effect && fault.would_fire())
    }

    /// To be asked when the tray is about to move.
    pub(in crate::drive) fn tray_sticks(&mut self) -> bool {
        let slot = self.mechanism.current;
        self.any_fires(|fault| fault.rule.effect == Effect::StuckTray && fault.concerns(slot, None))
    }

    /// To be asked when the changer is about to move the disc of `slot`.
    pub(in crate::drive) fn changer_jams(&mut self, slot: SlotNumber) -> bool {
        self.mechanism.is_jammed = self.any_fires(|fault| {
            fault.rule.effect == Effect::ChangerJam && fault.concerns(slot, None)
        });
        self.mechanism.is_jammed
    }

    /// To be asked when play has come to a sector.
    pub(in crate::drive) fn play_fails_at(&mut self, disc: &Disc, lba: Lba) -> bool {
        self.any_fires(|fault| {
            fault.stops_play_of(disc) && fault.overlap(&(lba..lba + 1)).is_some()
        })
    }
}
