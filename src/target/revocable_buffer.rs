//! Guest memory that an I/O worker fills, and that can be taken from it at any moment.
//!
//! No call that may wait is given that memory, so a read that hangs never holds up an abort.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;

use parking_lot::Mutex;

use super::command::Command;
use super::transport::TransportRequest;
use crate::disc::{Buffer, Wait};
use crate::drive::TaskId;

/// The size of the bounce buffer for a blocking read. The kernel has often read the rest ahead by
/// the time that it returns.
const BOUNCE_LEN: usize = 64 << 10;

/// Holds the command that a worker is busy with.
pub(super) struct ActiveCommand<R>(Mutex<Option<Command<R>>>);

impl<R: TransportRequest> ActiveCommand<R> {
    pub(super) fn none() -> Self {
        Self(Mutex::new(None))
    }

    pub(super) fn set(&self, command: Command<R>) -> RevocableBuffer<'_, R> {
        let len = command.request.data_in().len();
        *self.0.lock() = Some(command);
        RevocableBuffer { active: self, len }
    }

    pub(super) fn revoke(&self, task: TaskId) -> Option<Command<R>> {
        self.0.lock().take_if(|command| command.task == task)
    }
}

/// Once it is revoked, it discards what it is given.
pub(super) struct RevocableBuffer<'a, R> {
    active: &'a ActiveCommand<R>,
    len: usize,
}

impl<R: TransportRequest> Buffer for RevocableBuffer<'_, R> {
    fn len(&self) -> usize {
        self.len
    }

    fn write(&mut self, at: usize, bytes: &[u8]) {
        if let Some(command) = &*self.active.0.lock() {
            command.request.data_in().write(at, bytes);
        }
    }

    fn read_file(
        &mut self,
        at: usize,
        len: usize,
        file: &File,
        offset: u64,
        wait: Wait,
    ) -> io::Result<usize> {
        let at_once = match &*self.active.0.lock() {
            Some(command) => command.request.data_in().read_file(at, len, file, offset, Wait::No),
            None => Ok(len),
        };
        if wait == Wait::No || matches!(at_once, Ok(1..)) {
            return at_once;
        }
        let bytes = &mut [0; BOUNCE_LEN][..len.min(BOUNCE_LEN)];
        let len = file.read_at(bytes, offset)?;
        self.write(at, &bytes[..len]);
        Ok(len)
    }
}
