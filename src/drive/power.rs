//! Power conditions, and the timers of mode page 1Ah (MMC-2 7.1.5).

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::events::UnitEvent;
use super::{Drive, Time, tenths};
use crate::scsi::Sense;

/// By the codes of the power management event.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(super) enum Condition {
    #[default]
    Active = 1,
    Idle = 2,
    /// The disc has stopped.
    Standby = 3,
    /// Only a reset ends it.
    Sleep = 4,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Timer {
    pub(super) is_on: bool,
    pub(super) tenths: u32,
}

impl Timer {
    fn period(self) -> Option<Duration> {
        (self.is_on && self.tenths > 0).then(|| tenths(self.tenths))
    }
}

#[derive(Debug, Default, Serialize, Deserialize)]
pub(super) struct Power {
    pub(super) condition: Condition,
    /// Both timers count from here.
    last_use: Time,
    #[serde(default)]
    is_by_timer: bool,
}

impl Power {
    /// What REQUEST SENSE says of a low condition (table A.1).
    pub(super) fn sense(&self) -> Option<Sense> {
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
}

impl Drive {
    /// For a command that needs the disc to turn.
    pub(super) fn wake(&mut self) {
        self.pickup.is_stopped |= self.has_left_hold_track_state();
        self.power.last_use = self.now;
        if self.power.condition != Condition::Active {
            self.enter(Condition::Active);
        }
    }

    /// The time of page 0Dh has passed, which doubles with each code (table 244).
    fn has_left_hold_track_state(&self) -> bool {
        const SHORTEST: Duration = Duration::from_millis(125);
        const MINUTE: Duration = Duration::from_secs(60);

        let time = match self.mode.inactivity {
            code @ 0x1..=0x9 => SHORTEST * (1 << (code - 0x1)),
            code @ 0xa..=0xf => MINUTE * (1 << (code - 0xa)),
            _ => return false,
        };
        !self.is_in_use() && self.last_use() + time < self.now
    }

    fn is_in_use(&self) -> bool {
        self.player.is_busy() || self.streamer.is_active()
    }

    fn last_use(&self) -> Time {
        self.power.last_use.max(self.pickup.free_at)
    }

    pub(super) fn restart_power_timers(&mut self) {
        self.power.last_use = self.now;
    }

    pub(super) fn enter(&mut self, condition: Condition) {
        (self.power.condition, self.power.is_by_timer) = (condition, false);
        self.pickup.is_stopped |= condition >= Condition::Standby;
        self.raise_unit_event(UnitEvent::Power(condition));
    }

    /// The next lower condition that a timer leads to, and when.
    pub(super) fn next_power_step(&self) -> Option<(Time, Condition)> {
        let step = |timer: Timer, condition: Condition| {
            let period = timer.period().filter(|_| self.power.condition < condition)?;
            Some((self.last_use() + period, condition))
        };
        let steps =
            [step(self.mode.idle, Condition::Idle), step(self.mode.standby, Condition::Standby)];
        steps.into_iter().flatten().min()
    }

    pub(super) fn follow_power_timers(&mut self) {
        if self.is_in_use() {
            self.wake();
        }
        while let Some((_, condition)) = self.next_power_step().filter(|&(due, _)| due <= self.now)
        {
            self.enter(condition);
            self.power.is_by_timer = true;
        }
    }
}
