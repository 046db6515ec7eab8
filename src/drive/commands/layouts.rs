//! The named fields of each CDB, for traces and fault rules. Any other bit is reserved.

use crate::scsi::Field;

pub(super) type Layout = &'static [(&'static str, Field)];

// Rules find a command's sectors by these names.
pub(super) const LBA: &str = "lba";
pub(super) const BLOCKS: &str = "blocks";
pub(super) const START_MSF: &str = "start_msf";
pub(super) const END_MSF: &str = "end_msf";

const fn bytes(name: &'static str, first: u8, last: u8) -> (&'static str, Field) {
    (name, Field::bytes(first, last))
}

const fn bits(name: &'static str, byte: u8, high: u8, low: u8) -> (&'static str, Field) {
    (name, Field::bits(byte, high, low))
}

const fn bit(name: &'static str, byte: u8, bit: u8) -> (&'static str, Field) {
    (name, Field::bit(byte, bit))
}

const ADDRESS: (&str, Field) = bytes(LBA, 2, 5);
const ADDRESS_6: (&str, Field) = (LBA, Field::spanning(1, 4, 3));
const RELATIVE: (&str, Field) = bit("reladr", 1, 0);
pub(super) const MSF: (&str, Field) = bit("msf", 1, 1);
const IMMEDIATE: (&str, Field) = bit("immed", 1, 0);
const DPO: (&str, Field) = bit("dpo", 1, 4);
const FUA: (&str, Field) = bit("fua", 1, 3);
pub(super) const DO_OPC: (&str, Field) = bit("do_opc", 1, 0);
const TRACK: (&str, Field) = bytes("track", 4, 5);
pub(super) const BYTE_CHECK: (&str, Field) = bit("bytchk", 1, 1);
pub(super) const CORRECT: (&str, Field) = bit("corrct", 1, 1);
const SECTOR_TYPE: (&str, Field) = bits("sector_type", 1, 4, 2);
const DAP: (&str, Field) = bit("dap", 1, 1);
const SELECTION: (&str, Field) = bits("selection", 9, 7, 1);
const SUBCHANNEL: (&str, Field) = bits("subchannel", 10, 2, 0);
const FROM: (&str, Field) = bytes(START_MSF, 3, 5);
const TO: (&str, Field) = bytes(END_MSF, 6, 8);
const LOAD_EJECT: (&str, Field) = bit("loej", 4, 1);
const START: (&str, Field) = bit("start", 4, 0);
const DBD: (&str, Field) = bit("dbd", 1, 3);
const PAGE_CONTROL: (&str, Field) = bits("page_control", 2, 7, 6);
const PAGE: (&str, Field) = bits("page", 2, 5, 0);
const SUBPAGE: (&str, Field) = bytes("subpage", 3, 3);

pub(super) const REQUEST_SENSE: Layout = &[bit("desc", 1, 0)];
pub(super) const INQUIRY: Layout = &[bit("cmddt", 1, 1), bit("evpd", 1, 0), bytes("page", 2, 2)];
pub(super) const REPORT_LUNS: Layout = &[bytes("select", 2, 2)];
pub(super) const MODE_SELECT: Layout = &[bit("pf", 1, 4), SAVE];
pub(super) const MODE_SENSE_6: Layout = &[DBD, PAGE_CONTROL, PAGE, SUBPAGE];
pub(super) const MODE_SENSE_10: Layout = &[bit("llbaa", 1, 4), DBD, PAGE_CONTROL, PAGE, SUBPAGE];
pub(super) const GET_CONFIGURATION: Layout = &[bits("rt", 1, 1, 0), bytes("feature", 2, 3)];
pub(super) const GET_EVENT: Layout = &[bit("polled", 1, 0), bytes("classes", 4, 4)];

pub(super) const START_STOP: Layout =
    &[IMMEDIATE, bits("power", 4, 7, 4), bit("fl", 4, 2), LOAD_EJECT, START];
pub(super) const PREVENT_ALLOW: Layout = &[bit("persistent", 4, 1), bit("prevent", 4, 0)];
pub(super) const LOAD_UNLOAD: Layout = &[IMMEDIATE, LOAD_EJECT, START, bytes("slot", 8, 8)];

