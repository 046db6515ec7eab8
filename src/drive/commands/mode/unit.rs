//! The pages about the unit as a whole: its cache, its timers and what it reports.

use super::view::{ModeParts, View};
use crate::disc::FRAMES_PER_SECOND;
use crate::drive::model::Quirk;
use crate::drive::unit::mode::{ModeValues, Reporting, Timer};
use crate::scsi::{Field, Reply, flags};

type Decoded = Result<(), Field>;

const WRITE_CACHE: Field = Field::bit(2, 2);

/// SCSI-2 9.3.3.1.
pub(super) fn caching(_: ModeParts<'_>, values: &ModeValues, _: View) -> Reply {
    Reply::new().u8(flags([(WRITE_CACHE.mask(), values.caches_writes)])).zeros(9)
}

pub(super) fn set_caching(page: &[u8], values: &mut ModeValues) -> Decoded {
    values.caches_writes = WRITE_CACHE.is_set(page);
    Ok(())
}

/// SPC-3 7.4.6.
pub(super) fn control(_: ModeParts<'_>, _: &ModeValues, view: View) -> Reply {
    const SAVES_NO_LOG: u8 = 1 << 1;
    const MAY_REORDER_COMMANDS: u8 = 1 << 4;

    Reply::new().u8(view.fixed(SAVES_NO_LOG)).u8(view.fixed(MAY_REORDER_COMMANDS)).zeros(8)
}

const INACTIVITY: Field = Field::bits(3, 3, 0);

/// MMC-2 7.3.2.2.
pub(super) fn cd_device(_: ModeParts<'_>, values: &ModeValues, view: View) -> Reply {
    const SECONDS_PER_MINUTE: u16 = 60;

    Reply::new()
        .zeros(1)
        .u8(values.inactivity)
        .u16(view.fixed(SECONDS_PER_MINUTE))
        .u16(view.fixed(FRAMES_PER_SECOND as u16))
}

pub(super) fn set_cd_device(page: &[u8], values: &mut ModeValues) -> Decoded {
    values.inactivity = INACTIVITY.of(page) as u8;
    Ok(())
}

const IDLE_IS_ON: Field = Field::bit(3, 1);
const STANDBY_IS_ON: Field = Field::bit(3, 0);
const IDLE_TIMER: Field = Field::bytes(4, 7);
const STANDBY_TIMER: Field = Field::bytes(8, 11);

/// MMC-2 7.1.5.
pub(super) fn power(_: ModeParts<'_>, values: &ModeValues, _: View) -> Reply {
    let ModeValues { idle, standby, .. } = values;
    let switches = flags([(IDLE_IS_ON.mask(), idle.is_on), (STANDBY_IS_ON.mask(), standby.is_on)]);
    Reply::new().zeros(1).u8(switches).u32(idle.tenths).u32(standby.tenths)
}

pub(super) fn set_power(page: &[u8], values: &mut ModeValues) -> Decoded {
    let timer = |switch: Field, time: Field| Timer {
        is_on: switch.is_set(page),
        tenths: time.of(page) as u32,
    };
    values.idle = timer(IDLE_IS_ON, IDLE_TIMER);
    values.standby = timer(STANDBY_IS_ON, STANDBY_TIMER);
    Ok(())
}

const NO_DELAYS: Field = Field::bit(2, 7);
const DISABLE_EXCEPTIONS: Field = Field::bit(2, 3);
const TEST: Field = Field::bit(2, 2);
const METHOD: Field = Field::bits(3, 3, 0);
const INTERVAL: Field = Field::bytes(4, 7);
const REPORT_COUNT: Field = Field::bytes(8, 11);

/// MMC-2 7.1.4.
pub(super) fn reporting(_: ModeParts<'_>, values: &ModeValues, _: View) -> Reply {
    let Reporting { forbids_delays, is_disabled, is_test, method, tenths, count } =
        values.reporting;
    let switches = flags([
        (NO_DELAYS.mask(), forbids_delays),
        (DISABLE_EXCEPTIONS.mask(), is_disabled),
        (TEST.mask(), is_test),
    ]);
    Reply::new().u8(switches).u8(method).u32(tenths).u32(count)
}

pub(super) fn set_reporting(page: &[u8], values: &mut ModeValues) -> Decoded {
    let new = Reporting {
        forbids_delays: NO_DELAYS.is_set(page),
        is_disabled: DISABLE_EXCEPTIONS.is_set(page),
        is_test: TEST.is_set(page),
        method: METHOD.of(page) as u8,
        tenths: INTERVAL.of(page) as u32,
        count: REPORT_COUNT.of(page) as u32,
    };
    if new.is_test && new.is_disabled {
        return Err(TEST);
    }
    if !new.is_disabled && !matches!(new.method, Reporting::NONE | Reporting::RECOVERED_ERROR) {
        return Err(METHOD);
    }
    values.reporting = new;
    Ok(())
}

const HEED_TIME_OUT: Field = Field::bit(4, 2);
const DISABLE: Field = Field::bit(4, 1);
const WRITE_PROTECT: Field = Field::bit(4, 0);
const GROUP_1_TIME_OUT: Field = Field::bytes(6, 7);

/// MMC-2 7.1.3. The draft has no switch for the time-out, which is then always heeded.
pub(super) fn time_out(parts: ModeParts<'_>, values: &ModeValues, view: View) -> Reply {
    let switches = flags([
        (
            HEED_TIME_OUT.mask(),
            values.heeds_time_out && !parts.model.has(Quirk::AlwaysHeedsTimeOut),
        ),
        (DISABLE.mask(), values.is_disabled),
        (WRITE_PROTECT.mask(), values.is_write_protected),
    ]);
    let group_2 = view.fixed(parts.mechanics.longest_operation(parts.write_limit));
    Reply::new().zeros(2).u8(switches).zeros(1).u16(values.time_out).u16(group_2)
}

pub(super) fn set_time_out(page: &[u8], values: &mut ModeValues) -> Decoded {
    if !GROUP_1_TIME_OUT.is_set(page) {
        return Err(GROUP_1_TIME_OUT);
    }
    values.time_out = GROUP_1_TIME_OUT.of(page) as u16;
    values.heeds_time_out = HEED_TIME_OUT.is_set(page);
    values.is_disabled |= DISABLE.is_set(page);
    values.is_write_protected |= WRITE_PROTECT.is_set(page);
    Ok(())
}
