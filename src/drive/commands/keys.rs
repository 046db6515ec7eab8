//! REPORT KEY and SEND KEY, in the layouts of the final MMC.

use super::dvd::with_header;
use super::{Action, Call, Handled};
use crate::drive::Drive;
use crate::drive::region::Region;
use crate::scsi::{Field, Reply, Sense};

const KEY_CLASS: Field = Field::byte(7);
const KEY_FORMAT: Field = Field::bits(10, 5, 0);

const SET_REGION: u8 = 0x06;
const REGION_STATE: u8 = 0x08;

pub(super) fn report_key(drive: &mut Drive, call: &Call<'_>) -> Handled {
    call.cdb.require_zero(KEY_CLASS)?;
    match call.cdb.u8(KEY_FORMAT) {
        REGION_STATE => Ok(with_header(region_state(drive.region))),
        _ => Err(KEY_FORMAT.invalid()),
    }
}

fn region_state(region: Region) -> Reply {
    const FOUR_VENDOR_RESETS_LEFT: u8 = 4 << 3;
    const RPC_PHASE_2: u8 = 1;

    let state = region.type_code() << 6 | FOUR_VENDOR_RESETS_LEFT | region.changes_left;
    Reply::new().u8(state).u8(region.mask).u8(RPC_PHASE_2).zeros(1)
}

pub(super) fn send_key(drive: &mut Drive, call: &Call<'_>) -> Handled {
    const REGION_MASK: Field = Field::byte(4);
    const LIST_LEN: usize = 8;

    call.cdb.require_zero(KEY_CLASS)?;
    if call.cdb.u8(KEY_FORMAT) != SET_REGION {
        return Err(KEY_FORMAT.invalid());
    }
    if call.parameters.len() != LIST_LEN {
        return Err(Sense::PARAMETER_LIST_LENGTH_ERROR);
    }
    let mask = REGION_MASK.of(call.parameters) as u8;
    if mask.count_zeros() != 1 {
        return Err(REGION_MASK.invalid_in_list(0));
    }
    drive.region.change_to(mask).map(|()| Action::Good)
}
