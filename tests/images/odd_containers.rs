//! Containers and sheets whose fields disagree, are of an old kind, or leave a session unsaid.

use vhost_cdrom::disc::MediumKind;
use vhost_cdrom::image;

use crate::album::{cd_extra, hollow, music};
use crate::assert_same_disc;
use crate::cdb::*;
use crate::containers::{alcohol, clonecd, nero, source};
use crate::dumps::{assert_holds, last_session, raw, sectors, volume, warnings};
use crate::fixtures::{Scratch, pattern};
use crate::host::Host;

/// A Nero image of the old kind, with chunks of 32-bit numbers.
fn old_nero(data: &[u8], chunks: &[(&str, &[usize])]) -> Vec<u8> {
    let word = |value: usize| (value as u32).to_be_bytes();
    let mut bytes = data.to_vec();
    for (name, values) in chunks {
        bytes.extend(name.bytes().chain(word(4 * values.len())));
        bytes.extend(values.iter().flat_map(|&value| word(value)));
    }
    [&bytes[..], b"END!\0\0\0\0NERO", &word(data.len())].concat()
}

#[test]
fn a_wrong_field_in_an_nrg_or_mds_gives_way_to_the_sectors() {
    let scratch = Scratch::new();
    let (sheet, whole) = source(&scratch);
    let entry = 900 * 2352 + 56 + 8 + 22;
    for (track, fields) in
        [(0, "09 30 00"), (0, "08 00 00"), (0, "09 30 07"), (0, "09 30 63"), (1, "09 30 08")]
    {
        let mut bytes = nero(&whole);
        bytes[entry + 42 * track + 12..][..3].copy_from_slice(&hex(fields));
        assert_same_disc(&scratch.file("a.nrg", bytes), &sheet);
    }
    scratch.file("a.mdf", whole);
    // The medium, then track 1's mode, sub-channel flag and sector size.
    for (at, value) in [(18, 0x10), (112, 0xa9), (113, 8), (128, 0x20)] {
        let mut bytes = alcohol();
        bytes[at] = value;
        assert_same_disc(&scratch.file("a.mds", bytes), &sheet);
    }
}

#[test]
fn nero_4_lists_its_tracks_in_a_chunk_of_its_own() {
    let scratch = Scratch::new();
    let data = [pattern(0..300), music(0..100)].concat();
    let tracks = [0, 300 * 2048, 0, 300 * 2048, 100 * 2352, 7];
    let mut host = Host::with_image(&scratch.file("a.nrg", old_nero(&data, &[("TINF", &tracks)])));
    assert_eq!(host.toc(), [(1, 4, 0), (2, 0, 450), (0xaa, 0, 550)]);
    assert_holds(&mut host, 0, &pattern(0..300));
    assert!(host.raw(450..550) == music(0..100));

    let chunks = [("TINF", &tracks[..]), ("SINF", &[1]), ("SINF", &[1])];
    let mut host = Host::with_image(&scratch.file("b.nrg", old_nero(&data, &chunks)));
    assert_eq!(last_session(&mut host), (2, 11_700));
}

#[test]
fn neros_chunks_are_no_sector() {
    let scratch = Scratch::new();
    let bytes = old_nero(&pattern(0..30), &[("TINF", &[0, 30 * 2048 + 20, 0])]);
    assert_eq!(Host::with_image(&scratch.file("a.nrg", bytes)).starts(), [0, 30]);
}

#[test]
fn a_data_track_shows_its_session_where_the_image_does_not() {
    let scratch = Scratch::new();
    let mut source = Host::with_image(&cd_extra(&scratch));
    let end = source.starts()[2];
    scratch.file("extra.bin", source.raw(12_000..end));
    scratch.file("song.bin", music(0..600));
    scratch.patterned("plain.iso", end as u32 - 12_000);
    for (file, mode, gap) in [
        ("extra.bin", "2/2352", ""),
        ("extra.iso", "1/2048", ""),
        ("plain.iso", "1/2048", "PREGAP 02:32:00"),
    ] {
        let sheet = format!(
            "FILE song.bin BINARY\nTRACK 01 AUDIO\nINDEX 01 00:00:00\n\
             FILE {file} BINARY\nTRACK 02 MODE{mode}\n{gap}\nINDEX 01 00:00:00\n"
        );
        let sheet = scratch.file("a.cue", sheet);
        scratch.sh("chdman createcd -f -c cdzl -i a.cue -o a.chd");
        for path in [sheet, scratch.path("a.chd")] {
            let mut host = Host::with_image(&path);
            assert_eq!(host.starts(), [0, 12_000, end], "{file}");
            assert_eq!(last_session(&mut host), (2, 12_000), "{file}");
        }
    }
}

