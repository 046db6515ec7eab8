//! Changes to a response on its way to the host.

use std::fs::File;
use std::io;

use super::Firing;
use crate::disc::{Buffer, Wait};
use crate::drive::Completion;
use crate::scsi::{Sense, Status};

#[derive(Clone, Debug, Default)]
pub(in crate::drive) struct Distortion {
    pub(super) limit: Option<usize>,
    /// The offsets of the bytes to invert.
    pub(super) inverted: Vec<usize>,
    /// Reported in place of GOOD.
    pub(in crate::drive) sense: Option<Sense>,
    /// The rules that fired when the command ran.
    pub(in crate::drive) firings: Vec<Firing>,
}

impl Distortion {
    /// Runs a step of a response on a buffer that distorts what it is given.
    pub(in crate::drive) fn around(
        &self,
        buffer: &mut dyn Buffer,
        step: impl FnOnce(&mut dyn Buffer) -> Option<Completion>,
    ) -> Option<Completion> {
        let mut completion = match self.limit.is_none() && self.inverted.is_empty() {
            true => step(buffer)?,
            false => step(&mut Distorted { buffer, distortion: self })?,
        };
        completion.data_in_len = completion.data_in_len.min(self.limit.unwrap_or(usize::MAX));
        if completion.status == Status::Good && self.sense.is_some() {
            (completion.status, completion.sense) = (Status::CheckCondition, self.sense);
        }
        Some(completion)
    }
}

struct Distorted<'a> {
    buffer: &'a mut dyn Buffer,
    distortion: &'a Distortion,
}

impl Buffer for Distorted<'_> {
    fn len(&self) -> usize {
        self.buffer.len()
    }

    fn write(&mut self, at: usize, bytes: &[u8]) {
        let room = self.distortion.limit.unwrap_or(usize::MAX).saturating_sub(at);
        let bytes = &bytes[..bytes.len().min(room)];
        self.buffer.write(at, bytes);
        for &offset in &self.distortion.inverted {
            if let Some(byte) = offset.checked_sub(at).and_then(|index| bytes.get(index)) {
                self.buffer.write(offset, &[!byte]);
            }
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
        let mut bytes = vec![0; len];
        let len = Buffer::read_file(&mut &mut bytes[..], 0, len, file, offset, wait)?;
        self.write(at, &bytes[..len]);
        Ok(len)
    }
}
