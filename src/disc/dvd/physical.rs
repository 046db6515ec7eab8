//! The sector in a lead-in that describes the disc (DVD model table 4, and DVD+R 6.4.2).

use std::ops::Range;

use super::{DATA_START, Layers, TrackPath};
use crate::disc::recording::DiscMetadata;
use crate::disc::{BLOCK_LEN, Disc, Lba, MediumKind};

/// The manufacturer ID of a recordable disc.
pub(crate) const MAKER: &[u8; 8] = b"VHOSTDVD";

// In byte 2 of the sector.
pub(crate) const TWO_LAYERS: u8 = 1 << 5;
pub(crate) const OPPOSITE_PATH: u8 = 1 << 4;

#[derive(Clone, Debug)]
pub(crate) struct PhysicalFormat {
    medium: MediumKind,
    pub(crate) layers: Layers,
    capacity: u32,
    has_bca: bool,
    /// The bounds of a DVD+R's session, once that is closed.
    session: Option<Range<Lba>>,
}

impl PhysicalFormat {
    /// The number of this sector's bytes that the ADIP holds.
    pub(crate) const ADIP_LEN: usize = 256;

    pub(crate) fn of(disc: &Disc) -> Self {
        let first_session = || {
            let closed = disc.as_pressed();
            closed.sessions().first().map(|session| session.first_track().start..session.lead_out())
        };
        let medium = disc.kind();
        let capacity = disc.capacity();
        let readable =
            disc.with_metadata(DiscMetadata::readable_sectors).filter(|&sectors| sectors > 0);
        let layers = readable.map_or_else(|| disc.layers(), Layers::holding);
        Self {
            medium,
            layers,
            capacity,
            has_bca: !disc.lead_in().bca.is_empty(),
            session: first_session().filter(|_| disc.0.contents.made_as == MediumKind::DvdPlusR),
        }
    }

    /// The copy in the intro of a later session.
    pub(in crate::disc) fn of_session(metadata: &DiscMetadata, session: Range<Lba>) -> Self {
        let (medium, capacity) = (metadata.medium, metadata.capacity());
        let layers = Layers::holding(capacity);
        Self { medium, layers, capacity, has_bca: false, session: Some(session) }
    }

    /// The format information of the disc before anything was recorded.
    pub(crate) fn as_made(&self) -> Self {
        Self { layers: Layers::holding(self.capacity), session: None, ..*self }
    }

    pub(crate) fn to_bytes(&self, layer: u8) -> Vec<u8> {
        const SIZE_120_MM_RATE_10_08_MBPS: u8 = 0x02;
        const SIZE_120_MM_ANY_RATE: u8 = 0x0f;
        const EMBOSSED: u8 = 0x01;
        const RECORDABLE: u8 = 0x02;
        const REWRITABLE: u8 = 0x04;
        const HAS_BCA: u8 = 1 << 7;
        const LINEAR_DENSITY_0_293_UM: u8 = 0x10;
        const MAKER_OFFSET: usize = 19;
        const SESSION_OFFSET: usize = 0xf8;

        // The book and its version, and the kind of layer.
        let (book, kind) = match self.medium {
            MediumKind::DvdRam => (0x16, REWRITABLE),
            MediumKind::DvdR => (0x25, RECORDABLE),
            MediumKind::DvdPlusRw => (0x92, REWRITABLE),
            MediumKind::DvdPlusR => (0xa1, RECORDABLE),
            _ => (0x01, EMBOSSED),
        };
        let rate =
            if kind == EMBOSSED { SIZE_120_MM_RATE_10_08_MBPS } else { SIZE_120_MM_ANY_RATE };
        let (layers, density) = match self.layers.track_path() {
            None => (0, 0),
            Some(TrackPath::Parallel) => (TWO_LAYERS, LINEAR_DENSITY_0_293_UM),
            Some(TrackPath::Opposite) => (TWO_LAYERS | OPPOSITE_PATH, LINEAR_DENSITY_0_293_UM),
        };
        let mut bytes = vec![book, rate, layers | kind, density];
        bytes.extend(self.layers.allocation(layer).map(u32::to_be_bytes).as_flattened());
        bytes.push(if self.has_bca { HAS_BCA } else { 0 });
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
