//! WRITE, WRITE AND VERIFY, SYNCHRONIZE CACHE, READ BUFFER CAPACITY and SEND OPC INFORMATION.

use std::ops::Range;

use super::{WriteFault, Writing};
use crate::disc::recording::{BUFFER_LEN, Burn};
use crate::disc::{BLOCK_LEN, Disc, Lba};
use crate::drive::commands::call::{Action, Call, Handled};
use crate::drive::commands::layout::{CALIBRATE, Layout, RELATIVE_ADDRESS};
use crate::drive::commands::read::blocks::{
    BLOCKS_10, BLOCKS_12, BYTE_CHECK, BlockRange, FORCE_UNIT_ACCESS, STREAMING,
};
use crate::drive::completion::Completion;
use crate::drive::loader::Mechanism;
use crate::drive::model::Model;
use crate::drive::read::{Selection, Transfer};
use crate::drive::tasks::Request;
use crate::drive::write::{Change, MAX_OPC_ENTRIES, OpcEntry};
use crate::scsi::{Field, Reply, Sense};

const IMMEDIATE: Field = Field::bit(1, 1);
const IN_BLOCKS: Field = Field::bit(1, 0);
const DO_OPC: Field = Field::bit(1, 0);
const OPC_LIST_LENGTH: Field = Field::bytes(7, 8);

pub(crate) const SYNCHRONIZE_CACHE_CDB: Layout = &[
    ("immed", IMMEDIATE),
    ("reladr", RELATIVE_ADDRESS),
    ("from", Field::bytes(2, 5)),
    ("count", Field::bytes(7, 8)),
];
pub(crate) const SEND_OPC_CDB: Layout = &[(CALIBRATE, DO_OPC), ("exclude", Field::bits(2, 1, 0))];
pub(crate) const BUFFER_CAPACITY_CDB: Layout = &[("block", IN_BLOCKS)];

/// The lowest address that a CD has (MMC-2 table 207). Below it, addresses count as positive.
const LOWEST_ADDRESS: i32 = -45_150;

pub(crate) fn write_10(parts: Writing<'_>, disc: &Disc, call: &Call<'_>) -> Handled {
    let is_forced = call.cdb.flag(FORCE_UNIT_ACCESS);
    write(parts, disc, call, &BLOCKS_10, is_forced).map(Action::Record)
}

pub(crate) fn write_12(parts: Writing<'_>, disc: &Disc, call: &Call<'_>) -> Handled {
    let is_forced = call.cdb.flag(FORCE_UNIT_ACCESS);
    write(parts, disc, call, &BLOCKS_12, is_forced).map(Action::Record)
}

pub(crate) fn write_and_verify_10(parts: Writing<'_>, disc: &Disc, call: &Call<'_>) -> Handled {
    write_and_verify(parts, disc, call, &BLOCKS_10)
}

pub(crate) fn write_and_verify_12(parts: Writing<'_>, disc: &Disc, call: &Call<'_>) -> Handled {
    write_and_verify(parts, disc, call, &BLOCKS_12)
}

fn write_and_verify(
    parts: Writing<'_>,
    disc: &Disc,
    call: &Call<'_>,
    range: &BlockRange,
) -> Handled {
    call.cdb.require_zero(BYTE_CHECK)?;
    let mut change = write(parts, disc, call, range, true)?;
    if change.completion.data_out_len > 0 && change.completion.sense.is_none() {
        let sectors = sectors(call, range)?;
        change.verification =
            Some(Transfer::new(&disc.latest(), sectors, Selection::Verified, None));
    }
    Ok(Action::Record(change))
}

fn sectors(call: &Call<'_>, range: &BlockRange) -> Result<Range<Lba>, Sense> {
    call.cdb.require_zero(RELATIVE_ADDRESS)?;
    let (first, count) = (call.cdb.get(range.address) as i32, call.cdb.get(range.length) as u32);
    if count as usize > Request::MAX_DATA_OUT / BLOCK_LEN
        && call.parameters.len() >= Request::MAX_DATA_OUT
    {
        return Err(range.length.invalid());
    }
    if first < LOWEST_ADDRESS || first.checked_add_unsigned(count).is_none() {
        return Err(Sense::LBA_OUT_OF_RANGE.at_sector(first));
    }
    Ok(Lba(first)..Lba(first) + count)
}

