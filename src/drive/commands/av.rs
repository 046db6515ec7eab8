//! The AV direct-access commands. docs/av.md has their opcodes and layouts, which are ours.

use std::ops::Range;

use super::call::{Action, Call, Control, Handled};
use super::fields::sectors_on;
use super::layout::Layout;
use super::read::blocks::{Reading, readable};
use crate::disc::{BLOCK_LEN, Disc, Lba};
use crate::drive::av::{
    Configuration, EVENT_LEN, Element, Event, Function, Mode, Streamer, decode_list,
};
use crate::drive::tasks::Awaited;
use crate::drive::time::Time;
use crate::drive::unit::mode::ModeValues;
use crate::drive::write::Recorder;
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

/// If there is no stream yet, a start event that only a recording can use is accepted too.
pub(super) fn configure(streamer: &mut Streamer, call: &Call<'_>) -> Handled {
    if !call.parameters.is_empty() {
        let mode = streamer.mode().unwrap_or(Mode::Record);
        streamer.configure(Configuration::decode(call.parameters, 0..call.length, mode)?);
    }
    Ok(Action::Good)
}

pub(super) fn play(parts: Reading<'_>, disc: &Disc, call: &Call<'_>) -> Handled {
    let list = list(call, Mode::Play)?;
    for sectors in segments(&list) {
        sectors_on(disc, sectors.start.0.into(), sectors.end.sectors_after(sectors.start).into())?;
        readable(parts, disc, sectors)?;
    }
    start(disc, Mode::Play, list)
}

pub(super) fn record(
    recorder: &Recorder,
    mode: &ModeValues,
    disc: &Disc,
    call: &Call<'_>,
) -> Handled {
    let list = list(call, Mode::Record)?;
    check_room(recorder, mode, disc, &list)?;
    start(disc, Mode::Record, list)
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

fn start(disc: &Disc, mode: Mode, list: Vec<Element>) -> Handled {
    Ok(if list.is_empty() {
        Action::Good
    } else {
        Control::StartStream(disc.clone(), mode, list).into()
    })
}

/// A disc that is written in order takes only segments that follow each other in one track.
fn check_room(
    recorder: &Recorder,
    mode: &ModeValues,
    disc: &Disc,
    list: &[Element],
) -> Result<(), Sense> {
    let (recording, settings) = (mode.writable(disc)?, recorder.settings(mode));
    let try_block = |lba: Lba| {
        let written = recording
            .with_burn(|burn| burn.clone().write(&settings, lba..lba + 1, &[0; 2 * BLOCK_LEN]));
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
    let tracks = recording.with_burn(|burn| burn.tracks(&settings));
    let track = tracks.iter().find(|track| track.next_writable == Some(start));
    let limit = start + track.ok_or(Sense::INVALID_ADDRESS_FOR_WRITE.at_sector(start.0))?.free;
    if end <= limit { Ok(()) } else { Err(Sense::LBA_OUT_OF_RANGE.at_sector(limit.0)) }
}

pub(super) fn stop(streamer: &mut Streamer, now: Time, call: &Call<'_>) -> Handled {
    at_event(streamer, now, call, Function::Stop)
}

pub(super) fn pause(streamer: &mut Streamer, now: Time, call: &Call<'_>) -> Handled {
    at_event(streamer, now, call, Function::Pause)
}

pub(super) fn resume(streamer: &mut Streamer, now: Time, call: &Call<'_>) -> Handled {
    at_event(streamer, now, call, Function::Resume)
}

/// The status comes once the function has been done, or the stream has ended.
fn at_event(streamer: &mut Streamer, now: Time, call: &Call<'_>, function: Function) -> Handled {
    let mode = streamer.mode().unwrap_or(Mode::Play);
    let event = Event::decode(&call.cdb.get(EVENT).to_be_bytes(), function, mode);
    Ok(Action::Wait(Awaited::Stream(streamer.schedule(
        function,
        event.map_err(|_| EVENT.invalid())?,
        now,
    ))))
}
