//! The cue sheet that an initiator sends before it writes a session at once (MMC-2 6.1.31).

use std::ops::Range;

use super::metadata::{DiscMetadata, Style, Zone};
use super::session_plan::SessionPlan;
use super::{BlockForm, Rejection, RuleResult, SentSubchannel, Settings, require};
use crate::disc::sector::RAW_LEN;
use crate::disc::subchannel::{ADR_CATALOG, ADR_ISRC, ADR_POSITION};
use crate::disc::{
    Catalog, Flags, Isrc, Lba, Msf, SectorFormat, SessionNumber, TrackMode, TrackNumber,
    lead_out_len,
};

const ENTRY_LEN: usize = 8;
const ALTERNATE_COPY_BIT: u8 = 0x80;

#[derive(Debug)]
pub(super) struct CueSheet {
    pub(super) bytes: Vec<u8>,
    /// The disc's metadata when the sheet arrived. The sheet is valid only while that is unchanged.
    pub(super) made_for: DiscMetadata,
    pub(super) plan: SessionPlan,
    pub(super) lead_out: Lba,
    /// Where each form of block begins, from the lead-in to the lead-out.
    forms: Vec<(Lba, BlockForm)>,
}

/// An entry that marks a place (table 182).
struct Mark {
    control: u8,
    track: u8,
    index: u8,
    form: BlockForm,
    is_copy: bool,
    lba: Lba,
}

#[derive(Default)]
struct Parser {
    plan: SessionPlan,
    forms: Vec<(Lba, BlockForm)>,
    lead_out: Option<Lba>,
    /// The track and index of the last mark.
    place: (u8, u8),
    /// Where the track that has not reached index 1 began, and the sub-channel that came with that.
    pregap: Option<(Lba, BlockForm)>,
    catalog: String,
    isrc: String,
}

impl CueSheet {
    pub(super) fn parse(
        bytes: &[u8],
        settings: &Settings,
        metadata: &DiscMetadata,
    ) -> RuleResult<Self> {
        require(
            !bytes.is_empty() && bytes.len().is_multiple_of(ENTRY_LEN),
            Rejection::BadArgument,
        )?;
        let mut parser = Parser::default();
        for (index, entry) in bytes.as_chunks().0.iter().enumerate() {
            parser.take(*entry, metadata).ok_or(Rejection::BadCueEntry(index * ENTRY_LEN))?;
        }
        let at_end = Rejection::BadCueEntry(bytes.len() - ENTRY_LEN);
        let lead_out = parser.lead_out.ok_or(at_end)?;
        require(lead_out <= Lba::ZERO + metadata.capacity(), Rejection::PastEnd)?;
        let plan = SessionPlan {
            catalog: Catalog::parse(parser.catalog.trim_end_matches('\0')),
            format: settings.session_format,
            allows_next_session: settings.allows_next_session,
            ..parser.plan
        };
        plan.applied_to(metadata, lead_out).ok_or(at_end)?;
        Ok(Self {
            bytes: bytes.into(),
            made_for: metadata.clone(),
            plan,
            lead_out,
            forms: parser.forms,
        })
    }

    /// The end of the longest lead-out.
    pub(super) fn end(&self) -> Lba {
        self.lead_out + lead_out_len(SessionNumber::FIRST)
    }

    /// The parts of `sectors` that each have one form.
    pub(super) fn forms_in(
        &self,
        sectors: Range<Lba>,
    ) -> impl Iterator<Item = (Range<Lba>, BlockForm)> {
        let ends = self.forms.iter().skip(1).map(|&(start, _)| start).chain([self.end()]);
        let parts = self.forms.iter().zip(ends);
        parts
            .map(move |(&(start, form), end)| {
                (start.max(sectors.start)..end.min(sectors.end), form)
            })
            .filter(|(part, _)| !part.is_empty())
    }

    /// The first address from `lba` on for which the initiator sends bytes.
    pub(super) fn next_sent(&self, lba: Lba) -> Lba {
        let sent = self.forms_in(lba..self.end()).find(|(_, form)| form.len() > 0);
        sent.map_or(self.end(), |(part, _)| part.start)
    }
}

