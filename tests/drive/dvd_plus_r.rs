//! The DVD+R command set, by its clauses.

use vhost_cdrom::drive::{DriveConfig, ModelName, Operation};

use crate::burner::*;
use crate::cdb::*;
use crate::configuration::current_features;
use crate::fixtures::pattern;
use crate::host::*;

/// Table 1.
const CAPACITY: i32 = 2_295_104;
/// A closure and an intro (table 2).
const SESSION_GAP: i32 = 2048;
const INCOMPLETE_TRACK: Code = (5, 0x72, 3);

fn blank() -> Burner {
    Burner::new("dvd+r")
}

/// Writes and closes a session of one fragment, and says where it began.
fn add_session(disc: &mut Burner, sectors: i32) -> i32 {
    let start = disc.next();
    disc.write(start..start + sectors);
    disc.good(&close(1, 0xff));
    disc.good(&close(2, 0));
    start
}

#[test]
fn a_blank_disc_is_discovered_as_in_6_1_1() {
    let mut disc = blank();
    let new = {
        disc.operate(Operation::Eject { slot: None }).unwrap();
        disc.open_disc()
    };
    disc.media_event();
    disc.operate(Operation::Insert { slot: None, disc: new }).unwrap();
    assert_eq!([(); 2].map(|()| disc.media_event().0), [NEW_MEDIA, NO_CHANGE]);
    disc.expect("46 02 00 2b 00 00 00 00 ff 00", "00 00 00 0c 00 00 00 1b  00 2b 01 04 01 00*3");
    disc.refuses("00*6", MEDIUM_CHANGED);
    disc.expect("51 00*6 00 ff 00", "00 20 00 01 01 01 01 20 00*8  00*4 00 23 05 40  00*10");
    disc.expect(
        "52 01 00 00 00 ff 00 00 ff 00",
        "00 26 01 01 00 07 41 01  00*8 00 23 05 40  00 00 00 10  00 23 05 40  00*8  00 04 0d e0",
    );
    disc.expect("25 00*9", "00*6 08 00");
    disc.refuses("43 00*6 00 ff 00", INVALID_FIELD);
    disc.refuses("28 00*7 01 00", END_OF_AREA);
}

#[test]
fn a_written_disc_is_discovered_as_in_6_1_2_with_every_feature_of_table_5() {
    let mut disc = blank();
    add_session(&mut disc, 16);
    disc.good(&reserve(32));
    disc.restart();
    let features = current_features(&mut disc);
    for feature in [0, 1, 2, 3, 0x10, 0x1f, 0x2b, 0x100, 0x105, 0x107] {
        assert!(features.contains(&feature), "{feature:#x}");
    }
    assert_eq!(disc.state(), [0b0101, 1, 2, 2, 3]);
    assert_eq!([2, 3].map(|number| disc.track(number).next), [Some(2064), Some(2112)]);
}

#[test]
fn a_partial_block_waits_in_the_buffer_and_is_padded() {
    let mut disc = blank();
    disc.write(0..5);
    disc.write(5..19);
    disc.expect("5c 00*6 00 ff 00", "00 0a 00 00  00 80 00 00  00 7f e8 00");
    assert_eq!(disc.next(), 32);
    disc.sync();
    disc.rejects_write(19, 1, WRONG_ADDRESS);
    disc.sync();
    assert_eq!(disc.next(), 32);
    disc.assert_holds(0..19);
    disc.assert_zeros(19..32);
    assert_eq!(disc.attempt(&read_10(30, 4)), (Some((END_OF_AREA, 32)), vec![0; 4096]));

    assert_eq!(disc.send(&hex("aa 00 00 00 00 20 00 00 00 02 80 00"), &pattern(32..34)), None);
    disc.good(&close(1, 1));
    disc.assert_holds(32..34);
    assert_eq!((disc.track(1).size, disc.next()), (48, 64));
}

