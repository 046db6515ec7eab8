//! A command on its way out of the drive.

#[cfg(feature = "backend")]
use std::ops::Range;

use crate::disc::{Buffer, Wait};
#[cfg(feature = "backend")]
use crate::disc::{Disc, Lba};
use crate::drive::completion::Completion;
#[cfg(feature = "backend")]
use crate::drive::faults::Firing;
use crate::drive::faults::ResponseFault;
use crate::drive::read::Transfer;
use crate::drive::time::Time;
use crate::drive::write::{Change, Flush};
use crate::scsi::{Reply, Sense};

/// A command that the drive is done with, but whose data has yet to be moved.
///
/// It does not borrow the drive, and keeps its disc even if that is taken out meanwhile.
#[derive(Debug)]
#[must_use]
pub struct Response {
    body: Body,
    fault: Option<Box<ResponseFault>>,
    /// The flushes that the command has caused. The command is answered after them, and fails if
    /// one does.
    flushes: Vec<Flush>,
    /// When the response became ready, if the command was pending.
    pub(super) ready_at: Option<Time>,
}

#[derive(Debug)]
enum Body {
    NoData(Completion),
    Reply(Vec<u8>),
    Sectors(Transfer),
    Change(Box<Change>),
}

impl Body {
    fn step(&mut self, buffer: &mut dyn Buffer, wait: Wait) -> Option<Completion> {
        match self {
            Self::NoData(completion) => Some(*completion),
            Self::Reply(bytes) if bytes.len() > buffer.len() => Some(Completion::OVERRUN),
            Self::Reply(bytes) => {
                buffer.write(0, bytes);
                Some(Completion { data_in_len: bytes.len(), ..Completion::GOOD })
            }
            Self::Sectors(transfer) => transfer.step(buffer, wait),
            Self::Change(change) => change.step(buffer, wait),
        }
    }
}

impl Response {
    fn new(body: Body) -> Self {
        Self { body, fault: None, flushes: Vec::new(), ready_at: None }
    }

    pub(crate) fn with_fault(self, fault: Option<Box<ResponseFault>>) -> Self {
        Self { fault, ..self }
    }

    pub(crate) fn after(self, flushes: Vec<Flush>) -> Self {
        Self { flushes, ..self }
    }

    /// Whether the command has changed a disc. Such a response has to be run to its end even after
    /// an abort, as the guest would otherwise send the command again.
    pub fn must_finish(&self) -> bool {
        matches!(self.body, Body::Change(_)) || !self.flushes.is_empty()
    }

    pub(crate) fn without_data(completion: Completion) -> Self {
        Self::new(Body::NoData(completion))
    }

    pub(crate) fn reply(reply: Reply) -> Self {
        Self::new(Body::Reply(reply.into_bytes()))
    }

    pub(crate) fn sectors(transfer: Transfer) -> Self {
        Self::new(Body::Sectors(transfer))
    }

    pub(crate) fn change(change: Box<Change>) -> Self {
        Self::new(Body::Change(change))
    }

    /// Moves up to 4 MiB of the data to `buffer`, which has to be the same in every step. `None`
    /// asks for another step, with [`Wait::Yes`]. Pass the completion to [`Drive::complete`].
    ///
    /// [`Drive::complete`]: crate::drive::Drive::complete
    pub fn step(&mut self, buffer: &mut dyn Buffer, wait: Wait) -> Option<Completion> {
        for flush in &self.flushes {
            if !(if wait == Wait::Yes { flush.run().is_ok() } else { flush.peek()? }) {
                // A change of its own must not be left in the queue.
                if let Body::Change(change) = &mut self.body {
                    change.step(buffer, wait)?;
                }
                return Some(Completion::failed(Sense::WRITE_ERROR));
            }
        }
        match &self.fault {
            None => self.body.step(buffer, wait),
            Some(fault) => fault.around(buffer, |buffer| self.body.step(buffer, wait)),
        }
    }

    pub(crate) fn run_to_end(mut self, buffer: &mut dyn Buffer) -> Completion {
        loop {
            if let Some(completion) = self.step(buffer, Wait::Yes) {
                return completion;
            }
        }
    }
}

/// For tracing, and for coalescing reads.
#[cfg(feature = "backend")]
impl Response {
    pub(crate) fn ready_at(&self) -> Option<Time> {
        self.ready_at
    }

    pub(crate) fn firings(&self) -> &[Firing] {
        self.fault.as_ref().map_or(&[], |fault| &fault.firings)
    }

    /// The sectors that a read has yet to move.
    pub(crate) fn sectors_left(&self) -> Option<(&Disc, Range<Lba>)> {
        let Body::Sectors(transfer) = &self.body else { return None };
        Some((transfer.disc(), transfer.sectors()))
    }

    /// Whether its owner may copy the sectors itself, with [`Disc::read_plain`], and after later
    /// commands.
    pub(crate) fn may_be_prefilled(&self) -> bool {
        self.fault.is_none()
            && self.flushes.is_empty()
            && matches!(&self.body, Body::Sectors(read) if read.may_be_prefilled())
    }

    /// Its owner has copied the sectors before `end`.
    pub(crate) fn skip_to(&mut self, end: Lba) {
        if let Body::Sectors(transfer) = &mut self.body {
            transfer.skip_to(end);
        }
    }

    pub(crate) fn into_transfer(self) -> Option<Transfer> {
        if let Body::Sectors(transfer) = self.body { Some(transfer) } else { None }
    }
}
