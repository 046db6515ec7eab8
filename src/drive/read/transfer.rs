//! Moves sectors from a disc to the guest, in steps, outside the drive.

use std::io;
use std::ops::Range;

use super::{Selection, ShortBlocks};
use crate::disc::sector::{RAW_LEN, Sector};
use crate::disc::{BLOCK_LEN, Buffer, Disc, Lba, Track, Wait};
use crate::drive::completion::Completion;
use crate::scsi::Sense;

/// 4 MiB. Between steps a transfer can be aborted, or moved to another thread.
pub(crate) const PLAIN_STEP_SECTORS: u32 = 2048;
/// For sectors that have to be built or taken apart.
const BUILT_STEP_SECTORS: u32 = 32;

/// Sectors that have C2 errors.
#[derive(Debug)]
pub(super) struct Damage {
    pub(super) sectors: Range<Lba>,
    pub(super) is_corrected: bool,
}

impl Damage {
    /// The bytes that are wrong. They are user data in every kind of sector.
    pub(super) const BYTES: Range<usize> = 1024..1120;
}

#[derive(Debug)]
pub(crate) struct Transfer {
    disc: Disc,
    selection: Selection,
    first: Lba,
    next: Lba,
    end: Lba,
    moved: usize,
    short_blocks: Option<ShortBlocks>,
    /// The sense to report on reaching `end`, such as the reason for a short read.
    end_sense: Option<Sense>,
    pub(super) damage: Vec<Damage>,
    /// The guest would rather have bad data than none (DVD+R 6.2).
    pub(super) is_streaming: bool,
}

/// Why a transfer cannot go on.
enum StopReason {
    Unreadable(io::Error),
    Refused(Sense),
    Overrun,
}

impl Transfer {
    pub(crate) fn new(
        disc: &Disc,
        sectors: Range<Lba>,
        selection: Selection,
        end_sense: Option<Sense>,
    ) -> Self {
        Self {
            disc: disc.clone(),
            selection,
            first: sectors.start,
            next: sectors.start,
            end: sectors.end,
            moved: 0,
            short_blocks: None,
            end_sense,
            damage: Vec::new(),
            is_streaming: false,
        }
    }

    pub(crate) fn set_streaming(&mut self, is_streaming: bool) {
        self.is_streaming = is_streaming;
    }

    pub(crate) fn limit_to(&mut self, blocks: ShortBlocks) {
        self.short_blocks = Some(blocks);
    }

    /// The sectors that are still to be moved.
    pub(crate) fn sectors(&self) -> Range<Lba> {
        self.next..self.end
    }

    #[cfg(feature = "backend")]
    pub(crate) fn disc(&self) -> &Disc {
        &self.disc
    }

    /// Whether the sectors may be copied after later commands have run. That is not so if one of
    /// those could ask for this read's sense, or change a recordable disc.
    #[cfg(feature = "backend")]
    pub(crate) fn may_be_prefilled(&self) -> bool {
        self.end_sense.is_none()
            && self.disc.recording().is_none()
            && self.plain_track().is_some_and(|track| track.stores_plainly(&self.sectors()))
    }

    pub(crate) fn skip_to(&mut self, end: Lba) {
        let next = end.clamp(self.next, self.end);
        self.moved += next.sectors_after(self.next) as usize * BLOCK_LEN;
        self.next = next;
    }

    /// The current track, if the guest wants only its user data.
    fn plain_track(&self) -> Option<&Track> {
        let track = self.disc.track_at(self.next)?;
        (self.damage.is_empty() && self.selection.is_user_data_of(track.mode)).then_some(track)
    }

    pub(crate) fn into_sectors_read(self) -> (Disc, Range<Lba>) {
        (self.disc, self.first..self.next)
    }

    pub(crate) fn is_audio(&self) -> bool {
        self.disc.track_at(self.next).is_some_and(Track::is_audio)
    }

    pub(crate) fn end_sense(&self) -> Option<Sense> {
        self.end_sense
    }

    pub(crate) fn is_from_cd(&self) -> bool {
        self.disc.is_cd()
    }

    pub(crate) fn is_verification(&self) -> bool {
        matches!(self.selection, Selection::Verified)
    }

    pub(crate) fn has_error_flags(&self) -> bool {
        self.selection.error_flags() > 0
    }

