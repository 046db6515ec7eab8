//! `vhost-cdrom ctl`.

use std::io::{BufRead, BufReader};
use std::process::Stdio;

use serde_json::{Value, json};

use crate::Bench;
use crate::support::backend::{Process, program};
use crate::support::cdb::*;
use crate::support::fixtures::{Scratch, failure, stdout_of};
use crate::support::{assert_mentions, wait_until};

impl Bench {
    fn run(&self, words: &str) -> String {
        stdout_of(&mut self.ctl(words))
    }

    fn json(&self, words: &str) -> Value {
        serde_json::from_str(&self.run(&format!("{words} --json"))).unwrap()
    }
}

#[test]
fn the_verbs_move_discs_and_a_relative_path_is_the_clients() {
    let mut bench = Bench::new("");
    assert_eq!(bench.run("insert 2.iso"), "");
    assert_eq!(bench.new_disc(), 2);
    let path = bench.discs.path("2.iso");
    let status = format!(
        "cd0: tray closed, VM attached and booted\n  {} (CD-ROM, 8.0 MiB)\n",
        path.display()
    );
    assert_eq!(bench.run("status"), status);

    let open = bench.json("open");
    assert_eq!((&open["tray-open"], &open["medium"]["filename"]), (&json!(true), &json!(path)));
    bench.run("close --drive cd0");
    assert_eq!(bench.new_disc(), 2);
    bench.run("eject");
    assert_eq!(bench.run("status"), "cd0: tray open, VM attached and booted\n  no disc\n");
    bench.run("reset");
    assert_eq!(bench.vmm.scsi(TEST_UNIT_READY, 0).sense_code(), (6, 0x29, 0));
}

#[test]
fn a_changers_slots_are_filled_selected_and_emptied() {
    let mut bench = Bench::new("--slots 3");
    bench.run("insert 3.iso --slot 2");
    assert_mentions(
        &bench.run("status"),
        &["individual changer", "* slot 0: /", "  slot 1: no disc", "changed"],
    );
    assert_eq!(bench.json("select 2")["current-slot"], 2);
    assert_eq!(bench.new_disc(), 3);
    bench.run("eject --slot 0");
    let slots = bench.json("status")[0]["slots"].take();
    assert_eq!([0, 1, 2].map(|slot| slots[slot]["medium"].is_null()), [true, true, false]);
    assert_mentions(&failure(&mut bench.ctl("select 3"), 1), &["slots 0 to 2"]);
}

#[test]
fn failures_say_what_to_do() {
    let mut bench = Bench::new("");
    assert_mentions(&failure(&mut bench.ctl("insert 9.iso"), 1), &["9.iso", "check the path"]);
    assert_mentions(
        &failure(&mut bench.ctl("eject --drive cd7"), 1),
        &["'cd7' not found", "are: cd0"],
    );
    assert_mentions(
        &failure(program().args(["ctl", "status"]).env("XDG_RUNTIME_DIR", bench.discs.root()), 1),
        &["--control"],
    );
    assert_mentions(&failure(&mut bench.ctl("wait never"), 2), &["first-read"]);
    assert_mentions(&failure(&mut bench.ctl("wait inserted --slot 4"), 1), &["no slot 4"]);
    let mut elsewhere = program();
    elsewhere.args(["ctl", "status", "--control"]).arg(bench.discs.path("none"));
    assert_mentions(&failure(&mut elsewhere, 1), &["none", "start the backend"]);

    bench.vmm.scsi(PREVENT, 0).good();
    for verb in ["eject", "open", "insert 2.iso"] {
        let message = failure(&mut bench.ctl(&format!("{verb} --timeout 0.01")), 1);
        assert_mentions(&message, &["locked by the guest", "force"]);
    }
    let output = bench.ctl("eject --timeout 0 --json").output().unwrap();
    assert_eq!(
        serde_json::from_slice::<Value>(&output.stdout).unwrap()["error"]["class"],
        "GenericError"
    );
    assert_eq!(bench.json("eject --force")["medium"], Value::Null);
}

#[test]
fn a_name_with_odd_characters_stays_text() {
    let bench = Bench::new("");
    let path = bench.discs.patterned("a \"b\",\n\x1b[2J.iso", 1);
    stdout_of(bench.ctl("insert").arg(&path));
    assert_eq!(bench.json("status")[0]["medium"]["filename"], json!(path));
    assert_eq!(bench.run("status").lines().count(), 2);
}

#[test]
fn wait_returns_at_once_for_a_state_that_holds_and_times_out_for_one_that_does_not() {
    let mut bench = Bench::new("");
    let check = |bench: &Bench, holding: &str, others: &str| {
        holding.split(' ').for_each(|state| drop(bench.run(&format!("wait {state} --timeout 0"))));
        for state in others.split(' ') {
            let message = failure(&mut bench.ctl(&format!("wait {state} --timeout 0.01")), 1);
            assert_mentions(&message, &["timed out", state]);
        }
    };
    check(&bench, "closed inserted unlocked", "open removed locked first-read eject-request");
    bench.disc();
    bench.vmm.scsi(PREVENT, 0).good();
    bench.qmp.call("blockdev-open-tray", json!({"id": "cd0"}));
    check(&bench, "first-read MEDIUM_FIRST_READ locked eject-request", "unlocked tray-moved");
    bench.run("eject --force");
    check(&bench, "open removed unlocked", "closed inserted first-read eject-request");
}

#[test]
fn wait_sees_a_state_that_lasts_only_a_moment() {
    let bench = Bench::new("");
    let mut waiter = Process::spawn(&mut bench.ctl("wait removed"));
    // The drive is empty only within a swap.
    wait_until("it notices", || bench.run("insert 2.iso").is_empty() && !waiter.is_running());
    assert!(waiter.wait().success());
}

#[test]
fn wait_with_a_timeout_waits_for_the_backend_too() {
    let scratch = Scratch::new();
    let start =
        |words: &str| Process::spawn(program().args(words.split(' ')).current_dir(scratch.root()));
    let mut too_early = program();
    too_early
        .args(["ctl", "wait", "closed", "--timeout=0", "--control"])
        .arg(scratch.path("control"));
    assert_mentions(&failure(&mut too_early, 1), &["timed out", "start the backend"]);
    let mut waiter = start("ctl --control control wait closed --timeout 60");
    let _backend = start("--socket-path socket --control control");
    assert!(waiter.wait().success());
}

#[test]
fn events_are_printed_until_the_backend_ends() {
    let mut bench = Bench::new("");
    let mut watchers =
        ["events", "events --json"].map(|w| Process::spawn(bench.ctl(w).stdout(Stdio::piped())));
    let readers = watchers.each_mut().map(|watcher| {
        let mut lines =
            BufReader::new(watcher.0.stdout.take().unwrap()).lines().map(Result::unwrap);
        std::thread::spawn(move || (lines.find(|line| line.contains("true")).unwrap(), lines))
    });
    wait_until("both print", || {
        bench.vmm.scsi(PREVENT, 0).good();
        bench.vmm.scsi(ALLOW, 0).good();
        readers.iter().all(|reader| reader.is_finished())
    });
    let [(text, _text), (json, _json)] = readers.map(|reader| reader.join().unwrap());
    assert_eq!(text, "cd0: DEVICE_LOCK_CHANGED locked=true");
    assert_eq!(serde_json::from_str::<Value>(&json).unwrap()["data"]["locked"], true);

    bench.qmp.call("quit", json!({}));
    assert!(watchers.iter_mut().all(|watcher| watcher.wait().success()));
}
