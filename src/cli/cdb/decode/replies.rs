//! The formats of replies, with the byte and bit numbers of the tables in SPC-3 and MMC.

use super::format::Size::{AfterByte, Fixed};
use super::format::{
    Format, Item, address, bits, byte, code, code_bits, flag, number, rest, text, time,
};
use super::mode_pages;
use crate::drive::{Model, Quirk, describe};
use crate::scsi::Field;

/// The format depends on the command, on what it has asked for, and sometimes on the reply's header
/// or the drive's model.
pub(super) fn format_of(cdb: &[u8], data: &[u8], model: &Model) -> Option<Format> {
    let command = describe(cdb)?;
    let asked =
        |wanted: &str| command.fields().find(|&(name, _)| name == wanted).map_or(0, |own| own.1);
    let format = match command.name() {
        "INQUIRY" if asked("evpd") == 0 => Format::of(INQUIRY),
        "INQUIRY" => Format::of(VITAL_PRODUCT_DATA),
        "REQUEST SENSE" => Format::of(SENSE),
        "MODE SENSE (6)" => mode_pages::format_6(data),
        "MODE SENSE (10)" => mode_pages::format_10(data),
        "LOG SENSE" if asked("page") != 0 => {
            Format::of(LOG_PAGE).then("parameters", 4, AfterByte(3), |_| LOG_PARAMETER.into())
        }
        "REPORT LUNS" => Format::of(LUN_LIST).then("luns", 8, Fixed(8), |_| LUN.into()),
        "GET CONFIGURATION" => {
            Format::of(CONFIGURATION).then("features", 8, AfterByte(3), |_| FEATURE.into())
        }
        "GET EVENT STATUS NOTIFICATION" => event(data),
        "MECHANISM STATUS" => Format::of(MECHANISM).then("slots", 8, Fixed(4), |_| SLOT.into()),
        "READ CAPACITY" => Format::of(CAPACITY),
        "READ CAPACITY (16)" => Format::of(CAPACITY_16),
        "READ FORMAT CAPACITIES" => Format::of(CAPACITY_LIST)
            .then("current", 4, Fixed(8), |_| CURRENT_CAPACITY.into())
            .then("formats", 12, Fixed(8), |_| FORMAT_CAPACITY.into()),
        "READ BUFFER CAPACITY" => Format::of(BUFFER_CAPACITY),
        "READ TOC/PMA/ATIP" if asked("format") == 0 && !model.has(Quirk::IgnoresOldTocFormat) => {
            toc(asked("old_format"))?
        }
        "READ TOC/PMA/ATIP" => toc(asked("format"))?,
        "READ SUB-CHANNEL" => subchannel(asked("format")),
        "READ HEADER" => Format::of(HEADER),
        "READ DISC INFORMATION" => Format::of(DISC_INFORMATION),
        "READ TRACK INFORMATION" => Format::of(TRACK_INFORMATION),
        "READ DVD STRUCTURE" if asked("format") == 0 && !model.has(Quirk::DraftDvdStructures) => {
            Format::of(PHYSICAL_FORMAT)
        }
        _ => return None,
    };
    Some(Format { has_msf: asked("msf") != 0, ..format })
}

fn toc(format: u64) -> Option<Format> {
    const TRACKS: u64 = 0;
    const LAST_SESSION: u64 = 1;
    const RAW: u64 = 2;
    const ATIP: u64 = 4;

    Some(match format {
        TRACKS => Format::of(TRACK_RANGE).then("tracks", 4, Fixed(8), |_| TRACK.into()),
        LAST_SESSION => Format::of(SESSION_RANGE).then("tracks", 4, Fixed(8), |_| TRACK.into()),
        RAW => Format::of(SESSION_RANGE).then("entries", 4, Fixed(11), |_| RAW_ENTRY.into()),
        ATIP => Format::of(PREGROOVE),
        _ => return None,
    })
}

fn subchannel(format: u64) -> Format {
    const POSITION: u64 = 1;
    const CATALOG: u64 = 2;
    const ISRC: u64 = 3;

    Format::of(match format {
        POSITION => CURRENT_POSITION,
        CATALOG => CATALOG_NUMBER,
        ISRC => RECORDING_CODE,
        _ => &CURRENT_POSITION[..1],
    })
}

fn event(data: &[u8]) -> Format {
    const CLASS: Field = Field::bits(2, 2, 0);
    const MEDIA: u64 = 4;

    Format::of(if CLASS.find_in(data) == Some(MEDIA) { MEDIA_EVENT } else { OTHER_EVENT })
}

