//! Compressed images and zip archives, made by the real compressors.

use std::process::Command;

use serde_json::{Value, json};

use crate::support::backend::{PROGRAM, Process};
use crate::support::cdb::{POLL_MEDIA, TEST_UNIT_READY};
use crate::support::fixtures::{failure, pattern, sample, stdout_of};
use crate::support::nginx::Nginx;
use crate::support::qmp::Qmp;
use crate::support::vmm::Vmm;
use crate::support::{assert_mentions, wait_until};
use crate::{User, assert_reads};

const SECTORS: u32 = 300;
const SHEET: &str = "FILE \"Track #1.BIN\" BINARY\nTRACK 01 MODE1/2048\nINDEX 01 00:00:00\n\
                     FILE \"C:\\rips\\two.bin\" BINARY\nTRACK 02 AUDIO\nINDEX 01 00:00:00\n";

impl User {
    /// The user has `a.iso`.
    pub fn with_image() -> Self {
        let user = Self::new();
        user.0.patterned("a.iso", SECTORS);
        user
    }

    /// Runs in the user's folder.
    pub fn command(&self, words: &str) -> Command {
        let mut command = self.program();
        command.env("XDG_RUNTIME_DIR", self.0.root()).current_dir(self.0.root());
        command.args(words.split(' '));
        command
    }

    /// A backend with the default control socket, whose sandbox has none of the user's files.
    pub fn serve_confined(&self, words: &str) -> (Process, Vmm) {
        self.0.sh("mkdir -p own; rm -f own/socket");
        let words = format!("--name a --socket-path own/socket {words}");
        let mut backend = Process::spawn(&mut self.command(words.trim_end()));
        wait_until("it serves", || {
            assert!(backend.is_running());
            self.0.path("own/socket").exists()
        });
        (backend, Vmm::ready(&self.0.path("own/socket"), 1))
    }

    #[track_caller]
    pub fn assert_exports(&self, image: &str, original: &str) {
        stdout_of(self.command("export --force").args([image, "out.iso"]));
        self.0.sh(&format!("cmp {original} out.iso"));
    }

    #[track_caller]
    pub fn assert_refuses(&self, image: &str, parts: &[&str]) {
        assert_mentions(&failure(self.command("inspect --cache-size=16M").arg(image), 1), parts);
    }

    /// The inode and name of each file in the cache.
    pub fn cached(&self) -> String {
        self.0.sh("find . -path '*/url-cache-1/*' -printf '%i %f\\n' | sort")
    }

    fn report(&self, image: &str) -> Value {
        serde_json::from_str(&stdout_of(self.command("inspect --json").arg(image))).unwrap()
    }
}

/// Takes the attentions and events of a change of discs.
pub fn wait_for_disc(vmm: &mut Vmm) {
    wait_until("the disc is ready", || {
        vmm.scsi(POLL_MEDIA, 8);
        vmm.scsi(TEST_UNIT_READY, 0).status == 0
    });
}

#[test]
fn every_packing_is_told_by_its_content_and_read_whole() {
    let user = User::with_image();
    user.0.sh("head -c 300001 a.iso >one; tail -c +300002 a.iso >two");
    for script in [
        "gzip <a.iso >p",
        "xz -0 <a.iso >p",
        "xz --check=sha256 --x86 --lzma2=preset=0 --block-size=100000 -T2 <a.iso >p",
        "bzip2 -1 <a.iso >p",
        "zstd -q a.iso -o p",
        "zstd --long=27 <a.iso >p",
        "pzstd -q a.iso -o p",
        "lzma -0 <a.iso >p",
        "(gzip <one; gzip </dev/null; gzip <two; head -c 999 /dev/zero) >p",
        "(xz -0 <one; head -c 8 /dev/zero; xz -0 <two) >p",
        "(bzip2 <one; bzip2 <two) >p",
        "(zstd <one; zstd <two) >p",
        "zip -q p.zip a.iso",
        "zip -q -0 p.zip a.iso",
        "zip -q -fz p.zip a.iso; echo comment | zip -q -z p.zip",
        "zip -q -Z bzip2 p.zip a.iso",
        "zip -q - - <a.iso | cat >p",
        "7zz a -mm=Deflate64 p.zip mixed.iso",
        "7zz a -mm=LZMA p.zip mixed.iso",
        "7zz a -mm=XZ p.zip mixed.iso",
    ] {
        // 7-Zip stores what it cannot shrink.
        user.0.sh("rm -f p; (cat a.iso; head -c 40960 /dev/zero) >mixed.iso");
        user.0.sh(&format!("{script}; test -f p || mv p.zip p"));
        println!("{script}");
        user.assert_exports("p", if script.contains("mixed") { "mixed.iso" } else { "a.iso" });
    }
}

