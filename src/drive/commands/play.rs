//! The commands that play, scan, pause and stop audio (MMC-2 6.1.7 to 6.1.11, 6.1.30 and 6.1.36).

use super::layout::{BLOCKS, FROM_MSF, LBA, Layout, RELATIVE_ADDRESS, TO_MSF};
use super::read_cd::{expected_kind, msf_field};
use super::{Action, Call, Handled};
use crate::disc::sector::SectorKind;
use crate::disc::{Disc, Lba, Track, TrackNumber};
use crate::drive::Drive;
use crate::drive::pending::Awaited;
use crate::drive::playback::{Course, PlayMode, audio_around};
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

pub(super) const USES_MSF: Field = Field::bit(1, 1);
const DIGITAL_AND_VIDEO_PORTS: Field = Field::bits(10, 3, 1);
const ANALOG_AUDIO: Field = Field::bit(10, 0);

const RESUME: Field = Field::bit(8, 0);
const REVERSE: Field = Field::bit(1, 4);
const ADDRESS_TYPE: Field = Field::bits(9, 7, 6);
const SCAN_TRACK: Field = Field::byte(5);

pub(super) const PLAY_10_CDB: Layout =
    &[("reladr", RELATIVE_ADDRESS), (LBA, ADDRESS), (BLOCKS, LENGTH_10)];
pub(super) const PLAY_12_CDB: Layout =
    &[("reladr", RELATIVE_ADDRESS), (LBA, ADDRESS), (BLOCKS, LENGTH_12)];