#[rustfmt::skip]
const INQUIRY: &[Item] = &[
    bits("qualifier", 0, 7, 5), code_bits("device_type", 0, 4, 0), flag("removable", 1, 7),
    code("version", 2, 2), text("vendor", 8, 15), text("product", 16, 31), text("revision", 32, 35),
];
const VITAL_PRODUCT_DATA: &[Item] = &[code("page", 1, 1), rest("data", 4)];
#[rustfmt::skip]
const SENSE: &[Item] = &[
    flag("valid", 0, 7), code_bits("response_code", 0, 6, 0), code_bits("key", 2, 3, 0),
    address("information", 3), code("asc", 12, 12), code("ascq", 13, 13),
    code("key_specific", 15, 17),
];
const LOG_PAGE: &[Item] = &[code_bits("page", 0, 5, 0), number("page_length", 2, 3)];
const LOG_PARAMETER: &[Item] = &[code("parameter", 0, 1), rest("value", 4)];
const LUN_LIST: &[Item] = &[number("list_length", 0, 3)];
const LUN: &[Item] = &[number("lun", 0, 1)];
const CONFIGURATION: &[Item] = &[number("data_length", 0, 3), code("current_profile", 6, 7)];
#[rustfmt::skip]
const FEATURE: &[Item] = &[
    code("feature", 0, 1), bits("version", 2, 5, 2), flag("persistent", 2, 1),
    flag("current", 2, 0), rest("data", 4),
];
#[rustfmt::skip]
const MEDIA_EVENT: &[Item] = &[
    bits("class", 2, 2, 0), code("supported_classes", 3, 3), bits("event", 4, 3, 0),
    flag("media_present", 5, 1), flag("tray_open", 5, 0), byte("start_slot", 6), byte("end_slot", 7),
];
#[rustfmt::skip]
const OTHER_EVENT: &[Item] = &[
    flag("no_event", 2, 7), bits("class", 2, 2, 0), code("supported_classes", 3, 3),
    bits("event", 4, 3, 0), code("status", 5, 5), number("data", 6, 7),
];
#[rustfmt::skip]
const MECHANISM: &[Item] = &[
    flag("fault", 0, 7), bits("changer_state", 0, 6, 5), bits("current_slot", 0, 4, 0),
    bits("mechanism_state", 1, 7, 5), flag("door_open", 1, 4), number("lba", 2, 4),
    byte("slot_count", 5),
];
const SLOT: &[Item] = &[flag("disc_present", 0, 7), flag("changed", 0, 0)];
const CAPACITY: &[Item] = &[number("last_lba", 0, 3), number("block_length", 4, 7)];
const CAPACITY_16: &[Item] = &[number("last_lba", 0, 7), number("block_length", 8, 11)];
const CAPACITY_LIST: &[Item] = &[byte("list_length", 3)];
const CURRENT_CAPACITY: &[Item] =
    &[number("blocks", 0, 3), bits("descriptor_type", 4, 1, 0), number("block_length", 5, 7)];
const FORMAT_CAPACITY: &[Item] =
    &[number("blocks", 0, 3), code_bits("format_type", 4, 7, 2), number("parameter", 5, 7)];
const BUFFER_CAPACITY: &[Item] =
    &[flag("in_blocks", 3, 0), number("buffer_length", 4, 7), number("free", 8, 11)];
const TRACK_RANGE: &[Item] = &[byte("first_track", 2), byte("last_track", 3)];
const SESSION_RANGE: &[Item] = &[byte("first_session", 2), byte("last_session", 3)];
const TRACK: &[Item] =
    &[byte("track", 2), bits("adr", 1, 7, 4), bits("control", 1, 3, 0), address("start", 4)];
#[rustfmt::skip]
const RAW_ENTRY: &[Item] = &[
    byte("session", 0), bits("adr", 1, 7, 4), bits("control", 1, 3, 0), code("point", 3, 3),
    byte("min", 4), byte("sec", 5), byte("frame", 6), byte("pmin", 8), byte("psec", 9),
    byte("pframe", 10),
];
const PREGROOVE: &[Item] =
    &[flag("rewritable", 6, 6), time("lead_in_start", 8), time("last_lead_out_start", 12)];
#[rustfmt::skip]
const CURRENT_POSITION: &[Item] = &[
    code("audio_status", 1, 1), bits("adr", 5, 7, 4), bits("control", 5, 3, 0), byte("track", 6),
    byte("index", 7), address("absolute", 8), address("relative", 12),
];
const CATALOG_NUMBER: &[Item] =
    &[code("audio_status", 1, 1), flag("valid", 8, 7), text("catalog", 9, 21)];
const RECORDING_CODE: &[Item] =
    &[code("audio_status", 1, 1), byte("track", 6), flag("valid", 8, 7), text("isrc", 9, 20)];
const HEADER: &[Item] = &[byte("data_mode", 0), address("address", 4)];
#[rustfmt::skip]
const DISC_INFORMATION: &[Item] = &[
    flag("erasable", 2, 4), bits("last_session_state", 2, 3, 2), bits("disc_status", 2, 1, 0),
    byte("first_track", 3), byte("sessions", 4), byte("first_track_in_last_session", 5),
    byte("last_track_in_last_session", 6), code("disc_type", 8, 8),
];
#[rustfmt::skip]
const TRACK_INFORMATION: &[Item] = &[
    byte("track", 2), byte("session", 3), flag("damage", 5, 5), bits("track_mode", 5, 3, 0),
    flag("reserved", 6, 7), flag("blank", 6, 6), flag("packet", 6, 5), flag("fixed_packet", 6, 4),
    bits("data_mode", 6, 3, 0), flag("next_writable_valid", 7, 0), address("start", 8),
    address("next_writable", 12), number("free_blocks", 16, 19), number("packet_size", 20, 23),
    number("size", 24, 27),
];
#[rustfmt::skip]
const PHYSICAL_FORMAT: &[Item] = &[
    bits("book_type", 4, 7, 4), bits("part_version", 4, 3, 0), bits("further_layers", 6, 6, 5),
    flag("opposite_track_path", 6, 4), bits("layer_type", 6, 3, 0), code("first_sector", 9, 11),
    code("last_sector", 13, 15), code("last_sector_of_layer_0", 17, 19),
];
