//! Compressed audio, against what the formats' own tools make of it.

use proptest::prelude::*;

use crate::album::{music, wav};
use crate::assert_refused;
use crate::cdb::read_cd;
use crate::fixtures::Scratch;
use crate::host::Host;

const SECTORS: i32 = 1500;

fn encoded(script: &str) -> Scratch {
    let scratch = Scratch::new();
    scratch.file("in.wav", wav(&music(0..SECTORS)));
    scratch.sh(script);
    scratch
}

fn distance(ours: &[u8], theirs: &[u8]) -> u16 {
    let sample = |pair: &[u8]| i16::from_le_bytes([pair[0], pair[1]]);
    ours.chunks(2).zip(theirs.chunks(2)).map(|(a, b)| sample(a).abs_diff(sample(b))).max().unwrap()
}

/// Reads everywhere in no order. No sample may be further than `tolerance` from the reference.
#[track_caller]
fn assert_decodes_to(path: &std::path::Path, reference: &[u8], tolerance: u16) {
    let mut host = Host::with_image(path);
    let sectors = reference.len().div_ceil(2352) as i32;
    assert_eq!(host.starts(), [0, sectors], "{path:?}");
    let reference = [reference, &[0; 2352]].concat();
    let jumps = (1..60).map(|n| n * 977 % sectors);
    for lba in jumps.chain([sectors - 1, 0]).chain(0..sectors) {
        let worst = distance(&host.raw(lba..lba + 1), &reference[lba as usize * 2352..]);
        assert!(worst <= tolerance, "{path:?} is off by {worst} at {lba}");
    }
}

#[test]
fn lossless_files_are_sample_exact_after_any_seek() {
    let scratch = encoded(
        "flac -s in.wav -o a.flac; flac -s --no-seektable -b 1000 in.wav -o no-table.wav.bin
         flac -s --ogg in.wav -o a.oga; sox in.wav a.aiff; sox in.wav -b 24 deep.flac
         sox in.wav -b 24 deep.wav; sox in.wav -e float float.wav",
    );
    let original = music(0..SECTORS);
    for name in [
        "in.wav",
        "a.flac",
        "no-table.wav.bin",
        "a.oga",
        "a.aiff",
        "deep.flac",
        "deep.wav",
        "float.wav",
    ] {
        assert_decodes_to(&scratch.path(name), &original, 0);
    }
}

#[test]
fn any_sequence_of_reads_of_a_flac_is_exact() {
    let (scratch, original) = (encoded("flac -s in.wav -o a.flac"), music(0..SECTORS));
    let host = std::cell::RefCell::new(Host::with_image(&scratch.path("a.flac")));
    proptest!(crate::seeded::cases(200), |(lba in 0..SECTORS - 100, count in 1..100_u32)| {
        let samples = host.borrow_mut().good(&read_cd(lba, count, 0x10));
        prop_assert!(samples == original[lba as usize * 2352..][..count as usize * 2352]);
    });
}

#[test]
fn lossy_files_line_up_with_their_reference_decoders() {
    let scratch = encoded(
        "oggenc -Q in.wav -o a.ogg; oggdec -Q -R a.ogg -o ogg.raw
         lame --quiet in.wav a.mp3; lame --quiet --decode -t a.mp3 mp3.raw
         lame --quiet -V4 --add-id3v2 --tt x in.wav vbr.mp3; lame --quiet --decode -t vbr.mp3 vbr.raw",
    );
    for (name, reference) in [("a.ogg", "ogg.raw"), ("a.mp3", "mp3.raw"), ("vbr.mp3", "vbr.raw")] {
        assert_decodes_to(&scratch.path(name), &std::fs::read(scratch.path(reference)).unwrap(), 2);
    }
}

/// Its length can only be found by counting, and its start gives a short estimate.
#[test]
fn an_mp3_with_no_length_header_is_whole() {
    let scratch = encoded(
        "sox in.wav in2.wav pad 0 20 repeat 1; lame --quiet -t -V0 in2.wav a.mp3; lame --quiet --decode -t a.mp3 a.raw",
    );
    // lame leaves out the decoder's delay, which such a file does not state.
    let reference = [vec![0; 529 * 4], std::fs::read(scratch.path("a.raw")).unwrap()].concat();
    let mut host = Host::with_image(&scratch.path("a.mp3"));
    assert_eq!(host.starts(), [0, reference.len().div_ceil(2352) as i32]);
    for lba in [4400, 10, 5990, 3100] {
        assert!(distance(&host.raw(lba..lba + 1), &reference[lba as usize * 2352..]) <= 2, "{lba}");
    }
}

#[test]
fn mono_is_doubled_and_surround_is_refused_with_its_format() {
    let scratch = encoded(
        "sox in.wav mono.wav remix 1; sox in.wav -r 48000 -b 24 wide.flac remix 1 2 1 2 trim 0 1",
    );
    let doubled: Vec<u8> =
        music(0..SECTORS).chunks(4).flat_map(|f| [f[0], f[1], f[0], f[1]]).collect();
    assert_decodes_to(&scratch.path("mono.wav"), &doubled, 0);
    assert_refused(&scratch.path("wide.flac"), &["wide.flac", "48000 Hz", "24-bit", "4-channel"]);
}

