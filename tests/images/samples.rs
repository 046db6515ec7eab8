//! Sheets from other projects, each with empty files of known length for the data that it names.

use std::path::PathBuf;

use crate::album::{hollow, silent_wav};
use crate::assert_refused;
use crate::cdb::*;
use crate::fixtures::{Scratch, sample};
use crate::host::Host;

const fn msf(minute: i32, second: i32, frame: i32) -> i32 {
    (minute * 60 + second) * 75 + frame
}

/// Copies a sheet, and makes its n-th file `sectors(n)` long.
fn furnish(scratch: &Scratch, name: &str, sectors: impl Fn(usize) -> i32) -> Option<PathBuf> {
    let bytes = std::fs::read(sample(&format!("sheets/{name}"))?).unwrap();
    let text = encoding_rs::UTF_8.decode(&bytes).0.into_owned();
    let lines: Vec<_> = text.lines().map(str::trim).collect();
    let files =
        lines.iter().enumerate().filter(|(_, line)| line.to_uppercase().starts_with("FILE "));
    for (number, (place, line)) in files.enumerate() {
        let file = line.split('"').nth(1).or(line.split(' ').nth(1)).unwrap().replace('\\', "/");
        let stride = if lines.get(place + 1).is_some_and(|next| next.contains("/2048")) {
            2048
        } else {
            2352
        };
        match line.contains("BINARY") {
            true => hollow(scratch, &file, &[], sectors(number) as usize * stride),
            false => silent_wav(scratch, &file, sectors(number) as usize),
        };
    }
    Some(scratch.file(name, bytes))
}

#[test]
fn each_sheet_gives_its_table_of_contents() {
    const LONG: i32 = 340_000;
    /// The sheet, the length of each file, then some tracks with their control bits and addresses.
    type Case = (&'static str, i32, &'static [(u8, u8, i32)]);
    #[rustfmt::skip]
    const CASES: &[Case] = &[
        ("all-tags-flags.cue", LONG, &[(1, 9, 33), (2, 2, msf(0, 46, 0)), (4, 11, msf(2, 41, 5))]),
        ("lower-case.cue", LONG, &[(1, 0, 33), (3, 0, msf(1, 25, 10)), (0xaa, 0, LONG)]),
        ("cp1251.cue", LONG, &[(2, 0, msf(3, 39, 10)), (4, 0, msf(12, 4, 72))]),
        ("utf16le-bom.cue", LONG, &[(1, 0, 33), (11, 0, msf(37, 20, 28))]),
        ("japanese-utf8-bom.cue", LONG, &[(1, 0, 0), (2, 0, msf(1, 46, 4)), (22, 0, msf(42, 2, 56))]),
        ("flac-type-bom.cue", 90_000, &[(5, 0, 90_000), (8, 0, 90_000 + msf(16, 15, 0))]),
        ("first-track-4.cue", 600, &[(4, 2, 0), (5, 2, 150), (0xaa, 2, 600)]),
        ("vcd-three-mode2.cue", 3000, &[(1, 6, 0), (2, 6, msf(0, 15, 57)), (3, 6, msf(0, 22, 71))]),
        ("gog-rem-session.inst", LONG, &[(1, 4, 0), (2, 0, msf(5, 31, 19)), (17, 0, msf(29, 53, 17))]),
        ("gog-backslash-ogg-as-mp3.dat", 1000, &[(1, 4, 0), (2, 0, 1000), (9, 0, 8000)]),
        ("gog-index0-only.cue", 1000, &[(1, 4, 0), (2, 0, 1000), (47, 0, 46_000)]),
        ("unquoted-no-index01.dat", 1000, &[(2, 0, 1000), (10, 0, 9000), (0xaa, 0, 10_000)]),
        ("ogg-type.cue", 1000, &[(1, 4, 0), (18, 0, 17_000)]),
        ("redump-multifile-flags.cue", 1000, &[(1, 6, 0), (2, 2, 1150), (11, 2, 10_300)]),
        ("redump-style-two-sessions.cue", 1000, &[(1, 0, 0), (2, 4, 12_400), (0xaa, 4, 13_400)]),
        ("pce-audio-first-iso-wav.cue", 1000, &[(1, 0, 0), (2, 4, 1225), (3, 0, 2375), (4, 0, 3375)]),
        ("postgap-pregap-iso-wav.cue", 1000, &[(1, 4, 0), (2, 0, 1300), (0xaa, 0, 2300)]),
        ("cdrdao-htoa.toc", LONG, &[(1, 0, msf(3, 22, 70)), (5, 0, msf(3, 22, 70) + msf(15, 18, 72))]),
        ("cdrdao-cdtext.toc", LONG, &[(2, 0, msf(2, 14, 51) + 50), (4, 0, msf(7, 44, 22))]),
        ("cdrdao-3encodings.toc", 0, &[(1, 0, 0), (2, 0, 4500), (0xaa, 0, 9000)]),
        ("cdrdao-rw-raw.toc", 0, &[(1, 4, 0), (0xaa, 4, 45_000)]),
        ("cdrdao-cdextra-xa.toc", LONG, &[(12, 0, msf(39, 28, 10) + 72), (13, 4, msf(46, 1, 31))]),
        ("clonecd-mode1.ccd", 245_535, &[(1, 4, 0), (0xaa, 4, 245_535)]),
        ("clonecd-mode2.ccd", 5190, &[(1, 4, 0), (0xaa, 4, 5190)]),
    ];
    for &(name, sectors, expected) in CASES {
        let scratch = Scratch::new();
        let Some(path) = furnish(&scratch, name, |_| sectors) else { return };
        hollow(&scratch, "data_13", &[], 7_659_744);
        if let Some(stem) = name.strip_suffix(".ccd") {
            hollow(&scratch, &format!("{stem}.img"), &[], sectors as usize * 2352);
        }
        let toc = Host::with_image(&path).toc();
        assert!(expected.iter().all(|entry| toc.contains(entry)), "{name}: {toc:?}");
    }
}

