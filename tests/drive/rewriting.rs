//! Blanking, formatting and overwriting, and the DVDs other than DVD+R.

use std::os::unix::fs::MetadataExt;

use crate::burner::*;
use crate::cdb::*;
use crate::configuration::current_features;
use crate::fixtures::pattern;
use crate::host::*;

const BLANK: [u8; 5] = [0x10, 1, 1, 1, 1];

fn erase(kind: u8, place: u32) -> Vec<u8> {
    [&[0xa1, kind][..], &place.to_be_bytes(), &[0; 6]].concat()
}

fn format(disc: &mut Burner, sectors: u32, kind: u8, parameter: u8) -> Option<Code> {
    let list = [&hex("00 00 00 08")[..], &sectors.to_be_bytes(), &[kind << 2, 0, 0, parameter]];
    disc.send(&hex("04 11 00*4"), &list.concat())
}

/// A closed session, and then an open one with a track at 11702 and a reserved one at 12154.
fn used_cd_rw() -> Burner {
    let mut disc = Burner::new("cd-rw");
    disc.mode(TAO_MULTI);
    disc.write(0..300);
    disc.good(&close(2, 0));
    disc.write(11_702..12_002);
    disc.sync();
    disc.good(&reserve(300));
    disc
}

#[test]
fn blanking_a_disc_gives_its_space_back() {
    for kind in [0, 1] {
        let mut disc = used_cd_rw();
        disc.good(&erase(kind, 0));
        disc.restart();
        assert_eq!((disc.state(), disc.next()), (BLANK, 0));
        assert!(disc.scratch.path("disc").metadata().unwrap().blocks() * 512 < 64 << 10);
        disc.write(0..1);
        disc.sync();
        disc.assert_zeros(1..300);
    }
    used_cd_rw().rejects(&erase(7, 0), &[], INVALID_FIELD);
    Burner::new("cd-r").rejects(&erase(0, 0), &[], CANNOT_WRITE);
}

#[test]
fn tracks_and_sessions_are_blanked_from_the_end() {
    let mut disc = used_cd_rw();
    disc.rejects(&erase(2, 1), &[], INVALID_FIELD);
    disc.rejects(&erase(5, 0), &[], SEQUENCE_ERROR);
    disc.good(&erase(3, 0));
    assert_eq!((disc.state()[4], disc.next()), (3, 12_154));
    disc.good(&erase(2, 2));
    let track = disc.track(2);
    assert_eq!((track.is_reserved, track.next, track.free), (true, Some(11_702), 300));
    disc.good(&erase(6, 0));
    assert_eq!(disc.state(), [0x11, 1, 2, 2, 2]);
    disc.good(&erase(5, 0));
    disc.restart();
    assert_eq!((disc.state(), disc.next()), ([0x15, 1, 1, 1, 2], 452));
    disc.assert_holds(0..300);
    disc.good(&close(2, 0));
    disc.good(&erase(6, 0));
    assert_eq!(disc.state(), BLANK);
}

#[test]
fn a_tail_is_blanked_from_the_start_of_a_packet() {
    for (mode, second) in [(VARIABLE_PACKETS, 39), (FIXED_PACKETS, 32)] {
        let mut disc = Burner::new("cd-rw");
        disc.mode(mode);
        for start in [0, second] {
            disc.write(start..start + 32);
            disc.sync();
        }
        disc.rejects(&erase(4, second as u32 + 1), &[], INVALID_FIELD);
        disc.good(&erase(4, second as u32));
        assert_eq!(disc.next(), second);
        assert!(disc.attempt(&read_10(second as u32, 1)).0.is_some());
        disc.assert_holds(0..32);
    }
}

#[test]
fn a_formatted_cd_rw_is_overwritten_in_whole_packets() {
    let mut disc = Burner::new("cd-rw");
    disc.expect(
        "23 00*6 00 ff 00",
        "00 00 00 18  00 05 7d a9 01 00 08 00  00 04 81 60 00 00 08 00  00 04 81 60 40 00 00 20",
    );
    let draft_list =
        |flags: &str, size: &str| hex(&format!("00 00 00 08 00*4 {flags} 00*5 {size}"));
    disc.rejects(&hex("04 17 00*4"), &draft_list("00", "01 40"), SEQUENCE_ERROR);
    disc.mode(FIXED_PACKETS);
    disc.rejects(&hex("04 17 00*4"), &draft_list("00", "01 41"), INVALID_PARAMETER);
    assert_eq!(disc.send(&hex("04 17 00*4"), &draft_list("00", "01 40")), None);
    assert!(current_features(&mut disc).contains(&0x26));
    disc.expect("25 00*9", "00 00 01 3f 00 00 08 00");

    disc.write(64..128);
    disc.write_raw(64, 32, &[7; 32 * 2048]);
    disc.rejects_write(65, 31, WRONG_ADDRESS);
    disc.rejects_write(288, 64, OUT_OF_RANGE);
    assert_eq!(disc.send(&hex("04 17 00*4"), &draft_list("40", "02 00")), None);
    disc.write(480..512);
    assert_eq!(format(&mut disc, 320, 0x12, 32), None);
    disc.restart();
    assert_eq!(disc.state()[2..], [3, 3, 3]);
    assert_eq!(disc.good(&read_10(64, 32)), [7; 32 * 2048]);
    [96..128, 480..512].into_iter().for_each(|sectors| disc.assert_holds(sectors));
    disc.assert_zeros(0..64);
}

