//! Writing a CD's whole session without a stop: from a cue sheet, or raw (MMC-2 6.1.31 and 6.1.38).

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use super::block::Origin;
use super::burn::{Burn, Stream};
use super::cue_sheet::CueSheet;
use super::metadata::{DiscMetadata, Zone};
use super::raw_toc::RawToc;
use super::{BlockForm, Decided, Method, Rejection, Settings, require};
use crate::disc::cd_text::{Pack, packs_in_subchannel};
use crate::disc::{Catalog, Lba, SessionNumber, lead_out_len};

#[derive(Clone, Debug)]
pub(super) struct Mastering {
    guide: Guide,
    /// The address that the stream has come to, once it has begun.
    pub(super) next: Option<Lba>,
    /// The lead-in repeats its CD-TEXT. This has each pack once, by block and sequence number.
    text: Arc<BTreeMap<(u8, u8), Pack>>,
}

#[derive(Clone, Debug)]
enum Guide {
    Cue(Arc<CueSheet>),
    Raw(Arc<RawToc>),
}

/// A session as the host has described it.
#[derive(Clone, Debug, Default)]
pub(super) struct SessionPlan {
    pub(super) first_track: u8,
    /// Written in full.
    pub(super) zones: Vec<Zone>,
    pub(super) catalog: Option<Catalog>,
    pub(super) format: u8,
    pub(super) allows_next_session: bool,
}

impl SessionPlan {
    /// `metadata` with as much of this session as lies before `end`, if that is a valid disc.
    pub(super) fn applied_to(&self, metadata: &DiscMetadata, end: Lba) -> Option<DiscMetadata> {
        let mut metadata = metadata.clone();
        if metadata.is_blank() {
            metadata.first_track = self.first_track;
        }
        let number = usize::from(metadata.first_track) + metadata.zones().count();
        let cut = |zone: &Zone| {
            let mut zone = zone.clone();
            zone.written = zone.written.min(end.sectors_after(zone.start));
            zone.size = Some(zone.written);
            zone.indexes.retain(|&index| index < zone.written);
            zone
        };
        metadata.open = self.zones.iter().filter(|zone| zone.start < end).map(cut).collect();
        metadata.catalog = metadata.catalog.or(self.catalog);
        let is_valid = number == usize::from(self.first_track) && metadata.is_valid();
        (is_valid && !metadata.open.is_empty()).then_some(metadata)
    }
}

impl Mastering {
    fn new(guide: Guide) -> Self {
        Self { guide, next: None, text: Arc::default() }
    }

    pub(super) fn has_begun(&self) -> bool {
        self.next.is_some()
    }

    /// The disc with the tracks so far in an open session, and the plan that they are from.
    fn outcome(&self, metadata: &DiscMetadata) -> Option<(DiscMetadata, SessionPlan)> {
        let plan = match &self.guide {
            Guide::Cue(sheet) => sheet.plan.clone(),
            Guide::Raw(toc) => toc.plan(metadata.program_area())?,
        };
        Some((plan.applied_to(metadata, self.next?)?, plan))
    }

    pub(super) fn leave_unfinished(&self, metadata: &mut DiscMetadata) {
        if let Some((outcome, _)) = self.outcome(metadata) {
            *metadata = outcome;
            metadata.open.last_mut().into_iter().for_each(|zone| zone.is_damaged = true);
        }
    }

    fn note_text(&mut self, form: BlockForm, blocks: &[u8]) {
        let subchannels = blocks.chunks_exact(form.len()).filter_map(|b| form.subchannel_in(b));
        for (key, pack) in subchannels.flat_map(|subchannel| packs_in_subchannel(&subchannel)) {
            if !self.text.contains_key(&key) {
                Arc::make_mut(&mut self.text).insert(key, pack);
            }
        }
    }
}

impl Burn {
    pub(crate) fn take_cue_sheet(&mut self, settings: &Settings, sheet: &[u8]) -> Decided {
        self.follow_test_mode(settings);
        require(self.metadata.medium.is_cd(), Rejection::WrongMedium)?;
        require(settings.method == Method::SessionAtOnce, Rejection::OutOfSequence)?;
        self.require_empty_session()?;
        let sheet = CueSheet::parse(sheet, settings, &self.metadata)?;
        self.stream = Some(Stream::Master(Mastering::new(Guide::Cue(sheet.into())).into()));
        Ok(())
    }

    fn require_empty_session(&self) -> Decided {
        let is_taken = self.metadata.is_final || self.metadata.has_incomplete_session();
        require(!is_taken && !self.is_streaming(), Rejection::OutOfSequence)
    }

