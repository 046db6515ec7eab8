//! The optical pickup and the spindle: where the pickup is, and when it will be done.

mod mechanics;
pub(super) mod saved;

use std::ops::Range;
use std::time::Duration;

use super::model::Timing;
use super::time::Time;
use crate::disc::Lba;
use crate::scsi::{Cdb, Sense};
pub(crate) use mechanics::Mechanics;

/// The most commands that are remembered as refused for lack of time: as many as can be pending.
const MAX_TIMED_OUT: usize = 256;

#[derive(Debug, Default)]
pub(crate) struct Pickup {
    position: Lba,
    /// The limit from SET CD SPEED, in kB/s.
    speed_limit: Option<u16>,
    /// When the pickup will have finished its scheduled work.
    free_at: Time,
    /// The disc has been stopped.
    is_stopped: bool,
    /// When a disc that was stopped is up to speed again.
    spun_up_at: Time,
    /// Until then commands are refused, as the guest started the disc and did not wait.
    ready_at: Time,
    /// After reading the first address, the pickup goes on to the second by itself.
    read_ahead: Option<(Lba, Lba)>,
    /// When a fault takes the disc away in the middle of a read.
    loses_disc_at: Option<Time>,
    /// The commands that were refused with a timeout. A retry is allowed to exceed the limit.
    timed_out: Vec<Cdb>,
}

impl Pickup {
    pub(crate) fn position(&self) -> Lba {
        self.position
    }

    pub(crate) fn move_to(&mut self, position: Lba) {
        self.position = position;
    }

    pub(crate) fn speed_limit(&self) -> Option<u16> {
        self.speed_limit
    }

    pub(crate) fn set_speed_limit(&mut self, limit: Option<u16>) {
        self.speed_limit = limit;
    }

    pub(crate) fn set_read_ahead(&mut self, jump: Option<(Lba, Lba)>) {
        self.read_ahead = jump;
    }

    pub(crate) fn free_at(&self) -> Time {
        self.free_at
    }

    pub(crate) fn is_becoming_ready(&self, now: Time) -> bool {
        now < self.ready_at
    }

    pub(crate) fn mount(&mut self) {
        (self.position, self.speed_limit) = (Lba::ZERO, None);
    }

    /// Drops all work. The position and the speed stay until the next disc.
    pub(crate) fn unmount(&mut self) {
        *self = Self { position: self.position, speed_limit: self.speed_limit, ..Self::default() };
    }

    pub(crate) fn stop_disc(&mut self) {
        self.is_stopped = true;
    }

    /// Starts a stopped disc, and returns when it is up to speed.
    pub(crate) fn spin_up(&mut self, timing: &Timing, now: Time) -> Time {
        if std::mem::take(&mut self.is_stopped) {
            self.free_at = self.free_at.max(now) + timing.spin_up;
            self.spun_up_at = self.free_at;
        }
        self.spun_up_at
    }

    /// As [`Self::spin_up`], and the drive is not ready until then.
    pub(crate) fn start_unit(&mut self, timing: &Timing, now: Time) -> Time {
        self.ready_at = self.spin_up(timing, now);
        self.ready_at
    }

    /// Ends the spin-up now, if it is what a command has been waiting for until `deadline`.
    pub(crate) fn finish_spin_up(&mut self, deadline: Time, now: Time) {
        if self.ready_at == deadline {
            (self.ready_at, self.spun_up_at) = (now, now);
        }
    }

    /// Has the pickup go from `from` to `sectors` and read them, and returns when that is done.
    pub(crate) fn schedule_read(
        &mut self,
        mechanics: Mechanics<'_>,
        from: Lba,
        sectors: Range<Lba>,
        now: Time,
    ) -> Time {
        let timing = mechanics.timing();
        if *timing == Timing::default() {
            return now;
        }
        self.spin_up(timing, now);
        let has_jumped =
            |&mut (trigger, target): &mut (Lba, Lba)| from == trigger && sectors.start == target;
        let is_next = self.read_ahead.take_if(has_jumped).is_some();
        let seek = mechanics.access_time(if is_next { sectors.start - 1 } else { from }, &sectors);
        let reading =
            mechanics.transfer_time(sectors.end.sectors_after(sectors.start), self.speed_limit);
        self.free_at = self.free_at.max(mechanics.arrival().unwrap_or(now)) + seek + reading;
        self.free_at
    }

    /// Has the pickup write where it is for `duration`, and returns when that is done.
    pub(crate) fn schedule_write(
        &mut self,
        mechanics: Mechanics<'_>,
        duration: Duration,
        now: Time,
    ) -> Time {
        let start = self.schedule_read(mechanics, self.position, self.position..self.position, now);
        if !mechanics.timing().limits_rate {
            return start;
        }
        self.free_at = start.max(now) + duration;
        self.free_at
    }

    /// Drops the work that nothing waits for any more. `needed_until` is the last such wait's end.
    pub(crate) fn release(&mut self, needed_until: Option<Time>) {
        self.free_at = self.spun_up_at.max(needed_until.unwrap_or_default());
    }

    /// Refuses a command of group 1 that needs longer than `limit`, unless it is being sent again
    /// (MMC-2 4.1.6).
    pub(crate) fn check_time_out(
        &mut self,
        cdb: Cdb,
        needed: Duration,
        limit: Duration,
    ) -> Result<(), Sense> {
        if needed <= limit {
            return Ok(());
        }
        if let Some(index) = self.timed_out.iter().position(|&earlier| earlier == cdb) {
            self.timed_out.remove(index);
            return Ok(());
        }
        self.timed_out.truncate(MAX_TIMED_OUT - 1);
        self.timed_out.insert(0, cdb);
        Err(Sense::insufficient_time(needed.as_secs_f64().ceil() as u32))
    }

    /// Makes [`Self::advance`] report the loss of the disc when the present work is done.
    pub(crate) fn lose_disc_when_free(&mut self) {
        self.loses_disc_at.get_or_insert(self.free_at);
    }

    pub(crate) fn next_wake(&self) -> Option<Time> {
        self.loses_disc_at
    }

    /// Returns whether the disc is lost now.
    #[must_use]
    pub(crate) fn advance(&mut self, now: Time) -> bool {
        self.loses_disc_at.take_if(|time| *time <= now).is_some()
    }
}
