//! The speeds and seek times of a model with the disc that it holds. Speeds are in kB/s.

use std::ops::Range;
use std::time::Duration;

use crate::disc::dvd::Layers;
use crate::disc::{Disc, Lba};
use crate::drive::loader::Mechanism;
use crate::drive::model::{DriveConfig, Profile, Timing};
use crate::drive::time::Time;

/// The multiples of single speed that are listed for writing, below the top speed.
const WRITE_MULTIPLES: [u16; 6] = [32, 16, 8, 4, 2, 1];

#[derive(Clone, Copy)]
pub(crate) struct Mechanics<'a> {
    config: &'a DriveConfig,
    mechanism: &'a Mechanism,
}

impl<'a> Mechanics<'a> {
    pub(crate) fn new(config: &'a DriveConfig, mechanism: &'a Mechanism) -> Self {
        Self { config, mechanism }
    }

    pub(super) fn timing(self) -> &'a Timing {
        &self.config.timing
    }

    pub(super) fn arrival(self) -> Option<Time> {
        self.mechanism.arrival()
    }

    /// An empty drive counts as holding a CD.
    fn profile(self) -> Profile {
        self.mechanism.profile(&self.config.model).unwrap_or(Profile::CdRom)
    }

    fn layers(self) -> Layers {
        self.mechanism.readable(&self.config.model).map_or(Layers::holding(1), Disc::layers)
    }

    /// The drive writes as fast as it reads.
    pub(crate) fn max_speed(self) -> u16 {
        self.config.model.max_speed(self.mechanism.profile(&self.config.model))
    }

    /// The speed under a limit that the guest has set. It is never below single speed.
    pub(crate) fn speed(self, limit: Option<u16>) -> u16 {
        limit.unwrap_or(u16::MAX).max(self.profile().speed(1)).min(self.max_speed())
    }

    /// The speeds that the drive lists for writing, the fastest first.
    pub(crate) fn write_speeds(self) -> Vec<u16> {
        let most = self.max_speed();
        let slower = WRITE_MULTIPLES.map(|multiple| self.profile().speed(multiple));
        [most].into_iter().chain(slower.into_iter().filter(|&speed| speed < most)).collect()
    }

    /// How long the laser takes to pass this many sectors. Zero unless the timing limits the rate.
    pub(crate) fn transfer_time(self, sectors: u32, limit: Option<u16>) -> Duration {
        if !self.timing().limits_rate {
            return Duration::ZERO;
        }
        let bytes = u64::from(sectors) * self.profile().bytes_per_sector();
        Duration::from_millis(bytes) / u32::from(self.speed(limit))
    }

    /// The next sector needs no seek, unless it lies at the opposite edge of another layer.
    pub(crate) fn seek_time(self, from: Lba, to: Lba) -> Duration {
        let (from, to) = (self.layers().beside(from), self.layers().beside(to));
        let distance = Some(to.sectors_after(from)).filter(|&sectors| sectors > 1).unwrap_or(0);
        let stroke = (f64::from(distance) / f64::from(self.profile().full_disc_sectors())).min(1.0);
        let seconds = self.timing().full_seek.as_secs_f64() * stroke.sqrt();
        Duration::try_from_secs_f64(seconds).unwrap_or(Duration::MAX)
    }

    /// The time to seek to `sectors`, plus the seek at any layer break within them.
    pub(super) fn access_time(self, from: Lba, sectors: &Range<Lba>) -> Duration {
        let (first, last) = (sectors.start, sectors.end - 1);
        let seek = self.seek_time(from, first);
        let layer_break = self.layers().layer_break().filter(|&lba| first < lba && lba <= last);
        layer_break.map_or(seek, |lba| seek.saturating_add(self.seek_time(lba - 1, lba)))
    }

    /// The time-out of the commands in group 2, in seconds: enough to fill the disc.
    pub(crate) fn longest_operation(self, write_limit: Option<u16>) -> u16 {
        const WITHOUT_TIMING: u64 = 600;

        let writing = self.transfer_time(self.profile().full_disc_sectors(), write_limit);
        (WITHOUT_TIMING + writing.as_secs()).try_into().unwrap_or(u16::MAX)
    }
}
