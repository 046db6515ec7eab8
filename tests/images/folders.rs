//! Folders as discs, against what xorriso and 7-Zip find on them.

use std::fs::{self, File};
use std::os::unix::fs::{FileExt, symlink};
use std::path::Path;

use vhost_cdrom::image;

use crate::album::{music, wav};
use crate::assert_refused;
use crate::cdb::read_10;
use crate::fixtures::{Scratch, pattern};
use crate::folder::{MARK_OFFSETS, large_file, mark, plain_folder, posix_folder};
use crate::host::Host;

const XORRISO: &str = "LC_ALL=C.UTF-8 xorriso -abort_on WARNING -return_with WARNING 32";
const SEVEN_ZIP: &str = "LC_ALL=C.UTF-8 $(command -v 7zz || command -v 7z)";
const UNRECOVERED_READ_ERROR: (u8, u8, u8) = (3, 0x11, 0);
/// The Control field of a track in the TOC.
const AUDIO_TRACK: u8 = 0;
const DATA_TRACK: u8 = 4;

/// Copies up to `most` sectors of the folder's disc to disc.iso, which gets the disc's full size.
fn copy_start(scratch: &Scratch, folder: &Path, most: u32) -> Host {
    let disc = image::open(folder).unwrap().disc;
    let (sectors, mut host) = (disc.sectors(), Host::with(disc));
    let (iso, end) = (File::create(scratch.sparse("disc.iso", 0)).unwrap(), sectors.min(most));
    iso.set_len(u64::from(sectors) * 2048).unwrap();
    for lba in (0..end).step_by(32) {
        let bytes = host.good(&read_10(lba, (end - lba).min(32) as u16));
        iso.write_all_at(&bytes, u64::from(lba) * 2048).unwrap();
    }
    host
}

fn copy_disc(scratch: &Scratch, folder: &Path) -> Vec<u8> {
    copy_start(scratch, folder, u32::MAX);
    fs::read(scratch.path("disc.iso")).unwrap()
}

/// The first sector of each extent of a file in disc.iso.
fn extents_of(scratch: &Scratch, path: &str) -> Vec<u32> {
    let report = scratch.sh(&format!("{XORRISO} -indev disc.iso -find {path} -exec report_lba"));
    let rows = report.lines().filter(|line| line.starts_with("File data lba"));
    rows.map(|row| row.split(',').nth(1).unwrap().trim().parse().unwrap()).collect()
}

/// Read-only directories would outlast a test that does not run as root.
fn extract(scratch: &Scratch, options: &str, to: &str) {
    scratch.sh(&format!(
        "{XORRISO} {options} -osirrox on -indev disc.iso -extract / {to}; chmod -R u+w {to}"
    ));
}

#[test]
fn xorriso_and_7_zip_find_the_same_files() {
    let scratch = Scratch::new();
    copy_disc(&scratch, &plain_folder(&scratch, "in"));
    extract(&scratch, "", "xorriso");
    scratch.sh(&format!("{SEVEN_ZIP} x -o7-zip disc.iso; diff -r in xorriso; diff -r in 7-zip"));
    let times = scratch.sh("stat -c %Y xorriso/user-data 7-zip/user-data");
    assert_eq!(times, scratch.sh("stat -c %Y in/user-data in/user-data"));
    let listing = scratch.sh(&format!("{SEVEN_ZIP} l disc.iso")).to_lowercase();
    assert!(!listing.contains("warning") && !listing.contains("error"), "{listing}");
}

#[test]
fn rock_ridge_keeps_any_name_and_every_link() {
    let scratch = Scratch::new();
    let folder = posix_folder(&scratch, "in");
    scratch.file(&format!("in/{}", "n".repeat(255)), "the longest name");
    copy_disc(&scratch, &folder);
    extract(&scratch, "-hardlinks on", "out");
    scratch.sh("diff -r --no-dereference in out; test out/hard-link -ef out/sizes/2049");
    assert_eq!(scratch.sh("stat -c %a out/script out/user-data"), "755\n644\n");
    assert_eq!(extents_of(&scratch, "/hard-link"), extents_of(&scratch, "/sizes/2049"));
}

