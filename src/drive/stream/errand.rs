//! The I/O of a stream, which is done outside the drive.

use std::io::{Read, Write};
use std::ops::Range;

use super::flow::BATCH_LEN;
use crate::disc::BLOCK_LEN;
use crate::disc::{Disc, Lba};
use crate::drive::Response;
use crate::drive::shape::{BlockLen, Shape};
use crate::drive::transfer::Transfer;
use crate::scsi::Sense;

#[derive(Debug)]
pub(super) enum Work {
    /// The sectors, and the part of their bytes that is wanted.
    Fetch(Disc, Range<Lba>, Range<usize>),
    /// With the cycle that is under way.
    Listen(u64),
    Talk(Vec<u8>),
    Store(Response),
}

/// One step of I/O. A stream's errands are run one at a time.
#[derive(Debug)]
pub(crate) struct Errand {
    /// Tells one PLAY or RECORD from the next.
    pub(crate) stream: u64,
    pub(super) work: Work,
}

#[derive(Debug)]
pub(super) enum Finding {
    Done,
    Input(Vec<u8>),
    SilentUntil(u64),
    Failure(Sense),
}

#[derive(Debug)]
pub(crate) struct Report {
    pub(super) stream: u64,
    pub(super) finding: Finding,
}

impl Errand {
    /// A bus neither waits nor fails: a failed read is silence, and a failed write goes unheard.
    pub(crate) fn run(self, input: &mut dyn Read, output: &mut dyn Write) -> Report {
        let finding = match self.work {
            Work::Fetch(disc, sectors, wanted) => {
                let mut bytes =
                    vec![0; sectors.end.sectors_after(sectors.start) as usize * BLOCK_LEN];
                let transfer =
                    Transfer::new(&disc, sectors, Shape::Blocks(BlockLen::STANDARD), None);
                let sense = Response::sectors(transfer).run_to_end(&mut &mut bytes[..]).sense;
                sense.map_or_else(|| Finding::Input(bytes[wanted].into()), Finding::Failure)
            }
            Work::Listen(cycle) => {
                let mut bytes = vec![0; BATCH_LEN];
                match input.read(&mut bytes) {
                    Ok(len @ 1..) => Finding::Input(bytes[..len].into()),
                    _ => Finding::SilentUntil(cycle),
                }
            }
            Work::Talk(bytes) => {
                let _unheard = output.write_all(&bytes);
                Finding::Done
            }
            Work::Store(change) => {
                change.run_to_end(&mut &mut [][..]).sense.map_or(Finding::Done, Finding::Failure)
            }
        };
        Report { stream: self.stream, finding }
    }
}
