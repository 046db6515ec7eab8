//! `ctl` finds a backend without `--control`, and opens files for its sandbox.

use std::process::Command;

use rustix::process::Signal;
use serde_json::{Value, json};

use crate::support::backend::{PROGRAM, Process, program};
use crate::support::cdb::*;
use crate::support::fixtures::{Scratch, failure, pattern, skip, stdout_of};
use crate::support::qmp::Qmp;
use crate::support::vmm::{Scsi, Vmm};
use crate::support::{album, assert_mentions, wait_until};

/// A user whose backends are the only ones.
struct User(Scratch);

impl User {
    fn command(&self, words: &str) -> Command {
        let mut command = program();
        command.env("XDG_RUNTIME_DIR", self.0.root()).current_dir(self.0.root());
        command.args(words.split_whitespace());
        command
    }

    fn run(&self, arguments: &str) -> Process {
        Process::spawn(self.command(&format!("run {arguments} -- sh -c")).arg("exec sleep 1000"))
    }

    fn ctl(&self, words: &str) -> String {
        stdout_of(&mut self.command(&format!("ctl {words}")))
    }

    fn names(&self) -> Vec<String> {
        self.ctl("list").lines().map(|line| line.split('\t').next().unwrap().into()).collect()
    }

    /// A backend that can read only a folder with nothing else in it, and its guest.
    fn serve(&self) -> (Process, Vmm) {
        self.0.patterned("own/first.iso", 20);
        let backend =
            Process::spawn(&mut self.command("--name a --socket-path own/socket own/first.iso"));
        self.ctl("status");
        (backend, Vmm::ready(&self.0.path("own/socket"), 1))
    }
}

#[test]
fn it_finds_the_only_backend_or_the_named_one() {
    let user = User(Scratch::new());
    assert_eq!(user.ctl("list"), "");
    user.0.patterned("a.iso", 20);
    let mut first = user.run("a.iso");
    // At once, while the backend is still starting.
    assert_mentions(&user.ctl("status"), &["no VM attached", "a.iso"]);

    let (mut second, mut named) = (user.run("a.iso"), user.run("--name web --control web.qmp"));
    ["a-2", "web"].iter().for_each(|name| drop(user.ctl(&format!("--name {name} status"))));
    assert_eq!(user.names(), ["a", "a-2", "web"]);
    let listed: Value = serde_json::from_str(&user.ctl("list --json")).unwrap();
    assert_eq!(listed[2]["pid"], named.0.id());
    assert_mentions(&failure(&mut user.command("ctl status"), 1), &["--name: a, a-2, web"]);
    assert_mentions(
        &failure(&mut user.command("ctl --name b wait open --timeout 0"), 1),
        &["a, a-2, web"],
    );
    assert_mentions(&failure(&mut user.command("run --name web"), 1), &["\"web\" runs already"]);
    assert_mentions(
        &stdout_of(user.command("ctl status").env("VHOST_CDROM_CONTROL", "web.qmp")),
        &["no disc"],
    );
    failure(&mut user.command("run --name ../x"), 2);

    user.ctl("--name web quit");
    assert_eq!(user.names(), ["a", "a-2"]);
    named.wait();
    first.signal(Signal::KILL);
    first.wait();
    user.ctl("quit");
    second.wait();
    assert_eq!(user.ctl("list"), "");
}

#[test]
fn a_folder_that_others_can_enter_is_not_used() {
    let user = User(Scratch::new());
    user.0.sh("mkdir -m 777 vhost-cdrom");
    assert_mentions(&failure(&mut user.command("ctl list"), 1), &["only you can enter"]);
    assert_mentions(
        &failure(&mut user.command("run --name a -- true"), 1),
        &["only you can enter"],
    );
    assert_mentions(&failure(&mut user.command("run -- true"), 0), &["ctl cannot find this VM"]);
}

