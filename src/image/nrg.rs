//! Nero's NRG: the tracks' sectors, then chunks that describe them, then a footer that finds those.

use std::sync::Arc;

use super::error::{Cause, refuse};
use super::file::FileSource;
use super::framing::Framing;
use super::opener::Opener;
use super::placement;
use crate::disc::binary::be;
use crate::disc::sector::RAW_LEN;
use crate::disc::subchannel::WITH_SUBCHANNEL_LEN;
use crate::disc::{
    BLOCK_LEN, Builder, CdText, Disc, Flags, Lba, Msf, Run, STANDARD_PREGAP, SectorFormat,
    TrackMode, TrackNumber, TrackPlan, from_bcd,
};

const FOOTER_LEN: usize = 12;
const MAX_CHUNKS_LEN: u64 = 1 << 20;
/// The name and the length.
const CHUNK_HEADER_LEN: usize = 8;
const CUE_ENTRY_LEN: usize = 8;

const DAO_HEADER_LEN: usize = 22;
const DAO_CATALOG: std::ops::Range<usize> = 4..17;
const DAO_FIRST_TRACK: usize = 20;
const DAO_ISRC: std::ops::Range<usize> = 0..12;
const DAO_SECTOR_LEN: std::ops::Range<usize> = 12..14;
const DAO_MODE: usize = 14;
/// Where the pre-gap, the track and what follows it begin in the file.
const DAO_OFFSETS: usize = 18;

/// Each has the offset, the length and the mode. The later two add fields that are not needed.
const TINF_ENTRY_LEN: usize = 12;
const ETNF_ENTRY_LEN: usize = 20;
const ETN2_ENTRY_LEN: usize = 32;

/// Bits of the MTYP chunk for the kinds of DVD, Blu-ray and HD DVD.
const DVD_MEDIA: u64 = 0x03fc_021c;

pub(super) fn recognise(file: &Arc<FileSource>) -> Result<bool, Cause> {
    Ok(first_chunk(file)?.is_some())
}

fn first_chunk(file: &FileSource) -> Result<Option<u64>, Cause> {
    let footer = file.peek(file.len().saturating_sub(FOOTER_LEN as u64), FOOTER_LEN)?;
    Ok(match &footer[..] {
        [b'N', b'E', b'R', b'5', offset @ ..]
        | [_, _, _, _, b'N', b'E', b'R', b'O', offset @ ..] => Some(be(offset)),
        _ => None,
    })
}

/// An entry of a session's cue sheet.
struct Cue {
    control: u8,
    track: u8,
    index: u8,
    address: Lba,
}

struct Parser<'a, 'b> {
    opener: &'a mut Opener<'b>,
    file: &'a Arc<FileSource>,
    builder: Builder,
    cues: Vec<Cue>,
    /// The offset of the first chunk, which no track reaches beyond.
    data_end: u64,
    /// For each session, the number of tracks up to its end.
    session_ends: Vec<u64>,
}

