//! WRITE, WRITE AND VERIFY, SYNCHRONIZE CACHE, READ BUFFER CAPACITY and SEND OPC INFORMATION.

use std::ops::Range;

use super::layout::{CALIBRATE, Layout, RELATIVE_ADDRESS};
use super::read::{BLOCKS_10, BLOCKS_12, BYTE_CHECK, BlockRange, FORCE_UNIT_ACCESS, STREAMING};
use super::{Action, Call, Handled};
use crate::disc::recording::{BUFFER_LEN, Burn};
use crate::disc::{BLOCK_LEN, Disc, Lba};
use crate::drive::fault::WriteFailure;
use crate::drive::recorder::{Change, OpcEntry};
use crate::drive::shape::Shape;
use crate::drive::transfer::Transfer;
use crate::drive::{Completion, Drive, Request};
use crate::scsi::{Field, Reply, Sense};

const IMMEDIATE: Field = Field::bit(1, 1);
const IN_BLOCKS: Field = Field::bit(1, 0);
const DO_OPC: Field = Field::bit(1, 0);
const OPC_LIST_LENGTH: Field = Field::bytes(7, 8);

pub(super) const SYNCHRONIZE_CACHE_CDB: Layout = &[
    ("immed", IMMEDIATE),
    ("reladr", RELATIVE_ADDRESS),
    ("from", Field::bytes(2, 5)),
    ("count", Field::bytes(7, 8)),
];
pub(super) const SEND_OPC_CDB: Layout = &[(CALIBRATE, DO_OPC), ("exclude", Field::bits(2, 1, 0))];
pub(super) const BUFFER_CAPACITY_CDB: Layout = &[("block", IN_BLOCKS)];

/// DVD+R 4.14.
const MAX_OPC_ENTRIES: usize = 27;
const OPC_SPEED: Range<usize> = 0..2;
/// The lowest address that a CD has (MMC-2 table 207). Below it, addresses count as positive.
const LOWEST_ADDRESS: i32 = -45_150;

pub(super) fn write_10(drive: &mut Drive, disc: &Disc, call: &Call<'_>) -> Handled {
    let is_forced = call.cdb.flag(FORCE_UNIT_ACCESS);
    write(drive, disc, call, &BLOCKS_10, is_forced).map(Action::Record)
}

pub(super) fn write_12(drive: &mut Drive, disc: &Disc, call: &Call<'_>) -> Handled {
    let is_forced = call.cdb.flag(FORCE_UNIT_ACCESS);
    write(drive, disc, call, &BLOCKS_12, is_forced).map(Action::Record)
}

pub(super) fn write_and_verify_10(drive: &mut Drive, disc: &Disc, call: &Call<'_>) -> Handled {
    write_and_verify(drive, disc, call, &BLOCKS_10)
}

pub(super) fn write_and_verify_12(drive: &mut Drive, disc: &Disc, call: &Call<'_>) -> Handled {
    write_and_verify(drive, disc, call, &BLOCKS_12)
}

fn write_and_verify(
    drive: &mut Drive,
    disc: &Disc,
    call: &Call<'_>,
    range: &BlockRange,
) -> Handled {
    call.cdb.require_zero(BYTE_CHECK)?;
    let mut change = write(drive, disc, call, range, true)?;
    if change.completion.data_out_len > 0 && change.completion.sense.is_none() {
        let sectors = sectors(call, range)?;
        change.verification = Some(Transfer::new(&disc.latest(), sectors, Shape::Verified, None));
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
    drive: &mut Drive,
    disc: &Disc,
    call: &Call<'_>,
    range: &BlockRange,
    is_forced: bool,
) -> Result<Box<Change>, Sense> {
    let sectors = sectors(call, range)?;
    if sectors.is_empty() {
        return drive.record(disc, |_, _| Ok(0));
    }
    if !disc.kind().is_random_writable() {
        drive.require_no_recording_stream()?;
    }
    let failure = drive.strike_write(
        disc,
        &sectors,
        call.cdb.opcode(),
        call.parameters,
        call.cdb.flag(STREAMING),
    )?;
    let end = failure.map_or(sectors.end, |failure| failure.lba);
    let caches_writes = drive.mode.caches_writes;
    let change = drive.record(disc, |burn, settings| {
        let part = sectors.start..end;
        let taken = if part.is_empty() { 0 } else { burn.write(settings, part, call.parameters)? };
        match failure {
            Some(failure) => (failure.stop)(burn),
            None if is_forced || !caches_writes => burn.force(),
            None => {}
        }
        Ok(taken)
    });
    let mut change = change.map_err(|sense| sense.at_sector(sectors.start.0))?;
    if let Some(WriteFailure { lba, sense, .. }) = failure {
        let Completion { data_out_len, .. } = change.completion;
        change.completion =
            Completion { data_out_len, ..Completion::failed(sense.at_sector(lba.0)) };
    }
    drive.position = (end - 1).max(Lba::ZERO);
    drive.log.writing.count_bytes(change.completion.data_out_len as u64);
    Ok(change)
}

/// With a disc that cannot be written the cache is empty, which is no error (MMC-2 6.1.37).
pub(super) fn synchronize_cache(drive: &mut Drive, disc: &Disc, call: &Call<'_>) -> Handled {
    call.cdb.require_zero(RELATIVE_ADDRESS)?;
    if drive.writable(disc).is_err() {
        return Ok(Action::Good);
    }
    // A flush would end the stream's track.
    let may_flush = !drive.streamer.is_recording();
    let mut is_lost = false;
    let mut change = drive.record(disc, |burn, _| {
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
    change.meanwhile = call.cdb.flag(IMMEDIATE).then_some(Sense::LONG_WRITE_IN_PROGRESS);
    Ok(Action::Record(change))
}

pub(super) fn read_buffer_capacity(drive: &mut Drive, call: &Call<'_>) -> Handled {
    let recording = drive.mounted().ok().and_then(Disc::recording);
    let free = recording.map_or(BUFFER_LEN, |recording| {
        recording.free_buffer().saturating_sub(recording.look(Burn::buffered) as usize * BLOCK_LEN)
    });
    let body = match call.cdb.flag(IN_BLOCKS) {
        true => Reply::new().u16(true.into()).zeros(4).u32((free / BLOCK_LEN) as u32),
        false => Reply::new().zeros(2).u32(BUFFER_LEN as u32).u32(free as u32),
    };
    Ok(Action::Reply(Reply::new().sized_u16(body)))
}

/// MMC-2 6.1.33.
pub(super) fn send_opc_information(drive: &mut Drive, disc: &Disc, call: &Call<'_>) -> Handled {
    drive.writable(disc)?;
    let (entries, rest) = call.parameters.as_chunks::<{ size_of::<OpcEntry>() }>();
    if !rest.is_empty() || entries.len() > MAX_OPC_ENTRIES {
        return Err(OPC_LIST_LENGTH.invalid());
    }
    let mut entries = entries.to_vec();
    if call.cdb.flag(DO_OPC) {
        drive.calibrate(call.cdb.opcode())?;
        // The power that a speed needs is this drive's own business, and here it is that speed.
        let [high, low] = drive.write_speed().to_be_bytes();
        entries.push([high, low, 0, 0, 0, 0, high, low]);
    }
    let recorder = &mut drive.recorder;
    for entry in entries {
        recorder.opc_table.retain(|known| known[OPC_SPEED] != entry[OPC_SPEED]);
        recorder.opc_table.push(entry);
        recorder.is_calibrated = true;
    }
    recorder.opc_table.drain(..recorder.opc_table.len().saturating_sub(MAX_OPC_ENTRIES));
    Ok(Action::Good)
}
