//! READ, VERIFY, PRE-FETCH, SEEK and REZERO UNIT.

use std::ops::Range;

use crate::disc::sector::{RAW_LEN, SectorKind};
use crate::disc::{Disc, Hole, Lba, MediumKind, Session};
use crate::drive::commands::call::{Action, Call, Handled};
use crate::drive::commands::draft;
use crate::drive::commands::fields::sectors_on;
use crate::drive::commands::layout::{BLOCKS, BYTCHK, CORRCT, LBA, Layout, RELATIVE_ADDRESS};
use crate::drive::keys::Keys;
use crate::drive::model::{Feature, Model, Quirk};
use crate::drive::pickup::Pickup;
use crate::drive::read::{Selection, ShortBlocks, Transfer};
use crate::drive::unit::mode::{BlockLen, ModeValues};
use crate::scsi::{Field, Sense};

const DISABLE_PAGE_OUT: Field = Field::bit(1, 4);
pub(crate) const FORCE_UNIT_ACCESS: Field = Field::bit(1, 3);
pub(crate) const STREAMING: Field = Field::bit(10, 7);
pub(crate) const BYTE_CHECK: Field = Field::bit(1, 1);

const ADDRESS_6: Field = Field::spanning(1, 4, 3);
const LENGTH_6: Field = Field::byte(4);
pub(crate) const BLOCKS_FOR_LENGTH_0: u64 = 256;

/// What decides how sectors are read.
#[derive(Clone, Copy)]
pub(crate) struct Reading<'a> {
    pub(crate) model: &'a Model,
    pub(crate) mode: &'a ModeValues,
    pub(crate) keys: &'a Keys,
}

/// The address and length fields of one size of CDB.
pub(crate) struct BlockRange {
    pub(crate) address: Field,
    pub(crate) length: Field,
}

pub(crate) const BLOCKS_10: BlockRange =
    BlockRange { address: Field::bytes(2, 5), length: Field::bytes(7, 8) };
pub(crate) const BLOCKS_12: BlockRange =
    BlockRange { address: Field::bytes(2, 5), length: Field::bytes(6, 9) };
const BLOCKS_16: BlockRange =
    BlockRange { address: Field::bytes(2, 9), length: Field::bytes(10, 13) };

pub(crate) const READ_6_CDB: Layout = &[(LBA, ADDRESS_6), (BLOCKS, LENGTH_6)];
pub(crate) const READ_10_CDB: Layout = &[
    ("dpo", DISABLE_PAGE_OUT),
    ("fua", FORCE_UNIT_ACCESS),
    ("reladr", RELATIVE_ADDRESS),
    (LBA, BLOCKS_10.address),
    (BLOCKS, BLOCKS_10.length),
];
pub(crate) const READ_12_CDB: Layout = &[
    ("dpo", DISABLE_PAGE_OUT),
    ("fua", FORCE_UNIT_ACCESS),
    ("reladr", RELATIVE_ADDRESS),
    (LBA, BLOCKS_12.address),
    (BLOCKS, BLOCKS_12.length),
    ("streaming", STREAMING),
];
pub(crate) const READ_16_CDB: Layout = &[
    ("dpo", DISABLE_PAGE_OUT),
    ("fua", FORCE_UNIT_ACCESS),
    ("reladr", RELATIVE_ADDRESS),
    (LBA, BLOCKS_16.address),
    (BLOCKS, BLOCKS_16.length),
];
pub(crate) const VERIFY_10_CDB: Layout = &[
    ("dpo", DISABLE_PAGE_OUT),
    (BYTCHK, BYTE_CHECK),
    ("reladr", RELATIVE_ADDRESS),
    (LBA, BLOCKS_10.address),
    (BLOCKS, BLOCKS_10.length),
];
pub(crate) const VERIFY_12_CDB: Layout = &[
    ("dpo", DISABLE_PAGE_OUT),
    (BYTCHK, BYTE_CHECK),
    ("reladr", RELATIVE_ADDRESS),
    (LBA, BLOCKS_12.address),
    (BLOCKS, BLOCKS_12.length),
];
pub(crate) const VERIFY_16_CDB: Layout = &[
    ("dpo", DISABLE_PAGE_OUT),
    (BYTCHK, BYTE_CHECK),
    ("reladr", RELATIVE_ADDRESS),
    (LBA, BLOCKS_16.address),
    (BLOCKS, BLOCKS_16.length),
];
pub(crate) const SEEK_6_CDB: Layout = &[(LBA, ADDRESS_6)];
pub(crate) const SEEK_10_CDB: Layout = &[(LBA, BLOCKS_10.address)];
pub(crate) const PREFETCH_CDB: Layout = &[
    ("immed", Field::bit(1, 1)),
    ("reladr", RELATIVE_ADDRESS),
    (LBA, BLOCKS_10.address),
    (BLOCKS, BLOCKS_10.length),
];
pub(crate) const READ_LONG_CDB: Layout =
    &[(CORRCT, Field::bit(1, 1)), ("reladr", RELATIVE_ADDRESS), (LBA, BLOCKS_10.address)];

