//! Options, the socket file and signals.

use std::os::unix::net::UnixListener;

use rustix::process::Signal;

use crate::failure;
use crate::support::backend::{Backend, PROGRAM, Process, program};
use crate::support::cdb::INQUIRY;
use crate::support::fixtures::{Scratch, stdout_of};
use crate::support::vmm::{Scsi, Vmm};
use crate::support::{assert_mentions, wait_until};

#[test]
fn capabilities_are_printed_whatever_else_is_given() {
    let printed = stdout_of(program().args(["--bogus", "missing.iso", "--print-capabilities"]));
    let json: serde_json::Value = serde_json::from_str(&printed).unwrap();
    assert_eq!(json, serde_json::json!({"type": "scsi"}));
}

#[test]
fn wrong_usage_ends_with_status_2() {
    assert_mentions(&failure(program().arg("disc.iso"), 2), &["--socket-path"]);
    assert_mentions(&failure(program().args(["--fd=3", "--socket-path=s"]), 2), &["--fd"]);
    assert_mentions(&failure(&mut program(), 2), &["Usage", "run", "inspect"]);
}

#[test]
fn a_descriptor_must_be_an_open_socket() {
    assert_mentions(&failure(program().arg("--fd=0"), 1), &["descriptor 0", "not a Unix stream"]);
    assert_mentions(&failure(program().arg("--fd=900"), 1), &["descriptor 900", "not open"]);
}

#[test]
fn signals_end_it_cleanly_with_or_without_a_vmm() {
    for (signal, is_attached) in [(Signal::TERM, true), (Signal::INT, false), (Signal::TERM, false)]
    {
        let mut backend = Backend::serve([""; 0]);
        let _vmm = is_attached.then(|| Vmm::ready(&backend.socket, 1));
        backend.process.signal(signal);
        assert!(backend.process.wait().success());
        assert_eq!(backend.folder.sh("ls -A"), "log\n");
        assert_eq!(backend.log(), "");
    }
}

#[test]
fn nohup_protects_it_from_a_hang_up() {
    let scratch = Scratch::new();
    let socket = scratch.path("socket");
    let mut command = std::process::Command::new("nohup");
    command.args([PROGRAM, "--socket-path"]).arg(&socket).current_dir(scratch.root());
    let backend = Process::spawn(&mut command);
    wait_until("the socket appears", || socket.exists());
    let status = scratch.sh(&format!("grep SigIgn /proc/{}/status", backend.0.id()));
    assert_eq!(u64::from_str_radix(status[7..].trim(), 16).unwrap() & 1, 1);
}

#[test]
fn a_stale_socket_is_replaced() {
    let scratch = Scratch::new();
    let socket = scratch.path("socket");
    let serve = || Process::spawn(program().arg("--socket-path").arg(&socket));
    let mut first = serve();
    wait_until("the socket appears", || socket.exists());
    first.signal(Signal::KILL);
    first.wait();

    let _second = serve();
    wait_until("it listens", || std::os::unix::net::UnixStream::connect(&socket).is_ok());
    Vmm::connect(&socket).scsi(INQUIRY, 36).good();
}

#[test]
fn a_socket_in_use_is_refused_and_its_owner_sees_nothing() {
    let scratch = Scratch::new();
    let owner = UnixListener::bind(scratch.path("busy")).unwrap();
    let message = failure(program().arg("--socket-path").arg(scratch.path("busy")), 1);
    assert_mentions(&message, &["busy", "in use"]);
    owner.set_nonblocking(true).unwrap();
    assert!(owner.accept().is_err() && scratch.path("busy").exists());
}

#[test]
fn a_path_that_cannot_be_the_socket_is_refused_and_left_alone() {
    let scratch = Scratch::new();
    let refusal = |path| failure(program().arg("--socket-path").arg(path), 1);
    assert_mentions(&refusal(scratch.file("notes", "keep")), &["notes", "not a socket"]);
    assert_eq!(scratch.sh("cat notes"), "keep");
    assert_mentions(&refusal(scratch.path("nowhere/socket")), &["nowhere", "folder"]);
    assert_mentions(&refusal(scratch.path(&"x".repeat(120))), &["107 bytes"]);
}

#[test]
fn there_is_room_for_255_drives_and_no_more() {
    let scratch = Scratch::new();
    let image = scratch.patterned("disc.iso", 1);
    let backend = Backend::serve(vec![&image; 255]);
    Vmm::connect(&backend.socket).run(Scsi::new(INQUIRY, 36).to(254)).good();
    let mut command = program();
    command.arg("--socket-path").arg(scratch.path("socket")).args(vec![&image; 256]);
    assert_mentions(&failure(&mut command, 1), &["at most 255"]);
}
