//! A recordable disc's tracks, as the initiator numbers and measures them (MMC-2 6.1.23, DVD+R
//! 4.17).

use std::ops::Range;

use super::burn::{Burn, Stream};
use super::metadata::{DiscMetadata, Style, Zone};
use super::{Method, Settings};
use crate::disc::dvd::ECC_BLOCK_SECTORS;
use crate::disc::{Flags, Lba, MediumKind, TrackMode};

#[derive(Clone, Debug)]
pub(crate) struct TrackStatus {
    pub(crate) number: u8,
    pub(crate) session: u8,
    pub(crate) start: Lba,
    pub(crate) size: u32,
    pub(crate) written: u32,
    pub(crate) next_writable: Option<Lba>,
    pub(crate) free: u32,
    /// Where the track ends on the disc, once it is reserved or closed.
    pub(crate) stop: Option<Lba>,
    /// `None` for the invisible track.
    pub(crate) kind: Option<(Style, TrackMode)>,
    pub(crate) control: u8,
    pub(crate) is_copy: bool,
    pub(crate) is_damaged: bool,
}

impl TrackStatus {
    /// A track with nothing on it.
    pub(crate) fn blank(start: Lba, size: u32) -> Self {
        Self {
            number: 1,
            session: 1,
            start,
            size,
            written: 0,
            next_writable: None,
            free: 0,
            stop: None,
            kind: None,
            control: Flags::DATA_BIT,
            is_copy: false,
            is_damaged: false,
        }
    }

    fn of(metadata: &DiscMetadata, zone: &Zone) -> Self {
        Self {
            written: zone.written,
            stop: zone.size.map(|_| zone.end()),
            kind: Some((zone.style, zone.mode)),
            control: zone.control,
            is_copy: zone.is_copy,
            is_damaged: zone.is_damaged,
            ..Self::blank(zone.start, metadata.limit(zone))
        }
    }
}

impl Burn {
    /// The status of every track, including the invisible one. There is at least one.
    pub(crate) fn tracks(&self, settings: &Settings) -> Vec<TrackStatus> {
        let metadata = &self.metadata;
        if metadata.medium.is_random_writable() {
            let size =
                if metadata.formatted == 0 { metadata.capacity() } else { metadata.formatted };
            let kind = Some((Style::Incremental, TrackMode::Mode1));
            return vec![TrackStatus {
                written: metadata.formatted,
                kind,
                ..TrackStatus::blank(Lba::ZERO, size)
            }];
        }
        let mut tracks = metadata.closed_tracks();
        let open = (0..metadata.open.len()).map(|index| self.open_track(index));
        let session = metadata.closed_sessions() + 1;
        let open = open.chain(self.invisible_track(settings));
        tracks.extend(open.map(|track| TrackStatus { session, ..track }));
        for (track, number) in tracks.iter_mut().zip(metadata.first_track..=u8::MAX) {
            track.number = number;
        }
        tracks
    }

    fn open_track(&self, index: usize) -> TrackStatus {
        let (zone, medium) = (&self.metadata.open[index], self.metadata.medium);
        let track = TrackStatus::of(&self.metadata, zone);
        let mut next = zone.next_offset();
        if medium == MediumKind::DvdPlusR {
            next = next.next_multiple_of(ECC_BLOCK_SECTORS);
        }
        match self.next_writable(index).filter(|_| next < track.size) {
            Some(_) => TrackStatus {
                next_writable: Some(zone.start + next),
                free: track.size - next,
                ..track
            },
            None => track,
        }
    }

    /// The invisible track's next writable address depends on the write type (table 160).
    fn invisible_track(&self, settings: &Settings) -> Option<TrackStatus> {
        let metadata = &self.metadata;
        let start = metadata.invisible_start()?;
        let usual = if metadata.medium.is_cd() { Style::TrackAtOnce } else { Style::Incremental };
        let size = metadata.room(start, settings.style(metadata.medium).unwrap_or(usual));
        let next = match (&self.stream, settings.method) {
            (Some(Stream::Master(mastering)), _) if mastering.has_begun() => mastering.next,
            _ if !settings.writes_at_once(metadata.medium) || metadata.has_incomplete_session() => {
                Some(start)
            }
            (_, Method::Raw) => Some(metadata.lead_in_start()),
            _ => Some(metadata.program_area()),
        };
        Some(TrackStatus { next_writable: next, free: size, ..TrackStatus::blank(start, size) })
    }
}

impl DiscMetadata {
    /// A DVD+R's closed session is one track (DVD+R 2.3.2).
    fn closed_tracks(&self) -> Vec<TrackStatus> {
        let mut tracks: Vec<TrackStatus> = Vec::new();
        for (closed, session) in self.closed.iter().zip(1..=u8::MAX) {
            for zone in &closed.zones {
                match tracks.last_mut().filter(|last| last.session == session) {
                    Some(last) if self.medium == MediumKind::DvdPlusR => {
                        last.size = zone.end().sectors_after(last.start);
                        (last.written, last.stop) = (last.size, Some(zone.end()));
                    }
                    _ => tracks.push(TrackStatus { session, ..TrackStatus::of(self, zone) }),
                }
            }
        }
        tracks
    }

    /// The sectors up to the end of the last closed session's user data.
    pub(crate) fn readable_sectors(&self) -> u32 {
        let last = self.closed.last().and_then(|session| session.zones.last());
        last.map_or(self.formatted, |zone| zone.end_of_data().sectors_after(Lba::ZERO))
    }

    /// The bounds of the zones that are reserved or closed, for each session that has been begun.
    pub(crate) fn fragments(&self) -> Vec<Vec<Range<Lba>>> {
        let bounds = |zone: &Zone| zone.size.map(|_| zone.start..zone.end());
        let begun = self.sessions().filter(|zones| !zones.is_empty());
        begun.map(|zones| zones.iter().filter_map(bounds).collect()).collect()
    }

    pub(crate) fn copy_management_at(&self, lba: Lba) -> u8 {
        let zone = self.zones().find(|zone| (zone.start..zone.end_of_data()).contains(&lba));
        zone.map_or(0, |zone| zone.copy_management)
    }
}