#[test]
fn names_that_collide_stay_apart_and_keep_to_each_standard() {
    let scratch = Scratch::new();
    copy_disc(&scratch, &posix_folder(&scratch, "in"));
    extract(&scratch, "-read_fs ecma119 -ecma119_map stripped", "iso");
    scratch.sh(&format!("{SEVEN_ZIP} x -ojoliet disc.iso"));
    // Without Rock Ridge, a link is an empty file.
    let contents = |folder: &str| {
        scratch.sh(&format!(
            "find {folder} -type f -size +0 -exec md5sum -z {{}} + | cut -zc-32 | sort -z"
        ))
    };
    assert_eq!([contents("iso"), contents("joliet")], [contents("in"), contents("in")]);

    for name in scratch.sh("find iso -mindepth 1 -printf '%f\n'").lines() {
        let is_d_character = |c: char| matches!(c, 'A'..='Z' | '0'..='9' | '_');
        assert!(
            name.len() <= 31 && name.replacen('.', "", 1).chars().all(is_d_character),
            "{name}"
        );
    }
    let joliet = scratch.sh("ls -A joliet").to_lowercase();
    let names: std::collections::BTreeSet<&str> = joliet.lines().collect();
    assert_eq!(names.len(), joliet.lines().count());
    for name in names {
        assert!(name.encode_utf16().count() <= 64 && !name.contains([':', ';']), "{name}");
    }
}

/// Linux, xorriso and 7-Zip do not read the path tables, but Windows does.
#[test]
fn the_path_tables_lead_to_each_directory() {
    let scratch = Scratch::new();
    scratch.sh("mkdir -p in/b/y in/a/z/deep in/a/x in/B2");
    let iso = copy_disc(&scratch, &scratch.path("in"));
    // ECMA-119 6.9.1 orders them by level, then by parent, then by name.
    for (option, expected) in [
        ("", ["1", "1 A", "1 B", "1 B2", "2 X", "2 Z", "3 Y", "6 DEEP"]),
        ("-J", ["1", "1 B2", "1 a", "1 b", "3 x", "3 z", "4 y", "6 deep"]),
    ] {
        let table = scratch.sh(&format!("isoinfo {option} -p -i disc.iso"));
        let rows: Vec<Vec<&str>> =
            table.lines().skip(1).map(|row| row.split_whitespace().collect()).collect();
        let shown = rows.iter().map(|row| [&row[1..2], &row[3..]].concat().join(" "));
        assert_eq!(shown.collect::<Vec<_>>(), expected);
        let sector = |row: &[&str]| u32::from_str_radix(row[2], 16).unwrap();
        for row in &rows {
            let parent = &rows[row[1].parse::<usize>().unwrap() - 1];
            let dot = &iso[sector(row) as usize * 2048..];
            let dot_dot = &dot[usize::from(dot[0])..];
            assert_eq!(dot[2..6], sector(row).to_le_bytes());
            assert_eq!(dot_dot[2..6], sector(parent).to_le_bytes());
        }
    }
}

#[test]
fn a_file_over_4_gib_has_two_extents() {
    let scratch = Scratch::new();
    scratch.file("in/small", "text");
    let len = large_file(&scratch.path("in/large")).to_string();
    let mut host = copy_start(&scratch, &scratch.path("in"), 100);
    assert!(scratch.sh(&format!("{XORRISO} -indev disc.iso -lsl /large")).contains(&len));
    assert!(scratch.sh(&format!("{SEVEN_ZIP} l disc.iso large")).contains(&len));
    let [first, _] = extents_of(&scratch, "/large")[..] else { panic!("not two extents") };
    for offset in MARK_OFFSETS {
        let bytes = host.good(&read_10(first + (offset / 2048) as u32, 2));
        assert!(bytes[offset as usize % 2048..].starts_with(mark(offset).as_bytes()));
    }
    assert!(host.good(&read_10(extents_of(&scratch, "/small")[0], 1)).starts_with(b"text\0"));
}

#[test]
fn a_hundred_thousand_entries_with_one_short_name_are_all_there() {
    let scratch = Scratch::new();
    scratch.sh(
        "mkdir in; cd in; seq -f 'the-same-thirty-letters-at-the-start-%g' 100000 | xargs touch",
    );
    copy_start(&scratch, &scratch.path("in"), u32::MAX);
    assert_eq!(scratch.sh(&format!("{SEVEN_ZIP} l disc.iso | grep -c the-same")), "100000\n");
    assert_eq!(scratch.sh("isoinfo -f -i disc.iso | sort -u | wc -l"), "100000\n");
}

#[test]
fn a_copy_of_a_folder_gives_the_same_bytes() {
    let scratch = Scratch::new();
    let first = copy_disc(&scratch, &posix_folder(&scratch, "in"));
    scratch.sh("mkdir other; cp -a in other; sleep 1");
    assert!(copy_disc(&scratch, &scratch.path("other/in")) == first);
}

