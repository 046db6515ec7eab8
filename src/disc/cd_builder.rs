//! The public way to build a CD in memory, track by track.

use std::fmt;
use std::sync::Arc;

use super::builder::{Builder, LAST_CD_ADDRESS, LayoutError, STANDARD_PREGAP, TrackPlan};
use super::{Disc, DiscError, Run, SectorFormat, Stored, TrackMode, TrackNumber};

/// Builds a pressed, single-session CD in memory from audio and data tracks.
///
/// Tracks are numbered from 1 in the order in which they are added, and the first begins at
/// address 0. Where audio follows data or data follows audio, the later track gets a pre-gap of two
/// seconds (150 sectors). A track's last partial sector is padded with zeros.
///
/// ```
/// use vhost_cdrom::disc::{CdBuilder, MediumKind};
///
/// let one_second_of_silence = vec![0; 44_100 * 4];
/// let disc = CdBuilder::new()
///     .data_track(vec![0; 300 * 2048])
///     .audio_track(one_second_of_silence)
///     .build()?;
/// assert_eq!((disc.kind(), disc.sectors()), (MediumKind::CdRom, 300 + 150 + 75));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Default)]
#[must_use]
pub struct CdBuilder {
    tracks: Vec<(TrackMode, SectorFormat, Vec<u8>)>,
}

impl CdBuilder {
    /// A CD with no track yet.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds a mode 1 track from its user data, which is 2048 bytes for each sector.
    ///
    /// An ISO image holds absolute addresses, so a guest can mount it only as the first track.
    pub fn data_track(mut self, user_data: Vec<u8>) -> Self {
        self.tracks.push((TrackMode::Mode1, SectorFormat::UserData, user_data));
        self
    }

    /// Adds an audio track from 44.1 kHz stereo samples, which are signed, 16 bits wide and
    /// little-endian, with the left channel first. A sector holds 2352 bytes of them.
    pub fn audio_track(mut self, samples: Vec<u8>) -> Self {
        self.tracks.push((TrackMode::Audio, SectorFormat::Raw, samples));
        self
    }

    /// Makes the disc. It needs 1 to 99 tracks, none of them empty, which end by 99:59:74.
    pub fn build(self) -> Result<Disc, DiscError> {
        if self.tracks.len() > TrackNumber::LAST.0.into() {
            return Err(DiscError::TooManyTracks);
        }
        let (mut builder, mut previous_mode) = (Builder::default(), None);
        for ((mode, format, bytes), number) in self.tracks.into_iter().zip(1..) {
            let mut track = TrackPlan::new(TrackNumber(number), mode);
            if previous_mode.replace(mode).is_some_and(|previous| previous != mode) {
                track.pregap = STANDARD_PREGAP;
                track.runs.push(Run::gap(STANDARD_PREGAP));
            }
            let len = bytes.len() as u64;
            track.runs.push(Stored::new(Arc::new(bytes), 0, format).run_of_bytes(len));
            builder.add(track).map_err(|error| match error {
                LayoutError::EmptyTrack(number) => DiscError::EmptyTrack(number),
                _ => DiscError::TooLongForCd,
            })?;
        }
        // The builder takes a data track that is too long for a CD for a DVD, and then allows any length.
        builder.is_dvd = false;
        if builder.end() > LAST_CD_ADDRESS {
            return Err(DiscError::TooLongForCd);
        }
        builder.finish().map(Disc::with_volume_summary).map_err(|_| DiscError::Empty)
    }
}

/// Shows each track's mode and size in bytes, and not its contents.
impl fmt::Debug for CdBuilder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.tracks.iter().map(|(mode, _, own)| (mode, own.len()))).finish()
    }
}
