//! Every path that flushes a disc reports a failed sync, and makes no other drive wait for it.

use std::process::Stdio;

use rustix::process::Signal;

use crate::recorder::*;
use crate::support::backend::Process;
use crate::support::cdb::*;
use crate::support::fixtures::{failure, pattern, stdout_of};
use crate::support::storage::Counter;
use crate::support::vmm::*;
use crate::support::{assert_mentions, wait_until};

const SELECT_SLOT_1: &[u8] = &[0xa6, 0, 0, 0, 3, 0, 0, 0, 1, 0, 0, 0];
/// The response code of a deferred error (SPC-3 4.5.1).
const DEFERRED: u8 = 0x71;
const VERBS: [&str; 7] =
    ["save state", "open", "eject", "insert b.iso", "select 1", "reset", "restore other"];

/// 640 sectors are acknowledged, and 64 of them are durable.
fn unsynced(media: &str, options: &str) -> Recorder {
    let mut it = Recorder::new(media, options);
    stdout_of(&mut it.ctl("select 1"));
    stdout_of(&mut it.ctl("eject --slot 0"));
    stdout_of(&mut it.ctl("save other"));
    stdout_of(&mut it.ctl("insert --slot 0 a.disc"));
    stdout_of(&mut it.ctl("select 0"));
    it.past_attentions(write(0..64)).good();
    it.vmm.scsi(SYNCHRONIZE_CACHE, 0).good();
    it.vmm.run(write(64..640)).good();
    // A control command brings a state file up to date.
    it.backend.status();
    it
}

fn reload(it: &mut Recorder) {
    stdout_of(&mut it.ctl("open"));
    stdout_of(&mut it.ctl("close"));
}

#[track_caller]
fn assert_guest_is_told(it: &mut Recorder) {
    let answer = it.past_attentions(Scsi::new(SYNCHRONIZE_CACHE, 0));
    assert_eq!((answer.sense_code(), answer.sense[0] & 0x7f), (WRITE_ERROR, DEFERRED));
    it.past_attentions(Scsi::new(ALLOW, 0)).good();
}

#[test]
fn a_control_command_gets_the_error_and_then_so_does_the_guest() {
    for verb in VERBS {
        let mut it = unsynced("dvd+r", "");
        it.storage.set(Counter::FailSync, 1);
        assert_mentions(&failure(&mut it.ctl(verb), 1), &["a.disc", "Input/output error"]);
        assert!(!it.scratch.path("state").exists());
        // A reset does not make the drive forget it.
        assert_eq!(it.vmm.manage(LOGICAL_UNIT_RESET, lun(0, 0), 0), OK);
        assert_guest_is_told(&mut it);
    }
    let it = unsynced("dvd+r", "");
    it.storage.set(Counter::FailSync, 1);
    assert_mentions(&failure(&mut it.ctl("remove --drive cd0"), 1), &["a.disc"]);
}

#[test]
fn a_guests_command_gets_the_error_itself() {
    for command in [
        Scsi::new(EJECT, 0),
        Scsi::new(SELECT_SLOT_1, 0),
        protect(),
        Scsi::new(SYNCHRONIZE_CACHE, 0),
    ] {
        let mut it = unsynced("dvd+r", "");
        it.storage.set(Counter::FailSync, 1);
        assert_eq!(it.vmm.run(command).sense_code(), WRITE_ERROR);
        it.past_attentions(Scsi::new(ALLOW, 0)).good();
        it.backend.process.signal(Signal::TERM);
        assert!(it.backend.process.wait().success());
    }
}

#[test]
fn a_write_whose_sync_takes_earlier_ones_with_it_says_so() {
    let mut it = unsynced("dvd-ram", "");
    it.storage.set(Counter::FailSync, 1);
    let answer = it.vmm.run(forced(write(700..701)));
    assert_eq!((answer.sense_code(), answer.sense[0] & 0x7f), (WRITE_ERROR, DEFERRED));
}

#[test]
fn a_guests_reset_is_followed_by_the_error() {
    for function in [LOGICAL_UNIT_RESET, NEXUS_RESET] {
        let mut it = unsynced("dvd+r", "");
        it.storage.set(Counter::FailSync, 1);
        assert_eq!(it.vmm.manage(function, lun(0, 0), 0), OK);
        assert_guest_is_told(&mut it);
    }
}