    pub(super) fn master(
        &mut self,
        settings: &Settings,
        sectors: Range<Lba>,
        data: &[u8],
    ) -> Decided<usize> {
        require(!self.metadata.is_final, Rejection::WrongAddress)?;
        let is_raw = settings.method == Method::Raw;
        let mut mastering = match &self.stream {
            Some(Stream::Master(own)) if matches!(own.guide, Guide::Raw(_)) == is_raw => {
                own.clone()
            }
            _ if is_raw => {
                self.require_empty_session()?;
                Mastering::new(Guide::Raw(Arc::default())).into()
            }
            _ => return Err(Rejection::OutOfSequence),
        };
        let had_data =
            mastering.next > Some(self.metadata.session_start(self.metadata.closed.len()));
        let taken = match mastering.guide.clone() {
            Guide::Cue(sheet) => self.follow_cue(&mut mastering, &sheet, sectors.clone(), data)?,
            Guide::Raw(_) => {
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

    /// The host may pass over sectors that the drive generates, or write them with no data.
    fn follow_cue(
        &mut self,
        mastering: &mut Mastering,
        sheet: &CueSheet,
        sectors: Range<Lba>,
        data: &[u8],
    ) -> Decided<usize> {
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
                self.effort += part.end.sectors_after(part.start);
                if len > 0 {
                    mastering.note_text(form, blocks);
                }
            } else if part.start < sheet.lead_out {
                self.put(part, form, Origin::Track(form.mode), blocks)?;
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
    ) -> Decided<usize> {
        require(form.stored_subchannel().is_some(), Rejection::WrongMode)?;
        let next = mastering.next.unwrap_or(self.metadata.lead_in_start());
        require(sectors.start == next, Rejection::WrongAddress)?;
        let (program_area, limit) =
            (self.metadata.program_area(), Lba::ZERO + self.metadata.capacity());
        require(sectors.end <= limit + lead_out_len(SessionNumber::FIRST), Rejection::PastEnd)?;
        let offset = |lba: Lba| lba.sectors_after(sectors.start) as usize * form.len();
        let blocks = data.get(..offset(sectors.end)).ok_or(Rejection::ShortData)?;

        let Guide::Raw(toc) = &mut mastering.guide else { return Err(Rejection::OutOfSequence) };
        for (index, block) in (0..).zip(blocks.chunks_exact(form.len())) {
            let lba = sectors.start + index;
            Arc::make_mut(toc).note(lba, lba < program_area, form, block);
        }
        let within = |lba: Lba| lba.clamp(sectors.start, sectors.end);
        let kept =
            within(program_area)..within(toc.lead_out.unwrap_or(limit).clamp(program_area, limit));
        mastering.note_text(form, &blocks[..offset(kept.start)]);
        let effort = self.effort + sectors.end.sectors_after(sectors.start);
        self.put(kept.clone(), form, Origin::HostQ, &blocks[offset(kept.start)..])?;
        self.effort = effort;
        Ok(blocks.len())
    }

    /// A raw session is under way, and no reader could find a track in it.
    pub(crate) fn lacks_table_of_contents(&self) -> bool {
        let Some(Stream::Master(mastering)) = &self.stream else { return false };
        matches!(mastering.guide, Guide::Raw(_)) && mastering.outcome(&self.metadata).is_none()
    }

    /// The session ends where the host's data does. One with no track or no table leaves no trace.
    pub(super) fn end_mastering(&mut self, mastering: &Mastering) {
        let mut mastering = mastering.clone();
        if let (Guide::Cue(sheet), Some(next)) = (&mastering.guide, mastering.next) {
            let end = sheet.next_sent(next).min(sheet.lead_out);
            self.erase(next.max(self.metadata.program_area())..end);
            mastering.next = Some(end.max(next));
        }
        let Some((metadata, plan)) = mastering.outcome(&self.metadata) else {
            // A cue sheet outlasts a flush that comes before the first write.
            self.stream = (!mastering.has_begun()).then(|| Stream::Master(mastering.into()));
            return;
        };
        self.metadata = metadata;
        if self.metadata.closed.is_empty() {
            self.metadata.cd_text = mastering.text.values().flatten().copied().collect();
            if let Guide::Cue(sheet) = &mastering.guide {
                self.metadata.cue_sheet.clone_from(&sheet.bytes);
            }
        }
        self.seal_session(plan.format, plan.allows_next_session);
    }
}
