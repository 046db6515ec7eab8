//! Tracks, packets and sessions on a CD-R. Gaps are those of MMC-2 4.2.6 and 6.1.23.

use vhost_cdrom::drive::{DriveConfig, ModelName};

use crate::album::music;
use crate::burner::*;
use crate::cdb::*;
use crate::fixtures::pattern;
use crate::host::*;

fn blank(mode: &str) -> Burner {
    let mut disc = Burner::new("cd-r");
    disc.mode(mode);
    disc
}

fn send_cue_sheet(disc: &mut Burner, sheet: &[u8]) -> Option<Code> {
    disc.send(&[0x5d, 0, 0, 0, 0, 0, 0, 0, sheet.len() as u8, 0], sheet)
}

#[test]
fn a_blank_cd_has_an_atip_and_no_toc() {
    for (media, erasable, atip) in [("cd-r", 0, "c0 40 80"), ("cd-rw", 0x10, "c1 40 c0")] {
        let mut disc = Burner::new(media);
        disc.expect(
            "43 00 04 00*4 00 ff 00",
            &format!("00 1a 00 00 {atip} 00 61 00 00 00 4f 3b 4a 00*13"),
        );
        disc.expect("43 00 03 00*4 00 ff 00", "00 02 00 00");
        disc.refuses("43 00*6 00 ff 00", INVALID_FIELD);
        disc.expect(
            "51 00*6 00 ff 00",
            &format!("00 20 {erasable:x} 01 01 01 01 20 ff 00*7  00 61 00 00  00 4f 3b 4a  00*10"),
        );
    }
}

#[test]
fn tracks_at_once_have_run_outs_and_sessions_their_gaps() {
    let mut disc = blank(TAO_MULTI);
    disc.write(0..10);
    disc.rejects_write(11, 1, WRONG_ADDRESS);
    disc.sync();
    assert_eq!(disc.next(), 300 + 2 + 150);
    disc.write(452..800);
    disc.sync();
    disc.expect(
        "43 00 03 00*4 00 ff 00",
        "00 18 00 00  00 14 00 01 00 06 02 00 00 02 00  00 14 00 02 00 0c 34 00 00 08 02",
    );
    disc.good(&close(2, 0));
    assert_eq!((disc.starts(), disc.next()), (vec![0, 452, 802], 802 + 6750 + 4500 + 150));
    disc.write(12_202..12_502);
    disc.good(&close(2, 0));
    assert_eq!(disc.next(), 12_504 + 2250 + 4500 + 150);
    disc.mode(TAO_DATA);
    disc.write(19_404..19_704);
    disc.good(&close(2, 0));
    disc.rejects_write(19_706 + 6900, 1, WRONG_ADDRESS);

    disc.move_to(DriveConfig::of(ModelName::CdRom));
    assert_eq!(disc.state(), [0b1110, 1, 3, 4, 4]);
    [0..10, 452..800, 12_202..12_502].into_iter().for_each(|sectors| disc.assert_holds(sectors));
    disc.assert_zeros(10..300);
    assert_eq!(disc.attempt(&read_10(799, 2)), (Some(((3, 0x11, 5), 800)), pattern(799..800)));
}

#[test]
fn an_audio_track_takes_its_codes_from_the_page() {
    let text = |code: &str| code.bytes().map(|byte| format!("{byte:x} ")).collect::<String>();
    let (catalog, isrc) = (text("0012345678905"), text("GBAAA2600001"));
    let mut disc = blank(&format!("01 03 00 00*10 96 80 {catalog} 00 00 80 {isrc}"));
    disc.write_raw(0, 300, &music(0..300));
    disc.mode(TAO_DATA);
    disc.rejects_write(300, 1, ILLEGAL_MODE);
    disc.good(&close(2, 0));
    disc.restart();
    assert_eq!(disc.toc(), [(1, 3, 0), (0xaa, 3, 302)]);
    assert!(disc.raw(0..300) == music(0..300));
    assert_eq!(disc.good(&hex("42 00 40 02 00*4 18 00"))[8..22], *b"\x800012345678905");
    assert_eq!(disc.good(&hex("42 00 40 03 00 00 01 00 18 00"))[8..21], *b"\x80GBAAA2600001");
}

#[test]
fn each_mode_2_block_type_gets_its_header() {
    let data = pattern(0..2);
    for (kind, len, before) in [
        (9, 2336, ""),
        (10, 2048, "01 02 08 00 01 02 08 00"),
        (12, 2324, "01 02 28 00 01 02 28 00"),
    ] {
        let mut disc = blank(&format!("01 04 {kind:x} 00*10 96 00*32 01 02 08 00"));
        disc.write_raw(0, 1, &data[..len]);
        disc.sync();
        let expected = [hex(&format!("00 ff*10 00  00 02 00 02 {before}")), data[..len].to_vec()];
        assert!(disc.raw(0..1).starts_with(&expected.concat()), "type {kind}");
    }
}

