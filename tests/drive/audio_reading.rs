//! Reading discs that are more than one mode 1 track: audio, sub-channel, mode 2 and sessions.

use crate::album::{album, album_samples, cd_extra, mixed_mode, music};
use crate::cdb::*;
use crate::fixtures::{Scratch, pattern};
use crate::host::*;

/// The CRC of the Q channel and of CD-TEXT (ECMA-130 22.3.6), bit by bit.
fn has_good_crc(bytes: &[u8]) -> bool {
    let shift = |crc: u16, _| (crc << 1) ^ if crc >> 15 == 1 { 0x1021 } else { 0 };
    let (data, stored) = bytes.split_at(bytes.len() - 2);
    let crc = data.iter().fold(0, |crc, &byte| (0..8).fold(crc ^ u16::from(byte) << 8, shift));
    (!crc).to_be_bytes() == stored
}

#[test]
fn the_table_of_contents_has_flags_in_both_address_forms() {
    let mut host = Host::with_image(&album(&Scratch::new()));
    assert_eq!(host.toc(), [(1, 0, 0), (2, 3, 450), (3, 0, 975), (0xaa, 0, 1425)]);
    host.expect(
        "43 02 00*4 02 01 00 00",
        "00 1a 01 03  00 13 02 00 00 00 08 00  00 10 03 00 00 00 0f 00  00 10 aa 00 00 00 15 00",
    );
}

#[test]
fn audio_reads_whole_over_gaps_and_files_but_not_as_data() {
    let mut host = Host::with_image(&album(&Scratch::new()));
    assert!(host.good(&read_cd(800, 300, 0x10)) == album_samples(800..1100));
    assert!(host.good(&read_cd(5, 1, 0xfa)) == [music(5..6), vec![0; 294]].concat());
    assert_eq!(host.error(&read_10(0, 1)), ILLEGAL_MODE);
    host.expect("be 04 00*4 00 00 01 00 00 00", "");
    host.refuses("be 08 00*4 00 00 01 10 00 00", ILLEGAL_MODE);
}

#[test]
fn q_gives_the_position_in_bcd_and_p_marks_gaps() {
    let mut host = Host::with_image(&album(&Scratch::new()));
    for (lba, position, is_pause) in [
        (80, "01 01 01 00 01 05 00 00 03 05", false),
        (440, "31 02 00 00 00 10 00 00 07 65", true),
        (612, "31 02 02 00 02 12 00 00 10 12", false),
    ] {
        let q = host.good(&read_cd_with(lba, 1, 0, 2));
        assert_eq!((q.len(), &q[..10]), (16, &hex(position)[..]));
        assert!(has_good_crc(&q[..12]));

        let raw = host.good(&read_cd_with(lba, 1, 0x10, 1));
        assert!(raw[..2352] == music(lba..lba + 1));
        let q_bits = raw[2352..].chunks(8).map(|b| b.iter().fold(0, |q, b| q << 1 | b >> 6 & 1));
        assert_eq!(q_bits.collect::<Vec<u8>>(), q[..12]);
        assert!(raw[2352..].iter().all(|byte| byte & 0xbf == u8::from(is_pause) << 7));
    }
    assert_eq!(host.good(&read_cd_with(0, 2, 0, 4)), [0; 192]);
    assert_eq!(host.error(&read_cd_with(0, 1, 0, 3)), INVALID_FIELD);
}

#[test]
fn the_catalogue_number_and_isrc_are_reported_and_lie_in_every_100_frames_of_q() {
    let mut host = Host::with_image(&album(&Scratch::new()));
    let catalog = host.good(&hex("42 00 40 02 00*3 00 18 00"));
    assert_eq!(catalog[2..22], *b"\0\x14\x02\0\0\0\x800012345678905");
    let isrc = host.good(&hex("42 00 40 03 00 00 01 00 18 00"));
    assert_eq!(isrc[2..21], *b"\0\x14\x03\x30\x01\0\x80GBAAA2600001");
    assert_eq!(host.good(&hex("42 00 40 03 00 00 02 00 18 00"))[8], 0);
    host.refuses("42 00 40 03 00 00 04 00 18 00", INVALID_FIELD);

    let frames = host.good(&read_cd_with(100, 100, 0, 2));
    assert!(frames.chunks(16).all(|q| has_good_crc(&q[..12])));
    let code = |adr| frames.chunks(16).find(|q| q[0] == adr).unwrap()[1..9].to_vec();
    assert_eq!(code(2), hex("00 12 34 56 78 90 50 00"));
    // G, B, A, A and A are 17h, 12h, 11h, 11h and 11h in six bits each.
    assert_eq!(code(3), hex("5d 24 51 44 26 00 00 10"));
}

#[test]
fn titles_become_cd_text_packs() {
    let reply = Host::with_image(&album(&Scratch::new())).good(READ_CD_TEXT);
    assert_eq!(usize::from(u16::from_be_bytes([reply[0], reply[1]])), reply.len() - 2);
    assert!(reply[4..].chunks(18).all(has_good_crc));
    let titles = reply[4..].chunks(18).filter(|pack| pack[0] == 0x80).flat_map(|pack| &pack[4..16]);
    assert!(
        titles
            .copied()
            .collect::<Vec<u8>>()
            .starts_with(b"Caf\xe9 Tones\0Spin Up\0Seek\0Lead Out\0")
    );
    assert_eq!(Host::with(cd()).good(READ_CD_TEXT), [0, 2, 0, 0]);
}

