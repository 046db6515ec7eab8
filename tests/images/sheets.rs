//! Cue sheets and TOC files as people and tools write them.

use crate::album::{ALBUM_SHEET, album, hollow, mixed_mode, music, silence, silent_wav};
use crate::cdb::*;
use crate::fixtures::{Scratch, pattern};
use crate::host::Host;
use crate::{assert_refused, assert_same_disc};

#[test]
fn a_sheet_gives_the_same_disc_however_it_is_saved_or_typed() {
    let scratch = Scratch::new();
    let describe = |path: &std::path::Path| {
        let mut host = Host::with_image(path);
        (host.toc(), host.index_at(400), host.index_at(600), host.good(READ_CD_TEXT))
    };
    let clean = describe(&album(&scratch));
    let utf16 =
        |order: fn(u16) -> [u8; 2]| ALBUM_SHEET.encode_utf16().flat_map(order).collect::<Vec<u8>>();
    let changed = |from: &str, to: &str| ALBUM_SHEET.replace(from, to).into_bytes();
    for bytes in [
        format!("\u{feff}{ALBUM_SHEET}").into_bytes(),
        [vec![0xff, 0xfe], utf16(u16::to_le_bytes)].concat(),
        utf16(u16::to_le_bytes),
        utf16(u16::to_be_bytes),
        encoding_rs::WINDOWS_1252.encode(ALBUM_SHEET).0.into_owned(),
        changed("\n", "\r\n"),
        changed("\n", "\r"),
        changed("\n", " \t\n\n"),
        changed("INDEX 0", "index\t "),
        changed("\"", ""),
        changed("WAVE", "MP3"),
        changed("WAVE", "BINARY"),
        changed(" WAVE", ""),
        changed("FILE \"", "FILE \"C:\\Music\\Rips\\"),
        changed(".wav", ".WAV"),
        changed(".wav", ".ape"),
    ] {
        let text = String::from_utf8_lossy(&bytes).into_owned();
        assert!(describe(&scratch.file("sheet.txt", bytes)) == clean, "{text}");
    }
}

/// The addresses are a real drive's.
#[test]
fn a_pregap_that_is_not_in_the_file_moves_what_follows() {
    let scratch = Scratch::new();
    hollow(&scratch, "game.bin", &[], 605_908_128);
    let sheet = "FILE game.bin BINARY\nTRACK 01 AUDIO\nINDEX 01 00:00:00\n\
                 TRACK 02 MODE1/2352\nPREGAP 00:02:00\nINDEX 01 01:06:19";
    assert_eq!(Host::with_image(&scratch.file("game.cue", sheet)).starts(), [0, 5119, 257_764]);
}

#[test]
fn a_hidden_first_track_and_99_indexes_are_reachable() {
    let scratch = Scratch::new();
    scratch.file("a.bin", music(0..600));
    let indexes: String =
        (1..=99).map(|n| format!("INDEX {n} 0:{}:{}\n", 4 + n / 75, n % 75)).collect();
    let sheet = format!("FILE a.bin BINARY\nTRACK 7 AUDIO\nINDEX 0 0:0:0\n{indexes}");
    let mut host = Host::with_image(&scratch.file("a.cue", sheet));
    assert_eq!(host.toc(), [(7, 0, 301), (0xaa, 0, 600)]);
    assert!(host.raw(-2..3) == [silence(2), music(0..3)].concat());
    assert_eq!([0, 350, 599].map(|lba| host.index_at(lba)), [(7, 0), (7, 50), (7, 99)]);
}

#[test]
fn a_binary_file_is_never_taken_for_what_its_samples_look_like() {
    let scratch = Scratch::new();
    for head in [&b"ID3\x03"[..], b"\xff\xfb\x90\x00", b"fLaC", b"PK\x03\x04"] {
        hollow(&scratch, "a.bin", head, 300 * 2352 - 4);
        let sheet = scratch.file("a.cue", "FILE a.bin BINARY\nTRACK 1 AUDIO\nINDEX 1 0:0:0");
        assert_eq!(Host::with_image(&sheet).raw(0..1)[..4], *head);
    }
    let sheet = scratch.file("a.cue", "FILE a.bin MOTOROLA\nTRACK 1 AUDIO\nINDEX 1 0:0:0");
    assert_eq!(Host::with_image(&sheet).raw(0..1)[..4], *b"KP\x04\x03");
}

