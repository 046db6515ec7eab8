//! The audio that a drive has played. The drive reads no samples: whoever listens reads them.

use std::io;
use std::ops::Range;

use super::playback::{PlayMode, Trajectory};
use crate::disc::{Disc, Lba, Wait};
use crate::drive::unit::mode::Mixer;

/// A scan plays this many frames in a row, and then jumps.
const SCAN_SNIPPET: u32 = 15;
/// A third of a second.
const BATCH_SECTORS: u32 = 25;

/// Identifies one play command.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct PlayId(pub(super) u64);

/// What was played in a span of time. It does not borrow the drive, so any thread can read it.
#[derive(Clone, Debug)]
pub struct PlayedRange {
    pub(super) play: PlayId,
    pub(super) disc: Disc,
    pub(super) mixer: Mixer,
    pub(super) trajectory: Trajectory,
    pub(super) ticks: Range<u32>,
    /// No snippet of a scan goes beyond this.
    pub(super) limit: Lba,
}

impl PlayedRange {
    /// The play that it is part of, for [`Drive::fail_play`](crate::drive::Drive::fail_play).
    pub fn play(&self) -> PlayId {
        self.play
    }

    /// Reads the next samples from the disc, and applies the guest's volume and routing. They are
    /// 44.1 kHz stereo, 16 bits, little-endian. `None` means that all have been read.
    pub fn read_samples(&mut self) -> io::Result<Option<Vec<u8>>> {
        let Some(next) = self.next_sectors() else { return Ok(None) };
        let sectors =
            self.disc.read_sectors(next.start, next.end.sectors_after(next.start), Wait::Yes)?;
        // The end of the audio may cut a snippet short, and the rest of its time then passes too.
        let is_whole = next.start + sectors.len() as u32 >= next.end;
        self.ticks.start += if is_whole { self.next_ticks() } else { sectors.len() as u32 };
        let mut samples =
            sectors.iter().map(|sector| &sector.bytes[..]).collect::<Vec<_>>().concat();
        self.mixer.apply(&mut samples);
        Ok(Some(samples))
    }

    /// Extends this range by `next`, if that follows on unchanged. Returns whether it does.
    #[cfg(feature = "backend")]
    pub(crate) fn merge(&mut self, next: &Self) -> bool {
        let follows = (self.play, self.mixer, self.trajectory, self.ticks.end, self.limit)
            == (next.play, next.mixer, next.trajectory, next.ticks.start, next.limit);
        if follows {
            self.ticks.end = next.ticks.end;
        }
        follows
    }

    fn ticks_into_snippet(&self) -> u32 {
        if self.trajectory.mode == PlayMode::Play { 0 } else { self.ticks.start % SCAN_SNIPPET }
    }

    /// How many ticks the next batch lasts.
    fn next_ticks(&self) -> u32 {
        let most = match self.trajectory.mode {
            PlayMode::Play => BATCH_SECTORS,
            _ => SCAN_SNIPPET - self.ticks_into_snippet(),
        };
        most.min(self.ticks.len() as u32)
    }

    fn next_sectors(&self) -> Option<Range<Lba>> {
        let (tick, into_snippet) = (self.ticks.clone().next()?, self.ticks_into_snippet());
        let start =
            (self.trajectory.position(tick - into_snippet) + into_snippet).min(self.limit - 1);
        Some(start..self.limit.min(start + self.next_ticks()))
    }
}
