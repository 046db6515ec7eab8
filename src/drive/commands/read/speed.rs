//! SET CD SPEED (MMC-2 6.1.34), and MMC-3's GET PERFORMANCE, SET STREAMING and SET READ AHEAD.

use crate::disc::recording::DiscMetadata;
use crate::disc::{Disc, Lba};
use crate::drive::commands::call::{Action, Call, Handled};
use crate::drive::commands::fields::sectors_on;
use crate::drive::commands::layout::Layout;
use crate::drive::pickup::{Mechanics, Pickup};
use crate::drive::write::Recorder;
use crate::scsi::{Field, Reply, Sense, flags};

const READ_SPEED: Field = Field::bytes(2, 3);
const WRITE_SPEED: Field = Field::bytes(4, 5);

const WRITE: Field = Field::bit(1, 2);
const EXCEPTIONS: Field = Field::bits(1, 1, 0);
const STARTING_ADDRESS: Field = Field::bytes(2, 5);
const MAX_DESCRIPTORS: Field = Field::bytes(8, 9);
const TYPE: Field = Field::byte(10);

const STREAMING_TYPE: Field = Field::byte(8);
const TRIGGER: Field = Field::bytes(2, 5);
const READ_AHEAD: Field = Field::bytes(6, 9);

pub(crate) const GET_PERFORMANCE_CDB: Layout = &[
    ("tolerance", Field::bits(1, 4, 3)),
    ("write", WRITE),
    ("except", EXCEPTIONS),
    ("from", STARTING_ADDRESS),
    ("descriptors", MAX_DESCRIPTORS),
    ("type", TYPE),
];
pub(crate) const SET_CD_SPEED_CDB: Layout =
    &[("rotation", Field::bits(1, 1, 0)), ("read_speed", READ_SPEED), ("write_speed", WRITE_SPEED)];
pub(crate) const SET_STREAMING_CDB: Layout = &[("type", STREAMING_TYPE)];
pub(crate) const SET_READ_AHEAD_CDB: Layout = &[("trigger", TRIGGER), ("read_ahead", READ_AHEAD)];

pub(crate) struct Speeds<'a> {
    pub(crate) mechanics: Mechanics<'a>,
    pub(crate) pickup: &'a mut Pickup,
    pub(crate) recorder: &'a mut Recorder,
}

impl Speeds<'_> {
    fn set_limits(self, reading: Option<u16>, writing: Option<u16>) {
        self.pickup.set_speed_limit(reading);
        self.recorder.set_speed_limit(writing);
    }
}

/// Guests that only read leave the write speed zero.
pub(crate) fn set_cd_speed(parts: Speeds<'_>, call: &Call<'_>) -> Handled {
    parts.pickup.set_speed_limit(Some(call.cdb.u16(READ_SPEED)));
    if call.cdb.flag(WRITE_SPEED) {
        parts.recorder.set_speed_limit(Some(call.cdb.u16(WRITE_SPEED)));
    }
    Ok(Action::Good)
}

/// The drive works at one speed over the whole disc. The one exception is a seek at a layer break.
pub(crate) fn get_performance(parts: Speeds<'_>, disc: &Disc, call: &Call<'_>) -> Handled {
    const PERFORMANCE: u8 = 0;
    const WRITE_SPEEDS: u8 = 3;
    const RESERVED_EXCEPTIONS: u8 = 0b11;
    const DESCRIBES_WRITING: u8 = 1 << 1;
    const DESCRIBES_EXCEPTIONS: u8 = 1 << 0;
    const EXACT: u32 = 1 << 25;
    const HEADER_LEN: usize = 8;
    const DESCRIPTOR_LEN: usize = 16;
    const EXCEPTION_LEN: usize = 6;

    let capacity = disc.with_metadata(DiscMetadata::capacity);
    let last = capacity.unwrap_or(disc.sectors()) - 1;
    let nominal = |speed: u16| Reply::new().u32(0).u32(speed.into()).u32(last).u32(speed.into());
    let (kind, descriptors) = match call.cdb.u8(TYPE) {
        PERFORMANCE if call.cdb.u8(EXCEPTIONS) == RESERVED_EXCEPTIONS => {
            return Err(EXCEPTIONS.invalid());
        }
        PERFORMANCE => {
            let kind = flags([
                (DESCRIBES_WRITING, call.cdb.flag(WRITE)),
                (DESCRIBES_EXCEPTIONS, call.cdb.flag(EXCEPTIONS)),
            ]);
            match kind {
                0 => (kind, nominal(parts.mechanics.speed(parts.pickup.speed_limit()))),
                DESCRIBES_EXCEPTIONS => (kind, exceptions(parts.mechanics, disc, call)),
                DESCRIBES_WRITING if capacity.is_some() => {
                    (kind, nominal(parts.mechanics.speed(parts.recorder.speed_limit())))
                }
                _ => (kind, Reply::new()),
            }
        }
        WRITE_SPEEDS => {
            let reading = parts.mechanics.max_speed().into();
            let descriptor =
                |speed: u16| Reply::new().u32(EXACT).u32(last).u32(reading).u32(speed.into());
            (
                0,
                parts
                    .mechanics
                    .write_speeds()
                    .into_iter()
                    .filter(|_| capacity.is_some())
                    .map(descriptor)
                    .collect(),
            )
        }
        _ => return Err(TYPE.invalid()),
    };
    let reply = Reply::new().sized_u32(Reply::new().u8(kind).zeros(3).append(descriptors));
    let each = if kind & DESCRIBES_EXCEPTIONS == 0 { DESCRIPTOR_LEN } else { EXCEPTION_LEN };
    Ok(Action::Reply(reply.cut_to(HEADER_LEN + each * usize::from(call.cdb.u16(MAX_DESCRIPTORS)))))
}

