//! MAME's CHD: a CD or DVD in compressed hunks, with its tracks described in metadata.

mod hunks;
mod old_tracks;
mod parent;

use std::io;
use std::sync::Arc;

use chd::header::{Header, Version};

use super::adapters::{Piece, swap_samples};
use super::cursor::FileCursor;
use super::error::{Cause, Locate, refuse};
use super::file::FileSource;
use super::opener::Opener;
use super::{cue, guard, placement, toc};
use crate::disc::binary::be;
use crate::disc::subchannel::WITH_SUBCHANNEL_LEN;
use crate::disc::{Builder, Disc, Run, SectorFormat, Stored, TrackMode, TrackNumber, TrackPlan};
use hunks::ChdSource;

const SIGNATURE: &[u8] = b"MComprHD";
/// Every sector takes this much, whatever its mode.
const FRAME_LEN: usize = WITH_SUBCHANNEL_LEN;
/// Each track is padded to a multiple of this many sectors.
const TRACK_ALIGNMENT: u64 = 4;

const MAX_HUNK_LEN: u32 = 1 << 20;
const MAX_HUNKS: u64 = 1 << 22;
const MAX_ANCESTORS: usize = 8;
const MAX_METADATA_ENTRIES: usize = 256;
const MAX_METADATA_LEN: usize = 4096;

pub(super) fn recognise(file: &Arc<FileSource>) -> Result<bool, Cause> {
    Ok(file.peek(0, SIGNATURE.len())? == SIGNATURE)
}

pub(super) fn parse(opener: &mut Opener<'_>, file: &Arc<FileSource>) -> Result<Disc, Cause> {
    let header = read_header(file)?;
    let len = header.logical_bytes();
    let decompressed = decompress(opener, file, &header, 0)?;

    let mut builder = Builder::default();
    let (mut next_frame, mut session, mut opens_session) = (0, None, false);
    for (tag, description) in metadata(file, &header)? {
        match &tag {
            b"CHT2" | b"CHTR" => {
                let plan = track(&description, &decompressed, &mut next_frame);
                let mut plan =
                    plan.ok_or(Cause::damaged("a track's description makes no sense"))?;
                plan.opens_session = std::mem::take(&mut opens_session);
                placement::add(opener, &mut builder, plan)?;
            }
            b"CHSE" => opens_session = session.replace(description.clone()) != Some(description),
            b"DVD " => {
                let mut plan = TrackPlan::new(TrackNumber::FIRST, TrackMode::Mode1);
                plan.runs.push(
                    Stored::new(decompressed.source.clone(), 0, SectorFormat::UserData)
                        .run_of_bytes(len),
                );
                builder.is_dvd = true;
                builder.add(plan)?;
            }
            b"GDDD" => refuse!("it holds a hard disk; extract it with `chdman extracthd`"),
            b"CHGD" | b"CHGT" => refuse!("it holds a Dreamcast GD-ROM, which no CD drive can read"),
            _ => {}
        }
    }
    Ok(builder.finish()?)
}

fn read_header(file: &Arc<FileSource>) -> Result<Header, Cause> {
    let header = guard::catch_panic(|| {
        Header::try_read_header(&mut FileCursor::new(file)).map_err(io::Error::other)
    });
    header.map_err(Cause::damaged)
}

/// `depth` counts the descendants that have led to this file.
fn decompress(
    opener: &mut Opener<'_>,
    file: &Arc<FileSource>,
    header: &Header,
    depth: usize,
) -> Result<Piece, Cause> {
    check_header(file, header)?;
    let mut inherited = None;
    if header.has_parent() {
        if depth == MAX_ANCESTORS {
            refuse!("a CHD has at most {MAX_ANCESTORS} ancestors; merge some with `chdman copy`");
        }
        let parent = parent::find(&mut opener.lookup, header)?;
        let bytes = decompress(opener, &parent, &read_header(&parent)?, depth + 1);
        inherited = Some(bytes.in_file(parent.path())?);
    }
    let source = ChdSource::open(file, inherited).map_err(Cause::damaged)?;
    Ok(Piece::new(Arc::new(source), 0, header.logical_bytes()))
}

