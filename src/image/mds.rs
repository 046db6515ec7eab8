//! Alcohol 120%: a descriptor (MDS) that points into files of sectors (MDF).

use std::sync::Arc;

use super::adapters::Piece;
use super::error::{Cause, refuse};
use super::file::FileSource;
use super::framing::Framing;
use super::opener::Opener;
use super::placement;
use crate::disc::binary::{be, le_u16, le_u32, le_u64};
use crate::disc::dvd::{DATA_START, LeadIn, OPPOSITE_PATH, TWO_LAYERS, TrackPath};
use crate::disc::{
    BLOCK_LEN, Builder, Disc, Flags, Lba, Run, SectorFormat, Stored, TrackMode, TrackNumber,
    TrackPlan,
};

const SIGNATURE: &[u8] = b"MEDIA DESCRIPTOR";
const MAX_LEN: usize = 4 << 20;
const MAX_PARTS: u32 = 100;
const MAX_NAME_LEN: usize = 512;

const HEADER_LEN: usize = 88;
const MAJOR_VERSION: usize = 16;
const MEDIUM_TYPE: usize = 18;
const FIRST_DVD_TYPE: u16 = 0x10;
const SESSION_COUNT: usize = 20;
const BCA_LEN: usize = 26;
const BCA: usize = 36;
const STRUCTURES: usize = 64;
const SESSIONS: usize = 80;

/// The size of a DVD layer's copyright, manufacturing and physical format information.
const STRUCTURES_LEN: usize = PHYSICAL + BLOCK_LEN;
const MANUFACTURING: usize = 4;
const PHYSICAL: usize = MANUFACTURING + BLOCK_LEN;

const SESSION_LEN: usize = 24;
const ENTRY_COUNT: usize = 10;
const ENTRIES: usize = 20;

const ENTRY_LEN: usize = 80;
const MODE: usize = 0;
const MODE_MASK: u8 = 0x07;
const MODE_AUDIO: u8 = 1;
const MODE_1: u8 = 2;
const CONTROL: usize = 2;
const POINT: usize = 4;
/// The offset of the pre-gap's and the track's lengths. For a DVD, the track's length itself.
const LENGTHS: usize = 12;
const SECTOR_LEN: usize = 16;
const START_ADDRESS: usize = 36;
const START_OFFSET: usize = 40;
const PART_COUNT: usize = 48;
const PARTS: usize = 52;

const PART_LEN: usize = 16;
const IS_WIDE_NAME: usize = 4;

pub(super) fn recognise(file: &Arc<FileSource>) -> Result<bool, Cause> {
    Ok(file.peek(0, SIGNATURE.len())? == SIGNATURE)
}

struct Descriptor(Vec<u8>);

impl Descriptor {
    /// `count` records of `len` bytes, at the offset that `field` of `parent` holds.
    fn records(
        &self,
        parent: &[u8],
        field: usize,
        count: usize,
        len: usize,
    ) -> Result<Vec<&[u8]>, Cause> {
        let bytes =
            self.0.get(le_u32(parent, field) as usize..).and_then(|rest| rest.get(..count * len));
        Ok(bytes
            .ok_or(Cause::damaged("an offset points past its end"))?
            .chunks_exact(len)
            .collect())
    }
}

pub(super) fn parse(opener: &mut Opener<'_>, file: &Arc<FileSource>) -> Result<Disc, Cause> {
    let descriptor = Descriptor(file.peek(0, MAX_LEN)?);
    let header = descriptor.0.get(..HEADER_LEN).ok_or(Cause::damaged("its header is cut short"))?;
    if header[MAJOR_VERSION] > 1 {
        refuse!("it is of DAEMON Tools' encrypted kind; save the disc as CUE/BIN or ISO there");
    }
    let mut builder = Builder::default();
    let mut is_dvd = le_u16(header, MEDIUM_TYPE) >= FIRST_DVD_TYPE;
    let session_count = le_u16(header, SESSION_COUNT).min(TrackNumber::LAST.0.into());
    for session in descriptor.records(header, SESSIONS, session_count.into(), SESSION_LEN)? {
        let entries =
            descriptor.records(session, ENTRIES, session[ENTRY_COUNT].into(), ENTRY_LEN)?;
        let tracks =
            entries.into_iter().filter(|entry| (1..=TrackNumber::LAST.0).contains(&entry[POINT]));
        for (place, entry) in tracks.enumerate() {
            let parts = open_parts(opener, &descriptor, entry)?;
            is_dvd = is_dvd && Framing::detect(&parts[0], 0)?.is_none_or(|own| own.is_plain());
            builder.is_dvd = is_dvd;
            let mut plan = match is_dvd {
                true => dvd_track(opener, entry, &parts),
                false => cd_track(opener, &descriptor, entry, &parts[0], place == 0, &mut builder)?,
            };
            plan.opens_session = place == 0;
            placement::add(opener, &mut builder, plan)?;
        }
    }
    let disc = builder.finish()?;
    if !is_dvd {
        return Ok(disc);
    }
    let described =
        lead_in(&descriptor, header).and_then(|own| Ok(disc.clone().with_lead_in(own)?));
    Ok(described.unwrap_or_else(|cause| {
        opener.warn(format!("its description of the DVD's layers is left out: {cause}"));
        disc
    }))
}

