//! Opens a file that the backend writes while it runs.

use std::fs::{self, File};
use std::io;
use std::path::Path;

use rustix::fs::{FlockOperation, Mode, OFlags, fcntl_setfl, flock};

use crate::staged::is_open_here;

/// An earlier output of the same `kind` is replaced, unless another backend still writes it.
pub(super) fn create(
    path: &Path,
    kind: &str,
    is_of_kind: impl Fn(&File) -> bool,
) -> io::Result<File> {
    match fs::metadata(path) {
        Ok(old) if !old.is_file() => return open_pipe(path),
        Ok(old) if old.len() > 0 && !is_of_kind(&File::open(path)?) => {
            return refuse(&format!("it exists and is no {kind}"));
        }
        Ok(old) if old.len() > 0 && is_open_here(&old) => {
            return refuse("it is in use as a disc or an output");
        }
        _ => {}
    }
    lock_and_empty(File::options().write(true).create(true).truncate(false).open(path)?)
}

/// As [`create`], for a file that a client has opened for reading and writing.
pub(super) fn adopt(
    file: File,
    kind: &str,
    is_of_kind: impl Fn(&File) -> bool,
) -> io::Result<File> {
    match file.metadata()? {
        old if !old.is_file() => Ok(fcntl_setfl(&file, OFlags::empty()).map(|()| file)?),
        old if old.len() > 0 && !is_of_kind(&file) => {
            refuse(&format!("it exists and is no {kind}"))
        }
        _ => lock_and_empty(file),
    }
}

fn refuse(cause: &str) -> io::Result<File> {
    Err(io::Error::other(format!("{cause}; choose another path")))
}

fn lock_and_empty(file: File) -> io::Result<File> {
    if flock(&file, FlockOperation::NonBlockingLockExclusive) == Err(rustix::io::Errno::WOULDBLOCK)
    {
        return refuse("a backend is writing to it");
    }
    file.set_len(0)?;
    Ok(file)
}

/// Opening a FIFO fails at once if it has no reader. Writes then wait for that reader.
pub(super) fn open_pipe(path: &Path) -> io::Result<File> {
    let fd =
        rustix::fs::open(path, OFlags::WRONLY | OFlags::NONBLOCK | OFlags::CLOEXEC, Mode::empty())?;
    fcntl_setfl(&fd, OFlags::empty())?;
    Ok(fd.into())
}
