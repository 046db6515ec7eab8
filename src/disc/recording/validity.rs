//! Checks that metadata describes a disc that the recording rules could have made.

use super::metadata::{ClosedSession, DiscMetadata, Style, Zone};
use crate::disc::builder::MAX_INDEXES;
use crate::disc::{CdText, Lba, STANDARD_PREGAP, TrackMode, TrackNumber};

impl DiscMetadata {
    /// All other code relies on this check. It is applied to metadata from a file, and to metadata
    /// built from the initiator's cue sheet or raw lead-in.
    pub(crate) fn is_valid(&self) -> bool {
        let is_random = self.medium.is_random_writable();
        let most_formatted = if is_random { self.capacity() } else { 0 };
        self.high_water <= self.formatted
            && self.formatted <= most_formatted
            && (TrackNumber::FIRST..=TrackNumber::LAST).contains(&TrackNumber(self.first_track))
            && (self.first_track == 1 || self.medium.is_cd())
            && (!is_random || self.zones().next().is_none())
            && (!self.is_final || (self.open.is_empty() && !self.closed.is_empty()))
            && CdText::from_file(&self.cd_text).is_some()
            && self.can_be_replayed()
    }

    /// Whether the zones can be added to a blank disc one by one.
    fn can_be_replayed(&self) -> bool {
        let mut disc = Self { first_track: self.first_track, ..Self::erased(self.medium) };
        for session in &self.closed {
            let is_complete =
                !session.zones.is_empty() && session.zones.iter().all(Zone::is_complete);
            if !is_complete || !disc.try_add_zones(&session.zones) {
                return false;
            }
            disc.closed.push(ClosedSession { zones: std::mem::take(&mut disc.open), ..*session });
        }
        disc.try_add_zones(&self.open)
            && (self.is_final || !self.open.is_empty() || disc.invisible_start().is_some())
    }

    fn try_add_zones(&mut self, zones: &[Zone]) -> bool {
        zones.iter().all(|zone| {
            let fits = self.has_free_track_number()
                && self.has_place_for(zone)
                && self.is_valid_zone(zone);
            self.open.push(zone.clone());
            fits
        })
    }

    fn has_place_for(&self, zone: &Zone) -> bool {
        let first = self.session_start(self.closed.len());
        let earliest = match self.open.last() {
            Some(last) if last.size.is_none() => return false,
            Some(last) => last.end(),
            None if self.medium.is_cd() => first - STANDARD_PREGAP,
            None => first,
        };
        (first..Lba::ZERO + self.capacity()).contains(&zone.start)
            && zone.start - zone.pregap >= earliest
    }

    fn is_valid_zone(&self, zone: &Zone) -> bool {
        let suits_medium = match zone.style {
            Style::FixedPackets(len) => self.medium.is_cd() && (1..=self.capacity()).contains(&len),
            Style::TrackAtOnce | Style::VariablePackets => self.medium.is_cd(),
            Style::Incremental => !self.medium.is_cd(),
            Style::Uninterrupted => true,
        };
        let is_plain =
            zone.mode == TrackMode::Mode1 && zone.subchannel.is_none() && zone.pregap == 0;
        if !suits_medium || !(self.medium.is_cd() || is_plain) {
            return false;
        }
        let ascend_to = |marks: &[u32], last: u32| {
            [0].iter().chain(marks).is_sorted_by(|a, b| a < b) && marks.last() <= Some(&last)
        };
        let limit = self.limit(zone);
        (1..=self.room(zone.start, zone.style)).contains(&limit)
            && zone.written <= limit
            && (zone.written > 0 || zone.size.is_some())
            && limit.is_multiple_of(zone.unit(self.medium))
            && zone.indexes.len() < MAX_INDEXES
            && ascend_to(&zone.indexes, zone.written.saturating_sub(1))
            && ascend_to(&zone.packet_ends, zone.written)
    }
}