#[test]
fn the_exit_status_tells_of_it_and_the_state_file_tells_the_guest() {
    let mut it = unsynced("dvd+r", "--state kept");
    it.storage.set(Counter::FailSync, 1);
    it.backend.process.signal(Signal::TERM);
    assert_eq!(it.backend.process.wait().code(), Some(1));
    assert_mentions(&it.backend.log(), &["a.disc", "Input/output error"]);
    it.backend.start_again();
    it.vmm.reconnect(&it.backend.socket, Resume::AtUsedIndex);
    assert_guest_is_told(&mut it);
}

#[test]
fn a_state_file_that_cannot_be_written_fails_the_command_and_the_end() {
    let scratch = crate::support::fixtures::Scratch::new();
    scratch.sh("mkdir gone");
    let mut it =
        Recorder::new("dvd+r", &format!("--state {}", scratch.path("gone/kept").display()));
    stdout_of(&mut it.ctl("open"));
    scratch.sh("mv gone elsewhere");
    assert_mentions(&failure(&mut it.ctl("close"), 1), &["carried out", "gone/kept"]);
    assert_eq!(it.backend.status()["tray-open"], false);
    it.backend.process.signal(Signal::TERM);
    assert_eq!(it.backend.process.wait().code(), Some(1));
}

#[test]
fn a_guest_that_outlives_a_killed_backend_learns_of_its_unsynced_writes() {
    let mut it = unsynced("dvd+r", "--state kept");
    it.backend.restart(Signal::KILL);
    it.vmm.reconnect(&it.backend.socket, Resume::AtUsedIndex);
    assert_guest_is_told(&mut it);

    // With all of it synced there is nothing to tell.
    reload(&mut it);
    it.past_attentions(forced(write(64..80))).good();
    it.backend.status();
    it.backend.restart(Signal::KILL);
    it.vmm.reconnect(&it.backend.socket, Resume::AtUsedIndex);
    it.vmm.scsi(SYNCHRONIZE_CACHE, 0).good();

    // A DVD-RAM's sectors are in place, and still count.
    let mut it = unsynced("dvd-ram", "--state kept");
    it.backend.restart(Signal::KILL);
    it.vmm.reconnect(&it.backend.socket, Resume::AtUsedIndex);
    it.vmm.scsi(SYNCHRONIZE_CACHE, 0).good();
    it.scratch.sh(&format!("'{}' export a.disc a.iso", crate::support::backend::PROGRAM));
    assert!(std::fs::read(it.scratch.path("a.iso")).unwrap() == pattern(0..640));
}

#[test]
fn a_slow_sync_holds_up_only_whoever_caused_it() {
    for command in [Scsi::new(EJECT, 0), Scsi::new(SELECT_SLOT_1, 0), protect()] {
        let mut it = unsynced("dvd+r", "");
        it.storage.set(Counter::StallSync, 1);
        let sent = it.vmm.send(command);
        it.storage.wait_for_stall();
        it.check_other_drive();
        it.vmm.scsi(INQUIRY, 36).good();
        stdout_of(&mut it.ctl("status"));
        assert!(!it.vmm.is_used(&sent));
        it.storage.release();
        it.vmm.answer(sent).good();
    }
    for verb in VERBS {
        let mut it = unsynced("dvd+r", "");
        it.storage.set(Counter::StallSync, 1);
        let mut ctl = Process::spawn(it.ctl(verb).stderr(Stdio::null()));
        it.storage.wait_for_stall();
        it.check_other_drive();
        it.vmm.scsi(INQUIRY, 36).good();
        assert!(ctl.is_running(), "{verb}");
        it.storage.release();
        assert!(ctl.wait().success());
    }
}

#[test]
fn a_flush_that_nobody_asked_for_is_done_and_reported_too() {
    let mut it = Recorder::timed("dvd+r");
    let sent = it.vmm.send(write(0..64));
    it.pass_time();
    it.vmm.answer(sent).good();
    // The disc leaves when the pickup gets there, so no command is waiting for the flush.
    stdout_of(&mut it.ctl("fault add --opcode read --remove --count 1"));
    let sent = it.vmm.send(Scsi::new(&read_10(0, 64), 64 * 2048));
    it.storage.set(Counter::FailSync, 1);
    it.pass_time();
    assert_eq!(it.vmm.answer(sent).sense_code().0, 2);
    wait_until("the guest is told", || it.vmm.scsi(TEST_UNIT_READY, 0).sense_code() == WRITE_ERROR);
}

