//! The key exchange and the region in format version 1.

use serde::{Deserialize, Serialize};

use super::{Challenge, Keys, Region, Step};
use crate::disc::dvd::Key;

#[derive(Serialize, Deserialize)]
pub(crate) struct KeysV1 {
    region: RegionV1,
    #[serde(default)]
    keys: ExchangeV1,
}

#[derive(Serialize, Deserialize)]
struct RegionV1 {
    mask: u8,
    changes_left: u8,
}

#[derive(Default, Serialize, Deserialize)]
struct ExchangeV1 {
    steps: [StepV1; 4],
    is_authenticated: bool,
    challenges: u64,
}

#[derive(Default, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
enum StepV1 {
    #[default]
    Free,
    Granted,
    Challenged(Key),
    Answered(Key),
    Challenging(Key, Challenge),
    Established(Key),
}

impl KeysV1 {
    pub(crate) fn of(keys: &Keys) -> Self {
        let Keys { steps, is_authenticated, challenges, region, cipher: _ } = *keys;
        let steps = steps.map(|step| match step {
            Step::Free => StepV1::Free,
            Step::Granted => StepV1::Granted,
            Step::Challenged(key) => StepV1::Challenged(key),
            Step::Answered(key) => StepV1::Answered(key),
            Step::Challenging(key, challenge) => StepV1::Challenging(key, challenge),
            Step::Established(key) => StepV1::Established(key),
        });
        Self {
            region: RegionV1 { mask: region.mask, changes_left: region.changes_left },
            keys: ExchangeV1 { steps, is_authenticated, challenges },
        }
    }

    /// The cipher is not saved, so the result has the default one.
    pub(crate) fn restore(self) -> Keys {
        let ExchangeV1 { steps, is_authenticated, challenges } = self.keys;
        let steps = steps.map(|step| match step {
            StepV1::Free => Step::Free,
            StepV1::Granted => Step::Granted,
            StepV1::Challenged(key) => Step::Challenged(key),
            StepV1::Answered(key) => Step::Answered(key),
            StepV1::Challenging(key, challenge) => Step::Challenging(key, challenge),
            StepV1::Established(key) => Step::Established(key),
        });
        let region = Region { mask: self.region.mask, changes_left: self.region.changes_left };
        Keys { steps, is_authenticated, challenges, region, ..Keys::default() }
    }
}