#[test]
fn a_public_gzip_image_has_the_layout_that_libmirage_finds() {
    let Some(image) = sample("images/freedos-test.iso.gz") else { return };
    assert_eq!(User::new().report(image.to_str().unwrap())["sessions"][0]["lead_out"], 716);
}

#[test]
fn a_zip_of_a_sheet_gives_the_disc_of_its_extracted_files() {
    let user = User::with_image();
    user.0.file("Game/100%20.cue", SHEET);
    user.0.file("Game/two.bin", &pattern(7..400)[..300 * 2352]);
    user.0.file("__MACOSX/Game/._100%20.cue", "attributes");
    user.0.sh(
        "cp a.iso 'Game/track #1.bin'; echo text >Game/readme.txt; zip -qr g.zip Game __MACOSX",
    );
    stdout_of(&mut user.command("export g.zip out.cue"));
    user.0.sh("tail -c $((300 * 2352)) out.bin | cmp - Game/two.bin");
    let (packed, plain) = (user.report("g.zip"), user.report("Game/100%20.cue"));
    assert_eq!((&packed["sessions"], &packed["warnings"]), (&plain["sessions"], &json!([])));
    assert_eq!(user.cached().lines().count(), 3);

    // A file beside the archive is out of the sheet's reach.
    user.0.sh("zip -qd g.zip Game/two.bin; cp Game/two.bin .; rm -r vhost-cdrom");
    user.assert_refuses("g.zip", &["g.zip", "no file \"two.bin\""]);
    assert_eq!(user.cached(), "");
}

#[test]
fn an_iso_is_chosen_over_its_boot_floppy_with_a_warning() {
    let user = User::with_image();
    user.0.sh("head -c 4096 a.iso >boot.img; zip -q a.zip boot.img a.iso");
    user.assert_exports("a.zip", "a.iso");
    assert_mentions(&user.report("a.zip")["warnings"].to_string(), &["boot.img", "left out"]);
}

