//! Files with no sheet: their sector size, sessions, address and end are told by their content.

use std::path::Path;

use vhost_cdrom::disc::MediumKind;
use vhost_cdrom::image;

use crate::album::{cd_extra, music};
use crate::assert_refused;
use crate::cdb::*;
use crate::fixtures::{Scratch, pattern, sample};
use crate::host::Host;

/// A volume that genisoimage has mastered for this address.
pub fn volume(scratch: &Scratch, address: i32) -> Vec<u8> {
    scratch.file("files/data", pattern(0..40));
    scratch.sh(&format!("genisoimage -quiet -C 0,{address} -o volume.iso files"));
    std::fs::read(scratch.path("volume.iso")).unwrap()
}

/// User data as whole sectors of mode 1 or of mode 2 form 1, from address 0.
pub fn raw(scratch: &Scratch, data: &[u8], mode: u8) -> Vec<u8> {
    scratch.file("cooked", data);
    let sheet = format!("FILE cooked BINARY\nTRACK 1 MODE{mode}/2048\nINDEX 1 0:0:0");
    Host::with_image(&scratch.file("cooked.cue", sheet)).raw(0..sectors(data))
}

pub fn sectors(data: &[u8]) -> i32 {
    (data.len() / 2048) as i32
}

pub fn warnings(path: &Path) -> String {
    image::open(path).unwrap().warnings.join("\n")
}

/// The first track of the last session, and its address (READ TOC, format 1).
pub fn last_session(host: &mut Host) -> (u8, i32) {
    let reply = host.good(&hex("43 00 01 00*4 00 0c 00"));
    (reply[6], i32::from_be_bytes(reply[8..].try_into().unwrap()))
}

#[track_caller]
pub fn assert_holds(host: &mut Host, address: i32, data: &[u8]) {
    assert!(host.good(&read_10(address as _, sectors(data) as _)) == data, "other data");
}

#[test]
fn a_dump_of_any_sector_size_gives_its_user_data() {
    let scratch = Scratch::new();
    let data = volume(&scratch, 0);
    // The mode, the bytes that are kept of each sector (ECMA-130 14), and how many follow them.
    let cases = [
        (1, 0..2352, &[0, 16, 96, 294, 296, 390, 392][..]),
        (2, 0..2352, &[0, 16, 96]),
        (2, 16..2352, &[0, 16, 96]),
        (2, 16..2348, &[0, 16, 96]),
        (2, 16..2072, &[0]),
        (2, 12..2352, &[0]),
        (1, 12..2352, &[0]),
        (1, 16..2352, &[0]),
        (1, 12..2064, &[0]),
        (1, 0..2064, &[0]),
        (1, 4..2068, &[0]),
        (1, 16..2064, &[16, 96]),
    ];
    let whole = [1, 2].map(|mode| raw(&scratch, &data, mode));
    for (mode, kept, tails) in cases {
        for &tail in tails {
            println!("mode {mode}, {kept:?} and {tail}");
            let frame = |sector: &[u8]| [&sector[kept.clone()], &vec![0; tail]].concat();
            let dump: Vec<u8> = whole[mode - 1].chunks(2352).flat_map(frame).collect();
            let path = scratch.file("dump.iso", dump);
            let mut host = Host::with_image(&path);
            assert_eq!((host.starts(), warnings(&path)), (vec![0, sectors(&data)], String::new()));
            assert_holds(&mut host, 0, &data);
            assert!(host.raw(16..17) == whole[mode - 1][16 * 2352..][..2352]);
        }
    }
}

#[test]
fn a_mode_2_dump_needs_no_file_system() {
    let scratch = Scratch::new();
    let whole = raw(&scratch, &pattern(0..30), 2);
    let dump: Vec<u8> = whole.chunks(2352).flat_map(|sector| sector[16..].to_vec()).collect();
    assert_holds(&mut Host::with_image(&scratch.file("a.iso", dump)), 0, &pattern(0..30));
}

#[test]
fn a_scrambled_dump_is_unscrambled() {
    let scratch = Scratch::new();
    // ECMA-130 annex B: the bits of x^15 + x + 1, from a register that holds 1.
    let mut bits = vec![0_u8; 2340 * 8];
    bits[0] = 1;
    (15..bits.len()).for_each(|n| bits[n] = bits[n - 15] ^ bits[n - 14]);
    let key = bits.chunks(8).map(|byte| byte.iter().rev().fold(0, |value, bit| value << 1 | bit));
    let key: Vec<u8> = [0; 12].into_iter().chain(key).collect();
    let whole = raw(&scratch, &pattern(0..30), 1);
    let dump: Vec<u8> = whole.iter().zip(key.iter().cycle()).map(|(a, b)| a ^ b).collect();
    assert_holds(&mut Host::with_image(&scratch.file("a.scram", dump)), 0, &pattern(0..30));
}

