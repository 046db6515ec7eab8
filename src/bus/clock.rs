//! The real or manual clock that supplies the drives' time.

use std::time::{Duration, Instant};

use parking_lot::Mutex;

use crate::drive::Time;

/// The drives' time, and for the real clock the `Instant` at which that time was set.
pub(crate) struct Clock(Mutex<(Time, Option<Instant>)>);

impl Clock {
    pub(crate) fn real() -> Self {
        Self(Mutex::new((Time::ZERO, Some(Instant::now()))))
    }

    pub(crate) fn manual() -> Self {
        Self(Mutex::default())
    }

    pub(super) fn is_real(&self) -> bool {
        self.0.lock().1.is_some()
    }

    pub(super) fn now(&self) -> Time {
        let (time, moment) = *self.0.lock();
        moment.map_or(time, |moment| time + moment.elapsed())
    }

    pub(super) fn set(&self, now: Time) {
        let mut reading = self.0.lock();
        *reading = (now, reading.1.map(|_| Instant::now()));
    }

    /// Only a manual clock can be moved.
    pub(super) fn advance(&self, duration: Duration) -> Option<Time> {
        let (time, None) = &mut *self.0.lock() else { return None };
        *time = *time + duration;
        Some(*time)
    }
}
