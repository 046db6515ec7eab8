//! The audio player in format version 1.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::{Operation, PlayEnd, PlayId, PlayMode, Player, Trajectory};
use crate::disc::{Disc, Lba, TrackNumber};
use crate::drive::stored::{MAX_COUNT, stored_enum};
use crate::drive::time::Time;

#[derive(Serialize, Deserialize)]
pub(crate) struct PlayerV1 {
    operation: Option<OperationV1>,
    id: u64,
    last_end: Option<PlayEndV1>,
    has_played_position: bool,
    end_for_subchannel: Option<PlayEndV1>,
    end_for_sense: Option<PlayEndV1>,
}

stored_enum!(PlayEndV1 for PlayEnd { Completed = "completed", Stopped = "stopped", Failed = "failed" });

stored_enum!(PlayModeV1 for PlayMode {
    Play = "play",
    ScanForward = "scan-forward",
    ScanReverse = "scan-reverse",
});

#[derive(Serialize, Deserialize)]
struct OperationV1 {
    course: TrajectoryV1,
    range: Range<Lba>,
    started: Option<Time>,
    ticks: u32,
    track: TrackNumber,
    is_muted: bool,
    play_end: Lba,
}

#[derive(Serialize, Deserialize)]
struct TrajectoryV1 {
    origin: Lba,
    gait: PlayModeV1,
}

impl PlayerV1 {
    pub(crate) fn of(player: &Player) -> Self {
        let Player { ref operation, id, last_end, has_played_position, unreported } = *player;
        let [end_for_subchannel, end_for_sense] = unreported.map(|end| end.map(Into::into));
        let (operation, last_end) =
            (operation.as_ref().map(OperationV1::of), last_end.map(Into::into));
        Self {
            operation,
            id: id.0,
            last_end,
            has_played_position,
            end_for_subchannel,
            end_for_sense,
        }
    }

    /// `None` if this play cannot be under way on `disc`.
    pub(crate) fn restore(self, disc: Option<Disc>) -> Option<Player> {
        let operation = match self.operation {
            Some(operation) => Some(operation.restore(disc?)?),
            None => None,
        };
        (self.id < MAX_COUNT).then(|| Player {
            operation,
            id: PlayId(self.id),
            last_end: self.last_end.map(Into::into),
            has_played_position: self.has_played_position,
            unreported: [self.end_for_subchannel, self.end_for_sense]
                .map(|end| end.map(Into::into)),
        })
    }
}

impl OperationV1 {
    fn of(operation: &Operation) -> Self {
        let Operation { disc: _, trajectory, ref range, started, ticks, track, is_muted, play_end } =
            *operation;
        let course = TrajectoryV1 { origin: trajectory.origin, gait: trajectory.mode.into() };
        Self { course, range: range.clone(), started, ticks, track, is_muted, play_end }
    }

    fn restore(self, disc: Disc) -> Option<Operation> {
        let Self { course, range, started, ticks, track, is_muted, play_end } = self;
        let trajectory = Trajectory { origin: course.origin, mode: course.gait.into() };
        let position = trajectory.position(ticks);
        let audio = disc.span_at(position)?;
        let is_valid = range.contains(&position)
            && audio.contains(&trajectory.origin)
            && audio.start <= range.start
            && range.end.max(play_end) <= audio.end
            && disc.track_at(position).is_some_and(|own| own.is_audio() && own.number == track);
        is_valid.then_some(Operation {
            disc,
            trajectory,
            range,
            started,
            ticks,
            track,
            is_muted,
            play_end,
        })
    }
}