pub(super) fn parse(opener: &mut Opener<'_>, file: &Arc<FileSource>) -> Result<Disc, Cause> {
    let offset = first_chunk(file)?.unwrap_or(u64::MAX);
    let len = file.len().checked_sub(offset).filter(|&len| len <= MAX_CHUNKS_LEN);
    let bytes =
        file.peek(offset, len.ok_or(Cause::damaged("its footer points astray"))? as usize)?;
    let chunks = split_chunks(&bytes).ok_or(Cause::damaged("a chunk runs past its end"))?;

    let counts = chunks.iter().filter(|(name, _)| name == b"SINF").map(|(_, body)| be(body));
    let add = |sum: &mut u64, count: u64| {
        *sum = sum.saturating_add(count);
        Some(*sum)
    };
    let session_ends = counts.scan(0, add).collect();
    let (builder, cues_so_far) = (Builder::default(), Vec::new());
    let mut parser =
        Parser { opener, file, builder, cues: cues_so_far, data_end: offset, session_ends };
    // Some files list their tracks in the oldest way too.
    let has_newer_list =
        chunks.iter().any(|(name, _)| name.starts_with(b"DAO") || name.starts_with(b"ETN"));
    parser.builder.is_dvd =
        chunks.iter().any(|&(name, body)| name == b"MTYP" && be(body) & DVD_MEDIA != 0);
    for (name, body) in chunks {
        match name {
            b"CUEX" => parser.cues = cues(body, |address| Some(Lba(be(address) as i32))),
            b"CUES" => {
                parser.cues = cues(body, |time| Msf::new(time[1], time[2], time[3]).map(Lba::from))
            }
            b"DAOX" => parser.disc_at_once(body, size_of::<u64>())?,
            b"DAOI" => parser.disc_at_once(body, size_of::<u32>())?,
            b"ETN2" => parser.track_at_once(body, size_of::<u64>(), ETN2_ENTRY_LEN)?,
            b"ETNF" => parser.track_at_once(body, size_of::<u32>(), ETNF_ENTRY_LEN)?,
            b"TINF" if !has_newer_list => {
                parser.track_at_once(body, size_of::<u32>(), TINF_ENTRY_LEN)?
            }
            b"CDTX" => {
                parser.builder.text =
                    CdText::from_file(body).ok_or(Cause::damaged("its CD-TEXT is none"))?
            }
            _ => {}
        }
    }
    Ok(parser.builder.finish()?)
}

fn split_chunks(mut bytes: &[u8]) -> Option<Vec<(&[u8], &[u8])>> {
    let mut chunks = Vec::new();
    loop {
        let (header, rest) = bytes.split_at_checked(CHUNK_HEADER_LEN)?;
        let (name, len) = header.split_at(size_of::<u32>());
        if name == b"END!" {
            return Some(chunks);
        }
        let body;
        (body, bytes) = rest.split_at_checked(be(len) as usize)?;
        chunks.push((name, body));
    }
}

fn cues(body: &[u8], address: fn(&[u8]) -> Option<Lba>) -> Vec<Cue> {
    let cue = |entry: &[u8]| {
        let (track, index) = (from_bcd(entry[1]), from_bcd(entry[2]));
        Some(Cue { control: entry[0] >> 4, track, index, address: address(&entry[4..])? })
    };
    body.chunks_exact(CUE_ENTRY_LEN).filter_map(cue).collect()
}

impl Parser<'_, '_> {
    /// A session whose gaps are in the file. `width` is the size of its offsets in bytes.
    fn disc_at_once(&mut self, body: &[u8], width: usize) -> Result<(), Cause> {
        let (header, entries) =
            body.split_at_checked(DAO_HEADER_LEN).ok_or(Cause::damaged("a chunk is too short"))?;
        let catalog = self.opener.catalog(&String::from_utf8_lossy(&header[DAO_CATALOG]));
        self.builder.catalog = self.builder.catalog.or(catalog);
        let numbers = header[DAO_FIRST_TRACK]..=u8::MAX;
        for (place, (number, entry)) in
            numbers.zip(entries.chunks_exact(DAO_OFFSETS + 3 * width)).enumerate()
        {
            let [gap, start, end] =
                [0, 1, 2].map(|field| be(&entry[DAO_OFFSETS + field * width..][..width]));
            if gap > start || start > end {
                return Err(Cause::damaged(format!(
                    "the offsets of track {number} are out of order"
                )));
            }
            let stride = be(&entry[DAO_SECTOR_LEN]) as usize;
            let framing = self.framing(number, entry[DAO_MODE], Some(stride), start)?;
            let mut plan = self.track(number, &framing, gap, end - gap)?;
            plan.pregap = u32::try_from((start - gap) / framing.stride as u64).unwrap_or(u32::MAX);
            plan.opens_session |= place == 0;
            plan.isrc = self.opener.isrc(&String::from_utf8_lossy(&entry[DAO_ISRC]));
            let cues = || self.cues.iter().filter(|cue| cue.track == number);
            if let Some(start) = cues().find(|cue| cue.index == 1) {
                (plan.start, plan.flags) =
                    (Some(start.address), Flags::from_control(start.control));
                let later = cues().filter(|cue| cue.index > 1);
                plan.later_indexes
                    .extend(later.map(|cue| cue.address.sectors_after(start.address)));
            }
            placement::add(self.opener, &mut self.builder, plan)?;
        }
        Ok(())
    }

