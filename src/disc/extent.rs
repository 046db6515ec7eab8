//! Runs of sectors, and where an image keeps their bytes.

use std::sync::Arc;

use super::sector::RAW_LEN;
use super::subchannel::{SUBCHANNEL_LEN, StoredSubchannel, SubchannelFormat};
use super::{BLOCK_LEN, ByteSource, Lba};

/// Which part of each sector is stored. The rest is generated.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum SectorFormat {
    /// The 2048 bytes of mode 1 or of mode 2 form 1.
    UserData,
    /// The 2324 bytes of mode 2 form 2.
    Form2Data,
    /// The sub-header and the user data of mode 2 form 1, which are 2056 bytes.
    Form1Body,
    /// The sub-header and the user data of either form of mode 2, in 2332 bytes.
    Form2Body,
    /// The 2336 bytes after the header of mode 2.
    AfterHeader,
    /// All 2352 bytes. Audio is little-endian.
    Raw,
    /// All 2352 bytes, but an empty data sector is stored as zeros.
    RawOrEmpty,
}

impl SectorFormat {
    pub(crate) const fn len(self) -> usize {
        match self {
            Self::UserData => BLOCK_LEN,
            Self::Form2Data => 2324,
            Self::Form1Body => 2056,
            Self::Form2Body => 2332,
            Self::AfterHeader => 2336,
            Self::Raw | Self::RawOrEmpty => RAW_LEN,
        }
    }

    pub(crate) fn with_len(len: usize) -> Option<Self> {
        [
            Self::UserData,
            Self::Form1Body,
            Self::Form2Data,
            Self::Form2Body,
            Self::AfterHeader,
            Self::Raw,
        ]
        .into_iter()
        .find(|f| f.len() == len)
    }
}

/// Sectors that lie at a fixed stride in a source.
#[derive(Clone, Debug)]
pub(crate) struct Stored {
    pub(super) source: Arc<dyn ByteSource>,
    pub(super) offset: u64,
    /// The offset at which the stored bytes end. Bytes beyond it read as zeros.
    pub(super) end: u64,
    pub(super) format: SectorFormat,
    pub(super) stride: usize,
    pub(super) subchannel: Option<StoredSubchannel>,
}

impl Stored {
    pub(crate) fn new(source: Arc<dyn ByteSource>, offset: u64, format: SectorFormat) -> Self {
        Self { source, offset, end: u64::MAX, format, stride: format.len(), subchannel: None }
    }

    /// Each sector is followed by its sub-channel, if there is a format for one.
    pub(crate) fn followed_by(self, format: Option<SubchannelFormat>) -> Self {
        let Some(format) = format else { return self };
        let stride = self.stride.max(self.format.len() + SUBCHANNEL_LEN);
        let offset = self.offset.saturating_add(self.format.len() as u64);
        let source = Arc::clone(&self.source);
        Self { stride, ..self }.beside(StoredSubchannel { source, offset, stride, format })
    }

    pub(crate) fn beside(self, subchannel: StoredSubchannel) -> Self {
        Self { subchannel: Some(subchannel), ..self }
    }

    pub(crate) fn with_stride(self, stride: usize) -> Self {
        Self { stride, ..self }
    }

    pub(crate) fn stride(&self) -> u64 {
        self.stride as u64
    }

    /// The same sectors, less the first `count`.
    pub(crate) fn skipping(mut self, count: u32) -> Self {
        self.offset = self.offset.saturating_add(u64::from(count) * self.stride());
        if let Some(subchannel) = &mut self.subchannel {
            subchannel.offset = subchannel.offset_of(count);
        }
        self
    }

    pub(crate) fn run(self, sectors: u32) -> Run {
        Run { sectors, stored: Some(self) }
    }

    /// The sectors in the next `len` bytes, the last of them padded.
    pub(crate) fn run_of_bytes(self, len: u64) -> Run {
        let sectors = u32::try_from(len.div_ceil(self.stride())).unwrap_or(u32::MAX);
        Self { end: self.offset.saturating_add(len), ..self }.run(sectors)
    }

    /// Whether the source holds only user data, so that a read can copy it directly.
    pub(super) fn is_plain(&self) -> bool {
        self.format == SectorFormat::UserData && self.stride == BLOCK_LEN
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Run {
    pub(crate) sectors: u32,
    /// `None` for a gap that the image does not hold: silence, or sectors of zeros.
    pub(crate) stored: Option<Stored>,
}

impl Run {
    pub(crate) fn gap(sectors: u32) -> Self {
        Self { sectors, stored: None }
    }
}

/// A run in its place on the disc.
#[derive(Clone, Debug)]
pub(super) struct Extent {
    pub(super) start: Lba,
    pub(super) run: Run,
}

impl Extent {
    pub(super) fn end(&self) -> Lba {
        self.start + self.run.sectors
    }
}
