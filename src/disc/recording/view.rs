//! Builds the sessions and tracks that a reader sees from a disc's metadata.

use std::io;
use std::ops::Range;
use std::sync::Arc;

use super::Store;
use super::geometry::{INTRO, LINK_BLOCKS};
use super::metadata::{DiscMetadata, Style, Zone};
use crate::disc::dvd::PhysicalFormat;
use crate::disc::extent::Extent;
use crate::disc::{
    BLOCK_LEN, Buffer, ByteSource, CdText, Contents, Flags, Hole, Lba, MediumKind, Run,
    STANDARD_PREGAP, SectorFormat, Session, SessionNumber, Stored, Track, TrackMode, TrackNumber,
    Wait,
};

/// The session control data zone in an intro (DVD+R table 2).
const CONTROL_ZONE: Range<u32> = 320..960;

pub(super) struct ContentsBuilder<'a> {
    metadata: &'a DiscMetadata,
    store: &'a Arc<dyn Store>,
    sessions: Vec<Session>,
    holes: Vec<(Range<Lba>, Hole)>,
    /// The first address after what has been laid out.
    end: Lba,
}

impl<'a> ContentsBuilder<'a> {
    pub(super) fn new(metadata: &'a DiscMetadata, store: &'a Arc<dyn Store>) -> Self {
        Self { metadata, store, sessions: Vec::new(), holes: Vec::new(), end: Lba::ZERO }
    }

    /// All that has been written.
    pub(super) fn all_sessions(mut self) -> Contents {
        self.add_closed_sessions();
        self.add_session(&self.metadata.open, None);
        let medium = self.metadata.medium;
        self.finish(medium)
    }

    /// Only the closed sessions, which is what a read-only drive finds.
    pub(super) fn closed_only(mut self) -> Contents {
        self.add_closed_sessions();
        let medium = self.metadata.medium.pressed();
        self.finish(medium)
    }

    fn finish(self, kind: MediumKind) -> Contents {
        let text = CdText::from_file(&self.metadata.cd_text).unwrap_or_default();
        let Self { sessions, holes, metadata, .. } = self;
        Contents {
            kind,
            made_as: metadata.medium,
            sessions,
            holes,
            catalog: metadata.catalog,
            text,
        }
    }

    fn add_closed_sessions(&mut self) {
        if self.metadata.formatted > 0 {
            let zone = Zone::new(Lba::ZERO, Style::Incremental, TrackMode::Mode1, Flags::DATA_BIT);
            self.add_session(&[Zone { written: self.metadata.formatted, ..zone }], Some(0));
        }
        for session in &self.metadata.closed {
            self.add_session(&session.zones, Some(session.format));
        }
    }

    /// A closed session has a `format`.
    fn add_session(&mut self, zones: &[Zone], format: Option<u8>) {
        let number = SessionNumber(self.sessions.len() as u8 + 1);
        let tracks = match self.metadata.medium.is_cd() {
            true => self.cd_tracks(zones),
            false => self.dvd_track(zones, number, format.is_some()).into_iter().collect(),
        };
        if !tracks.is_empty() {
            self.sessions.push(Session { number, tracks, stated_format: format });
        }
    }

    fn cd_tracks(&mut self, zones: &[Zone]) -> Vec<Track> {
        let earlier: usize = self.sessions.iter().map(|session| session.tracks.len()).sum();
        let numbers = (self.metadata.first_track + earlier as u8..=u8::MAX).map(TrackNumber);
        self.end = self.metadata.session_start(self.sessions.len()) - STANDARD_PREGAP;
        let begun = zones.iter().rposition(|zone| zone.written > 0).map_or(0, |last| last + 1);
        zones[..begun]
            .iter()
            .zip(numbers)
            .map(|(zone, number)| self.cd_track(zone, number))
            .collect()
    }

