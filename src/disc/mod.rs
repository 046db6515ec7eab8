//! The medium: sessions, tracks and sectors over byte sources. It knows nothing of SCSI.
//!
//! | To make | Use |
//! |-|-|
//! | A disc from an image file or a folder | `image::open` |
//! | A data disc in memory | [`Disc::from_user_data`] |
//! | A data disc over your own storage | [`Disc::from_storage`] |
//! | A CD with audio and data tracks in memory | [`CdBuilder`] |
//! | A blank recordable disc in memory | [`Disc::blank`] |
//! | A blank recordable disc in a file | `image::OpenOptions::create_blank` |

mod address;
pub(crate) mod binary;
mod builder;
mod cd_builder;
pub(crate) mod cd_text;
mod codes;
pub mod dvd;
mod extent;
mod layout;
mod media;
mod medium;
mod parity;
mod reading;
pub(crate) mod recording;
pub(crate) mod sector;
mod source;
mod stamp;
mod storage;
pub(crate) mod subchannel;
pub(crate) mod volume;

use std::ops::Range;
use std::sync::Arc;

use recording::{DiscMetadata, PendingWrite, Recording};
use volume::{BootLoader, Summary};

pub(crate) use address::{FRAMES_PER_SECOND, Lba, Msf, SessionNumber, TrackNumber, from_bcd};
pub(crate) use builder::{
    Builder, LAST_CD_ADDRESS, LEAD_IN, LayoutError, MAX_DATA_CD_SECTORS, STANDARD_PREGAP,
    TrackPlan, lead_out_len,
};
pub use cd_builder::CdBuilder;
pub(crate) use cd_text::CdText;
pub(crate) use codes::{Catalog, Isrc};
pub(crate) use extent::{Run, SectorFormat, Stored};
pub(crate) use layout::{Flags, Session, Track, TrackMode};
pub(crate) use media::Media;
pub use medium::MediumKind;
pub(crate) use source::ByteSource;
pub use source::{Buffer, Wait};
pub(crate) use stamp::Stamp;
pub use storage::Storage;

/// The user data of one sector, in bytes.
pub(crate) const BLOCK_LEN: usize = 2048;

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
    /// The track with this number has no sectors.
    #[error("track {0} is empty")]
    EmptyTrack(u8),
    /// A CD has at most 99 tracks.
    #[error("it has more than the 99 tracks that a CD can have")]
    TooManyTracks,
    /// A CD's addresses end at 99:59:74.
    #[error("it ends beyond 99:59:74, the last address of a CD")]
    TooLongForCd,
    /// A blank disc cannot be a CD-ROM or a DVD-ROM.
    #[error("a pressed disc cannot be blank; choose a recordable medium")]
    NotRecordable,
}

/// A disc. Clones are cheap and refer to the same disc, whatever is recorded on it later.
#[derive(Clone, Debug)]
pub struct Disc(Arc<DiscInner>);

#[derive(Clone, Debug)]
struct DiscInner {
    name: Arc<str>,
    stamp: Stamp,
    label: Option<Arc<str>>,
    media: Option<Media>,
    /// For a recordable disc, a snapshot of the contents when this value was made.
    contents: Arc<Contents>,
    recording: Option<Arc<Recording>>,
    /// The last change in `contents`, if that had yet to be stored.
    pending_write: Option<PendingWrite>,
    /// A disc with a lead-in here is a DVD, whatever its size.
    lead_in: Option<Arc<dvd::LeadIn>>,
    summary: Arc<Summary>,
}

/// Why sectors within a track cannot be read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Hole {
    Blank,
    /// The laser stopped or started there.
    Link,
}

#[derive(Clone, Debug)]
struct Contents {
    kind: MediumKind,
    /// The same as `kind`, unless a recordable disc is presented as a pressed one.
    made_as: MediumKind,
    /// The sessions in address order. Only a recordable disc can have none.
    sessions: Vec<Session>,
    /// The unreadable ranges, in address order.
    holes: Vec<(Range<Lba>, Hole)>,
    catalog: Option<Catalog>,
    text: CdText,
}

