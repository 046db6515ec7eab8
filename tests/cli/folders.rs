//! Folders and their labels, in each command that takes an image.

use std::process::Command;

use rustix::process::Signal;
use serde_json::{Value, json};

use crate::failure;
use crate::support::album::{music, wav};
use crate::support::assert_mentions;
use crate::support::backend::{Backend, PROGRAM, Process, program};
use crate::support::cdb::read_10;
use crate::support::fixtures::{Scratch, stdout_of};
use crate::support::folder::plain_folder;
use crate::support::qmp::Qmp;
use crate::support::vmm::{Scsi, Vmm};

fn command(scratch: &Scratch, words: &str) -> Command {
    let mut command = program();
    command.args(words.split(' ')).current_dir(scratch.root());
    command
}

/// The Volume Identifier of the disc in each drive, as a guest reads it (ECMA-119 8.4.6).
fn labels(backend: &Backend, drives: u8) -> Vec<String> {
    let mut vmm = Vmm::ready(&backend.socket, drives);
    let label = |target: u8| {
        let read = || Scsi::new(&read_10(16, 1), 2048).to(target);
        // The first tries may report that the disc has changed.
        (0..3).for_each(|_| drop(vmm.run(read())));
        String::from_utf8_lossy(&vmm.run(read()).good()[40..72]).trim_end().to_owned()
    };
    (0..drives).map(label).collect()
}

#[test]
fn the_label_is_the_folders_name_or_the_one_that_is_given() {
    let scratch = Scratch::new();
    let long = "A-name-of-more-than-thirty-two-bytes";
    scratch.sh(&format!(
        "mkdir -p cidata/sub Grüße {long} 日本語の長いフォルダの名前; ln -s cidata Link"
    ));
    for (directory, words, expected) in [
        ("", "cidata", "cidata"),
        ("", "cidata/", "cidata"),
        ("cidata", ".", "cidata"),
        ("cidata/sub", "..", "cidata"),
        ("", "Link", "Link"),
        ("", "Grüße", "Grüße"),
        ("", long, &long[..32]),
        ("", "日本語の長いフォルダの名前", "日本語の長いフォルダ"),
        ("", "--label config-2 cidata", "config-2"),
    ] {
        let mut export = command(&scratch, &format!("export --force {words}"));
        stdout_of(export.arg(scratch.path("out.iso")).current_dir(scratch.path(directory)));
        let found = scratch.sh("PATH=$PATH:/usr/sbin; blkid -p -o value -s LABEL out.iso");
        assert_eq!(found.trim_end(), expected);

        let mut inspect = command(&scratch, &format!("inspect --json {words}"));
        let report = stdout_of(inspect.current_dir(scratch.path(directory)));
        assert_eq!(serde_json::from_str::<Value>(&report).unwrap()["volume_name"], expected);
    }
}

#[test]
fn a_label_needs_a_folder_and_has_to_fit() {
    let scratch = Scratch::new();
    scratch.patterned("in/a.iso", 20);
    scratch.file("none.toml", "[[drive]]\nlabel = 'x'");
    scratch.file("iso.toml", "[[drive]]\nimage = 'in/a.iso'\nlabel = 'x'");
    scratch.file("empty.toml", "[[drive]]\nimage = 'in'\nlabel = ''");
    let too_long = format!("inspect --label {} in", "x".repeat(33));
    for (words, status, parts) in [
        ("inspect --label x in/a.iso", 1, ["a.iso", "no folder"]),
        ("export --label x in/a.iso out.iso", 1, ["a.iso", "no folder"]),
        ("run --label x in/a.iso -- qemu-system-x86_64", 1, ["a.iso", "no folder"]),
        ("--socket-path s --label x missing", 1, ["missing", "no such file"]),
        ("--socket-path s --label x", 1, ["label", "name a folder"]),
        ("--socket-path s --config none.toml", 1, ["none.toml", "name a folder"]),
        ("--socket-path s --config iso.toml", 1, ["iso.toml", "no folder"]),
        ("--socket-path s --config empty.toml", 1, ["empty.toml", "1 to 32 bytes"]),
        (&too_long, 2, ["--label", "1 to 32 bytes"]),
    ] {
        assert_mentions(&failure(&mut command(&scratch, words), status), &parts);
    }
    let backend = Backend::serve(["--clock", "manual"]);
    let message = failure(backend.ctl("insert --label x").arg(scratch.path("in/a.iso")), 1);
    assert_mentions(&message, &["a.iso", "no folder"]);
    let arguments = json!({ "driver": "scsi-cd", "label": "x" });
    assert_mentions(
        &Qmp::connect(&backend.control()).refusal("device_add", arguments),
        &["folder"],
    );
}

#[test]
fn each_drive_keeps_its_label_over_a_restart() {
    let scratch = Scratch::new();
    let folder = scratch.file("Seed/user-data", "text").parent().unwrap().to_owned();
    let config = scratch.file("config.toml", "[[drive]]\nimage = 'Seed'\nlabel = 'config'");
    let mut serve = program();
    serve.arg("--config").arg(config).arg("--state").arg(scratch.path("state"));
    serve.args(["--label", "line"]).args([&folder, &scratch.patterned("a.iso", 20)]);
    let mut backend = Backend::serve_as(serve, ["--clock", "manual"]);
    stdout_of(backend.ctl("--drive cd2 insert --label inserted").arg(&folder));
    stdout_of(backend.ctl("add --label added").arg(&folder));
    stdout_of(backend.ctl("add").arg(&folder));
    let expected = ["config", "line", "inserted", "added", "Seed"];
    assert_eq!(labels(&backend, 5), expected);
    backend.restart(Signal::KILL);
    assert_eq!(labels(&backend, 5), expected);
}

