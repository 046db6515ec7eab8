//! READ, VERIFY and SEEK.

use std::ops::Range;

use super::{Action, Call, Handled};
use crate::disc::{Disc, Lba};
use crate::drive::Drive;
use crate::drive::transfer::{Shape, Transfer};
use crate::scsi::{Field, Sense};

pub(super) const RELATIVE_ADDRESS: Field = Field::bit(1, 0);
const BYTE_CHECK: Field = Field::bit(1, 1);

const ADDRESS_6: Field = Field::spanning(1, 4, 3);
const LENGTH_6: Field = Field::byte(4);
const BLOCKS_FOR_LENGTH_0: u64 = 256;

/// Where a size of CDB keeps its range of blocks.
struct Layout {
    address: Field,
    length: Field,
}

const CDB_10: Layout = Layout { address: Field::bytes(2, 5), length: Field::bytes(7, 8) };
const CDB_12: Layout = Layout { address: Field::bytes(2, 5), length: Field::bytes(6, 9) };
const CDB_16: Layout = Layout { address: Field::bytes(2, 9), length: Field::bytes(10, 13) };

pub(super) fn read_6(drive: &mut Drive, disc: &Disc, call: &Call<'_>) -> Handled {
    let count = match call.cdb.get(LENGTH_6) {
        0 => BLOCKS_FOR_LENGTH_0,
        count => count,
    };
    transfer(drive, disc, call.cdb.get(ADDRESS_6), count, Shape::UserData)
}

pub(super) fn read_10(drive: &mut Drive, disc: &Disc, call: &Call<'_>) -> Handled {
    CDB_10.transfer(drive, disc, call, Shape::UserData)
}

pub(super) fn read_12(drive: &mut Drive, disc: &Disc, call: &Call<'_>) -> Handled {
    CDB_12.transfer(drive, disc, call, Shape::UserData)
}

pub(super) fn read_16(drive: &mut Drive, disc: &Disc, call: &Call<'_>) -> Handled {
    CDB_16.transfer(drive, disc, call, Shape::UserData)
}

pub(super) fn verify_10(drive: &mut Drive, disc: &Disc, call: &Call<'_>) -> Handled {
    CDB_10.verify(drive, disc, call)
}

pub(super) fn verify_12(drive: &mut Drive, disc: &Disc, call: &Call<'_>) -> Handled {
    CDB_12.verify(drive, disc, call)
}

pub(super) fn verify_16(drive: &mut Drive, disc: &Disc, call: &Call<'_>) -> Handled {
    CDB_16.verify(drive, disc, call)
}

pub(super) fn seek_6(drive: &mut Drive, disc: &Disc, call: &Call<'_>) -> Handled {
    seek(drive, disc, call.cdb.get(ADDRESS_6))
}

pub(super) fn seek_10(drive: &mut Drive, disc: &Disc, call: &Call<'_>) -> Handled {
    seek(drive, disc, call.cdb.get(CDB_10.address))
}

impl Layout {
    fn transfer(&self, drive: &mut Drive, disc: &Disc, call: &Call<'_>, shape: Shape) -> Handled {
        call.cdb.require_zero(RELATIVE_ADDRESS)?;
        transfer(drive, disc, call.cdb.get(self.address), call.cdb.get(self.length), shape)
    }

    /// MMC drives check that the sectors can be read, and never compare them with the host's data.
    fn verify(&self, drive: &mut Drive, disc: &Disc, call: &Call<'_>) -> Handled {
        call.cdb.require_zero(BYTE_CHECK)?;
        self.transfer(drive, disc, call, Shape::Verified)
    }
}

fn seek(drive: &mut Drive, disc: &Disc, address: u64) -> Handled {
    drive.position = sectors_on(disc, address, 1)?.start;
    Ok(Action::Good)
}

pub(super) fn transfer(
    drive: &mut Drive,
    disc: &Disc,
    first: u64,
    count: u64,
    shape: Shape,
) -> Handled {
    let sectors = sectors_on(disc, first, count)?;
    if !sectors.is_empty() {
        drive.position = sectors.end - 1;
        drive.note_read();
    }
    Ok(Action::Transfer(Transfer::new(disc, sectors, shape)))
}

/// The range, if the disc holds it. The sense names the first address beyond it (MMC-2 4.1.4).
pub(super) fn sectors_on(disc: &Disc, first: u64, count: u64) -> Result<Range<Lba>, Sense> {
    let capacity = u64::from(disc.sectors());
    if first >= capacity || count > capacity - first {
        return Err(Sense::LBA_OUT_OF_RANGE.at(first.max(capacity)));
    }
    let start = Lba::ZERO + first as u32;
    Ok(start..start + count as u32)
}
