//! Sleeps until the earliest time that any drive has asked for, and for ever if none has.

use parking_lot::{Condvar, Mutex};

use crate::drive::Time;

#[derive(Default)]
pub(super) struct Alarm {
    due: Mutex<Option<Time>>,
    changed: Condvar,
}

impl Alarm {
    pub(super) fn ring_by(&self, time: Time) {
        let mut due = self.due.lock();
        if due.is_none_or(|due| time < due) {
            *due = Some(time);
            self.changed.notify_one();
        }
    }

    /// Returns once the alarm is due, and leaves it unset.
    pub(super) fn wait(&self, now: impl Fn() -> Time) {
        let mut due = self.due.lock();
        loop {
            let now = now().since_power_on();
            match due.map(Time::since_power_on) {
                None => self.changed.wait(&mut due),
                Some(time) if time > now => {
                    self.changed.wait_for(&mut due, time - now);
                }
                Some(_) => break,
            }
        }
        *due = None;
    }
}
