//! Reads a trace file that is still being written.

use std::fs::File;
use std::io::{self, Read};
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::Path;

use rustix::event::{PollFd, PollFlags, Timespec, poll};

/// The backend writes its lines at about this interval.
const POLL_INTERVAL: Timespec = Timespec { tv_sec: 0, tv_nsec: 50_000_000 };
/// The first lines have times in microseconds, so this much tells two traces apart.
const HEAD_LEN: usize = 1024;

/// Waits for a moment. False if nobody reads our output any more, as after `head` has ended.
pub(super) fn pause() -> bool {
    let out = io::stdout();
    !poll(&mut [PollFd::new(&out, PollFlags::empty())], Some(&POLL_INTERVAL)).is_ok_and(|n| n > 0)
}

/// A regular file whose reads wait until it has grown. It ends when another trace replaces it.
pub(super) struct Follower<'a> {
    path: &'a Path,
    file: File,
    position: u64,
    head: Vec<u8>,
}

impl<'a> Follower<'a> {
    pub(super) fn new(path: &'a Path, file: File) -> Self {
        Self { path, file, position: 0, head: Vec::new() }
    }

    fn is_rewritten(&self) -> io::Result<bool> {
        let mut head = vec![0; self.head.len()];
        let has_same_head = self.file.read_exact_at(&mut head, 0).is_ok() && head == self.head;
        Ok(!has_same_head || self.file.metadata()?.len() < self.position)
    }

    fn is_at_path(&self) -> io::Result<bool> {
        let own = self.file.metadata()?;
        Ok(self.path.metadata().is_ok_and(|new| (new.dev(), new.ino()) == (own.dev(), own.ino())))
    }
}

impl Read for Follower<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while !self.is_rewritten()? {
            let len = self.file.read(buffer)?;
            if len > 0 || buffer.is_empty() || !self.is_at_path()? || !pause() {
                self.head.extend(buffer[..len].iter().take(HEAD_LEN - self.head.len()));
                self.position += len as u64;
                return Ok(len);
            }
        }
        Ok(0)
    }
}
