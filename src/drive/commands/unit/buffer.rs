//! READ BUFFER and WRITE BUFFER (SPC-3 6.15 and 6.35), with MMC-2 5.2.2's microcode download.

use crate::drive::commands::call::{Action, Call, Handled};
use crate::drive::commands::layout::Layout;
use crate::drive::model::{DriveConfig, Feature};
use crate::drive::unit::{Firmware, Unit, UnitEvent};
use crate::scsi::{Field, Reply, Sense};

const MODE: Field = Field::bits(1, 4, 0);
const BUFFER_ID: Field = Field::byte(2);
const OFFSET: Field = Field::bytes(3, 5);
const LENGTH: Field = Field::bytes(6, 8);

pub(crate) const BUFFER_CDB: Layout = &[("mode", MODE), ("buffer", BUFFER_ID), ("offset", OFFSET)];

const HEADER_AND_DATA: u8 = 0;
const DATA: u8 = 2;
const DESCRIPTOR: u8 = 3;
const MICROCODE: u8 = 4;
const MICROCODE_AND_SAVE: u8 = 5;

const CAPACITY: usize = 16 << 10;
const HEADER_LEN: usize = 4;
/// A microcode begins with this and its revision. The rest is never looked at.
const SIGNATURE: &[u8] = b"VHCDCODE";

pub(crate) fn read(firmware: &Firmware, call: &Call<'_>) -> Handled {
    let capacity = |bytes: usize| Reply::new().u32(bytes as u32);
    let contents = || Reply::new().bytes(firmware.buffer()).zeros_up_to(CAPACITY);
    Ok(Action::Reply(match call.cdb.u8(MODE) {
        DESCRIPTOR => capacity(if call.cdb.flag(BUFFER_ID) { 0 } else { CAPACITY }),
        HEADER_AND_DATA => from_start(call).map(|()| capacity(CAPACITY).append(contents()))?,
        DATA => Reply::new().bytes(&contents().into_bytes()[offset(call)?..]),
        _ => return Err(MODE.invalid()),
    }))
}

pub(crate) fn write(config: &mut DriveConfig, unit: &mut Unit, call: &Call<'_>) -> Handled {
    let (start, data) = match call.cdb.u8(MODE) {
        HEADER_AND_DATA => from_start(call).map(|()| (0, call.parameters.get(HEADER_LEN..)))?,
        DATA => (offset(call)?, Some(call.parameters)),
        mode @ (MICROCODE | MICROCODE_AND_SAVE) if config.model.offers(Feature::Microcode) => {
            return download(config, unit, call, mode == MICROCODE_AND_SAVE);
        }
        _ => return Err(MODE.invalid()),
    };
    let data = Some(data.unwrap_or_default()).filter(|data| start + data.len() <= CAPACITY);
    unit.firmware.write_buffer(start, data.ok_or(LENGTH.invalid())?);
    Ok(Action::Good)
}

fn offset(call: &Call<'_>) -> Result<usize, Sense> {
    call.cdb.require_zero(BUFFER_ID)?;
    Some(call.cdb.get(OFFSET) as usize).filter(|&offset| offset <= CAPACITY).ok_or(OFFSET.invalid())
}

fn from_start(call: &Call<'_>) -> Result<(), Sense> {
    call.cdb.require_zero(BUFFER_ID).and(call.cdb.require_zero(OFFSET))
}

fn download(config: &mut DriveConfig, unit: &mut Unit, call: &Call<'_>, is_saved: bool) -> Handled {
    from_start(call)?;
    if call.parameters.is_empty() {
        return Ok(Action::Good);
    }
    let rest = call.parameters.strip_prefix(SIGNATURE).ok_or(Sense::invalid_parameter(0))?;
    let revision =
        rest.get(..DriveConfig::REVISION_LEN).ok_or(Sense::PARAMETER_LIST_LENGTH_ERROR)?;
    let (mut updated, revision) = (config.clone(), String::from_utf8_lossy(revision));
    updated
        .set_identity("revision", &revision)
        .map_err(|_| Sense::invalid_parameter(SIGNATURE.len()))?;
    if is_saved {
        *config = updated;
    }
    unit.firmware.set_trial_revision((!is_saved).then(|| revision.into()));
    unit.attentions.raise(Sense::MICROCODE_CHANGED);
    unit.events.raise(UnitEvent::FeaturesChanged);
    Ok(Action::Good)
}
