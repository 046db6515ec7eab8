//! Saved state, and what a guest sees of a backend that is killed and started again.

use std::fs;

use rustix::process::Signal;
use serde_json::{Value, json};

use crate::Bench;
use crate::support::album::album;
use crate::support::assert_mentions;
use crate::support::backend::{Backend, program};
use crate::support::cdb::*;
use crate::support::fixtures::{Scratch, failure, pattern, stdout_of};
use crate::support::qmp::Qmp;
use crate::support::vmm::{REQUEST, Resume, Scsi, Vmm};
use crate::support::wait_until;

const ERROR_RECOVERY_PAGE: &str = "1a 08 01 00 ff 00";

#[test]
fn a_saved_state_holds_the_whole_drive() {
    let scratch = Scratch::new();
    let (sheet, iso, saved) =
        (album(&scratch), scratch.patterned("a.iso", 9), scratch.path("saved"));
    let old = Backend::serve([
        "--clock",
        "manual",
        "--slots",
        "3",
        iso.to_str().unwrap(),
        sheet.to_str().unwrap(),
    ]);
    stdout_of(&mut old.ctl("select 1"));
    stdout_of(&mut old.ctl("add --drive spare --target 7 --model cd-rom"));
    stdout_of(&mut old.ctl("open --drive spare"));
    stdout_of(&mut old.ctl("fault add --opcode 12 --nth 2 --status busy"));
    let vmm = &mut Vmm::ready(&old.socket, 1);
    vmm.scsi(TEST_UNIT_READY, 0);
    let list = hex("00*4 01 0a 00 09 00*8");
    vmm.run(Scsi { data_out: list, ..Scsi::new(&hex("15 10 00 00 10 00"), 0) }).good();
    [INQUIRY, PREVENT, &play(0, 300)].iter().for_each(|cdb| _ = vmm.scsi(cdb, 36).good());
    stdout_of(&mut old.ctl("clock advance 1"));
    stdout_of(old.ctl("save").arg(&saved));

    let new = Backend::serve(["--clock", "manual"]);
    stdout_of(new.ctl("restore").arg(&saved));
    let vmm = &mut Vmm::connect(&new.socket);
    vmm.scsi(TEST_UNIT_READY, 0).good();
    let status = |backend: &Backend| stdout_of(&mut backend.ctl("status --json"));
    assert_eq!(status(&new), status(&old));
    assert_eq!(vmm.scsi(INQUIRY, 36).status, 8);
    assert_eq!(vmm.scsi(&hex(ERROR_RECOVERY_PAGE), 255).good()[7], 9);
    assert_eq!(vmm.scsi(POLL_MEDIA, 8).good()[4], 2);
    assert_eq!(vmm.scsi(EJECT, 0).sense_code(), (5, 0x53, 2));
    stdout_of(&mut new.ctl("clock advance 1"));
    assert_eq!(vmm.scsi(POSITION, 16).good()[8..12], 150_u32.to_be_bytes());
    assert_eq!(vmm.run(Scsi::new(TEST_UNIT_READY, 0).to(7)).sense_code(), (6, 0x29, 0));
    assert_eq!(vmm.run(Scsi::new(TEST_UNIT_READY, 0).to(7)).sense_code(), (2, 0x3a, 2));
}

#[test]
fn a_running_guest_is_told_if_a_restore_changes_its_disc() {
    let mut bench = Bench::new("");
    stdout_of(&mut bench.ctl("save saved"));
    stdout_of(&mut bench.ctl("restore saved"));
    assert_eq!(bench.disc(), 1);
    stdout_of(&mut bench.ctl("insert 2.iso"));
    assert_eq!(bench.new_disc(), 2);
    stdout_of(&mut bench.ctl("restore saved"));
    assert_eq!(bench.new_disc(), 1);
}

#[test]
fn a_state_that_cannot_be_restored_changes_nothing() {
    let mut bench = Bench::new("");
    stdout_of(&mut bench.ctl("add 3.iso"));
    stdout_of(&mut bench.ctl("save saved"));
    stdout_of(&mut bench.ctl("insert 2.iso"));
    let before = stdout_of(&mut bench.ctl("status --json"));
    for (spoil, file, causes) in [
        ("sed 's/\"version\":1/\"version\":2/' saved >new", "new", &["version 2"][..]),
        ("head -c 500 saved >short", "short", &["cut short"]),
        ("sed 's/\"current\":0/\"current\":9/' saved >odd", "odd", &["damaged"]),
        ("truncate -s 33M large", "large", &["32 MiB"]),
        ("mkfifo pipe", "pipe", &["not a regular file"]),
        ("printf x | dd of=3.iso bs=1 seek=77777 conv=notrunc", "saved", &["3.iso", "changed"]),
        ("rm 3.iso", "saved", &["3.iso", "no such file"]),
    ] {
        bench.discs.sh(spoil);
        assert_mentions(&failure(bench.ctl("restore").arg(file), 1), &[&[file], causes].concat());
    }
    assert_eq!(stdout_of(&mut bench.ctl("status --json")), before);
    assert_eq!(bench.new_disc(), 2);
    assert_mentions(&failure(&mut bench.ctl("save short.iso/x"), 1), &["folder"]);
    assert_mentions(&failure(&mut bench.ctl("save 1.iso"), 1), &["no saved state"]);
}

