//! Ends every process that the VMM's command has started. A wrapper script may have left the VM
//! itself as a grandchild.

use std::collections::HashSet;
use std::time::{Duration, Instant};
use std::{fs, io, thread};

use rustix::process::{self, Pid, Signal, WaitOptions};

/// How long each stage lasts, and the signal that it sends. The first lets a `tee` finish, and the
/// second lets QEMU flush its disks.
const STAGES: [(Duration, Option<Signal>); 3] = [
    (Duration::from_millis(100), None),
    (Duration::from_secs(3), Some(Signal::TERM)),
    (Duration::from_secs(3), Some(Signal::KILL)),
];
const POLL_INTERVAL: Duration = Duration::from_millis(10);

/// Dropping this ends all descendants of this process.
pub(super) struct Descendants(());

impl Descendants {
    /// From now on, a descendant whose parent ends becomes a child of this process.
    pub(super) fn adopt() -> io::Result<Self> {
        process::set_child_subreaper(Some(process::getpid()))?;
        Ok(Self(()))
    }
}

impl Drop for Descendants {
    fn drop(&mut self) {
        for (duration, signal) in STAGES {
            let (deadline, mut signalled) = (Instant::now() + duration, HashSet::new());
            while Instant::now() < deadline {
                if !reap() {
                    return;
                }
                if let Some(signal) = signal {
                    let new = children().filter(|&child| signalled.insert(child));
                    new.for_each(|child| _ = process::kill_process(child, signal));
                }
                thread::sleep(POLL_INTERVAL);
            }
        }
        log::warn!("a process of the VMM's command could not be ended");
    }
}

/// Collects the children that have ended, and says whether any is left.
fn reap() -> bool {
    loop {
        match process::wait(WaitOptions::NOHANG) {
            Ok(Some(_)) => {}
            Ok(None) => return true,
            Err(_) => return false,
        }
    }
}

/// A child's id stays its own until it is reaped, so no other process can be signalled by mistake.
fn children() -> impl Iterator<Item = Pid> {
    let own = std::process::id().to_string();
    fs::read_dir("/proc").into_iter().flatten().flatten().filter_map(move |entry| {
        let pid = Pid::from_raw(entry.file_name().to_str()?.parse().ok()?)?;
        let status = fs::read(entry.path().join("status")).ok()?;
        let status = String::from_utf8_lossy(&status);
        let parent = status.lines().find_map(|line| line.strip_prefix("PPid:"))?;
        (parent.trim() == own).then_some(pid)
    })
}
