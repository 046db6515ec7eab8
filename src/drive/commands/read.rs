//! READ, VERIFY, PRE-FETCH, SEEK and REZERO UNIT.

use std::ops::Range;

use super::layout::{BLOCKS, BYTCHK, CORRCT, LBA, Layout, RELATIVE_ADDRESS};
use super::{Action, Call, Handled, draft};
use crate::disc::recording::DiscMetadata;
use crate::disc::sector::{RAW_LEN, SectorKind};
use crate::disc::{Disc, Hole, Lba, MediumKind, STANDARD_PREGAP, Session};
use crate::drive::shape::{BlockLen, Shape};
use crate::drive::transfer::Transfer;
use crate::drive::{Drive, Feature};
use crate::scsi::{Field, Sense};

const DISABLE_PAGE_OUT: Field = Field::bit(1, 4);
pub(super) const FORCE_UNIT_ACCESS: Field = Field::bit(1, 3);
pub(super) const STREAMING: Field = Field::bit(10, 7);
pub(super) const BYTE_CHECK: Field = Field::bit(1, 1);

const ADDRESS_6: Field = Field::spanning(1, 4, 3);
const LENGTH_6: Field = Field::byte(4);
pub(super) const BLOCKS_FOR_LENGTH_0: u64 = 256;

/// Where a size of CDB keeps its range of blocks.
pub(super) struct BlockRange {
    pub(super) address: Field,
    pub(super) length: Field,
}

pub(super) const BLOCKS_10: BlockRange =
    BlockRange { address: Field::bytes(2, 5), length: Field::bytes(7, 8) };
pub(super) const BLOCKS_12: BlockRange =
    BlockRange { address: Field::bytes(2, 5), length: Field::bytes(6, 9) };
const BLOCKS_16: BlockRange =
    BlockRange { address: Field::bytes(2, 9), length: Field::bytes(10, 13) };

pub(super) const READ_6_CDB: Layout = &[(LBA, ADDRESS_6), (BLOCKS, LENGTH_6)];
pub(super) const READ_10_CDB: Layout = &[
    ("dpo", DISABLE_PAGE_OUT),
    ("fua", FORCE_UNIT_ACCESS),
    ("reladr", RELATIVE_ADDRESS),
    (LBA, BLOCKS_10.address),
    (BLOCKS, BLOCKS_10.length),
];
pub(super) const READ_12_CDB: Layout = &[
    ("dpo", DISABLE_PAGE_OUT),
    ("fua", FORCE_UNIT_ACCESS),
    ("reladr", RELATIVE_ADDRESS),
    (LBA, BLOCKS_12.address),
    (BLOCKS, BLOCKS_12.length),
    ("streaming", STREAMING),
];
pub(super) const READ_16_CDB: Layout = &[
    ("dpo", DISABLE_PAGE_OUT),
    ("fua", FORCE_UNIT_ACCESS),
    ("reladr", RELATIVE_ADDRESS),
    (LBA, BLOCKS_16.address),
    (BLOCKS, BLOCKS_16.length),
];
pub(super) const VERIFY_10_CDB: Layout = &[
    ("dpo", DISABLE_PAGE_OUT),
    (BYTCHK, BYTE_CHECK),
    ("reladr", RELATIVE_ADDRESS),
    (LBA, BLOCKS_10.address),
    (BLOCKS, BLOCKS_10.length),
];
pub(super) const VERIFY_12_CDB: Layout = &[
    ("dpo", DISABLE_PAGE_OUT),
    (BYTCHK, BYTE_CHECK),
    ("reladr", RELATIVE_ADDRESS),
    (LBA, BLOCKS_12.address),
    (BLOCKS, BLOCKS_12.length),
];
pub(super) const VERIFY_16_CDB: Layout = &[
    ("dpo", DISABLE_PAGE_OUT),
    (BYTCHK, BYTE_CHECK),
    ("reladr", RELATIVE_ADDRESS),
    (LBA, BLOCKS_16.address),
    (BLOCKS, BLOCKS_16.length),
];
pub(super) const SEEK_6_CDB: Layout = &[(LBA, ADDRESS_6)];
pub(super) const SEEK_10_CDB: Layout = &[(LBA, BLOCKS_10.address)];
pub(super) const PREFETCH_CDB: Layout = &[
    ("immed", Field::bit(1, 1)),
    ("reladr", RELATIVE_ADDRESS),
    (LBA, BLOCKS_10.address),
    (BLOCKS, BLOCKS_10.length),
];
pub(super) const READ_LONG_CDB: Layout =
    &[(CORRCT, Field::bit(1, 1)), ("reladr", RELATIVE_ADDRESS), (LBA, BLOCKS_10.address)];