#[test]
fn a_read_stops_where_the_kind_of_track_changes() {
    let mut host = Host::with_image(&mixed_mode(&Scratch::new()));
    let (completion, data) = host.run(&read_10(298, 4), &[]);
    let sense = completion.sense.unwrap().to_fixed_format();
    assert_eq!((&sense[..7], sense[12]), (&hex("f0 00 05 00 00 01 2c")[..], 0x63));
    assert!(data == pattern(298..300));
    assert_eq!(host.error(&read_cd(299, 2, 0x10)), ILLEGAL_MODE);
    assert_eq!(host.error(&read_10(450, 1)), ILLEGAL_MODE);
    host.expect("44 02 00 00 00 10 00 00 08 00", "01 00 00 00 00 00 02 10");
    host.expect("44 00 00 00 01 c2 00 00 08 00", "00 00 00 00 00 00 01 c2");
}

#[test]
fn the_block_descriptor_chooses_what_read_returns() {
    let mut host = Host::with_image(&mixed_mode(&Scratch::new()));
    let whole = host.raw(9..10);
    for (len, start) in [(2336_u16, 16), (2340, 12), (2352, 0), (2048, 16)] {
        let [high, low] = len.to_be_bytes();
        host.select(&format!("00 00 00 08  00*6 {high:x} {low:x}"));
        assert!(host.good(&read_10(9, 1)) == whole[start..][..len.into()], "{len}");
    }
    host.select("00 00 00 08  00*6 09 30");
    assert!(host.good(&read_10(450, 2)) == music(450..452));
    assert_eq!(host.good(&hex("1a 00 01 00 0c 00"))[3..], hex("08 00*6 09 30"));
}

#[test]
fn mode_2_sectors_are_told_apart_by_their_sub_header() {
    let scratch = Scratch::new();
    let sector = |sub_header| [hex(sub_header), pattern(0..2)[..2328].into()].concat();
    let forms = [sector("00 00 08 00 00 00 08 00"), sector("01 02 20 00 01 02 20 00")];
    scratch.file("xa.bin", forms.concat());
    let sheet = "FILE xa.bin BINARY\nTRACK 1 MODE2/2336\nINDEX 1 0:0:0";
    let mut host = Host::with_image(&scratch.file("xa.cue", sheet));
    assert!(host.raw(1..2) == [&hex("00 ff*10 00 00 02 01 02")[..], &forms[1]].concat());
    assert!(host.good(&read_10(0, 1)) == pattern(0..1));
    assert_eq!(host.error(&read_10(1, 1)), ILLEGAL_MODE);
    host.expect("44 00 00 00 00 01 00 00 08 00", "02 00*6 01");
    // Table 93, with form 2's four last bytes counted as user data.
    for (fields, lens) in [
        (0x10, [2048, 2328]),
        (0x50, [2056, 2336]),
        (0x70, [2060, 2340]),
        (0xf0, [2072, 2352]),
        (0x18, [2328, 2328]),
        (0x40, [8, 8]),
    ] {
        assert_eq!([0, 1].map(|lba| host.good(&read_cd(lba, 1, fields)).len()), lens, "{fields:x}");
    }
    assert_eq!(host.error(&read_cd(0, 1, 0x30)), INVALID_FIELD);
    host.good(&hex("be 10 00*4 00 00 01 10 00 00"));
    host.refuses("be 14 00*4 00 00 01 10 00 00", ILLEGAL_MODE);

    let mut formless =
        Host::with_image(&scratch.file("plain.toc", "CD_ROM\nTRACK MODE2\nDATAFILE \"xa.bin\""));
    assert!(formless.good(&hex("be 0c 00*4 00 00 02 10 00 00")) == forms.concat());
}

#[test]
fn a_second_session_follows_the_lead_out_and_lead_in() {
    let scratch = Scratch::new();
    let mut host = Host::with_image(&cd_extra(&scratch));
    host.expect("43 00 01 00*5 0c 00", "00 0a 01 02  00 14 02 00 00 00 2e e0");
    assert_eq!(host.good(&read_10(12_016, 1))[1..6], *b"CD001");
    assert_eq!(host.error(&read_10(5000, 1)), OUT_OF_RANGE);

    let full = host.good(&hex("43 02 02 00*3 01 01 00 00"));
    let entries: Vec<_> = full[4..].chunks(11).collect();
    let points: Vec<_> = entries.iter().map(|entry| [entry[0], entry[3]]).collect();
    assert_eq!(points.concat(), hex("1 a0 1 a1 1 a2 1 1 1 b0 1 c0  2 a0 2 a1 2 a2 2 2"));
    assert_eq!(entries[2][8..], [0, 10, 0]);
    assert_eq!(entries[4][1..7], [0x50, 0, 0xb0, 2, 40, 0]);
    assert_eq!(entries[6][8..], [2, 0x20, 0]);
    assert_eq!(entries[9][8..], [2, 42, 0]);
}
