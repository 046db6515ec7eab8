//! The medium: sessions, tracks and sectors over byte sources. It knows nothing of SCSI.

mod address;
mod builder;
pub(crate) mod cd_text;
mod codes;
pub(crate) mod dvd;
mod extent;
mod layout;
mod parity;
mod reading;
pub(crate) mod sector;
mod source;
pub(crate) mod subchannel;

use std::sync::Arc;

pub(crate) use address::{FRAMES_PER_SECOND, Lba, Msf, SessionNumber, TrackNumber, from_bcd};
pub(crate) use builder::{
    Builder, LEAD_IN, LayoutError, MAX_DATA_CD_SECTORS, STANDARD_PREGAP, TrackPlan, lead_out_len,
};
pub(crate) use cd_text::CdText;
pub(crate) use codes::{Catalog, Isrc};
pub(crate) use extent::{Run, SectorFormat, Stored};
pub(crate) use layout::{Flags, Session, Track, TrackMode};
pub(crate) use source::{Buffer, ByteSource, Wait};

/// The user data of one sector, in bytes.
pub(crate) const BLOCK_LEN: usize = 2048;

/// The physical kind of a disc.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum MediumKind {
    /// A pressed CD.
    CdRom,
    /// A pressed DVD.
    DvdRom,
}

/// Why some data cannot be a disc.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum DiscError {
    /// A disc has at least one sector.
    #[error("it is empty")]
    Empty,
    /// Sector addresses have 31 bits.
    #[error("it is 4 TiB or larger, which is more than a disc can address")]
    TooLarge,
}

/// A disc. Clones are cheap and refer to the same disc.
#[derive(Clone, Debug)]
pub struct Disc {
    name: Arc<str>,
    contents: Arc<Contents>,
}

#[derive(Debug)]
struct Contents {
    kind: MediumKind,
    /// In address order. Never empty.
    sessions: Vec<Session>,
    catalog: Option<Catalog>,
    text: CdText,
}

impl Disc {
    /// A data disc held in memory, from the same bytes that an ISO file would hold.
    pub fn from_user_data(data: Vec<u8>) -> Result<Self, DiscError> {
        let len = data.len() as u64;
        Self::with_one_data_track(Arc::new(data), len)
    }

    /// A CD if `len` bytes fit on one, else a DVD. A last partial sector is padded with zeros.
    pub(crate) fn with_one_data_track(
        source: Arc<dyn ByteSource>,
        len: u64,
    ) -> Result<Self, DiscError> {
        if len == 0 {
            return Err(DiscError::Empty);
        }
        let mut track = TrackPlan::new(TrackNumber::FIRST, TrackMode::Mode1);
        track.runs.push(Stored::new(source, 0, SectorFormat::UserData).run_of_bytes(len));
        let mut builder = Builder::default();
        builder.add(track).and_then(|()| builder.finish()).map_err(|_| DiscError::TooLarge)
    }

    pub(crate) fn named(self, name: &str) -> Self {
        Self { name: name.into(), ..self }
    }

    /// What people know it by: the path of its image.
    pub(crate) fn name(&self) -> &str {
        &self.name
    }

    /// An image that is opened again is still the same disc.
    pub(crate) fn is_same(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.contents, &other.contents)
            || (self.name == other.name && !self.name.is_empty())
    }

    /// Whether this is a CD or a DVD.
    pub fn kind(&self) -> MediumKind {
        self.contents.kind
    }

    /// The number of sectors from address 0 to the last lead-out.
    pub fn sectors(&self) -> u32 {
        self.lead_out().sectors_after(Lba::ZERO)
    }

    /// In bytes, as if every sector held 2048.
    pub(crate) fn size(&self) -> u64 {
        u64::from(self.sectors()) * BLOCK_LEN as u64
    }

    pub(crate) fn is_cd(&self) -> bool {
        self.kind() == MediumKind::CdRom
    }

    pub(crate) fn catalog(&self) -> Option<Catalog> {
        self.contents.catalog
    }

    pub(crate) fn text(&self) -> &CdText {
        &self.contents.text
    }

    pub(crate) fn lead_out(&self) -> Lba {
        self.last_session().lead_out()
    }

    pub(crate) fn sessions(&self) -> &[Session] {
        &self.contents.sessions
    }

    pub(crate) fn first_session(&self) -> &Session {
        &self.sessions()[0]
    }

    pub(crate) fn last_session(&self) -> &Session {
        &self.sessions()[self.sessions().len() - 1]
    }

    /// Every track with its session, in address order.
    pub(crate) fn tracks(&self) -> impl Iterator<Item = (&Session, &Track)> {
        self.sessions().iter().flat_map(|session| session.tracks.iter().map(move |t| (session, t)))
    }

    pub(crate) fn track(&self, number: TrackNumber) -> Option<&Track> {
        self.tracks().map(|(_, track)| track).find(|track| track.number == number)
    }

    /// The track that holds an address, in its pre-gap or after it. Between sessions there is none.
    pub(crate) fn track_at(&self, lba: Lba) -> Option<&Track> {
        let tracks = &self.sessions().iter().find(|session| lba < session.lead_out())?.tracks;
        Some(&tracks[tracks.partition_point(|track| track.end() <= lba)])
            .filter(|track| track.pregap_start() <= lba)
    }

    /// The sectors around `lba` that follow each other and are all audio, or all data.
    pub(crate) fn span_at(&self, lba: Lba) -> Option<std::ops::Range<Lba>> {
        let track = self.track_at(lba)?;
        let alike =
            |lba: Lba| self.track_at(lba).filter(|other| other.is_audio() == track.is_audio());
        let mut span = track.pregap_start()..track.end();
        while let Some(earlier) = alike(span.start - 1) {
            span.start = earlier.pregap_start();
        }
        while let Some(later) = alike(span.end) {
            span.end = later.end();
        }
        Some(span)
    }
}
