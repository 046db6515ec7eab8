//! The capacity of each medium, and the sizes of its gaps.

use std::sync::Arc;

use super::metadata::{DiscMetadata, Style, Zone};
use crate::disc::dvd::{ECC_BLOCK_SECTORS, MAX_SINGLE_LAYER_SECTORS};
use crate::disc::subchannel::WITH_SUBCHANNEL_LEN;
use crate::disc::{
    BLOCK_LEN, ByteSource, LEAD_IN, Lba, MediumKind, STANDARD_PREGAP, SectorFormat, SessionNumber,
    Stored, TrackNumber, lead_out_len,
};

/// 97:00:00 in the ATIP, which is no maker's code.
pub(crate) const CD_LEAD_IN_START: Lba = Lba(-13_650);
/// 79:59:74.
const CD_LAST_LEAD_OUT: u32 = 359_849;
/// Four seconds.
const MIN_CD_TRACK: u32 = 300;
const RUN_OUT: u32 = 2;
/// Two run-out blocks, the link block and four run-in blocks.
pub(super) const LINK_BLOCKS: u32 = 7;

/// DVD+R table 1. DVD+RW and DVD-RAM have the same capacity.
const DVD_PLUS_SECTORS: u32 = 2_295_104;
/// DVD+R table 2. A closure has the same length as an intro.
pub(super) const INTRO: u32 = 1024;
/// DVD+R 2.3.2.
const MAX_DVD_SESSIONS: usize = 154;
const MAX_DVD_TRACKS: usize = 169;
const MAX_FRAGMENTS: usize = 16;
/// A DVD-R's border-out and the border-in after it.
const FIRST_BORDER: u32 = 28_672;
const LATER_BORDER: u32 = 6144;

/// The number of bytes that a [`Store`](super::Store) keeps for each sector.
pub(crate) fn stored_sector_len(medium: MediumKind) -> usize {
    if medium.is_cd() { WITH_SUBCHANNEL_LEN } else { BLOCK_LEN }
}

/// Where a store keeps a sector, in bytes from its first one. A CD's first sector is at -150.
pub(crate) fn stored_offset(medium: MediumKind, lba: Lba) -> u64 {
    let first = if medium.is_cd() { Lba::ZERO - STANDARD_PREGAP } else { Lba::ZERO };
    u64::from(lba.max(first).sectors_after(first)) * stored_sector_len(medium) as u64
}

/// Describes the sectors that a store holds from `offset` of `source` on.
pub(crate) fn stored_sectors(
    medium: MediumKind,
    source: Arc<dyn ByteSource>,
    offset: u64,
) -> Stored {
    let format = if medium.is_cd() { SectorFormat::RawOrEmpty } else { SectorFormat::UserData };
    Stored::new(source, offset, format).with_stride(stored_sector_len(medium))
}

impl DiscMetadata {
    /// The last address at which a lead-out can begin.
    pub(crate) fn capacity(&self) -> u32 {
        match self.medium {
            medium if medium.is_cd() => CD_LAST_LEAD_OUT,
            MediumKind::DvdR => MAX_SINGLE_LAYER_SECTORS,
            _ => DVD_PLUS_SECTORS,
        }
    }

    pub(crate) fn capacity_in_packets(&self, len: u32) -> u32 {
        self.room(Lba::ZERO, Style::FixedPackets(len))
    }

    pub(super) fn min_track(&self) -> u32 {
        if self.medium.is_cd() { MIN_CD_TRACK } else { ECC_BLOCK_SECTORS }
    }

    /// Where the lead-out of the session with this index begins, and where the next lead-in does.
    fn lead_out_and_lead_in(&self, index: usize) -> (Lba, Lba) {
        let lead_out = self.closed[index].zones.last().map_or(Lba::ZERO, Zone::end);
        let len = match self.medium {
            medium if medium.is_cd() => lead_out_len(SessionNumber(index as u8 + 1)),
            MediumKind::DvdR if index == 0 => FIRST_BORDER - INTRO,
            MediumKind::DvdR => LATER_BORDER - INTRO,
            _ => INTRO,
        };
        (lead_out, lead_out + len)
    }

