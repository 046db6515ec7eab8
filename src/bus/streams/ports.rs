//! The files and FIFOs that stand in for the serial bus of an AV drive.

use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::fs::{Mode, OFlags};

use crate::bus::output;
use crate::drive::is_stream_start;

/// If a FIFO's writer sends nothing for this long, the bus counts as silent.
const WRITER_TIMEOUT: Duration = Duration::from_millis(200);
/// A FIFO's reader that takes nothing for this long loses the rest of the stream.
const READER_TIMEOUT: Duration = Duration::from_secs(5);

fn open(path: &Path, access: OFlags) -> io::Result<File> {
    Ok(rustix::fs::open(path, access | OFlags::NONBLOCK | OFlags::CLOEXEC, Mode::empty())?.into())
}

/// Tries again once if the other end was not ready.
fn with_timeout(
    file: &File,
    ready: PollFlags,
    timeout: Duration,
    mut attempt: impl FnMut() -> io::Result<usize>,
) -> io::Result<usize> {
    match attempt() {
        Err(error) if error.kind() == io::ErrorKind::WouldBlock => {
            poll(&mut [PollFd::new(file, ready)], Timespec::try_from(timeout).ok().as_ref())?;
            attempt()
        }
        result => result,
    }
}

/// Each recording reads a file from its start.
#[derive(Default)]
pub(super) struct Input {
    path: Option<PathBuf>,
    file: Option<File>,
}

impl Input {
    pub(super) fn new(path: Option<PathBuf>) -> Result<Self> {
        if let Some(path) = &path {
            let is_there = fs::metadata(path).is_ok_and(|file| !file.is_dir());
            ensure!(is_there, "there is no file or FIFO {path:?} to record from; make it first");
        }
        Ok(Self { path, file: None })
    }

    pub(super) fn close(&mut self) {
        self.file = None;
    }
}

impl Read for Input {
    fn read(&mut self, bytes: &mut [u8]) -> io::Result<usize> {
        let mut file: &File = match (&self.path, &mut self.file) {
            (None, _) => return Ok(0),
            (_, Some(file)) => file,
            (Some(path), closed) => closed.insert(
                open(path, OFlags::RDONLY)
                    .inspect_err(|error| log::warn!("cannot record from {path:?}: {error}"))?,
            ),
        };
        with_timeout(file, PollFlags::IN, WRITER_TIMEOUT, || file.read(bytes))
    }
}

/// A file gets every stream, one after another. A FIFO is closed after each.
#[derive(Default)]
pub(super) struct Output {
    fifo: Option<PathBuf>,
    file: Option<File>,
    has_failed: bool,
}

impl Output {
    pub(super) fn new(path: Option<PathBuf>, inputs: &[PathBuf]) -> Result<Self> {
        let Some(path) = path else { return Ok(Self::default()) };
        if fs::metadata(&path).is_ok_and(|old| !old.is_file() && !old.is_dir()) {
            return Ok(Self { fifo: Some(path), ..Self::default() });
        }
        let is_same = |input: &PathBuf| input.canonicalize().ok() == path.canonicalize().ok();
        ensure!(!inputs.iter().any(is_same), "{path:?} is recorded from; play to another path");
        let is_stream = |old: &File| {
            let mut start = [0; 16 << 10];
            old.read_at(&mut start, 0).is_ok_and(|len| is_stream_start(&start[..len]))
        };
        let file = output::create(&path, "AV stream", is_stream);
        let file = file.with_context(|| format!("cannot play to {path:?}"))?;
        Ok(Self { file: Some(file), ..Self::default() })
    }

    pub(super) fn close(&mut self) {
        if self.fifo.is_some() {
            (self.file, self.has_failed) = (None, false);
        }
    }
}

impl Write for Output {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if let (Some(path), None, false) = (&self.fifo, &self.file, self.has_failed) {
            // This fails while the FIFO has no reader.
            self.file = open(path, OFlags::WRONLY).ok();
        }
        let Some(mut file) = self.file.as_ref() else { return Ok(bytes.len()) };
        with_timeout(file, PollFlags::OUT, READER_TIMEOUT, || file.write(bytes)).inspect_err(
            |error| {
                log::warn!("the output of an AV stream ends here, and the stream goes on: {error}");
                (self.file, self.has_failed) = (None, true);
            },
        )
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