/// The copyright information is left out, as the image holds no keys.
fn lead_in(descriptor: &Descriptor, header: &[u8]) -> Result<LeadIn, Cause> {
    let mut lead_in = LeadIn::default();
    if let len @ 1.. = le_u16(header, BCA_LEN) {
        lead_in.bca = descriptor.records(header, BCA, 1, len.into())?.concat();
    }
    if le_u32(header, STRUCTURES) == 0 {
        return Ok(lead_in);
    }
    let layer_0 = descriptor.records(header, STRUCTURES, 1, STRUCTURES_LEN)?.concat();
    lead_in.manufacturing = layer_0[MANUFACTURING..PHYSICAL].into();
    let physical = &layer_0[PHYSICAL..];
    let (path, end) = match physical[2] & (TWO_LAYERS | OPPOSITE_PATH) {
        0 | OPPOSITE_PATH => return Ok(lead_in),
        TWO_LAYERS => (TrackPath::Parallel, &physical[9..12]),
        _ => (TrackPath::Opposite, &physical[13..16]),
    };
    lead_in.track_path = Some(path);
    lead_in.layer_break = Some((be(end) as u32 + 1).saturating_sub(DATA_START));
    Ok(lead_in)
}

/// Opens a track's files, of which there is at least one. In a name like `*.mdf`, the star stands
/// for the descriptor's own name.
fn open_parts(
    opener: &mut Opener<'_>,
    descriptor: &Descriptor,
    entry: &[u8],
) -> Result<Vec<Arc<FileSource>>, Cause> {
    let count = le_u32(entry, PART_COUNT).clamp(1, MAX_PARTS) as usize;
    let mut open = |part: &[u8]| {
        let bytes = descriptor.0.get(le_u32(part, 0) as usize..).unwrap_or_default();
        let width = if le_u32(part, IS_WIDE_NAME) != 0 { 2 } else { 1 };
        let unit =
            |unit: &[u8]| unit.iter().rev().fold(0, |value, &byte| value << 8 | u16::from(byte));
        let units =
            bytes.chunks_exact(width).take(MAX_NAME_LEN).map(unit).take_while(|&unit| unit != 0);
        let name = String::from_utf16_lossy(&units.collect::<Vec<u16>>());
        match name.strip_prefix("*.").filter(|extension| !extension.contains('/')) {
            // A descriptor that lists several parts has them joined by the caller.
            Some(extension) if count == 1 => opener.open_sibling_data(extension),
            None if count == 1 => opener.open_data(&name),
            Some(extension) => opener.lookup.open_sibling(opener.path, extension),
            None => opener.lookup.open(&name),
        }
    };
    descriptor.records(entry, PARTS, count, PART_LEN)?.into_iter().map(&mut open).collect()
}

/// A large image is split into files that follow each other.
fn dvd_track(opener: &mut Opener<'_>, entry: &[u8], parts: &[Arc<FileSource>]) -> TrackPlan {
    let mut plan = TrackPlan::new(TrackNumber::FIRST, TrackMode::Mode1);
    let whole = |part: &Arc<FileSource>| Piece::new(part.clone(), 0, part.len());
    let data = Piece::joining(parts.iter().map(whole).collect());
    plan.runs.push(Stored::new(data.source, 0, SectorFormat::UserData).run_of_bytes(data.len));
    let (held, stated) = (plan.len(), le_u32(entry, LENGTHS));
    if held < stated {
        opener.warn(format!(
            "its data has {held} of {stated} sectors; it is probably cut short, so copy it again"
        ));
    }
    plan
}

/// The sectors' own content counts for more than the entry, and its size for more than its mode.
fn framing(opener: &mut Opener<'_>, entry: &[u8], file: &FileSource) -> Result<Framing, Cause> {
    let (number, stride) = (entry[POINT], usize::from(le_u16(entry, SECTOR_LEN)));
    let mode = match entry[MODE] & MODE_MASK {
        MODE_AUDIO => TrackMode::Audio,
        MODE_1 => TrackMode::Mode1,
        _ => TrackMode::Mode2,
    };
    let is_audio = mode == TrackMode::Audio && entry[CONTROL] & Flags::DATA_BIT == 0;
    let found = if is_audio { None } else { Framing::detect(file, le_u64(entry, START_OFFSET))? };
    let unknown = || Cause::damaged(format!("track {number} has no known mode and sector size"));
    Framing::settle(opener, number, Framing::stated(mode, stride), found).ok_or_else(unknown)
}

fn cd_track(
    opener: &mut Opener<'_>,
    descriptor: &Descriptor,
    entry: &[u8],
    file: &Arc<FileSource>,
    opens_session: bool,
    builder: &mut Builder,
) -> Result<TrackPlan, Cause> {
    let lengths = descriptor.records(entry, LENGTHS, 2, size_of::<u32>())?;
    let (pregap, sectors) = (le_u32(lengths[0], 0), le_u32(lengths[1], 0));
    let (offset, start) = (le_u64(entry, START_OFFSET), Lba(le_u32(entry, START_ADDRESS) as i32));
    let framing = framing(opener, entry, file)?;
    let stride = framing.stride;
    let mut plan = TrackPlan::new(TrackNumber(entry[POINT]), framing.mode);
    (plan.flags, plan.start) = (Flags::from_control(entry[CONTROL]), Some(start));
    file.require_len(offset.saturating_add(u64::from(sectors) * stride as u64))?;

    // A pre-gap is in the file only where the track before was given its sectors.
    let end = builder.end();
    let stored_pregap = if opens_session { 0 } else { end.sectors_after(end.min(start - pregap)) };
    let stored_len = u64::from(stored_pregap) * stride as u64;
    if stored_pregap > 0 && stored_pregap <= pregap && stored_len <= offset {
        builder.shorten(stored_pregap)?;
        let gap = framing.stored(file, offset - stored_len);
        (plan.runs, plan.pregap) =
            (vec![gap.run(stored_pregap), Run::gap(pregap - stored_pregap)], pregap);
    }
    plan.runs.push(framing.run(file, offset, u64::from(sectors) * stride as u64));
    Ok(plan)
}