#[test]
fn an_empty_pre_gap_before_the_volume_is_no_part_of_the_track() {
    let scratch = Scratch::new();
    let data = volume(&scratch, 0);
    for (stride, dump) in [(2048, data.clone()), (2352, raw(&scratch, &data, 1))] {
        let path = scratch.file("a.iso", [vec![0; 150 * stride], dump].concat());
        assert_holds(&mut Host::with_image(&path), 0, &data);
    }
}

#[test]
fn a_volume_is_served_at_the_address_that_it_was_mastered_for() {
    let scratch = Scratch::new();
    for (address, kind, start) in [
        (20, MediumKind::CdRom, 20),
        (11_700, MediumKind::CdRom, 11_700),
        (900_000, MediumKind::DvdRom, 0),
    ] {
        let data = volume(&scratch, address);
        let sheet = "FILE volume.iso BINARY\nTRACK 1 MODE1/2048\nINDEX 1 0:0:0";
        for path in [scratch.path("volume.iso"), scratch.file("a.cue", sheet)] {
            assert!(warnings(&path).contains(&format!("address {address}")));
            assert_eq!(image::open(&path).unwrap().disc.kind(), kind);
            let mut host = Host::with_image(&path);
            assert_eq!(host.starts(), [start, address + sectors(&data)]);
            assert_holds(&mut host, address, &data);
            // Linux ignores the address of track 1.
            assert_holds(&mut host, 16, &data[16 * 2048..18 * 2048]);
        }
    }
}

#[test]
fn a_udf_volume_is_served_at_the_address_that_it_was_mastered_for() {
    let scratch = Scratch::new();
    scratch.sh("/usr/sbin/mkudffs --new-file --blocksize=2048 --startblock=12000 a.iso 13000 >log");
    let (path, data) = (scratch.path("a.iso"), std::fs::read(scratch.path("a.iso")).unwrap());
    assert!(warnings(&path).contains("address 12000"));
    assert_holds(&mut Host::with_image(&path), 12_000, &data[..260 * 2048]);
}

#[test]
fn a_hybrid_iso_that_is_cut_within_its_appended_partition_gets_a_warning() {
    let scratch = Scratch::new();
    scratch.file("files/data", "data");
    scratch.patterned("efi.img", 500);
    scratch.sh("xorriso -as mkisofs -append_partition 2 0xef efi.img -o a.iso files 2>log");
    let data = std::fs::read(scratch.path("a.iso")).unwrap();
    assert_eq!(warnings(&scratch.path("a.iso")), "");
    for len in [300 * 2048, 300 * 2048 + 100] {
        let warnings = warnings(&scratch.file("cut.iso", &data[..len]));
        assert!(warnings.contains("cut short") && !warnings.contains("left out"), "{warnings}");
    }
}

#[test]
fn a_later_session_that_is_cut_short_gets_a_warning() {
    let scratch = Scratch::new();
    let data = volume(&scratch, 11_700);
    assert!(!warnings(&scratch.path("volume.iso")).contains("cut short"));
    assert!(warnings(&scratch.file("cut.iso", &data[..50 * 2048])).contains("cut short"));
}

#[test]
fn each_volume_in_an_iso_file_is_a_session() {
    let scratch = Scratch::new();
    let first = volume(&scratch, 0);
    for gap in [0, 11_400] {
        let address = sectors(&first) + gap;
        let second = volume(&scratch, address);
        let all = [&first[..], &vec![0; gap as usize * 2048], &second].concat();
        let path = scratch.file("all.iso", &all);
        let mut host = Host::with_image(&path);
        assert_eq!(host.starts(), [0, address, sectors(&all)]);
        assert_eq!((last_session(&mut host), warnings(&path)), ((2, address), String::new()));
        assert_holds(&mut host, address - 2, &all[(address as usize - 2) * 2048..]);
    }
}

