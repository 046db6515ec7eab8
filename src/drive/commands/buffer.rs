//! READ BUFFER and WRITE BUFFER (SPC-3 6.15 and 6.35), with MMC-2 5.2.2's microcode download.

use super::layout::Layout;
use super::{Action, Call, Handled};
use crate::drive::events::UnitEvent;
use crate::drive::{Drive, DriveConfig, Feature};
use crate::scsi::{Field, Reply, Sense};

const MODE: Field = Field::bits(1, 4, 0);
const BUFFER_ID: Field = Field::byte(2);
const OFFSET: Field = Field::bytes(3, 5);
const LENGTH: Field = Field::bytes(6, 8);

pub(super) const BUFFER_CDB: Layout = &[("mode", MODE), ("buffer", BUFFER_ID), ("offset", OFFSET)];

const HEADER_AND_DATA: u8 = 0;
const DATA: u8 = 2;
const DESCRIPTOR: u8 = 3;
const MICROCODE: u8 = 4;
const MICROCODE_AND_SAVE: u8 = 5;

const CAPACITY: usize = 16 << 10;
const HEADER_LEN: usize = 4;
/// A microcode begins with this and its revision. The rest is never looked at.
const SIGNATURE: &[u8] = b"VHCDCODE";

pub(super) fn read(drive: &mut Drive, call: &Call<'_>) -> Handled {
    let capacity = |bytes: usize| Reply::new().u32(bytes as u32);
    let contents = || Reply::new().bytes(&drive.firmware.buffer).zeros_up_to(CAPACITY);
    Ok(Action::Reply(match call.cdb.u8(MODE) {
        DESCRIPTOR => capacity(if call.cdb.flag(BUFFER_ID) { 0 } else { CAPACITY }),
        HEADER_AND_DATA => from_start(call).map(|()| capacity(CAPACITY).append(contents()))?,
        DATA => Reply::new().bytes(&contents().into_bytes()[offset(call)?..]),
        _ => return Err(MODE.invalid()),
    }))
}

pub(super) fn write(drive: &mut Drive, call: &Call<'_>) -> Handled {
    let (start, data) = match call.cdb.u8(MODE) {
        HEADER_AND_DATA => from_start(call).map(|()| (0, call.parameters.get(HEADER_LEN..)))?,
        DATA => (offset(call)?, Some(call.parameters)),
        mode @ (MICROCODE | MICROCODE_AND_SAVE)
            if drive.config.model.offers(Feature::Microcode) =>
        {
            return download(drive, call, mode == MICROCODE_AND_SAVE);
        }
        _ => return Err(MODE.invalid()),
    };
    let (data, buffer) = (data.unwrap_or_default(), &mut drive.firmware.buffer);
    let end = Some(start + data.len()).filter(|&end| end <= CAPACITY).ok_or(LENGTH.invalid())?;
    buffer.resize(buffer.len().max(end), 0);
    buffer[start..end].copy_from_slice(data);
    Ok(Action::Good)
}

fn offset(call: &Call<'_>) -> Result<usize, Sense> {
    call.cdb.require_zero(BUFFER_ID)?;
    Some(call.cdb.get(OFFSET) as usize).filter(|&offset| offset <= CAPACITY).ok_or(OFFSET.invalid())
}

fn from_start(call: &Call<'_>) -> Result<(), Sense> {
    call.cdb.require_zero(BUFFER_ID).and(call.cdb.require_zero(OFFSET))
}

fn download(drive: &mut Drive, call: &Call<'_>, is_saved: bool) -> Handled {
    from_start(call)?;
    if call.parameters.is_empty() {
        return Ok(Action::Good);
    }
    let rest = call.parameters.strip_prefix(SIGNATURE).ok_or(Sense::invalid_parameter(0))?;
    let revision =
        rest.get(..DriveConfig::REVISION_LEN).ok_or(Sense::PARAMETER_LIST_LENGTH_ERROR)?;
    let (mut config, revision) = (drive.config.clone(), String::from_utf8_lossy(revision));
    config
        .set_identity("revision", &revision)
        .map_err(|_| Sense::invalid_parameter(SIGNATURE.len()))?;
    if is_saved {
        drive.config = config;
    }
    drive.firmware.trial_revision = (!is_saved).then(|| revision.into());
    drive.attentions.raise(Sense::MICROCODE_CHANGED);
    drive.raise_unit_event(UnitEvent::FeaturesChanged);
    Ok(Action::Good)
}