#[test]
fn reserved_fragments_have_run_in_blocks_and_become_one_track() {
    let mut disc = blank();
    disc.good(&reserve(40));
    disc.good(&reserve(16));
    let bounds = [1, 2, 3].map(|n| disc.track(n)).map(|t| (t.start, t.size, t.is_reserved));
    assert_eq!(bounds, [(0, 48, true), (64, 16, true), (96, CAPACITY - 96, false)]);

    disc.write(96..99);
    disc.write(0..20);
    assert_eq!((disc.next(), disc.track(1).free), (112, 16));
    assert_eq!(disc.attempt(&read_10(64, 1)).0, Some((END_OF_AREA, 64)));
    disc.rejects_write(20, 29, OUT_OF_RANGE);
    disc.rejects_write(48, 1, WRONG_ADDRESS);
    disc.write(64..80);
    assert_eq!(disc.track(2).next, None);
    for function in [2, 5, 6] {
        disc.rejects(&close(function, 0), &[], INCOMPLETE_TRACK);
    }

    disc.good(&close(1, 1));
    disc.good(&close(1, 3));
    disc.good(&close(1, 4));
    disc.good(&close(2, 0));
    disc.restart();
    assert_eq!(disc.state(), [0b0001, 1, 2, 2, 2]);
    disc.expect(
        "52 01 00 00 00 01 00 00 ff 00",
        "00 22 01 01 00 07 81 00  00*12  00 00 00 10  00 00 00 70  00*8",
    );
    assert_eq!((disc.track(2).start, disc.track(2).session), (112 + SESSION_GAP, 2));
    disc.expect("25 00*9", "00 00 00 6f 00 00 08 00");
    [0..20, 64..80, 96..99].into_iter().for_each(|sectors| disc.assert_holds(sectors));
    [20..64, 80..96, 99..112].into_iter().for_each(|sectors| disc.assert_zeros(sectors));
}

#[test]
fn a_session_has_16_fragments_or_15_if_it_began_with_a_write() {
    for (begins_with_write, most) in [(false, 16), (true, 15)] {
        let mut disc = blank();
        if begins_with_write {
            disc.write(0..16);
            disc.good(&close(1, 1));
        }
        (u8::from(begins_with_write)..most).for_each(|_| drop(disc.good(&reserve(1))));
        assert_eq!(disc.state()[4], most);
        disc.rejects(&reserve(1), &[], (5, 0x72, 5));
        disc.rejects_write(i32::from(most) * 32, 1, WRONG_ADDRESS);
    }
}

#[test]
fn closing_session_154_finalizes_the_disc() {
    let mut disc = blank();
    let starts: Vec<i32> = (0..154).map(|_| add_session(&mut disc, 16)).collect();
    assert!(starts.iter().zip(0..).all(|(&start, index)| start == index * (16 + SESSION_GAP)));
    disc.restart();
    assert_eq!(disc.state(), [0b1110, 1, 154, 154, 154]);
    assert_eq!(disc.starts(), [&starts[..], &[starts[153] + 16]].concat());
    disc.assert_holds(starts[153] as u32..starts[153] as u32 + 16);
}

#[test]
fn a_disc_with_less_than_65_blocks_left_is_finalized() {
    for (blocks_left, state) in [(65, 0b0001), (64, 0b1110)] {
        let mut disc = blank();
        disc.good(&reserve((CAPACITY - 1024 - 16 * blocks_left) as u32));
        disc.good(&close(1, 1));
        disc.good(&close(2, 0));
        assert_eq!(disc.state()[0], state);
    }
}

#[test]
fn each_close_function_does_what_table_9_says() {
    for function in [0, 3, 4, 7] {
        blank().rejects(&close(function, 1), &[], INVALID_FIELD);
    }
    for function in [5, 6] {
        let mut disc = blank();
        disc.good(&close(1, 1));
        assert_eq!(disc.state()[0], 0);
        disc.write(0..16);
        disc.rejects(&close(1, 2), &[], INVALID_FIELD);
        disc.good(&close(1, 1));
        disc.good(&close(function, 0));
        assert_eq!(disc.state(), [0b1110, 1, 1, 1, 1]);
        disc.expect("4a 01 00 00 02 00 00 00 08 00", "00 06 01 7e 02 00 00 01");
        disc.rejects_write(16 + SESSION_GAP, 16, WRONG_ADDRESS);
        disc.rejects(&reserve(16), &[], SEQUENCE_ERROR);
    }
}

