//! Moves sectors from a disc to the host, in steps, outside the drive.

use std::io;
use std::ops::Range;

use super::Completion;
use crate::disc::{BLOCK_LEN, Buffer, Disc, Lba, Wait, sector};
use crate::scsi::Sense;

/// 4 MiB. Between steps a transfer can be aborted, or moved to another thread.
const STEP_SECTORS: u32 = 2048;

/// What the host gets of each sector.
#[derive(Clone, Debug)]
pub(super) enum Shape {
    UserData,
    /// A part of the raw sector, and then `error_flags` bytes of C2 error flags.
    Raw {
        part: Range<usize>,
        error_flags: usize,
    },
    /// Nothing: the sector only has to be readable.
    Verified,
}

impl Shape {
    fn len(&self) -> usize {
        match self {
            Self::UserData => BLOCK_LEN,
            Self::Raw { part, error_flags } => part.len() + error_flags,
            Self::Verified => 0,
        }
    }
}

#[derive(Debug)]
pub(super) struct Transfer {
    disc: Disc,
    shape: Shape,
    next: Lba,
    end: Lba,
    moved: usize,
}

impl Transfer {
    pub(super) fn new(disc: &Disc, sectors: Range<Lba>, shape: Shape) -> Self {
        Self { disc: disc.clone(), shape, next: sectors.start, end: sectors.end, moved: 0 }
    }

    /// See [`super::Response::step`].
    pub(super) fn step(&mut self, buffer: &mut dyn Buffer, wait: Wait) -> Option<Completion> {
        let left = self.end.sectors_after(self.next) as usize;
        if left.saturating_mul(self.shape.len()) > buffer.len() - self.moved {
            return Some(Completion::OVERRUN);
        }
        let step_end = self.end.min(self.next + STEP_SECTORS);
        while self.next < step_end {
            match self.read(step_end.sectors_after(self.next), buffer, wait) {
                Ok(sectors) => {
                    self.next = self.next + sectors;
                    self.moved += sectors as usize * self.shape.len();
                }
                Err(_) if wait == Wait::No => return None,
                Err(error) => {
                    log::warn!("cannot read sector {}: {error}", self.next);
                    let sense = Sense::UNRECOVERED_READ_ERROR.at(self.next.0 as u64);
                    return Some(Completion {
                        data_in_len: self.moved,
                        ..Completion::failed(sense)
                    });
                }
            }
        }
        (self.next == self.end)
            .then_some(Completion { data_in_len: self.moved, ..Completion::GOOD })
    }

    /// Moves at least one sector and at most `count`, and says how many.
    fn read(&self, count: u32, buffer: &mut dyn Buffer, wait: Wait) -> io::Result<u32> {
        match (&self.shape, wait) {
            (Shape::UserData, _) => self.disc.read(self.next, count, buffer, self.moved, wait),
            (_, Wait::No) => Err(io::ErrorKind::WouldBlock.into()),
            (Shape::Raw { part, error_flags }, Wait::Yes) => {
                let raw = sector::mode_1(self.next, &self.disc.read_block(self.next)?);
                buffer.write(self.moved, &raw[part.clone()]);
                buffer.write(self.moved + part.len(), &[0; BLOCK_LEN][..*error_flags]);
                Ok(1)
            }
            (Shape::Verified, Wait::Yes) => self.disc.read_block(self.next).map(|_| 1),
        }
    }
}
