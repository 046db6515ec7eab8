//! LOG SENSE and LOG SELECT (SPC-3 6.5 and 6.6, and MMC-2 table 225).

use crate::drive::av::{CYCLES_PER_SECOND, Streamer, cycle_at};
use crate::drive::commands::call::{Action, Call, Handled};
use crate::drive::commands::layout::Layout;
use crate::drive::model::{Feature, Model};
use crate::drive::time::Time;
use crate::drive::unit::{Log, LogPage};
use crate::scsi::{Field, Reply, Sense};

const CHANGED_ONLY: Field = Field::bit(1, 1);
const RESET: Field = Field::bit(1, 1);
const SAVE: Field = Field::bit(1, 0);
const WANTS_DEFAULTS: Field = Field::bit(2, 7);
const IS_CUMULATIVE: Field = Field::bit(2, 6);
const PAGE_CODE: Field = Field::bits(2, 5, 0);
const SUBPAGE_CODE: Field = Field::byte(3);
const FIRST_PARAMETER: Field = Field::bytes(5, 6);

pub(crate) const LOG_SELECT_CDB: Layout = &[
    ("pcr", RESET),
    ("sp", SAVE),
    ("page_control", Field::bits(2, 7, 6)),
    ("page", PAGE_CODE),
    ("subpage", SUBPAGE_CODE),
];
pub(crate) const LOG_SENSE_CDB: Layout = &[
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

fn page_codes(model: &Model) -> Vec<u8> {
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
pub(crate) fn log_sense(
    model: &Model,
    log: &Log,
    streamer: &Streamer,
    now: Time,
    call: &Call<'_>,
) -> Handled {
    [CHANGED_ONLY, SAVE, SUBPAGE_CODE]
        .into_iter()
        .try_for_each(|field| call.cdb.require_zero(field))?;
    let code = page_code(model, call)?;
    let is_current = call.cdb.flag(IS_CUMULATIVE) && !call.cdb.flag(WANTS_DEFAULTS);
    let zeros = Log::default();
    let parameters = match log_page(code) {
        Some(page) => parameters(if is_current { log } else { &zeros }, page),
        None if code == STREAM => vec![(BINARY, stream_status(streamer, now))],
        None => Vec::new(),
    };
    let first = usize::from(call.cdb.u16(FIRST_PARAMETER));
    if first >= parameters.len().max(1) {
        return Err(FIRST_PARAMETER.invalid());
    }
    let numbered = |((control, value), number): ((u8, Reply), u16)| {
        Reply::new().u16(number).u8(control).sized_u8(value)
    };
    let body = match code {
        SUPPORTED_PAGES => Reply::new().bytes(&page_codes(model)),
        _ => parameters.into_iter().zip(0..).skip(first).map(numbered).collect(),
    };
    Ok(Action::Reply(Reply::new().u8(code).zeros(1).sized_u16(body)))
}

fn page_code(model: &Model, call: &Call<'_>) -> Result<u8, Sense> {
    Some(call.cdb.u8(PAGE_CODE))
        .filter(|code| page_codes(model).contains(code))
        .ok_or(PAGE_CODE.invalid())
}

/// `None` for a page that the log does not hold.
fn log_page(code: u8) -> Option<LogPage> {
    Some(match code {
        UNDERRUNS => LogPage::Underruns,
        WRITE_ERRORS => LogPage::WriteErrors,
        READ_ERRORS => LogPage::ReadErrors,
        DRIVE_ERRORS => LogPage::DriveErrors,
        LAST_ERRORS => LogPage::LastErrors,
        _ => return None,
    })
}

/// In the order of their codes, from 0.
fn parameters(log: &Log, page: LogPage) -> Vec<(u8, Reply)> {
    match page {
        LogPage::LastErrors => {
            log.last_errors().map(|(time, sense)| (TEXT, event(time, sense))).collect()
        }
        _ => {
            log.counters(page).into_iter().map(|value| (COUNTER, Reply::new().u64(value))).collect()
        }
    }
}

fn event(time: Time, sense: Sense) -> Reply {
    let place = sense.information().map_or(String::new(), |lba| format!(" at {}", lba as i32));
    let seconds = time.since_power_on().as_secs_f64();
    Reply::new().bytes(format!("{seconds:.3} s: {sense}{place}").as_bytes())
}

/// The drive's clock, as in an event descriptor, and the stream's state.
fn stream_status(streamer: &Streamer, now: Time) -> Reply {
    let cycle = cycle_at(now);
    Reply::new()
        .u32((cycle / CYCLES_PER_SECOND) as u32)
        .u8(streamer.state() as u8)
        .zeros(1)
        .u16((cycle % CYCLES_PER_SECOND) as u16)
}

/// The counters are the drive's own, so the guest can only clear them.
pub(crate) fn log_select(model: &Model, log: &mut Log, call: &Call<'_>) -> Handled {
    call.cdb.require_zero(SAVE)?;
    call.cdb.require_zero(SUBPAGE_CODE)?;
    if call.length > 0 {
        return Err(if call.cdb.flag(RESET) {
            RESET.invalid()
        } else {
            Sense::invalid_parameter(0)
        });
    }
    let code = page_code(model, call)?;
    if call.cdb.flag(RESET) || (call.cdb.flag(IS_CUMULATIVE) && call.cdb.flag(WANTS_DEFAULTS)) {
        match code {
            SUPPORTED_PAGES => log.clear_all(),
            _ => log.clear(log_page(code).ok_or(PAGE_CODE.invalid())?),
        }
    }
    Ok(Action::Good)
}
