//! The commands that play, scan, pause and stop audio (MMC-2 6.1.7 to 6.1.11, 6.1.30 and 6.1.36).

use crate::disc::sector::SectorKind;
use crate::disc::{Disc, Lba, Track, TrackNumber};
use crate::drive::audio::{PlayMode, PlayRequest, Player, Trajectory, audio_around};
use crate::drive::commands::call::{Action, Call, Control, Handled};
use crate::drive::commands::fields::{expected_kind, msf_field};
use crate::drive::commands::layout::{BLOCKS, FROM_MSF, LBA, Layout, RELATIVE_ADDRESS, TO_MSF};
use crate::drive::tasks::Awaited;
use crate::drive::time::Time;
use crate::drive::unit::mode::ModeValues;
use crate::scsi::{Cdb, Field, Sense};

const ADDRESS: Field = Field::bytes(2, 5);
const LENGTH_10: Field = Field::bytes(7, 8);
const LENGTH_12: Field = Field::bytes(6, 9);
const TRACK_10: Field = Field::byte(6);
const TRACK_12: Field = Field::byte(10);
const START_MSF: Field = Field::bytes(3, 5);
const END_MSF: Field = Field::bytes(6, 8);

const START_TRACK: Field = Field::byte(4);
const START_INDEX: Field = Field::byte(5);
const END_TRACK: Field = Field::byte(7);
const END_INDEX: Field = Field::byte(8);

pub(crate) const USES_MSF: Field = Field::bit(1, 1);
const DIGITAL_AND_VIDEO_PORTS: Field = Field::bits(10, 3, 1);
const ANALOG_AUDIO: Field = Field::bit(10, 0);

const RESUME: Field = Field::bit(8, 0);
const REVERSE: Field = Field::bit(1, 4);
const ADDRESS_TYPE: Field = Field::bits(9, 7, 6);
const SCAN_TRACK: Field = Field::byte(5);

pub(crate) const PLAY_10_CDB: Layout =
    &[("reladr", RELATIVE_ADDRESS), (LBA, ADDRESS), (BLOCKS, LENGTH_10)];
pub(crate) const PLAY_12_CDB: Layout =
    &[("reladr", RELATIVE_ADDRESS), (LBA, ADDRESS), (BLOCKS, LENGTH_12)];
pub(crate) const PLAY_MSF_CDB: Layout = &[(FROM_MSF, START_MSF), (TO_MSF, END_MSF)];
pub(crate) const PLAY_TRACK_INDEX_CDB: Layout = &[
    ("start_track", START_TRACK),
    ("start_index", START_INDEX),
    ("end_track", END_TRACK),
    ("end_index", END_INDEX),
];
pub(crate) const PLAY_CD_CDB: Layout = &[
    ("sector_type", Field::bits(1, 4, 2)),
    ("msf", USES_MSF),
    ("reladr", RELATIVE_ADDRESS),
    (LBA, ADDRESS),
    (BLOCKS, LENGTH_12),
    (FROM_MSF, START_MSF),
    (TO_MSF, END_MSF),
    ("speed", Field::bit(10, 7)),
    ("ports", Field::bits(10, 3, 0)),
];
pub(crate) const PAUSE_RESUME_CDB: Layout = &[("resume", RESUME)];
pub(crate) const SCAN_CDB: Layout = &[
    ("reverse", REVERSE),
    ("reladr", RELATIVE_ADDRESS),
    ("start", ADDRESS),
    ("type", ADDRESS_TYPE),
];
pub(crate) const PLAY_RELATIVE_10_CDB: Layout =
    &[("offset", ADDRESS), ("track", TRACK_10), ("count", LENGTH_10)];
pub(crate) const PLAY_RELATIVE_12_CDB: Layout =
    &[("offset", ADDRESS), ("count", LENGTH_12), ("track", TRACK_12)];

pub(crate) struct Playing<'a> {
    pub(crate) player: &'a mut Player,
    pub(crate) mode: &'a ModeValues,
    /// Where the pickup is.
    pub(crate) position: Lba,
}

