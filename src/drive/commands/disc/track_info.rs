//! READ TRACK INFORMATION (MMC-2 6.1.23 and DVD+R 4.17).

use super::DiscParts;
use crate::disc::dvd::{DATA_START, ECC_BLOCK_SECTORS};
use crate::disc::recording::{DiscMetadata, Style, TrackStatus};
use crate::disc::{Disc, Lba, MediumKind, Session, Track, TrackMode};
use crate::drive::commands::call::{Action, Call, Handled};
use crate::drive::commands::layout::Layout;
use crate::drive::model::Quirk;
use crate::scsi::{Cdb, Field, Reply, Sense, flags};

const OPEN: Field = Field::bit(1, 2);
const ADDRESS_TYPE: Field = Field::bits(1, 1, 0);
const ADDRESS_OR_NUMBER: Field = Field::bytes(2, 5);

pub(crate) const TRACK_INFORMATION_CDB: Layout =
    &[("open", OPEN), ("type", ADDRESS_TYPE), ("number", ADDRESS_OR_NUMBER)];

const BY_ADDRESS: u8 = 0;
const BY_TRACK: u8 = 1;
const BY_SESSION: u8 = 2;
const INVISIBLE_TRACK: u64 = 0xff;

const DRAFT_BODY_LEN: usize = 26;
/// The sector at a radius of about 30 mm (DVD+R table 9).
const READ_COMPATIBILITY_ADDRESS: u32 = 0x07_0de0 - DATA_START;

/// A disc has at least one track, if only the invisible one.
pub(crate) fn tracks(parts: DiscParts<'_>, disc: &Disc) -> Vec<TrackStatus> {
    let pressed = |(session, track): (&Session, &Track)| TrackStatus {
        number: track.number.0,
        session: session.number.0,
        written: track.sectors(),
        kind: Some((Style::Uninterrupted, track.mode)),
        control: track.control(),
        ..TrackStatus::blank(track.start, track.sectors())
    };
    match disc.recording() {
        Some(recording) => {
            recording.with_burn(|burn| burn.tracks(&parts.recorder.settings(parts.mode)))
        }
        None => disc.tracks().map(pressed).collect(),
    }
}

pub(crate) fn read_track_information(
    parts: DiscParts<'_>,
    disc: &Disc,
    call: &Call<'_>,
) -> Handled {
    let is_short = parts.config.model.has(Quirk::ShortTrackInformation);
    if is_short && call.cdb.u8(ADDRESS_TYPE) == BY_SESSION {
        return Err(ADDRESS_TYPE.invalid());
    }
    let mut track = addressed_track(disc, tracks(parts, disc), &call.cdb)?;
    if parts.mode.writable(disc).is_err() {
        track.next_writable = None;
    }
    let body = information(&track, disc.kind());
    Ok(Action::Reply(Reply::new().sized_u16(if is_short {
        body.cut_to(DRAFT_BODY_LEN)
    } else {
        body
    })))
}

fn addressed_track(disc: &Disc, tracks: Vec<TrackStatus>, cdb: &Cdb) -> Result<TrackStatus, Sense> {
    let value = cdb.get(ADDRESS_OR_NUMBER);
    let mut tracks = tracks.into_iter();
    let found = match cdb.u8(ADDRESS_TYPE) {
        BY_ADDRESS => {
            let is_final = disc.with_metadata(|metadata| metadata.is_final).unwrap_or(true);
            let end = disc
                .with_metadata(DiscMetadata::capacity)
                .filter(|_| !is_final)
                .unwrap_or(disc.sectors());
            if value >= end.into() {
                return Err(Sense::LBA_OUT_OF_RANGE.at(value));
            }
            let (lba, last) = (Lba(value as i32), tracks.clone().next_back());
            tracks.find(|track| lba < track.stop.unwrap_or(track.start + track.size)).or(last)
        }
        BY_TRACK if value == INVISIBLE_TRACK && disc.recording().is_some() => {
            tracks.next_back().filter(|track| track.stop.is_none())
        }
        BY_TRACK if cdb.flag(OPEN) && disc.recording().is_some() => {
            tracks.find(|track| u64::from(track.number) >= value && track.next_writable.is_some())
        }
        BY_TRACK => tracks.find(|track| u64::from(track.number) == value),
        BY_SESSION => tracks.find(|track| u64::from(track.session) == value),
        _ => return Err(ADDRESS_TYPE.invalid()),
    };
    found.ok_or(ADDRESS_OR_NUMBER.invalid())
}

fn information(track: &TrackStatus, medium: MediumKind) -> Reply {
    const DAMAGE: u8 = 1 << 5;
    const COPY: u8 = 1 << 4;
    const RESERVED: u8 = 1 << 7;
    const BLANK: u8 = 1 << 6;
    const PACKETS: u8 = 1 << 5;
    const FIXED: u8 = 1 << 4;
    const NO_DATA_MODE: u8 = 0x0f;
    const LAST_RECORDED_VALID: u8 = 1 << 1;
    const NEXT_WRITABLE_VALID: u8 = 1 << 0;
    const DVD_PLUS_R_TRACK_MODE: u8 = 0x7;

    let is_plus_r = medium == MediumKind::DvdPlusR;
    let (has_packets, packet_len) = match track.kind {
        Some((Style::FixedPackets(len), _)) => (true, Some(len).filter(|_| track.written > 0)),
        Some((Style::VariablePackets, _)) => (true, None),
        Some((Style::Incremental, _)) => (medium == MediumKind::DvdR, None),
        _ => (false, None),
    };
    let data_mode = match track.kind {
        _ if !medium.is_cd() => TrackMode::Mode1.number(),
        None | Some((_, TrackMode::Audio)) => NO_DATA_MODE,
        Some((_, mode)) => mode.number(),
    };
    let has_last_recorded = medium == MediumKind::DvdR && track.written > 0;
    let last_recorded =
        if has_last_recorded { track.start + (track.written - 1) } else { Lba::ZERO };
    let body = Reply::new()
        .bytes(&[track.number, track.session, 0])
        .u8(flags([(DAMAGE, track.is_damaged), (COPY, track.is_copy)])
            | if is_plus_r { DVD_PLUS_R_TRACK_MODE } else { track.control })
        .u8(data_mode
            | flags([
                (RESERVED, track.stop.is_some()),
                (BLANK, track.written == 0),
                (PACKETS, has_packets),
                (FIXED, packet_len.is_some()),
            ]))
        .u8(flags([
            (LAST_RECORDED_VALID, has_last_recorded),
            (NEXT_WRITABLE_VALID, track.next_writable.is_some()),
        ]))
        .bytes(&track.start.to_be_bytes())
        .bytes(&track.next_writable.unwrap_or(Lba::ZERO).to_be_bytes())
        .u32(track.free)
        .u32(if medium.is_cd() { packet_len.unwrap_or(0) } else { ECC_BLOCK_SECTORS })
        .u32(track.size)
        .bytes(&last_recorded.to_be_bytes())
        .zeros(4); // high bytes of the two numbers
    if is_plus_r && track.stop.is_none() { body.u32(READ_COMPATIBILITY_ADDRESS) } else { body }
}

/// The entries of a CD's program memory area: where each track that has bounds stops and starts.
pub(crate) fn bounded_tracks(
    parts: DiscParts<'_>,
    disc: &Disc,
) -> impl Iterator<Item = (TrackStatus, Lba)> {
    tracks(parts, disc).into_iter().filter_map(|track| track.stop.map(|stop| (track, stop)))
}
