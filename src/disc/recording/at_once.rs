//! Writing a CD's whole session without a stop: from a cue sheet, or raw (MMC-2 6.1.31 and 6.1.38).

use std::ops::Range;
use std::sync::Arc;

use super::block::Origin;
use super::burn::{Burn, Stream};
use super::cue_sheet::CueSheet;
use super::mastering::{LayoutSource, Mastering};
use super::{BlockForm, Method, Rejection, RuleResult, Settings, require};
use crate::disc::{Lba, SessionNumber, lead_out_len};

impl Burn {
    pub(crate) fn take_cue_sheet(&mut self, settings: &Settings, sheet: &[u8]) -> RuleResult {
        self.follow_test_mode(settings);
        require(self.metadata.medium.is_cd(), Rejection::WrongMedium)?;
        require(settings.method == Method::SessionAtOnce, Rejection::OutOfSequence)?;
        self.require_empty_session()?;
        let sheet = CueSheet::parse(sheet, settings, &self.metadata)?;
        self.stream = Some(Stream::Master(Mastering::new(LayoutSource::Cue(sheet.into())).into()));
        Ok(())
    }

    fn require_empty_session(&self) -> RuleResult {
        let is_taken = self.metadata.is_final || self.metadata.has_incomplete_session();
        require(!is_taken && !self.is_streaming(), Rejection::OutOfSequence)
    }

    pub(super) fn write_at_once(
        &mut self,
        settings: &Settings,
        sectors: Range<Lba>,
        data: &[u8],
    ) -> RuleResult<usize> {
        require(!self.metadata.is_final, Rejection::WrongAddress)?;
        let is_raw = settings.method == Method::Raw;
        let mut mastering = match &self.stream {
            Some(Stream::Master(own)) if matches!(own.layout, LayoutSource::Raw(_)) == is_raw => {
                own.clone()
            }
            _ if is_raw => {
                self.require_empty_session()?;
                Mastering::new(LayoutSource::Raw(Arc::default())).into()
            }
            _ => return Err(Rejection::OutOfSequence),
        };
        let had_data =
            mastering.next > Some(self.metadata.session_start(self.metadata.closed.len()));
        let taken = match mastering.layout.clone() {
            LayoutSource::Cue(sheet) => {
                self.follow_cue(&mut mastering, &sheet, sectors.clone(), data)?
            }
            LayoutSource::Raw(_) => {
                self.write_raw(&mut mastering, settings.block, sectors.clone(), data)?
            }
        };
        mastering.next = Some(sectors.end);
        self.stream = Some(Stream::Master(mastering));
        if !had_data && sectors.end > self.metadata.session_start(self.metadata.closed.len()) {
            self.commit();
        }
        Ok(taken)
    }

    /// The initiator may pass over sectors that the drive generates, or write them with no data.
    fn follow_cue(
        &mut self,
        mastering: &mut Mastering,
        sheet: &CueSheet,
        sectors: Range<Lba>,
        data: &[u8],
    ) -> RuleResult<usize> {
        require(sheet.made_for == self.metadata, Rejection::OutOfSequence)?;
        let from = mastering.next.unwrap_or(self.metadata.lead_in_start());
        let is_next = from <= sectors.start && sheet.next_sent(from) >= sectors.start;
        require(is_next, Rejection::WrongAddress)?;
        require(sectors.end <= sheet.end(), Rejection::PastEnd)?;
        let mut taken = 0;
        for (part, form) in sheet.forms_in(from..sectors.end) {
            let len = part.end.sectors_after(part.start) as usize * form.len();
            let blocks = data.get(taken..taken + len).ok_or(Rejection::ShortData)?;
            if part.start < self.metadata.program_area() {
                self.laser_sectors += part.end.sectors_after(part.start);
                if len > 0 {
                    mastering.collect_cd_text(form, blocks);
                }
            } else if part.start < sheet.lead_out {
                self.queue_write(part, form, Origin::Track(form.mode), blocks)?;
            }
            taken += len;
        }
        Ok(taken)
    }

    fn write_raw(
        &mut self,
        mastering: &mut Mastering,
        form: BlockForm,
        sectors: Range<Lba>,
        data: &[u8],
    ) -> RuleResult<usize> {
        require(form.stored_subchannel().is_some(), Rejection::WrongMode)?;
        let next = mastering.next.unwrap_or(self.metadata.lead_in_start());
        require(sectors.start == next, Rejection::WrongAddress)?;
        let (program_area, limit) =
            (self.metadata.program_area(), Lba::ZERO + self.metadata.capacity());
        require(sectors.end <= limit + lead_out_len(SessionNumber::FIRST), Rejection::PastEnd)?;
        let offset = |lba: Lba| lba.sectors_after(sectors.start) as usize * form.len();
        let blocks = data.get(..offset(sectors.end)).ok_or(Rejection::ShortData)?;

        let LayoutSource::Raw(toc) = &mut mastering.layout else {
            return Err(Rejection::OutOfSequence);
        };
        for (index, block) in (0..).zip(blocks.chunks_exact(form.len())) {
            let lba = sectors.start + index;
            Arc::make_mut(toc).observe(lba, lba < program_area, form, block);
        }
        let within = |lba: Lba| lba.clamp(sectors.start, sectors.end);
        let kept =
            within(program_area)..within(toc.lead_out.unwrap_or(limit).clamp(program_area, limit));
        mastering.collect_cd_text(form, &blocks[..offset(kept.start)]);
        let laser_sectors = self.laser_sectors + sectors.end.sectors_after(sectors.start);
        self.queue_write(kept.clone(), form, Origin::InitiatorQ, &blocks[offset(kept.start)..])?;
        self.laser_sectors = laser_sectors;
        Ok(blocks.len())
    }

    /// A raw session is under way, and no reader could find a track in it.
    pub(crate) fn lacks_table_of_contents(&self) -> bool {
        let Some(Stream::Master(mastering)) = &self.stream else { return false };
        matches!(mastering.layout, LayoutSource::Raw(_))
            && mastering.outcome(&self.metadata).is_none()
    }

    /// The session ends where the initiator's data does. A session with no track or no table of
    /// contents is discarded.
    pub(super) fn end_mastering(&mut self, mastering: &Mastering) {
        let mut mastering = mastering.clone();
        if let (LayoutSource::Cue(sheet), Some(next)) = (&mastering.layout, mastering.next) {
            let end = sheet.next_sent(next).min(sheet.lead_out);
            self.erase(next.max(self.metadata.program_area())..end);
            mastering.next = Some(end.max(next));
        }
        let Some((metadata, plan)) = mastering.outcome(&self.metadata) else {
            // A cue sheet stays valid after a flush that comes before the first write.
            self.stream = (!mastering.has_begun()).then(|| Stream::Master(mastering.into()));
            return;
        };
        self.metadata = metadata;
        if self.metadata.closed.is_empty() {
            self.metadata.cd_text = mastering.text.values().flatten().copied().collect();
            if let LayoutSource::Cue(sheet) = &mastering.layout {
                self.metadata.cue_sheet.clone_from(&sheet.bytes);
            }
        }
        self.finish_session(plan.format, plan.allows_next_session);
    }
}