    /// Makes it end before `end` with `sense`, unless it fails sooner.
    pub(crate) fn cut(&mut self, end: Lba, sense: Sense) {
        if end < self.end || (end == self.end && self.end_sense.is_none()) {
            (self.end, self.end_sense) = (end.max(self.next), Some(sense));
        }
    }

    /// Moves a bounded part of the data. `None` asks for another step.
    pub(crate) fn step(&mut self, buffer: &mut dyn Buffer, wait: Wait) -> Option<Completion> {
        let result = if self.next < self.end { self.move_some(buffer, wait) } else { Ok(()) };
        let sense = match result {
            Ok(()) if self.next < self.end => return None,
            Ok(()) => self.end_sense,
            Err(StopReason::Overrun) => return Some(Completion::OVERRUN),
            Err(StopReason::Refused(sense)) => Some(sense),
            Err(StopReason::Unreadable(_)) if wait == Wait::No => return None,
            Err(StopReason::Unreadable(error)) => {
                log::warn!("cannot read sector {} of {:?}: {error}", self.next, self.disc.name());
                Some(Sense::UNRECOVERED_READ_ERROR)
            }
        };
        let locate = |sense: Sense| {
            let sense = sense.information().map_or(sense.at_sector(self.next.0), |_| sense);
            self.short_blocks.map_or(sense, |blocks| blocks.locate(sense))
        };
        let ending = sense.map(locate).map_or(Completion::GOOD, Completion::failed);
        Some(Completion { data_in_len: self.moved, ..ending })
    }

    fn move_some(&mut self, buffer: &mut dyn Buffer, wait: Wait) -> Result<(), StopReason> {
        let (left, room) = (self.end.sectors_after(self.next), buffer.len() - self.moved);
        if matches!(self.selection, Selection::Blocks(len) if left as usize * len.get() > room) {
            return Err(StopReason::Overrun);
        }
        let count = left.min(PLAIN_STEP_SECTORS).min((room / BLOCK_LEN) as u32);
        if count > 0
            && self.plain_track().is_some()
            && let Some(read) = self.disc.read_plain(self.next, count, buffer, self.moved, wait)
        {
            self.skip_to(self.next + read.map_err(StopReason::Unreadable)?);
            return Ok(());
        }
        let sectors = self.disc.read_sectors(self.next, left.min(BUILT_STEP_SECTORS), wait);
        sectors
            .map_err(StopReason::Unreadable)?
            .iter_mut()
            .try_for_each(|sector| self.emit(sector, buffer, wait))
    }

    fn emit(
        &mut self,
        sector: &mut Sector,
        buffer: &mut dyn Buffer,
        wait: Wait,
    ) -> Result<(), StopReason> {
        let mut damage =
            self.damage.iter().filter(|damage| damage.sectors.contains(&self.next)).peekable();
        let is_damaged = damage.peek().is_some();
        if damage.any(|damage| !damage.is_corrected) {
            sector.bytes[Damage::BYTES].iter_mut().for_each(|byte| *byte = !*byte);
        }
        let main = &sector.bytes[self.selection.part(sector.kind).map_err(StopReason::Refused)?];
        let main = self.short_blocks.map_or(main, |blocks| blocks.trim(main, self.moved));
        let subchannel = match self.selection.subchannel() {
            Some(choice) => choice.bytes(
                &self.disc.read_subchannel(self.next, wait).map_err(StopReason::Unreadable)?,
            ),
            None => Vec::new(),
        };
        let flags_at = self.moved + main.len();
        let subchannel_at = flags_at + self.selection.error_flags();
        if subchannel_at + subchannel.len() > buffer.len() {
            return Err(StopReason::Overrun);
        }
        buffer.write(self.moved, main);
        buffer.zero(flags_at, self.selection.error_flags());
        if is_damaged && self.has_error_flags() {
            buffer.write(flags_at, &c2_flags(self.selection.error_flags()));
        }
        buffer.write(subchannel_at, &subchannel);
        self.moved = subchannel_at + subchannel.len();
        self.next = self.next + 1;
        Ok(())
    }
}

/// A bit for each damaged byte. Where `len` has room, the block error byte and a pad come first.
fn c2_flags(len: usize) -> Vec<u8> {
    let mut flags = vec![0; len];
    let pointers = len - RAW_LEN / 8;
    flags[pointers..][Damage::BYTES.start / 8..Damage::BYTES.end / 8].fill(u8::MAX);
    flags[..pointers / 2].fill(u8::MAX);
    flags
}