#[test]
fn a_snapshot_goes_with_a_recordable_disc_as_it_was() {
    let mut bench = Bench::new("");
    bench.discs.blank("disc", "dvd+r");
    stdout_of(&mut bench.ctl("insert disc"));
    bench.vmm.scsi(TEST_UNIT_READY, 0);
    let write = |lba| Scsi { data_out: vec![5; 2048], ..Scsi::new(&write_10(lba, 1), 0) };
    bench.vmm.run(write(0)).good();
    stdout_of(&mut bench.ctl("save saved"));
    stdout_of(&mut bench.ctl("restore saved"));
    bench.vmm.run(write(1)).good();
    assert_mentions(&failure(&mut bench.ctl("restore saved"), 1), &["disc", "written to"]);
}

#[test]
fn the_state_file_follows_the_drive_through_a_kill_and_a_stop() {
    let scratch = Scratch::new();
    let state = scratch.path("state");
    let mut bench = Bench::new(&format!("--state {}", state.display()));
    stdout_of(&mut bench.ctl("insert 2.iso"));
    bench.backend.restart(Signal::KILL);
    bench.vmm.reconnect(&bench.backend.socket, Resume::AtUsedIndex);
    assert_eq!(bench.new_disc(), 2);

    bench.vmm.scsi(PREVENT, 0).good();
    wait_until("the lock is saved", || {
        fs::read_to_string(&state).unwrap().contains("\"prevent\":true")
    });
    for signal in [Signal::KILL, Signal::TERM] {
        bench.backend.restart(signal);
        bench.vmm.reconnect(&bench.backend.socket, Resume::AtUsedIndex);
        assert_eq!((bench.disc(), &bench.backend.status()["locked"]), (2, &json!(true)));
    }

    assert_mentions(&bench.backend.log(), &["state file", "overrides", "1.iso"]);

    stdout_of(&mut bench.ctl("save snapshot"));
    fs::remove_file(bench.discs.path("2.iso")).unwrap();
    bench.backend.restart(Signal::TERM);
    assert_mentions(&bench.backend.log(), &["2.iso", "starts without it"]);
    bench.vmm.reconnect(&bench.backend.socket, Resume::AtUsedIndex);
    assert_eq!(bench.vmm.scsi(TEST_UNIT_READY, 0).sense_code(), (2, 0x3a, 1));
    assert_mentions(&failure(&mut bench.ctl("restore snapshot"), 1), &["2.iso", "no such file"]);

    let mut slip = program();
    slip.arg("--socket-path")
        .arg(scratch.path("s"))
        .arg("--state")
        .arg(scratch.patterned("a.iso", 9));
    let refusal = failure(&mut slip, 1);
    assert!(refusal.contains("another path") && !refusal.contains("remove"), "{refusal}");
}

/// Sectors 0 and 1 hang, in every backend that this starts.
fn hanging(scratch: &Scratch) -> Backend {
    let (image, state) = (scratch.patterned("a.iso", 300), scratch.path("state"));
    let backend = Backend::serve([image.as_os_str(), "--state".as_ref(), state.as_os_str()]);
    Vmm::ready(&backend.socket, 1);
    stdout_of(&mut backend.ctl("fault add --hang --lba 0..1"));
    backend
}

#[test]
fn commands_that_were_overtaken_are_answered_once_after_a_kill() {
    for resume in [Resume::AtUsedIndex, Resume::AtAvailableIndex] {
        let scratch = Scratch::new();
        let mut backend = hanging(&scratch);
        let vmm = &mut Vmm::connect(&backend.socket);
        let read = |lba| Scsi::new(&read_10(lba, 1), 2048);
        let mut hung = Vec::new();
        for lba in 0..2 {
            hung.push((lba, vmm.send(read(lba))));
            // More than the rings remember.
            (2..200).for_each(|lba| _ = vmm.run(read(lba)).good());
            backend.restart(Signal::KILL);
            hung.push((9, vmm.send(read(9))));
            vmm.reconnect(&backend.socket, resume);
        }
        vmm.run(read(5)).good();
        Qmp::connect(&backend.control()).call("fault-clear", json!({ "id": "cd0" }));
        for (lba, sent) in hung {
            assert!(vmm.answer(sent).good() == pattern(lba..lba + 1));
        }
        vmm.run(read(6)).good();
        assert!(!vmm.ring(REQUEST).has_used());
    }
}

