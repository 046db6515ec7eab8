//! The sandbox, as seen from outside.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::CommandExt;
use std::process::Command;

use crate::Bench;
use crate::support::backend::{Backend, PROGRAM, Process, program};
use crate::support::fixtures::{Scratch, failure, skip, stdout_of};
use crate::support::vmm::Vmm;
use crate::support::{assert_mentions, cdb, wait_until};

/// Each thread's name, and whether seccomp filters it.
fn threads(process: &Process) -> Vec<(String, bool)> {
    let tasks = fs::read_dir(format!("/proc/{}/task", process.0.id())).unwrap();
    let own = fs::read_to_string("/proc/self/status").unwrap();
    let filters = |status: &str| {
        status.lines().find(|line| line.starts_with("Seccomp_filters")).map(String::from)
    };
    let statuses = tasks.flat_map(|task| fs::read_to_string(task.unwrap().path().join("status")));
    statuses
        .map(|status| (status.lines().next().unwrap().into(), filters(&status) != filters(&own)))
        .collect()
}

#[test]
fn every_thread_is_filtered_unless_the_sandbox_is_off() {
    let scratch = Scratch::new();
    let outputs = ["trace", "audio-out", "state"]
        .map(|name| format!("--{name} {} ", scratch.path(name).display()));
    let bench = Bench::new(&outputs.concat());
    let all = threads(&bench.backend.process);
    assert!(all.len() >= 10 && all.iter().all(|thread| thread.1), "{all:?}");
    assert!(threads(&Bench::new("--no-sandbox").backend.process).iter().all(|thread| !thread.1));
}

#[test]
fn run_confines_itself_and_not_its_vmm() {
    let scratch = Scratch::new();
    let vmm = "echo $$ >pid; mkdir made; exec sleep 60";
    let mut command = program();
    command.args(["run", "--trace", "trace", "--", "sh", "-c", vmm]).current_dir(scratch.root());
    let run = Process::spawn(&mut command);
    wait_until("it serves", || {
        scratch.path("made").exists() && threads(&run).iter().any(|t| t.0.contains("accept"))
    });
    assert!(threads(&run).iter().all(|thread| thread.1));
    assert_eq!(
        scratch.sh("grep Seccomp /proc/$(cat pid)/status"),
        scratch.sh("grep Seccomp /proc/$$/status")
    );
}

#[test]
fn named_folders_are_all_that_commands_can_use() {
    let (allowed, other) = (Scratch::new(), Scratch::new());
    let probe = program().args(["run", "--sandbox-folder", "/", "--", "true"]).output().unwrap();
    if String::from_utf8_lossy(&probe.stderr).contains("no Landlock") {
        return skip("the kernel has no Landlock");
    }
    let bench = Bench::new(&format!("--sandbox-folder {}", allowed.root().display()));
    for folder in [&allowed, &other] {
        folder.patterned("a.iso", 9);
        folder.blank("a.disc", "cd-r");
    }
    for (verb, name) in
        [("insert", "a.iso"), ("insert", "a.disc"), ("save", "saved"), ("trace start", "trace")]
    {
        assert_mentions(
            &failure(bench.ctl(verb).arg(other.path(name)), 1).to_lowercase(),
            &["permission denied"],
        );
        assert_eq!(stdout_of(bench.ctl(verb).arg(allowed.path(name))), "");
    }
    stdout_of(&mut bench.ctl("insert 2.iso"));
    failure(&mut bench.ctl("save beside-the-first-image"), 1);
}

#[test]
fn it_runs_without_root() {
    const NOBODY: u32 = 65_534;

    let scratch = Scratch::new();
    fs::set_permissions(scratch.root(), fs::Permissions::from_mode(0o777)).unwrap();
    stdout_of(Command::new("cp").arg(PROGRAM).arg(scratch.path("program")));
    scratch.patterned("a.iso", 9);
    let mut command = Command::new("sh");
    command.args(["-c", "exec ./program --socket-path socket --control control a.iso"]);
    if rustix::process::geteuid().is_root() {
        command.uid(NOBODY).gid(NOBODY);
    }
    let process = Process::spawn(command.current_dir(scratch.root()));
    let backend = Backend::around(process, scratch);
    Vmm::ready(&backend.socket, 1).scsi(&cdb::read_10(0, 1), 2048).good();
    stdout_of(backend.ctl("insert").arg(backend.folder.path("a.iso")));
    assert!(threads(&backend.process).iter().all(|thread| thread.1));
}

#[test]
fn paths_with_a_step_up_or_a_last_slash_are_ordinary() {
    let bench = Bench::new("");
    crate::support::album::album(&bench.discs);
    crate::support::album::silent_wav(&bench.discs, "1.wav", 300);
    bench.discs.sh("mkdir below songs; mv 1.wav songs; mv *.cue a.cue");
    for path in ["../a.cue", "../songs/"] {
        stdout_of(bench.ctl("insert").arg(path).current_dir(bench.discs.path("below")));
    }
    let name = bench.backend.status()["medium"]["filename"].take();
    assert!(!name.as_str().unwrap().contains("below"), "{name}");
}