pub(crate) fn read_6(parts: Reading<'_>, disc: &Disc, call: &Call<'_>) -> Handled {
    let count = match call.cdb.get(LENGTH_6) {
        0 => BLOCKS_FOR_LENGTH_0,
        count => count,
    };
    transfer_blocks(parts, disc, call.cdb.get(ADDRESS_6), count, blocks(parts, disc))
}

pub(crate) fn read_10(parts: Reading<'_>, disc: &Disc, call: &Call<'_>) -> Handled {
    BLOCKS_10.transfer(parts, disc, call, blocks(parts, disc))
}

pub(crate) fn read_12(parts: Reading<'_>, disc: &Disc, call: &Call<'_>) -> Handled {
    let mut action = BLOCKS_12.transfer(parts, disc, call, blocks(parts, disc))?;
    if let Action::Read { transfer, .. } = &mut action {
        transfer.set_streaming(call.cdb.flag(STREAMING) && parts.model.offers(Feature::Streaming));
    }
    Ok(action)
}

pub(crate) fn read_16(parts: Reading<'_>, disc: &Disc, call: &Call<'_>) -> Handled {
    BLOCKS_16.transfer(parts, disc, call, blocks(parts, disc))
}

pub(crate) fn verify_10(parts: Reading<'_>, disc: &Disc, call: &Call<'_>) -> Handled {
    BLOCKS_10.verify(parts, disc, call)
}

pub(crate) fn verify_12(parts: Reading<'_>, disc: &Disc, call: &Call<'_>) -> Handled {
    BLOCKS_12.verify(parts, disc, call)
}

pub(crate) fn verify_16(parts: Reading<'_>, disc: &Disc, call: &Call<'_>) -> Handled {
    BLOCKS_16.verify(parts, disc, call)
}

/// Reading the sectors brings them into the page cache. A length of 0 means all the rest.
pub(crate) fn prefetch(parts: Reading<'_>, disc: &Disc, call: &Call<'_>) -> Handled {
    /// About what a drive's cache holds. SBC lets a drive fetch no more than fits.
    const MOST_SECTORS: u64 = 4096;

    call.cdb.require_zero(RELATIVE_ADDRESS)?;
    let (first, count) = (call.cdb.get(BLOCKS_10.address), call.cdb.get(BLOCKS_10.length));
    let per_sector = u64::from(parts.mode.block_len.per_sector());
    let rest =
        (u64::from(disc.lead_out().sectors_after(Lba::ZERO)) * per_sector).saturating_sub(first);
    let count = if count == 0 { rest } else { count };
    // The whole range has to be on the disc, even if less is fetched.
    let fetched = if count > rest { count } else { count.min(MOST_SECTORS * per_sector) };
    transfer_blocks(parts, disc, first, fetched, Selection::Verified)
}

/// A CD's sector with its header and parity (SCSI-2 9.2.9). A DVD's parity spans 16 sectors.
pub(crate) fn read_long(parts: Reading<'_>, disc: &Disc, call: &Call<'_>) -> Handled {
    call.cdb.require_zero(RELATIVE_ADDRESS)?;
    let (first, selection) =
        (call.cdb.get(BLOCKS_10.address).into(), Selection::Blocks(BlockLen::RAW));
    match call.length {
        0 => transfer(parts, disc, first, 0, selection),
        RAW_LEN => transfer(parts, disc, first, 1, selection),
        len => Err(BLOCKS_10.length.invalid().with_excess_length(len as i32 - RAW_LEN as i32)),
    }
}

pub(crate) fn rezero(pickup: &mut Pickup, _: &Disc, _: &Call<'_>) -> Handled {
    pickup.move_to(Lba::ZERO);
    Ok(Action::Good)
}

pub(crate) fn seek_6(
    pickup: &mut Pickup,
    mode: &ModeValues,
    disc: &Disc,
    call: &Call<'_>,
) -> Handled {
    seek(pickup, mode.block_len, disc, call.cdb.get(ADDRESS_6))
}

pub(crate) fn seek_10(
    pickup: &mut Pickup,
    mode: &ModeValues,
    disc: &Disc,
    call: &Call<'_>,
) -> Handled {
    seek(pickup, mode.block_len, disc, call.cdb.get(BLOCKS_10.address))
}

impl BlockRange {
    /// Inlined, it reads its fields at constant offsets.
    #[inline(always)]
    fn transfer(
        &self,
        parts: Reading<'_>,
        disc: &Disc,
        call: &Call<'_>,
        selection: Selection,
    ) -> Handled {
        call.cdb.require_zero(RELATIVE_ADDRESS)?;
        transfer_blocks(
            parts,
            disc,
            call.cdb.get(self.address),
            call.cdb.get(self.length),
            selection,
        )
    }

    /// MMC drives check that the sectors can be read, and never compare them with the guest's data.
    fn verify(&self, parts: Reading<'_>, disc: &Disc, call: &Call<'_>) -> Handled {
        call.cdb.require_zero(BYTE_CHECK)?;
        self.transfer(parts, disc, call, Selection::Verified)
    }
}

