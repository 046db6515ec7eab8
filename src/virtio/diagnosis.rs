//! Explains the mistakes in a VMM's command line that the protocol only shows as silence or as
//! "invalid parameters".

use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::net::UnixListener;
use std::thread;

use rustix::event::{EventfdFlags, PollFd, PollFlags, Timespec, eventfd, poll};
use vhost::vhost_user::Error as ProtocolError;
use vhost_user_backend::Error as DaemonError;

const SHARE_MEMORY: &str = ". The guest's memory is not shared with the backend. Give QEMU \
    `-object memory-backend-memfd,id=mem,size=SIZE,share=on -machine memory-backend=mem` (before \
    version 10, it cannot share a memory-backend-ram), or cloud-hypervisor `--memory shared=on`";
const UNOFFERED_FEATURE: &str = ". The guest has probably chosen a virtio feature that the \
    backend does not offer. If QEMU's -device has packed=on or iommu_platform=on, remove that";

/// A VMM that reconnects may be back before the end of its old connection has been seen.
const RECONNECT_GRACE: Timespec = Timespec { tv_sec: 1, tv_nsec: 0 };

/// The sentences to add to an error that has ended a connection, if any.
pub(super) fn advice_for(error: &DaemonError, has_memory: bool) -> &'static str {
    let DaemonError::HandleRequest(error) = error else { return "" };
    match error {
        ProtocolError::InvalidParam if has_memory => UNOFFERED_FEATURE,
        ProtocolError::InvalidParam => SHARE_MEMORY,
        // The library has no type for a ring that lies outside the shared memory.
        ProtocolError::ReqHandlerError(cause) if cause.to_string().contains("memory mapping") => {
            SHARE_MEMORY
        }
        _ => "",
    }
}

/// Runs `serve`, and meanwhile warns if another VMM waits at `listener`.
pub(super) fn with_watch_for_second_vmm<R>(
    listener: &UnixListener,
    serve: impl FnOnce() -> R,
) -> R {
    let Ok(ended) = eventfd(0, EventfdFlags::CLOEXEC) else { return serve() };
    let watch = || {
        if wait_for_any(&[listener.as_fd(), ended.as_fd()], None)
            && !wait_for_any(&[ended.as_fd()], Some(&RECONNECT_GRACE))
        {
            log::warn!(
                "a second VMM has connected, and waits until the first has gone; give each VM a backend of its own"
            );
        }
    };
    thread::scope(|scope| {
        // Without the thread, only the warning is missing.
        _ = thread::Builder::new().name("second VMM".into()).spawn_scoped(scope, watch);
        let result = serve();
        // A new counter cannot overflow, so this cannot fail.
        _ = rustix::io::write(&ended, &1_u64.to_ne_bytes());
        result
    })
}

/// Whether one of them has become readable.
fn wait_for_any(fds: &[BorrowedFd<'_>], timeout: Option<&Timespec>) -> bool {
    let mut fds: Vec<PollFd<'_>> = fds.iter().map(|fd| PollFd::new(fd, PollFlags::IN)).collect();
    rustix::io::retry_on_intr(|| poll(&mut fds, timeout)).is_ok_and(|count| count > 0)
}
