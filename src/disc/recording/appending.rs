//! Writing a track at a time, or a packet at a time (MMC-2 6.1.38 and DVD+R 2.3.1.2).

use std::ops::Range;

use super::block::Origin;
use super::burn::{Burn, Stream};
use super::geometry::LINK_BLOCKS;
use super::metadata::{Style, Zone};
use super::{Rejection, RuleResult, Settings, require};
use crate::disc::{Lba, MediumKind};

/// A DVD-R has at most this many reserved zones that are not yet full.
const MAX_OPEN_RESERVATIONS: usize = 2;

impl Burn {
    pub(super) fn append_or_overwrite(
        &mut self,
        settings: &Settings,
        sectors: Range<Lba>,
        data: &[u8],
    ) -> RuleResult<usize> {
        if let Some(zone) = self.zone_to_overwrite(sectors.start).cloned() {
            return self.overwrite(settings, &zone, sectors, data);
        }
        let (index, is_new) = self.stream_to(settings, sectors.start)?;
        let (medium, limit) =
            (self.metadata.medium, self.metadata.limit(&self.metadata.open[index]));
        let zone = &mut self.metadata.open[index];
        settings.check_against(medium, zone)?;
        require(sectors.end <= zone.start + limit, Rejection::PastEnd)?;

        let (link, mode) = (zone.end_of_data()..sectors.start, zone.mode);
        zone.written = sectors.end.sectors_after(zone.start);
        self.erase(link);
        self.metadata.catalog =
            self.metadata.catalog.or(settings.catalog.filter(|_| medium.is_cd()));
        let taken = self.queue_write(sectors, settings.form(medium), Origin::Track(mode), data)?;
        if is_new {
            self.commit();
        }
        Ok(taken)
    }

    /// Points the stream at the zone whose next writable address this is. Returns the zone's index,
    /// and whether the zone is new.
    fn stream_to(&mut self, settings: &Settings, lba: Lba) -> RuleResult<(usize, bool)> {
        if let Some(Stream::Append(index)) = self.stream
            && self.next_writable(index) == Some(lba)
        {
            return Ok((index, false));
        }
        // Ending the stream may make addresses writable that the initiator cannot know of.
        let is_reported =
            self.tracks(settings).iter().any(|track| track.next_writable == Some(lba));
        require(is_reported, Rejection::WrongAddress)?;
        self.end_stream();
        let known = (0..self.metadata.open.len()).find(|&at| self.next_writable(at) == Some(lba));
        if known.is_none() {
            require(self.metadata.invisible_start() == Some(lba), Rejection::WrongAddress)?;
            let zone = settings.zone(self.metadata.medium, lba)?;
            require(zone.style != Style::Uninterrupted, Rejection::OutOfSequence)?;
            require(!self.is_dvd_at_once(), Rejection::WrongMode)?;
            self.metadata.open.push(zone);
        }
        let index = known.unwrap_or(self.metadata.open.len() - 1);
        self.stream = Some(Stream::Append(index));
        Ok((index, known.is_none()))
    }

    /// The next writable address of the zone with this index in the open session.
    pub(super) fn next_writable(&self, index: usize) -> Option<Lba> {
        let zone = &self.metadata.open[index];
        let has_room = zone.next_offset() < self.metadata.limit(zone);
        (has_room && !zone.is_damaged).then(|| zone.start + zone.next_offset())
    }

    /// Ends the writing to a zone, as a drive does at a buffer underrun.
    pub(super) fn end_append(&mut self, index: usize) {
        let zone = &mut self.metadata.open[index];
        match zone.style {
            Style::TrackAtOnce => self.close_zone(index),
            Style::VariablePackets if zone.packet_ends.last() == Some(&zone.written) => {}
            Style::VariablePackets => zone.packet_ends.push(zone.written),
            Style::FixedPackets(_) | Style::Incremental => self.pad(index, 0),
            // A DVD-R at once, whose lead-out follows.
            Style::Uninterrupted => {
                self.close_zone(index);
                self.finish_session(0, false);
            }
        }
    }

