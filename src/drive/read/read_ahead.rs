//! Decodes what a guest that reads in order will ask for next.

use std::ops::Range;

use super::Transfer;
use crate::disc::{Disc, Lba};

/// How far to decode ahead. It fits in the decoders' caches.
const WINDOW_SECTORS: u32 = 64;
/// A command that arrives meanwhile waits for no more than this.
const STEP_SECTORS: u32 = 4;

#[derive(Default)]
pub(crate) struct ReadAhead {
    /// The sectors of the last read.
    last: Option<Range<Lba>>,
    left: Option<(Disc, Range<Lba>)>,
}

impl ReadAhead {
    /// Takes note of a read that has been delivered. A ripper's reads overlap.
    pub(crate) fn follow(&mut self, transfer: Transfer) {
        let (disc, read) = transfer.into_sectors_read();
        let goes_on = |last: Range<Lba>| last.start < read.start && read.start <= last.end;
        let is_in_order = self.last.replace(read.clone()).is_some_and(goes_on);
        let start = self.left.take().map_or(read.end, |(_, left)| left.start.max(read.end));
        self.left = is_in_order.then(|| (disc, start..read.end + WINDOW_SECTORS));
    }

    pub(crate) fn has_work(&self) -> bool {
        self.left.is_some()
    }

    pub(crate) fn step(&mut self) {
        self.left.take_if(|(disc, left)| {
            let is_done = left.is_empty() || !disc.decode_ahead(left.start, STEP_SECTORS);
            left.start = left.start + STEP_SECTORS;
            is_done
        });
    }
}