#[test]
fn the_default_socket_reaches_only_what_a_client_has_opened() {
    let user = User(Scratch::new());
    if failure(user.command("run -- true").env("RUST_LOG", "info"), 0).contains("no Landlock") {
        return skip("the kernel has no Landlock");
    }
    let (_backend, mut vmm) = user.serve();
    let (given, beside) = (user.0.file("given.iso", [7; 4096]), user.0.patterned("beside.iso", 20));
    user.ctl("insert given.iso");
    vmm.scsi(TEST_UNIT_READY, 0);
    assert_eq!(vmm.scsi(&read_10(0, 1), 2048).good(), [7; 2048]);

    let mut qmp = Qmp::connect(&user.0.path("vhost-cdrom/a"));
    for path in [beside, given] {
        let refusal =
            qmp.refusal("blockdev-change-medium", json!({ "id": "cd0", "filename": path }));
        assert_mentions(&refusal, &["permission denied"]);
    }
    qmp.refusal("state-save", json!({ "filename": user.0.path("state") }));
}

#[test]
fn every_verb_with_a_file_works_through_the_default_socket() {
    let user = User(Scratch::new());
    let (_backend, mut vmm) = user.serve();
    user.ctl("trace start trace");
    user.ctl(&format!("insert {}", album::album(&user.0).display()));
    assert_mentions(&user.ctl("status"), &["play time 0:", "VM attached and booted"]);
    user.ctl("save state");

    user.0.blank("a.disc", "dvd-ram");
    user.ctl("insert a.disc");
    vmm.scsi(TEST_UNIT_READY, 0);
    vmm.run(Scsi { data_out: pattern(0..16), ..Scsi::new(&write_10(0, 16), 0) }).good();
    user.ctl("eject");
    stdout_of(&mut user.command("export a.disc a.iso"));
    let mut exported = vec![0; 16 * 2048];
    std::io::Read::read_exact(
        &mut std::fs::File::open(user.0.path("a.iso")).unwrap(),
        &mut exported,
    )
    .unwrap();
    assert!(exported == pattern(0..16));

    user.0.sh("mkdir -p seed/deep; cd seed/deep; seq 600 | xargs touch; echo marker >../a");
    assert_eq!(user.ctl("add seed"), "cd1\n");
    assert_mentions(&user.ctl("status --drive cd1"), &["volume \"seed\""]);
    stdout_of(&mut user.command("export seed seed.iso"));
    let expected = std::fs::read(user.0.path("seed.iso")).unwrap();
    vmm.run(Scsi::new(TEST_UNIT_READY, 0).to(1));
    assert!(
        vmm.run(Scsi::new(&read_10(0, (expected.len() / 2048) as u16), expected.len()).to(1))
            .good()
            == expected
    );

    user.ctl("restore state");
    assert_mentions(&user.ctl("status"), &[".cue"]);
    user.ctl("trace stop");
    assert_mentions(&user.0.sh("cat trace"), &["WRITE"]);
    user.0.file("notes", "keep");
    assert_mentions(&failure(&mut user.command("ctl trace start notes"), 1), &["no trace"]);
    failure(&mut user.command("ctl save notes"), 1);
    assert_eq!(user.0.sh("cat notes"), "keep");
}

#[test]
fn a_folder_with_more_files_than_descriptors_is_refused_and_harms_nothing() {
    let user = User(Scratch::new());
    user.0.sh("mkdir own many; cd many; seq 1500 | xargs touch");
    let mut shell = Command::new("sh");
    shell.args(["-c", "ulimit -n 1024; exec \"$0\" --name a --socket-path own/socket", PROGRAM]);
    let backend =
        Process::spawn(shell.env("XDG_RUNTIME_DIR", user.0.root()).current_dir(user.0.root()));
    assert_mentions(
        &failure(&mut user.command("ctl insert many"), 1),
        &["1024", "--sandbox-folder"],
    );
    wait_until("they are closed", || backend.count("fd") < 100);
    Vmm::ready(&user.0.path("own/socket"), 1);
}

#[test]
fn booted_holds_from_the_systems_driver_to_the_next_firmware() {
    use crate::support::vmm::{CONTROL, EVENT, REQUEST};

    let user = User(Scratch::new());
    let (_backend, mut vmm) = user.serve();
    let is_booted =
        || user.command("ctl wait booted --timeout 0").output().unwrap().status.success();
    vmm.boot(&[REQUEST], 0);
    vmm.scsi(&read_10(17, 1), 2048).good();
    assert!(!is_booted());
    let mut waiter = Process::spawn(&mut user.command("ctl wait booted"));
    vmm.boot(&[CONTROL, EVENT, REQUEST], 0);
    vmm.scsi(INQUIRY, 36).good();
    assert!(waiter.wait().success() && is_booted());
    drop(vmm);
    wait_until("the VM has gone", || !is_booted());
}