fn write(
    mut parts: Writing<'_>,
    disc: &Disc,
    call: &Call<'_>,
    range: &BlockRange,
    is_forced: bool,
) -> Result<Box<Change>, Sense> {
    let sectors = sectors(call, range)?;
    // A part of a sector cannot be recorded.
    if parts.mode.block_len.is_short() {
        return Err(Sense::ILLEGAL_MODE_FOR_TRACK);
    }
    if sectors.is_empty() {
        return parts.record(disc, |_, _| Ok(0));
    }
    if !disc.kind().is_random_writable() {
        parts.require_no_recording_stream()?;
    }
    let failure = parts.prepare_write(
        disc,
        &sectors,
        call.cdb.opcode(),
        call.parameters,
        call.cdb.flag(STREAMING),
    )?;
    let end = failure.map_or(sectors.end, |failure| failure.lba);
    let caches_writes = parts.mode.caches_writes;
    let change = parts.record(disc, |burn, settings| {
        let part = sectors.start..end;
        let taken = if part.is_empty() { 0 } else { burn.write(settings, part, call.parameters)? };
        match failure {
            Some(failure) => (failure.stop)(burn),
            None if is_forced || !caches_writes => burn.force_unit_access(),
            None => {}
        }
        Ok(taken)
    });
    let mut change = change.map_err(|sense| sense.at_sector(sectors.start.0))?;
    if let Some(WriteFault { lba, sense, .. }) = failure {
        let Completion { data_out_len, .. } = change.completion;
        change.completion =
            Completion { data_out_len, ..Completion::failed(sense.at_sector(lba.0)) };
    }
    change.last_sector = Some((end - 1).max(Lba::ZERO));
    Ok(change)
}

/// With a disc that cannot be written the cache is empty, which is no error (MMC-2 6.1.37).
pub(crate) fn synchronize_cache(parts: Writing<'_>, disc: &Disc, call: &Call<'_>) -> Handled {
    call.cdb.require_zero(RELATIVE_ADDRESS)?;
    if parts.recorder.has_lost_writes() {
        return Err(Sense::WRITE_ERROR);
    }
    if parts.mode.writable(disc).is_err() {
        return Ok(Action::Good);
    }
    // A flush would end the stream's track.
    let may_flush = !parts.is_stream_recording;
    let mut is_lost = false;
    let mut change = parts.record(disc, |burn, _| {
        is_lost = burn.lacks_table_of_contents();
        if may_flush {
            burn.flush()
        } else {
            burn.commit()
        }
        Ok(0)
    })?;
    if is_lost {
        change.completion = Completion::failed(Sense::LEAD_IN_NOT_WRITTEN);
    }
    change.in_progress = call.cdb.flag(IMMEDIATE).then_some(Sense::LONG_WRITE_IN_PROGRESS);
    Ok(Action::Record(change))
}

pub(crate) fn read_buffer_capacity(
    model: &Model,
    mechanism: &Mechanism,
    call: &Call<'_>,
) -> Handled {
    let recording = mechanism.readable(model).ok().and_then(Disc::recording);
    let free = recording.map_or(BUFFER_LEN, |recording| {
        recording
            .free_buffer()
            .saturating_sub(recording.with_burn(Burn::buffered) as usize * BLOCK_LEN)
    });
    let body = match call.cdb.flag(IN_BLOCKS) {
        true => Reply::new().u16(true.into()).zeros(4).u32((free / BLOCK_LEN) as u32),
        false => Reply::new().zeros(2).u32(BUFFER_LEN as u32).u32(free as u32),
    };
    Ok(Action::Reply(Reply::new().sized_u16(body)))
}

/// MMC-2 6.1.33.
pub(crate) fn send_opc_information(
    write_speed: u16,
    mut parts: Writing<'_>,
    disc: &Disc,
    call: &Call<'_>,
) -> Handled {
    parts.mode.writable(disc)?;
    let (entries, rest) = call.parameters.as_chunks::<{ size_of::<OpcEntry>() }>();
    if !rest.is_empty() || entries.len() > MAX_OPC_ENTRIES {
        return Err(OPC_LIST_LENGTH.invalid());
    }
    let mut entries = entries.to_vec();
    if call.cdb.flag(DO_OPC) {
        parts.calibrate(call.cdb.opcode())?;
        // OPC values are vendor-specific. This drive uses the write speed as the value.
        let [high, low] = write_speed.to_be_bytes();
        entries.push([high, low, 0, 0, 0, 0, high, low]);
    }
    entries.into_iter().for_each(|entry| parts.recorder.add_opc_entry(entry));
    Ok(Action::Good)
}
