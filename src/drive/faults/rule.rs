//! A rule, and whether it matches and fires.

use std::ops::{Range, RangeInclusive};

use serde::{Deserialize, Serialize};

use super::Effect;
use super::saved::FaultV1;
use crate::disc::{Disc, Lba};
use crate::drive::loader::SlotNumber;
use crate::drive::read::Depth;

/// The number of a rule in its drive, from 1.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct FaultId(pub u64);

/// When an effect happens. Start from [`Rule::new`] and narrow it down.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Rule {
    /// What happens.
    pub effect: Effect,
    /// The opcodes that the rule matches. An empty list matches any.
    pub opcodes: Vec<u8>,
    /// The command touches one of these addresses.
    pub sectors: Option<RangeInclusive<i32>>,
    /// This slot is the current one, or the one that a jammed changer was asked for.
    pub slot: Option<SlotNumber>,
    /// It first fires on this match, from 1, and then only once unless `count` says more.
    pub nth: Option<u64>,
    /// It fires at most this often.
    pub count: Option<u64>,
    /// The chance that a match fires, above 0 and up to 1.
    pub probability: Option<f64>,
    /// The same seed picks the same matches.
    pub seed: u64,
}

impl Rule {
    /// A rule that fires whenever its effect can happen.
    pub fn new(effect: Effect) -> Self {
        Self {
            effect,
            opcodes: Vec::new(),
            sectors: None,
            slot: None,
            nth: None,
            count: None,
            probability: None,
            seed: 0,
        }
    }
}

/// A rule in a drive.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(into = "FaultV1", from = "FaultV1")]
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
    pub(super) disc: Option<Disc>,
}

impl Fault {
    /// Which of `sectors` the rule names.
    pub(super) fn overlap(&self, sectors: &Range<Lba>) -> Option<Range<Lba>> {
        let own = self.rule.sectors.as_ref()?;
        let common = sectors.start.max(Lba(*own.start()))..sectors.end.min(Lba(*own.end()) + 1);
        (!common.is_empty()).then_some(common)
    }

    /// Whether the rule applies here. A scratch follows its disc, and any other rule stays with its
    /// slot.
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

    pub(super) fn stops_play_of(&self, disc: &Disc) -> bool {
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