    /// Fills a zone with zeros to a whole unit, and to at least `len` sectors.
    pub(super) fn pad(&mut self, index: usize, len: u32) {
        let zone = &self.metadata.open[index];
        let padded_len = zone.written.max(len).next_multiple_of(zone.unit(self.metadata.medium));
        let len = padded_len.min(self.metadata.limit(zone));
        let padding = zone.end_of_data()..zone.start + len;
        let zone = &mut self.metadata.open[index];
        // Padding too short to be a packet of its own belongs to the one before.
        zone.packet_ends.pop_if(|&mut end| end == zone.written && len <= end + LINK_BLOCKS);
        zone.written = len;
        self.erase(padding);
    }

    /// Only a CD-RW's fixed packets can be overwritten, and only whole.
    fn zone_to_overwrite(&self, lba: Lba) -> Option<&Zone> {
        let zone =
            self.metadata.zones().find(|zone| (zone.start..zone.end_of_data()).contains(&lba))?;
        let Style::FixedPackets(len) = zone.style else { return None };
        let goes_on = matches!(&self.stream, Some(Stream::Overwrite(rest)) if rest.start == lba);
        let is_in_step = goes_on || lba.sectors_after(zone.start).is_multiple_of(len);
        (self.metadata.medium == MediumKind::CdRw && is_in_step && !zone.is_damaged).then_some(zone)
    }

    fn overwrite(
        &mut self,
        settings: &Settings,
        zone: &Zone,
        sectors: Range<Lba>,
        data: &[u8],
    ) -> RuleResult<usize> {
        let medium = self.metadata.medium;
        settings.check_against(medium, zone)?;
        let packets_end = |lba: Lba| {
            zone.start + lba.sectors_after(zone.start).next_multiple_of(zone.unit(medium))
        };
        require(sectors.end <= packets_end(zone.end_of_data()), Rejection::PastEnd)?;
        if !matches!(&self.stream, Some(Stream::Overwrite(rest)) if rest.start == sectors.start) {
            self.end_stream();
        }
        self.stream = Some(Stream::Overwrite(sectors.end..packets_end(sectors.end)));
        self.queue_write(sectors, settings.block, Origin::Track(zone.mode), data)
    }

    /// MMC-2 6.1.28 and DVD+R 4.20.
    pub(crate) fn reserve(&mut self, settings: &Settings, sectors: u32) -> RuleResult {
        self.follow_test_mode(settings);
        let medium = self.metadata.medium;
        require(!medium.is_random_writable(), Rejection::WrongMedium)?;
        let is_incomplete = self.metadata.open.last().is_some_and(|zone| zone.size.is_none());
        require(!self.metadata.is_final && !is_incomplete, Rejection::OutOfSequence)?;
        settings.style(medium)?;
        self.end_stream();
        let start = self.metadata.invisible_start().ok_or(Rejection::TooManyTracks)?;
        let zone = settings.zone(medium, start)?;
        if medium == MediumKind::DvdR {
            self.check_dvd_r_reservation(zone.style)?;
        }

        let unit = zone.unit(medium);
        let size =
            if medium.is_cd() { Some(sectors) } else { sectors.checked_next_multiple_of(unit) };
        let fits = self.metadata.min_track()..=self.metadata.room(start, zone.style);
        let size = size.filter(|size| fits.contains(size) && size.is_multiple_of(unit));
        require(size.is_some(), Rejection::BadArgument)?;
        self.metadata.open.push(Zone { size, was_reserved: true, ..zone });
        self.commit();
        Ok(())
    }

    fn is_dvd_at_once(&self) -> bool {
        let is_at_once = |zone: &Zone| zone.style == Style::Uninterrupted;
        self.metadata.medium == MediumKind::DvdR && self.metadata.zones().any(is_at_once)
    }

    /// A disc at once has one zone and no other.
    fn check_dvd_r_reservation(&self, style: Style) -> RuleResult {
        let metadata = &self.metadata;
        let has_any = style == Style::Uninterrupted || self.is_dvd_at_once();
        require(metadata.is_blank() || !has_any, Rejection::OutOfSequence)?;
        let unfinished = metadata.open.iter().filter(|zone| !zone.is_complete()).count();
        require(unfinished < MAX_OPEN_RESERVATIONS, Rejection::TooManyTracks)
    }
}