#[test]
fn a_reserved_track_is_filled_or_closed_before_its_session() {
    let mut disc = blank(TAO_DATA);
    disc.rejects(&reserve(299), &[], INVALID_FIELD);
    disc.rejects(&reserve(360_000), &[], INVALID_FIELD);
    disc.good(&reserve(400));
    disc.write(552..852);
    disc.sync();
    disc.rejects(&close(2, 0), &[], (5, 0x72, 4));
    disc.rejects_write(0, 401, OUT_OF_RANGE);
    disc.write(0..100);
    disc.good(&close(1, 1));
    disc.good(&close(2, 0));
    assert_eq!(disc.starts(), [0, 552, 854]);
    disc.assert_holds(0..100);
    disc.assert_zeros(100..400);
}

#[test]
fn variable_packets_have_seven_link_blocks_with_addresses() {
    let mut disc = blank(VARIABLE_PACKETS);
    disc.write(0..10);
    disc.sync();
    assert_eq!(disc.next(), 17);
    disc.rejects_write(10, 1, WRONG_ADDRESS);
    disc.restart();
    disc.mode(VARIABLE_PACKETS);
    disc.write(17..30);
    disc.sync();
    disc.rejects(&close(2, 0), &[], (5, 0x72, 3));
    assert_eq!(disc.attempt(&read_10(9, 2)).0, Some(((3, 0x11, 5), 10)));
    [0..10, 17..30].into_iter().for_each(|sectors| disc.assert_holds(sectors));
    assert_eq!(disc.good(&hex("52 01 00 00 00 01 00 00 ff 00"))[5..8], [0x05, 0x21, 1]);
}

#[test]
fn fixed_packets_hide_their_link_blocks() {
    let mut disc = blank(FIXED_PACKETS);
    // 6.1.23: IP((359849 + 5) / 39) packets.
    assert_eq!(disc.track(0xff).free, 9227 * 32);
    disc.write(0..40);
    disc.sync();
    assert_eq!(disc.next(), 64);
    disc.rejects_write(0, 32, WRONG_ADDRESS);
    disc.write(64..320);
    disc.good(&close(1, 0xff));
    assert_eq!(disc.next(), 10 * 39 - 5 + 150);
    disc.assert_holds(64..320);
    disc.assert_zeros(40..64);
    let reply = disc.good(&hex("52 01 00 00 00 01 00 00 ff 00"));
    assert_eq!((reply[6], be(&reply, 20), be(&reply, 24)), (0xb1, 32, 320));
}

#[test]
fn a_test_write_moves_the_addresses_and_leaves_nothing() {
    for (media, mode, after) in [("cd-r", "11 04 08", 452), ("dvd-r", "10 05 08", 304)] {
        let mut disc = Burner::new(media);
        let before = std::fs::read(disc.scratch.path("disc")).unwrap();
        disc.mode(mode);
        disc.write(0..300);
        disc.sync();
        assert_eq!(disc.next(), after);
        disc.mode(TAO_DATA);
        assert_eq!((disc.state()[0], disc.next()), (0, 0));
        disc.restart();
        assert!(std::fs::read(disc.scratch.path("disc")).unwrap() == before);
    }
}

/// A data track, then audio with a pause that the drive makes, an ISRC and an index 2.
const SHEET: &str = "41 00 00 14 00 00 00 00  41 01 00 14 00 00 00 00  41 01 01 10 00 00 02 00
    03 02 47 42 41 41 41 32  03 02 36 30 30 30 30 32
    01 02 00 01 00 00 06 00  01 02 01 00 00 00 08 00  01 02 02 00 00 00 0a 00  01 aa 01 01 00 00 0c 00";

#[test]
fn a_session_at_once_follows_its_cue_sheet_with_no_link_blocks() {
    let mut disc = blank(AT_ONCE);
    disc.refuses("59 00 00 00 01 00 00 01 00 00", (5, 0x30, 0));
    disc.rejects_write(0, 1, SEQUENCE_ERROR);
    assert_eq!(send_cue_sheet(&mut disc, &hex(SHEET)), None);
    assert_eq!(disc.next(), -150);
    disc.rejects_write(1, 1, WRONG_ADDRESS);
    disc.write(0..300);
    disc.write_raw(450, 300, &music(0..300));
    disc.sync();
    disc.restart();

    assert_eq!(disc.state()[0], 0b1110);
    assert_eq!(disc.toc(), [(1, 4, 0), (2, 0, 450), (0xaa, 0, 750)]);
    disc.assert_holds(0..300);
    assert!(disc.raw(449..750) == [vec![0; 2352], music(0..300)].concat());
    assert_eq!([300, 450, 600].map(|lba| disc.index_at(lba)), [(2, 0), (2, 1), (2, 2)]);
    assert_eq!(disc.good(&hex("42 00 40 03 00 00 02 00 18 00"))[9..21], *b"GBAAA2600002");
    assert_eq!(disc.good(&hex("59 00 00 00 01 00 00 01 00 00"))[8..], hex(SHEET));
    // 34 bytes of disc information: complete, with tracks 1 to 2 in one session.
    let sheet_0 = disc.good(&hex("59 00 00 00 00 00 00 01 00 00"));
    assert_eq!(sheet_0[4..15], hex("00 00 00 22 00 20 0e 01 01 01 02"));
}

