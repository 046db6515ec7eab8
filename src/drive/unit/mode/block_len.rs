//! The block length of the mode parameter header, which READ uses.

use std::ops::Range;

use crate::disc::BLOCK_LEN;
use crate::disc::sector::{HEADER, RAW_LEN, SectorKind};
use crate::disc::subchannel::{FORMATTED_Q_LEN, WITH_SUBCHANNEL_LEN};

/// The lengths that divide a sector into several blocks, as old workstations expect.
const SHORT: [usize; 2] = [512, 1024];

/// One of the sizes in MMC-2 4.2.5, or a short one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct BlockLen(usize);

impl BlockLen {
    pub(crate) const STANDARD: Self = Self(BLOCK_LEN);
    pub(crate) const RAW: Self = Self(RAW_LEN);
    pub(crate) const WITH_Q: Self = Self(RAW_LEN + FORMATTED_Q_LEN);
    pub(crate) const WITH_SUBCHANNEL: Self = Self(WITH_SUBCHANNEL_LEN);

    pub(crate) fn new(len: usize) -> Option<Self> {
        let fits_a_kind =
            [SectorKind::Form1, SectorKind::Form2].map(|kind| Self(len).part(kind).is_some());
        fits_a_kind.contains(&true).then_some(Self(len))
    }

    pub(crate) fn get(self) -> usize {
        self.0
    }

    /// How many addresses a sector has.
    pub(crate) fn per_sector(self) -> u32 {
        if self.is_short() { (BLOCK_LEN / self.0) as u32 } else { 1 }
    }

    pub(crate) fn is_short(self) -> bool {
        SHORT.contains(&self.0)
    }

    /// The bytes of a raw sector that make its blocks. `None` if this kind of sector has no such
    /// block.
    pub(crate) fn part(self, kind: SectorKind) -> Option<Range<usize>> {
        use SectorKind::{Audio, Form1, Form2, Formless, Mode1};

        let start = match (self.0, kind) {
            _ if matches!(self, Self::RAW | Self::WITH_Q | Self::WITH_SUBCHANNEL) => {
                return Some(0..RAW_LEN);
            }
            _ if self.is_short() => return Self::STANDARD.part(kind),
            (_, Audio) => return None,
            (BLOCK_LEN, Mode1 | Form1) | (2324, Form2) => kind.user_data().start,
            (2056, Form1) | (2332, Form1 | Form2) | (2336, Mode1 | Formless | Form1 | Form2) => {
                HEADER.end
            }
            (2340, _) => HEADER.start,
            _ => return None,
        };
        Some(start..start + self.0)
    }
}
