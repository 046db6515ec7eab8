//! Settings of the whole process.

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

/// A backend that has lost a thread would leave the guest waiting for ever.
pub(crate) fn abort_on_panic() {
    let report = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        if !crate::image::is_containing_panics() {
            report(panic);
            std::process::abort();
        }
    }));
}

/// Full changers need more than the usual 1024 descriptors.
pub(super) fn allow_many_open_files() {
    let most = getrlimit(Resource::Nofile).maximum;
    // If this fails, the image that finds no descriptor says so.
    let _ = setrlimit(Resource::Nofile, Rlimit { current: most, maximum: most });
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
