//! READ CD and READ CD MSF (MMC-2 6.1.13 and 6.1.14), for the main channel of mode 1 sectors.

use std::ops::Range;

use super::read::{RELATIVE_ADDRESS, transfer};
use super::{Call, Handled};
use crate::disc::{Disc, Lba, Msf, sector};
use crate::drive::Drive;
use crate::drive::transfer::Shape;
use crate::scsi::{Cdb, Field, Sense};

const EXPECTED_TYPE: Field = Field::bits(1, 4, 2);
const ADDRESS: Field = Field::bytes(2, 5);
const LENGTH: Field = Field::bytes(6, 8);
const START_MSF: Field = Field::bytes(3, 5);
const END_MSF: Field = Field::bytes(6, 8);
const MAIN_CHANNEL: Field = Field::bits(9, 7, 3);
const SYNC: Field = Field::bit(9, 7);
const SUB_HEADER: Field = Field::bit(9, 6);
const HEADER: Field = Field::bit(9, 5);
const USER_DATA: Field = Field::bit(9, 4);
const EDC_AND_ECC: Field = Field::bit(9, 3);
const ERROR_FLAGS: Field = Field::bits(9, 2, 1);
const SUB_CHANNEL: Field = Field::bits(10, 2, 0);

pub(super) fn read_cd(drive: &mut Drive, disc: &Disc, call: &Call<'_>) -> Handled {
    call.cdb.require_zero(RELATIVE_ADDRESS)?;
    transfer(drive, disc, call.cdb.get(ADDRESS), call.cdb.get(LENGTH), shape(&call.cdb)?)
}

pub(super) fn read_cd_msf(drive: &mut Drive, disc: &Disc, call: &Call<'_>) -> Handled {
    let (start, end) = (msf_field(&call.cdb, START_MSF)?, msf_field(&call.cdb, END_MSF)?);
    if end < start {
        return Err(END_MSF.invalid());
    }
    let first = u32::from_be_bytes(start.to_be_bytes());
    transfer(drive, disc, first.into(), end.sectors_after(start).into(), shape(&call.cdb)?)
}

fn msf_field(cdb: &Cdb, field: Field) -> Result<Lba, Sense> {
    let [.., minute, second, frame] = cdb.get(field).to_be_bytes();
    Msf::new(minute, second, frame).map(Lba::from).ok_or(field.invalid())
}

fn shape(cdb: &Cdb) -> Result<Shape, Sense> {
    const ANY_TYPE: u8 = 0;
    const MODE_1: u8 = 2;
    const LAST_DEFINED_TYPE: u8 = 5;
    const C2_POINTERS_LEN: usize = sector::RAW_LEN / 8;
    const BLOCK_ERROR_LEN: usize = 2;

    match cdb.u8(EXPECTED_TYPE) {
        ANY_TYPE | MODE_1 => {}
        ..=LAST_DEFINED_TYPE => return Err(Sense::ILLEGAL_MODE_FOR_TRACK),
        _ => return Err(EXPECTED_TYPE.invalid()),
    }
    cdb.require_zero(SUB_CHANNEL)?;
    let error_flags = *[0, C2_POINTERS_LEN, C2_POINTERS_LEN + BLOCK_ERROR_LEN]
        .get(usize::from(cdb.u8(ERROR_FLAGS)))
        .ok_or(ERROR_FLAGS.invalid())?;
    Ok(match (selected_part(cdb)?, error_flags) {
        (sector::USER_DATA, 0) => Shape::UserData,
        (part, error_flags) => Shape::Raw { part, error_flags },
    })
}

/// Table 93 allows the fields that lie side by side in the sector.
fn selected_part(cdb: &Cdb) -> Result<Range<usize>, Sense> {
    let no_sub_header = sector::HEADER.end..sector::HEADER.end;
    let fields = [
        (SYNC, sector::SYNC),
        (HEADER, sector::HEADER),
        (SUB_HEADER, no_sub_header),
        (USER_DATA, sector::USER_DATA),
        (EDC_AND_ECC, sector::EDC_AND_ECC),
    ];
    let mut selected = fields.into_iter().filter(|(bit, _)| cdb.flag(*bit)).map(|(_, part)| part);
    let first = selected.next().unwrap_or(0..0);
    selected
        .try_fold(first, |part, next| (part.end == next.start).then_some(part.start..next.end))
        .ok_or(MAIN_CHANNEL.invalid())
}