impl Contents {
    fn lead_out(&self) -> Lba {
        self.sessions.last().map_or(Lba::ZERO, Session::lead_out)
    }
}

impl Disc {
    /// A data disc held in memory, from the same bytes that an ISO file would hold.
    pub fn from_user_data(data: Vec<u8>) -> Result<Self, DiscError> {
        let len = data.len() as u64;
        Self::with_one_data_track(Arc::new(data), len).map(Self::with_volume_summary)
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
        builder.is_dvd = track.len() > MAX_DATA_CD_SECTORS;
        builder.add(track).and_then(|()| builder.finish()).map_err(|_| DiscError::TooLarge)
    }

    pub(crate) fn recordable(recording: Arc<Recording>) -> Self {
        let (contents, pending_write) = recording.contents();
        Self::from_contents(contents).modified(|inner| {
            (inner.recording, inner.pending_write) = (Some(recording), pending_write)
        })
    }

    fn from_contents(contents: Arc<Contents>) -> Self {
        Self(Arc::new(DiscInner {
            name: "".into(),
            stamp: Stamp::default(),
            label: None,
            media: None,
            contents,
            recording: None,
            pending_write: None,
            lead_in: None,
            summary: Arc::default(),
        }))
    }

    /// Returns a modified copy. Other clones of the disc do not change.
    fn modified(mut self, change: impl FnOnce(&mut DiscInner)) -> Self {
        change(Arc::make_mut(&mut self.0));
        self
    }

    pub(crate) fn recording(&self) -> Option<&Arc<Recording>> {
        self.0.recording.as_ref()
    }

    /// Calls `inspect` on a recordable disc's metadata. Returns `None` for a pressed disc.
    pub(crate) fn with_metadata<R>(&self, inspect: impl FnOnce(&DiscMetadata) -> R) -> Option<R> {
        Some(self.recording()?.with_burn(|burn| inspect(burn.metadata())))
    }

    /// A snapshot of the disc that includes everything recorded so far.
    pub(crate) fn latest(&self) -> Self {
        match &self.0.recording {
            Some(recording) => self
                .clone()
                .modified(|inner| (inner.contents, inner.pending_write) = recording.contents()),
            None => self.clone(),
        }
    }

    /// Only the closed sessions, as a disc that cannot be written.
    pub(crate) fn as_pressed(&self) -> Self {
        match &self.0.recording {
            Some(recording) => self.clone().modified(|inner| {
                ((inner.contents, inner.pending_write), inner.recording) =
                    (recording.as_pressed(), None)
            }),
            None => self.clone(),
        }
    }

    /// The first hole among `sectors`.
    pub(crate) fn hole_in(&self, sectors: &Range<Lba>) -> Option<(Lba, Hole)> {
        let holes = &self.0.contents.holes;
        let (hole, why) =
            holes.get(holes.partition_point(|(hole, _)| hole.end <= sectors.start))?;
        (hole.start < sectors.end).then_some((hole.start.max(sectors.start), *why))
    }

    /// Returns the disc with a new [name](Self::name). Earlier clones keep the old name.
    ///
    /// A saved drive refers to its discs by name, and two discs with the same name count as the
    /// same disc. So give each disc its own name before it goes into a drive that will be saved.
    ///
    /// ```
    /// use vhost_cdrom::disc::Disc;
    ///
    /// let disc = Disc::from_user_data(vec![0; 2048])?;
    /// assert_eq!(disc.name(), "");
    /// assert_eq!(disc.named("installer").name(), "installer");
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    #[must_use]
    pub fn named(self, name: &str) -> Self {
        self.modified(|inner| inner.name = name.into())
    }

    /// Reads the volume's name and boot loaders. A disc on which they cannot be read has none.
    pub(crate) fn with_volume_summary(self) -> Self {
        let summary = Summary::read(&self).unwrap_or_default();
        self.modified(|inner| inner.summary = summary.into())
    }

