//! The I/O of a stream, which is done outside the drive.

use std::io::{Read, Write};
use std::ops::Range;

use super::flow::BATCH_LEN;
use crate::disc::{BLOCK_LEN, Disc, Lba, Wait};
use crate::drive::completion::Completion;
use crate::drive::read::{Selection, Transfer};
use crate::drive::unit::mode::BlockLen;
use crate::drive::write::Change;
use crate::scsi::Sense;

#[derive(Debug)]
pub(super) enum Operation {
    /// The sectors, and the part of their bytes that is wanted.
    Fetch(Disc, Range<Lba>, Range<usize>),
    /// Receives packets from the bus. The number is the current cycle.
    Receive(u64),
    Transmit(Vec<u8>),
    Store(Box<Change>),
}

/// One step of I/O. A stream's I/O requests are run one at a time.
#[derive(Debug)]
pub(crate) struct IoRequest {
    /// Identifies the PLAY or RECORD that the request belongs to.
    pub(super) stream: u64,
    pub(super) work: Operation,
}

#[derive(Debug)]
pub(super) enum IoResult {
    Done,
    Input(Vec<u8>),
    SilentUntil(u64),
    Failure(Sense),
}

#[derive(Debug)]
pub(crate) struct IoCompletion {
    pub(super) stream: u64,
    pub(super) result: IoResult,
}

fn to_end(mut step: impl FnMut() -> Option<Completion>) -> Completion {
    loop {
        if let Some(completion) = step() {
            return completion;
        }
    }
}

impl IoRequest {
    #[cfg(feature = "backend")]
    pub(crate) fn stream(&self) -> u64 {
        self.stream
    }

    /// Runs the request. A failed read of the bus counts as silence, and a failed write is dropped.
    pub(crate) fn run(self, input: &mut dyn Read, output: &mut dyn Write) -> IoCompletion {
        let result = match self.work {
            Operation::Fetch(disc, sectors, wanted) => {
                let mut bytes =
                    vec![0; sectors.end.sectors_after(sectors.start) as usize * BLOCK_LEN];
                let mut transfer =
                    Transfer::new(&disc, sectors, Selection::Blocks(BlockLen::STANDARD), None);
                let sense = to_end(|| transfer.step(&mut &mut bytes[..], Wait::Yes)).sense;
                sense.map_or_else(|| IoResult::Input(bytes[wanted].into()), IoResult::Failure)
            }
            Operation::Receive(cycle) => {
                let mut bytes = vec![0; BATCH_LEN];
                match input.read(&mut bytes) {
                    Ok(len @ 1..) => IoResult::Input(bytes[..len].into()),
                    _ => IoResult::SilentUntil(cycle),
                }
            }
            Operation::Transmit(bytes) => {
                let _unheard = output.write_all(&bytes);
                IoResult::Done
            }
            Operation::Store(mut change) => to_end(|| change.step(&mut &mut [][..], Wait::Yes))
                .sense
                .map_or(IoResult::Done, IoResult::Failure),
        };
        IoCompletion { stream: self.stream, result }
    }
}
