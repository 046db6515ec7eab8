//! READ CD, READ CD MSF and READ HEADER (MMC-2 6.1.13, 6.1.14 and 6.1.18).

use super::blocks::{Reading, transfer};
use crate::disc::Disc;
use crate::disc::sector::RAW_LEN;
use crate::drive::audio::Player;
use crate::drive::commands::call::{Action, Call, Handled};
use crate::drive::commands::fields::{
    EXPECTED_TYPE, address, expected_kind, msf_field, sectors_on,
};
use crate::drive::commands::layout::{BLOCKS, FROM_MSF, LBA, Layout, RELATIVE_ADDRESS, TO_MSF};
use crate::drive::model::Quirk;
use crate::drive::pickup::Pickup;
use crate::drive::read::{Fields, Selection, SubchannelChoice, Transfer};
use crate::scsi::{Cdb, Field, Reply, Sense};

const MSF: Field = Field::bit(1, 1);
const ADDRESS: Field = Field::bytes(2, 5);
const LENGTH: Field = Field::bytes(6, 8);
const START_MSF: Field = Field::bytes(3, 5);
const END_MSF: Field = Field::bytes(6, 8);
const SYNC: Field = Field::bit(9, 7);
const SUB_HEADER: Field = Field::bit(9, 6);
const HEADER: Field = Field::bit(9, 5);
const USER_DATA: Field = Field::bit(9, 4);
const EDC_AND_ECC: Field = Field::bit(9, 3);
const ERROR_FLAGS: Field = Field::bits(9, 2, 1);
const SUB_CHANNEL: Field = Field::bits(10, 2, 0);

pub(crate) const READ_CD_CDB: Layout = &[
    ("sector_type", EXPECTED_TYPE),
    ("dap", Field::bit(1, 1)),
    ("reladr", RELATIVE_ADDRESS),
    (LBA, ADDRESS),
    (BLOCKS, LENGTH),
    ("selection", Field::bits(9, 7, 1)),
    ("subchannel", SUB_CHANNEL),
];
pub(crate) const READ_CD_MSF_CDB: Layout = &[
    ("sector_type", EXPECTED_TYPE),
    ("dap", Field::bit(1, 1)),
    (FROM_MSF, START_MSF),
    (TO_MSF, END_MSF),
    ("selection", Field::bits(9, 7, 1)),
    ("subchannel", SUB_CHANNEL),
];
pub(crate) const READ_HEADER_CDB: Layout = &[("msf", MSF), (LBA, ADDRESS)];

pub(crate) fn read_cd(
    parts: Reading<'_>,
    player: &Player,
    pickup: &Pickup,
    disc: &Disc,
    call: &Call<'_>,
) -> Handled {
    call.cdb.require_zero(RELATIVE_ADDRESS)?;
    let (fields, count) = (fields(parts, &call.cdb)?, call.cdb.get(LENGTH));
    if call.cdb.is_all_ones(ADDRESS) && !fields.wants_main() && player.is_busy() {
        let sectors = sectors_on(disc, pickup.position().0.into(), count)?;
        return Ok(Action::ReadWithoutSeek(Transfer::new(
            disc,
            sectors,
            Selection::Fields(fields),
            None,
        )));
    }
    transfer(parts, disc, (call.cdb.get(ADDRESS) as i32).into(), count, Selection::Fields(fields))
}

pub(crate) fn read_cd_msf(parts: Reading<'_>, disc: &Disc, call: &Call<'_>) -> Handled {
    let (start, end) = (msf_field(&call.cdb, START_MSF)?, msf_field(&call.cdb, END_MSF)?);
    if end < start {
        return Err(END_MSF.invalid());
    }
    let selection = Selection::Fields(fields(parts, &call.cdb)?);
    transfer(parts, disc, start.0.into(), end.sectors_after(start).into(), selection)
}

pub(crate) fn read_header(pickup: &mut Pickup, disc: &Disc, call: &Call<'_>) -> Handled {
    let lba = sectors_on(disc, call.cdb.get(ADDRESS).into(), 1)?.start;
    let track = disc.track_at(lba).ok_or(Sense::LBA_OUT_OF_RANGE.at_sector(lba.0))?;
    pickup.move_to(lba);
    Ok(Action::Reply(
        Reply::new().u8(track.mode.number()).zeros(3).append(address(lba, call.cdb.flag(MSF))),
    ))
}

fn fields(parts: Reading<'_>, cdb: &Cdb) -> Result<Fields, Sense> {
    const C2_POINTERS_LEN: usize = RAW_LEN / 8;
    const BLOCK_ERROR_LEN: usize = 2;

    Ok(Fields {
        expected: expected_kind(cdb)?,
        main: [SYNC, HEADER, SUB_HEADER, USER_DATA, EDC_AND_ECC].map(|field| cdb.flag(field)),
        error_flags: *[0, C2_POINTERS_LEN, C2_POINTERS_LEN + BLOCK_ERROR_LEN]
            .get(usize::from(cdb.u8(ERROR_FLAGS)))
            .ok_or(ERROR_FLAGS.invalid())?,
        subchannel: match cdb.u8(SUB_CHANNEL) {
            0b000 => None,
            0b001 => Some(SubchannelChoice::Raw),
            0b010 if parts.model.has(Quirk::BinaryQ) => Some(SubchannelChoice::BinaryQ),
            0b010 => Some(SubchannelChoice::FormattedQ),
            0b100 => Some(SubchannelChoice::RToW),
            _ => return Err(SUB_CHANNEL.invalid()),
        },
    })
}