#[test]
fn a_dvd_plus_rw_is_formatted_and_then_written_anywhere() {
    let mut disc = Burner::new("dvd+rw");
    assert_eq!(disc.state(), BLANK);
    disc.rejects_write(0, 16, (5, 0x30, 0x10));
    assert_eq!(format(&mut disc, 2_295_120, 0x26, 0), Some(INVALID_PARAMETER));
    assert_eq!(format(&mut disc, u32::MAX, 0x26, 0), None);
    disc.expect("25 00*9", "00 23 05 3f 00 00 08 00");
    disc.write(2_295_100..2_295_104);
    disc.write(3..5);
    disc.rejects_write(2_295_103, 2, OUT_OF_RANGE);
    disc.good(&close(2, 0));
    disc.restart();
    [3..5, 2_295_100..2_295_104].into_iter().for_each(|sectors| disc.assert_holds(sectors));
    disc.assert_zeros(0..3);
    assert_eq!(format(&mut disc, 0, 0x26, 1), None);
    disc.assert_holds(3..5);
}

#[test]
fn a_dvd_ram_comes_formatted_and_verifies_what_it_writes() {
    let mut disc = Burner::new("dvd-ram");
    assert_eq!(disc.send(&hex("2e 00 00 00 00 07 00 00 02 00"), &pattern(7..9)), None);
    assert_eq!(disc.send(&hex("ae 00 00 00 00 09 00 00 00 01 00 00"), &pattern(9..10)), None);
    disc.rejects(&hex("2e 02 00 00 00 07 00 00 01 00"), &pattern(0..1), INVALID_FIELD);
    disc.assert_holds(7..10);
    disc.rejects(&reserve(16), &[], CANNOT_WRITE);
    assert_eq!(format(&mut disc, 4096, 0, 0), None);
    disc.assert_zeros(7..10);
    disc.rejects_write(4096, 1, OUT_OF_RANGE);
}

#[test]
fn a_dvd_r_is_written_in_increments_or_at_once() {
    let mut disc = Burner::new("dvd-r");
    disc.rejects_write(0, 16, ILLEGAL_MODE);
    disc.mode(VARIABLE_PACKETS);
    disc.good(&reserve(32));
    disc.write(48..50);
    disc.write(0..32);
    assert_eq!(be(&disc.good(&hex("52 01 00 00 00 02 00 00 ff 00")), 28), 63);
    disc.good(&close(1, 2));
    disc.good(&close(2, 0));
    disc.restart();
    assert_eq!(disc.state(), [0b0001, 1, 2, 3, 3]);
    [0..32, 48..50].into_iter().for_each(|sectors| disc.assert_holds(sectors));

    let mut disc = Burner::new("dvd-r");
    disc.mode("02 05 08");
    disc.rejects_write(0, 16, SEQUENCE_ERROR);
    disc.good(&reserve(64));
    disc.mode(VARIABLE_PACKETS);
    disc.rejects_write(80, 16, ILLEGAL_MODE);
    disc.mode("02 05 08");
    disc.write(0..64);
    disc.sync();
    disc.restart();
    assert_eq!(disc.state(), [0b1110, 1, 1, 1, 1]);
    disc.assert_holds(0..64);
}

#[test]
fn a_pressed_or_protected_disc_is_never_written() {
    for disc in [cd(), dvd()] {
        assert_eq!(Host::with(disc).send(&write_10(0, 1), &[0; 2048]), Some(CANNOT_WRITE));
    }
    let mut disc = Burner::new("dvd-ram");
    disc.select("00*4 1d 08 00 00 01 00 00 1e 02 58");
    disc.rejects_write(0, 1, (7, 0x27, 0));
    disc.expect("ad 00*6 c0 00 ff 00 00", "00 06 00 00 01 00*3");
    assert!(!current_features(&mut disc).contains(&0x20));

    let mut reader = Host::with_image(&disc.scratch.path("disc"));
    assert_eq!(reader.send(&write_10(0, 1), &[0; 2048]), Some((7, 0x27, 0)));
}

/// Windows' CD-ROM class driver takes a DVD-RAM for write-protected unless both are current.
#[test]
fn a_dvd_ram_is_randomly_writable_with_defect_management() {
    let mut disc = Burner::new("dvd-ram");
    let formats = disc.good(&hex("23 00*7 ff 00"));
    assert_eq!(
        disc.send(&hex("04 11 00*4"), &[&hex("00 00 00 08"), &formats[12..20]].concat()),
        None
    );
    assert!(current_features(&mut disc).contains(&0x20));
    disc.expect("46 02 00 24 00*4 ff 00", "00 00 00 0c 00 00 00 12  00 24 05 04 00*4");
    assert!(!current_features(&mut Burner::new("dvd+rw")).contains(&0x24));
}