#[test]
fn a_kill_in_the_midst_of_reads_loses_none_and_repeats_none() {
    let scratch = Scratch::new();
    let mut backend = hanging(&scratch);
    let vmm = &mut Vmm::connect(&backend.socket);
    for round in 0..40 {
        let read = |lba| (lba, vmm.send(Scsi::new(&read_10(lba, 16), 16 * 2048)));
        let sent: Vec<_> = (0..40).map(|index| (index + round) % 40).map(read).collect();
        backend.restart(Signal::KILL);
        vmm.reconnect(
            &backend.socket,
            [Resume::AtUsedIndex, Resume::AtAvailableIndex][round as usize % 2],
        );
        vmm.scsi(TEST_UNIT_READY, 0).good();
        stdout_of(&mut backend.ctl("fault release"));
        for (lba, sent) in sent {
            assert!(vmm.answer(sent).good() == pattern(lba..lba + 16));
        }
        assert!(!vmm.ring(REQUEST).has_used());
    }
}

/// This file was saved by the first release, and has to be restored by every later one.
#[test]
fn a_state_of_version_1_is_restored() {
    let scratch = Scratch::new();
    let text = include_str!("state-v1.json").replace("ALBUM", album(&scratch).to_str().unwrap());
    let backend = Backend::serve(["--clock", "manual"]);
    stdout_of(backend.ctl("restore").arg(scratch.file("saved", text)));
    let status = backend.status();
    let facts: Value = ["/locked", "/current-slot", "/audio/state", "/audio/lba"]
        .map(|at| status.pointer(at).cloned())
        .into();
    assert_eq!(facts, json!([true, 1, "playing", 75]));
    assert_mentions(&stdout_of(&mut backend.ctl("fault list")), &["busy"]);
}

#[test]
fn a_state_file_has_one_backend_and_may_have_been_sorted_by_an_editor() {
    let scratch = Scratch::new();
    let (iso, state) = (scratch.patterned("a.iso", 9), scratch.path("state"));
    let mut backend = Backend::serve([&iso, &"--state".into(), &state]);
    backend.status();
    let mut second = program();
    second.arg("--socket-path").arg(scratch.path("other")).arg("--state").arg(&state);
    assert_mentions(&failure(&mut second, 1), &["a running backend keeps its state there"]);
    for saver in [&backend, &Backend::serve([&iso])] {
        assert_mentions(&failure(saver.ctl("save").arg(&state), 1), &["keeps its state there"]);
    }

    backend.process.signal(Signal::KILL);
    scratch.sh("python3 -m json.tool --sort-keys state sorted; chmod 600 sorted; mv sorted state");
    backend.restart(Signal::KILL);
    stdout_of(&mut backend.ctl("open"));
    assert_eq!(backend.status()["medium"]["size"], 9 * 2048);
    assert_eq!(scratch.sh("stat -c %a state"), "600\n");
}

#[test]
fn a_disc_that_is_write_protected_in_one_drive_stays_so() {
    let scratch = Scratch::new();
    let (disc, state) =
        (scratch.blank("disc", "dvd+r"), json!({ "filename": scratch.path("state") }));
    let backend = Backend::serve([&disc]);
    let mut qmp = Qmp::connect(&backend.control());
    qmp.call("device_add", json!({ "driver": "scsi-cd" }));
    qmp.call(
        "blockdev-change-medium",
        json!({ "id": "cd1", "filename": disc, "read-only-mode": "read-only" }),
    );
    qmp.call("state-save", state.clone());
    qmp.call("state-restore", state);
    let drives = qmp.call("query-block", json!({}));
    assert_eq!([&drives[0]["inserted"]["ro"], &drives[1]["inserted"]["ro"]], [false, true]);
}

#[test]
fn an_image_whose_name_cannot_be_saved_is_refused_at_the_save() {
    use std::os::unix::ffi::OsStrExt;

    let scratch = Scratch::new();
    let image = scratch.root().join(std::ffi::OsStr::from_bytes(b"caf\xe9.iso"));
    fs::write(&image, pattern(0..9)).unwrap();
    let backend = Backend::serve([&image]);
    assert_mentions(&failure(backend.ctl("save").arg(scratch.path("state")), 1), &["not UTF-8"]);
}

#[test]
fn a_folder_that_has_changed_comes_back_as_a_new_disc() {
    let scratch = Scratch::new();
    scratch.file("seed/a", "old");
    let mut backend =
        Backend::serve([scratch.path("seed"), "--state".into(), scratch.path("state")]);
    let mut vmm = Vmm::ready(&backend.socket, 1);
    scratch.file("seed/b", "new");
    backend.restart(Signal::TERM);
    assert_mentions(&backend.log(), &["seed", "has changed"]);
    vmm.reconnect(&backend.socket, Resume::AtUsedIndex);
    assert_eq!(vmm.scsi(TEST_UNIT_READY, 0).sense_code(), (6, 0x28, 0));
}
