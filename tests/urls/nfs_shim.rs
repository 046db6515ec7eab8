//! A library for LD_PRELOAD that gives `flock` the rule of NFS: an exclusive lock needs a file
//! that is open for writing. See "NFS details" in flock(2).

#![crate_type = "cdylib"]

use std::ffi::{c_int, c_long};

const LOCK_EX: c_int = 2;
const F_GETFL: c_int = 3;
const O_ACCMODE: c_int = 3;
const O_RDONLY: c_int = 0;
const EBADF: c_int = 9;
const SYS_FLOCK: c_long = if cfg!(target_arch = "x86_64") { 73 } else { 32 };

unsafe extern "C" {
    fn fcntl(fd: c_int, command: c_int, ...) -> c_int;
    fn syscall(number: c_long, ...) -> c_long;
    fn __errno_location() -> *mut c_int;
}

#[unsafe(no_mangle)]
unsafe extern "C" fn flock(fd: c_int, operation: c_int) -> c_int {
    // SAFETY: The calls take only integers, and errno is this thread's own.
    unsafe {
        if operation & LOCK_EX != 0 && fcntl(fd, F_GETFL) & O_ACCMODE == O_RDONLY {
            *__errno_location() = EBADF;
            return -1;
        }
        syscall(SYS_FLOCK, fd, operation) as c_int
    }
}
