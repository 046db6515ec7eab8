//! READ CAPACITY, READ DISC INFORMATION and READ MASTER CUE (MMC-2 6.1.15 and 6.1.16, and DVD+R
//! 4.13 and 4.14).

use super::DiscParts;
use super::track_info::tracks;
use crate::disc::recording::DiscMetadata;
use crate::disc::{BLOCK_LEN, Disc, Lba, MediumKind, Session};
use crate::drive::commands::call::{Action, Call, Handled};
use crate::drive::commands::draft;
use crate::drive::commands::fields::address;
use crate::drive::commands::layout::{Layout, RELATIVE_ADDRESS};
use crate::drive::unit::Unit;
use crate::scsi::{Field, Reply, Sense, flags};

const PARTIAL_MEDIUM: Field = Field::bit(8, 0);
const DATA_TYPE: Field = Field::bits(1, 2, 0);
const SERVICE_ACTION: Field = Field::bits(1, 4, 0);
const PARTIAL_MEDIUM_16: Field = Field::bit(14, 0);
const SHEET_NUMBER: Field = Field::byte(4);

pub(crate) const READ_CAPACITY_CDB: Layout =
    &[("reladr", RELATIVE_ADDRESS), ("from", Field::bytes(2, 5)), ("pmi", PARTIAL_MEDIUM)];
pub(crate) const MASTER_CUE_CDB: Layout = &[("sheet", SHEET_NUMBER)];
pub(crate) const DISC_INFORMATION_CDB: Layout = &[("data_type", DATA_TYPE)];
pub(crate) const READ_CAPACITY_16_CDB: Layout =
    &[("action", SERVICE_ACTION), ("from", Field::bytes(2, 9)), ("pmi", PARTIAL_MEDIUM_16)];

const EMPTY: u8 = 0b00;
const INCOMPLETE: u8 = 0b01;
const DISC_COMPLETE: u8 = 0b10;
const SESSION_COMPLETE: u8 = 0b11;
/// The disc status "other", which a DVD-RAM reports.
const OTHER_STATE: u8 = 0b11;

pub(crate) fn read_capacity(unit: &mut Unit, disc: &Disc, call: &Call<'_>) -> Handled {
    call.cdb.require_zero(RELATIVE_ADDRESS)?;
    call.cdb.require_zero(PARTIAL_MEDIUM)?;
    let (last, block_len) = capacity(unit, disc);
    Ok(Action::Reply(Reply::new().u32(last).u32(block_len)))
}

/// SBC-2 5.11.
pub(crate) fn read_capacity_16(unit: &mut Unit, disc: &Disc, call: &Call<'_>) -> Handled {
    const READ_CAPACITY: u8 = 0x10;
    const REPLY_LEN: usize = 32;

    if call.cdb.u8(SERVICE_ACTION) != READ_CAPACITY {
        return Err(SERVICE_ACTION.invalid());
    }
    call.cdb.require_zero(PARTIAL_MEDIUM_16)?;
    let (last, block_len) = capacity(unit, disc);
    let reply = Reply::new().u64(last.into()).u32(block_len);
    Ok(Action::Reply(reply.zeros_up_to(REPLY_LEN)))
}

/// The last address, and the user data in a block.
fn capacity(unit: &mut Unit, disc: &Disc) -> (u32, u32) {
    unit.events.media.guest_uses_disc();
    let per_sector = unit.mode.current().block_len.per_sector();
    let sectors = disc.with_metadata(DiscMetadata::readable_sectors).unwrap_or(disc.sectors());
    (sectors.saturating_mul(per_sector).saturating_sub(1), BLOCK_LEN as u32 / per_sector)
}

pub(crate) fn read_disc_information(parts: DiscParts<'_>, disc: &Disc, call: &Call<'_>) -> Handled {
    draft::require_cd(&parts.config.model, disc)?;
    call.cdb.require_zero(DATA_TYPE)?;
    Ok(Action::Reply(disc_information(parts, disc)))
}

