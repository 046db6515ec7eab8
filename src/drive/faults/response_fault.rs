//! Changes to a response on its way to the guest.

use super::FaultId;
use crate::disc::Buffer;
use crate::drive::completion::Completion;
use crate::scsi::{Sense, Status};

/// A rule that has fired for a command.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Firing {
    pub(crate) id: FaultId,
    /// The injected result could be mistaken for an error of the guest's driver.
    pub(crate) mimics_guest_error: bool,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct ResponseFault {
    /// The most bytes that are delivered.
    pub(super) limit: Option<usize>,
    /// The offsets of the bytes to invert.
    pub(super) inverted: Vec<usize>,
    /// Reported in place of GOOD.
    pub(crate) sense: Option<Sense>,
    /// The rules that fired when the command ran.
    pub(crate) firings: Vec<Firing>,
}

impl ResponseFault {
    /// Runs a step of a response on a buffer that alters what it is given.
    pub(crate) fn around(
        &self,
        buffer: &mut dyn Buffer,
        step: impl FnOnce(&mut dyn Buffer) -> Option<Completion>,
    ) -> Option<Completion> {
        let mut completion = match self.limit.is_none() && self.inverted.is_empty() {
            true => step(buffer)?,
            false => step(&mut FaultyBuffer { buffer, fault: self })?,
        };
        completion.data_in_len = completion.data_in_len.min(self.limit.unwrap_or(usize::MAX));
        if completion.status == Status::Good && self.sense.is_some() {
            (completion.status, completion.sense) = (Status::CheckCondition, self.sense);
        }
        Some(completion)
    }
}

struct FaultyBuffer<'a> {
    buffer: &'a mut dyn Buffer,
    fault: &'a ResponseFault,
}

impl Buffer for FaultyBuffer<'_> {
    fn len(&self) -> usize {
        self.buffer.len()
    }

    fn write(&mut self, at: usize, bytes: &[u8]) {
        let room = self.fault.limit.unwrap_or(usize::MAX).saturating_sub(at);
        let bytes = &bytes[..bytes.len().min(room)];
        self.buffer.write(at, bytes);
        for &offset in &self.fault.inverted {
            if let Some(byte) = offset.checked_sub(at).and_then(|index| bytes.get(index)) {
                self.buffer.write(offset, &[!byte]);
            }
        }
    }
}