#[test]
fn a_saved_state_notices_a_change_in_the_folder() {
    let scratch = Scratch::new();
    scratch.file("original/sub/file", "text");
    scratch.sh("ln -s file original/sub/link; cp -a original in");
    let (backend, saved) = (Backend::serve([scratch.path("in")]), scratch.path("saved"));
    stdout_of(backend.ctl("save").arg(&saved));
    for change in ["printf TEXT >file", "mv file other", "touch new", "rm file", "ln -sf . link"] {
        scratch.sh(&format!("cd in/sub; {change}"));
        assert_mentions(&failure(backend.ctl("restore").arg(&saved), 1), &["in\" has changed"]);
        scratch.sh("rm -r in; cp -a original in");
        stdout_of(backend.ctl("restore").arg(&saved));
    }
}

#[test]
fn a_saved_album_stays_an_audio_cd_and_a_label_makes_it_data() {
    let scratch = Scratch::new();
    scratch.file("album/1.wav", wav(&music(0..300)));
    let (album, saved) = (scratch.path("album"), scratch.path("saved"));
    let backend = Backend::serve([&album]);
    stdout_of(backend.ctl("add --label songs").arg(&album));
    stdout_of(backend.ctl("save").arg(&saved));
    stdout_of(backend.ctl("restore").arg(&saved));
    let report = stdout_of(&mut command(&scratch, "inspect --label songs album"));
    assert_mentions(&report, &["songs", "ISO 9660"]);

    // Earlier releases made an audio CD of any folder with audio in it, and saved no labels.
    scratch.sh(r#"python3 -c 'import json; state = json.load(open("saved"))
del state["folders"], state["drives"][1], state["drives"][0]["labels"]
json.dump(state, open("saved", "w"))'; touch album/setup.exe"#);
    stdout_of(backend.ctl("restore").arg(&saved));
    let mut vmm = Vmm::ready(&backend.socket, 1);
    let illegal_mode_for_this_track = (5, 0x64, 0);
    assert_eq!(vmm.scsi(&read_10(16, 1), 2048).sense_code(), illegal_mode_for_this_track);
}

#[test]
fn the_sandboxed_backend_serves_what_export_writes_with_few_descriptors() {
    let scratch = Scratch::new();
    let folder = plain_folder(&scratch, "in");
    stdout_of(&mut command(&scratch, "export in out.iso"));
    let exported = std::fs::read(scratch.path("out.iso")).unwrap();

    // With no control socket, the sandbox is at its narrowest.
    let (mut serve, own) = (program(), Scratch::new());
    serve.arg("--socket-path").arg(own.path("socket")).arg(folder);
    serve.stderr(std::fs::File::create(own.path("log")).unwrap());
    let backend = Backend::around(Process::spawn(&mut serve), own);
    let mut vmm = Vmm::ready(&backend.socket, 1);
    let before = backend.process.count("fd");
    for (lba, expected) in (0..).step_by(24).zip(exported.chunks(24 * 2048)) {
        let read = read_10(lba, (expected.len() / 2048) as u16);
        assert!(vmm.scsi(&read, expected.len()).good() == expected, "{lba}");
    }
    assert!(backend.process.count("fd") <= before + 32);
    assert_eq!(backend.log(), "");
}

#[test]
fn an_export_replaces_no_file_of_the_folder() {
    let scratch = Scratch::new();
    scratch.file("in/old.iso", "precious");
    scratch.file("in/sub/old.bin", "precious");
    for output in ["in/old.iso", "in/sub/old.cue"] {
        let message = failure(command(&scratch, "export --force in").arg(output), 1);
        assert_mentions(&message, &[output, "being read"]);
    }
    stdout_of(&mut command(&scratch, "export in in/new.iso"));
}

#[test]
fn an_unreadable_file_is_refused_by_name() {
    use std::os::unix::process::CommandExt;

    let scratch = Scratch::new();
    scratch.file("in/sub/secret", "text");
    scratch.sh(&format!("cp '{PROGRAM}' program; chmod -R 755 .; chmod 0 in/sub/secret"));
    let mut inspect = Command::new(scratch.path("program"));
    if rustix::process::geteuid().is_root() {
        inspect.uid(65534);
    }
    let message = failure(inspect.arg("inspect").arg(scratch.path("in")), 1);
    assert_mentions(&message, &["sub/secret", "permission denied"]);
}

#[test]
fn a_backend_that_may_open_nothing_gets_a_folder_from_ctl() {
    let (scratch, own) = (Scratch::new(), Scratch::new());
    scratch.file("in/1.wav", wav(&music(0..300)));
    scratch.file("in/scans/notes.txt", "text");
    stdout_of(&mut command(&scratch, "export --label songs in out.iso"));
    let exported = std::fs::read(scratch.path("out.iso")).unwrap();

    let mut serve = program();
    serve.args(["--name", "folders", "--socket-path"]).arg(own.path("socket"));
    serve.env("XDG_RUNTIME_DIR", own.root());
    serve.stderr(std::fs::File::create(own.path("log")).unwrap());
    let backend = Backend::around(Process::spawn(&mut serve), own);
    for words in ["insert --label songs in", "save saved", "eject", "restore saved"] {
        let mut ctl = command(&scratch, &format!("ctl --name folders {words}"));
        stdout_of(ctl.env("XDG_RUNTIME_DIR", backend.folder.root()));
    }
    assert_eq!(labels(&backend, 1), ["songs"]);
    let read = read_10(0, (exported.len() / 2048) as u16);
    assert!(Vmm::ready(&backend.socket, 1).scsi(&read, exported.len()).good() == exported);
}