pub(super) const READ_6: Layout = &[ADDRESS_6, bytes(BLOCKS, 4, 4)];
pub(super) const READ_10: Layout = &[DPO, FUA, RELATIVE, ADDRESS, bytes(BLOCKS, 7, 8)];
pub(super) const READ_12: Layout =
    &[DPO, FUA, RELATIVE, ADDRESS, bytes(BLOCKS, 6, 9), bit("streaming", 10, 7)];
pub(super) const READ_16: Layout = &[DPO, FUA, RELATIVE, bytes(LBA, 2, 9), bytes(BLOCKS, 10, 13)];
pub(super) const VERIFY_10: Layout = &[DPO, BYTE_CHECK, RELATIVE, ADDRESS, bytes(BLOCKS, 7, 8)];
pub(super) const VERIFY_12: Layout = &[DPO, BYTE_CHECK, RELATIVE, ADDRESS, bytes(BLOCKS, 6, 9)];
pub(super) const VERIFY_16: Layout =
    &[DPO, BYTE_CHECK, RELATIVE, bytes(LBA, 2, 9), bytes(BLOCKS, 10, 13)];
pub(super) const SEEK_6: Layout = &[ADDRESS_6];
pub(super) const SEEK_10: Layout = &[ADDRESS];
pub(super) const READ_CD: Layout =
    &[SECTOR_TYPE, DAP, RELATIVE, ADDRESS, bytes(BLOCKS, 6, 8), SELECTION, SUBCHANNEL];
pub(super) const READ_CD_MSF: Layout = &[SECTOR_TYPE, DAP, FROM, TO, SELECTION, SUBCHANNEL];
pub(super) const READ_HEADER: Layout = &[MSF, ADDRESS];

pub(super) const READ_CAPACITY: Layout = &[RELATIVE, bytes("from", 2, 5), bit("pmi", 8, 0)];
pub(super) const READ_SUBCHANNEL: Layout =
    &[MSF, bit("subq", 2, 6), bytes("format", 3, 3), bytes("track", 6, 6)];
pub(super) const READ_TOC: Layout =
    &[MSF, bits("format", 2, 3, 0), bytes("track", 6, 6), bits("old_format", 9, 7, 6)];
pub(super) const DISC_INFORMATION: Layout = &[bits("data_type", 1, 2, 0)];
pub(super) const TRACK_INFORMATION: Layout =
    &[bit("open", 1, 2), bits("type", 1, 1, 0), bytes("number", 2, 5)];
pub(super) const DVD_STRUCTURE: Layout = &[
    bits("media_type", 1, 3, 0),
    bytes("address", 2, 5),
    bytes("layer", 6, 6),
    bytes("format", 7, 7),
    bits("agid", 10, 7, 6),
];
pub(super) const REPORT_KEY: Layout = &[
    bytes("address", 2, 5),
    bytes("key_class", 7, 7),
    bits("agid", 10, 7, 6),
    bits("format", 10, 5, 0),
];
pub(super) const GET_PERFORMANCE: Layout = &[
    bits("tolerance", 1, 4, 3),
    bit("write", 1, 2),
    bits("except", 1, 1, 0),
    bytes("from", 2, 5),
    bytes("descriptors", 8, 9),
    bytes("type", 10, 10),
];
pub(super) const SET_CD_SPEED: Layout =
    &[bits("rotation", 1, 1, 0), bytes("read_speed", 2, 3), bytes("write_speed", 4, 5)];

pub(super) const PLAY_10: Layout = &[RELATIVE, ADDRESS, bytes(BLOCKS, 7, 8)];
pub(super) const PLAY_12: Layout = &[RELATIVE, ADDRESS, bytes(BLOCKS, 6, 9)];
pub(super) const PLAY_MSF: Layout = &[FROM, TO];
pub(super) const PLAY_TRACK_INDEX: Layout = &[
    bytes("start_track", 4, 4),
    bytes("start_index", 5, 5),
    bytes("end_track", 7, 7),
    bytes("end_index", 8, 8),
];
pub(super) const PLAY_CD: Layout = &[
    SECTOR_TYPE,
    MSF,
    RELATIVE,
    ADDRESS,
    bytes(BLOCKS, 6, 9),
    FROM,
    TO,
    bit("speed", 10, 7),
    bits("ports", 10, 3, 0),
];
pub(super) const PAUSE_RESUME: Layout = &[bit("resume", 8, 0)];
pub(super) const SCAN: Layout =
    &[bit("reverse", 1, 4), RELATIVE, bytes("start", 2, 5), bits("type", 9, 7, 6)];

