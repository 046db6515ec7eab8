//! Power conditions, and the timers of mode page 1Ah (MMC-2 7.1.5).

use std::time::Duration;

use super::mode::{ModeValues, Timer};
use crate::drive::time::Time;
use crate::scsi::Sense;

/// By the codes of the power management event.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Condition {
    #[default]
    Active = 1,
    Idle = 2,
    /// The disc has stopped.
    Standby = 3,
    /// Only a reset ends it.
    Sleep = 4,
}

#[derive(Debug, Default)]
pub(crate) struct Power {
    pub(super) condition: Condition,
    /// Both timers count from here, or from when the pickup is free if that is later.
    pub(super) last_use: Time,
    pub(super) is_by_timer: bool,
}

impl Power {
    /// What REQUEST SENSE says of a low condition (table A.1).
    pub(crate) fn sense(&self) -> Option<Sense> {
        let qualifier = match (self.condition, self.is_by_timer) {
            (Condition::Active, _) => return None,
            (Condition::Sleep, _) => 0x00,
            (Condition::Idle, true) => 0x01,
            (Condition::Standby, true) => 0x02,
            (Condition::Idle, false) => 0x03,
            (Condition::Standby, false) => 0x04,
        };
        Some(Sense::IN_LOW_POWER_CONDITION.with_qualifier(qualifier))
    }

    pub(crate) fn condition(&self) -> Condition {
        self.condition
    }

    pub(crate) fn is_asleep(&self) -> bool {
        self.condition == Condition::Sleep
    }

    pub(crate) fn enter(&mut self, condition: Condition) {
        (self.condition, self.is_by_timer) = (condition, false);
    }

    pub(crate) fn restart_timers(&mut self, now: Time) {
        self.last_use = now;
    }

    /// Whether the time of page 0Dh has passed, after which an unused disc stops. That time doubles
    /// with each code (table 244).
    pub(crate) fn has_left_hold_track_state(
        &self,
        mode: &ModeValues,
        busy_until: Time,
        now: Time,
    ) -> bool {
        const SHORTEST: Duration = Duration::from_millis(125);
        const MINUTE: Duration = Duration::from_secs(60);

        let time = match mode.inactivity {
            code @ 0x1..=0x9 => SHORTEST * (1 << (code - 0x1)),
            code @ 0xa..=0xf => MINUTE * (1 << (code - 0xa)),
            _ => return false,
        };
        self.last_use.max(busy_until) + time < now
    }

    /// The next lower condition that a timer leads to, and when.
    fn next_step(&self, mode: &ModeValues, busy_until: Time) -> Option<(Time, Condition)> {
        if !(mode.idle.is_on || mode.standby.is_on) {
            return None;
        }
        let step = |timer: Timer, condition: Condition| {
            let period = timer.period().filter(|_| self.condition < condition)?;
            Some((self.last_use.max(busy_until) + period, condition))
        };
        let steps = [step(mode.idle, Condition::Idle), step(mode.standby, Condition::Standby)];
        steps.into_iter().flatten().min()
    }

    pub(crate) fn next_wake(&self, mode: &ModeValues, busy_until: Time) -> Option<Time> {
        self.next_step(mode, busy_until).map(|(time, _)| time)
    }

    /// Enters the next condition whose timer has run out, and returns it.
    pub(crate) fn advance(
        &mut self,
        mode: &ModeValues,
        busy_until: Time,
        now: Time,
    ) -> Option<Condition> {
        let (_, condition) = self.next_step(mode, busy_until).filter(|&(due, _)| due <= now)?;
        (self.condition, self.is_by_timer) = (condition, true);
        Some(condition)
    }
}