    /// The list is empty if the disc cannot boot.
    pub(crate) fn boot_loaders(&self) -> &[BootLoader] {
        &self.0.summary.boot_loaders
    }

    pub(crate) fn stamped(self, stamp: impl Into<Stamp>) -> Self {
        self.modified(|inner| inner.stamp = stamp.into())
    }

    pub(crate) fn labelled(self, label: &str) -> Self {
        self.modified(|inner| inner.label = Some(label.into()))
    }

    /// The volume name of a data disc that was made from a folder. Other discs have none here.
    #[cfg(feature = "backend")]
    pub(crate) fn label(&self) -> Option<&str> {
        self.0.label.as_deref()
    }

    /// A checksum of the image's size and time. It tells whether the image changed between two
    /// opens.
    #[cfg(feature = "backend")]
    pub(crate) fn stamp(&self) -> u32 {
        self.0.stamp.value()
    }

    /// The name by which events, log messages and saved drives refer to this disc.
    ///
    /// A disc from an image is named by the image's absolute path. Any other disc has an empty
    /// name until [`Self::named`] gives it one.
    pub fn name(&self) -> &str {
        &self.0.name
    }

    pub(crate) fn has_sectors_of(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0.contents, &other.0.contents)
    }

    /// An image that is opened again is still the same disc.
    pub(crate) fn is_same(&self, other: &Self) -> bool {
        let recordings = self.recording().zip(other.recording());
        self.has_sectors_of(other)
            || recordings.is_some_and(|(own, other)| Arc::ptr_eq(own, other))
            || (self.0.name == other.0.name && !self.0.name.is_empty())
    }

    /// What kind of CD or DVD this is.
    pub fn kind(&self) -> MediumKind {
        if self.0.lead_in.is_some() { MediumKind::DvdRom } else { self.0.contents.kind }
    }

    /// The number of sectors from address 0 to the last lead-out.
    pub fn sectors(&self) -> u32 {
        let contents = self.0.recording.as_ref().map(|recording| recording.contents().0);
        contents.as_ref().unwrap_or(&self.0.contents).lead_out().sectors_after(Lba::ZERO)
    }

    /// The number of sectors that the disc has room for, recorded or not.
    pub(crate) fn capacity(&self) -> u32 {
        self.with_metadata(DiscMetadata::capacity).unwrap_or_else(|| self.sectors())
    }

    pub(crate) fn is_cd(&self) -> bool {
        self.kind().is_cd()
    }

    pub(crate) fn catalog(&self) -> Option<Catalog> {
        self.0.contents.catalog
    }

    pub(crate) fn text(&self) -> &CdText {
        &self.0.contents.text
    }

    pub(crate) fn lead_out(&self) -> Lba {
        self.0.contents.lead_out()
    }

    pub(crate) fn sessions(&self) -> &[Session] {
        &self.0.contents.sessions
    }

    /// Panics if the disc is blank.
    pub(crate) fn first_session(&self) -> &Session {
        &self.sessions()[0]
    }

    /// Panics if the disc is blank.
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
    pub(crate) fn span_at(&self, lba: Lba) -> Option<Range<Lba>> {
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

/// What only the backend asks about a disc.
#[cfg(feature = "backend")]
impl Disc {
    /// Whether the disc is recordable and not write-protected.
    pub(crate) fn is_writable(&self) -> bool {
        self.recording().is_some_and(|recording| !recording.is_write_protected())
    }

    /// What kind of Windows Setup it holds, if any.
    pub(crate) fn windows_setup(&self) -> Option<volume::WindowsSetup> {
        self.0.summary.windows_setup
    }

    pub(crate) fn volume_name(&self) -> Option<&str> {
        self.0.summary.name.as_deref()
    }

    /// The size in bytes, as if every sector held 2048.
    pub(crate) fn size(&self) -> u64 {
        u64::from(self.sectors()) * BLOCK_LEN as u64
    }
}