impl Parser {
    fn take(&mut self, entry: [u8; ENTRY_LEN], metadata: &DiscMetadata) -> Option<()> {
        let [control_and_adr, track, index, form, scms, minute, second, frame] = entry;
        let text = |from: usize| String::from_utf8_lossy(&entry[from..]).into_owned();
        match control_and_adr & 0x0f {
            _ if self.lead_out.is_some() => return None,
            ADR_CATALOG => self.catalog += &text(1),
            ADR_ISRC => self.isrc += &text(2),
            // The disc determines where the lead-in begins, so the entry's time is ignored.
            ADR_POSITION if self.forms.is_empty() => {
                self.forms
                    .push((metadata.lead_in_start(), block_form(form).filter(|_| track == 0)?));
            }
            ADR_POSITION => {
                let mark = Mark {
                    control: control_and_adr >> 4,
                    track,
                    index,
                    form: block_form(form)?,
                    is_copy: scms & ALTERNATE_COPY_BIT != 0,
                    lba: Msf::new(minute, second, frame)?.into(),
                };
                self.take_mark(&mark, metadata)?;
            }
            _ => return None,
        }
        Some(())
    }

    fn take_mark(&mut self, mark: &Mark, metadata: &DiscMetadata) -> Option<()> {
        let is_first = self.forms.len() == 1;
        let is_in_order = if is_first {
            mark.lba == metadata.program_area()
        } else {
            mark.lba >= self.forms.last()?.0
        };
        is_in_order.then_some(())?;
        self.forms.push((mark.lba, mark.form));
        let (track, index) = std::mem::replace(&mut self.place, (mark.track, mark.index));
        if mark.track != track {
            self.end_track(mark.lba, metadata)?;
            if TrackNumber(mark.track) == TrackNumber::LEAD_OUT {
                self.lead_out = Some(mark.lba);
                return (!is_first).then_some(());
            }
            (is_first || mark.track.checked_sub(1) == Some(track)).then_some(())?;
            if is_first {
                self.plan.first_track = mark.track;
            }
            self.pregap = Some((mark.lba, mark.form));
        }
        match (self.pregap, mark.index) {
            (Some(_), 0) => Some(()),
            (Some((start, form)), 1) => self.begin_track(mark, start, form),
            (None, next) if next == index || next.checked_sub(1) == Some(index) => {
                let zone = self.plan.zones.last_mut()?;
                zone.indexes.extend((next != index).then(|| mark.lba.sectors_after(zone.start)));
                zone.subchannel = zone.subchannel.or(mark.form.stored_subchannel());
                (zone.mode == mark.form.mode).then_some(())
            }
            _ => None,
        }
    }

    fn begin_track(
        &mut self,
        mark: &Mark,
        pregap_start: Lba,
        pregap_form: BlockForm,
    ) -> Option<()> {
        let is_data = mark.control & Flags::DATA_BIT != 0;
        (is_data == (mark.form.mode != TrackMode::Audio)).then_some(())?;
        self.pregap = None;
        self.plan.zones.push(Zone {
            pregap: mark.lba.sectors_after(pregap_start),
            is_copy: mark.is_copy,
            isrc: Isrc::parse(&std::mem::take(&mut self.isrc)),
            subchannel: mark.form.stored_subchannel().or(pregap_form.stored_subchannel()),
            ..Zone::new(mark.lba, Style::Uninterrupted, mark.form.mode, mark.control)
        });
        Some(())
    }

    fn end_track(&mut self, end: Lba, metadata: &DiscMetadata) -> Option<()> {
        self.pregap.is_none().then_some(())?;
        let Some(zone) = self.plan.zones.last_mut() else { return Some(()) };
        zone.written = end.sectors_after(zone.start);
        (zone.written >= metadata.min_track()).then_some(())
    }
}

/// Table 186, and figures 17 to 20.
fn block_form(byte: u8) -> Option<BlockForm> {
    let (mode, body_len) = match (byte >> 4) & 0b11 {
        0 => (TrackMode::Audio, RAW_LEN),
        1 => (TrackMode::Mode1, SectorFormat::UserData.len()),
        2 => (TrackMode::Mode2, SectorFormat::AfterHeader.len()),
        _ => (TrackMode::Formless, SectorFormat::AfterHeader.len()),
    };
    let main = match (mode, byte & 0x0f) {
        (_, 0) => BlockForm::new(mode, body_len),
        (TrackMode::Audio, 1) => BlockForm::new(mode, 0),
        (TrackMode::Audio, _) => return None,
        (_, 1) => BlockForm::new(mode, RAW_LEN),
        (_, 2) => BlockForm::new(mode, body_len).ignored(),
        (_, 3) => BlockForm::new(mode, RAW_LEN).ignored(),
        (_, 4) => BlockForm::new(mode, 0),
        _ => return None,
    };
    match byte >> 6 {
        0b00 => Some(main),
        0b01 => Some(main.followed_by(SentSubchannel::Raw)),
        0b11 => Some(main.followed_by(SentSubchannel::Packs)),
        _ => None,
    }
}