#[test]
fn headers_that_skip_addresses_show_a_session() {
    let scratch = Scratch::new();
    let mut source = Host::with_image(&cd_extra(&scratch));
    let end = source.starts()[2];
    let second = source.raw(12_000..end);
    let first = raw(&scratch, &pattern(0..600), 2);
    let mut host = Host::with_image(&scratch.file("a.bin", [&first[..], &second].concat()));
    assert_eq!((host.starts(), last_session(&mut host)), (vec![0, 12_000, end], (2, 12_000)));
    assert!(host.raw(12_000..end) == second && host.raw(599..600) == first[599 * 2352..]);
    assert_eq!(Host::with_image(&scratch.file("b.bin", second)).starts(), [12_000, end]);
}

#[test]
fn a_trailer_is_no_sector() {
    let scratch = Scratch::new();
    let data = volume(&scratch, 0);
    let whole = raw(&scratch, &data, 1);
    for (dump, len) in [(&data, 156), (&data, 5000), (&whole, 300)] {
        let path = scratch.file("a.iso", [&dump[..], &vec![b'x'; len]].concat());
        assert_eq!(Host::with_image(&path).starts(), [0, sectors(&data)]);
        assert!(warnings(&path).contains(&format!("last {len} bytes")));
    }
    scratch.sh("qemu-img convert -f raw -O vpc -o subformat=fixed,force_size volume.iso a.vhd");
    assert_eq!(Host::with_image(&scratch.path("a.vhd")).starts(), [0, sectors(&data)]);
}

#[test]
fn a_file_with_no_sign_of_a_disc_is_served_with_a_warning() {
    let scratch = Scratch::new();
    let path = scratch.patterned("a.iso", 40);
    assert!(warnings(&path).contains("no ISO 9660 or UDF"));
    assert_holds(&mut Host::with_image(&path), 0, &pattern(0..40));
    volume(&scratch, 0);
    scratch.sh("genisoimage -quiet -hfs -o hybrid.iso files");
    scratch.sh("dd if=/dev/zero of=hybrid.iso bs=2048 seek=16 count=2 conv=notrunc");
    assert_eq!(warnings(&scratch.path("hybrid.iso")), "");
}

#[test]
fn a_sheet_with_the_wrong_sector_size_is_refused() {
    let scratch = Scratch::new();
    let whole = raw(&scratch, &pattern(0..30), 2);
    let dump: Vec<u8> = whole.chunks(2352).flat_map(|sector| sector[16..].to_vec()).collect();
    scratch.file("a.bin", dump);
    let sheet = scratch.file("a.cue", "FILE a.bin BINARY\nTRACK 1 MODE2/2352\nINDEX 1 0:0:0");
    assert_refused(&sheet, &["line 2", "a.bin", "/2336"]);
    scratch.file("b.bin", music(0..30));
    let sheet = scratch.file("b.toc", "CD_ROM\nTRACK MODE1_RAW\nDATAFILE \"b.bin\"");
    assert!(warnings(&sheet).contains("has no sync pattern"));
}

#[test]
fn the_public_and_reported_files_have_their_stated_tracks() {
    for (name, starts, session) in [
        ("faults/two-sessions.chd", &[0, 11_700, 12_024][..], 2),
        ("faults/wrong-mode-code.nrg", &[0, 324], 1),
        ("faults/sectors-of-2336.iso", &[0, 324], 1),
        ("faults/second-session.iso", &[11_700, 12_024], 1),
        ("faults/dvd-by-createcd.chd", &[0, 460_000], 1),
        ("faults/nero4.nrg", &[0, 324], 1),
        ("faults/renumbered-sessions/disc.cue", &[0, 300, 12_000, 12_300, 12_600], 3),
        ("faults/short-sub/disc.ccd", &[0, 450, 750], 1),
        ("images/p1.nrg", &[150, 300, 302], 1),
        ("images/videocd.nrg", &[0, 826, 1051, 1276, 1501, 1726], 1),
        ("images/synth_jagcd.chd", &[0, 11_404, 11_412], 2),
        ("images/mixed.chd", &[0, 100, 180, 240], 1),
        ("images/iso-multi-0-174-348-genisoimage.img", &[0, 174, 348, 522], 3),
        ("images/disc.ccd", &[0, 466, 691, 766], 1),
    ] {
        let Some(path) = sample(name) else { return };
        let mut host = Host::with_image(&path);
        assert_eq!((&host.starts()[..], last_session(&mut host).0), (starts, session), "{name}");
        if starts == [0, 324] {
            assert_eq!(host.good(&read_10(16, 1))[40..48], *b"TESTDISC", "{name}");
        }
    }
}