#[test]
fn a_lead_out_remark_may_be_a_length_or_a_position() {
    let scratch = Scratch::new();
    let sheet = |remarks: &str, second: &str| {
        let first = "FILE a.bin BINARY\nREM SESSION 01\nTRACK 01 AUDIO\nINDEX 01 00:00:00";
        scratch.file("a.cue", format!("{first}\n{remarks}\nTRACK 02 MODE2/2352\nINDEX 01 {second}"))
    };
    let first_lead_out =
        |host: &mut Host| host.good(&hex("43 02 02 00*3 01 01 00 00"))[34..37].to_vec();

    hollow(&scratch, "a.bin", &[], 900 * 2352);
    let lengths =
        "REM LEAD-OUT 01:30:00\nREM SESSION 02\nREM LEAD-IN 01:00:00\nREM PREGAP 00:02:00";
    let mut by_length = Host::with_image(&sheet(lengths, "00:08:00"));
    hollow(&scratch, "a.bin", &[], 12_300 * 2352);
    let mut by_position =
        Host::with_image(&sheet("REM LEAD-OUT 00:08:00\nREM SESSION 02", "02:40:00"));
    for host in [&mut by_length, &mut by_position] {
        assert_eq!(
            (host.starts(), first_lead_out(host)),
            (vec![0, 12_000, 12_300], vec![0, 10, 0])
        );
    }
}

#[test]
fn a_fault_is_named_with_its_line() {
    let scratch = Scratch::new();
    album(&scratch);
    for (from, to, parts) in [
        ("00:06:00", "00:06:75", ["line 13", "not a time"]),
        ("00:08:00", "00:05:30", ["line 14", "does not come after"]),
        ("00:08:00", "09:00:00", ["line 14", "beyond the end"]),
        ("INDEX 02", "INDEX 03", ["line 14", "out of order"]),
        ("PREGAP", "PRGAP", ["line 18", "PRGAP"]),
        ("TRACK 03", "TRACK 05", ["line 16", "track"]),
        ("last.wav", "gone.wav", ["line 15", "gone.wav"]),
    ] {
        assert_refused(&scratch.file("bad.cue", ALBUM_SHEET.replace(from, to)), &parts);
    }
    assert_refused(
        &scratch.file("bad.toc", "CD_DA\n\nTRACK AUDIO\nSILENCE x"),
        &["line 4", "a length"],
    );
    let huge = format!("{ALBUM_SHEET}{}", "REM\n".repeat(300_000));
    assert_refused(&scratch.file("huge.cue", huge), &["1 MiB"]);
}

#[test]
fn a_toc_file_joins_pieces_and_reads_raw_audio_as_big_endian() {
    let scratch = Scratch::new();
    silent_wav(&scratch, "quiet.wav", 400);
    scratch.patterned("data", 300);
    scratch.file("loud.cdr", music(0..300));
    let toc = "CD_ROM\nTRACK MODE1\nDATAFILE \"data\" // all of it\nTRACK AUDIO COPY\nPREGAP 0:2:0\n\
               FILE \"quiet.wav\" 0 100\nFILE \"loud.cdr\" 0\nINDEX 0:1:0";
    let mut host = Host::with_image(&scratch.file("a.toc", toc));
    assert_eq!(host.toc(), [(1, 4, 0), (2, 2, 450), (0xaa, 2, 751)]);
    assert!(host.good(&read_10(0, 300)) == pattern(0..300));
    let swapped: Vec<u8> = music(0..300).chunks(2).flat_map(|pair| [pair[1], pair[0]]).collect();
    assert!(host.raw(450..751) == [vec![0; 400], swapped, vec![0; 1952]].concat());
    assert_eq!([524, 525].map(|lba| host.index_at(lba)), [(2, 1), (2, 2)]);
}

#[test]
fn cdrdaos_converter_gives_the_same_disc() {
    let scratch = Scratch::new();
    let mut source = Host::with_image(&mixed_mode(&scratch));
    scratch.file("one.bin", [source.raw(0..300), source.raw(450..750), music(0..450)].concat());
    let toc = "CD_ROM\nTRACK MODE1_RAW\nDATAFILE \"one.bin\" 00:04:00\n\
               TRACK AUDIO\nFILE \"one.bin\" SWAP 00:04:00 00:04:00\n\
               TRACK AUDIO\nFILE \"one.bin\" SWAP 00:08:00 00:06:00\nSTART 00:01:00\n";
    let toc = scratch.file("one.toc", toc);
    scratch.sh("toc2cue one.toc one.cue");
    assert_eq!(Host::with_image(&toc).starts(), [0, 300, 675, 1050]);
    assert_same_disc(&scratch.path("one.cue"), &toc);
}

#[test]
fn cd_text_is_japanese_only_where_latin_1_would_lose_much() {
    let scratch = Scratch::new();
    silent_wav(&scratch, "a.wav", 300);
    for (title, start, warnings) in
        [("Part Ⅱ of it", &b"Part ? of"[..], 1), ("のんのん", b"\x82\xcc\x82\xf1", 0)]
    {
        let sheet = format!("TITLE \"{title}\"\nFILE a.wav WAVE\nTRACK 1 AUDIO\nINDEX 1 0:0:0");
        let image = vhost_cdrom::image::open(scratch.file("a.cue", sheet)).unwrap();
        assert_eq!(image.warnings.len(), warnings);
        assert!(Host::with(image.disc).good(READ_CD_TEXT)[8..].starts_with(start));
    }
}
