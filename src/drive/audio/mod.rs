//! Audio play (MMC-2 4.2.8, 6.1.7 to 6.1.11 and 6.1.30): starts, follows and ends an operation.

mod playback;
mod played;
pub(super) mod saved;

use std::ops::Range;

use super::faults::Faults;
use super::time::Time;
use super::unit::mode::{Mixer, ModeValues};
use crate::disc::{Disc, Lba, TrackNumber};
use crate::scsi::Sense;
pub(crate) use playback::{PlayMode, Trajectory, audio_around};
use playback::{ticks_between, time_of_tick};
pub use played::{PlayId, PlayedRange};

/// Why a play has ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum PlayEnd {
    /// It has reached its last sector.
    Completed,
    /// A command has stopped it, or the disc has left.
    Stopped,
    /// A sector could not be read.
    Failed,
}

/// What the audio player is doing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum PlayState {
    /// Nothing has been played since power-on.
    NeverPlayed,
    /// It plays at normal speed.
    Playing,
    /// It scans forwards or backwards.
    Scanning,
    /// It waits for a resume.
    Paused,
    /// The last play has ended.
    Ended(PlayEnd),
}

/// A play or a scan that has been checked, and may start.
#[derive(Debug)]
pub(crate) struct PlayRequest {
    pub(crate) disc: Disc,
    pub(crate) trajectory: Trajectory,
    /// The sectors to play. They are all audio, and include the trajectory's origin.
    pub(crate) range: Range<Lba>,
    pub(crate) is_muted: bool,
}

impl PlayRequest {
    /// A request that plays until the audio ends.
    pub(crate) fn unbounded(disc: &Disc, origin: Lba, mode: PlayMode) -> Result<Self, Sense> {
        let audio = audio_around(disc, origin)?;
        let range = audio.start.max(origin.min(Lba::ZERO))..audio.end;
        Ok(Self {
            disc: disc.clone(),
            trajectory: Trajectory { origin, mode },
            range,
            is_muted: false,
        })
    }
}

/// How far a play has come in one step.
pub(crate) struct Progress {
    pub(crate) played: PlayedRange,
    pub(crate) position: Lba,
    pub(crate) is_over: bool,
    /// The track that it has entered, and where.
    pub(crate) new_track: Option<(TrackNumber, Lba)>,
    /// It has come to the end of a track, or to a scratch.
    pub(crate) is_at_boundary: bool,
}

#[derive(Debug)]
struct Operation {
    disc: Disc,
    trajectory: Trajectory,
    /// It ends on leaving these sectors.
    range: Range<Lba>,
    /// When the trajectory began. `None` while paused.
    started: Option<Time>,
    /// How far along the trajectory it has been followed.
    ticks: u32,
    track: TrackNumber,
    is_muted: bool,
    /// Where play ends if it takes over from a scan.
    play_end: Lba,
}

impl Operation {
    fn is_play(&self) -> bool {
        self.trajectory.mode == PlayMode::Play
    }

    /// The tick at which it leaves its track, meets a scratch, or ends.
    fn next_boundary(&self, faults: &Faults) -> u32 {
        let track =
            self.disc.track(self.track).map_or(self.range.clone(), |t| t.pregap_start()..t.end());
        let end = track.end.min(self.range.end);
        let ahead = self.trajectory.position(self.ticks) + 1..end;
        let scratch = faults.first_scratch(&self.disc, &ahead).filter(|_| self.is_play());
        self.trajectory.ticks_to_leave(&(track.start.max(self.range.start)..scratch.unwrap_or(end)))
    }

    /// Plays on from `position`, or waits there.
    fn restart(&mut self, position: Lba, started: Option<Time>) {
        if !self.is_play() && position < self.play_end {
            self.range.end = self.play_end;
        }
        self.trajectory = Trajectory { origin: position, mode: PlayMode::Play };
        (self.ticks, self.started) = (0, started);
    }
}

/// The two commands that report the end of a play. Each does so once.
#[derive(Clone, Copy)]
pub(crate) enum Reporter {
    ReadSubchannel,
    RequestSense,
}

#[derive(Debug, Default)]
pub(crate) struct Player {
    operation: Option<Operation>,
    id: PlayId,
    last_end: Option<PlayEnd>,
    /// The sector at the pickup's position has been played.
    has_played_position: bool,
    /// The end that each [`Reporter`] has yet to report.
    unreported: [Option<PlayEnd>; 2],
}

impl Player {
    pub(crate) fn state(&self) -> PlayState {
        match &self.operation {
            None => self.last_end.map_or(PlayState::NeverPlayed, PlayState::Ended),
            Some(operation) if operation.started.is_none() => PlayState::Paused,
            Some(operation) if operation.is_play() => PlayState::Playing,
            Some(_) => PlayState::Scanning,
        }
    }

    /// It plays, scans or is paused.
    pub(crate) fn is_busy(&self) -> bool {
        self.operation.is_some()
    }

