//! One audio operation. Its position is computed from its start, so it cannot drift.

use std::ops::Range;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::{Mixer, Time};
use crate::disc::{Disc, FRAMES_PER_SECOND, Lba};
use crate::scsi::Sense;

const NANOS_PER_SECOND: u128 = 1_000_000_000;
/// A scan covers the disc at ten times the speed of play.
const SCAN_SPEED: u32 = 10;
/// Meanwhile it plays this many frames in a row, and then jumps.
const SCAN_SNIPPET: u32 = 15;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(super) enum PlayMode {
    Play,
    ScanForward,
    ScanReverse,
}

/// A movement over the disc. It is measured in ticks, which are 75ths of a second.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Course {
    pub(super) origin: Lba,
    pub(super) gait: PlayMode,
}

impl Course {
    pub(super) fn position(&self, ticks: u32) -> Lba {
        match self.gait {
            PlayMode::Play => self.origin + ticks,
            PlayMode::ScanForward => self.origin + ticks.saturating_mul(SCAN_SPEED),
            PlayMode::ScanReverse => self.origin - ticks.saturating_mul(SCAN_SPEED),
        }
    }

    /// The first tick at which the position has left `range`, which it is in now.
    pub(super) fn ticks_to_leave(&self, range: &Range<Lba>) -> u32 {
        match self.gait {
            PlayMode::Play => range.end.sectors_after(self.origin),
            PlayMode::ScanForward => range.end.sectors_after(self.origin).div_ceil(SCAN_SPEED),
            PlayMode::ScanReverse => {
                (self.origin.sectors_after(range.start) + 1).div_ceil(SCAN_SPEED)
            }
        }
    }
}

/// The audio that goes on without a break from `lba`, both ways.
pub(super) fn audio_around(disc: &Disc, lba: Lba) -> Result<Range<Lba>, Sense> {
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

/// Tells one play command from the next.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct PlayId(pub(super) u64);

/// What was played in a span of time. Whoever wants the samples reads them from the disc.
#[derive(Clone, Debug)]
pub(crate) struct PlayedRange {
    pub(crate) play: PlayId,
    pub(crate) disc: Disc,
    pub(crate) mixer: Mixer,
    pub(super) course: Course,
    pub(super) ticks: Range<u32>,
    /// No snippet of a scan goes beyond this.
    pub(super) limit: Lba,
}

impl PlayedRange {
    /// Takes `next` in, if it follows on unchanged.
    pub(crate) fn absorb(&mut self, next: &Self) -> bool {
        let follows = (self.play, self.mixer, self.course, self.ticks.end, self.limit)
            == (next.play, next.mixer, next.course, next.ticks.start, next.limit);
        if follows {
            self.ticks.end = next.ticks.end;
        }
        follows
    }

    /// Takes the next sectors that sound in a row, up to `most` of them.
    pub(crate) fn take_sectors(&mut self, most: u32) -> Option<Range<Lba>> {
        let tick = self.ticks.clone().next()?;
        let (into_snippet, room) = match self.course.gait {
            PlayMode::Play => (0, most),
            _ => (tick % SCAN_SNIPPET, most.min(SCAN_SNIPPET - tick % SCAN_SNIPPET)),
        };
        let count = room.min(self.ticks.end - tick);
        self.ticks.start += count;
        let start = (self.course.position(tick - into_snippet) + into_snippet).min(self.limit - 1);
        Some(start..self.limit.min(start + count))
    }
}
