//! Reads a trace file that is still being written.

use std::fs::File;
use std::io::{self, Read, Seek};
use std::thread;
use std::time::Duration;

use crate::cli::logging;

/// The backend writes its lines at about this interval.
const POLL_INTERVAL: Duration = Duration::from_millis(50);

/// A regular file whose end is never reached: a read waits until the file has grown.
pub(super) struct Follower(pub(super) File);

impl Read for Follower {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            match self.0.read(buffer)? {
                0 if self.0.metadata()?.len() < self.0.stream_position()? => {
                    logging::report("a new trace has replaced the file");
                    self.0.rewind()?;
                }
                0 if !buffer.is_empty() => thread::sleep(POLL_INTERVAL),
                len => return Ok(len),
            }
        }
    }
}
