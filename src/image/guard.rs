//! Turns a decoding library's panic over a damaged file into an error.

use std::cell::Cell;
use std::io;
use std::panic::{self, AssertUnwindSafe};

thread_local! {
    static IS_CATCHING: Cell<bool> = const { Cell::new(false) };
}

/// After a panic, the caller throws away whatever `decode` was changing.
pub(super) fn catch_panic<T>(decode: impl FnOnce() -> io::Result<T>) -> io::Result<T> {
    let was_catching = IS_CATCHING.replace(true);
    let result = panic::catch_unwind(AssertUnwindSafe(decode));
    IS_CATCHING.set(was_catching);
    result.unwrap_or_else(|_| Err(io::Error::other("the decoder cannot make sense of it")))
}

/// For a panic hook: this thread's panic will be caught.
#[cfg(feature = "backend")]
pub(crate) fn is_catching_panics() -> bool {
    IS_CATCHING.get()
}
