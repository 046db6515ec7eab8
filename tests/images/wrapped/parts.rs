//! Images that split(1) has cut into parts.

use super::{assert_holds, iso};
use crate::album::music;
use crate::fixtures::Scratch;
use crate::host::Host;
use crate::{assert_refused, assert_same_disc};

#[test]
fn the_first_part_opens_the_whole_in_each_numbering() {
    let scratch = Scratch::new();
    let iso = iso(&scratch);
    for (options, prefix, first) in [
        ("-b 100001 -a 3 --numeric-suffixes=1", "a.iso.", "001"),
        ("-b 100001 -a 3 -d", "b.iso.", "000"),
        ("-b 204800 -d", "c.I", "00"),
        ("-n 3 -a 1 -d", "d.iso.", "0"),
        ("-b 10000", "e.iso.", "aa"),
        ("-n 7 -a 1 --numeric-suffixes=1", "f.iso.part", "1"),
        ("-n 2 -d", "g.iso.666", "00"),
    ] {
        scratch.sh(&format!("split {options} disc.iso {prefix}"));
        assert_holds(&scratch.path(&format!("{prefix}{first}")), &iso);
    }
    assert_holds(&scratch.file("a.m3u", "#EXTM3U\na.iso.001"), &iso);
    assert_holds(&scratch.file("c.dvd", "MediaType=DVD\nc.I00\nc.I01\nc.I02"), &iso);
}

#[test]
fn a_sheet_finds_the_parts_of_its_file_unless_it_names_each() {
    let scratch = Scratch::new();
    scratch.file("whole.bin", music(0..600));
    scratch.sh("split -n 2 -a 3 --numeric-suffixes=1 whole.bin split.bin.");
    let track = |number: u8, time: &str| format!("TRACK {number} AUDIO\nINDEX 1 {time}\n");
    let sheet =
        |name: &str| format!("FILE {name} BINARY\n{}{}", track(1, "0:0:0"), track(2, "0:4:0"));
    let each = [1, 2].map(|n| format!("FILE split.bin.00{n} BINARY\n{}", track(n, "0:0:0")));
    let whole = scratch.file("whole.cue", sheet("whole.bin"));
    for text in [sheet("split.bin"), sheet("split.bin.001"), each.concat()] {
        assert_same_disc(&scratch.file("a.cue", text), &whole);
    }
}

#[test]
fn whole_discs_with_numbers_stay_apart() {
    let scratch = Scratch::new();
    let iso = iso(&scratch);
    let raw = Host::with_image(&scratch.path("disc.iso")).raw(0..iso.len() as i32 / 2048);
    for (name, bytes) in [("a.001", &iso), ("a.002", &iso), ("b.01", &raw), ("b.02", &raw)] {
        scratch.file(name, bytes);
    }
    for name in ["a.001", "a.002", "b.01", "b.02"] {
        assert_holds(&scratch.path(name), &iso);
    }
}

#[test]
fn a_later_missing_or_short_part_is_refused_by_name() {
    let scratch = Scratch::new();
    iso(&scratch);
    scratch.sh("for set in a b c; do split -n 5 -a 3 --numeric-suffixes=1 disc.iso $set.; done
         rm b.003; truncate -s 5000 c.002; split -n 300 -a 3 -d disc.iso d.
         7zz a -v100k -mx0 e.7z disc.iso");
    assert_refused(&scratch.path("a.002"), &["a.001", "name the first part"]);
    assert_refused(&scratch.path("b.001"), &["b.003", "missing"]);
    assert_refused(&scratch.path("c.001"), &["c.002", "5000 bytes"]);
    assert_refused(&scratch.path("d.000"), &["at most 256 files"]);
    assert_refused(&scratch.path("e.7z.001"), &["a 7z archive"]);
}
