//! Settings of the whole process.

use std::os::unix::process::CommandExt;
use std::process::Command;

use rustix::process::{
    Resource, Rlimit, Signal, getrlimit, set_parent_process_death_signal, setrlimit,
};

/// Aborts the process on a panic. A backend that has lost a thread would hang the guest.
pub(crate) fn abort_on_panic() {
    let report = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        if !crate::image::is_catching_panics() {
            report(panic);
            std::process::abort();
        }
    }));
}

/// Full changers need more than the usual 1024 descriptors.
pub(super) fn allow_many_open_files() {
    let most = getrlimit(Resource::Nofile).maximum;
    // If this fails, opening an image later reports the lack of descriptors.
    let _ = setrlimit(Resource::Nofile, Rlimit { current: most, maximum: most });
}

pub(super) fn open_file_limit() -> u64 {
    getrlimit(Resource::Nofile).current.unwrap_or(u64::MAX)
}

/// glibc would keep some megabytes of freed download buffers for as long as the backend idles.
#[allow(unsafe_code)]
pub(super) fn give_back_large_buffers() {
    // SAFETY: This only sets one of the allocator's numbers, and no other thread runs yet.
    #[cfg(target_env = "gnu")]
    unsafe {
        libc::mallopt(libc::M_MMAP_THRESHOLD, 128 << 10);
    }
}

/// Has the kernel kill the child if this process is killed.
#[allow(unsafe_code)]
pub(super) fn end_with_parent(command: &mut Command) {
    // SAFETY: The closure makes one system call, and neither allocates nor takes a lock.
    unsafe {
        command.pre_exec(|| Ok(set_parent_process_death_signal(Some(Signal::KILL))?));
    }
}