pub(super) fn read_6(drive: &mut Drive, disc: &Disc, call: &Call<'_>) -> Handled {
    let count = match call.cdb.get(LENGTH_6) {
        0 => BLOCKS_FOR_LENGTH_0,
        count => count,
    };
    transfer(drive, disc, call.cdb.get(ADDRESS_6).into(), count, blocks(drive, disc))
}

pub(super) fn read_10(drive: &mut Drive, disc: &Disc, call: &Call<'_>) -> Handled {
    BLOCKS_10.transfer(drive, disc, call, blocks(drive, disc))
}

pub(super) fn read_12(drive: &mut Drive, disc: &Disc, call: &Call<'_>) -> Handled {
    let mut action = BLOCKS_12.transfer(drive, disc, call, blocks(drive, disc))?;
    if let Action::Transfer(transfer) = &mut action {
        transfer.is_streaming =
            call.cdb.flag(STREAMING) && drive.config.model.offers(Feature::Streaming);
    }
    Ok(action)
}

pub(super) fn read_16(drive: &mut Drive, disc: &Disc, call: &Call<'_>) -> Handled {
    BLOCKS_16.transfer(drive, disc, call, blocks(drive, disc))
}

pub(super) fn verify_10(drive: &mut Drive, disc: &Disc, call: &Call<'_>) -> Handled {
    BLOCKS_10.verify(drive, disc, call)
}

pub(super) fn verify_12(drive: &mut Drive, disc: &Disc, call: &Call<'_>) -> Handled {
    BLOCKS_12.verify(drive, disc, call)
}

pub(super) fn verify_16(drive: &mut Drive, disc: &Disc, call: &Call<'_>) -> Handled {
    BLOCKS_16.verify(drive, disc, call)
}

/// Reading the sectors brings them into the host's page cache. A length of 0 means all the rest.
pub(super) fn prefetch(drive: &mut Drive, disc: &Disc, call: &Call<'_>) -> Handled {
    /// About what a drive's cache holds. SBC lets a drive fetch no more than fits.
    const MOST_SECTORS: u64 = 4096;

    call.cdb.require_zero(RELATIVE_ADDRESS)?;
    let (first, count) = (call.cdb.get(BLOCKS_10.address).into(), call.cdb.get(BLOCKS_10.length));
    let rest = disc.lead_out().sectors_after(sectors_on(disc, first, count)?.start).into();
    transfer(
        drive,
        disc,
        first,
        MOST_SECTORS.min(if count == 0 { rest } else { count }),
        Shape::Verified,
    )
}

/// A CD's sector with its header and parity (SCSI-2 9.2.9). A DVD's parity spans 16 sectors.
pub(super) fn read_long(drive: &mut Drive, disc: &Disc, call: &Call<'_>) -> Handled {
    call.cdb.require_zero(RELATIVE_ADDRESS)?;
    let (first, shape) = (call.cdb.get(BLOCKS_10.address).into(), Shape::Blocks(BlockLen::RAW));
    match call.length {
        0 => transfer(drive, disc, first, 0, shape),
        RAW_LEN => transfer(drive, disc, first, 1, shape),
        len => Err(BLOCKS_10.length.invalid().with_excess_length(len as i32 - RAW_LEN as i32)),
    }
}

pub(super) fn rezero(drive: &mut Drive, _: &Disc, _: &Call<'_>) -> Handled {
    drive.position = Lba::ZERO;
    Ok(Action::Good)
}

pub(super) fn seek_6(drive: &mut Drive, disc: &Disc, call: &Call<'_>) -> Handled {
    seek(drive, disc, call.cdb.get(ADDRESS_6))
}

pub(super) fn seek_10(drive: &mut Drive, disc: &Disc, call: &Call<'_>) -> Handled {
    seek(drive, disc, call.cdb.get(BLOCKS_10.address))
}

impl BlockRange {
    fn transfer(&self, drive: &mut Drive, disc: &Disc, call: &Call<'_>, shape: Shape) -> Handled {
        call.cdb.require_zero(RELATIVE_ADDRESS)?;
        transfer(drive, disc, call.cdb.get(self.address).into(), call.cdb.get(self.length), shape)
    }

    /// MMC drives check that the sectors can be read, and never compare them with the host's data.
    fn verify(&self, drive: &mut Drive, disc: &Disc, call: &Call<'_>) -> Handled {
        call.cdb.require_zero(BYTE_CHECK)?;
        self.transfer(drive, disc, call, Shape::Verified)
    }
}

/// A DVD has only one size of block.
fn blocks(drive: &Drive, disc: &Disc) -> Shape {
    Shape::Blocks(if disc.is_cd() { drive.mode.block_len } else { BlockLen::STANDARD })
}

