//! Lays tracks out on a disc. A parser says what each track holds, and this gives the addresses.

use std::ops::RangeInclusive;

use super::extent::Extent;
use super::sector::Sector;
use super::{
    BLOCK_LEN, Catalog, CdText, Contents, Disc, Flags, Isrc, Lba, MediumKind, Run, SectorFormat,
    Session, SessionNumber, Track, TrackMode, TrackNumber, Wait,
};

/// The first track of every session has at least these two seconds before it.
pub(crate) const STANDARD_PREGAP: u32 = 150;
/// The length of a later session's lead-in, in sectors. The first lead-in has no addresses.
pub(crate) const LEAD_IN: u32 = 4500;
/// An 80-minute CD, the largest common size. A larger ISO is taken for a DVD.
pub(crate) const MAX_DATA_CD_SECTORS: u32 = 360_000;
/// 99:59:74, the last address that a CD can state.
pub(crate) const LAST_CD_ADDRESS: Lba = Lba(449_849);
pub(super) const MAX_INDEXES: usize = 99;

pub(crate) fn lead_out_len(session: SessionNumber) -> u32 {
    if session == SessionNumber::FIRST { 6750 } else { 2250 }
}

#[derive(Debug, thiserror::Error)]
pub(crate) enum LayoutError {
    #[error("there is no track")]
    NoTracks,
    #[error("track {0} is out of order: tracks count up by one, within 1 to 99")]
    Numbering(u8),
    #[error("track {0} has no sectors")]
    EmptyTrack(u8),
    #[error("track {0} begins before the one before it ends")]
    Overlap(u8),
    #[error("the indexes of track {0} do not ascend within it, or pass 99")]
    Indexes(u8),
    #[error("track {0} ends beyond 99:59:74, the last address of a CD")]
    TooLong(u8),
}

#[derive(Debug)]
pub(crate) struct TrackPlan {
    pub(crate) number: TrackNumber,
    pub(crate) mode: TrackMode,
    pub(crate) flags: Flags,
    pub(crate) isrc: Option<Isrc>,
    pub(crate) opens_session: bool,
    pub(crate) runs: Vec<Run>,
    /// How many sectors of the runs come before index 1.
    pub(crate) pregap: u32,
    /// Where indexes 2, 3, ... begin, counted from index 1.
    pub(crate) later_indexes: Vec<u32>,
    /// The address of index 1, if the image states it. Any room before the runs becomes pre-gap.
    pub(crate) start: Option<Lba>,
}

impl TrackPlan {
    pub(crate) fn new(number: TrackNumber, mode: TrackMode) -> Self {
        Self {
            number,
            mode,
            flags: Flags::default(),
            isrc: None,
            opens_session: false,
            runs: Vec::new(),
            pregap: 0,
            later_indexes: Vec::new(),
            start: None,
        }
    }

    /// The sectors of the runs so far.
    pub(crate) fn len(&self) -> u32 {
        self.runs.iter().fold(0, |sum, run| sum.saturating_add(run.sectors))
    }

    /// What the image stores of a sector, counted from index 1. `None` if it cannot be read.
    pub(crate) fn read_stored(&self, sector: u32) -> Option<(SectorFormat, Vec<u8>)> {
        let mut rest = sector.checked_add(self.pregap)?;
        let mut holds =
            |run: &&Run| rest.checked_sub(run.sectors).map(|left| rest = left).is_none();
        let stored = self.runs.iter().find(&mut holds)?.stored.clone()?.skipping(rest);
        let mut bytes = vec![0; stored.format.len()];
        let held = stored.end.saturating_sub(stored.offset).min(bytes.len() as u64) as usize;
        stored.source.read_exact(stored.offset, &mut bytes[..held], Wait::Yes).ok()?;
        Some((stored.format, bytes))
    }

    /// The 2048 bytes of user data in a sector, counted from index 1.
    pub(crate) fn read_block(&self, sector: u32) -> Option<[u8; BLOCK_LEN]> {
        match self.read_stored(sector)? {
            (SectorFormat::UserData, bytes) => bytes.try_into().ok(),
            (format, bytes) => Sector::from_stored(Lba::ZERO, self.mode, format, &bytes)
                .user_data()
                .try_into()
                .ok(),
        }
    }

    /// Makes the runs before index 1 exactly `pregap` sectors long, by inserting a gap or by
    /// dropping their first sectors.
    pub(crate) fn resize_pregap(&mut self, pregap: u32) {
        let mut excess = self.pregap.saturating_sub(pregap);
        for run in &mut self.runs {
            let cut = excess.min(run.sectors);
            excess -= cut;
            run.sectors -= cut;
            run.stored = run.stored.take().map(|stored| stored.skipping(cut));
        }
        self.runs.insert(0, Run::gap(pregap.saturating_sub(self.pregap)));
        self.pregap = pregap;
    }

    /// The user data of mode 1 is all that a DVD can hold.
    fn suits_dvd(&self) -> bool {
        let is_plain = |run: &Run| {
            run.stored
                .as_ref()
                .is_none_or(|own| own.format == SectorFormat::UserData && own.subchannel.is_none())
        };
        self.mode == TrackMode::Mode1 && self.runs.iter().all(is_plain)
    }
}

#[derive(Debug, Default)]
pub(crate) struct Builder {
    sessions: Vec<Session>,
    /// Set if the first track is too large for any CD, or if the image says that it is a DVD.
    pub(crate) is_dvd: bool,
    pub(crate) catalog: Option<Catalog>,
    pub(crate) text: CdText,
}

