//! A library for LD_PRELOAD that makes the writes and syncs of `*.disc` files fail or stall.
//! `storage.rs` builds it, and steers it through the counters in a shared file.
//!
//! A sync that fails also takes back what was written since the last one, as Linux may.

#![crate_type = "cdylib"]

use std::ffi::{c_char, c_int, c_void};
use std::fs::{self, File};
use std::os::fd::AsRawFd;
use std::sync::atomic::{AtomicU32, Ordering::SeqCst};
use std::sync::{Mutex, OnceLock};

unsafe extern "C" {
    fn dlsym(handle: *mut c_void, name: *const c_char) -> *mut c_void;
    fn mmap(
        at: *mut c_void,
        len: usize,
        prot: c_int,
        flags: c_int,
        fd: c_int,
        offset: i64,
    ) -> *mut c_void;
    fn pread64(fd: c_int, bytes: *mut u8, len: usize, offset: i64) -> isize;
    fn __errno_location() -> *mut c_int;
}

/// The first three count down, and act on the call that takes them to zero.
#[repr(C)]
struct Counters {
    fail_sync: AtomicU32,
    fail_write: AtomicU32,
    stall_sync: AtomicU32,
    /// 1 while a sync stalls. The test clears it.
    is_stalled: AtomicU32,
    failures: AtomicU32,
}

type Write = unsafe extern "C" fn(c_int, *const u8, usize, i64) -> isize;
type Sync = unsafe extern "C" fn(c_int) -> c_int;

static REAL: OnceLock<(&Counters, Write, Sync)> = OnceLock::new();
/// What the writes since the last sync have replaced.
static UNSYNCED: Mutex<Vec<(i64, Vec<u8>)>> = Mutex::new(Vec::new());

/// This runs before the sandbox is set up.
#[used]
#[unsafe(link_section = ".init_array")]
static INIT: extern "C" fn() = {
    extern "C" fn init() {
        let (next, read_write, shared) = (-1_isize as *mut c_void, 3, 1);
        let path = std::env::var_os("STORAGE_COUNTERS").unwrap();
        let file = File::options().read(true).write(true).open(path).unwrap();
        // SAFETY: The file is as long as the counters, and the C library's functions have these types.
        REAL.get_or_init(|| unsafe {
            let at = mmap(
                std::ptr::null_mut(),
                size_of::<Counters>(),
                read_write,
                shared,
                file.as_raw_fd(),
                0,
            );
            (
                &*at.cast(),
                std::mem::transmute::<*mut c_void, Write>(dlsym(next, c"pwrite64".as_ptr())),
                std::mem::transmute::<*mut c_void, Sync>(dlsym(next, c"fdatasync".as_ptr())),
            )
        });
    }
    init
};

fn is_disc(fd: c_int) -> bool {
    let path = fs::read_link(format!("/proc/self/fd/{fd}"));
    path.is_ok_and(|path| path.extension().is_some_and(|extension| extension == "disc"))
}

fn is_due(counter: &AtomicU32) -> bool {
    counter.fetch_update(SeqCst, SeqCst, |count| count.checked_sub(1)) == Ok(1)
}

fn fail(counters: &Counters) -> c_int {
    const EIO: c_int = 5;

    counters.failures.fetch_add(1, SeqCst);
    // SAFETY: It is this thread's own errno.
    unsafe { *__errno_location() = EIO };
    -1
}

#[unsafe(no_mangle)]
unsafe extern "C" fn pwrite64(fd: c_int, bytes: *const u8, len: usize, offset: i64) -> isize {
    let (counters, write, _) = REAL.wait();
    if is_disc(fd) {
        if is_due(&counters.fail_write) {
            return fail(counters) as isize;
        }
        let mut old = vec![0; len];
        // SAFETY: The buffer has `len` bytes.
        unsafe { pread64(fd, old.as_mut_ptr(), len, offset) };
        UNSYNCED.lock().unwrap().push((offset, old));
    }
    // SAFETY: These are the caller's arguments.
    unsafe { write(fd, bytes, len, offset) }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn fdatasync(fd: c_int) -> c_int {
    let (counters, write, sync) = REAL.wait();
    if !is_disc(fd) {
        // SAFETY: This is the caller's argument.
        return unsafe { sync(fd) };
    }
    if is_due(&counters.stall_sync) {
        counters.is_stalled.store(1, SeqCst);
        while counters.is_stalled.load(SeqCst) == 1 {
            std::thread::sleep(std::time::Duration::from_millis(1));
        }
    }
    let unsynced = std::mem::take(&mut *UNSYNCED.lock().unwrap());
    if !is_due(&counters.fail_sync) {
        // No test cuts the power, so the real sync would only take time.
        return 0;
    }
    for (offset, old) in unsynced.into_iter().rev() {
        // SAFETY: The buffer has that length.
        unsafe { write(fd, old.as_ptr(), old.len(), offset) };
    }
    fail(counters)
}
