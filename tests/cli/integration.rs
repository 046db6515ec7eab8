//! The files in vmm-integration/, and the Debian package, judged by the tools that use them.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::UnixDatagram;
use std::process::Command;

use serde_json::Value;

use crate::support::backend::{PROGRAM, Process, program};
use crate::support::fixtures::{Scratch, failure, pattern, stdout_of};
use crate::support::vmm::Vmm;
use crate::support::{PATIENCE, assert_mentions, cdb, wait_until};

const ROOT: &str = env!("CARGO_MANIFEST_DIR");

fn example(name: &str) -> String {
    fs::read_to_string(format!("{ROOT}/vmm-integration/{name}")).unwrap()
}

/// A program of that name which prints its arguments.
fn cloud_hypervisor(scratch: &Scratch) -> std::path::PathBuf {
    scratch.sh("printf '#!/bin/sh\\necho \"$@\"' >cloud-hypervisor");
    fs::set_permissions(scratch.path("cloud-hypervisor"), fs::Permissions::from_mode(0o755))
        .unwrap();
    scratch.path("cloud-hypervisor")
}

#[test]
fn run_gives_cloud_hypervisor_the_device_and_shared_memory() {
    let scratch = Scratch::new();
    scratch.file("a,\"b/keep", "");
    let run = |options: &str| {
        let mut command = program();
        command
            .env("TMPDIR", scratch.path("a,\"b"))
            .args(["run", "--"])
            .arg(cloud_hypervisor(&scratch));
        command.args(options.split_whitespace());
        command
    };
    for (options, expected) in [
        ("--kernel k", "--kernel k --memory size=512M,shared=on --generic-vhost-user socket=\"/"),
        ("--memory=size=1G --cpus boot=2", "--memory size=1G,shared=on --cpus"),
        ("--memory size=1G,shared=on", "--memory size=1G,shared=on --generic"),
        (
            "--memory size=0 --memory-zone id=a id=b",
            "size=0 --memory-zone id=a,shared=on id=b,shared=on",
        ),
        ("--generic-vhost-user socket=own", "device_type=8,queue_sizes=[128,128,128] socket=own"),
    ] {
        assert_mentions(&stdout_of(&mut run(options)), &[expected, "a,\"\"b/vhost-cdrom-"]);
    }
    assert_mentions(&failure(&mut run("--memory size=1G,shared=off"), 1), &["shared=on"]);
    assert_mentions(&failure(&mut run("--restore=source_url=x"), 1), &["its own socket"]);
}

#[test]
fn the_script_for_cloud_hypervisor_cleans_up() {
    let scratch = Scratch::new();
    let (vmm, image) = (cloud_hypervisor(&scratch), scratch.path("a.iso"));
    let mut script = Command::new(format!("{ROOT}/vmm-integration/cloud-hypervisor.sh"));
    script.env("VHOST_CDROM", PROGRAM).env("CLOUD_HYPERVISOR", &vmm);
    script.arg(scratch.path("vm")).arg(image).arg("-v").current_dir(scratch.root());
    assert_mentions(&failure(&mut script, 1), &["a.iso", "no such file"]);

    scratch.patterned("a.iso", 9);
    assert_mentions(&failure(script.env("VHOST_CDROM", "absent"), 1), &["absent"]);
    script.env("VHOST_CDROM", PROGRAM);
    let words = stdout_of(&mut script);
    assert_mentions(&words, &["-v --generic-vhost-user socket=", "vm/socket\",device_type=8"]);
    assert!(!scratch.path("vm/socket").exists());

    scratch
        .sh("printf '#!/bin/sh\\necho $$ >new; mv new started; exec sleep 600' >cloud-hypervisor");
    let mut running = Process::spawn(&mut script);
    wait_until("the VMM has started", || scratch.path("started").exists());
    assert_mentions(&failure(&mut script, 1), &["has a backend already"]);
    running.signal(rustix::process::Signal::TERM);
    running.wait();
    scratch.sh("test ! -e /proc/$(cat started); test ! -e vm/socket");
}