fn disc_information(parts: DiscParts<'_>, disc: &Disc) -> Reply {
    const ERASABLE: u8 = 1 << 4;
    const UNRESTRICTED_USE: u8 = 1 << 5;
    const BACKGROUND_FORMAT_DONE: u8 = 0b11;

    let tracks = tracks(parts, disc);
    let last = &tracks[tracks.len() - 1];
    let first_in_last = tracks.iter().find(|track| track.session == last.session).unwrap_or(last);
    let (session_state, disc_state) =
        disc.with_metadata(states).unwrap_or((SESSION_COMPLETE, DISC_COMPLETE));
    let is_formatted = disc.kind() == MediumKind::DvdPlusRw && disc_state == DISC_COMPLETE;
    // A complete CD has no room for another lead-in or lead-out. On a DVD the fields are unused.
    let no_address = if disc.is_cd() { u32::MAX } else { 0 };
    let room = disc.with_metadata(room).flatten();
    let opc_table = parts.recorder.opc_table();
    let body = Reply::new()
        .u8(flags([(ERASABLE, disc.kind().is_erasable())]) | session_state << 2 | disc_state)
        .bytes(&[tracks[0].number, last.session, first_in_last.number, last.number])
        .u8(flags([(UNRESTRICTED_USE, true), (BACKGROUND_FORMAT_DONE, is_formatted)]))
        .u8(disc_type(disc))
        .zeros(7) // high bytes of the three counts, and the disc's identification
        .append(room.unwrap_or_else(|| Reply::new().u32(no_address).u32(no_address)))
        .zeros(9) // bar code and application code
        .u8(opc_table.len() as u8)
        .bytes(opc_table.as_flattened());
    Reply::new().sized_u16(body)
}

/// The state of the last session, and the status of the disc (tables 106 and 107).
fn states(metadata: &DiscMetadata) -> (u8, u8) {
    match metadata.medium {
        _ if metadata.is_blank() => (EMPTY, EMPTY),
        MediumKind::DvdRam => (SESSION_COMPLETE, OTHER_STATE),
        medium if medium.is_random_writable() || metadata.is_final => {
            (SESSION_COMPLETE, DISC_COMPLETE)
        }
        _ if metadata.has_incomplete_session() => (INCOMPLETE, INCOMPLETE),
        _ => (EMPTY, INCOMPLETE),
    }
}

/// The start of the open session's lead-in, and the last possible start of the lead-out.
fn room(metadata: &DiscMetadata) -> Option<Reply> {
    let places = [metadata.lead_in_start(), Lba::ZERO + metadata.capacity()];
    let places = places.map(|lba| address(lba, metadata.medium.is_cd()));
    (!metadata.is_final).then(|| places.into_iter().collect())
}

/// The disc type byte (table 108).
fn disc_type(disc: &Disc) -> u8 {
    const UNDECIDED: u8 = 0xff;

    let closed = disc.as_pressed();
    let has_data = |session: &&Session| session.first_data_track().is_some();
    let is_complete = disc.with_metadata(|metadata| metadata.is_final).unwrap_or(true);
    let first = closed.sessions().first().filter(|_| is_complete);
    let session = closed.sessions().iter().find(has_data).or(first);
    if disc.is_cd() { session.map_or(UNDECIDED, Session::format) } else { 0 }
}

/// The draft leaves a master's sheets to another standard. Here a disc is a master if its first
/// session was written from a cue sheet, which is then its sheet 1.
pub(crate) fn read_master_cue(parts: DiscParts<'_>, disc: &Disc, call: &Call<'_>) -> Handled {
    const DISC_INFORMATION: u8 = 0;
    const MASTER_CUE_SHEET: u8 = 1;

    let number = call.cdb.u8(SHEET_NUMBER);
    if number > MASTER_CUE_SHEET {
        return Err(SHEET_NUMBER.invalid());
    }
    let sheet =
        disc.recording().map(|disc| disc.with_burn(|burn| burn.metadata().cue_sheet.clone()));
    let sheet = sheet.filter(|sheet| !sheet.is_empty()).ok_or(Sense::NO_MASTER_CUE)?;
    let contents = match number {
        DISC_INFORMATION => disc_information(parts, disc),
        _ => Reply::new().bytes(&sheet),
    };
    Ok(Action::Reply(Reply::new().zeros(4).sized_u32(contents)))
}
