//! A read of blocks that are shorter than a sector. It may begin and end inside a sector.

use std::ops::Range;

use crate::disc::BLOCK_LEN;
use crate::scsi::Sense;

#[derive(Clone, Copy, Debug)]
pub(crate) struct ShortBlocks {
    per_sector: u32,
    first: u32,
    count: u32,
}

impl ShortBlocks {
    /// `None` if the numbers do not fit in 32 bits.
    pub(crate) fn new(per_sector: u32, first: u64, count: u64) -> Option<Self> {
        Some(Self { per_sector, first: first.try_into().ok()?, count: count.try_into().ok()? })
    }

    /// The sectors that hold the blocks.
    pub(crate) fn sectors(self) -> Range<u64> {
        let [per_sector, first, count] = [self.per_sector, self.first, self.count].map(u64::from);
        let start = first / per_sector;
        start..if count == 0 { start } else { (first + count).div_ceil(per_sector) }
    }

    /// The wanted part of a sector's user data, when `moved` bytes have gone to the guest.
    pub(super) fn trim(self, user_data: &[u8], moved: usize) -> &[u8] {
        let block_len = BLOCK_LEN / self.per_sector as usize;
        let skipped = if moved == 0 { (self.first % self.per_sector) as usize } else { 0 };
        let rest = user_data.get(skipped * block_len..).unwrap_or_default();
        &rest[..rest.len().min(self.count as usize * block_len - moved)]
    }

    /// Turns the sector that the sense names into the first wanted block in it.
    pub(crate) fn locate(self, sense: Sense) -> Sense {
        sense.information().map_or(sense, |sector| {
            sense.at((u64::from(sector) * u64::from(self.per_sector)).max(self.first.into()))
        })
    }
}