#[test]
fn the_toc_has_a_track_for_each_closed_session() {
    let mut disc = blank();
    add_session(&mut disc, 16);
    disc.good(&reserve(1_200_000));
    disc.good(&close(1, 2));
    disc.good(&close(2, 0));
    disc.good(&reserve(16));
    disc.expect(
        "43 02 00*5 00 ff 00",
        "00 1a 01 02  00 14 01 00 00 00 02 00  00 14 02 00 00 00 1d 27  00 14 aa 00 00 ff 3b 4a",
    );
    disc.expect("43 00 01 00*4 00 ff 00", "00 0a 01 02  00 14 02 00 00 00 08 10");
    for format in 2..=5 {
        disc.refuses(&format!("43 00 {format} 00*4 00 ff 00"), INVALID_FIELD);
    }
}

#[test]
fn a_dvd_rom_drive_finds_the_sessions_as_in_6_4_2() {
    let mut disc = blank();
    let written = [32, 48, 16].map(|sectors| (add_session(&mut disc, sectors), sectors));
    disc.good(&reserve(16));
    disc.move_to(DriveConfig::of(ModelName::DvdRom));
    let bounds = |format: &[u8]| [0xf8, 0xfc].map(|at| be(format, at) - 0x3_0000);
    let mut found = vec![bounds(&disc.good(&hex("ad 00*7 08 04 00 00"))[4..])];
    while let (None, intro) =
        disc.attempt(&read_10(found[found.len() - 1][1] as u32 + 1 + 1024 + 64 + 256, 16))
    {
        found.push(bounds(&intro));
    }
    assert_eq!(found, written.map(|(start, sectors)| [start, start + sectors - 1]));
    assert_eq!(disc.good(&hex("46 00*7 08 00"))[7], 0x10);
    disc.assert_holds(2080..2128);
}

#[test]
fn structures_tell_of_the_groove_the_fragments_and_copy_management() {
    let mut disc = blank();
    let adip = disc.good(&hex("ad 00*6 11 ff ff 00 00"));
    assert_eq!((adip.len(), adip[4] >> 4), (260, 0xa));
    assert_eq!([8, 12].map(|at| be(&adip, at)), [0x3_0000, 0x26_053f]);
    let list = disc.good(&hex("ad 00*6 ff ff ff 00 00"));
    for format in [0x00, 0x01, 0x04, 0x05, 0x30, 0xff] {
        assert!(list[4..].chunks(4).any(|entry| entry[0] == format), "{format:#x}");
    }

    add_session(&mut disc, 16);
    assert_eq!(disc.send(&hex("bf 00*6 05 00 08 00 00"), &hex("00 06 00 00 b0 00*3")), None);
    disc.rejects(&hex("bf 00*6 30 00 08 00 00"), &hex("00 06 00 00 53 44 43 00"), INVALID_FIELD);
    disc.good(&reserve(32));
    disc.write(2064..2080);
    disc.restart();
    disc.expect("ad 00 00 00 08 10 00 05 00 ff 00 00", "00 06 00 00 b0 00*3");
    disc.expect("ad 00 00 00 00 00 00 05 00 ff 00 00", "00 06 00 00 00*4");

    let block = disc.good(&hex("ad 00 53 44 42 00 02 30 ff ff 00 00"));
    assert_eq!((block.len(), &block[4..7], block[45]), (4 + 32768, &b"SDC"[..], 2));
    assert_eq!(
        block[132..164],
        hex("46 52 47 00 02 03 08 10 03 08 2f 00*5  50 52 53 00 01 03 00 00 03 00 0f 00*5")
    );
    disc.refuses("ad 00 53 44 42 00 03 30 ff ff 00 00", INVALID_FIELD);
}

#[test]
fn the_write_parameters_count_for_nothing() {
    let mut disc = blank();
    disc.mode("12 00 00");
    add_session(&mut disc, 16);
    disc.restart();
    disc.assert_holds(0..16);
    assert_eq!(disc.state()[0], 0b0001);
}
