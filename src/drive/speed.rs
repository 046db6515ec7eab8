//! The speeds that a drive offers and has selected.

use super::{Drive, Profile};

/// Of single speed, as listed below the fastest.
const WRITE_MULTIPLES: [u16; 6] = [32, 16, 8, 4, 2, 1];

impl Drive {
    /// The top read speed for the mounted disc, in kB/s.
    pub(super) fn max_speed(&self) -> u16 {
        self.config.model.max_speed(self.profile())
    }

    /// The selected read speed in kB/s.
    pub(super) fn speed(&self) -> u16 {
        self.speed_within(self.speed_limit)
    }

    /// It is never below single speed.
    pub(super) fn speed_within(&self, limit: Option<u16>) -> u16 {
        let single_speed = self.profile().unwrap_or(Profile::CdRom).speed(1);
        limit.unwrap_or(u16::MAX).max(single_speed).min(self.max_speed())
    }

    /// In kB/s. The drive can write as fast as it reads.
    pub(super) fn write_speed(&self) -> u16 {
        self.speed_within(self.recorder.speed_limit)
    }

    /// The speeds that the drive lists for writing, the fastest first.
    pub(super) fn write_speeds(&self) -> Vec<u16> {
        let (profile, most) = (self.profile().unwrap_or(Profile::CdR), self.max_speed());
        let slower = WRITE_MULTIPLES.map(|multiple| profile.speed(multiple));
        [most].into_iter().chain(slower.into_iter().filter(|&speed| speed < most)).collect()
    }
}