    /// A session with two seconds between its tracks, which are not in the file.
    fn track_at_once(&mut self, body: &[u8], width: usize, entry_len: usize) -> Result<(), Cause> {
        for (place, entry) in body.chunks_exact(entry_len).enumerate() {
            let (offset, len) = (be(&entry[..width]), be(&entry[width..2 * width]));
            let number = self.builder.track_numbers().end() + 1;
            let framing = self.framing(number, entry[2 * width + 3], None, offset)?;
            let mut plan = self.track(number, &framing, offset, len)?;
            plan.opens_session |= place == 0;
            if !plan.opens_session {
                plan.pregap = STANDARD_PREGAP;
                plan.runs.insert(0, Run::gap(STANDARD_PREGAP));
            }
            placement::add(self.opener, &mut self.builder, plan)?;
        }
        Ok(())
    }

    /// The content at `offset` counts for more than the stated size, and that for more than the code.
    fn framing(
        &mut self,
        number: u8,
        code: u8,
        stride: Option<usize>,
        offset: u64,
    ) -> Result<Framing, Cause> {
        let cue = self.cues.iter().find(|cue| (cue.track, cue.index) == (number, 1));
        let is_data = cue.map(|cue| cue.control & Flags::DATA_BIT != 0);
        let coded = decode_mode(code);
        let mode =
            coded.map(|(mode, _)| mode).or((is_data == Some(false)).then_some(TrackMode::Audio));
        let strides = stride.into_iter().chain(coded.map(|(_, stride)| stride));
        let stated = strides.filter_map(|stride| Framing::stated(mode?, stride)).next();
        let is_audio = mode == Some(TrackMode::Audio) && is_data != Some(true);
        let found = if is_audio { None } else { Framing::detect(self.file, offset)? };
        let Some(framing) = Framing::settle(self.opener, number, stated, found) else {
            refuse!("track {number} has the unknown mode {code:#04x}; convert the image to CUE/BIN")
        };
        Ok(framing)
    }

    fn track(
        &mut self,
        number: u8,
        framing: &Framing,
        offset: u64,
        len: u64,
    ) -> Result<TrackPlan, Cause> {
        self.file.require_len(offset.saturating_add(len))?;
        let held = len.min(self.data_end.saturating_sub(offset));
        if held < len {
            self.opener
                .warn(format!("track {number} runs into the list of tracks, and is cut there"));
        }
        let mut plan = TrackPlan::new(TrackNumber(number), framing.mode);
        plan.opens_session =
            self.session_ends.contains(&(self.builder.track_numbers().count() as u64));
        plan.runs.push(framing.run(self.file, offset, held));
        Ok(plan)
    }
}

/// The mode and the sector size that a code stands for.
fn decode_mode(code: u8) -> Option<(TrackMode, usize)> {
    Some(match code {
        0x00 => (TrackMode::Mode1, BLOCK_LEN),
        0x02 => (TrackMode::Mode2, BLOCK_LEN),
        0x03 => (TrackMode::Mode2, SectorFormat::AfterHeader.len()),
        0x05 => (TrackMode::Mode1, RAW_LEN),
        0x06 => (TrackMode::Mode2, RAW_LEN),
        0x07 | 0x08 => (TrackMode::Audio, RAW_LEN),
        0x0f => (TrackMode::Mode1, WITH_SUBCHANNEL_LEN),
        0x10 => (TrackMode::Audio, WITH_SUBCHANNEL_LEN),
        0x11 => (TrackMode::Mode2, WITH_SUBCHANNEL_LEN),
        _ => return None,
    })
}