    /// Where the lead-in of the open session begins.
    pub(crate) fn lead_in_start(&self) -> Lba {
        match self.closed.len().checked_sub(1) {
            Some(last) => self.lead_out_and_lead_in(last).1,
            None if self.medium.is_cd() => CD_LEAD_IN_START,
            None => Lba::ZERO,
        }
    }

    /// The address of the first track in the session with this index.
    pub(super) fn session_start(&self, index: usize) -> Lba {
        let lead_in = if self.medium.is_cd() { LEAD_IN + STANDARD_PREGAP } else { INTRO };
        index.checked_sub(1).map_or(Lba::ZERO, |last| self.lead_out_and_lead_in(last).1 + lead_in)
    }

    /// Where the pre-gap of a CD's open session begins.
    pub(crate) fn program_area(&self) -> Lba {
        self.session_start(self.closed.len()) - STANDARD_PREGAP
    }

    /// The lead-out and lead-in of the session that was closed last.
    pub(super) fn closing_effort(&self) -> u32 {
        let (lead_out, _) = self.lead_out_and_lead_in(self.closed.len() - 1);
        self.session_start(self.closed.len()).sectors_after(lead_out)
    }

    /// The sectors of user data that fit from `start` on (MMC-2 6.1.23).
    pub(super) fn room(&self, start: Lba, style: Style) -> u32 {
        let space = self.capacity().saturating_sub(start.sectors_after(Lba::ZERO));
        match style {
            Style::Uninterrupted | Style::Incremental => space,
            Style::TrackAtOnce | Style::VariablePackets => space.saturating_sub(RUN_OUT),
            Style::FixedPackets(len) => (space + LINK_BLOCKS - RUN_OUT) / (len + LINK_BLOCKS) * len,
        }
    }

    /// The greatest number of sectors that a zone can hold.
    pub(super) fn limit(&self, zone: &Zone) -> u32 {
        zone.size.unwrap_or_else(|| self.room(zone.start, zone.style))
    }

    /// Where a new track would begin, if there can be one.
    pub(super) fn invisible_start(&self) -> Option<Lba> {
        let gap = if self.medium.is_cd() { STANDARD_PREGAP } else { ECC_BLOCK_SECTORS };
        let start = match self.open.last() {
            Some(last) => last.size.map(|_| last.end() + gap)?,
            None => self.session_start(self.closed.len()),
        };
        let style = if self.medium.is_cd() { Style::TrackAtOnce } else { Style::Incremental };
        let has_room = self.room(start, style) >= self.min_track();
        (has_room && !self.is_final && self.has_free_track_number()).then_some(start)
    }

    pub(super) fn has_free_track_number(&self) -> bool {
        let tracks = usize::from(self.first_track) - 1 + self.zones().count();
        match self.medium {
            medium if medium.is_cd() => tracks < TrackNumber::LAST.0.into(),
            MediumKind::DvdR => tracks < MAX_DVD_TRACKS,
            // A session's own item takes a fragment's place unless both are recorded together
            // (2.3.3).
            _ => {
                let lost = self.open.first().is_some_and(|first| !first.was_reserved);
                self.closed.len() < MAX_DVD_SESSIONS
                    && self.open.len() < MAX_FRAGMENTS - usize::from(lost)
            }
        }
    }
}

impl Zone {
    /// The address after its last run-out block, counting the link blocks that have no addresses.
    pub(super) fn end(&self) -> Lba {
        let sectors = self.size.unwrap_or(self.written);
        self.start
            + match self.style {
                Style::Uninterrupted | Style::Incremental => sectors,
                Style::TrackAtOnce | Style::VariablePackets => sectors + RUN_OUT,
                Style::FixedPackets(len) => (sectors.div_ceil(len) * (len + LINK_BLOCKS) + RUN_OUT)
                    .saturating_sub(LINK_BLOCKS),
            }
    }

    /// The offset of the next writable sector from `start`.
    pub(super) fn next_offset(&self) -> u32 {
        let is_after_packet = self.packet_ends.last() == Some(&self.written);
        self.written + if is_after_packet { LINK_BLOCKS } else { 0 }
    }

    /// The sectors that are always recorded together.
    pub(super) fn unit(&self, medium: MediumKind) -> u32 {
        match self.style {
            Style::FixedPackets(len) => len,
            _ if medium.is_cd() => 1,
            _ => ECC_BLOCK_SECTORS,
        }
    }
}
