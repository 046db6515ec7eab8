//! `run` takes its VM with it however it ends, and leaves the terminal as it was.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use rustix::process::{Pid, Signal, kill_process};
use rustix::pty::{self, OpenptFlags};
use rustix::termios::tcgetattr;

use crate::support::backend::{Process, program};
use crate::support::fixtures::Scratch;
use crate::support::wait_until;

const QEMU: &str = "qemu-system-x86_64 -S -nodefaults -display none -pidfile pid";

fn run(scratch: &Scratch) -> std::process::Command {
    let mut command = program();
    command.env("TMPDIR", scratch.path("tmp")).env("XDG_RUNTIME_DIR", scratch.root());
    scratch.sh("mkdir -p tmp");
    command.current_dir(scratch.root()).args(["run", "--"]);
    command
}

fn pid_in(scratch: &Scratch) -> i32 {
    let read = || std::fs::read_to_string(scratch.path("pid")).ok()?.trim().parse().ok();
    wait_until("the VMM runs", || read().is_some());
    read().unwrap()
}

fn is_running(pid: i32) -> bool {
    let status = std::fs::read_to_string(format!("/proc/{pid}/status"));
    status.is_ok_and(|status| !status.contains("State:\tZ"))
}

#[test]
fn no_vm_outlives_it_not_even_behind_a_wrapper() {
    let wrapped = format!("{QEMU} \"$@\"; true");
    let stubborn = "trap '' TERM; sleep 1000 & echo $! >pid; wait";
    for (vmm, signal) in [
        (QEMU.split(' ').collect(), Signal::KILL),
        (vec!["sh", "-c", &wrapped, "sh"], Signal::KILL),
        (vec!["sh", "-c", &wrapped, "sh"], Signal::TERM),
        (vec!["sh", "-c", stubborn], Signal::KILL),
    ] {
        let scratch = Scratch::new();
        let mut backend = Process::spawn(run(&scratch).args(vmm));
        let vm = pid_in(&scratch);
        backend.signal(signal);
        backend.wait();
        assert!(signal == Signal::KILL || !is_running(vm));
        wait_until("the VM ends", || !is_running(vm));
        wait_until("its files are gone", || {
            scratch.sh("find tmp vhost-cdrom -mindepth 1").is_empty()
        });
    }
}

#[test]
fn the_vmm_ends_with_a_supervisor_that_is_killed() {
    let scratch = Scratch::new();
    let vmm = "echo $PPID >parent; echo $$ >pid; exec sleep 1000";
    let mut backend = Process::spawn(run(&scratch).args(["sh", "-c", vmm]));
    let vm = pid_in(&scratch);
    let supervisor = scratch.sh("cat parent").trim().parse().unwrap();
    kill_process(Pid::from_raw(supervisor).unwrap(), Signal::KILL).unwrap();
    assert_eq!(backend.wait().code(), Some(137));
    wait_until("the VM ends", || !is_running(vm));
}

#[test]
fn the_terminal_gets_its_modes_and_its_line_wrap_back() {
    let scratch = Scratch::new();
    let master =
        pty::openpt(OpenptFlags::RDWR | OpenptFlags::NOCTTY | OpenptFlags::CLOEXEC).unwrap();
    pty::unlockpt(&master).unwrap();
    let name = pty::ptsname(&master, Vec::new()).unwrap().into_string().unwrap();
    let open = || File::options().read(true).write(true).open(Path::new(&name)).unwrap();
    let terminal = open();
    let before = format!("{:?}", tcgetattr(&terminal).unwrap());

    let vmm = r"stty raw -echo; printf '\033[?7l'; kill -9 $$";
    let mut command = run(&scratch);
    let status = command.args(["sh", "-c", vmm]).stdin(open()).stdout(open()).status().unwrap();
    assert_eq!(status.code(), Some(137));
    assert_eq!(format!("{:?}", tcgetattr(&terminal).unwrap()), before);
    drop((command, terminal));
    let mut shown = Vec::new();
    _ = File::from(master).read_to_end(&mut shown);
    // DECAWM: l turns the wrap off, and h on.
    assert!(shown.starts_with(b"\x1b[?7l\x1b[?7h"), "{shown:?}");
}
