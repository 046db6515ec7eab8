//! CloneCD: a lead-in as an INI file, raw sectors in an IMG, and their sub-channel in a SUB.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::adapters::Piece;
use super::error::{Cause, Locate, refuse};
use super::file::FileSource;
use super::opener::{Opener, excerpt};
use super::{Text, placement};
use crate::disc::sector::{RAW_LEN, scramble};
use crate::disc::subchannel::{ADR_POSITION, SUBCHANNEL_LEN, StoredSubchannel, SubchannelFormat};
use crate::disc::{
    Builder, CdText, Disc, Flags, Lba, Msf, SectorFormat, Stored, TrackMode, TrackNumber, TrackPlan,
};

const LEAD_OUT_POINT: i32 = 0xa2;

pub(super) fn recognise(head: &Text) -> bool {
    head.lines().any(|(_, line)| line.eq_ignore_ascii_case("[CloneCD]"))
}

/// Names and keys are in lower case, with no spaces.
#[derive(Default)]
struct Section<'a> {
    line: usize,
    values: BTreeMap<String, (usize, &'a str)>,
}

impl Section<'_> {
    fn text(&self, key: &str) -> &str {
        self.values.get(key).map_or("", |&(_, value)| value)
    }

    fn optional(&self, key: &str) -> Result<Option<i32>, Cause> {
        let Some(&(line, value)) = self.values.get(key) else { return Ok(None) };
        let number = match value.to_ascii_lowercase().strip_prefix("0x") {
            Some(hex) => i32::from_str_radix(hex, 16),
            None => value.parse(),
        };
        let invalid = |_| Cause::Invalid(format!("{} is not a number; correct it", excerpt(value)));
        number.map(Some).map_err(invalid).on_line(line)
    }

    fn number(&self, key: &str) -> Result<i32, Cause> {
        let missing = || Cause::damaged(format!("this section has no {key}"));
        self.optional(key)?.ok_or_else(missing).on_line(self.line)
    }

    /// PLBA wraps around beyond 90 minutes, so the time is what counts.
    fn address(&self) -> Result<Lba, Cause> {
        let [minute, second, frame] =
            ["pmin", "psec", "pframe"].map(|key| u8::try_from(self.optional(key).ok()??).ok());
        match (|| Msf::new(minute?, second?, frame?))() {
            Some(time) => Ok(time.into()),
            None => self.number("plba").map(Lba),
        }
    }
}

type Sections<'a> = BTreeMap<String, Section<'a>>;

fn read_sections(text: &Text) -> Result<Sections<'_>, Cause> {
    let normal = |name: &str| name.replace(char::is_whitespace, "").to_ascii_lowercase();
    let (mut sections, mut current) = (Sections::new(), String::new());
    for (line, content) in text.lines().filter(|(_, line)| !line.starts_with([';', '#', '`'])) {
        if let Some(name) = content.strip_prefix('[').and_then(|rest| rest.strip_suffix(']')) {
            current = normal(name);
            sections.insert(current.clone(), Section { line, ..Section::default() });
        } else if let Some((key, value)) = content.split_once('=') {
            sections
                .entry(current.clone())
                .or_default()
                .values
                .insert(normal(key), (line, value.trim()));
        } else {
            let cause =
                format!("{} is neither [a section] nor key=value; correct it", excerpt(content));
            return Err(Cause::Invalid(cause)).on_line(line);
        }
    }
    Ok(sections)
}

/// A track as the lead-in has it.
struct Entry {
    line: usize,
    session: i32,
    control: u8,
    start: Lba,
}

struct Files {
    image: Arc<FileSource>,
    subchannel: Option<Arc<FileSource>>,
    is_scrambled: bool,
}

pub(super) fn parse(opener: &mut Opener<'_>, text: &Text) -> Result<Disc, Cause> {
    let sections = read_sections(text)?;
    let empty = Section::default();
    let section = |name: &str| sections.get(name).unwrap_or(&empty);
    let (entries, lead_outs) = read_lead_in(&sections)?;
    let files = Files {
        image: opener.open_sibling_data("img")?,
        subchannel: match opener.lookup.open_sibling(opener.path, "sub") {
            Err(Cause::NamedFileMissing(_)) => None,
            file => Some(file?),
        },
        is_scrambled: section("disc").optional("datatracksscrambled")? == Some(1),
    };
    // CloneCD leaves out what lies between sessions, and some other tools keep it.
    let last_lead_out = lead_outs.values().max().map_or(0, |lba| lba.sectors_after(Lba::ZERO));
    let has_session_gaps = files.image.len() >= u64::from(last_lead_out) * RAW_LEN as u64;

    let mut plans = Vec::new();
    for (&number, entry) in &entries {
        plans.push((entry, plan(opener, number, entry, section(&format!("track{number}")))?));
    }
    let mut builder = Builder::default();
    let (mut session, mut sector, mut has_warned) = (None, 0, false);
    let mut plans = plans.into_iter().peekable();
    while let Some((entry, mut plan)) = plans.next() {
        // The image begins at address 0, whatever the first track's indexes say.
        let begin =
            if session.is_none() { Lba::ZERO } else { (entry.start - plan.pregap).max(Lba::ZERO) };
        plan.opens_session = session.replace(entry.session) != Some(entry.session);
        plan.pregap = entry.start.sectors_after(begin);
        let end = match plans.peek().filter(|(next, _)| next.session == entry.session) {
            Some((next, next_plan)) => Some(next.start - next_plan.pregap),
            None => lead_outs.get(&entry.session).copied(),
        };
        let end = end.ok_or(Cause::damaged("this session has no lead-out")).on_line(entry.line)?;
        if has_session_gaps {
            sector = begin.sectors_after(Lba::ZERO);
        }
        let sectors = end.max(begin).sectors_after(begin);
        if !files.fill(&mut plan, sector, sectors)? && !std::mem::replace(&mut has_warned, true) {
            opener.warn(format!(
                "its .sub file ends before track {} does; the rest of the sub-channel is generated",
                plan.number.0
            ));
        }
        sector = sector.saturating_add(sectors);
        placement::add(opener, &mut builder, plan).on_line(entry.line)?;
    }
    builder.catalog = opener.catalog(section("disc").text("catalog"));
    builder.text = cd_text(section("cdtext"))?;
    Ok(builder.finish()?)
}