/// A DVD has no blocks that are longer than its user data.
fn blocks(parts: Reading<'_>, disc: &Disc) -> Selection {
    let len = parts.mode.block_len;
    Selection::Blocks(if disc.is_cd() || len.is_short() { len } else { BlockLen::STANDARD })
}

/// As [`transfer`], with an address and a count in blocks of the current length.
fn transfer_blocks(
    parts: Reading<'_>,
    disc: &Disc,
    first: u64,
    count: u64,
    selection: Selection,
) -> Handled {
    let len = parts.mode.block_len;
    if !len.is_short() {
        return transfer(parts, disc, first.into(), count, selection);
    }
    let blocks = ShortBlocks::new(len.per_sector(), first, count).ok_or(Sense::LBA_OUT_OF_RANGE)?;
    let Range { start, end } = blocks.sectors();
    let mut action = transfer(parts, disc, start.into(), end - start, selection)
        .map_err(|sense| blocks.locate(sense))?;
    if let Action::Read { transfer, .. } = &mut action {
        transfer.limit_to(blocks);
    }
    Ok(action)
}

fn seek(pickup: &mut Pickup, block_len: BlockLen, disc: &Disc, address: u64) -> Handled {
    let sector = address / u64::from(block_len.per_sector());
    let lba = sectors_on(disc, sector.into(), 1).map_err(|sense| sense.at(address))?.start;
    // Between two sessions the pickup settles on the next track.
    let next_track =
        || disc.tracks().map(|(_, track)| track.pregap_start()).find(|&start| start > lba);
    pickup.move_to(disc.track_at(lba).map_or_else(next_track, |_| Some(lba)).unwrap_or(lba));
    Ok(Action::Good)
}

/// A read goes on until the sectors change between audio and data, or the session ends (4.1.4).
pub(crate) fn transfer(
    parts: Reading<'_>,
    disc: &Disc,
    first: i128,
    count: u64,
    selection: Selection,
) -> Handled {
    let wanted = sectors_on(disc, first, count)?;
    if wanted.is_empty() {
        return Ok(Action::Good);
    }
    let (transfer, end) = plan(parts, disc, wanted, selection)?;
    Ok(Action::Read { transfer, end })
}

/// Fails as a READ of these sectors would, if that is known beforehand.
pub(crate) fn readable(parts: Reading<'_>, disc: &Disc, sectors: Range<Lba>) -> Result<(), Sense> {
    let (transfer, _) = plan(parts, disc, sectors, Selection::Blocks(BlockLen::STANDARD))?;
    transfer.end_sense().map_or(Ok(()), |sense| Err(sense.at_sector(transfer.sectors().end.0)))
}

/// Returns the transfer, and the sector after the last that the pickup passes.
fn plan(
    parts: Reading<'_>,
    disc: &Disc,
    wanted: Range<Lba>,
    selection: Selection,
) -> Result<(Transfer, Lba), Sense> {
    let at_start = |sense: Sense| sense.at_sector(wanted.start.0);
    let track = disc.track_at(wanted.start).ok_or_else(|| at_start(unrecorded(disc)))?;
    if track.is_audio() {
        selection.part(SectorKind::Audio).map_err(at_start)?;
    }
    let end = match selection {
        _ if wanted.end <= track.end() => wanted.end,
        Selection::Fields(fields) if !fields.wants_main() => end_of_session(disc, wanted.start),
        _ => disc.span_at(wanted.start).map_or(track.end(), |span| span.end),
    };
    let end = match selection {
        Selection::Blocks(_) | Selection::Verified if parts.model.has(Quirk::GapsEndReads) => {
            end.min(draft::end_of_user_area(disc, track, wanted.start)?)
        }
        _ => end,
    };
    let end_sense = (end < wanted.end).then(|| match selection {
        Selection::Fields(_) if disc.track_at(end).is_some() => Sense::ILLEGAL_MODE_FOR_TRACK,
        _ => Sense::END_OF_USER_AREA,
    });
    let sectors = wanted.start..end.min(wanted.end);
    let mut transfer = Transfer::new(disc, sectors.clone(), selection, end_sense);
    // Audio has nothing that could fail to decode, so its link blocks are silence.
    match disc.hole_in(&sectors) {
        Some((lba, Hole::Blank)) => transfer.cut(lba, unrecorded(disc)),
        Some((lba, Hole::Link)) if !track.is_audio() && !selection.is_raw() => {
            transfer.cut(lba, Sense::UNCORRECTABLE_SECTOR);
        }
        _ => {}
    }
    if let Some(lba) = parts.keys.first_protected(disc, &sectors) {
        transfer.cut(lba, Sense::READ_WITHOUT_AUTHENTICATION);
    }
    Ok((transfer, sectors.end))
}

/// The error for a sector that is in no track (DVD+R 4.10).
fn unrecorded(disc: &Disc) -> Sense {
    if disc.kind() == MediumKind::DvdPlusR {
        Sense::END_OF_USER_AREA
    } else {
        Sense::LBA_OUT_OF_RANGE
    }
}

fn end_of_session(disc: &Disc, lba: Lba) -> Lba {
    disc.sessions().iter().map(Session::lead_out).find(|&end| end > lba).unwrap_or(lba)
}