#[test]
fn an_empty_folder_is_a_disc_and_special_files_are_left_out_with_a_warning() {
    let scratch = Scratch::new();
    scratch.file("secret", "not for the guest");
    scratch.sh("mkdir in; mkfifo in/pipe");
    copy_disc(&scratch, &scratch.path("in"));
    assert_eq!(scratch.sh(&format!("{XORRISO} -indev disc.iso -find /")).lines().count(), 1);

    scratch.sh("ln -s ../secret in/out; ln -s out in/inside; ln -s .. in/up");
    let warnings = image::open(scratch.path("in")).unwrap().warnings;
    assert_eq!(warnings.len(), 3, "{warnings:?}");
    for (warning, name) in warnings.iter().zip(["in/out", "in/pipe", "in/up"]) {
        assert!(warning.contains(name), "{warning}");
    }
    let iso = copy_disc(&scratch, &scratch.path("in"));
    assert!(!String::from_utf8_lossy(&iso).contains("not for the guest"));
}

#[test]
fn a_file_that_changes_is_a_read_error_and_the_others_still_read() {
    for change in [
        "printf x >>in/sub/file",
        "truncate -s 100 in/sub/file",
        "touch -r in/sub/file time; printf x | dd of=in/sub/file conv=notrunc; touch -r time in/sub/file",
        "cp -p in/sub/file new; mv new in/sub/file",
        "rm in/sub/file",
        "rm in/sub/file; mkfifo in/sub/file",
        "mv in/sub/file outside; ln -s ../../outside in/sub/file",
        "cp -a in/sub outside; rm -r in/sub; ln -s ../outside in/sub",
    ] {
        let scratch = Scratch::new();
        scratch.patterned("in/sub/file", 4);
        scratch.file("in/other", pattern(4..5));
        let has_read = copy_start(&scratch, &scratch.path("in"), u32::MAX);
        let [file, other] = ["/sub/file", "/other"].map(|path| extents_of(&scratch, path)[0]);
        let has_not_read = Host::with_image(&scratch.path("in"));
        scratch.sh(change);
        for mut host in [has_read, has_not_read] {
            let failure = (Some((UNRECOVERED_READ_ERROR, file)), Vec::new());
            assert_eq!(host.attempt(&read_10(file, 4)), failure, "{change}");
            assert!(host.good(&read_10(other, 1)) == pattern(4..5));
        }
    }
}

#[test]
fn a_directory_that_has_moved_out_is_not_followed_by_a_link() {
    let scratch = Scratch::new();
    scratch.patterned("in/sub/file", 1);
    copy_disc(&scratch, &scratch.path("in"));
    let mut host = Host::with_image(&scratch.path("in"));
    scratch.sh("mv in/sub outside; ln -s ../outside in/sub");
    let file = extents_of(&scratch, "/sub/file")[0];
    assert_eq!(host.error(&read_10(file, 1)), UNRECOVERED_READ_ERROR);
}

#[test]
fn what_is_beyond_a_limit_is_refused_by_name() {
    let scratch = Scratch::new();
    scratch.sh("mkdir file total directories; truncate -s 400G file/huge
         for n in $(seq 11); do truncate -s 399G total/$n; done
         (cd directories; seq 65535 | xargs mkdir)
         mkdir -p path/$(printf '%0200d/' $(seq 21))");
    assert_refused(&scratch.path("file"), &["file/huge", "at most", "split it"]);
    assert_refused(&scratch.path("total"), &["total", "4 TiB"]);
    assert_refused(&scratch.path("directories"), &["65535 directories"]);
    assert_refused(&scratch.path("path"), &["00021", "4095 bytes"]);
}

#[test]
fn only_an_album_is_an_audio_cd() {
    let track_type = |others: &str| {
        let scratch = Scratch::new();
        scratch.file("in/1.wav", wav(&music(0..300)));
        symlink("1.wav", scratch.path("in/2.wav")).unwrap();
        for name in others.split_whitespace() {
            scratch.file(&format!("in/{name}"), "text");
        }
        Host::with_image(&scratch.path("in")).toc()[0].1
    };
    for others in
        ["", "Cover.JPG rip.log a.cue a.m3u notes.txt README .DS_Store Scans/1.png", "3.ape"]
    {
        assert_eq!(track_type(others), AUDIO_TRACK, "{others}");
    }
    for others in ["setup.exe", "user-data", "cover.jpg more/3.wav", "a/b/notes.txt"] {
        assert_eq!(track_type(others), DATA_TRACK, "{others}");
    }
    let scratch = Scratch::new();
    scratch.file("in/notes.txt", "text");
    assert_eq!(Host::with_image(&scratch.path("in")).toc()[0].1, DATA_TRACK);
}
