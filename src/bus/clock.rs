//! The clock that the drives are told.

use std::time::{Duration, Instant};

use parking_lot::Mutex;

use crate::drive::Time;

pub(crate) enum Clock {
    /// Since this moment.
    Real(Instant),
    Manual(Mutex<Time>),
}

impl Clock {
    pub(crate) fn real() -> Self {
        Self::Real(Instant::now())
    }

    pub(crate) fn manual() -> Self {
        Self::Manual(Mutex::new(Time::ZERO))
    }

    pub(super) fn now(&self) -> Time {
        match self {
            Self::Real(start) => Time::ZERO + start.elapsed(),
            Self::Manual(now) => *now.lock(),
        }
    }

    pub(super) fn advance(&self, duration: Duration) -> Option<Time> {
        let Self::Manual(now) = self else { return None };
        let mut now = now.lock();
        *now = *now + duration;
        Some(*now)
    }
}
