//! The choice between a CD and a DVD, and discs that a model cannot read.

use std::process::Command;

use rustix::process::Signal;
use serde_json::{Value, json};

use crate::failure;
use crate::support::album::mixed_mode;
use crate::support::assert_mentions;
use crate::support::backend::{Backend, program};
use crate::support::cdb::hex;
use crate::support::fixtures::{Scratch, stdout_of};
use crate::support::qmp::Qmp;
use crate::support::vmm::{Scsi, Vmm};

const CD_ROM: u8 = 0x08;
const DVD_ROM: u8 = 0x10;
const NINETY_MINUTE_DISC: u64 = 371_143;

fn command(scratch: &Scratch, words: &str) -> Command {
    let mut command = program();
    command.args(words.split(' ')).current_dir(scratch.root());
    command
}

/// The current profile of each drive, as GET CONFIGURATION gives it.
fn profiles(backend: &Backend, drives: u8) -> Vec<u8> {
    let mut vmm = Vmm::ready(&backend.socket, drives);
    let profile = |target: u8| {
        // These take the reports that the disc has changed.
        (0..3).for_each(|_| drop(vmm.run(Scsi::new(&[0; 6], 0).to(target))));
        vmm.run(Scsi::new(&hex("46 00*7 08 00"), 8).to(target)).good()[7]
    };
    (0..drives).map(profile).collect()
}

#[test]
fn the_medium_is_chosen_for_each_drive_and_outlasts_a_restart() {
    let scratch = Scratch::new();
    scratch.sparse("long.iso", NINETY_MINUTE_DISC);
    let small = scratch.patterned("small.iso", 20);
    scratch.file(
        "a.toml",
        "[[drive]]\nimage = 'long.iso'\nmedia = 'cd'\n[[drive]]\nimage = 'long.iso'",
    );
    let words = "--config a.toml --state state --media dvd small.iso";
    let mut backend = Backend::serve_as(command(&scratch, words), [""; 0]);
    assert_eq!(profiles(&backend, 3), [CD_ROM, DVD_ROM, DVD_ROM]);

    stdout_of(backend.ctl("add --media dvd").arg(&small));
    stdout_of(backend.ctl("--drive cd2 insert --media cd").arg(scratch.path("long.iso")));
    assert_eq!(profiles(&backend, 4), [CD_ROM, DVD_ROM, CD_ROM, DVD_ROM]);
    backend.restart(Signal::TERM);
    assert_eq!(profiles(&backend, 4), [CD_ROM, DVD_ROM, CD_ROM, DVD_ROM]);
}

#[test]
fn a_state_that_had_a_long_sheet_as_a_dvd_keeps_it_so() {
    let scratch = Scratch::new();
    scratch.sparse("long.iso", NINETY_MINUTE_DISC);
    scratch.file("a.cue", "FILE long.iso BINARY\nTRACK 1 MODE1/2048\nINDEX 1 0:0:0");
    let backend = Backend::serve_as(command(&scratch, "--media dvd a.cue"), [""; 0]);
    let mut state = Qmp::connect(&backend.control()).call("query-state", json!({}));
    // Earlier releases chose the DVD by size, and saved no choice.
    state["drives"][0].as_object_mut().unwrap().remove("media").unwrap();
    scratch.file("state", state.to_string());
    let backend = Backend::serve_as(command(&scratch, "--state state a.cue"), [""; 0]);
    assert_eq!(profiles(&backend, 1), [DVD_ROM]);
}

#[test]
fn a_folder_takes_the_choice_too() {
    let scratch = Scratch::new();
    scratch.file("in/a", "a");
    let report = stdout_of(&mut command(&scratch, "inspect --json --media dvd in"));
    assert_eq!(serde_json::from_str::<Value>(&report).unwrap()["profile"], "DVD-ROM");
}

#[test]
fn a_medium_that_cannot_hold_the_image_is_refused() {
    let scratch = Scratch::new();
    scratch.sparse("large.iso", 449_850);
    scratch.blank("blank", "cd-r");
    mixed_mode(&scratch);
    for (words, status, parts) in [
        ("inspect --media cd large.iso", 1, ["large.iso", "99 minutes"]),
        ("inspect --media dvd mixed.cue", 1, ["mixed.cue", "only a CD"]),
        ("inspect --media dvd blank", 1, ["blank", "recordable"]),
        ("inspect --media tape large.iso", 2, ["tape", "cd, dvd"]),
        ("--socket-path socket --media cd", 1, ["media", "name one"]),
    ] {
        assert_mentions(&failure(&mut command(&scratch, words), status), &parts);
    }
}

#[test]
fn a_disc_that_the_model_cannot_read_is_reported() {
    let scratch = Scratch::new();
    let long = scratch.sparse("long.iso", NINETY_MINUTE_DISC);
    let backend = Backend::serve_as(command(&scratch, "--model cd-rom long.iso"), [""; 0]);
    assert_mentions(
        &backend.whole_log(),
        &["long.iso", "no ISO 9660", "cannot read a DVD", "--media cd"],
    );

    let mut qmp = Qmp::connect(&backend.control());
    for (media, is_reported) in [("dvd", true), ("cd", false)] {
        let arguments = json!({ "id": "cd0", "filename": long, "media": media });
        let reply = qmp.call("blockdev-change-medium", arguments).to_string();
        assert_eq!(reply.contains("cannot read a DVD"), is_reported, "{reply}");
    }
    assert_eq!(profiles(&backend, 1), [CD_ROM]);
}

#[test]
fn the_sessions_of_an_iso_file_outlast_an_export() {
    let scratch = Scratch::new();
    scratch.file("in/a", "a");
    scratch.sh("genisoimage -quiet -o 1.iso in");
    let first = std::fs::metadata(scratch.path("1.iso")).unwrap().len() / 2048;
    scratch.sh(&format!("genisoimage -quiet -C 0,{first} -o 2.iso in; cat 1.iso 2.iso >a.iso"));
    stdout_of(&mut command(&scratch, "export a.iso b.cue"));
    let report = stdout_of(&mut command(&scratch, "inspect --json b.cue"));
    assert_eq!(
        serde_json::from_str::<Value>(&report).unwrap()["sessions"][1]["tracks"][0]["lba"],
        first
    );
    stdout_of(&mut command(&scratch, "export b.cue c.iso"));
    scratch.sh("cmp a.iso c.iso");
}