type LeadIn = (BTreeMap<u8, Entry>, BTreeMap<i32, Lba>);

/// The tracks by number, and each session's lead-out.
fn read_lead_in(sections: &Sections<'_>) -> Result<LeadIn, Cause> {
    let (mut tracks, mut lead_outs) = (BTreeMap::new(), BTreeMap::new());
    for entry in
        sections.iter().filter(|(name, _)| name.starts_with("entry")).map(|(_, entry)| entry)
    {
        if entry.optional("adr")?.is_some_and(|adr| adr != i32::from(ADR_POSITION)) {
            continue;
        }
        let session = entry.number("session")?;
        match entry.number("point")? {
            LEAD_OUT_POINT => drop(lead_outs.insert(session, entry.address()?)),
            point @ 1..=99 => {
                let (control, start) = (entry.number("control")? as u8, entry.address()?);
                tracks.insert(point as u8, Entry { line: entry.line, session, control, start });
            }
            _ => {}
        }
    }
    Ok((tracks, lead_outs))
}

fn plan(
    opener: &mut Opener<'_>,
    number: u8,
    entry: &Entry,
    track: &Section<'_>,
) -> Result<TrackPlan, Cause> {
    let mode = match (entry.control & Flags::DATA_BIT, track.optional("mode")?) {
        (0, _) => TrackMode::Audio,
        (_, Some(2)) => TrackMode::Mode2,
        _ => TrackMode::Mode1,
    };
    let mut plan = TrackPlan::new(TrackNumber(number), mode);
    (plan.flags, plan.isrc) = (Flags::from_control(entry.control), opener.isrc(track.text("isrc")));
    plan.start = Some(entry.start);

    // Indexes may count from the session's start, so only their distances are used.
    let index = |number: u8| track.optional(&format!("index{number}"));
    let start = index(1)?.unwrap_or(entry.start.0);
    plan.pregap = index(0)?.map_or(0, |gap| gap.min(start).abs_diff(start));
    for number in 2..=99 {
        plan.later_indexes.extend(index(number)?.map(|later| later.max(start).abs_diff(start)));
    }
    Ok(plan)
}

impl Files {
    /// Returns `false` if there is a sub-channel file, and it ends too early.
    fn fill(&self, plan: &mut TrackPlan, first: u32, sectors: u32) -> Result<bool, Cause> {
        let bytes = |sectors: u32, len: usize| u64::from(sectors) * len as u64;
        let (offset, len) = (bytes(first, RAW_LEN), bytes(sectors, RAW_LEN));
        self.image.require_len(offset + len)?;
        let mut piece = Piece::new(self.image.clone(), offset, len);
        if plan.mode != TrackMode::Audio && self.is_scrambled {
            piece = piece.transformed(RAW_LEN, scramble);
        }
        let stored = Stored::new(piece.source, piece.offset, SectorFormat::Raw);
        let Some(file) = &self.subchannel else {
            plan.runs.push(stored.run(sectors));
            return Ok(true);
        };
        let offset = bytes(first, SUBCHANNEL_LEN);
        let held = file.len().saturating_sub(offset) / SUBCHANNEL_LEN as u64;
        let held = held.min(sectors.into()) as u32;
        let (source, format) = (file.clone(), SubchannelFormat::Planar);
        let subchannel = StoredSubchannel { source, offset, stride: SUBCHANNEL_LEN, format };
        plan.runs.push(stored.clone().beside(subchannel).run(held));
        plan.runs.push(stored.skipping(held).run(sectors - held));
        Ok(held == sectors)
    }
}

/// Each entry is a pack in hexadecimal, less its CRC.
fn cd_text(section: &Section<'_>) -> Result<CdText, Cause> {
    let hex = |text: &str| {
        text.split_whitespace().map_while(|byte| u8::from_str_radix(byte, 16).ok()).collect()
    };
    let entries = (0..).map_while(|number| section.values.get(&format!("entry{number}")));
    let packs: Vec<Vec<u8>> = entries.map(|(_, text)| hex(text)).collect();
    let Some(text) = CdText::from_bodies(packs.iter().map(Vec::as_slice)) else {
        refuse!("line {}: the CD-TEXT is damaged; remove its section", section.line);
    };
    Ok(text)
}
