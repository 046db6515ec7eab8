//! The medium: sessions, tracks and sectors over byte sources. It knows nothing of SCSI.

mod address;
pub(crate) mod dvd;
mod layout;
pub(crate) mod sector;
mod source;

use std::io;
use std::sync::Arc;

pub(crate) use address::{Lba, Msf, SessionNumber, TrackNumber};
pub(crate) use layout::{Extent, Session, Track};
pub(crate) use source::{Buffer, ByteSource, Wait};

/// The user data of one sector, in bytes.
pub(crate) const BLOCK_LEN: usize = 2048;

/// An 80-minute CD, the largest common size.
const MAX_CD_SECTORS: u32 = 360_000;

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
    kind: MediumKind,
    name: Arc<str>,
    /// In address order. Never empty.
    sessions: Arc<[Session]>,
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
        let sectors = match i32::try_from(len.div_ceil(BLOCK_LEN as u64)) {
            Ok(0) => return Err(DiscError::Empty),
            Ok(sectors) => sectors.unsigned_abs(),
            Err(_) => return Err(DiscError::TooLarge),
        };
        let extent = Extent { start: Lba::ZERO, sectors, source, offset: 0, stored_len: len };
        let track = Track { number: TrackNumber::FIRST, start: Lba::ZERO, extents: vec![extent] };
        Ok(Self {
            kind: if sectors <= MAX_CD_SECTORS { MediumKind::CdRom } else { MediumKind::DvdRom },
            name: "".into(),
            sessions: Arc::new([Session { number: SessionNumber::FIRST, tracks: vec![track] }]),
        })
    }

    pub(crate) fn named(self, name: &str) -> Self {
        Self { name: name.into(), ..self }
    }

    /// What people know it by: the path of its image.
    pub(crate) fn name(&self) -> &str {
        &self.name
    }

    /// Whether this is a CD or a DVD.
    pub fn kind(&self) -> MediumKind {
        self.kind
    }

    /// The number of sectors from address 0 to the last lead-out.
    pub fn sectors(&self) -> u32 {
        self.lead_out().sectors_after(Lba::ZERO)
    }

    /// In bytes of user data.
    pub(crate) fn size(&self) -> u64 {
        u64::from(self.sectors()) * BLOCK_LEN as u64
    }

    pub(crate) fn is_cd(&self) -> bool {
        self.kind == MediumKind::CdRom
    }

    pub(crate) fn lead_out(&self) -> Lba {
        self.last_session().lead_out()
    }

    pub(crate) fn sessions(&self) -> &[Session] {
        &self.sessions
    }

    pub(crate) fn first_session(&self) -> &Session {
        &self.sessions[0]
    }

    pub(crate) fn last_session(&self) -> &Session {
        &self.sessions[self.sessions.len() - 1]
    }

    /// Every track with its session, in address order.
    pub(crate) fn tracks(&self) -> impl Iterator<Item = (&Session, &Track)> {
        self.sessions.iter().flat_map(|session| session.tracks.iter().map(move |t| (session, t)))
    }

    /// Reads the user data of up to `count` sectors to offset `at` of `buffer`.
    ///
    /// Like `read(2)`, it returns how many whole sectors it read, and fails only if that is none.
    pub(crate) fn read(
        &self,
        first: Lba,
        count: u32,
        buffer: &mut dyn Buffer,
        at: usize,
        wait: Wait,
    ) -> io::Result<u32> {
        self.tracks()
            .flat_map(|(_, track)| &track.extents)
            .find(|extent| extent.contains(first))
            .ok_or_else(|| io::Error::other("the disc has no such sector"))?
            .read(first, count, buffer, at, wait)
    }

    /// The user data of one sector.
    pub(crate) fn read_block(&self, lba: Lba) -> io::Result<[u8; BLOCK_LEN]> {
        let mut block = [0; BLOCK_LEN];
        self.read(lba, 1, &mut block.as_mut_slice(), 0, Wait::Yes)?;
        Ok(block)
    }
}
