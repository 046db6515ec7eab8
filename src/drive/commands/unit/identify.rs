//! INQUIRY, REPORT LUNS and CHANGE DEFINITION (SPC-3 6.4, 6.21 and 7.6, and SCSI-2 8.2.1).

use crate::drive::commands::call::{Action, Call, Handled};
use crate::drive::commands::layout::Layout;
use crate::drive::model::{DriveConfig, Quirk};
use crate::drive::unit::Firmware;
use crate::scsi::{Field, Reply, Sense};

const COMMAND_DATA: Field = Field::bit(1, 1);
pub(crate) const INQUIRY: u8 = 0x12;

const VITAL_PRODUCT_DATA: Field = Field::bit(1, 0);
const PAGE_CODE: Field = Field::byte(2);
const SELECT_REPORT: Field = Field::byte(2);
const SAVE: Field = Field::bit(2, 0);
const DEFINITION: Field = Field::bits(3, 6, 0);

pub(crate) const INQUIRY_CDB: Layout =
    &[("cmddt", COMMAND_DATA), ("evpd", VITAL_PRODUCT_DATA), ("page", PAGE_CODE)];
pub(crate) const REPORT_LUNS_CDB: Layout = &[("select", SELECT_REPORT)];
pub(crate) const CHANGE_DEFINITION_CDB: Layout = &[("save", SAVE), ("definition", DEFINITION)];

const CD_DVD_DEVICE: u8 = 0x05;
/// Qualifier 3 and type 1Fh: there can be no device at this LUN.
const NO_DEVICE: u8 = 0x7f;

const SUPPORTED_PAGES: u8 = 0x00;
const UNIT_SERIAL_NUMBER: u8 = 0x80;
const DEVICE_IDENTIFICATION: u8 = 0x83;

pub(crate) fn inquiry(config: &DriveConfig, firmware: &Firmware, call: &Call<'_>) -> Handled {
    call.cdb.require_zero(COMMAND_DATA)?;
    if !call.cdb.flag(VITAL_PRODUCT_DATA) {
        call.cdb.require_zero(PAGE_CODE)?;
        return Ok(Action::Reply(standard_data(CD_DVD_DEVICE, config, firmware)));
    }
    let page = call.cdb.u8(PAGE_CODE);
    let body = match page {
        SUPPORTED_PAGES => {
            Reply::new().bytes(&[SUPPORTED_PAGES, UNIT_SERIAL_NUMBER, DEVICE_IDENTIFICATION])
        }
        UNIT_SERIAL_NUMBER => serial_number(config),
        DEVICE_IDENTIFICATION => designator(config),
        _ => return Err(PAGE_CODE.invalid()),
    };
    Ok(Action::Reply(Reply::new().u8(CD_DVD_DEVICE).u8(page).sized_u16(body)))
}

pub(crate) fn inquiry_without_unit(call: &Call<'_>) -> Result<Reply, Sense> {
    inquiry_of_other_type(call, NO_DEVICE)
}

pub(crate) fn inquiry_of_unknown_device(call: &Call<'_>) -> Result<Reply, Sense> {
    const UNKNOWN_DEVICE: u8 = 0x1f;

    inquiry_of_other_type(call, UNKNOWN_DEVICE)
}

fn inquiry_of_other_type(call: &Call<'_>, device_type: u8) -> Result<Reply, Sense> {
    if call.cdb.flag(VITAL_PRODUCT_DATA) {
        return Err(Sense::LUN_NOT_SUPPORTED);
    }
    Ok(standard_data(device_type, &DriveConfig::default(), &Firmware::default()))
}

fn standard_data(device_type: u8, config: &DriveConfig, firmware: &Firmware) -> Reply {
    const REMOVABLE: u8 = 0x80;
    const SCSI_2: u8 = 0x02;
    const SPC_3: u8 = 0x05;
    const RESPONSE_FORMAT: u8 = 0x02;
    const ATAPI_RESPONSE_FORMAT: u8 = 0x21;
    const COMMAND_QUEUING: u8 = 0x02;

    let (version, format, abilities) =
        match (config.model.has(Quirk::AtapiInquiry), firmware.is_scsi_2()) {
            (true, _) => (0, ATAPI_RESPONSE_FORMAT, 0),
            (false, true) => (SCSI_2, RESPONSE_FORMAT, COMMAND_QUEUING),
            (false, false) => (SPC_3, RESPONSE_FORMAT, COMMAND_QUEUING),
        };
    let revision = firmware.trial_revision().unwrap_or(&config.revision);
    let rest = Reply::new()
        .zeros(2)
        .u8(abilities)
        .append(vendor_and_product(config))
        .text(revision, DriveConfig::REVISION_LEN);
    Reply::new().bytes(&[device_type, REMOVABLE, version, format]).sized_u8(rest)
}

/// SCSI-2 has the same commands, so the two definitions differ only in what INQUIRY claims.
pub(crate) fn change_definition(firmware: &mut Firmware, call: &Call<'_>) -> Handled {
    const LIST_LENGTH: Field = Field::byte(8);
    const CURRENT: u8 = 0;
    const SCSI_2: u8 = 3;
    const SCSI_3: u8 = 4;

    call.cdb.require_zero(SAVE)?;
    call.cdb.require_zero(LIST_LENGTH)?;
    match call.cdb.u8(DEFINITION) {
        CURRENT => {}
        definition @ (SCSI_2 | SCSI_3) => firmware.set_scsi_2(definition == SCSI_2),
        _ => return Err(DEFINITION.invalid()),
    }
    Ok(Action::Good)
}

fn vendor_and_product(config: &DriveConfig) -> Reply {
    Reply::new()
        .text(&config.vendor, DriveConfig::VENDOR_LEN)
        .text(&config.product, DriveConfig::PRODUCT_LEN)
}

fn serial_number(config: &DriveConfig) -> Reply {
    Reply::new().text(&config.serial, config.serial_len())
}

fn designator(config: &DriveConfig) -> Reply {
    const ASCII: u8 = 0x02;
    const T10_VENDOR_ID: u8 = 0x01;

    let identifier = vendor_and_product(config).append(serial_number(config));
    Reply::new().u8(ASCII).u8(T10_VENDOR_ID).zeros(1).sized_u8(identifier)
}

pub(crate) fn report_luns(call: &Call<'_>) -> Handled {
    lun_list(call).map(Action::Reply)
}

/// Every target has LUN 0 and no other.
pub(crate) fn lun_list(call: &Call<'_>) -> Result<Reply, Sense> {
    const ORDINARY: u8 = 0;
    const WELL_KNOWN: u8 = 1;
    const ALL: u8 = 2;
    const LUN_0: [u8; 8] = [0; 8];

    let luns: &[u8] = match call.cdb.u8(SELECT_REPORT) {
        ORDINARY | ALL => &LUN_0,
        WELL_KNOWN => &[],
        _ => return Err(SELECT_REPORT.invalid()),
    };
    Ok(Reply::new().u32(luns.len() as u32).zeros(4).bytes(luns))
}
