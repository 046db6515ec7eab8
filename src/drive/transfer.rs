//! Moves sectors from a disc to the host, in steps, outside the drive.

use std::io;
use std::ops::Range;

use super::Completion;
use super::shape::Shape;
use crate::disc::sector::Sector;
use crate::disc::{BLOCK_LEN, Buffer, Disc, Lba, Wait};
use crate::scsi::Sense;

/// 4 MiB. Between steps a transfer can be aborted, or moved to another thread.
const PLAIN_STEP_SECTORS: u32 = 2048;
/// For sectors that have to be built or taken apart.
const BUILT_STEP_SECTORS: u32 = 32;

#[derive(Debug)]
pub(super) struct Transfer {
    disc: Disc,
    shape: Shape,
    next: Lba,
    end: Lba,
    moved: usize,
    /// Why the transfer stops at `end`, if the host asked for more.
    shortfall: Option<Sense>,
}

/// Why a transfer cannot go on.
enum Halt {
    Unreadable(io::Error),
    Refused(Sense),
    Overrun,
}

impl Transfer {
    pub(super) fn new(
        disc: &Disc,
        sectors: Range<Lba>,
        shape: Shape,
        shortfall: Option<Sense>,
    ) -> Self {
        Self {
            disc: disc.clone(),
            shape,
            next: sectors.start,
            end: sectors.end,
            moved: 0,
            shortfall,
        }
    }

    /// See [`super::Response::step`].
    pub(super) fn step(&mut self, buffer: &mut dyn Buffer, wait: Wait) -> Option<Completion> {
        let result = if self.next < self.end { self.move_some(buffer, wait) } else { Ok(()) };
        let sense = match result {
            Ok(()) if self.next < self.end => return None,
            Ok(()) => self.shortfall,
            Err(Halt::Overrun) => return Some(Completion::OVERRUN),
            Err(Halt::Refused(sense)) => Some(sense),
            Err(Halt::Unreadable(_)) if wait == Wait::No => return None,
            Err(Halt::Unreadable(error)) => {
                log::warn!("cannot read sector {} of {:?}: {error}", self.next, self.disc.name());
                Some(Sense::UNRECOVERED_READ_ERROR)
            }
        };
        let ending = sense
            .map_or(Completion::GOOD, |sense| Completion::failed(sense.at_sector(self.next.0)));
        Some(Completion { data_in_len: self.moved, ..ending })
    }

    fn move_some(&mut self, buffer: &mut dyn Buffer, wait: Wait) -> Result<(), Halt> {
        let (left, room) = (self.end.sectors_after(self.next), buffer.len() - self.moved);
        if matches!(self.shape, Shape::Blocks(len) if left as usize * len.get() > room) {
            return Err(Halt::Overrun);
        }
        let is_plain =
            self.disc.track_at(self.next).is_some_and(|t| self.shape.is_user_data_of(t.mode));
        let count = left.min(PLAIN_STEP_SECTORS).min((room / BLOCK_LEN) as u32);
        if is_plain && count > 0 {
            if let Some(read) = self.disc.read_plain(self.next, count, buffer, self.moved, wait) {
                let sectors = read.map_err(Halt::Unreadable)?;
                self.next = self.next + sectors;
                self.moved += sectors as usize * BLOCK_LEN;
                return Ok(());
            }
        }
        let sectors = self.disc.read_sectors(self.next, left.min(BUILT_STEP_SECTORS), wait);
        sectors
            .map_err(Halt::Unreadable)?
            .iter()
            .try_for_each(|sector| self.emit(sector, buffer, wait))
    }

    fn emit(&mut self, sector: &Sector, buffer: &mut dyn Buffer, wait: Wait) -> Result<(), Halt> {
        let main = &sector.bytes[self.shape.part(sector.kind).map_err(Halt::Refused)?];
        let subchannel = match self.shape.subchannel() {
            Some(choice) => {
                choice.bytes(&self.disc.read_subchannel(self.next, wait).map_err(Halt::Unreadable)?)
            }
            None => Vec::new(),
        };
        let flags_at = self.moved + main.len();
        let subchannel_at = flags_at + self.shape.error_flags();
        if subchannel_at + subchannel.len() > buffer.len() {
            return Err(Halt::Overrun);
        }
        buffer.write(self.moved, main);
        buffer.zero(flags_at, self.shape.error_flags());
        buffer.write(subchannel_at, &subchannel);
        self.moved = subchannel_at + subchannel.len();
        self.next = self.next + 1;
        Ok(())
    }
}
