//! Closing and repairing (MMC-2 6.1.2 and 6.1.25, and DVD+R 4.1).

use super::burn::Burn;
use super::metadata::{ClosedSession, Style, Zone};
use super::{Rejection, RuleResult, Settings, require};
use crate::disc::MediumKind;

impl Burn {
    /// Closes a track, or with `None` the incomplete track. A closed or invisible track is
    /// unchanged.
    pub(crate) fn close_track(&mut self, settings: &Settings, number: Option<u32>) -> RuleResult {
        self.follow_test_mode(settings);
        self.flush();
        let index = match number {
            Some(number) => self.open_index(settings, number)?,
            None => self.metadata.open.iter().position(|zone| zone.size.is_none()),
        };
        if let Some(index) = index.filter(|&index| !self.metadata.open[index].is_complete()) {
            let zone = &self.metadata.open[index];
            if zone.written == 0 {
                settings.check_against(self.metadata.medium, zone)?;
            }
            self.close_zone(index);
            self.commit();
        }
        Ok(())
    }

    /// The index of a track's zone in the open session, if the track is in that session.
    pub(super) fn open_index(&self, settings: &Settings, number: u32) -> RuleResult<Option<usize>> {
        let tracks = self.tracks(settings);
        let track = tracks.iter().find(|track| u32::from(track.number) == number);
        let start = track.ok_or(Rejection::BadArgument)?.start;
        Ok(self.metadata.open.iter().position(|zone| zone.start == start))
    }

    pub(super) fn close_zone(&mut self, index: usize) {
        self.pad(index, self.metadata.open[index].size.unwrap_or(self.metadata.min_track()));
        let zone = &mut self.metadata.open[index];
        (zone.size, zone.is_damaged) = (Some(zone.written), false);
    }

    /// A DVD+R is final only with `finalizes`. On other discs the settings can ask for that too.
    pub(crate) fn close_session(&mut self, settings: &Settings, finalizes: bool) -> RuleResult {
        self.follow_test_mode(settings);
        self.flush();
        let metadata = &mut self.metadata;
        let medium = metadata.medium;
        let allows_next_session =
            !finalizes && (settings.allows_next_session || medium == MediumKind::DvdPlusR);
        match metadata.open.iter().find(|zone| !zone.is_complete()) {
            Some(Zone { size: Some(_), .. }) if medium.is_cd() => {
                return Err(Rejection::UnfinishedReservation);
            }
            Some(_) => return Err(Rejection::IncompleteTrack),
            None if metadata.has_incomplete_session() => {
                self.finish_session(settings.session_format, allows_next_session);
            }
            // A CD's lead-in points to the next session, and cannot be changed.
            None if allows_next_session || medium.is_cd() || metadata.closed.is_empty() => {
                return Ok(());
            }
            None => metadata.is_final = true,
        }
        self.commit();
        Ok(())
    }

    /// A disc with no room or no number for another track becomes final anyway.
    pub(super) fn finish_session(&mut self, format: u8, allows_next_session: bool) {
        let metadata = &mut self.metadata;
        metadata.closed.push(ClosedSession { zones: std::mem::take(&mut metadata.open), format });
        metadata.is_final = !allows_next_session || metadata.invisible_start().is_none();
        self.laser_sectors += metadata.closing_effort();
    }

    /// Ends the packet that was broken off. A track that has no packets is closed.
    pub(crate) fn repair(&mut self, settings: &Settings, number: u32) -> RuleResult {
        self.follow_test_mode(settings);
        let index = self.open_index(settings, number)?;
        let index = index.filter(|&index| self.metadata.open[index].is_damaged);
        let index = index.ok_or(Rejection::OutOfSequence)?;
        self.end_stream();
        require(index < self.metadata.open.len(), Rejection::OutOfSequence)?;
        self.metadata.open[index].is_damaged = false;
        match self.metadata.open[index].style {
            Style::Uninterrupted => self.close_zone(index),
            _ => self.end_append(index),
        }
        self.commit();
        Ok(())
    }
}
