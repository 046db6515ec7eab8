//! Warns of a VMM that waits for its turn, which it would otherwise do in silence.

use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::net::UnixListener;
use std::thread;

use rustix::event::{EventfdFlags, PollFd, PollFlags, Timespec, eventfd, poll};

/// A VMM that reconnects may be back before the end of its old connection has been seen.
const RECONNECT_GRACE: Timespec = Timespec { tv_sec: 1, tv_nsec: 0 };

/// Runs `serve`, and meanwhile warns if another VMM waits at `listener`.
pub(crate) fn with_watch_for_second_vmm<R>(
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
        super::signal(&ended);
        result
    })
}

/// Whether one of them has become readable.
fn wait_for_any(fds: &[BorrowedFd<'_>], timeout: Option<&Timespec>) -> bool {
    let mut fds: Vec<PollFd<'_>> = fds.iter().map(|fd| PollFd::new(fd, PollFlags::IN)).collect();
    rustix::io::retry_on_intr(|| poll(&mut fds, timeout)).is_ok_and(|count| count > 0)
}