#[test]
fn three_sheets_of_one_disc_agree() {
    const LEAD_OUT: i32 = 250_000;
    let scratch = Scratch::new();
    let Some(single) = furnish(&scratch, "eac-single-file.cue", |_| LEAD_OUT) else { return };
    let mut single = Host::with_image(&single);
    let starts = single.starts();
    assert_eq!([starts[0], starts[2], starts[20]], [32, msf(5, 9, 12), msf(51, 24, 7)]);

    let split = furnish(&scratch, "eac-noncompliant-index02.cue", |n| starts[n + 1] - starts[n]);
    for other in [split, furnish(&scratch, "cdrdao-surferrosa.toc", |_| LEAD_OUT)] {
        let mut other = Host::with_image(&other.unwrap());
        assert_eq!(other.starts()[..21], starts[..21]);
        for (lba, before, after) in [
            (32, (1, 0), (1, 1)),
            (msf(5, 8, 42), (2, 1), (3, 0)),
            (msf(25, 28, 27), (11, 1), (11, 2)),
        ] {
            for host in [&mut single, &mut other] {
                assert_eq!([host.index_at(lba - 1), host.index_at(lba)], [before, after]);
            }
        }
    }
}

#[test]
fn a_track_whose_data_was_never_saved_is_refused_by_its_line() {
    for name in ["eac-enhanced-modex.cue", "cuetools-data-first-placeholder.cue"] {
        let scratch = Scratch::new();
        let Some(path) = furnish(&scratch, name, |_| 30_000) else { return };
        let text = String::from_utf8_lossy(&std::fs::read(&path).unwrap()).into_owned();
        let line = text.lines().position(|line| line.contains("MODEx")).unwrap() + 1;
        assert_refused(&path, &[&format!("line {line}:"), "MODEx/2xxx"]);
    }
}

#[test]
fn a_real_raw_image_is_served_as_it_is_with_or_without_its_sheet() {
    let (Some(sheet), Some(bin)) = (sample("raw/isofs-m1.cue"), sample("raw/isofs-m1.bin")) else {
        return;
    };
    let real = std::fs::read(&bin).unwrap();
    let scratch = Scratch::new();
    for path in [sheet, scratch.file("alone", &real)] {
        let mut host = Host::with_image(&path);
        assert!(host.raw(0..302) == real);
        assert_eq!(host.good(&read_10(16, 1))[1..6], *b"CD001");
    }
}

#[test]
fn a_cd_text_file_is_served_pack_for_pack() {
    let Some(packs) = sample("raw/cdtext.cdt") else { return };
    let (scratch, packs) = (Scratch::new(), std::fs::read(packs).unwrap());
    scratch.file("text.cdt", &packs);
    silent_wav(&scratch, "a.wav", 300);
    let sheet = "CDTEXTFILE text.cdt\nFILE a.wav WAVE\nTRACK 1 AUDIO\nINDEX 1 0:0:0";
    let reply = Host::with_image(&scratch.file("a.cue", sheet)).good(READ_CD_TEXT);
    assert!(reply[4..] == packs[..96 * 18]);
}
