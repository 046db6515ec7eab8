//! How long the moving parts take.

use std::ops::Range;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::{Drive, Profile, Time};
use crate::disc::dvd::Layers;
use crate::disc::{Disc, Lba};
use crate::scsi::{Cdb, Sense};

/// As many as can be pending.
const MAX_EXTENDED: usize = 256;

/// The mechanical model of a drive. The default takes no time for anything.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Timing {
    /// For the tray to open or to close.
    pub tray_travel: Duration,
    /// For a changer to move a disc between its slot and the play position.
    pub changer_travel: Duration,
    /// For a disc to come up to speed.
    pub spin_up: Duration,
    /// For a seek across a full disc. A shorter one goes by the square root of its distance.
    pub full_seek: Duration,
    /// Sectors come no faster than the selected speed.
    pub limits_rate: bool,
}

impl Timing {
    /// About what a desktop drive takes.
    pub const MECHANICAL: Self = Self {
        tray_travel: Duration::from_millis(1500),
        changer_travel: Duration::from_secs(4),
        spin_up: Duration::from_secs(3),
        full_seek: Duration::from_millis(200),
        limits_rate: true,
    };
}

#[derive(Debug, Default, Serialize, Deserialize)]
pub(super) struct Pickup {
    /// When it will have done what it has been given.
    pub(super) free_at: Time,
    /// The host has stopped the disc.
    pub(super) is_stopped: bool,
    /// When a disc that was stopped is up to speed again.
    pub(super) spun_up_at: Time,
    /// Until then commands are refused, as the host started the disc and did not wait.
    pub(super) ready_at: Time,
    /// After reading the first address, the pickup goes on to the second by itself.
    pub(super) read_ahead: Option<(Lba, Lba)>,
    /// A fault takes the disc away in the middle of a read.
    pub(super) loses_disc_at: Option<Time>,
    /// The commands that were refused for lack of time, and may now take it.
    #[serde(skip)]
    extended: Vec<Cdb>,
}

impl Drive {
    /// Starts a stopped disc, and says when it is up to speed.
    pub(super) fn spin_up(&mut self) -> Time {
        if std::mem::take(&mut self.pickup.is_stopped) {
            self.pickup.free_at = self.pickup.free_at.max(self.now) + self.config.timing.spin_up;
            self.pickup.spun_up_at = self.pickup.free_at;
        }
        self.pickup.spun_up_at
    }

    pub(super) fn lose_disc_if_due(&mut self) {
        if self.pickup.loses_disc_at.take_if(|time| *time <= self.now).is_some() {
            self.lose_disc();
        }
    }

    fn layers(&self) -> Layers {
        self.mounted().map_or(Layers::holding(1), Disc::layers)
    }

    /// The next sector comes by without a seek, unless it is at the other edge of another layer.
    pub(super) fn seek_time(&self, from: Lba, to: Lba) -> Duration {
        let (from, to) = (self.layers().beside(from), self.layers().beside(to));
        let distance = Some(to.sectors_after(from)).filter(|&sectors| sectors > 1).unwrap_or(0);
        let full = self.profile().unwrap_or(Profile::CdRom).full_disc_sectors();
        let stroke = (f64::from(distance) / f64::from(full)).min(1.0);
        let seconds = self.config.timing.full_seek.as_secs_f64() * stroke.sqrt();
        Duration::try_from_secs_f64(seconds).unwrap_or(Duration::MAX)
    }

    /// Refuses a command of group 1 that would end too late, unless it is sent again (MMC-2 4.1.6).
    pub(super) fn check_time_out(&mut self, cdb: Cdb, end: Time) -> Result<(), Sense> {
        let needed = end.since(self.now);
        let is_heeded = self.mode.heeds_time_out || self.config.model.follows_draft;
        if !is_heeded || needed <= Duration::from_secs(self.mode.time_out.into()) {
            return Ok(());
        }
        let extended = &mut self.pickup.extended;
        if let Some(index) = extended.iter().position(|&earlier| earlier == cdb) {
            extended.remove(index);
            return Ok(());
        }
        extended.truncate(MAX_EXTENDED - 1);
        extended.insert(0, cdb);
        self.free_pickup();
        Err(Sense::insufficient_time(needed.as_secs_f64().ceil() as u32))
    }

    /// The time-out of the commands in group 2, in seconds: enough to fill the disc.
    pub(super) fn longest_operation(&self) -> u16 {
        const WITHOUT_TIMING: u64 = 600;

        let profile = self.profile().unwrap_or(Profile::CdR);
        let bytes = u64::from(profile.full_disc_sectors()) * profile.bytes_per_sector();
        let writing = Duration::from_millis(bytes) / u32::from(self.write_speed());
        let writing = if self.config.timing.limits_rate { writing.as_secs() } else { 0 };
        (WITHOUT_TIMING + writing).try_into().unwrap_or(u16::MAX)
    }

    /// Has the pickup go from `from` to `sectors` and read them, and says when that is done.
    pub(super) fn schedule(&mut self, from: Lba, sectors: Range<Lba>) -> Time {
        let timing = self.config.timing;
        if timing == Timing::default() {
            return self.now;
        }
        self.spin_up();
        let profile = self.profile().unwrap_or(Profile::CdRom);
        let has_jumped =
            |&mut (trigger, target): &mut (Lba, Lba)| from == trigger && sectors.start == target;
        let is_next = self.pickup.read_ahead.take_if(has_jumped).is_some();
        let (first, last) = (sectors.start, sectors.end - 1);
        let seek = self.seek_time(if is_next { first - 1 } else { from }, first);
        let layer_break = self.layers().layer_break().filter(|&lba| first < lba && lba <= last);
        let seek =
            layer_break.map_or(seek, |lba| seek.saturating_add(self.seek_time(lba - 1, lba)));
        let bytes =
            u64::from(sectors.end.sectors_after(sectors.start)) * profile.bytes_per_sector();
        let reading = Duration::from_millis(bytes) / u32::from(self.speed());

        let arrival = self.mechanism.motion.map_or(self.now, |(_, arrival)| arrival);
        self.pickup.free_at = self.pickup.free_at.max(arrival)
            + seek
            + if timing.limits_rate { reading } else { Duration::ZERO };
        self.pickup.free_at
    }
}
