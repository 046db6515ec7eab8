//! The time that a drive is told.

use std::ops::Add;
use std::time::Duration;

use serde::{Deserialize, Serialize};

/// A moment, counted from the drive's power-on on whatever clock its owner keeps.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Time(Duration);

impl Time {
    /// Power-on.
    pub const ZERO: Self = Self(Duration::ZERO);

    /// How long after power-on this is.
    pub fn since_power_on(self) -> Duration {
        self.0
    }

    /// The time since `earlier`, or zero if `earlier` is later.
    pub(crate) fn since(self, earlier: Self) -> Duration {
        self.0.saturating_sub(earlier.0)
    }
}

impl Add<Duration> for Time {
    type Output = Self;

    fn add(self, duration: Duration) -> Self {
        Self(self.0.saturating_add(duration))
    }
}

/// The unit of the timers in mode pages.
pub(super) fn tenths(count: u32) -> Duration {
    Duration::from_millis(100) * count
}
