//! Turns a decoding library's panic over a damaged file into an error.

use std::cell::Cell;
use std::io;
use std::panic::{self, AssertUnwindSafe};

thread_local! {
    static IS_CONTAINING: Cell<bool> = const { Cell::new(false) };
}

/// After a panic, the caller throws away whatever `decode` was changing.
pub(super) fn contain<T>(decode: impl FnOnce() -> io::Result<T>) -> io::Result<T> {
    let was_containing = IS_CONTAINING.replace(true);
    let result = panic::catch_unwind(AssertUnwindSafe(decode));
    IS_CONTAINING.set(was_containing);
    result.unwrap_or_else(|_| Err(io::Error::other("the decoder cannot make sense of it")))
}

/// For a panic hook: this thread's panic will be caught.
#[cfg(feature = "backend")]
pub(crate) fn is_containing_panics() -> bool {
    IS_CONTAINING.get()
}
