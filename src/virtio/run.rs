//! Reads of one batch that follow each other on a disc, and whose buffers are filled as one.
//!
//! That is only a head start: each read is then delivered as usual, and does what is left of it.

use std::ops::Range;

use super::memory::{MAX_IOVECS, Segments};
use super::reader::Job;
use crate::bus::TargetId;
use crate::disc::{BLOCK_LEN, Buffer, Disc, Lba, Wait};
use crate::drive::PLAIN_STEP_SECTORS;

/// 1 MiB. At this length a run ends, so that its first answer does not wait long.
const FULL_SECTORS: u32 = 512;

#[derive(Default)]
pub(super) struct Run {
    /// They come from one batch, and so share one guest memory.
    reads: Vec<(TargetId, Job)>,
    /// Where they begin and end together.
    sectors: Range<Lba>,
    buffers: Segments,
}

impl Run {
    /// Only a read of stored user data that one call can do, into room for all of it.
    pub(super) fn admits(job: &Job) -> bool {
        job.response.may_be_prefilled()
            && job.exchange.segments() <= MAX_IOVECS
            && job.response.sectors_left().is_some_and(|(_, sectors)| {
                count(&sectors) <= PLAIN_STEP_SECTORS
                    && len(&sectors) <= job.exchange.data_in().len()
            })
    }

    pub(super) fn is_continued_by(&self, job: &Job) -> bool {
        job.response.sectors_left().zip(self.disc()).is_some_and(|((disc, sectors), own)| {
            sectors.start == self.sectors.end && disc.has_sectors_of(own)
        })
    }

    pub(super) fn push(&mut self, target: TargetId, job: Job) {
        if let Some((_, sectors)) = job.response.sectors_left() {
            if self.reads.is_empty() {
                self.sectors.start = sectors.start;
                self.buffers.clear();
            }
            self.sectors.end = sectors.end;
            self.buffers.extend(&job.exchange.data_in(), len(&sectors));
        }
        self.reads.push((target, job));
    }

    pub(super) fn reads(&self) -> usize {
        self.reads.len()
    }

    pub(super) fn sectors(&self) -> u32 {
        count(&self.sectors)
    }

    pub(super) fn is_full(&self) -> bool {
        self.sectors() >= FULL_SECTORS
    }

    fn disc(&self) -> Option<&Disc> {
        Some(self.reads.first()?.1.response.sectors_left()?.0)
    }

    /// Copies up to `count` of its sectors, after the first `skipped`, if that needs no waiting.
    /// Says how many it got.
    pub(super) fn fill(&self, skipped: u32, count: u32) -> u32 {
        let Some((disc, (_, job))) = self.disc().zip(self.reads.first()) else { return 0 };
        let mut buffer = self.buffers.buffer(job.exchange.memory(), 0);
        let (first, at) = (self.sectors.start + skipped, skipped as usize * BLOCK_LEN);
        disc.read_plain(first, count, &mut buffer, at, Wait::No).and_then(Result::ok).unwrap_or(0)
    }

    /// Gives up its reads, which know that its first `filled` sectors have been copied.
    pub(super) fn drain(&mut self, filled: u32) -> impl Iterator<Item = (TargetId, Job)> {
        let end = self.sectors.start + filled;
        self.reads.iter_mut().for_each(|(_, job)| job.response.skip_to(end));
        self.reads.drain(..)
    }
}

fn count(sectors: &Range<Lba>) -> u32 {
    sectors.end.sectors_after(sectors.start)
}

fn len(sectors: &Range<Lba>) -> usize {
    count(sectors) as usize * BLOCK_LEN
}
