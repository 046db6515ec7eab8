//! Sheets that do not fit their files, and dumps that have lost or gained sectors.

use crate::assert_refused;
use crate::dumps::{assert_holds, raw, volume, warnings};
use crate::fixtures::Scratch;
use crate::host::Host;

const RAW: usize = 2352;

fn cue(file: &str, mode: &str) -> String {
    format!("FILE {file} BINARY\nTRACK 1 {mode}\nINDEX 1 0:0:0")
}

#[test]
fn a_sheet_is_refused_if_its_file_has_other_sectors() {
    let scratch = Scratch::new();
    let whole = raw(&scratch, &volume(&scratch, 0), 1);
    let toc = scratch.file("a.toc", "CD_ROM\nTRACK MODE1_RAW\nDATAFILE \"volume.iso\"\n");
    assert_refused(&toc, &["2048-byte sectors"]);
    scratch.file("bare", Vec::from_iter(whole.chunks(RAW).flat_map(|own| &own[16..]).copied()));
    assert_refused(&scratch.file("a.cue", cue("bare", "MODE2/2336")), &["without its sheet"]);
}

#[test]
fn a_sheet_is_refused_if_its_file_is_packed_under_any_name() {
    let scratch = Scratch::new();
    volume(&scratch, 0);
    scratch.sh("lzma -0 <volume.iso >lzma.bin; (cat volume.iso; printf NER5%8s) >nero.bin");
    scratch.sh("chdman createcd -i volume.iso -o a.chd 2>&1; mv a.chd chd.bin");
    for (file, name) in [("lzma.bin", "lzma-compressed"), ("nero.bin", "Nero"), ("chd.bin", "CHD")]
    {
        assert_refused(&scratch.file("a.cue", cue(file, "MODE1/2048")), &[name]);
    }
}

#[test]
fn a_volume_wins_over_headers_that_count_from_the_pre_gap() {
    let scratch = Scratch::new();
    let data = volume(&scratch, 0);
    let mut whole = raw(&scratch, &data, 1);
    let bcd = |value: usize| (value / 10 * 16 + value % 10) as u8;
    for (index, sector) in whole.chunks_mut(RAW).enumerate() {
        sector[12..15].copy_from_slice(&[0, bcd(index / 75), bcd(index % 75)]);
    }
    assert_holds(&mut Host::with_image(&scratch.file("a.bin", whole)), 0, &data);
}

#[test]
fn a_dump_that_has_lost_or_gained_sectors_gets_a_warning() {
    let scratch = Scratch::new();
    let whole = raw(&scratch, &volume(&scratch, 0), 1);
    let spliced = |end: usize, start: usize| {
        warnings(&scratch.file("a.bin", [&whole[..end * RAW], &whole[start * RAW..]].concat()))
    };
    assert_eq!(spliced(100, 100), "");
    assert!(spliced(100, 110).contains("missing at address 100"));
    assert!(spliced(110, 100).contains("repeated"));
    assert!(spliced(40, whole.len() / RAW).contains("cut short"));
    assert!(warnings(&scratch.file("a.cue", cue("a.bin", "MODE1/2352"))).contains("cut short"));
}

#[test]
fn parts_that_would_join_wrongly_are_refused() {
    let scratch = Scratch::new();
    volume(&scratch, 0);
    scratch.sh("split -d -n 2 volume.iso a.iso.; truncate -s -2048 a.iso.00");
    assert_refused(&scratch.path("a.iso.00"), &["copy that part again"]);
    scratch.sh("split -d -b 4096 volume.iso b.iso.");
    assert_refused(&scratch.path("b.iso.00"), &["longer numbers"]);
}