#[test]
fn a_bad_cue_sheet_is_refused_whole() {
    let mut disc = blank(TAO_DATA);
    assert_eq!(send_cue_sheet(&mut disc, &hex(SHEET)), Some(SEQUENCE_ERROR));
    disc.mode(AT_ONCE);
    let with = |at: usize, byte: u8| {
        let mut sheet = hex(SHEET);
        sheet[at] = byte;
        sheet
    };
    let (short_track, skipped_number, backwards, bad_form) =
        (with(46, 5), with(41, 3), with(62, 7), with(51, 0x0f));
    for sheet in [short_track, skipped_number, backwards, bad_form, hex(SHEET)[..64].to_vec()] {
        assert_eq!(send_cue_sheet(&mut disc, &sheet), Some(INVALID_PARAMETER), "{sheet:02x?}");
    }
    assert_eq!(send_cue_sheet(&mut disc, &with(69, 80)), Some(OUT_OF_RANGE));
    disc.rejects_write(0, 1, SEQUENCE_ERROR);
}

#[test]
fn calibration_gives_an_opc_table_that_a_host_can_send_back() {
    let mut disc = blank(TAO_DATA);
    disc.good(&hex("54 01 00*8"));
    let table = disc.good(DISC_INFORMATION)[33..].to_vec();
    assert_eq!((table.len(), &table[..3]), (9, &[1, 0x21, 0x13][..]));
    disc.restart();
    assert_eq!(disc.good(DISC_INFORMATION)[33], 0);
    assert_eq!(disc.send(&hex("54 00*7 08 00"), &table[1..]), None);
    assert_eq!(disc.good(DISC_INFORMATION)[33..], table);
    disc.rejects(&hex("54 00*7 07 00"), &table, INVALID_FIELD);
}

#[test]
fn reserved_values_in_the_write_parameters_are_refused() {
    let mut disc = blank(TAO_DATA);
    for start in ["04 04 08", "01 84 08", "01 04 04"] {
        let list = hex(&format!("00*4 05 32 {start} 00*10 96 00*36"));
        disc.rejects(&hex("15 10 00 00 38 00"), &list, INVALID_PARAMETER);
    }
}

#[test]
fn a_cue_sheet_does_not_outlast_a_change_to_the_disc() {
    let mut disc = blank(AT_ONCE);
    assert_eq!(send_cue_sheet(&mut disc, &hex(SHEET)), None);
    disc.mode(TAO_DATA);
    disc.good(&reserve(300));
    disc.mode(AT_ONCE);
    disc.rejects_write(0, 1, SEQUENCE_ERROR);
}

#[test]
fn a_raw_session_is_what_its_own_sub_channel_says() {
    let q = |entry: &str| hex(&format!("{entry} 00*6"));
    let lead_in = ["a0 00*4 01 00 00", "a1 00*4 01 00 00", "a2 00*4 00 06 00", "01 00*4 00 02 00"];
    for has_table in [true, false] {
        let mut disc = blank("03 00 01");
        assert_eq!(disc.next(), -13_650);
        for first in (-13_650..450).step_by(150) {
            let block = |lba: i32| match lba {
                ..-150 if !has_table => vec![0; 2368],
                ..-150 => {
                    [vec![0; 2352], q(&format!("01 00 {}", lead_in[lba.rem_euclid(4) as usize]))]
                        .concat()
                }
                0..300 => [music(lba..lba + 1), q("01 01 01 00*7")].concat(),
                _ => [vec![0; 2352], q(if lba < 0 { "01 01 00*8" } else { "01 aa 01 00*7" })]
                    .concat(),
            };
            disc.write_raw(first, 150, &(first..first + 150).flat_map(block).collect::<Vec<u8>>());
        }
        assert_eq!(disc.send(SYNCHRONIZE_CACHE, &[]), (!has_table).then_some((3, 0x72, 1)));
        disc.restart();
        assert_eq!(disc.state()[0], if has_table { 0b1110 } else { 0 });
        assert!(!has_table || (disc.starts(), disc.raw(0..300)) == (vec![0, 300], music(0..300)));
    }
}