    fn cd_track(&mut self, zone: &Zone, number: TrackNumber) -> Track {
        let mut extents = Vec::new();
        self.skip_to(zone.start - zone.pregap, None, &mut extents);
        self.add_stored(zone, &mut extents);
        for link in zone.packet_ends.iter().map(|&end| zone.start + end) {
            self.holes.push((link..(link + LINK_BLOCKS).min(zone.end_of_data()), Hole::Link));
        }
        if zone.size.is_some() {
            let hole = if zone.is_complete() { Hole::Link } else { Hole::Blank };
            self.skip_to(zone.end(), Some(hole), &mut extents);
        }
        Track {
            number,
            mode: zone.mode,
            flags: Flags::from_control(zone.control),
            is_incremental: matches!(zone.style, Style::VariablePackets | Style::FixedPackets(_)),
            isrc: zone.isrc,
            start: zone.start,
            later_indexes: zone.indexes.iter().map(|&offset| zone.start + offset).collect(),
            extents,
        }
    }

    /// To a reader, a DVD's session is one track, and what lies before it is its pre-gap.
    fn dvd_track(
        &mut self,
        zones: &[Zone],
        number: SessionNumber,
        is_closed: bool,
    ) -> Option<Track> {
        let begun = zones.iter().rposition(|zone| zone.written > 0)?;
        let (start, mut extents) = (zones[0].start, Vec::new());
        if number > SessionNumber::FIRST {
            let intro = start - INTRO;
            let control_zone_end = intro + CONTROL_ZONE.end;
            self.skip_to(intro + CONTROL_ZONE.start, None, &mut extents);
            if is_closed {
                let format = PhysicalFormat::of_session(self.metadata, start..zones[begun].end());
                let source = Arc::new(Repeated(format.to_bytes(0)));
                let sectors = control_zone_end.sectors_after(self.end);
                self.add(Stored::new(source, 0, SectorFormat::UserData).run(sectors), &mut extents);
            }
            self.skip_to(control_zone_end, Some(Hole::Blank), &mut extents);
        }
        for (index, zone) in zones[..=begun].iter().enumerate() {
            if let Some(before) = index.checked_sub(1).map(|before| &zones[before]) {
                self.skip_to(before.end(), Some(Hole::Blank), &mut extents);
            }
            // The run-in block is written just before the fragment's first block (4.20).
            let is_unwritten = index > 0 && zone.written == 0;
            self.skip_to(zone.start, is_unwritten.then_some(Hole::Blank), &mut extents);
            self.add_stored(zone, &mut extents);
        }
        Some(Track {
            number: TrackNumber(number.0),
            mode: TrackMode::Mode1,
            flags: Flags::default(),
            is_incremental: false,
            isrc: None,
            start,
            later_indexes: Vec::new(),
            extents,
        })
    }

    fn add_stored(&mut self, zone: &Zone, extents: &mut Vec<Extent>) {
        let stored = Arc::clone(self.store).sectors_from(self.end);
        self.add(stored.followed_by(zone.subchannel).run(zone.pregap + zone.written), extents);
    }

    /// Adds a gap up to `end`. It reads as zeros, unless `hole` makes it unreadable.
    fn skip_to(&mut self, end: Lba, hole: Option<Hole>, extents: &mut Vec<Extent>) {
        if self.end < end {
            self.holes.extend(hole.map(|hole| (self.end..end, hole)));
            self.add(Run::gap(end.sectors_after(self.end)), extents);
        }
    }

    fn add(&mut self, run: Run, extents: &mut Vec<Extent>) {
        if run.sectors > 0 {
            let extent = Extent { start: self.end, run };
            self.end = extent.end();
            extents.push(extent);
        }
    }
}

/// One sector, over and over.
#[derive(Debug)]
struct Repeated(Vec<u8>);

impl ByteSource for Repeated {
    fn read(
        &self,
        offset: u64,
        len: usize,
        buffer: &mut dyn Buffer,
        at: usize,
        wait: Wait,
    ) -> io::Result<usize> {
        self.0.read(offset % BLOCK_LEN as u64, len, buffer, at, wait)
    }
}
