//! How the files that a sheet names are found, and which it may not name.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;

use vhost_cdrom::image::OpenOptions;

use crate::album::silent_wav;
use crate::assert_refused;
use crate::fixtures::Scratch;
use crate::host::Host;

fn lines(name: &str) -> String {
    format!("FILE \"{name}\" WAVE\nTRACK 01 AUDIO\nINDEX 01 00:00:00\n")
}

fn sheet(scratch: &Scratch, name: &str) -> PathBuf {
    scratch.file("disc/a.cue", lines(name))
}

#[test]
fn a_name_is_found_by_its_last_parts_in_any_case_unless_two_match() {
    let scratch = Scratch::new();
    silent_wav(&scratch, "disc/Music/Song.wav", 301);
    silent_wav(&scratch, "disc/Song.wav", 302);
    silent_wav(&scratch, "disc/e\u{301}te\u{301}.wav", 303);
    for (name, sectors) in
        [("D:\\rips\\MUSIC\\song.wav", 301), ("/home/x/SONG.WAV", 302), ("ÉTÉ.wav", 303)]
    {
        assert_eq!(Host::with_image(&sheet(&scratch, name)).starts(), [0, sectors]);
    }
    let guessed = vhost_cdrom::image::open(sheet(&scratch, "CD2/Song.wav")).unwrap();
    assert!(guessed.warnings[0].contains("\"CD2/Song.wav\" is missing"));
    silent_wav(&scratch, "disc/SONG.wav", 304);
    assert_refused(&sheet(&scratch, "song.wav"), &["line 1", "Song.wav", "SONG.wav"]);
}

#[test]
fn a_name_in_a_code_page_finds_its_file_in_either_encoding() {
    for (encoding, name) in [
        (encoding_rs::WINDOWS_1251, "Звезда.wav"),
        (encoding_rs::SHIFT_JIS, "ソング表.wav"),
        (encoding_rs::GBK, "歌.wav"),
        (encoding_rs::WINDOWS_1250, "Žluť.wav"),
    ] {
        let scratch = Scratch::new();
        let file = silent_wav(&scratch, name, 300);
        let sheet = scratch.file("a.cue", encoding.encode(&lines(name)).0);
        assert_eq!(Host::with_image(&sheet).starts(), [0, 300]);
        std::fs::rename(&file, file.with_file_name(OsStr::from_bytes(&encoding.encode(name).0)))
            .unwrap();
        assert_eq!(Host::with_image(&sheet).starts(), [0, 300]);
    }
}

#[test]
fn a_sheet_stays_in_its_folder_unless_the_user_allows_another() {
    let scratch = Scratch::new();
    let outside = silent_wav(&scratch, "private/secret.wav", 300);
    scratch.sh("mkdir disc; ln -s ../private/secret.wav disc/link.wav; ln -s ../private disc/door; mkfifo disc/pipe");
    for name in ["../private/secret.wav", outside.to_str().unwrap(), "link.wav", "door/secret.wav"]
    {
        let list = scratch.file("disc/a.m3u", name);
        let toc = scratch.file("disc/a.toc", format!("CD_DA\nTRACK AUDIO\nFILE \"{name}\" 0"));
        for path in [sheet(&scratch, name), list, toc] {
            assert_refused(&path, &[name, "outside", "--allow-path"]);
            let options = OpenOptions::new().allow_folder(scratch.path("private"));
            assert_eq!(options.open(&path).unwrap().disc.sectors(), 300);
        }
    }
    assert_refused(&sheet(&scratch, "..\\private\\secret.wav"), &["secret.wav"]);
    assert_refused(&sheet(&scratch, "pipe"), &["pipe", "not a regular file"]);
}

#[test]
fn a_folder_or_list_of_audio_files_is_an_audio_cd() {
    let scratch = Scratch::new();
    for (name, sectors) in [("10 z.wav", 310), ("1 a 2.wav", 302), ("1 a.wav", 301)] {
        silent_wav(&scratch, name, sectors);
    }
    scratch.file("cover.jpg", "not audio");
    assert_eq!(Host::with_image(scratch.root()).starts(), [0, 301, 603, 913]);
    let list = scratch.file("list.m3u", "#EXTM3U\r\n#EXTINF:4,Z\r\n10 Z.WAV\r\n\r\n.\\1 a.wav\r\n");
    assert_eq!(Host::with_image(&list).starts(), [0, 310, 611]);
    assert_refused(&scratch.file("long.m3u", "1 a.wav\n".repeat(100)), &["line 100", "99"]);
}

#[test]
fn a_list_of_images_is_several_discs() {
    let scratch = Scratch::new();
    scratch.patterned("one.iso", 20);
    scratch.patterned("two.iso", 30);
    let list = scratch.file("set.m3u", "one.iso\ntwo.iso\n");
    let images = OpenOptions::new().open_all(&list).unwrap();
    assert_eq!(images.iter().map(|image| image.disc.sectors()).collect::<Vec<_>>(), [20, 30]);
    assert_refused(&list, &["2 discs", "changer"]);
    assert_refused(&scratch.file("loop.m3u", "loop.m3u"), &["line 1", "another"]);
}
