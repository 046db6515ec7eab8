//! The position of a play or a scan. It is computed from the start, so it cannot drift.

use std::ops::Range;
use std::time::Duration;

use crate::disc::{Disc, FRAMES_PER_SECOND, Lba};
use crate::drive::time::Time;
use crate::scsi::Sense;

const NANOS_PER_SECOND: u128 = 1_000_000_000;
/// A scan covers the disc at ten times the speed of play.
const SCAN_SPEED: u32 = 10;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum PlayMode {
    Play,
    ScanForward,
    ScanReverse,
}

/// A movement over the disc. It is measured in ticks, which are 75ths of a second.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Trajectory {
    pub(crate) origin: Lba,
    pub(crate) mode: PlayMode,
}

impl Trajectory {
    pub(super) fn position(&self, ticks: u32) -> Lba {
        match self.mode {
            PlayMode::Play => self.origin + ticks,
            PlayMode::ScanForward => self.origin + ticks.saturating_mul(SCAN_SPEED),
            PlayMode::ScanReverse => self.origin - ticks.saturating_mul(SCAN_SPEED),
        }
    }

    /// The first tick at which the position has left `range`, which it is in now.
    pub(super) fn ticks_to_leave(&self, range: &Range<Lba>) -> u32 {
        match self.mode {
            PlayMode::Play => range.end.sectors_after(self.origin),
            PlayMode::ScanForward => range.end.sectors_after(self.origin).div_ceil(SCAN_SPEED),
            PlayMode::ScanReverse => {
                (self.origin.sectors_after(range.start) + 1).div_ceil(SCAN_SPEED)
            }
        }
    }
}

/// The audio that goes on without a break from `lba`, both ways.
pub(crate) fn audio_around(disc: &Disc, lba: Lba) -> Result<Range<Lba>, Sense> {
    match disc.track_at(lba).zip(disc.span_at(lba)) {
        Some((track, span)) if track.is_audio() => Ok(span),
        Some(_) => Err(Sense::ILLEGAL_MODE_FOR_TRACK.at_sector(lba.0)),
        None => Err(Sense::LBA_OUT_OF_RANGE.at_sector(lba.0)),
    }
}

pub(super) fn ticks_between(start: Time, now: Time) -> u32 {
    let nanos = now.since(start).as_nanos();
    u32::try_from(nanos * FRAMES_PER_SECOND as u128 / NANOS_PER_SECOND).unwrap_or(u32::MAX)
}

pub(super) fn time_of_tick(start: Time, ticks: u32) -> Time {
    let nanos = (u128::from(ticks) * NANOS_PER_SECOND).div_ceil(FRAMES_PER_SECOND as u128);
    start + Duration::from_nanos(nanos as u64)
}
