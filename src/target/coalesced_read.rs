//! Coalesces the reads of one batch that are contiguous on a disc into a single copy.
//!
//! The copy may stop early. Each read is then delivered as usual, and transfers what is missing.

use std::ops::Range;

use super::command::Job;
use super::transport::TransportRequest;
use crate::disc::{BLOCK_LEN, Buffer, Disc, Lba, Wait};
use crate::drive::PLAIN_STEP_SECTORS;

/// 1 MiB. At this length no more reads are added, so that the first answer does not wait long.
const FULL_SECTORS: u32 = 512;
/// The most segments that one system call takes.
const MAX_SEGMENTS: usize = libc::UIO_MAXIOV as usize;

pub(super) struct CoalescedRead<R: TransportRequest> {
    reads: Vec<Job<R>>,
    /// The sectors that the reads cover together.
    sectors: Range<Lba>,
    buffers: R::Joined,
}

impl<R: TransportRequest> Default for CoalescedRead<R> {
    fn default() -> Self {
        Self { reads: Vec::new(), sectors: Range::default(), buffers: R::Joined::default() }
    }
}

impl<R: TransportRequest> CoalescedRead<R> {
    /// Whether the job can be coalesced. It has to read stored user data in a single system call,
    /// into a buffer that is large enough.
    pub(super) fn admits(Job { command, response }: &Job<R>) -> bool {
        response.may_be_prefilled()
            && command.request.segments() <= MAX_SEGMENTS
            && response.sectors_left().is_some_and(|(_, sectors)| {
                count(&sectors) <= PLAIN_STEP_SECTORS
                    && len(&sectors) <= command.request.data_in().len()
            })
    }

    pub(super) fn is_continued_by(&self, job: &Job<R>) -> bool {
        job.response.sectors_left().zip(self.disc()).is_some_and(|((disc, sectors), own)| {
            sectors.start == self.sectors.end && disc.has_sectors_of(own)
        })
    }

    pub(super) fn push(&mut self, job: Job<R>) {
        if let Some((_, sectors)) = job.response.sectors_left() {
            let is_first = self.reads.is_empty();
            self.sectors = if is_first { sectors.start } else { self.sectors.start }..sectors.end;
            job.command.request.join_data_in(&mut self.buffers, len(&sectors), is_first);
        }
        self.reads.push(job);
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
        Some(self.reads.first()?.response.sectors_left()?.0)
    }

    /// Copies up to `count` of its sectors, after the first `skipped`, if that needs no waiting.
    /// Returns how many it got.
    pub(super) fn fill(&self, skipped: u32, count: u32) -> u32 {
        let Some((disc, job)) = self.disc().zip(self.reads.first()) else { return 0 };
        let mut buffer = job.command.request.joined_buffer(&self.buffers);
        let (first, at) = (self.sectors.start + skipped, skipped as usize * BLOCK_LEN);
        disc.read_plain(first, count, &mut buffer, at, Wait::No).and_then(Result::ok).unwrap_or(0)
    }

    /// Removes the reads, and marks the first `filled` sectors of the range as transferred.
    pub(super) fn drain(&mut self, filled: u32) -> impl Iterator<Item = Job<R>> {
        let end = self.sectors.start + filled;
        self.reads.iter_mut().for_each(|job| job.response.skip_to(end));
        self.reads.drain(..)
    }
}

fn count(sectors: &Range<Lba>) -> u32 {
    sectors.end.sectors_after(sectors.start)
}

fn len(sectors: &Range<Lba>) -> usize {
    count(sectors) as usize * BLOCK_LEN
}
