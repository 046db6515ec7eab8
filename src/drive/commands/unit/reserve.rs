//! RESERVE and RELEASE (SPC-2 7.16, 7.17, 7.21 and 7.22).

use crate::drive::commands::call::{Action, Call, Handled};
use crate::drive::commands::layout::Layout;
use crate::drive::unit::{Events, Holder, Reservation};
use crate::scsi::{Cdb, Field, Sense};

const THIRD_PARTY: Field = Field::bit(1, 4);
const EXTENT: Field = Field::bit(1, 0);
const ID_6: Field = Field::bits(1, 3, 1);
const ID_10: Field = Field::byte(3);
const HAS_LONG_ID: Field = Field::bit(1, 1);

pub(crate) const RESERVE_6_CDB: Layout =
    &[("third_party", THIRD_PARTY), ("id", ID_6), ("extent", EXTENT)];
pub(crate) const RESERVE_10_CDB: Layout =
    &[("third_party", THIRD_PARTY), ("long_id", HAS_LONG_ID), ("extent", EXTENT), ("id", ID_10)];

/// The initiator that made a reservation may replace it.
pub(crate) fn reserve(
    reservation: &mut Reservation,
    events: &mut Events,
    call: &Call<'_>,
) -> Handled {
    events.raise_if_any(reservation.set(Some(holder(call)?)));
    Ok(Action::Good)
}

/// Releasing what is not reserved, or is for somebody else, is no error.
pub(crate) fn release(
    reservation: &mut Reservation,
    events: &mut Events,
    call: &Call<'_>,
) -> Handled {
    if reservation.is_held_by(holder(call)?) {
        events.raise_if_any(reservation.set(None));
    }
    Ok(Action::Good)
}

fn holder(call: &Call<'_>) -> Result<Holder, Sense> {
    let cdb = &call.cdb;
    cdb.require_zero(EXTENT)?;
    Ok(if !cdb.flag(THIRD_PARTY) {
        Holder::Initiator
    } else if Cdb::len_for(cdb.opcode()) == Cdb::MIN_LEN {
        Holder::ThirdParty(cdb.get(ID_6))
    } else if cdb.flag(HAS_LONG_ID) {
        let id = call.parameters.try_into().map_err(|_| Sense::PARAMETER_LIST_LENGTH_ERROR)?;
        Holder::ThirdParty(u64::from_be_bytes(id))
    } else {
        Holder::ThirdParty(cdb.get(ID_10))
    })
}
