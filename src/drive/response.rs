//! A command on its way out of the drive.

use std::ops::Range;

use super::fault::{Distortion, Firing, TransportFailure};
use super::recorder::Change;
use super::transfer::Transfer;
use super::{Flush, Time};
use crate::disc::{Buffer, Disc, Lba, Wait};
use crate::scsi::{Reply, Sense, Status};

/// How a command ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Completion {
    /// The SCSI status.
    pub status: Status,
    /// The reason for a CHECK CONDITION.
    pub sense: Option<Sense>,
    /// How many bytes at the start of the data-in buffer are valid.
    pub data_in_len: usize,
    /// How many bytes of data-out the drive took.
    pub data_out_len: usize,
    /// A buffer was too small for the command, which failed with no valid data.
    pub overrun: bool,
    /// What a transport should report in place of the status, which is TASK ABORTED.
    pub transport_failure: Option<TransportFailure>,
}

impl Completion {
    pub(super) const GOOD: Self = Self::with_status(Status::Good);
    pub(super) const OVERRUN: Self =
        Self { overrun: true, ..Self::failed(Sense::INVALID_FIELD_IN_CDB) };

    pub(super) const fn with_status(status: Status) -> Self {
        Self {
            status,
            sense: None,
            data_in_len: 0,
            data_out_len: 0,
            overrun: false,
            transport_failure: None,
        }
    }

    pub(super) const fn lost(failure: TransportFailure) -> Self {
        Self { transport_failure: Some(failure), ..Self::with_status(Status::TaskAborted) }
    }

    pub(super) const fn failed(sense: Sense) -> Self {
        Self { sense: Some(sense), ..Self::with_status(Status::CheckCondition) }
    }
}

/// CHECK CONDITION, with this sense.
impl From<Sense> for Completion {
    fn from(sense: Sense) -> Self {
        Self::failed(sense)
    }
}

/// A command that the drive is done with, but whose data has yet to be moved.
///
/// It does not borrow the drive, and keeps its disc even if that is taken out meanwhile.
#[derive(Debug)]
#[must_use]
pub struct Response {
    body: Body,
    distortion: Option<Box<Distortion>>,
    /// Those that the command has caused, and that have to work before it is answered.
    flushes: Vec<Flush>,
    /// When a command that was pending got it.
    pub(crate) ready_at: Option<Time>,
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
        Self { body, distortion: None, flushes: Vec::new(), ready_at: None }
    }

    pub(super) fn distorted(self, distortion: Option<Box<Distortion>>) -> Self {
        Self { distortion, ..self }
    }

    pub(super) fn after(self, flushes: Vec<Flush>) -> Self {
        Self { flushes, ..self }
    }

    /// The command has changed a disc, so it has to get its own status, however long that takes.
    pub(crate) fn must_finish(&self) -> bool {
        matches!(self.body, Body::Change(_)) || !self.flushes.is_empty()
    }

    pub(crate) fn firings(&self) -> &[Firing] {
        self.distortion.as_ref().map_or(&[], |distortion| &distortion.firings)
    }

    pub(super) fn ready_at(self, time: Time) -> Self {
        Self { ready_at: Some(time), ..self }
    }

    pub(super) fn without_data(completion: Completion) -> Self {
        Self::new(Body::NoData(completion))
    }

    pub(super) fn reply(reply: Reply) -> Self {
        Self::new(Body::Reply(reply.into_bytes()))
    }

    pub(super) fn sectors(transfer: Transfer) -> Self {
        Self::new(Body::Sectors(transfer))
    }

    pub(super) fn change(change: Box<Change>) -> Self {
        Self::new(Body::Change(change))
    }

    /// Moves a bounded part of the data. `None` asks for another step, with [`Wait::Yes`].
    pub(crate) fn step(&mut self, buffer: &mut dyn Buffer, wait: Wait) -> Option<Completion> {
        for flush in &self.flushes {
            if !(if wait == Wait::Yes { flush.run().is_ok() } else { flush.peek()? }) {
                return Some(Completion::failed(Sense::WRITE_ERROR));
            }
        }
        match &self.distortion {
            None => self.body.step(buffer, wait),
            Some(distortion) => distortion.around(buffer, |buffer| self.body.step(buffer, wait)),
        }
    }

    /// Those that a read has yet to move.
    pub(crate) fn sectors_left(&self) -> Option<(&Disc, Range<Lba>)> {
        let Body::Sectors(transfer) = &self.body else { return None };
        Some((transfer.disc(), transfer.sectors()))
    }

    /// Whether its owner may move them itself, with [`Disc::read_plain`], and after later commands.
    pub(crate) fn may_be_prefilled(&self) -> bool {
        self.distortion.is_none()
            && self.flushes.is_empty()
            && matches!(&self.body, Body::Sectors(read) if read.may_be_prefilled())
    }

    /// Its owner has moved those before `end`.
    pub(crate) fn skip_to(&mut self, end: Lba) {
        if let Body::Sectors(transfer) = &mut self.body {
            transfer.skip_to(end);
        }
    }

    pub(super) fn into_sectors_read(self) -> Option<(Disc, Range<Lba>)> {
        let Body::Sectors(transfer) = self.body else { return None };
        Some(transfer.into_sectors_read())
    }

    pub(crate) fn run_to_end(mut self, buffer: &mut dyn Buffer) -> Completion {
        loop {
            if let Some(completion) = self.step(buffer, Wait::Yes) {
                return completion;
            }
        }
    }
}
