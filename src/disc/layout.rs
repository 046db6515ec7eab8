//! Sessions and tracks (MMC-2 4.2.1).

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::extent::Extent;
use super::{Isrc, Lba, SessionNumber, TrackNumber};

#[derive(Clone, Debug)]
pub(crate) struct Session {
    pub(crate) number: SessionNumber,
    /// The tracks in address order. There is at least one.
    pub(crate) tracks: Vec<Track>,
    /// The disc type that an initiator chose when it closed the session.
    pub(super) stated_format: Option<u8>,
}

impl Session {
    pub(crate) fn first_track(&self) -> &Track {
        &self.tracks[0]
    }

    pub(crate) fn last_track(&self) -> &Track {
        &self.tracks[self.tracks.len() - 1]
    }

    pub(crate) fn lead_out(&self) -> Lba {
        self.last_track().end()
    }

    pub(crate) fn first_data_track(&self) -> Option<&Track> {
        self.tracks.iter().find(|track| !track.is_audio())
    }

    /// The disc type in the session's lead-in (table 148).
    pub(crate) fn format(&self) -> u8 {
        const CD_DA_OR_CD_ROM: u8 = 0x00;
        const CD_ROM_XA: u8 = 0x20;

        let is_xa = self.tracks.iter().any(|track| track.mode == TrackMode::Mode2);
        self.stated_format.unwrap_or(if is_xa { CD_ROM_XA } else { CD_DA_OR_CD_ROM })
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum TrackMode {
    Audio,
    Mode1,
    /// Each sector's sub-header gives its form.
    Mode2,
    /// Mode 2 with no sub-headers.
    Formless,
}

impl TrackMode {
    /// The mode in a sector's header. Audio has none.
    pub(crate) fn number(self) -> u8 {
        match self {
            Self::Audio => 0,
            Self::Mode1 => 1,
            Self::Mode2 | Self::Formless => 2,
        }
    }
}

/// The control bits of the Q sub-channel, less the one for data (table 134).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Flags {
    pub(crate) pre_emphasis: bool,
    pub(crate) copy_permitted: bool,
    pub(crate) four_channels: bool,
}

impl Flags {
    pub(crate) const DATA_BIT: u8 = 0x4;

    pub(crate) fn from_control(control: u8) -> Self {
        let bit = |number: u8| control & (1 << number) != 0;
        Self { pre_emphasis: bit(0), copy_permitted: bit(1), four_channels: bit(3) }
    }

    /// The names of the flags that are set, as a cue sheet writes them.
    #[cfg(feature = "backend")]
    pub(crate) fn names(self) -> Vec<&'static str> {
        let all =
            [("DCP", self.copy_permitted), ("4CH", self.four_channels), ("PRE", self.pre_emphasis)];
        all.into_iter().filter_map(|(name, is_set)| is_set.then_some(name)).collect()
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Track {
    pub(crate) number: TrackNumber,
    pub(crate) mode: TrackMode,
    pub(crate) flags: Flags,
    /// The track was written in packets.
    pub(super) is_incremental: bool,
    pub(crate) isrc: Option<Isrc>,
    /// Index 1, which is the address in the table of contents.
    pub(crate) start: Lba,
    /// Where indexes 2, 3, ... begin.
    pub(crate) later_indexes: Vec<Lba>,
    /// The extents from the pre-gap on, in address order and contiguous. There is at least one.
    pub(super) extents: Vec<Extent>,
}

impl Track {
    pub(crate) fn is_audio(&self) -> bool {
        self.mode == TrackMode::Audio
    }

    /// The address of index 0. It equals `start` if the track has no pre-gap.
    pub(crate) fn pregap_start(&self) -> Lba {
        self.extents[0].start
    }

    /// The first address after the track.
    pub(crate) fn end(&self) -> Lba {
        self.extents[self.extents.len() - 1].end()
    }

    /// The number of sectors from index 1 on.
    pub(crate) fn sectors(&self) -> u32 {
        self.end().sectors_after(self.start)
    }

    pub(crate) fn index_at(&self, lba: Lba) -> u8 {
        u8::from(lba >= self.start)
            + self.later_indexes.partition_point(|&start| start <= lba) as u8
    }

    pub(crate) fn index_start(&self, index: u8) -> Option<Lba> {
        [self.pregap_start(), self.start]
            .iter()
            .chain(&self.later_indexes)
            .nth(index.into())
            .copied()
    }

    /// The control nibble of the track's Q sub-channel.
    pub(crate) fn control(&self) -> u8 {
        let copy = u8::from(self.flags.copy_permitted) << 1;
        if !self.is_audio() {
            return Flags::DATA_BIT | copy | u8::from(self.is_incremental);
        }
        u8::from(self.flags.four_channels) << 3 | copy | u8::from(self.flags.pre_emphasis)
    }

    /// How many of these sectors are gap that the image does not hold.
    pub(crate) fn generated_in(&self, range: Range<Lba>) -> u32 {
        let overlap = |extent: &Extent| {
            let start = extent.start.max(range.start);
            extent.end().min(range.end).max(start).sectors_after(start)
        };
        self.extents.iter().filter(|extent| extent.run.stored.is_none()).map(overlap).sum()
    }

    #[cfg(feature = "backend")]
    pub(crate) fn has_stored_subchannel(&self) -> bool {
        self.extents.iter().filter_map(|e| e.run.stored.as_ref()).any(|s| s.subchannel.is_some())
    }

    /// Whether the image stores these sectors as contiguous user data. The first of them must be in
    /// this track.
    #[cfg(feature = "backend")]
    pub(crate) fn stores_plainly(&self, sectors: &Range<Lba>) -> bool {
        let extent = self.extent_at(sectors.start);
        sectors.end <= extent.end()
            && extent.run.stored.as_ref().is_some_and(|stored| stored.is_plain())
    }

    /// The extent that holds `lba`, which must be in this track.
    pub(super) fn extent_at(&self, lba: Lba) -> &Extent {
        &self.extents[self.extents.partition_point(|extent| extent.end() <= lba)]
    }
}