fn seek(drive: &mut Drive, disc: &Disc, address: u64) -> Handled {
    let lba = sectors_on(disc, address.into(), 1)?.start;
    // Between two sessions the pickup settles on the next track.
    let next_track =
        || disc.tracks().map(|(_, track)| track.pregap_start()).find(|&start| start > lba);
    drive.position = disc.track_at(lba).map_or_else(next_track, |_| Some(lba)).unwrap_or(lba);
    Ok(Action::Good)
}

/// A read goes on until the sectors change between audio and data, or the session ends (4.1.4).
pub(super) fn transfer(
    drive: &mut Drive,
    disc: &Disc,
    first: i128,
    count: u64,
    shape: Shape,
) -> Handled {
    let wanted = sectors_on(disc, first, count)?;
    if wanted.is_empty() {
        return Ok(Action::Good);
    }
    let start = wanted.start;
    let (transfer, end) = plan(drive, disc, wanted, shape)?;
    drive.note_read(start..end);
    drive.position = end - 1;
    Ok(Action::Transfer(transfer))
}

/// Fails as a READ of these sectors would, if that is known beforehand.
pub(super) fn readable(drive: &Drive, disc: &Disc, sectors: Range<Lba>) -> Result<(), Sense> {
    let (transfer, _) = plan(drive, disc, sectors, Shape::Blocks(BlockLen::STANDARD))?;
    transfer.shortfall().map_or(Ok(()), |sense| Err(sense.at_sector(transfer.sectors().end.0)))
}

/// Also says where the pickup ends up.
fn plan(
    drive: &Drive,
    disc: &Disc,
    wanted: Range<Lba>,
    shape: Shape,
) -> Result<(Transfer, Lba), Sense> {
    let at_start = |sense: Sense| sense.at_sector(wanted.start.0);
    let track = disc.track_at(wanted.start).ok_or_else(|| at_start(unrecorded(disc)))?;
    if track.is_audio() {
        shape.part(SectorKind::Audio).map_err(at_start)?;
    }
    let end = match shape {
        _ if wanted.end <= track.end() => wanted.end,
        Shape::Fields(fields) if !fields.wants_main() => end_of_session(disc, wanted.start),
        _ => disc.span_at(wanted.start).map_or(track.end(), |span| span.end),
    };
    let end = match shape {
        Shape::Blocks(_) | Shape::Verified if drive.config.model.follows_draft => {
            end.min(draft::end_of_user_area(disc, track, wanted.start)?)
        }
        _ => end,
    };
    let shortfall = (end < wanted.end).then(|| match shape {
        Shape::Fields(_) if disc.track_at(end).is_some() => Sense::ILLEGAL_MODE_FOR_TRACK,
        _ => Sense::END_OF_USER_AREA,
    });
    let sectors = wanted.start..end.min(wanted.end);
    let mut transfer = Transfer::new(disc, sectors.clone(), shape, shortfall);
    // Audio has nothing that could fail to decode, so its link blocks are silence.
    match disc.hole_in(&sectors) {
        Some((lba, Hole::Blank)) => transfer.cut(lba, unrecorded(disc)),
        Some((lba, Hole::Link)) if !track.is_audio() && !shape.is_raw() => {
            transfer.cut(lba, Sense::UNCORRECTABLE_SECTOR);
        }
        _ => {}
    }
    if let Some(lba) = drive.first_guarded(disc, &sectors) {
        transfer.cut(lba, Sense::READ_WITHOUT_AUTHENTICATION);
    }
    Ok((transfer, sectors.end))
}

/// For a sector that is in no track (DVD+R 4.10).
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

/// The range, if it lies between the first pre-gap and the last lead-out, or on a DVD+R's blank part.
/// The sense names the first address beyond them (MMC-2 4.1.4).
pub(super) fn sectors_on(disc: &Disc, first: i128, count: u64) -> Result<Range<Lba>, Sense> {
    let end = match disc.kind() {
        MediumKind::DvdPlusR => {
            disc.with_metadata(DiscMetadata::capacity).map(|sectors| Lba::ZERO + sectors)
        }
        _ => None,
    };
    let (lowest, capacity) =
        (-i128::from(STANDARD_PREGAP), i128::from(end.unwrap_or(disc.lead_out()).0));
    if first < lowest {
        return Err(Sense::LBA_OUT_OF_RANGE.at_sector(first as i32));
    }
    if first >= capacity || i128::from(count) > capacity - first {
        return Err(Sense::LBA_OUT_OF_RANGE.at(first.max(capacity) as u64));
    }
    let start = Lba(first as i32);
    Ok(start..start + count as u32)
}
