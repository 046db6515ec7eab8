//! REPORT KEY and SEND KEY (MMC-2 6.1.32), in the layouts of the final MMC.

use super::call::{Action, Call, Handled};
use super::disc::dvd::{ADDRESS, COPY_PROHIBITED, with_header};
use super::fields::{GRANT, sectors_on};
use super::layout::Layout;
use crate::disc::Disc;
use crate::drive::keys::{Grant, Keys, Region};
use crate::scsi::{Field, Reply, Sense};

const KEY_CLASS: Field = Field::byte(7);
const KEY_FORMAT: Field = Field::bits(10, 5, 0);

pub(super) const REPORT_KEY_CDB: Layout = &[
    ("address", Field::bytes(2, 5)),
    ("key_class", KEY_CLASS),
    ("agid", GRANT),
    ("format", KEY_FORMAT),
];

const NEW_GRANT: u8 = 0x00;
const CHALLENGE: u8 = 0x01;
const KEY_1: u8 = 0x02;
const KEY_2: u8 = 0x03;
const TITLE_KEY: u8 = 0x04;
const SUCCESS_FLAG: u8 = 0x05;
const SET_REGION: u8 = 0x06;
const REGION_STATE: u8 = 0x08;
const INVALIDATE: u8 = 0x3f;

const HEADER_LEN: usize = 4;
/// Replies and lists are padded to this.
const WORD_LEN: usize = 4;

pub(super) fn report_key(disc: Result<Disc, Sense>, keys: &mut Keys, call: &Call<'_>) -> Handled {
    call.cdb.require_zero(KEY_CLASS)?;
    let (format, grant) = (call.cdb.u8(KEY_FORMAT), call.cdb.u8(GRANT));
    let disc = match format {
        REGION_STATE => return Ok(with_header(region_state(keys.region()))),
        INVALIDATE => return invalidate(keys, grant),
        NEW_GRANT | CHALLENGE | KEY_1 | TITLE_KEY | SUCCESS_FLAG => ready_dvd(disc)?,
        _ => return Err(KEY_FORMAT.invalid()),
    };
    let data: Vec<u8> = match format {
        NEW_GRANT => vec![0, 0, 0, keys.grant()? << 6],
        CHALLENGE => keys.give_challenge(grant)?.into(),
        KEY_1 => keys.give_drive_key(grant)?.into(),
        TITLE_KEY => title_key(keys, &disc, call)?,
        _ => vec![0, 0, 0, keys.is_authenticated().into()],
    };
    Ok(with_header(Reply::new().bytes(&data).zeros_up_to(data.len().next_multiple_of(WORD_LEN))))
}

fn ready_dvd(disc: Result<Disc, Sense>) -> Result<Disc, Sense> {
    Some(disc?).filter(|disc| !disc.is_cd()).ok_or(Sense::INCOMPATIBLE_FORMAT)
}

fn invalidate(keys: &mut Keys, grant: Grant) -> Handled {
    keys.invalidate(grant);
    Ok(Action::Good)
}

fn title_key(keys: &mut Keys, disc: &Disc, call: &Call<'_>) -> Result<Vec<u8>, Sense> {
    let (grant, sector) = (call.cdb.u8(GRANT), sectors_on(disc, call.cdb.get(ADDRESS).into(), 1)?);
    let protection = disc.protection().ok_or(Sense::KEY_NOT_PRESENT)?;
    keys.bus_key(grant)?;
    let (_, key) = protection.title_in(&sector).ok_or(Sense::KEY_NOT_PRESENT)?;
    if !keys.region().plays(protection.barred_regions) {
        keys.fail(grant);
        return Err(Sense::WRONG_REGION);
    }
    Ok([vec![COPY_PROHIBITED], keys.transfer(grant, &key)?].concat())
}

fn region_state(region: Region) -> Reply {
    const FOUR_VENDOR_RESETS_LEFT: u8 = 4 << 3;
    const RPC_PHASE_2: u8 = 1;

    let state = region.type_code() << 6 | FOUR_VENDOR_RESETS_LEFT | region.changes_left;
    Reply::new().u8(state).u8(region.mask).u8(RPC_PHASE_2).zeros(1)
}

pub(super) fn send_key(disc: Result<Disc, Sense>, keys: &mut Keys, call: &Call<'_>) -> Handled {
    call.cdb.require_zero(KEY_CLASS)?;
    let grant = call.cdb.u8(GRANT);
    match call.cdb.u8(KEY_FORMAT) {
        INVALIDATE => return invalidate(keys, grant),
        CHALLENGE => ready_dvd(disc).and_then(|_| keys.take_challenge(grant, &value(call)?))?,
        KEY_2 => ready_dvd(disc).and_then(|_| keys.take_host_key(grant, value(call)?))?,
        SET_REGION => match value(call)? {
            [mask] if mask.count_zeros() == 1 => keys.change_region(mask)?,
            _ => return Err(Sense::invalid_parameter(HEADER_LEN)),
        },
        _ => return Err(KEY_FORMAT.invalid()),
    }
    Ok(Action::Good)
}

/// What a parameter list holds between its header and its padding.
fn value<const LEN: usize>(call: &Call<'_>) -> Result<[u8; LEN], Sense> {
    let rest = call.parameters.get(HEADER_LEN..);
    let rest = rest.filter(|rest| rest.len() == LEN.next_multiple_of(WORD_LEN));
    rest.and_then(<[u8]>::first_chunk).copied().ok_or(Sense::PARAMETER_LIST_LENGTH_ERROR)
}