pub(super) const PLAY_MSF_CDB: Layout = &[(FROM_MSF, START_MSF), (TO_MSF, END_MSF)];
pub(super) const PLAY_TRACK_INDEX_CDB: Layout = &[
    ("start_track", START_TRACK),
    ("start_index", START_INDEX),
    ("end_track", END_TRACK),
    ("end_index", END_INDEX),
];
pub(super) const PLAY_CD_CDB: Layout = &[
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
pub(super) const PAUSE_RESUME_CDB: Layout = &[("resume", RESUME)];
pub(super) const SCAN_CDB: Layout = &[
    ("reverse", REVERSE),
    ("reladr", RELATIVE_ADDRESS),
    ("start", ADDRESS),
    ("type", ADDRESS_TYPE),
];
pub(super) const PLAY_RELATIVE_10_CDB: Layout =
    &[("offset", ADDRESS), ("track", TRACK_10), ("count", LENGTH_10)];
pub(super) const PLAY_RELATIVE_12_CDB: Layout =
    &[("offset", ADDRESS), ("count", LENGTH_12), ("track", TRACK_12)];

/// Where a play begins and ends. `None` is the pickup's position, and the end of the audio.
struct Bounds {
    start: Option<Lba>,
    end: Option<Lba>,
}

impl Bounds {
    fn by_length(drive: &Drive, cdb: &Cdb, length: Field) -> Result<Self, Sense> {
        cdb.require_zero(RELATIVE_ADDRESS)?;
        let start = (!cdb.is_all_ones(ADDRESS)).then(|| Lba(cdb.get(ADDRESS) as i32));
        Ok(Self { start, end: Some(start.unwrap_or(drive.play_origin()) + cdb.get(length) as u32) })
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

pub(super) fn play_10(drive: &mut Drive, disc: &Disc, call: &Call<'_>) -> Handled {
    play(drive, disc, &Bounds::by_length(drive, &call.cdb, LENGTH_10)?, false)
}

pub(super) fn play_12(drive: &mut Drive, disc: &Disc, call: &Call<'_>) -> Handled {
    play(drive, disc, &Bounds::by_length(drive, &call.cdb, LENGTH_12)?, false)
}

pub(super) fn play_msf(drive: &mut Drive, disc: &Disc, call: &Call<'_>) -> Handled {
    play(drive, disc, &Bounds::by_time(&call.cdb)?, false)
}

pub(super) fn play_track_relative_10(drive: &mut Drive, disc: &Disc, call: &Call<'_>) -> Handled {
    play(drive, disc, &Bounds::in_track(disc, &call.cdb, TRACK_10, LENGTH_10)?, false)
}

pub(super) fn play_track_relative_12(drive: &mut Drive, disc: &Disc, call: &Call<'_>) -> Handled {
    play(drive, disc, &Bounds::in_track(disc, &call.cdb, TRACK_12, LENGTH_12)?, false)
}

/// The drive has no digital or video port, so it can play only audio.
pub(super) fn play_cd(drive: &mut Drive, disc: &Disc, call: &Call<'_>) -> Handled {
    call.cdb.require_zero(DIGITAL_AND_VIDEO_PORTS)?;
    if expected_kind(&call.cdb)?.is_some_and(|kind| kind != SectorKind::Audio) {
        return Err(Sense::ILLEGAL_MODE_FOR_TRACK);
    }
    let bounds = match call.cdb.flag(USES_MSF) {
        true => Bounds::by_time(&call.cdb)?,
        false => Bounds::by_length(drive, &call.cdb, LENGTH_12)?,
    };
    play(drive, disc, &bounds, !call.cdb.flag(ANALOG_AUDIO))
}

/// SCSI-2 14.2.5. Linux's players send index 0 for a whole track, and track 99 or AAh for all.
pub(super) fn play_track_index(drive: &mut Drive, disc: &Disc, call: &Call<'_>) -> Handled {
    let cdb = &call.cdb;
    let first = disc.track(TrackNumber(cdb.u8(START_TRACK))).ok_or(START_TRACK.invalid())?;
    let next_track = || disc.track_at(first.end()).filter(|_| !drive.mode.stop_on_track_crossing);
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
    play(drive, disc, &Bounds { start: Some(start), end: disc.track(last).map(end_in) }, false)
}

fn play(drive: &mut Drive, disc: &Disc, bounds: &Bounds, is_muted: bool) -> Handled {
    let start = bounds.start.unwrap_or(drive.play_origin());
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
    if bounds.start.is_some() || !drive.move_play_end(end) {
        drive.start_play(
            disc,
            Course { origin: start, gait: PlayMode::Play },
            start..end,
            is_muted,
        );
    }
    match (drive.mode.immediate_play, drive.player.is_busy()) {
        (true, _) => Ok(Action::Good),
        (false, true) => Ok(Action::Wait(Awaited::PlayEnd)),
        (false, false) => Err(Sense::UNRECOVERED_READ_ERROR.at_sector(start.0)),
    }
}

pub(super) fn scan(drive: &mut Drive, disc: &Disc, call: &Call<'_>) -> Handled {
    const BY_ADDRESS: u8 = 0;
    const BY_TIME: u8 = 1;
    const BY_TRACK: u8 = 2;

    let cdb = &call.cdb;
    cdb.require_zero(RELATIVE_ADDRESS)?;
    let origin = match cdb.u8(ADDRESS_TYPE) {
        BY_ADDRESS if cdb.is_all_ones(ADDRESS) => drive.position,
        BY_ADDRESS => Lba(cdb.get(ADDRESS) as i32),
        BY_TIME => msf_field(cdb, START_MSF)?,
        BY_TRACK => disc.track(TrackNumber(cdb.u8(SCAN_TRACK))).ok_or(SCAN_TRACK.invalid())?.start,
        _ => return Err(ADDRESS_TYPE.invalid()),
    };
    let gait = if cdb.flag(REVERSE) { PlayMode::ScanReverse } else { PlayMode::ScanForward };
    drive.start_course(disc, Course { origin, gait }).map(|()| Action::Good)
}

pub(super) fn pause_resume(drive: &mut Drive, _: &Disc, call: &Call<'_>) -> Handled {
    match (drive.player.is_busy(), call.cdb.flag(RESUME)) {
        (false, _) => return Err(Sense::COMMAND_SEQUENCE_ERROR),
        (true, false) => drive.pause_play(),
        (true, true) => drive.resume_play(),
    }
    Ok(Action::Good)
}

/// Its row in the table says that it stops play, which is all of its work.
pub(super) fn stop(_: &mut Drive, _: &Disc, _: &Call<'_>) -> Handled {
    Ok(Action::Good)
}
