//! Ordinary mistakes get the cause and the way out.

use std::os::unix::net::UnixStream;
use std::process::Command;

use crate::failure;
use crate::support::backend::{Backend, Process, program};
use crate::support::fixtures::{Scratch, stdout_of};
use crate::support::vmm::Vmm;
use crate::support::{assert_mentions, cdb, wait_until};

#[test]
fn arguments_that_lack_run_get_that_advice() {
    for words in ["x.iso", "--disk d x.iso", "x.iso -- qemu-system-x86_64 -m 1G"] {
        assert_mentions(&failure(program().args(words.split(' ')), 2), &["vhost-cdrom run"]);
    }
    assert!(!failure(program().arg("--no-such-option"), 2).contains("vhost-cdrom run"));
}

#[test]
fn a_dash_is_standard_output_or_is_refused() {
    let scratch = Scratch::new();
    for words in [
        "blank --media cd-r -",
        "run --state -",
        "run --disk -",
        "ctl save -",
        "ctl trace start -",
        "--socket-path -",
    ] {
        assert_mentions(
            &failure(program().args(words.split(' ')).current_dir(scratch.root()), 2),
            &["./-"],
        );
    }
    let mut command = program();
    command.current_dir(scratch.root()).stdout(std::fs::File::create(scratch.path("out")).unwrap());
    let mut backend = Backend::serve_as(command, ["--trace", "-"]);
    Vmm::connect(&backend.socket).scsi(cdb::INQUIRY, 36).good();
    stdout_of(&mut backend.ctl("quit"));
    assert!(backend.process.wait().success());
    let tshark =
        format!("'{}' trace out --pcap - | tshark -r -; ls", crate::support::backend::PROGRAM);
    let printed = scratch.sh(&tshark);
    assert!(
        printed.contains("Inquiry") && printed.ends_with("\nout\n") && !scratch.path("-").exists(),
        "{printed}"
    );
}

#[test]
fn only_a_text_that_reads_like_an_error_is_called_one() {
    let scratch = Scratch::new();
    let refusal = |text| failure(program().arg("inspect").arg(scratch.file("a", text)), 1);
    assert_mentions(&refusal("404: Not Found"), &["server's error"]);
    let message = refusal("#cloud-config\nhostname: example\n");
    assert!(message.contains("a folder that holds it") && !message.contains("server"), "{message}");
}

#[test]
fn a_qemu_without_shared_memory_is_told_how_to_share_it() {
    let backend = Backend::serve([""; 0]);
    let mut qemu = Command::new("qemu-system-x86_64");
    qemu.args("-accel tcg -nodefaults -display none".split(' '));
    let _qemu =
        Process::spawn(qemu.args(crate::support::machine::vhost_user_options(&backend.socket)));
    wait_until("it is dropped", || backend.log().contains("dropped"));
    assert_mentions(&backend.log(), &["not shared", "memory-backend-memfd"]);
}

#[test]
fn a_second_vmm_is_reported() {
    let backend = Backend::serve([""; 0]);
    let _first = Vmm::ready(&backend.socket, 1);
    let _second = UnixStream::connect(&backend.socket).unwrap();
    wait_until("it is reported", || backend.log().contains("a second VMM"));
}