pub(super) const SYNCHRONIZE_CACHE: Layout =
    &[bit("immed", 1, 1), RELATIVE, bytes("from", 2, 5), bytes("count", 7, 8)];
pub(super) const RESERVE_TRACK: Layout = &[bit("arsv", 1, 0), bytes("size", 5, 8)];
pub(super) const CLOSE: Layout = &[IMMEDIATE, bits("function", 2, 2, 0), TRACK];
pub(super) const REPAIR_TRACK: Layout = &[IMMEDIATE, TRACK];
pub(super) const SEND_OPC: Layout = &[DO_OPC, bits("exclude", 2, 1, 0)];
pub(super) const MASTER_CUE: Layout = &[bytes("sheet", 4, 4)];
pub(super) const BUFFER_CAPACITY: Layout = &[bit("block", 1, 0)];
pub(super) const BLANK: Layout = &[bit("immed", 1, 4), bits("type", 1, 2, 0), bytes("start", 2, 5)];
pub(super) const FORMAT_UNIT: Layout =
    &[bit("fmtdata", 1, 4), bit("cmplist", 1, 3), bits("code", 1, 2, 0), bytes("interleave", 3, 4)];
pub(super) const SET_STREAMING: Layout = &[bytes("type", 8, 8)];
pub(super) const SET_READ_AHEAD: Layout = &[bytes("trigger", 2, 5), bytes("read_ahead", 6, 9)];

pub(super) const PREFETCH: Layout = &[bit("immed", 1, 1), RELATIVE, ADDRESS, bytes(BLOCKS, 7, 8)];
pub(super) const READ_LONG: Layout = &[CORRECT, RELATIVE, ADDRESS];
pub(super) const READ_CAPACITY_16: Layout =
    &[bits("action", 1, 4, 0), bytes("from", 2, 9), bit("pmi", 14, 0)];
pub(super) const PLAY_RELATIVE_10: Layout =
    &[bytes("offset", 2, 5), bytes("track", 6, 6), bytes("count", 7, 8)];
pub(super) const PLAY_RELATIVE_12: Layout =
    &[bytes("offset", 2, 5), bytes("count", 6, 9), bytes("track", 10, 10)];

const THIRD_PARTY: (&str, Field) = bit("third_party", 1, 4);
const EXTENT: (&str, Field) = bit("extent", 1, 0);
const SAVE: (&str, Field) = bit("sp", 1, 0);

pub(super) const RESERVE_6: Layout = &[THIRD_PARTY, bits("id", 1, 3, 1), EXTENT];
pub(super) const RESERVE_10: Layout =
    &[THIRD_PARTY, bit("long_id", 1, 1), EXTENT, bytes("id", 3, 3)];
pub(super) const SEND_DIAGNOSTIC: Layout =
    &[bits("code", 1, 7, 5), bit("pf", 1, 4), bit("self_test", 1, 2), bits("offline", 1, 1, 0)];
pub(super) const RECEIVE_DIAGNOSTIC: Layout = &[bit("pcv", 1, 0), bytes("page", 2, 2)];
pub(super) const BUFFER: Layout =
    &[bits("mode", 1, 4, 0), bytes("buffer", 2, 2), bytes("offset", 3, 5)];
pub(super) const CHANGE_DEFINITION: Layout = &[bit("save", 2, 0), bits("definition", 3, 6, 0)];
pub(super) const LOG_SELECT: Layout = &[bit("pcr", 1, 1), SAVE, PAGE_CONTROL, PAGE, SUBPAGE];
pub(super) const LOG_SENSE: Layout =
    &[bit("ppc", 1, 1), SAVE, PAGE_CONTROL, PAGE, SUBPAGE, bytes("parameter", 5, 6)];
pub(super) const SEND_EVENT: Layout = &[IMMEDIATE];
pub(super) const AV_EVENT: Layout =
    &[bytes("seconds", 1, 4), bits("event", 5, 7, 4), bits("sy", 5, 3, 0), bytes("cycle", 7, 8)];