impl Builder {
    /// The first address after the tracks so far.
    pub(crate) fn end(&self) -> Lba {
        self.sessions.last().map_or(Lba::ZERO - STANDARD_PREGAP, Session::lead_out)
    }

    pub(crate) fn track_numbers(&self) -> RangeInclusive<u8> {
        let first = self.sessions.first().map_or(1, |session| session.first_track().number.0);
        first..=self.sessions.last().map_or(0, |session| session.last_track().number.0)
    }

    /// Index 1 of the last track so far.
    pub(crate) fn last_start(&self) -> Option<Lba> {
        self.sessions.last().map(|session| session.last_track().start)
    }

    /// The usual lead-out and lead-in before another session.
    pub(crate) fn session_gap(&self) -> u32 {
        self.sessions.last().map_or(0, |last| lead_out_len(last.number) + LEAD_IN)
    }

    pub(crate) fn add(&mut self, mut plan: TrackPlan) -> Result<(), LayoutError> {
        let number = plan.number;
        let previous = self.sessions.last().map(|session| session.last_track().number);
        if !(TrackNumber::FIRST..=TrackNumber::LAST).contains(&number)
            || previous.is_some_and(|previous| previous.0 + 1 != number.0)
        {
            return Err(LayoutError::Numbering(number.0));
        }
        let sectors = plan.len().saturating_sub(plan.pregap);
        if sectors == 0 {
            return Err(LayoutError::EmptyTrack(number.0));
        }
        let marks = || [0].iter().chain(&plan.later_indexes).chain([&sectors]);
        if !marks().is_sorted_by(|a, b| a < b) || plan.later_indexes.len() >= MAX_INDEXES {
            return Err(LayoutError::Indexes(number.0));
        }

        let (begin, start) = self.place(&plan)?;
        let is_unbroken = previous.map_or(start == Lba::ZERO, |_| {
            self.is_dvd && plan.opens_session && start == self.end()
        });
        let is_too_long = Lba::ZERO + sectors > LAST_CD_ADDRESS;
        self.is_dvd = is_unbroken && plan.suits_dvd() && (self.is_dvd || is_too_long);
        let last_address = if self.is_dvd { Lba(i32::MAX) } else { LAST_CD_ADDRESS };
        if i64::from(start.0) + i64::from(sectors) > i64::from(last_address.0) {
            return Err(LayoutError::TooLong(number.0));
        }

        plan.resize_pregap(start.sectors_after(begin));
        let mut next = begin;
        let place = |run: Run| {
            let extent = Extent { start: next, run };
            next = extent.end();
            extent
        };
        let track = Track {
            number,
            mode: plan.mode,
            flags: plan.flags,
            is_incremental: false,
            isrc: plan.isrc,
            start,
            later_indexes: plan.later_indexes.iter().map(|&offset| start + offset).collect(),
            extents: plan.runs.into_iter().filter(|run| run.sectors > 0).map(place).collect(),
        };
        match self.sessions.last_mut().filter(|_| !plan.opens_session) {
            Some(session) => session.tracks.push(track),
            None => {
                let number = SessionNumber(self.sessions.len() as u8 + 1);
                self.sessions.push(Session { number, tracks: vec![track], stated_format: None });
            }
        }
        Ok(())
    }

    /// Where the track's pre-gap begins, and its index 1.
    fn place(&self, plan: &TrackPlan) -> Result<(Lba, Lba), LayoutError> {
        let end = self.end();
        let (begin, start, is_clear) = if self.sessions.is_empty() {
            // Audio before index 1 is a hidden track. A file system has to begin at address 0.
            let hidden = if plan.mode == TrackMode::Audio { plan.pregap } else { 0 };
            let start = plan.start.unwrap_or(Lba::ZERO + hidden);
            (end, start, start >= Lba::ZERO)
        } else if plan.opens_session && plan.start == Some(end) && plan.pregap == 0 {
            // The sessions in an ISO file have nothing between them.
            (end, end, true)
        } else if plan.opens_session {
            let pregap = plan.pregap.max(STANDARD_PREGAP);
            let start = plan.start.unwrap_or(end + self.session_gap() + pregap);
            (start - pregap, start, start - pregap > end)
        } else {
            let start = plan.start.unwrap_or(end + plan.pregap);
            (end, start, start - plan.pregap >= end)
        };
        if is_clear { Ok((begin, start)) } else { Err(LayoutError::Overlap(plan.number.0)) }
    }

    /// Takes sectors off the end of the last track, which belong to what follows it.
    pub(crate) fn shorten(&mut self, sectors: u32) -> Result<(), LayoutError> {
        let track = self.sessions.last_mut().and_then(|session| session.tracks.last_mut());
        let track = track.ok_or(LayoutError::NoTracks)?;
        let end = track.end() - sectors;
        if end <= *track.later_indexes.last().unwrap_or(&track.start) {
            return Err(LayoutError::Overlap(track.number.0 + 1));
        }
        track.extents.retain(|extent| extent.start < end);
        if let Some(last) = track.extents.last_mut() {
            last.run.sectors = end.sectors_after(last.start);
        }
        Ok(())
    }

    pub(crate) fn finish(self) -> Result<Disc, LayoutError> {
        if self.sessions.is_empty() {
            return Err(LayoutError::NoTracks);
        }
        let kind = if self.is_dvd { MediumKind::DvdRom } else { MediumKind::CdRom };
        let Self { sessions, catalog, text, .. } = self;
        let contents = Contents { kind, made_as: kind, sessions, holes: Vec::new(), catalog, text };
        Ok(Disc::from_contents(contents.into()))
    }
}
