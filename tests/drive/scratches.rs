//! Damaged sectors under each setting of page 01h (MMC-2 table 234).

use std::time::Duration;

use vhost_cdrom::drive::Operation;
use vhost_cdrom::drive::fault::{Depth, Effect};

use crate::album::{album, music};
use crate::cdb::*;
use crate::fixtures::{Scratch, pattern};
use crate::host::*;

const LOST: Code = (3, 0x11, 0);
const CIRC_FAILED: Code = (3, 0x11, 6);
const CORRECTED: Code = (1, 0x18, 0);

fn scratch(host: &mut Host, sectors: std::ops::RangeInclusive<i32>, depth: Depth) {
    host.fault(Effect::Scratch(depth), |rule| rule.sectors = Some(sectors));
}

#[test]
fn each_error_recovery_code_does_what_its_description_says() {
    // Sectors 2 and 3 are correctable, and 6 and 7 are not. The code, how many sectors are asked
    // for, the sense with its address, and how many arrive.
    let cases = [
        (0x00, 5, None, 5),
        (0x00, 10, Some((LOST, 6)), 6),
        (0x01, 10, Some((CIRC_FAILED, 2)), 2),
        (0x04, 5, Some((CORRECTED, 3)), 5),
        (0x04, 10, Some((LOST, 6)), 6),
        (0x05, 10, Some((CIRC_FAILED, 2)), 2),
        (0x06, 10, Some((CORRECTED, 2)), 2),
        (0x07, 10, Some((CIRC_FAILED, 2)), 2),
        (0x10, 10, Some((LOST, 6)), 10),
        (0x11, 10, Some((CIRC_FAILED, 2)), 10),
        (0x14, 5, Some((CORRECTED, 3)), 5),
        (0x14, 10, Some((LOST, 6)), 10),
        (0x20, 10, Some((LOST, 6)), 7),
        (0x21, 10, Some((CIRC_FAILED, 2)), 3),
        (0x24, 7, Some((LOST, 6)), 7),
        (0x26, 10, Some((CORRECTED, 2)), 3),
        (0x30, 10, Some((LOST, 6)), 10),
    ];
    let mut host = Host::with(cd());
    scratch(&mut host, 2..=3, Depth::Correctable);
    scratch(&mut host, 6..=7, Depth::Unreadable);
    for (code, count, sense, delivered) in cases {
        host.select(&format!("00*4 01 0a {code:x} 05 00*8"));
        let (found, data) = host.attempt(&read_10(0, count));
        assert_eq!((found, data.len() / 2048), (sense, delivered), "{code:x}");
        for (lba, block) in (0..).zip(data.chunks(2048)) {
            let is_lost = matches!(lba, 6 | 7) || (matches!(lba, 2 | 3) && code & 1 == 1);
            assert_eq!(block != pattern(lba..lba + 1), is_lost, "{code:x} at {lba}");
        }
    }
}

#[test]
fn a_weak_sector_needs_its_retries() {
    let mut host = Host::with(cd());
    scratch(&mut host, 4..=4, Depth::Retries(8));
    assert_eq!(host.attempt(&verify_12(0, 9)).0, Some(((3, 0x11, 1), 4)));
    host.select("00*4 01 0a 04 08 00*8");
    assert!(host.attempt(&read_10(0, 9)) == (Some(((1, 0x17, 1), 4)), pattern(0..9)));
}

#[test]
fn c2_pointers_mark_just_the_wrong_bytes_of_audio() {
    let mut host = Host::with_image(&album(&Scratch::new()));
    scratch(&mut host, 101..=101, Depth::Unreadable);
    assert!(host.attempt(&read_cd(100, 3, 0x10)) == (Some((LOST, 101)), music(100..101)));
    let read = host.good(&read_cd(100, 3, 0x12));
    for (lba, sector) in (100..).zip(read.chunks(2352 + 294)) {
        let is_wrong: Vec<bool> =
            music(lba..lba + 1).iter().zip(sector).map(|(a, b)| a != b).collect();
        let is_marked: Vec<bool> =
            (0..2352).map(|n| sector[2352 + n / 8] << (n % 8) >= 0x80).collect();
        assert!(is_wrong == is_marked && is_wrong.contains(&true) == (lba == 101));
    }
}

#[test]
fn play_ends_at_a_scratch_with_status_14h() {
    let mut host = Host::with_image(&album(&Scratch::new()));
    host.good(&play(0, 1000));
    host.pass(Duration::from_secs(1));
    scratch(&mut host, 500..=510, Depth::Unreadable);
    host.pass(Duration::from_secs(60));
    assert_eq!([host.position(), host.position()], [(0x14, 2, 1, 500, 50), (0x15, 2, 1, 500, 50)]);
    host.good(&play(505, 100));
    assert_eq!((host.position().0, host.drive.faults()[0].fired), (0x14, 2));
    host.good(&play(511, 100));
    host.pass(Duration::from_secs(60));
    assert_eq!(host.position().0, 0x13);
}

#[test]
fn a_scratch_leaves_with_its_disc_and_comes_back_with_it() {
    let folder = Scratch::new();
    let discs = [folder.patterned("a.iso", 30), folder.patterned("b.iso", 30)]
        .map(|file| [(); 2].map(|()| vhost_cdrom::image::open(&file).unwrap().disc));
    let [[first, first_again], [other, _]] = discs;
    let mut host = Host::with(first);
    scratch(&mut host, 5..=5, Depth::Unreadable);
    for (disc, sense) in [(other, None), (first_again, Some((LOST, 5)))] {
        host.operate(Operation::Insert { slot: None, disc }).unwrap();
        host.error(TEST_UNIT_READY);
        assert_eq!(host.attempt(&read_10(5, 1)).0, sense);
    }
}