#[test]
fn a_damaged_file_is_refused_and_leaves_nothing() {
    let user = User::with_image();
    user.0.sh("for tool in gzip 'xz -0' bzip2 zstd 'lzma -0'; do $tool -qk a.iso; done
               zip -q a.iso.zip a.iso; zip -q -0 a.iso.0.zip a.iso");
    for extension in ["gz", "xz", "bz2", "zst", "lzma", "zip", "0.zip"] {
        let name = format!("a.iso.{extension}");
        let whole = std::fs::read(user.0.path(&name)).unwrap();
        let mut flipped = whole.clone();
        flipped[whole.len() / 2] ^= 0x10;
        let mut cases = vec![&whole[..whole.len() / 2], &whole[..whole.len() - 1], &flipped];
        let extended = [&whole[..], b"more data"].concat();
        cases.extend(Some(&extended[..]).filter(|_| !extension.ends_with("zip")));
        for bytes in cases {
            user.0.file(&name, bytes);
            println!("{name}, {} of {} bytes", bytes.len(), whole.len());
            user.assert_refuses(&name, &[&name, "damaged", "download"]);
            assert_eq!(user.cached(), "");
        }
    }
    user.0.sh("gzip -c a.iso >text.gz; echo done >>text.gz");
    user.assert_refuses("text.gz", &["more data follows its end"]);
}

#[test]
fn what_cannot_be_served_is_refused_by_name_and_leaves_nothing() {
    let user = User::with_image();
    user.0.sh("truncate -s 17M big.iso; truncate -s 9M one.bin two.bin; cp a.iso b.iso");
    user.0.file("big.cue", SHEET.replace("Track #1", "one"));
    let rename = |name: &str| format!("zip -q p.zip a.iso b.iso; 7zz rn p.zip b.iso '{name}'");
    for (script, cause) in [
        ("zstd <big.iso >p.zip", "raise --cache-size"),
        ("zip -q p.zip big.iso", "raise --cache-size"),
        ("zip -q p.zip big.cue one.bin two.bin", "raise --cache-size"),
        ("mkdir -p in; cd in; zip -q ../p.zip ../a.iso", "outside the archive"),
        (&rename("..\\b.txt"), "outside the archive"),
        (&rename("/b.txt"), "outside the archive"),
        ("ln -s a.iso link.iso; zip -qy p.zip link.iso", "is a link"),
        ("zip -q p.zip a.iso b.iso", "several images"),
        ("touch x y; zip -q p.zip x y", "no file that is named like"),
        ("zip -q -P word p.zip a.iso", "encrypted"),
        ("7zz a -mm=PPMd p.zip one.bin", "method 98"),
        ("mkdir many; (cd many; seq 10001 | xargs touch); zip -qr p.zip many", "at most 10000"),
        ("zip -q -s 64k p.zip a.iso; mv p.z01 p.zip", "one part"),
        ("tar -czf p.zip a.iso", "a tar archive"),
        ("gzip <a.iso | xz -0 >p.zip", "gzip-compressed"),
        ("gzip </dev/null >p.zip", "empty"),
        ("bzip2 </dev/null >p.zip", "empty"),
        ("zstd --long=28 <a.iso >p.zip", "more memory"),
        ("echo | xz --lzma2=dict=384M,mf=hc3 >p.zip", "more memory"),
        ("echo | xz -F lzma --lzma1=dict=384M,mf=hc3 >p.zip", "more memory"),
        (
            "gzip -k b.iso; echo 'FILE b.iso.gz BINARY\nTRACK 1 AUDIO\nINDEX 1 0:0:0' >p.zip",
            "gunzip",
        ),
    ] {
        user.0.sh(&format!("rm -f p.zip; {script}"));
        println!("{script}");
        user.assert_refuses("p.zip", &["p.zip", cause]);
        assert_eq!(user.cached(), "");
    }
}

#[test]
fn the_library_has_no_cache_and_refuses_each_by_name() {
    let user = User::with_image();
    for (tool, name) in [
        ("gzip", "gzip"),
        ("xz -0", "xz"),
        ("bzip2", "bzip2"),
        ("pzstd", "zstd"),
        ("lzma -0", "lzma"),
        ("zip -q", "a zip"),
    ] {
        user.0.sh(&format!("{tool} <a.iso >p"));
        let error = vhost_cdrom::image::open(user.0.path("p")).unwrap_err();
        assert_mentions(&error.to_string(), &[&format!("it is {name}")]);
    }
}

#[test]
fn a_file_is_unpacked_once_with_a_bar_and_again_when_it_changes() {
    let user = User::with_image();
    user.0.sh("gzip -k a.iso");
    let inspect =
        format!("TERM=xterm script -qec '{PROGRAM} inspect --cache c a.iso.gz' /dev/null");
    assert_mentions(&user.0.sh(&inspect), &["Unpacking"]);
    let cached = user.cached();
    assert!(!user.0.sh(&inspect).contains("Unpacking") && user.cached() == cached);

    user.assert_exports("a.iso.gz", "a.iso");
    user.0.file("a.iso", pattern(1..SECTORS + 1));
    user.0.sh("touch -r a.iso.gz time; gzip <a.iso >a.iso.gz; touch -r time a.iso.gz");
    user.assert_exports("a.iso.gz", "a.iso");
}

#[test]
fn a_plain_image_needs_no_cache() {
    let user = User::with_image();
    user.0.sh("gzip -k a.iso");
    assert_reads(&mut user.serve_confined("a.iso").1, 0..SECTORS);
    stdout_of(&mut user.command("inspect a.iso"));
    assert!(!user.0.path("vhost-cdrom/url-cache-1").exists());
    let errors = failure(&mut user.command("inspect --cache a.iso/c a.iso.gz"), 1);
    assert_mentions(&errors, &["a.iso.gz", "another with --cache"]);
}

#[test]
fn a_url_is_fetched_once_and_a_damaged_download_is_not_kept() {
    let (nginx, user) = (Nginx::start(), User::with_image());
    nginx.folder.patterned("files/a.iso", SECTORS);
    nginx.folder.sh("cd files; xz -0k a.iso; zip -q a.zip a.iso; head -c -9 a.iso.xz >cut.xz");
    for path in ["cut.xz", "whole/cut.xz"] {
        let errors = failure(&mut user.inspect(&nginx.http(&format!("{path}?hunter2"))), 1);
        assert!(errors.contains("damaged") && !errors.contains("hunter2"), "{errors}");
        assert_eq!(user.cached(), "");
    }
    nginx.folder.sh("cd files; 7zz a a.7z a.iso >log");
    for path in ["a.7z", "whole/a.7z"] {
        assert_mentions(&failure(&mut user.inspect(&nginx.http(path)), 1), &["7z archive"]);
        assert_eq!(user.cached(), "");
    }
    for path in ["a.iso.xz", "a.zip", "whole/a.iso.xz", "whole/a.zip"] {
        let url = nginx.http(path);
        user.assert_exports(&url, "a.iso");
        let cached = user.cached();
        let (backend, mut vmm) = user.serve(&[&url]);
        assert_reads(&mut vmm, 0..SECTORS);
        assert_mentions(&backend.status().to_string(), &[&format!("\"{url}\"")]);
        assert_eq!(user.cached(), cached);
    }
}

#[test]
fn a_sandboxed_backend_unpacks_its_first_image_and_gets_later_ones_from_ctl() {
    let user = User::with_image();
    user.0.file("b.iso", pattern(1..2));
    user.0.sh("mkdir first later; zstd -q b.iso -o first/b.zst; zip -q later/a.zip a.iso");
    for words in ["first/b.zst", "--cache other", "--cache third --sandbox-folder later"] {
        let (_backend, mut vmm) = user.serve_confined(words);
        stdout_of(&mut user.command("ctl insert later/a.zip"));
        wait_for_disc(&mut vmm);
        assert_reads(&mut vmm, 0..SECTORS);
        stdout_of(&mut user.command("ctl save later/state"));
        stdout_of(&mut user.command("ctl eject"));
        user.0.sh("rm -f */url-cache-1/*");
        stdout_of(&mut user.command("ctl restore later/state"));
        wait_for_disc(&mut vmm);
        assert_reads(&mut vmm, 0..SECTORS);
    }
}

#[test]
fn a_saved_state_names_the_packed_file_and_notices_its_change() {
    let user = User::with_image();
    user.0.sh("gzip -k a.iso");
    let (backend, _) = user.serve(&[]);
    let (mut qmp, image) = (Qmp::connect(&backend.control()), user.0.path("a.iso.gz"));
    qmp.call("blockdev-change-medium", json!({ "id": "cd0", "filename": image }));
    let last = qmp.events.drain(..).rfind(|event| event["event"] == "DOWNLOAD_PROGRESS").unwrap();
    let len = image.metadata().unwrap().len();
    assert_eq!(last["data"], json!({ "done": len, "total": len, "activity": "unpack" }));

    let state = user.0.path("state").display().to_string();
    stdout_of(&mut backend.ctl(&format!("save {state}")));
    user.0.sh("rm -r a.iso vhost-cdrom/*/*");
    stdout_of(&mut backend.ctl(&format!("restore {state}")));
    user.0.sh("head -c $((300 * 2048)) /dev/zero | gzip >a.iso.gz");
    let errors = failure(&mut backend.ctl(&format!("restore {state}")), 1);
    assert_mentions(&errors, &["a.iso.gz", "has changed"]);
}

#[test]
fn a_packed_image_in_numbered_parts_opens_and_follows_a_change_in_any_part() {
    let user = User::with_image();
    user.0.sh("head -c 300000 a.iso | gzip >one; tail -c +300001 a.iso | gzip >two");
    user.0.sh("cat one two | split -b 400000 --numeric-suffixes=1 -a 3 - p.iso.gz.");
    user.assert_exports("p.iso.gz.001", "a.iso");
    user.0.sh("truncate -s -9 p.iso.gz.002");
    user.assert_refuses("p.iso.gz.001", &["cut short"]);
}

#[test]
fn repeated_downloads_of_a_packed_image_are_not_its_parts() {
    let user = User::with_image();
    user.0.sh("gzip <a.iso >w.iso.gz.1; cp w.iso.gz.1 w.iso.gz.2");
    user.assert_exports("w.iso.gz.2", "a.iso");
}