impl Playing<'_> {
    fn origin(&self) -> Lba {
        self.player.origin_at(self.position)
    }
}

/// Where a play begins and ends. `None` is the pickup's position, and the end of the audio.
struct Bounds {
    start: Option<Lba>,
    end: Option<Lba>,
}

impl Bounds {
    fn by_length(origin: Lba, cdb: &Cdb, length: Field) -> Result<Self, Sense> {
        cdb.require_zero(RELATIVE_ADDRESS)?;
        let start = (!cdb.is_all_ones(ADDRESS)).then(|| Lba(cdb.get(ADDRESS) as i32));
        Ok(Self { start, end: Some(start.unwrap_or(origin) + cdb.get(length) as u32) })
    }

    /// SCSI-2 14.2.6. A negative address lies in the track's pre-gap.
    fn in_track(disc: &Disc, cdb: &Cdb, number: Field, length: Field) -> Result<Self, Sense> {
        let track = disc.track(TrackNumber(cdb.u8(number))).ok_or(number.invalid())?;
        let start = Lba(track.start.0.saturating_add(cdb.get(ADDRESS) as i32));
        Ok(Self { start: Some(start), end: Some(start + cdb.get(length) as u32) })
    }

    fn by_time(cdb: &Cdb) -> Result<Self, Sense> {
        let time =
            |field: Field| (!cdb.is_all_ones(field)).then(|| msf_field(cdb, field)).transpose();
        Ok(Self { start: time(START_MSF)?, end: time(END_MSF)? })
    }
}

pub(crate) fn play_10(parts: Playing<'_>, disc: &Disc, call: &Call<'_>) -> Handled {
    let bounds = Bounds::by_length(parts.origin(), &call.cdb, LENGTH_10)?;
    play(parts, disc, &bounds, false)
}

pub(crate) fn play_12(parts: Playing<'_>, disc: &Disc, call: &Call<'_>) -> Handled {
    let bounds = Bounds::by_length(parts.origin(), &call.cdb, LENGTH_12)?;
    play(parts, disc, &bounds, false)
}

pub(crate) fn play_msf(parts: Playing<'_>, disc: &Disc, call: &Call<'_>) -> Handled {
    play(parts, disc, &Bounds::by_time(&call.cdb)?, false)
}

pub(crate) fn play_track_relative_10(parts: Playing<'_>, disc: &Disc, call: &Call<'_>) -> Handled {
    play(parts, disc, &Bounds::in_track(disc, &call.cdb, TRACK_10, LENGTH_10)?, false)
}

pub(crate) fn play_track_relative_12(parts: Playing<'_>, disc: &Disc, call: &Call<'_>) -> Handled {
    play(parts, disc, &Bounds::in_track(disc, &call.cdb, TRACK_12, LENGTH_12)?, false)
}

/// The drive has no digital or video port, so it can play only audio.
pub(crate) fn play_cd(parts: Playing<'_>, disc: &Disc, call: &Call<'_>) -> Handled {
    call.cdb.require_zero(DIGITAL_AND_VIDEO_PORTS)?;
    if expected_kind(&call.cdb)?.is_some_and(|kind| kind != SectorKind::Audio) {
        return Err(Sense::ILLEGAL_MODE_FOR_TRACK);
    }
    let bounds = match call.cdb.flag(USES_MSF) {
        true => Bounds::by_time(&call.cdb)?,
        false => Bounds::by_length(parts.origin(), &call.cdb, LENGTH_12)?,
    };
    play(parts, disc, &bounds, !call.cdb.flag(ANALOG_AUDIO))
}