/// Two sweeps that fade in and out, as resamplers differ on a step. They are too quiet to clip.
fn sweeps(rate: u32, top: u32, seconds: u32, name: &str) -> String {
    format!(
        "sox -R -n -r {rate} -c 2 -b 16 {name} synth {seconds} sine 50-{top} sine {top}-300 gain -9 fade h 0.1 {seconds} 0.1"
    )
}

#[test]
fn other_rates_are_resampled_as_sox_does_it() {
    let scratch = Scratch::new();
    for (rate, top, name) in [
        (48_000, 19_000, "a.flac"),
        (96_000, 19_000, "a.wav"),
        (8000, 3400, "a.aiff"),
        (22_051, 9000, "b.wav"),
    ] {
        scratch.sh(&format!("{}; sox -D {name} a.raw rate -v 44100", sweeps(rate, top, 1, name)));
        assert_decodes_to(&scratch.path(name), &std::fs::read(scratch.path("a.raw")).unwrap(), 3);
    }
    scratch.sh("sox -n -r 1000 slow.wav synth 1 sine 100");
    assert_refused(&scratch.path("slow.wav"), &["1000 Hz", "sox IN"]);
}

#[test]
fn a_tone_that_a_cd_cannot_hold_leaves_no_alias() {
    let scratch = Scratch::new();
    scratch.sh("sox -D -r 96000 -n -c 2 -b 16 a.wav synth 1 sine 22500 gain -3 fade h 0.1 1 0.1");
    assert_decodes_to(&scratch.path("a.wav"), &vec![0; 75 * 2352], 2);
}

#[test]
fn opus_lines_up_with_its_reference_decoder() {
    let scratch = Scratch::new();
    scratch.sh(&sweeps(48_000, 15_000, 3, "in.wav"));
    for options in ["", "--downmix-mono --framesize 60", "--framesize 10"] {
        scratch.sh(&format!(
            "opusenc --quiet {options} in.wav a.opus; opusdec --quiet --no-dither a.opus out.wav
             sox -D out.wav -c 2 a.raw rate -v 44100"
        ));
        assert_decodes_to(
            &scratch.path("a.opus"),
            &std::fs::read(scratch.path("a.raw")).unwrap(),
            8,
        );
    }
}

#[test]
fn damage_in_a_flac_is_a_read_error_there_and_nowhere_else() {
    let scratch = encoded("flac -s in.wav -o a.flac");
    let mut bytes = std::fs::read(scratch.path("a.flac")).unwrap();
    let middle = bytes.len() / 2;
    bytes[middle..middle + 100].fill(0x55);
    let mut host = Host::with_image(&scratch.file("a.flac", bytes));
    let mut bad = Vec::new();
    for lba in 0..SECTORS {
        match host.run(&read_cd(lba, 1, 0x10), &[]) {
            (completion, _) if completion.sense.is_some() => bad.push(lba),
            (_, samples) => assert!(samples == music(lba..lba + 1), "{lba}"),
        }
    }
    assert!((1..20).contains(&bad.len()) && bad[0].abs_diff(SECTORS / 2) < 30, "{bad:?}");
}

#[test]
fn a_trailing_tag_or_a_length_that_a_pipe_left_open_changes_nothing() {
    let scratch = encoded("flac -s in.wav -o a.flac; printf 'TAG%125s' '' >>a.flac");
    let original = music(0..SECTORS);
    assert_decodes_to(&scratch.path("a.flac"), &original, 0);
    for stated in [0x7fff_ffff_u32, u32::MAX] {
        let mut bytes = wav(&original);
        bytes[4..8].copy_from_slice(&stated.saturating_add(36).to_le_bytes());
        bytes[40..44].copy_from_slice(&stated.to_le_bytes());
        assert_decodes_to(&scratch.file("piped.wav", bytes), &original, 0);
    }
}

#[test]
fn a_bare_mp3_is_known_by_its_frames_and_a_chain_of_oggs_is_refused() {
    let scratch = encoded(
        "lame --quiet in.wav a.mp3; cp a.mp3 nameless
         oggenc -Q -s 1 in.wav -o 1.ogg; oggenc -Q -s 2 in.wav -o 2.ogg; cat 1.ogg 2.ogg >both.ogg",
    );
    let sheet = scratch.file("a.cue", "FILE a.mp3 BINARY\nTRACK 1 AUDIO\nINDEX 1 0:0:0");
    for path in [sheet, scratch.path("nameless")] {
        assert_eq!(Host::with_image(&path).toc(), [(1, 0, 0), (0xaa, 0, SECTORS)]);
    }
    assert_refused(&scratch.path("both.ogg"), &["several streams"]);
}
