//! SEND DIAGNOSTIC and RECEIVE DIAGNOSTIC RESULTS (SPC-3 6.28 and 6.18, and MMC-2 7.2.1).

use crate::drive::commands::call::{Action, Call, Handled};
use crate::drive::commands::layout::Layout;
use crate::drive::faults::{Effect, Faults};
use crate::drive::loader::Mechanism;
use crate::drive::unit::{Firmware, Unit};
use crate::scsi::{Field, Reply, Sense};

const SELF_TEST_CODE: Field = Field::bits(1, 7, 5);
const PAGE_FORMAT: Field = Field::bit(1, 4);
const SELF_TEST: Field = Field::bit(1, 2);
const LIST_LENGTH: Field = Field::bytes(3, 4);
const HAS_PAGE_CODE: Field = Field::bit(1, 0);
const PAGE_CODE: Field = Field::byte(2);

pub(crate) const SEND_DIAGNOSTIC_CDB: Layout = &[
    ("code", SELF_TEST_CODE),
    ("pf", PAGE_FORMAT),
    ("self_test", SELF_TEST),
    ("offline", Field::bits(1, 1, 0)),
];
pub(crate) const RECEIVE_DIAGNOSTIC_CDB: Layout = &[("pcv", HAS_PAGE_CODE), ("page", PAGE_CODE)];

const SUPPORTED_PAGES: u8 = 0x00;
/// A vendor-specific page, with a byte for each part that failed the last self-test.
const SELF_TEST_RESULTS: u8 = 0x80;
const PAGES: [u8; 2] = [SUPPORTED_PAGES, SELF_TEST_RESULTS];

// The parts, by the qualifier of their failure.
const TRAY: u8 = 0x80;
const CHANGER: u8 = 0x81;
const PICKUP: u8 = 0x82;

pub(crate) fn send(
    unit: &mut Unit,
    faults: &Faults,
    mechanism: &Mechanism,
    call: &Call<'_>,
) -> Handled {
    call.cdb.require_zero(SELF_TEST_CODE)?;
    if call.cdb.flag(SELF_TEST) {
        call.cdb.require_zero(LIST_LENGTH)?;
        return self_test(unit, faults, mechanism);
    }
    let page = match *call.parameters {
        [] => return Ok(Action::Good),
        _ if !call.cdb.flag(PAGE_FORMAT) => return Err(PAGE_FORMAT.invalid()),
        [page, _, 0, 0] if PAGES.contains(&page) => page,
        [_, _, _, _, ..] => return Err(Sense::invalid_parameter(0)),
        _ => return Err(Sense::PARAMETER_LIST_LENGTH_ERROR),
    };
    unit.firmware.prepare_diagnostic_page(page);
    Ok(Action::Good)
}

/// The self-test reports the parts that fault rules have broken. It does not count as a firing.
fn self_test(unit: &mut Unit, faults: &Faults, mechanism: &Mechanism) -> Handled {
    let parts = [
        (TRAY, faults.is_about_to_fire(Effect::StuckTray)),
        (CHANGER, mechanism.is_jammed() || faults.is_about_to_fire(Effect::ChangerJam)),
        (
            PICKUP,
            unit.exceptions.is_failure_predicted()
                || faults.is_about_to_fire(Effect::CalibrationError),
        ),
    ];
    let failed = parts.into_iter().filter_map(|(part, fails)| fails.then_some(part));
    unit.firmware.set_failed_parts(failed.collect());
    unit.firmware.prepare_diagnostic_page(SELF_TEST_RESULTS);
    match unit.firmware.failed_parts().first() {
        Some(&part) => Err(Sense::DIAGNOSTIC_FAILURE.with_qualifier(part)),
        None => Ok(Action::Good),
    }
}

pub(crate) fn receive(firmware: &Firmware, call: &Call<'_>) -> Handled {
    let page = if call.cdb.flag(HAS_PAGE_CODE) {
        call.cdb.u8(PAGE_CODE)
    } else {
        firmware.diagnostic_page()
    };
    let body = match page {
        SUPPORTED_PAGES => &PAGES[..],
        SELF_TEST_RESULTS => firmware.failed_parts(),
        _ => return Err(PAGE_CODE.invalid()),
    };
    Ok(Action::Reply(Reply::new().u8(page).zeros(1).sized_u16(Reply::new().bytes(body))))
}
