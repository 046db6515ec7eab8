//! The format of a reply to MODE SENSE (SPC-3 7.4, and MMC-2 7.1).

use super::format::{Format, Item, Size, bits, byte, code, code_bits, flag, number, rest};
use crate::scsi::Field;

const PAGE_CODE: Field = Field::bits(0, 5, 0);

const HEADER_6: &[Item] = &[byte("data_length", 0), code("medium_type", 1, 1)];
const HEADER_10: &[Item] = &[number("data_length", 0, 1), code("medium_type", 2, 2)];
const BLOCK_DESCRIPTOR: &[Item] =
    &[code("density", 0, 0), number("blocks", 1, 3), number("block_length", 5, 7)];
const PAGE_HEADER: &[Item] = &[code_bits("page", 0, 5, 0), flag("ps", 0, 7)];

#[rustfmt::skip]
const PAGES: &[(u64, &[Item])] = &[
    (0x01, &[
        flag("tb", 2, 5), flag("rc", 2, 4), flag("per", 2, 2), flag("dte", 2, 1), flag("dcr", 2, 0),
        byte("read_retries", 3),
    ]),
    (0x05, &[
        flag("bufe", 2, 6), flag("test_write", 2, 4), bits("write_type", 2, 3, 0),
        bits("multi_session", 3, 7, 6), flag("fixed_packet", 3, 5), bits("track_mode", 3, 3, 0),
        bits("block_type", 4, 3, 0), code("session_format", 8, 8), number("packet_size", 10, 13),
        number("audio_pause", 14, 15),
    ]),
    (0x08, &[flag("wce", 2, 2), flag("rcd", 2, 0)]),
    (0x0d, &[
        bits("inactivity_multiplier", 3, 3, 0), number("seconds_per_minute", 4, 5),
        number("frames_per_second", 6, 7),
    ]),
    (0x0e, &[
        flag("immed", 2, 2), flag("sotc", 2, 1), bits("port_0_channels", 8, 3, 0),
        byte("port_0_volume", 9), bits("port_1_channels", 10, 3, 0), byte("port_1_volume", 11),
    ]),
    (0x1a, &[
        flag("idle", 3, 1), flag("standby", 3, 0), number("idle_timer", 4, 7),
        number("standby_timer", 8, 11),
    ]),
    (0x2a, &[
        code("reads", 2, 2), code("writes", 3, 3), flag("multi_session", 4, 6),
        flag("audio_play", 4, 0), bits("mechanism", 6, 7, 5), flag("eject", 6, 3),
        flag("locked", 6, 1), flag("lock", 6, 0), number("max_read_speed", 8, 9),
        number("volume_levels", 10, 11), number("buffer_size", 12, 13), number("read_speed", 14, 15),
    ]),
];

pub(super) fn format_6(data: &[u8]) -> Format {
    with_lists(Format::of(HEADER_6), 4, Field::byte(3).find_in(data).unwrap_or(0))
}

pub(super) fn format_10(data: &[u8]) -> Format {
    with_lists(Format::of(HEADER_10), 8, Field::bytes(6, 7).find_in(data).unwrap_or(0))
}

fn with_lists(header: Format, header_len: usize, descriptors_len: u64) -> Format {
    header.then("block_descriptors", header_len, Size::Fixed(8), |_| BLOCK_DESCRIPTOR.into()).then(
        "pages",
        header_len + descriptors_len as usize,
        Size::AfterByte(1),
        page,
    )
}

fn page(bytes: &[u8]) -> Vec<Item> {
    const UNKNOWN: &[Item] = &[rest("data", 2)];

    let known = PAGES.iter().find(|&&(code, _)| Some(code) == PAGE_CODE.find_in(bytes));
    [PAGE_HEADER, known.map_or(UNKNOWN, |&(_, items)| items)].concat()
}
