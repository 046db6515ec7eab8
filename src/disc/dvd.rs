//! How a DVD's sectors are spread over its layers (DVD model 4.2 and table 5), and how it says so.

use std::ops::Range;

use super::recording::Ledger;
use super::{BLOCK_LEN, Disc, Lba, MediumKind};

/// The physical sector number of block 0.
pub(crate) const DATA_START: u32 = 0x03_0000;

const SECTOR_NUMBER_MASK: u32 = 0xff_ffff;
pub(crate) const ECC_BLOCK_SECTORS: u32 = 16;
/// The most that a single-layer disc holds: 4.7 GB.
pub(crate) const MAX_SINGLE_LAYER_SECTORS: u32 = 2_298_496;
/// Layer 1 mirrors the sector numbers of layer 0, so each layer has half of the 24-bit range.
const MAX_DESCRIBABLE_SECTORS: u32 = 2 * (0x80_0000 - DATA_START);

/// The data area, in physical sector numbers.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Layers {
    /// The last sector of layer 0, if a second layer follows on an opposite track path.
    pub(crate) layer_0_end: Option<u32>,
    pub(crate) data_end: u32,
}

impl Layers {
    pub(crate) fn holding(sectors: u32) -> Self {
        if sectors <= MAX_SINGLE_LAYER_SECTORS {
            return Self { layer_0_end: None, data_end: DATA_START + sectors - 1 };
        }
        let sectors = sectors.min(MAX_DESCRIBABLE_SECTORS);
        let on_layer_0 = sectors.div_ceil(2).next_multiple_of(ECC_BLOCK_SECTORS);
        let layer_0_end = DATA_START + on_layer_0 - 1;
        let layer_1_start = !layer_0_end & SECTOR_NUMBER_MASK;
        Self { layer_0_end: Some(layer_0_end), data_end: layer_1_start + sectors - on_layer_0 - 1 }
    }

    pub(crate) fn count(&self) -> u8 {
        1 + u8::from(self.layer_0_end.is_some())
    }
}

/// Stands where a recordable disc names its maker.
pub(crate) const MAKER: &[u8; 8] = b"VHOSTDVD";

/// The sector in a lead-in that describes the disc (DVD model table 4, and DVD+R 6.4.2).
#[derive(Clone, Debug)]
pub(crate) struct PhysicalFormat {
    medium: MediumKind,
    pub(crate) layers: Layers,
    capacity: u32,
    /// Of a DVD+R, once it is closed.
    session: Option<Range<Lba>>,
}

impl PhysicalFormat {
    /// What a wobble holds of it.
    pub(crate) const ADIP_LEN: usize = 256;

    pub(crate) fn of(disc: &Disc) -> Self {
        let first_session = || {
            let closed = disc.as_pressed();
            closed.sessions().first().map(|session| session.first_track().start..session.lead_out())
        };
        let medium = disc.kind();
        let capacity = disc.with_ledger(Ledger::capacity).unwrap_or(disc.sectors());
        let readable = disc.with_ledger(Ledger::readable_sectors).filter(|&sectors| sectors > 0);
        let layers = Layers::holding(readable.unwrap_or(capacity));
        Self {
            medium,
            layers,
            capacity,
            session: first_session().filter(|_| disc.contents.made_as == MediumKind::DvdPlusR),
        }
    }

    /// The copy in the intro of a later session.
    pub(super) fn of_session(ledger: &Ledger, session: Range<Lba>) -> Self {
        let (medium, capacity) = (ledger.medium, ledger.capacity());
        Self { medium, layers: Layers::holding(capacity), capacity, session: Some(session) }
    }

    /// As it was before anything was recorded.
    pub(crate) fn as_made(&self) -> Self {
        Self { layers: Layers::holding(self.capacity), session: None, ..*self }
    }

    pub(crate) fn to_bytes(&self) -> Vec<u8> {
        const SIZE_120_MM_RATE_10_08_MBPS: u8 = 0x02;
        const SIZE_120_MM_ANY_RATE: u8 = 0x0f;
        const EMBOSSED: u8 = 0x01;
        const RECORDABLE: u8 = 0x02;
        const REWRITABLE: u8 = 0x04;
        const TWO_LAYERS_OPPOSITE_PATH: u8 = 0b011 << 4;
        const LINEAR_DENSITY_0_293_UM: u8 = 0x10;
        const MAKER_OFFSET: usize = 19;
        const SESSION_OFFSET: usize = 0xf8;

        // The book and its version, and the kind of layer.
        let (book, layer) = match self.medium {
            MediumKind::DvdRam => (0x16, REWRITABLE),
            MediumKind::DvdR => (0x25, RECORDABLE),
            MediumKind::DvdPlusRw => (0x92, REWRITABLE),
            MediumKind::DvdPlusR => (0xa1, RECORDABLE),
            _ => (0x01, EMBOSSED),
        };
        let rate =
            if layer == EMBOSSED { SIZE_120_MM_RATE_10_08_MBPS } else { SIZE_120_MM_ANY_RATE };
        let mut bytes = match self.layers.layer_0_end {
            Some(_) => vec![book, rate, TWO_LAYERS_OPPOSITE_PATH | layer, LINEAR_DENSITY_0_293_UM],
            None => vec![book, rate, layer, 0],
        };
        let bounds = [DATA_START, self.layers.data_end, self.layers.layer_0_end.unwrap_or(0)];
        bytes.extend(bounds.map(u32::to_be_bytes).as_flattened());
        if matches!(self.medium, MediumKind::DvdPlusR | MediumKind::DvdPlusRw) {
            bytes.resize(MAKER_OFFSET, 0);
            bytes.extend(MAKER.iter().chain(b"001"));
        }
        if let Some(session) = &self.session {
            let physical = |lba: Lba| (DATA_START + lba.sectors_after(Lba::ZERO)).to_be_bytes();
            bytes.resize(SESSION_OFFSET, 0);
            bytes.extend([session.start, session.end - 1].map(physical).as_flattened());
        }
        bytes.resize(BLOCK_LEN, 0);
        bytes
    }
}
