//! The fault rules in format version 1.

use serde::{Deserialize, Serialize};

use super::check::check_numbers;
use super::{Fault, FaultId, Faults, Rule};
use crate::drive::stored::{DiscName, MAX_COUNT};

#[derive(Serialize, Deserialize)]
pub(crate) struct FaultsV1 {
    all: Vec<FaultV1>,
    last_id: u64,
}

#[derive(Serialize, Deserialize)]
pub(super) struct FaultV1 {
    id: FaultId,
    rule: Rule,
    matched: u64,
    fired: u64,
    disc: Option<DiscName>,
}

impl From<Fault> for FaultV1 {
    fn from(Fault { id, rule, matched, fired, disc }: Fault) -> Self {
        Self { id, rule, matched, fired, disc: disc.as_ref().map(DiscName::of) }
    }
}

impl From<FaultV1> for Fault {
    fn from(FaultV1 { id, rule, matched, fired, disc }: FaultV1) -> Self {
        Self { id, rule, matched, fired, disc: disc.as_ref().map(DiscName::to_placeholder) }
    }
}

impl FaultsV1 {
    pub(crate) fn of(faults: &Faults) -> Self {
        Self { all: faults.all.iter().cloned().map(Into::into).collect(), last_id: faults.last_id }
    }

    /// `None` if no drive could have come to hold these rules.
    pub(crate) fn restore(self) -> Option<Faults> {
        let is_valid = |fault: &FaultV1| {
            fault.fired <= fault.matched
                && fault.matched < MAX_COUNT
                && check_numbers(&fault.rule).is_ok()
        };
        (self.last_id < MAX_COUNT && self.all.iter().all(is_valid)).then(|| Faults {
            all: self.all.into_iter().map(Into::into).collect(),
            last_id: self.last_id,
            ..Faults::default()
        })
    }
}