#[test]
fn the_unit_is_valid_and_hardened() {
    let scratch = Scratch::new();
    for name in ["vhost-cdrom@.service", "vhost-cdrom@.socket"] {
        scratch.file(
            name,
            example(&format!("systemd/{name}")).replace("/usr/bin/vhost-cdrom", PROGRAM),
        );
    }
    // An exposure of at most 1.5 out of 10.
    let complaints = scratch
        .sh("systemd-analyze verify --man=no ./vhost-cdrom@.service ./vhost-cdrom@.socket 2>&1
         systemd-analyze security --offline=yes --threshold=15 ./vhost-cdrom@.service >/dev/null");
    assert_eq!(complaints, "");
}

#[test]
fn the_units_command_starts_on_a_connection_and_says_that_it_is_ready() {
    let scratch = Scratch::new();
    let (image, socket) = (scratch.patterned("vhost-cdrom-vm/a.iso", 9), scratch.path("socket"));
    let manager = UnixDatagram::bind(scratch.path("notify")).unwrap();
    manager.set_read_timeout(Some(PATIENCE)).unwrap();
    let unit = example("systemd/vhost-cdrom@.service");
    let line =
        unit.lines().find_map(|line| line.strip_prefix("ExecStart=/usr/bin/vhost-cdrom ")).unwrap();
    let line = line.replace("%t", scratch.root().to_str().unwrap()).replace("%i", "vm");
    let mut command = Command::new("systemd-socket-activate");
    command
        .arg("-l")
        .arg(&socket)
        .arg(format!("-ENOTIFY_SOCKET={}", scratch.path("notify").display()));
    command.env("SYSTEMD_LOG_LEVEL", "warning").arg(PROGRAM);
    let _backend =
        Process::spawn(command.args(line.replace("$OPTIONS", image.to_str().unwrap()).split(' ')));
    wait_until("the socket listens", || std::os::unix::net::UnixStream::connect(&socket).is_ok());

    let mut message = [0; 64];
    let len = manager.recv(&mut message).unwrap();
    assert_eq!(message[..len].trim_ascii(), b"READY=1");
    assert!(scratch.path("vhost-cdrom-vm/control").exists());
    assert!(Vmm::ready(&socket, 1).scsi(&cdb::read_10(1, 1), 2048).good() == pattern(1..2));
}

#[test]
fn the_debian_package_has_the_program_and_what_goes_with_it() {
    let scratch = Scratch::new();
    let manual = scratch.sh(&format!(
        "dpkg-deb -x \"$('{ROOT}/scripts/deb.sh' . '{PROGRAM}')\" .
         test -f lib/systemd/system/vhost-cdrom@.service
         bash -c '. usr/share/bash-completion/completions/vhost-cdrom; complete -p vhost-cdrom'
         zcat usr/share/man/man1/vhost-cdrom.1.gz usr/share/man/man1/vhost-cdrom-ctl-insert.1.gz \\
             usr/share/man/man1/vhost-cdrom-run.1.gz"
    ));
    assert_mentions(&manual, &[".TH vhost-cdrom 1", "socket\\-path", "Break the guest"]);
    assert_mentions(&manual, &["[IMAGE]... [\\-\\- <VMM COMMAND>...]", ".SH EXAMPLES"]);
    let descriptor =
        fs::read(scratch.path("usr/share/qemu/vhost-user/50-vhost-cdrom.json")).unwrap();
    let descriptor: Value = serde_json::from_slice(&descriptor).unwrap();
    let capabilities =
        scratch.sh(&format!(".{} --print-capabilities", descriptor["binary"].as_str().unwrap()));
    assert_eq!(serde_json::from_str::<Value>(&capabilities).unwrap()["type"], descriptor["type"]);
}
