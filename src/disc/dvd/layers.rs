//! How a DVD's sectors are spread over its layers (DVD model 4.2 and table 5).

use super::{DATA_START, ECC_BLOCK_SECTORS, LeadIn, MAX_SINGLE_LAYER_SECTORS, TrackPath};
use crate::disc::{Disc, Lba};

const SECTOR_NUMBER_MASK: u32 = 0xff_ffff;
/// Layer 1 may mirror the sector numbers of layer 0, so each has half of the 24-bit range.
pub(super) const MAX_LAYER_SECTORS: u32 = 0x80_0000 - DATA_START;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Layers {
    /// The number of sectors on each layer. A single-layer disc has none on the second.
    sectors: [u32; 2],
    path: TrackPath,
}

impl Layers {
    pub(crate) fn holding(sectors: u32) -> Self {
        Self::described(sectors, &LeadIn::default())
    }

    /// Where the lead-in gives no break, the layers are about equal.
    fn described(sectors: u32, lead_in: &LeadIn) -> Self {
        let sectors = sectors.min(2 * MAX_LAYER_SECTORS);
        let has_two = sectors > MAX_SINGLE_LAYER_SECTORS || lead_in.track_path.is_some();
        let half = sectors.div_ceil(2).next_multiple_of(ECC_BLOCK_SECTORS).min(sectors);
        let first = lead_in.layer_break.unwrap_or(if has_two { half } else { sectors });
        Self { sectors: [first, sectors - first], path: lead_in.track_path.unwrap_or_default() }
    }

    pub(crate) fn count(&self) -> u8 {
        1 + u8::from(self.sectors[1] > 0)
    }

    /// The first address on layer 1.
    pub(crate) fn layer_break(&self) -> Option<Lba> {
        (self.count() > 1).then(|| Lba::ZERO + self.sectors[0])
    }

    pub(crate) fn track_path(&self) -> Option<TrackPath> {
        self.layer_break().map(|_| self.path)
    }

    /// The physical numbers of the first and the last sector, and of the last on layer 0 where
    /// layer 1 goes on from there.
    pub(super) fn allocation(&self, layer: u8) -> [u32; 3] {
        let end = DATA_START + self.sectors[0] - 1;
        match self.track_path() {
            Some(TrackPath::Opposite) => {
                [DATA_START, (!end & SECTOR_NUMBER_MASK) + self.sectors[1] - 1, end]
            }
            _ => [DATA_START, DATA_START + self.sectors[usize::from(layer)] - 1, 0],
        }
    }

    /// The sector of layer 0 that is as far from the centre as this one.
    pub(crate) fn beside(&self, lba: Lba) -> Lba {
        match self.layer_break().filter(|&start| lba >= start) {
            None => lba,
            Some(_) if self.path == TrackPath::Parallel => lba - self.sectors[0],
            Some(start) => start - 1 - lba.sectors_after(start),
        }
    }
}

impl Disc {
    /// The disc's layers. A CD has one layer.
    pub(crate) fn layers(&self) -> Layers {
        let capacity = self.capacity();
        Layers::described(capacity, self.lead_in())
    }
}