    /// The disc that is being played. `None` during a scan, which skips over scratches.
    pub(crate) fn playing_disc(&self) -> Option<&Disc> {
        self.operation.as_ref().filter(|own| own.is_play()).map(|own| &own.disc)
    }

    /// Where a play from the present position begins: after the last frame that was played.
    pub(crate) fn origin_at(&self, position: Lba) -> Lba {
        position + u32::from(self.has_played_position)
    }

    /// Where play ends if it takes over from `request`. A scan keeps the end of the play before it.
    pub(crate) fn play_end_for(&self, request: &PlayRequest) -> Lba {
        let earlier = self.operation.as_ref().filter(|_| request.trajectory.mode != PlayMode::Play);
        earlier.map_or(request.range.end, |earlier| earlier.play_end.min(request.range.end))
    }

    pub(crate) fn start(
        &mut self,
        request: PlayRequest,
        track: TrackNumber,
        play_end: Lba,
        time: Time,
    ) {
        let PlayRequest { disc, trajectory, range, is_muted } = request;
        let operation = Operation {
            disc,
            trajectory,
            range,
            started: Some(time),
            ticks: 0,
            track,
            is_muted,
            play_end,
        };
        *self = Self { operation: Some(operation), id: PlayId(self.id.0 + 1), ..Self::default() };
    }

    /// Changes the end of the current play without interrupting it. Returns whether a play is under
    /// way.
    pub(crate) fn move_end(&mut self, end: Lba) -> bool {
        let is_playing = self.state() == PlayState::Playing;
        if let Some(operation) = self.operation.as_mut().filter(|_| is_playing) {
            (operation.range.end, operation.play_end) = (end, end);
        }
        is_playing
    }

    pub(crate) fn pause(&mut self, position: Lba) {
        if let Some(operation) = &mut self.operation {
            operation.restart(position, None);
        }
    }

    pub(crate) fn resume(&mut self, position: Lba, now: Time) {
        let is_playing = self.state() == PlayState::Playing;
        if let Some(operation) = self.operation.as_mut().filter(|_| !is_playing) {
            operation.restart(position, Some(now));
        }
    }

    pub(crate) fn end(&mut self, end: PlayEnd) {
        let is_play = self.operation.take().is_some_and(|ended| ended.is_play());
        self.has_played_position = is_play && end == PlayEnd::Completed;
        (self.last_end, self.unreported) = (Some(end), [Some(end); 2]);
    }

    /// Called when the pickup moves for another reason than play.
    pub(crate) fn forget_end(&mut self) {
        (self.unreported, self.has_played_position) = Default::default();
    }

    pub(crate) fn unreported_end(&self, reporter: Reporter) -> Option<PlayEnd> {
        self.unreported[reporter as usize]
    }

    pub(crate) fn mark_end_reported(&mut self, reporter: Reporter) {
        self.unreported[reporter as usize] = None;
    }

    /// Whether this play is under way, or has completed without the guest's having been told.
    pub(crate) fn can_still_fail(&self, play: PlayId) -> bool {
        let is_unreported =
            self.unreported_end(Reporter::ReadSubchannel) == Some(PlayEnd::Completed);
        play == self.id && (self.is_busy() || is_unreported)
    }

    pub(crate) fn next_wake(&self, faults: &Faults) -> Option<Time> {
        let operation = self.operation.as_ref()?;
        Some(time_of_tick(operation.started?, operation.next_boundary(faults)))
    }

    /// Follows the operation up to `now`, or to the next boundary if that comes first.
    pub(crate) fn advance(
        &mut self,
        mode: &ModeValues,
        faults: &Faults,
        now: Time,
    ) -> Option<Progress> {
        let operation = self.operation.as_mut()?;
        let (started, boundary) = (operation.started?, operation.next_boundary(faults));
        let ticks = operation.ticks..ticks_between(started, now).min(boundary);
        if ticks.is_empty() {
            return None;
        }
        operation.ticks = ticks.end;
        let next = operation.trajectory.position(ticks.end);
        let new_track = operation.disc.track_at(next).map(|track| track.number);
        let new_track = new_track.filter(|&track| track != operation.track);
        let stops_at_track = mode.stop_on_track_crossing && operation.is_play();
        let is_over = !operation.range.contains(&next) || (new_track.is_some() && stops_at_track);
        operation.track = new_track.unwrap_or(operation.track);
        Some(Progress {
            position: match operation.is_play() && is_over {
                true => next - 1,
                false => next.clamp(operation.range.start, operation.range.end - 1),
            },
            is_over,
            new_track: new_track.map(|track| (track, next)),
            is_at_boundary: ticks.end == boundary,
            played: PlayedRange {
                play: self.id,
                disc: operation.disc.clone(),
                mixer: if operation.is_muted { Mixer::MUTED } else { mode.mixer },
                trajectory: operation.trajectory,
                ticks,
                limit: operation.range.end,
            },
        })
    }
}
