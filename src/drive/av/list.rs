//! Play lists, events and stream configurations (AVD annex X), in the layouts of docs/av.md.

use std::ops::Range;

use super::packet::{CYCLES_PER_SECOND, MAX_CHANNEL, QUADLET};
use crate::disc::{BLOCK_LEN, Lba};
use crate::scsi::{Field, Sense};

pub(crate) const EVENT_LEN: usize = 8;
const SECONDS: Field = Field::bytes(0, 3);
const EVENT_CODE: Field = Field::bits(4, 7, 4);
const SY: Field = Field::bits(4, 3, 0);
const CYCLE_COUNT: Field = Field::bytes(6, 7);

const MAP_LENGTH: Field = Field::bytes(16, 17);
const MAP_OFFSET: usize = 18;
const PAIR_LEN: usize = 2;
const MAX_PLUG: u8 = 0x1f;

const ELEMENT_LEN: usize = 16;
const ELEMENT_ID: Field = Field::bits(0, 7, 4);
const HAS_MARK: Field = Field::bit(0, 1);
const HAS_OFFSET: Field = Field::bit(0, 0);
const CYCLE_MARK_OFFSET: Field = Field::bytes(2, 3);
const SEGMENT_LENGTH: Field = Field::bytes(4, 7);
const MEDIUM_LOCATOR: Field = Field::bytes(8, 15);
const ADDITIONAL_LENGTH: Field = Field::bytes(2, 3);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Mode {
    Play,
    Record,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Function {
    Stop,
    Pause,
    Resume,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Event {
    Immediate,
    /// This cycle or a later one begins.
    Cycle(u64),
    Sy(u8),
    FirstData,
}

impl Event {
    /// Decodes an event descriptor. A data event is valid only for resuming a recording.
    pub(crate) fn decode(
        bytes: &[u8],
        function: Function,
        mode: Mode,
    ) -> Result<Option<Self>, Field> {
        let may_await_data = (function, mode) == (Function::Resume, Mode::Record);
        Ok(Some(match EVENT_CODE.of(bytes) {
            0 => return Ok(None),
            1 => Self::Immediate,
            2 if CYCLE_COUNT.of(bytes) >= CYCLES_PER_SECOND => return Err(CYCLE_COUNT),
            2 => Self::Cycle(SECONDS.of(bytes) * CYCLES_PER_SECOND + CYCLE_COUNT.of(bytes)),
            3 if may_await_data => Self::Sy(SY.of(bytes) as u8),
            4 if may_await_data => Self::FirstData,
            _ => return Err(EVENT_CODE),
        }))
    }

    fn in_list(
        list: &[u8],
        at: usize,
        function: Function,
        mode: Mode,
    ) -> Result<Option<Self>, Sense> {
        Self::decode(&list[at..], function, mode).map_err(|field| field.invalid_in_list(at))
    }
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Configuration {
    pub(super) start: Option<Event>,
    pub(super) stop: Option<Event>,
    /// Pairs of a bus channel and a disc channel. If empty, every channel passes unchanged.
    pub(super) channels: Vec<(u8, u8)>,
}

impl Configuration {
    /// Decodes the configuration in the byte range `place` of the parameter list.
    pub(crate) fn decode(list: &[u8], place: Range<usize>, mode: Mode) -> Result<Self, Sense> {
        let (at, len) = (place.start, place.len());
        let bytes = list.get(place).filter(|bytes| bytes.len() > MAP_OFFSET);
        let bytes = bytes.ok_or(Sense::PARAMETER_LIST_LENGTH_ERROR)?;
        let map_len = MAP_LENGTH.of(bytes) as usize;
        let map = MAP_OFFSET..MAP_OFFSET + map_len.max(PAIR_LEN);
        if !map_len.is_multiple_of(PAIR_LEN) || len != map.end.next_multiple_of(QUADLET) {
            return Err(MAP_LENGTH.invalid_in_list(at));
        }
        Ok(Self {
            start: Event::in_list(list, at, Function::Resume, mode)?,
            stop: Event::in_list(list, at + EVENT_LEN, Function::Stop, mode)?,
            channels: channels(&bytes[map])
                .map_err(|index| Sense::invalid_parameter(at + MAP_OFFSET + index))?,
        })
    }

    pub(super) fn suits(&self, mode: Mode) -> bool {
        mode == Mode::Record || !matches!(self.start, Some(Event::Sy(_) | Event::FirstData))
    }
}

/// Plug n is connected to channel n of the bus. Fails with the offset of a bad byte.
fn channels(map: &[u8]) -> Result<Vec<(u8, u8)>, usize> {
    let mut all: Vec<(u8, u8)> = Vec::new();
    for (index, &[plug, internal]) in map.as_chunks::<PAIR_LEN>().0.iter().enumerate() {
        if plug == 0 && map.len() == PAIR_LEN {
            break;
        }
        if !(1..=MAX_PLUG).contains(&plug) || all.iter().any(|&(other, _)| other == plug) {
            return Err(index * PAIR_LEN);
        }
        if internal > MAX_CHANNEL || all.iter().any(|&(_, other)| other == internal) {
            return Err(index * PAIR_LEN + 1);
        }
        all.push((plug, internal));
    }
    Ok(all)
}

/// Bytes of the disc, counted from the start of block 0.
#[derive(Clone, Debug, Default)]
pub(crate) struct Segment(pub(super) Range<u64>);

impl Segment {
    pub(super) fn len(&self) -> u64 {
        self.0.end - self.0.start
    }

    pub(crate) fn sectors(&self) -> Range<Lba> {
        let block = BLOCK_LEN as u64;
        Lba((self.0.start / block) as i32)..Lba(self.0.end.div_ceil(block) as i32)
    }

    /// How far into its first block it begins.
    pub(super) fn offset(&self) -> usize {
        (self.0.start % BLOCK_LEN as u64) as usize
    }

    fn decode(element: &[u8], at: usize) -> Result<Self, Sense> {
        let (len, lba) = (SEGMENT_LENGTH.of(element), MEDIUM_LOCATOR.of(element));
        if len == 0 || !len.is_multiple_of(QUADLET as u64) {
            return Err(SEGMENT_LENGTH.invalid_in_list(at));
        }
        let stated = CYCLE_MARK_OFFSET.of(element) * QUADLET as u64;
        let offset = if HAS_OFFSET.is_set(element) { stated } else { 0 };
        let is_stated = HAS_OFFSET.is_set(element) || HAS_MARK.is_set(element);
        if offset >= BLOCK_LEN as u64 || (is_stated && stated >= len) {
            return Err(CYCLE_MARK_OFFSET.invalid_in_list(at));
        }
        let end = lba.saturating_add((offset + len).div_ceil(BLOCK_LEN as u64));
        i32::try_from(end).map_err(|_| Sense::LBA_OUT_OF_RANGE.at(lba))?;
        let start = lba * BLOCK_LEN as u64 + offset;
        Ok(Self(start..start + len))
    }
}

#[derive(Debug)]
pub(crate) enum Element {
    Segment(Segment),
    Configuration(Configuration),
    Function(Function, Event),
}

pub(crate) fn decode_list(list: &[u8], mode: Mode) -> Result<Vec<Element>, Sense> {
    let (mut elements, mut at) = (Vec::new(), 0);
    while at < list.len() {
        let element = list.get(at..at + ELEMENT_LEN).ok_or(Sense::PARAMETER_LIST_LENGTH_ERROR)?;
        let mut end = at + ELEMENT_LEN;
        let function = |function: Function| {
            if ADDITIONAL_LENGTH.is_set(element) {
                return Err(ADDITIONAL_LENGTH.invalid_in_list(at));
            }
            let event = Event::in_list(list, at + ELEMENT_LEN - EVENT_LEN, function, mode)?;
            Ok(Element::Function(function, event.unwrap_or(Event::Immediate)))
        };
        elements.push(match ELEMENT_ID.of(element) {
            0 => Element::Segment(Segment::decode(element, at)?),
            1 => {
                end += ADDITIONAL_LENGTH.of(element) as usize;
                Element::Configuration(Configuration::decode(list, at + ELEMENT_LEN..end, mode)?)
            }
            2 => function(Function::Stop)?,
            3 => function(Function::Pause)?,
            4 => function(Function::Resume)?,
            _ => return Err(ELEMENT_ID.invalid_in_list(at)),
        });
        at = end;
    }
    Ok(elements)
}