#[test]
fn a_track_that_is_not_where_its_header_says_gets_a_warning() {
    let scratch = Scratch::new();
    scratch.file("a.bin", raw(&scratch, &pattern(0..30), 1));
    let track = |n: u8| format!("FILE a.bin BINARY\nTRACK {n} MODE1/2352\nINDEX 1 0:0:0\n");
    let sheet = scratch.file("a.cue", track(1) + &track(2));
    assert!(warnings(&sheet).contains("track 2 is served at 30, but its first sector says 0"));
    let sheet = scratch.file("b.cue", track(1).replace("MODE1/2352", "AUDIO"));
    assert!(warnings(&sheet).contains("track 1 is said to be audio"));
}

/// A CHD of two audio tracks, of 302 and 100 sectors, with no list of them.
fn chd_without_tracks(scratch: &Scratch) {
    scratch.file("a.bin", music(0..402));
    let sheet = "FILE \"a.bin\" BINARY\nTRACK 01 AUDIO\nINDEX 01 00:00:00\n\
                 TRACK 02 AUDIO\nINDEX 01 00:04:02\n";
    scratch.file("a.cue", sheet);
    scratch.sh("chdman createcd -f -c none -i a.cue -o a.chd");
    scratch.sh("chdman delmeta -i a.chd -t CHT2; chdman delmeta -i a.chd -t CHT2");
}

#[test]
fn a_chd_has_the_sessions_that_its_metadata_names() {
    let scratch = Scratch::new();
    chd_without_tracks(&scratch);
    for (index, frames) in [(0, 302), (1, 100)] {
        let (add, n) = (format!("chdman addmeta -i a.chd -ix {index}"), index + 1);
        let track = format!("TRACK:{n} TYPE:AUDIO SUBTYPE:NONE FRAMES:{frames}");
        scratch.sh(&format!("{add} -t CHSE -vt SESSION:{n}; {add} -t CHTR -vt '{track}'"));
    }
    let mut host = Host::with_image(&scratch.path("a.chd"));
    assert_eq!(last_session(&mut host), (2, 302 + 11_400));
    assert!(host.raw(11_702..11_802) == music(302..402));
}

#[test]
fn a_chd_may_have_the_binary_track_list_in_either_byte_order() {
    let scratch = Scratch::new();
    for encode in [u32::to_le_bytes, u32::to_be_bytes] {
        chd_without_tracks(&scratch);
        let mut list = [2, 7, 2, 2352, 0, 302, 2, 7, 2, 2352, 0, 100, 0].map(encode).concat();
        list.resize(4 + 99 * 24, 0);
        scratch.file("list", list);
        scratch.sh("chdman addmeta -i a.chd -t CHCD -vf list");
        assert_same_disc(&scratch.path("a.chd"), &scratch.path("a.cue"));
    }
}

#[test]
fn a_session_may_count_its_tracks_from_one_again() {
    let scratch = Scratch::new();
    scratch.file("a.bin", music(0..600));
    let session = |n: u8| {
        format!(
            "REM SESSION {n}\nFILE a.bin BINARY\nTRACK 1 AUDIO\nINDEX 1 0:0:0\n\
             TRACK 2 AUDIO\nINDEX 1 0:4:0\n"
        )
    };
    let toc = Host::with_image(&scratch.file("a.cue", session(1) + &session(2))).toc();
    assert_eq!(toc[..4], [(1, 0, 0), (2, 0, 300), (3, 0, 12_000), (4, 0, 12_300)]);
}

#[test]
fn a_sub_channel_that_ends_early_is_continued() {
    let scratch = Scratch::new();
    let (sheet, whole) = source(&scratch);
    scratch.file("a.img", whole);
    scratch.file("a.sub", &pattern(0..10)[..200 * 96 + 5]);
    let path = scratch.file("a.ccd", clonecd());
    assert!(warnings(&path).contains(".sub file ends before track 1"));
    assert_same_disc(&path, &sheet);
    let q = |path, lba| Host::with_image(path).good(&read_cd_with(lba, 1, 0, 2));
    assert_eq!(q(&path, 199)[..12], pattern(0..10)[199 * 96 + 12..][..12]);
    assert_eq!(q(&path, 200)[..10], hex("41 01 01 00 02 50 00 00 04 50"));
}

#[test]
fn a_sheets_data_track_is_a_cd_up_to_99_minutes() {
    let scratch = Scratch::new();
    let head = volume(&scratch, 0);
    let cue = scratch.file("a.cue", "FILE a.iso BINARY\nTRACK 1 MODE1/2048\nINDEX 1 0:0:0");
    let toc = scratch.file("a.toc", "CD_ROM\nTRACK MODE1\nDATAFILE \"a.iso\"");
    for (len, kind) in
        [(371_143, MediumKind::CdRom), (449_849, MediumKind::CdRom), (449_850, MediumKind::DvdRom)]
    {
        let iso = hollow(&scratch, "a.iso", &head, (len - sectors(&head) as usize) * 2048);
        let kinds = [&cue, &toc, &iso].map(|path| image::open(path).unwrap().disc.kind());
        assert_eq!(kinds, [kind, kind, MediumKind::DvdRom], "{len}");
    }
}
