//! Power conditions, and the timers of mode page 1Ah (MMC-2 7.1.5).

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::events::UnitEvent;
use super::{Drive, Time};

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
    const TENTH: Duration = Duration::from_millis(100);

    fn period(self) -> Option<Duration> {
        (self.is_on && self.tenths > 0).then(|| Self::TENTH * self.tenths)
    }
}

#[derive(Debug, Default, Serialize, Deserialize)]
pub(super) struct Power {
    pub(super) condition: Condition,
    /// Both timers count from here.
    last_use: Time,
}

impl Drive {
    /// For a command that needs the disc to turn.
    pub(super) fn wake(&mut self) {
        self.power.last_use = self.now;
        if self.power.condition != Condition::Active {
            self.enter(Condition::Active);
        }
    }

    pub(super) fn restart_power_timers(&mut self) {
        self.power.last_use = self.now;
    }

    pub(super) fn enter(&mut self, condition: Condition) {
        self.power.condition = condition;
        self.pickup.is_stopped |= condition >= Condition::Standby;
        self.raise_unit_event(UnitEvent::Power);
    }

    /// The next lower condition that a timer leads to, and when.
    pub(super) fn next_power_step(&self) -> Option<(Time, Condition)> {
        let step = |timer: Timer, condition: Condition| {
            let period = timer.period().filter(|_| self.power.condition < condition)?;
            Some((self.power.last_use.max(self.pickup.free_at) + period, condition))
        };
        let steps =
            [step(self.mode.idle, Condition::Idle), step(self.mode.standby, Condition::Standby)];
        steps.into_iter().flatten().min()
    }

    pub(super) fn follow_power_timers(&mut self) {
        if self.player.is_busy() {
            self.wake();
        }
        while let Some((_, condition)) = self.next_power_step().filter(|&(due, _)| due <= self.now)
        {
            self.enter(condition);
        }
    }
}
