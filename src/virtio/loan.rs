//! Guest memory that a reader thread fills, and that can be taken from it at any moment.
//!
//! No call that may wait is given that memory, so a read that hangs never holds up an abort.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;

use parking_lot::Mutex;

use super::exchange::Exchange;
use crate::disc::{Buffer, Wait};
use crate::drive::TaskId;

/// How much a read that waits takes at a time. What follows is often in the page cache by then.
const BOUNCE_LEN: usize = 64 << 10;

#[derive(Default)]
pub(super) struct Loan(Mutex<Option<(TaskId, Exchange)>>);

impl Loan {
    pub(super) fn lend(&self, task: TaskId, exchange: Exchange) -> LentBuffer<'_> {
        let len = exchange.data_in().len();
        *self.0.lock() = Some((task, exchange));
        LentBuffer { loan: self, len }
    }

    pub(super) fn recall(&self, task: TaskId) -> Option<Exchange> {
        self.0.lock().take_if(|(own, _)| *own == task).map(|(_, exchange)| exchange)
    }
}

/// Once it is recalled, it takes everything and keeps nothing.
pub(super) struct LentBuffer<'a> {
    loan: &'a Loan,
    len: usize,
}

impl Buffer for LentBuffer<'_> {
    fn len(&self) -> usize {
        self.len
    }

    fn write(&mut self, at: usize, bytes: &[u8]) {
        if let Some((_, exchange)) = &*self.loan.0.lock() {
            exchange.data_in().write(at, bytes);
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
        let at_once = match &*self.loan.0.lock() {
            Some((_, exchange)) => exchange.data_in().read_file(at, len, file, offset, Wait::No),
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
