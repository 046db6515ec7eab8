//! LOG SENSE and LOG SELECT (SPC-3 6.5 and 6.6, and MMC-2 table 225).

use super::layout::Layout;
use super::{Action, Call, Handled};
use crate::drive::log::Log;
use crate::drive::stream::{CYCLES_PER_SECOND, cycle_at};
use crate::drive::{Drive, Feature, Time};
use crate::scsi::{Field, Reply, Sense};

const CHANGED_ONLY: Field = Field::bit(1, 1);
const RESET: Field = Field::bit(1, 1);
const SAVE: Field = Field::bit(1, 0);
const WANTS_DEFAULTS: Field = Field::bit(2, 7);
const IS_CUMULATIVE: Field = Field::bit(2, 6);
const PAGE_CODE: Field = Field::bits(2, 5, 0);
const SUBPAGE_CODE: Field = Field::byte(3);
const FIRST_PARAMETER: Field = Field::bytes(5, 6);

pub(super) const LOG_SELECT_CDB: Layout = &[
    ("pcr", RESET),
    ("sp", SAVE),
    ("page_control", Field::bits(2, 7, 6)),
    ("page", PAGE_CODE),
    ("subpage", SUBPAGE_CODE),
];
pub(super) const LOG_SENSE_CDB: Layout = &[
    ("ppc", CHANGED_ONLY),
    ("sp", SAVE),
    ("page_control", Field::bits(2, 7, 6)),
    ("page", PAGE_CODE),
    ("subpage", SUBPAGE_CODE),
    ("parameter", FIRST_PARAMETER),
];

const SUPPORTED_PAGES: u8 = 0x00;
const UNDERRUNS: u8 = 0x01;
const WRITE_ERRORS: u8 = 0x02;
const READ_ERRORS: u8 = 0x03;
const DRIVE_ERRORS: u8 = 0x06;
const LAST_ERRORS: u8 = 0x07;
const STREAM: u8 = 0x30;

// A parameter's control byte.
const COUNTER: u8 = 0x60;
const TEXT: u8 = 0x61;
const BINARY: u8 = 0x63;

fn page_codes(drive: &Drive) -> Vec<u8> {
    let model = &drive.config.model;
    let is_there = |code: &u8| match *code {
        WRITE_ERRORS => model.records(),
        STREAM => model.offers(Feature::AvStreams),
        _ => true,
    };
    let all =
        [SUPPORTED_PAGES, UNDERRUNS, WRITE_ERRORS, READ_ERRORS, DRIVE_ERRORS, LAST_ERRORS, STREAM];
    all.into_iter().filter(is_there).collect()
}

/// The drive has no thresholds, and every default is zero.
pub(super) fn log_sense(drive: &mut Drive, call: &Call<'_>) -> Handled {
    [CHANGED_ONLY, SAVE, SUBPAGE_CODE]
        .into_iter()
        .try_for_each(|field| call.cdb.require_zero(field))?;
    let code = page_code(drive, call)?;
    let is_current = call.cdb.flag(IS_CUMULATIVE) && !call.cdb.flag(WANTS_DEFAULTS);
    let zeros = Log::default();
    let parameters = parameters(drive, if is_current { &drive.log } else { &zeros }, code);
    let first = usize::from(call.cdb.u16(FIRST_PARAMETER));
    if first >= parameters.len().max(1) {
        return Err(FIRST_PARAMETER.invalid());
    }
    let numbered = |((control, value), number): ((u8, Reply), u16)| {
        Reply::new().u16(number).u8(control).sized_u8(value)
    };
    let body = match code {
        SUPPORTED_PAGES => Reply::new().bytes(&page_codes(drive)),
        _ => parameters.into_iter().zip(0..).skip(first).map(numbered).collect(),
    };
    Ok(Action::Reply(Reply::new().u8(code).zeros(1).sized_u16(body)))
}

fn page_code(drive: &Drive, call: &Call<'_>) -> Result<u8, Sense> {
    Some(call.cdb.u8(PAGE_CODE))
        .filter(|code| page_codes(drive).contains(code))
        .ok_or(PAGE_CODE.invalid())
}

/// In the order of their codes, from 0.
fn parameters(drive: &Drive, log: &Log, page: u8) -> Vec<(u8, Reply)> {
    let counters =
        |values: &[u64]| values.iter().map(|&value| (COUNTER, Reply::new().u64(value))).collect();
    match page {
        UNDERRUNS => counters(&[log.underruns]),
        WRITE_ERRORS => counters(&log.writing.values()),
        READ_ERRORS => counters(&log.reading.values()),
        DRIVE_ERRORS => counters(&[log.drive_errors]),
        LAST_ERRORS => log.events.iter().map(|&(time, sense)| (TEXT, event(time, sense))).collect(),
        STREAM => vec![(BINARY, stream_status(drive))],
        _ => Vec::new(),
    }
}

fn event(time: Time, sense: Sense) -> Reply {
    let place = sense.information().map_or(String::new(), |lba| format!(" at {}", lba as i32));
    let seconds = time.since_power_on().as_secs_f64();
    Reply::new().bytes(format!("{seconds:.3} s: {sense}{place}").as_bytes())
}

/// The drive's clock, as in an event descriptor, and the stream's state.
fn stream_status(drive: &Drive) -> Reply {
    let cycle = cycle_at(drive.now);
    Reply::new()
        .u32((cycle / CYCLES_PER_SECOND) as u32)
        .u8(drive.streamer.state() as u8)
        .zeros(1)
        .u16((cycle % CYCLES_PER_SECOND) as u16)
}

/// The counters are the drive's own, so the host can only clear them.
pub(super) fn log_select(drive: &mut Drive, call: &Call<'_>) -> Handled {
    call.cdb.require_zero(SAVE)?;
    call.cdb.require_zero(SUBPAGE_CODE)?;
    if call.length > 0 {
        return Err(if call.cdb.flag(RESET) {
            RESET.invalid()
        } else {
            Sense::invalid_parameter(0)
        });
    }
    let code = page_code(drive, call)?;
    if call.cdb.flag(RESET) || (call.cdb.flag(IS_CUMULATIVE) && call.cdb.flag(WANTS_DEFAULTS)) {
        let log = &mut drive.log;
        match code {
            SUPPORTED_PAGES => *log = Log::default(),
            UNDERRUNS => log.underruns = 0,
            WRITE_ERRORS => log.writing = Default::default(),
            READ_ERRORS => log.reading = Default::default(),
            DRIVE_ERRORS => log.drive_errors = 0,
            LAST_ERRORS => log.events.clear(),
            _ => return Err(PAGE_CODE.invalid()),
        }
    }
    Ok(Action::Good)
}