/// The library allocates what the header asks for, so the sizes are checked first.
fn check_header(file: &FileSource, header: &Header) -> Result<(), Cause> {
    const MAP_OFFSET_FIELD: u64 = 40;
    const MAP_LEN_PER_HUNK: u64 = 16;
    const MAP_TREE_LEN: u64 = 4096;

    let hunk_len = header.hunk_size();
    let hunks =
        header.logical_bytes().div_ceil(hunk_len.max(1).into()).max(header.hunk_count().into());
    if hunk_len > MAX_HUNK_LEN || hunks > MAX_HUNKS {
        refuse!(
            "it has {hunks} hunks of {hunk_len} bytes, and the limits are {MAX_HUNKS} and {MAX_HUNK_LEN}"
        );
    }
    if matches!(header.version(), Version::ChdV5) && header.is_compressed() {
        let map_offset = be(&file.peek(MAP_OFFSET_FIELD, size_of::<u64>())?);
        let map_len = be(&file.peek(map_offset, size_of::<u32>())?);
        if map_len > hunks * MAP_LEN_PER_HUNK + MAP_TREE_LEN {
            return Err(Cause::damaged("its map is larger than its hunks need"));
        }
        file.require_len(map_offset.saturating_add(map_len))?;
    }
    Ok(())
}

/// The tag and the text of each entry in the chain of metadata.
fn metadata(file: &FileSource, header: &Header) -> Result<Vec<([u8; 4], String)>, Cause> {
    /// The tag, a byte of flags, three of length, and the offset of the next.
    const ENTRY_HEADER_LEN: usize = 16;

    let (mut entries, mut offset) = (Vec::new(), header.meta_offset().unwrap_or(0));
    while offset != 0 {
        let bytes = file.peek(offset, ENTRY_HEADER_LEN + MAX_METADATA_LEN)?;
        let entry = bytes
            .split_at_checked(ENTRY_HEADER_LEN)
            .filter(|_| entries.len() < MAX_METADATA_ENTRIES);
        let (head, value) = entry.ok_or(Cause::damaged("its metadata breaks off or loops"))?;
        let value = &value[..value.len().min(be(&head[5..8]) as usize)];
        if head.starts_with(b"CHCD") {
            let tracks = old_tracks::describe(value);
            let tracks = tracks.ok_or(Cause::damaged("its track list makes no sense"))?;
            entries.extend(tracks.into_iter().map(|text| (*b"CHTR", text)));
        }
        let text = String::from_utf8_lossy(value).trim_end_matches('\0').to_owned();
        entries.push(([head[0], head[1], head[2], head[3]], text));
        offset = be(&head[8..]);
    }
    Ok(entries)
}

/// From words like `TRACK:2 TYPE:AUDIO SUBTYPE:NONE FRAMES:900 PREGAP:150 PGTYPE:VAUDIO`.
fn track(description: &str, decompressed: &Piece, next_frame: &mut u64) -> Option<TrackPlan> {
    let field = |name: &str| {
        description.split_whitespace().find_map(|word| word.strip_prefix(name)?.strip_prefix(':'))
    };
    let count = |name: &str| field(name).map_or(Some(0), |value| value.parse::<u32>().ok());
    let (mode, format) =
        field("TYPE").and_then(|name| toc::track_mode(name).or(cue::mode_and_format(name)))?;
    // chdman calls every track of 2336-byte sectors MODE2.
    let mode = if mode == TrackMode::Formless { TrackMode::Mode2 } else { mode };
    let mut plan = TrackPlan::new(TrackNumber(field("TRACK")?.parse().ok()?), mode);

    let frames = count("FRAMES")?;
    let len = u64::from(frames) * FRAME_LEN as u64;
    let mut piece = Some(decompressed.part(*next_frame * FRAME_LEN as u64, len))
        .filter(|piece| piece.len == len)?;
    *next_frame += match field(old_tracks::PADDING) {
        Some(_) => u64::from(frames) + u64::from(count(old_tracks::PADDING)?),
        None => u64::from(frames).next_multiple_of(TRACK_ALIGNMENT),
    };
    if mode == TrackMode::Audio {
        piece = piece.transformed(FRAME_LEN, swap_samples);
    }
    let stored = Stored::new(piece.source, piece.offset, format).with_stride(FRAME_LEN);
    let stored = stored.followed_by(field("SUBTYPE").and_then(toc::subchannel_format));

    plan.pregap = count("PREGAP")?;
    let is_pregap_stored = field("PGTYPE").is_some_and(|kind| kind.starts_with('V'));
    let generated = if is_pregap_stored { 0 } else { plan.pregap };
    plan.runs = vec![Run::gap(generated), stored.run(frames), Run::gap(count("POSTGAP")?)];
    Some(plan)
}
