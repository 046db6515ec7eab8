//! `vhost-cdrom export`.

use std::process::Command;

use crate::failure;
use crate::inspect::inspect;
use crate::support::album::{album, album_samples, cd_extra, mixed_mode, music};
use crate::support::assert_mentions;
use crate::support::backend::program;
use crate::support::fixtures::{Scratch, pattern, stdout_of};

fn export(scratch: &Scratch, words: &str) -> Command {
    let mut command = program();
    command.arg("export").args(words.split(' ')).current_dir(scratch.root());
    command
}

fn read(scratch: &Scratch, name: &str) -> Vec<u8> {
    std::fs::read(scratch.path(name)).unwrap()
}

#[test]
fn bchunk_finds_the_tracks_in_an_export() {
    let scratch = Scratch::new();
    mixed_mode(&scratch);
    stdout_of(&mut export(&scratch, "mixed.cue out.cue"));
    scratch.sh("bchunk out.bin out.cue part");
    assert!(read(&scratch, "part01.iso") == pattern(0..300));
    assert!(read(&scratch, "part02.cdr") == music(450..750));
}

#[test]
fn an_export_is_the_same_disc() {
    let scratch = Scratch::new();
    for source in [cd_extra(&scratch), album(&scratch)] {
        stdout_of(export(&scratch, "--force").arg(&source).arg("out.cue"));
        let [mut source, mut copy] = [source, scratch.path("out.cue")].map(|path| inspect(&path));
        for report in [&mut source, &mut copy] {
            report["image"].take();
            let tracks = report["sessions"][0]["tracks"].as_array_mut().unwrap();
            tracks.iter_mut().for_each(|track| drop(track["pregap_generated"].take()));
        }
        assert_eq!(copy, source);
    }
    assert!(read(&scratch, "out.bin") == album_samples(0..1425));
}

#[test]
fn a_data_disc_goes_to_raw_sectors_and_back_but_audio_is_no_iso() {
    let scratch = Scratch::new();
    mixed_mode(&scratch);
    stdout_of(&mut export(&scratch, "data.iso raw.cue"));
    stdout_of(&mut export(&scratch, "raw.bin back.ISO"));
    assert!(read(&scratch, "back.ISO") == pattern(0..300));
    assert_mentions(&failure(&mut export(&scratch, "mixed.cue no.iso"), 1), &["no.iso", ".cue"]);
    failure(&mut export(&scratch, "data.iso out.img"), 2);
}

#[test]
fn nothing_is_replaced_unasked_and_a_failure_leaves_no_file() {
    let scratch = Scratch::new();
    album(&scratch);
    scratch.file("out.bin", "precious");
    scratch.sh("flac -s first.wav; truncate -s -99999 first.flac");
    let before = scratch.sh("ls -A");
    assert_mentions(
        &failure(&mut export(&scratch, "album.cue out.cue"), 1),
        &["out.bin", "--force"],
    );
    assert_mentions(&failure(&mut export(&scratch, "--force first.flac out.cue"), 1), &["out.cue"]);
    assert_eq!((scratch.sh("ls -A"), read(&scratch, "out.bin")), (before, b"precious".into()));
}

#[test]
fn not_even_force_replaces_a_file_of_the_source() {
    let scratch = Scratch::new();
    mixed_mode(&scratch);
    for output in ["audio.cue", "mixed.cue"] {
        assert_mentions(
            &failure(export(&scratch, "--force mixed.cue").arg(output), 1),
            &["being read"],
        );
    }
    assert!(read(&scratch, "audio.bin") == music(450..750));
}
