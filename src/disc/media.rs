//! The user's choice between a CD and a DVD, for data that either could hold.

use serde::{Deserialize, Serialize};

use super::{Contents, Disc, LAST_CD_ADDRESS, Lba, MediumKind, Track, TrackMode};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "backend", derive(clap::ValueEnum))]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Media {
    Cd,
    Dvd,
}

impl Media {
    pub(crate) fn lacks_room_for(self, sectors: u64) -> bool {
        self == Self::Cd && sectors > LAST_CD_ADDRESS.sectors_after(Lba::ZERO).into()
    }
}

impl Disc {
    /// The same sectors on the chosen medium. The error says why it cannot hold them.
    pub(crate) fn on_media(self, media: Media) -> Result<Self, &'static str> {
        if self.is_cd() == (media == Media::Cd) {
            return Ok(self.modified(|inner| inner.media = Some(media)));
        }
        if self.recording().is_some() {
            return Err("a recordable disc keeps the medium that it was made as");
        }
        if self.0.lead_in.is_some() {
            return Err("it is described as a DVD");
        }
        if media.lacks_room_for(self.sectors().into()) {
            return Err("it is larger than the 99 minutes (878 MiB) of the longest CD");
        }
        if !self.is_unbroken_data() || self.tracks().any(|(_, own)| own.mode != TrackMode::Mode1) {
            return Err("it has tracks or gaps that only a CD can have");
        }
        let kind = if media == Media::Cd { MediumKind::CdRom } else { MediumKind::DvdRom };
        let contents = Contents { kind, made_as: kind, ..Contents::clone(&self.0.contents) };
        Ok(self.modified(|inner| (inner.contents, inner.media) = (contents.into(), Some(media))))
    }

    /// The medium that the user chose, if any.
    #[cfg(feature = "backend")]
    pub(crate) fn media(&self) -> Option<Media> {
        self.0.media
    }

    /// Whether data tracks fill the disc from address 0, with no gap between them.
    pub(crate) fn is_unbroken_data(&self) -> bool {
        let follow = |end: Lba, (_, track): (_, &Track)| {
            (!track.is_audio() && track.start == end).then(|| track.end())
        };
        self.tracks().try_fold(Lba::ZERO, follow).is_some()
    }
}
