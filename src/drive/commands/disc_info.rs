//! READ CAPACITY, READ DISC INFORMATION and READ TRACK INFORMATION (MMC-2 6.1.15, 16 and 23).

use super::read::{RELATIVE_ADDRESS, sectors_on};
use super::{Action, Call, Handled, draft};
use crate::disc::{BLOCK_LEN, Disc, Session, Track};
use crate::drive::{Drive, Profile};
use crate::scsi::{Cdb, Field, Reply, Sense};

const PARTIAL_MEDIUM: Field = Field::bit(8, 0);
const DATA_TYPE: Field = Field::bits(1, 2, 0);
const ADDRESS_TYPE: Field = Field::bits(1, 1, 0);
const ADDRESS_OR_NUMBER: Field = Field::bytes(2, 5);

const BY_ADDRESS: u8 = 0;
const BY_TRACK: u8 = 1;
const BY_SESSION: u8 = 2;

pub(super) fn read_capacity(drive: &mut Drive, disc: &Disc, call: &Call<'_>) -> Handled {
    drive.media_events.host_uses_disc();
    call.cdb.require_zero(RELATIVE_ADDRESS)?;
    call.cdb.require_zero(PARTIAL_MEDIUM)?;
    Ok(Action::Reply(Reply::new().u32(disc.sectors() - 1).u32(BLOCK_LEN as u32)))
}

pub(super) fn read_disc_information(drive: &mut Drive, disc: &Disc, call: &Call<'_>) -> Handled {
    const LAST_SESSION_COMPLETE: u8 = 0b11 << 2;
    const DISC_COMPLETE: u8 = 0b10;
    const UNRESTRICTED_USE: u8 = 1 << 5;

    draft::require_cd(drive, disc)?;
    call.cdb.require_zero(DATA_TYPE)?;
    let last_session = disc.last_session();
    let has_data = |session: &&Session| session.first_data_track().is_some();
    let format_session = disc.sessions().iter().find(has_data).unwrap_or(disc.first_session());
    // A complete CD has no room for another lead-in or lead-out. On a DVD the fields are unused.
    let no_address = if disc.is_cd() { u32::MAX } else { 0 };
    let body = Reply::new()
        .u8(LAST_SESSION_COMPLETE | DISC_COMPLETE)
        .u8(disc.first_session().first_track().number.0)
        .u8(last_session.number.0)
        .u8(last_session.first_track().number.0)
        .u8(last_session.last_track().number.0)
        .u8(UNRESTRICTED_USE)
        .u8(format_session.format())
        .zeros(7) // high bytes of the three counts, and the disc's identification
        .u32(no_address)
        .u32(no_address)
        .zeros(10); // bar code and OPC table
    Ok(Action::Reply(Reply::new().sized_u16(body)))
}

pub(super) fn read_track_information(drive: &mut Drive, disc: &Disc, call: &Call<'_>) -> Handled {
    const NO_DATA_MODE: u8 = 0x0f;

    let follows_draft = drive.config.model.follows_draft;
    if follows_draft && call.cdb.u8(ADDRESS_TYPE) == BY_SESSION {
        return Err(ADDRESS_TYPE.invalid());
    }
    let (session, track) = addressed_track(disc, &call.cdb)?;
    let blocking = if disc.is_cd() { 0 } else { Profile::of(disc).blocking() };
    let body = Reply::new()
        .u8(track.number.0)
        .u8(session.number.0)
        .zeros(1)
        .u8(track.control())
        .u8(if track.is_audio() { NO_DATA_MODE } else { track.mode.number() })
        .zeros(1) // no valid next writable or last recorded address
        .bytes(&track.start.to_be_bytes())
        .zeros(8) // next writable address and free blocks
        .u32(blocking.into())
        .u32(track.sectors())
        .zeros(if follows_draft { 0 } else { 8 }); // last recorded address, and high bytes of the two numbers
    Ok(Action::Reply(Reply::new().sized_u16(body)))
}

fn addressed_track<'a>(disc: &'a Disc, cdb: &Cdb) -> Result<(&'a Session, &'a Track), Sense> {
    let value = cdb.get(ADDRESS_OR_NUMBER);
    let mut tracks = disc.tracks();
    let found = match cdb.u8(ADDRESS_TYPE) {
        BY_ADDRESS => {
            let address = sectors_on(disc, value.into(), 1)?.start;
            tracks.find(|(_, track)| address < track.end())
        }
        BY_TRACK => tracks.find(|(_, track)| u64::from(track.number.0) == value),
        BY_SESSION => tracks.find(|(session, _)| u64::from(session.number.0) == value),
        _ => return Err(ADDRESS_TYPE.invalid()),
    };
    found.ok_or(ADDRESS_OR_NUMBER.invalid())
}
