//! Audio play (MMC-2 4.2.8, 6.1.7 to 6.1.11 and 6.1.30): starts, follows and ends an operation.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::fault::Faults;
use super::playback::{
    Course, PlayId, PlayMode, PlayedRange, audio_around, ticks_between, time_of_tick,
};
use super::saved::MAX_COUNT;
use super::saved::by_name::stand_in;
use super::{Drive, DriveEvent, Mixer, Time};
use crate::disc::{Disc, Lba, TrackNumber};
use crate::scsi::Sense;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum PlayEnd {
    Completed,
    /// By a command, or by the disc's leaving.
    Stopped,
    Failed,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum PlayState {
    NeverPlayed,
    Playing,
    Scanning,
    Paused,
    Ended(PlayEnd),
}

#[derive(Debug, Serialize, Deserialize)]
pub(super) struct Operation {
    #[serde(skip, default = "stand_in")]
    disc: Disc,
    course: Course,
    /// It ends on leaving these sectors.
    range: Range<Lba>,
    /// When the course began. `None` while paused.
    started: Option<Time>,
    /// How far along the course it has been followed.
    ticks: u32,
    track: TrackNumber,
    is_muted: bool,
    /// Where play ends if it takes over from a scan.
    play_end: Lba,
}

#[derive(Debug, Default, Serialize, Deserialize)]
pub(super) struct Player {
    operation: Option<Operation>,
    pub(super) id: PlayId,
    last_end: Option<PlayEnd>,
    has_played_position: bool,
    /// READ SUB-CHANNEL and REQUEST SENSE each report an end once.
    pub(super) end_for_subchannel: Option<PlayEnd>,
    pub(super) end_for_sense: Option<PlayEnd>,
}

impl Player {
    pub(super) fn state(&self) -> PlayState {
        match &self.operation {
            None => self.last_end.map_or(PlayState::NeverPlayed, PlayState::Ended),
            Some(operation) if operation.started.is_none() => PlayState::Paused,
            Some(operation) if operation.course.gait == PlayMode::Play => PlayState::Playing,
            Some(_) => PlayState::Scanning,
        }
    }

    /// Gives a play that was restored its disc. Says whether it is one that could be under way.
    pub(super) fn resume_on(&mut self, disc: Option<Disc>) -> bool {
        let (Some(operation), Some(disc)) = (&mut self.operation, disc) else {
            return self.operation.is_none() && self.id.0 < MAX_COUNT;
        };
        let (range, position) = (&operation.range, operation.course.position(operation.ticks));
        let audio = disc.span_at(position).unwrap_or(position..position);
        let is_valid = range.contains(&position)
            && audio.contains(&operation.course.origin)
            && audio.start <= range.start
            && range.end.max(operation.play_end) <= audio.end
            && disc
                .track_at(position)
                .is_some_and(|own| own.is_audio() && own.number == operation.track);
        operation.disc = disc;
        is_valid && self.id.0 < MAX_COUNT
    }

    pub(super) fn is_busy(&self) -> bool {
        self.operation.is_some()
    }
}

impl Operation {
    /// The tick at which it leaves its track, meets a scratch, or ends.
    fn next_milestone(&self, faults: &Faults) -> u32 {
        let track =
            self.disc.track(self.track).map_or(self.range.clone(), |t| t.pregap_start()..t.end());
        let end = track.end.min(self.range.end);
        let ahead = self.course.position(self.ticks) + 1..end;
        let scratch = faults
            .first_obstacle(&self.disc, &ahead)
            .filter(|_| self.course.gait == PlayMode::Play);
        self.course.ticks_to_leave(&(track.start.max(self.range.start)..scratch.unwrap_or(end)))
    }

    /// Plays on from `position`, or waits there.
    fn restart(&mut self, position: Lba, started: Option<Time>) {
        if self.course.gait != PlayMode::Play && position < self.play_end {
            self.range.end = self.play_end;
        }
        (self.course, self.ticks, self.started) =
            (Course { origin: position, gait: PlayMode::Play }, 0, started);
    }
}

impl Drive {
    pub(super) fn next_play_wake(&self) -> Option<Time> {
        let operation = self.player.operation.as_ref()?;
        Some(time_of_tick(operation.started?, operation.next_milestone(&self.faults)))
    }

    /// Goes on for as long as there is audio.
    pub(super) fn start_course(&mut self, disc: &Disc, course: Course) -> Result<(), Sense> {
        let audio = audio_around(disc, course.origin)?;
        self.start_play(
            disc,
            course,
            audio.start.max(course.origin.min(Lba::ZERO))..audio.end,
            false,
        );
        Ok(())
    }

    /// `range` is audio, and holds the course's origin.
    pub(super) fn start_play(
        &mut self,
        disc: &Disc,
        course: Course,
        range: Range<Lba>,
        is_muted: bool,
    ) {
        let Some(track) = disc.track_at(course.origin).map(|track| track.number) else { return };
        let play_end = self.player.operation.as_ref().map_or(range.end, |earlier| earlier.play_end);
        let play_end =
            if course.gait == PlayMode::Play { range.end } else { play_end.min(range.end) };
        self.stop_play();
        self.wake();
        self.fetch_deferred_disc();
        let started = Some(self.schedule(self.position, course.origin..course.origin));
        let disc = disc.clone();
        self.player = Player {
            operation: Some(Operation {
                disc,
                course,
                range,
                started,
                ticks: 0,
                track,
                is_muted,
                play_end,
            }),
            id: PlayId(self.player.id.0 + 1),
            ..Player::default()
        };
        self.position = course.origin;
        self.notify(DriveEvent::PlayStarted { track, lba: course.origin });
        self.fail_if_scratched();
    }

    /// A scan skips over scratches.
    fn fail_if_scratched(&mut self) {
        let playing =
            self.player.operation.as_ref().filter(|own| own.course.gait == PlayMode::Play);
        if playing
            .map(|own| own.disc.clone())
            .is_some_and(|disc| self.play_fails_at(&disc, self.position))
        {
            self.end_play(PlayEnd::Failed);
        }
    }

    /// Moves the end of a play that is under way without a break in it, and says whether there is one.
    pub(super) fn move_play_end(&mut self, end: Lba) -> bool {
        let is_playing = self.player.state() == PlayState::Playing;
        let Some(operation) = self.player.operation.as_mut().filter(|_| is_playing) else {
            return false;
        };
        (operation.range.end, operation.play_end) = (end, end);
        true
    }

    pub(super) fn pause_play(&mut self) {
        if let Some(operation) = &mut self.player.operation {
            operation.restart(self.position, None);
        }
    }

    pub(super) fn resume_play(&mut self) {
        let is_playing = self.player.state() == PlayState::Playing;
        if let Some(operation) = self.player.operation.as_mut().filter(|_| !is_playing) {
            operation.restart(self.position, Some(self.now));
        }
    }

    /// Also forgets an end that has not been reported.
    pub(super) fn stop_play(&mut self) {
        if self.player.is_busy() {
            self.end_play(PlayEnd::Stopped);
        }
        (self.player.end_for_subchannel, self.player.end_for_sense) = (None, None);
        self.player.has_played_position = false;
    }

    /// Where a play from the present position begins: after the last frame that was played.
    pub(super) fn play_origin(&self) -> Lba {
        self.position + u32::from(self.player.has_played_position)
    }

    /// The samples of this play could not be read. It may have run to its end meanwhile.
    pub(crate) fn fail_play(&mut self, play: PlayId, now: Time) {
        self.advance(now);
        let is_unreported = self.player.end_for_subchannel == Some(PlayEnd::Completed);
        if play == self.player.id && (self.player.is_busy() || is_unreported) {
            self.end_play(PlayEnd::Failed);
        }
    }

    pub(crate) fn is_playing(&self) -> bool {
        matches!(self.player.state(), PlayState::Playing | PlayState::Scanning)
    }

    fn end_play(&mut self, end: PlayEnd) {
        let player = &mut self.player;
        let is_play =
            player.operation.take().is_some_and(|ended| ended.course.gait == PlayMode::Play);
        player.has_played_position = is_play && end == PlayEnd::Completed;
        (player.last_end, player.end_for_subchannel, player.end_for_sense) =
            (Some(end), Some(end), Some(end));
        self.restart_power_timers();
        // 4.2.8 asks for this, and both 6.1.21.1 and the ATAPI annex forbid it.
        if end == PlayEnd::Failed && self.mode.immediate_play && self.config.model.follows_draft {
            self.attentions
                .raise(Sense::UNRECOVERED_READ_ERROR.at_sector(self.position.0).deferred());
        }
        self.end_commands_awaiting_play(end);
        self.notify(DriveEvent::PlayEnded { end, lba: self.position });
    }

    /// Follows the operation up to the present, track by track.
    pub(super) fn follow_play(&mut self) {
        while let Some(operation) = &mut self.player.operation {
            let Some(started) = operation.started else { return };
            let milestone = operation.next_milestone(&self.faults);
            let ticks = operation.ticks..ticks_between(started, self.now).min(milestone);
            if ticks.is_empty() {
                return;
            }
            operation.ticks = ticks.end;
            let is_at_milestone = ticks.end == milestone;
            let position = operation.course.position(ticks.end);
            let next_track = operation.disc.track_at(position).map(|track| track.number);
            let new_track = next_track.filter(|&track| track != operation.track);
            let stops_at_track =
                self.mode.stop_on_track_crossing && operation.course.gait == PlayMode::Play;
            let is_over =
                !operation.range.contains(&position) || (new_track.is_some() && stops_at_track);
            operation.track = next_track.unwrap_or(operation.track);
            self.position = match operation.course.gait {
                PlayMode::Play if is_over => position - 1,
                _ => position.clamp(operation.range.start, operation.range.end - 1),
            };

            let stretch = PlayedRange {
                play: self.player.id,
                disc: operation.disc.clone(),
                mixer: if operation.is_muted { Mixer::MUTED } else { self.mode.mixer },
                course: operation.course,
                ticks,
                limit: operation.range.end,
            };
            self.notify(DriveEvent::Played(stretch));
            match new_track {
                _ if is_over => self.end_play(PlayEnd::Completed),
                Some(track) => self.notify(DriveEvent::PlayTrackChanged { track, lba: position }),
                None => {}
            }
            if is_at_milestone {
                self.fail_if_scratched();
            }
        }
    }
}