/// Each is an address, and the delay before it in tenths of a millisecond.
fn exceptions(mechanics: Mechanics<'_>, disc: &Disc, call: &Call<'_>) -> Reply {
    const WHOLE_LIST: u8 = 0b01;
    const MICROSECONDS_IN_UNIT: u128 = 100;

    let first =
        if call.cdb.u8(EXCEPTIONS) == WHOLE_LIST { 0 } else { call.cdb.get(STARTING_ADDRESS) };
    let exception = |lba: Lba| {
        let delay = mechanics.seek_time(lba - 1, lba).as_micros() / MICROSECONDS_IN_UNIT;
        let delay = delay.try_into().unwrap_or(u16::MAX);
        (delay > 0 && lba.0 as u64 >= first)
            .then(|| Reply::new().bytes(&lba.to_be_bytes()).u16(delay))
    };
    disc.layers().layer_break().and_then(exception).unwrap_or_default()
}

pub(crate) fn set_streaming(parts: Speeds<'_>, _: &Disc, call: &Call<'_>) -> Handled {
    const RESTORE_DEFAULTS: Field = Field::bit(0, 2);
    const EXACT: Field = Field::bit(0, 1);
    const START: Field = Field::bytes(4, 7);
    const END: Field = Field::bytes(8, 11);
    /// Kilobytes, and the milliseconds that they may take.
    const READING: (Field, Field) = (Field::bytes(12, 15), Field::bytes(16, 19));
    const WRITING: (Field, Field) = (Field::bytes(20, 23), Field::bytes(24, 27));
    const DESCRIPTOR_LEN: usize = 28;
    const MILLISECONDS: u64 = 1000;

    call.cdb.require_zero(STREAMING_TYPE)?;
    let list = call.parameters;
    match list.len() {
        0 => return Ok(Action::Good),
        DESCRIPTOR_LEN => {}
        _ => return Err(Sense::PARAMETER_LIST_LENGTH_ERROR),
    }
    if RESTORE_DEFAULTS.of(list) != 0 {
        parts.set_limits(None, None);
        return Ok(Action::Good);
    }
    if END.of(list) < START.of(list) {
        return Err(END.invalid_in_list(0));
    }
    let limit = |(size, time): (Field, Field), present: Option<u16>| {
        let Some(wanted) = (size.of(list) * MILLISECONDS).checked_div(time.of(list)) else {
            return Ok(present);
        };
        let speed = parts.mechanics.speed(Some(wanted.try_into().unwrap_or(u16::MAX)));
        let is_refused = EXACT.of(list) != 0 && u64::from(speed) != wanted;
        if is_refused { Err(size.invalid_in_list(0)) } else { Ok(Some(speed)) }
    };
    let reading = limit(READING, parts.pickup.speed_limit())?;
    let writing = limit(WRITING, parts.recorder.speed_limit())?;
    parts.set_limits(reading, writing);
    Ok(Action::Good)
}

pub(crate) fn set_read_ahead(pickup: &mut Pickup, disc: &Disc, call: &Call<'_>) -> Handled {
    let address = |field: Field| -> Result<Lba, Sense> {
        Ok(sectors_on(disc, call.cdb.get(field).into(), 1)?.start)
    };
    pickup.set_read_ahead(Some((address(TRIGGER)?, address(READ_AHEAD)?)));
    Ok(Action::Good)
}