/// SCSI-2 14.2.5. Linux's players send index 0 for a whole track, and track 99 or AAh for all.
pub(crate) fn play_track_index(parts: Playing<'_>, disc: &Disc, call: &Call<'_>) -> Handled {
    let cdb = &call.cdb;
    let first = disc.track(TrackNumber(cdb.u8(START_TRACK))).ok_or(START_TRACK.invalid())?;
    let next_track = || disc.track_at(first.end()).filter(|_| !parts.mode.stop_on_track_crossing);
    let start = first.index_start(cdb.u8(START_INDEX)).or_else(|| Some(next_track()?.start));
    let start = start.ok_or(START_INDEX.invalid())?.max(Lba::ZERO);

    let last = TrackNumber(cdb.u8(END_TRACK));
    if last < first.number {
        return Err(END_TRACK.invalid());
    }
    let end_in = |track: &Track| match cdb.u8(END_INDEX) {
        0 => track.end(),
        index => {
            index.checked_add(1).and_then(|next| track.index_start(next)).unwrap_or(track.end())
        }
    };
    let bounds = Bounds { start: Some(start), end: disc.track(last).map(end_in) };
    play(parts, disc, &bounds, false)
}

fn play(parts: Playing<'_>, disc: &Disc, bounds: &Bounds, is_muted: bool) -> Handled {
    let start = bounds.start.unwrap_or(parts.origin());
    match bounds.end {
        Some(end) if end == start => return Ok(Action::Good),
        Some(end) if end < start => return Err(Sense::INVALID_FIELD_IN_CDB),
        _ => {}
    }
    let audio = audio_around(disc, start)?;
    let end = bounds.end.unwrap_or(audio.end);
    if end > disc.lead_out() {
        return Err(Sense::LBA_OUT_OF_RANGE.at_sector(disc.lead_out().0));
    }
    // Players end a track where the next begins, though a data track's gaps lie before that.
    if disc.tracks().any(|(_, track)| track.start >= audio.end && end > track.start) {
        return Err(Sense::END_OF_USER_AREA.at_sector(audio.end.0));
    }
    let end = end.min(audio.end);
    if bounds.start.is_none() && parts.player.move_end(end) {
        return status_after_start(parts.player, parts.mode, start);
    }
    let trajectory = Trajectory { origin: start, mode: PlayMode::Play };
    Ok(Control::Play(PlayRequest { disc: disc.clone(), trajectory, range: start..end, is_muted })
        .into())
}

/// A play may fail at once, on a scratch at `start`.
pub(crate) fn status_after_start(player: &Player, mode: &ModeValues, start: Lba) -> Handled {
    match (mode.immediate_play, player.is_busy()) {
        (true, _) => Ok(Action::Good),
        (false, true) => Ok(Action::Wait(Awaited::PlayEnd)),
        (false, false) => Err(Sense::UNRECOVERED_READ_ERROR.at_sector(start.0)),
    }
}

pub(crate) fn scan(parts: Playing<'_>, disc: &Disc, call: &Call<'_>) -> Handled {
    const BY_ADDRESS: u8 = 0;
    const BY_TIME: u8 = 1;
    const BY_TRACK: u8 = 2;

    let cdb = &call.cdb;
    cdb.require_zero(RELATIVE_ADDRESS)?;
    let origin = match cdb.u8(ADDRESS_TYPE) {
        BY_ADDRESS if cdb.is_all_ones(ADDRESS) => parts.position,
        BY_ADDRESS => Lba(cdb.get(ADDRESS) as i32),
        BY_TIME => msf_field(cdb, START_MSF)?,
        BY_TRACK => disc.track(TrackNumber(cdb.u8(SCAN_TRACK))).ok_or(SCAN_TRACK.invalid())?.start,
        _ => return Err(ADDRESS_TYPE.invalid()),
    };
    let mode = if cdb.flag(REVERSE) { PlayMode::ScanReverse } else { PlayMode::ScanForward };
    Ok(Control::Scan(PlayRequest::unbounded(disc, origin, mode)?).into())
}

pub(crate) fn pause_resume(now: Time, parts: Playing<'_>, _: &Disc, call: &Call<'_>) -> Handled {
    match (parts.player.is_busy(), call.cdb.flag(RESUME)) {
        (false, _) => return Err(Sense::COMMAND_SEQUENCE_ERROR),
        (true, false) => parts.player.pause(parts.position),
        (true, true) => parts.player.resume(parts.position, now),
    }
    Ok(Action::Good)
}

/// Does nothing itself, because its row in the command table already stops play.
pub(crate) fn stop(_: &Disc, _: &Call<'_>) -> Handled {
    Ok(Action::Good)
}
