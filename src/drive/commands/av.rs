//! The AV direct-access commands. docs/av.md has their opcodes and layouts, which are ours.

use std::ops::Range;

use super::layout::Layout;
use super::read::{readable, sectors_on};
use super::{Action, Call, Handled};
use crate::disc::{BLOCK_LEN, Disc, Lba};
use crate::drive::Drive;
use crate::drive::pending::Awaited;
use crate::drive::stream::{Configuration, EVENT_LEN, Element, Event, Function, Mode, decode_list};
use crate::scsi::{Field, Sense};

const LIST_LENGTH: Field = Field::bytes(1, 4);
const EVENT: Field = Field::bytes(1, EVENT_LEN as u8);

pub(super) const AV_EVENT_CDB: Layout = &[
    ("seconds", Field::bytes(1, 4)),
    ("event", Field::bits(5, 7, 4)),
    ("sy", Field::bits(5, 3, 0)),
    ("cycle", Field::bytes(7, 8)),
];

/// 1024 elements.
const MAX_LIST_LEN: usize = 16 << 10;

/// With no stream yet, its start event may be one that only a recording can have.
pub(super) fn configure(drive: &mut Drive, call: &Call<'_>) -> Handled {
    if !call.parameters.is_empty() {
        let mode = drive.streamer.mode().unwrap_or(Mode::Record);
        drive.configure_stream(Configuration::decode(call.parameters, 0..call.length, mode)?);
    }
    Ok(Action::Good)
}

pub(super) fn play(drive: &mut Drive, disc: &Disc, call: &Call<'_>) -> Handled {
    let list = list(call, Mode::Play)?;
    for sectors in segments(&list) {
        sectors_on(disc, sectors.start.0.into(), sectors.end.sectors_after(sectors.start).into())?;
        readable(drive, disc, sectors)?;
    }
    start(drive, disc, Mode::Play, list)
}

pub(super) fn record(drive: &mut Drive, disc: &Disc, call: &Call<'_>) -> Handled {
    let list = list(call, Mode::Record)?;
    check_room(drive, disc, &list)?;
    start(drive, disc, Mode::Record, list)
}

fn list(call: &Call<'_>, mode: Mode) -> Result<Vec<Element>, Sense> {
    if call.length > MAX_LIST_LEN {
        return Err(LIST_LENGTH.invalid());
    }
    decode_list(call.parameters, mode)
}

fn segments(list: &[Element]) -> impl Iterator<Item = Range<Lba>> {
    list.iter().filter_map(|element| match element {
        Element::Segment(segment) => Some(segment.sectors()),
        _ => None,
    })
}

fn start(drive: &mut Drive, disc: &Disc, mode: Mode, list: Vec<Element>) -> Handled {
    if !list.is_empty() {
        drive.start_stream(disc, mode, list)?;
    }
    Ok(Action::Good)
}

/// A disc that is written in order takes only segments that follow each other in one track.
fn check_room(drive: &Drive, disc: &Disc, list: &[Element]) -> Result<(), Sense> {
    let (recording, settings) = (drive.writable(disc)?, drive.write_settings());
    let try_block = |lba: Lba| {
        let written =
            recording.look(|burn| burn.clone().write(&settings, lba..lba + 1, &[0; 2 * BLOCK_LEN]));
        match written.map_err(|rejection| Sense::from(rejection).at_sector(lba.0))? {
            BLOCK_LEN => Ok(()),
            _ => Err(Sense::ILLEGAL_MODE_FOR_TRACK),
        }
    };
    if disc.kind().is_random_writable() {
        return segments(list).try_for_each(|sectors| try_block(sectors.end - 1));
    }
    let Some(Range { start, .. }) = segments(list).next() else { return Ok(()) };
    try_block(start)?;
    let end = segments(list).try_fold(start, |next, sectors| match sectors.start == next {
        true => Ok(sectors.end),
        false => Err(Sense::INVALID_ADDRESS_FOR_WRITE.at_sector(sectors.start.0)),
    })?;
    let tracks = recording.look(|burn| burn.tracks(&settings));
    let track = tracks.iter().find(|track| track.next_writable == Some(start));
    let limit = start + track.ok_or(Sense::INVALID_ADDRESS_FOR_WRITE.at_sector(start.0))?.free;
    if end <= limit { Ok(()) } else { Err(Sense::LBA_OUT_OF_RANGE.at_sector(limit.0)) }
}

pub(super) fn stop(drive: &mut Drive, call: &Call<'_>) -> Handled {
    at_event(drive, call, Function::Stop)
}

pub(super) fn pause(drive: &mut Drive, call: &Call<'_>) -> Handled {
    at_event(drive, call, Function::Pause)
}

pub(super) fn resume(drive: &mut Drive, call: &Call<'_>) -> Handled {
    at_event(drive, call, Function::Resume)
}

/// The status comes once the function has been done, or the stream has ended.
fn at_event(drive: &mut Drive, call: &Call<'_>, function: Function) -> Handled {
    let mode = drive.streamer.mode().unwrap_or(Mode::Play);
    let event = Event::decode(&call.cdb.get(EVENT).to_be_bytes(), function, mode);
    Ok(Action::Wait(Awaited::Stream(
        drive.schedule_in_stream(function, event.map_err(|_| EVENT.invalid())?),
    )))
}
