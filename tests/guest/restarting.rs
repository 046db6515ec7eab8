//! A guest outlives its backend, and comes back from a snapshot.

use rustix::process::Signal;
use serde_json::json;

use crate::linux::{md5, name_drives};
use crate::support::backend::Backend;
use crate::support::fixtures::{Scratch, skip, stdout_of};
use crate::support::machine::{Machine, vhost_user_options};

#[test]
fn qemu_reconnects_and_with_a_state_file_the_guest_loses_nothing() {
    let scratch = Scratch::new();
    let version = scratch.sh("qemu-system-x86_64 -chardev socket,help || true");
    if !version.contains("reconnect-ms") {
        return skip(
            "this QEMU has no reconnect-ms; scripts/test-newer.sh runs this with one that has",
        );
    }
    let image = scratch.patterned("a.iso", 4096);
    let mut backend =
        Backend::serve([image.as_os_str(), "--state".as_ref(), scratch.path("state").as_os_str()]);
    let mut options = vhost_user_options(&backend.socket);
    options[1] += ",reconnect-ms=100";
    let mut guest = Machine::linux(&options);
    name_drives(&mut guest, 1);
    guest.sh("sleep 1000 </dev/cd0 >/dev/null 2>&1 &
              for reader in 1 2 3; do
                  (while :; do /bin/dd status=none bs=64k iflag=direct if=/dev/cd0 2>&1 | md5sum; done >>/tmp/sums &)
              done");
    let reads_go_on = "lines=$(wc -l </tmp/sums); until [ $(wc -l </tmp/sums) -gt $((lines + 3)) ]; do sleep 0.1; done";
    for signal in [Signal::KILL, Signal::KILL, Signal::TERM, Signal::KILL] {
        guest.sh(reads_go_on);
        backend.restart(signal);
    }
    guest.sh(reads_go_on);
    assert_eq!(guest.sh("sort -u /tmp/sums"), format!("{}  -", md5(&image)));
}

#[test]
fn after_loadvm_the_guest_is_told_unless_the_drives_state_is_restored_too() {
    const READ: &str = "/bin/dd status=none bs=64k iflag=direct <&7 2>&1 | md5sum";

    let scratch = Scratch::new();
    let (first, second) = (scratch.patterned("1.iso", 64), scratch.file("2.iso", [2; 64 * 2048]));
    scratch.sh("qemu-img create -f qcow2 snapshots.qcow2 1M");
    let backend = Backend::serve([&first]);
    let mut options = vhost_user_options(&backend.socket);
    options.extend([
        "-drive".into(),
        format!("if=none,file={}", scratch.path("snapshots.qcow2").display()),
    ]);
    let mut guest = Machine::linux(&options);
    name_drives(&mut guest, 1);
    // It has the disc open across the snapshot, as a mounted file system has.
    guest.sh(&format!("mkfifo /tmp/go /tmp/sum; (exec 7</dev/cd0; read _ </tmp/go; {READ} >/tmp/sum) >/dev/null 2>&1 & sleep 1"));
    let monitor = |guest: &mut Machine, line: &str| {
        assert_eq!(
            guest.monitor.call("human-monitor-command", json!({ "command-line": line })),
            ""
        );
    };
    guest.monitor("stop");
    monitor(&mut guest, "savevm before");
    stdout_of(backend.ctl("save").arg(scratch.path("state")));
    guest.monitor("cont");

    for restores_drive in [false, true] {
        stdout_of(backend.ctl("insert --force").arg(&second));
        guest.sh("until sg_turs /dev/generic0; do :; done");
        guest.monitor("stop");
        monitor(&mut guest, "loadvm before");
        if restores_drive {
            stdout_of(backend.ctl("restore --paused").arg(scratch.path("state")));
        }
        guest.monitor("cont");
        let sum = guest.sh("echo >/tmp/go; cat /tmp/sum");
        assert_ne!(sum[..32], md5(&second), "another disc's data came with no error");
        assert_eq!(sum[..32] == md5(&first), restores_drive);
    }
}