/// Linux sends a command again after a medium error, whether that is deferred or not.
#[test]
fn after_a_loss_no_retry_succeeds_until_the_disc_is_reloaded() {
    let mut it = unsynced("dvd-ram", "--state kept");
    it.storage.set(Counter::FailSync, 1);
    for restarts in [false, true, false] {
        for command in [Scsi::new(SYNCHRONIZE_CACHE, 0), write(0..1)] {
            assert_eq!(it.past_attentions(command).sense_code(), WRITE_ERROR);
        }
        if restarts {
            it.backend.restart(Signal::TERM);
            it.vmm.reconnect(&it.backend.socket, Resume::AtUsedIndex);
        }
    }
    assert!(it.vmm.scsi(&read_10(3, 1), 2048).good() == pattern(3..4));
    reload(&mut it);
    it.past_attentions(forced(write(0..1))).good();
}

#[test]
fn nothing_succeeds_ahead_of_a_flush_that_then_fails() {
    let mut it = unsynced("dvd+r", "");
    it.storage.set(Counter::StallSync, 1);
    let mut first = Process::spawn(it.ctl("eject").stderr(Stdio::null()));
    it.storage.wait_for_stall();
    let eject = it.vmm.send(Scsi::new(EJECT, 0));
    let mut others =
        ["eject", "save state"].map(|verb| Process::spawn(it.ctl(verb).stderr(Stdio::null())));
    // The time for them to arrive. One that comes later is too late to be told.
    std::thread::sleep(std::time::Duration::from_secs(2));
    it.check_other_drive();
    assert!(!it.vmm.is_used(&eject) && others.iter_mut().all(Process::is_running));
    it.storage.set(Counter::FailSync, 1);
    it.storage.release();
    assert_eq!(it.vmm.answer(eject).sense_code(), WRITE_ERROR);
    assert!(others.iter_mut().chain([&mut first]).all(|ctl| ctl.wait().code() == Some(1)));
}

#[test]
fn the_end_waits_for_a_control_commands_flush() {
    for verb in ["open", "remove --drive cd0"] {
        let mut it = unsynced("dvd+r", "");
        it.storage.set(Counter::StallSync, 1);
        let _ctl = Process::spawn(it.ctl(verb).stderr(Stdio::null()));
        it.storage.wait_for_stall();
        it.backend.process.signal(Signal::TERM);
        std::thread::sleep(std::time::Duration::from_millis(300));
        assert!(it.backend.process.is_running(), "{verb}");
        it.storage.release();
        assert!(it.backend.process.wait().success());
        it.backend.start_again();
        it.vmm.reconnect(&it.backend.socket, Resume::AtUsedIndex);
        let last = it.past_attentions(Scsi::new(&read_10(639, 1), 2048));
        assert!(last.good() == pattern(639..640));
    }
}

#[test]
fn quit_gets_the_error_of_the_last_flush() {
    let mut it = unsynced("dvd+r", "");
    it.storage.set(Counter::FailSync, 1);
    assert_mentions(&failure(&mut it.ctl("quit"), 1), &["a.disc", "Input/output error"]);
    assert_eq!(it.backend.process.wait().code(), Some(1));
}

#[test]
fn a_start_that_fails_keeps_the_record_of_lost_writes() {
    let mut it = unsynced("dvd+r", "--state kept");
    it.backend.process.signal(Signal::KILL);
    it.backend.process.wait();
    let mut start = crate::support::backend::program();
    start.current_dir(it.scratch.root()).args([
        "--state",
        "kept",
        "--socket-path",
        "no/such/socket",
    ]);
    failure(&mut start, 1);
    it.backend.start_again();
    it.vmm.reconnect(&it.backend.socket, Resume::AtUsedIndex);
    assert_guest_is_told(&mut it);
}

#[test]
fn a_write_that_waits_for_the_laser_keeps_its_status_when_the_tray_opens() {
    let mut it = Recorder::timed("dvd+r");
    let sent = it.vmm.send(write(0..64));
    it.vmm.scsi(INQUIRY, 36).good();
    assert!(!it.vmm.is_used(&sent));
    stdout_of(&mut it.ctl("open"));
    it.vmm.answer(sent).good();
}
