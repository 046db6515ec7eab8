//! A dump with no sheet whose sectors are not those of an ISO. Only its content can describe it.

use std::sync::Arc;

use super::error::Cause;
use super::file::FileSource;
use super::framing::Framing;
use super::opener::Opener;
use super::placement;
use crate::disc::sector::{HEADER, RAW_LEN, read_header};
use crate::disc::{
    BLOCK_LEN, Builder, Disc, Lba, MAX_DATA_CD_SECTORS, STANDARD_PREGAP, SectorFormat, Stored,
    TrackMode, TrackNumber, TrackPlan,
};

pub(super) fn recognise(file: &Arc<FileSource>) -> Result<bool, Cause> {
    Ok(find_framing(file)?.is_some())
}

/// The framing, and the offset of the first sector. Some dumps begin with an empty pre-gap.
fn find_framing(file: &FileSource) -> Result<Option<(Framing, u64)>, Cause> {
    if let Some(framing) = Framing::detect(file, 0)? {
        return Ok(Some((framing, 0)).filter(|_| !framing.is_plain()));
    }
    if let Some((_, mode)) = header_at(file, 0)? {
        return Ok(Framing::stated(mode, RAW_LEN).map(|framing| (framing, 0)));
    }
    if file.peek(0, BLOCK_LEN)?.iter().any(|&byte| byte != 0) {
        return Ok(None);
    }
    for format in [SectorFormat::UserData, SectorFormat::AfterHeader, SectorFormat::Raw] {
        let offset = u64::from(STANDARD_PREGAP) * format.len() as u64;
        if let Some(own) = Framing::detect(file, offset)?.filter(|own| own.stride == format.len()) {
            return Ok(Some((own, offset)));
        }
    }
    Ok(None)
}

/// Raw audio has no signature, so only the file's size can suggest it.
pub(super) fn may_be_audio(file: &FileSource) -> bool {
    let is_made_of = |len: usize| file.len().is_multiple_of(len as u64);
    is_made_of(RAW_LEN) && (!is_made_of(BLOCK_LEN) || file.has_extension(&["cdda", "raw", "pcm"]))
}

/// The address and mode that the raw data sector at `offset` states, if there is one.
pub(super) fn header_at(file: &FileSource, offset: u64) -> Result<Option<(Lba, TrackMode)>, Cause> {
    Ok(read_header(&file.peek(offset, HEADER.end)?))
}

pub(super) fn parse(opener: &mut Opener<'_>, file: &Arc<FileSource>) -> Result<Disc, Cause> {
    let (framing, offset) = find_framing(file)?.ok_or(Cause::damaged("it has changed"))?;
    let (stride, mut len) = (framing.stride as u64, file.len() - offset);
    let extra = len % stride;
    if extra > 0 && len > stride && header_at(file, file.len() - extra)?.is_none() {
        opener.warn(format!("its last {extra} bytes are no whole sector, and are left out"));
        len -= extra;
    }
    let track = |number: u8, first: u32, end: u64| {
        let start = u64::from(first) * stride;
        let mut plan = TrackPlan::new(TrackNumber(number), framing.mode);
        plan.runs.push(framing.run(file, offset + start, end - start));
        plan
    };
    let whole = track(1, 0, len);
    let address = |sector: u32| {
        let (_, bytes) =
            whole.read_stored(sector).filter(|_| framing.format == SectorFormat::Raw)?;
        read_header(&bytes).map(|(address, _)| address)
    };
    let sectors = whole.len();
    if framing.format == SectorFormat::Raw && address(sectors.saturating_sub(1)).is_none() {
        opener.warn("it does not end with data, so it has more tracks; open its sheet instead");
    }

    let (mut builder, mut first) = (Builder::default(), 0);
    builder.is_dvd = sectors > MAX_DATA_CD_SECTORS;
    for number in TrackNumber::FIRST.0..=TrackNumber::LAST.0 {
        let jump = next_jump(first, sectors, address).filter(|_| number < TrackNumber::LAST.0);
        let mut plan = track(number, first, jump.map_or(len, |own| u64::from(own) * stride));
        // A track may be stored with its pre-gap. Its volume shows that better than its headers.
        let stated = address(first).map_or(0, |own| own.min(Lba::ZERO).sectors_after(Lba::ZERO));
        let has_volume = |&pregap: &u32| {
            plan.pregap = pregap;
            placement::volume_origin(&plan).is_some()
        };
        plan.pregap = [stated, 0, STANDARD_PREGAP].into_iter().find(has_volume).unwrap_or(stated);
        check_run(opener, first, jump.unwrap_or(sectors), address);
        placement::add(opener, &mut builder, plan)?;
        let Some(jump) = jump else { break };
        first = jump;
    }
    Ok(builder.finish()?)
}

/// Warns of a track whose headers show sectors that a bad copy has repeated or left out. `end` is
/// the first sector after it.
fn check_run(opener: &mut Opener<'_>, first: u32, end: u32, address: impl Fn(u32) -> Option<Lba>) {
    let Some(expected) = address(first).map(|start| start + (end - first)) else { return };
    if address(end - 1).is_some_and(|last| last + 1 < expected) {
        opener.warn("its sectors' addresses go back, so some are repeated; copy it again");
    }
    if address(end).is_some_and(|next| next < expected + STANDARD_PREGAP) {
        opener.warn(format!("sectors are missing at address {expected}; copy it again"));
    }
}

/// The first sector after `first` whose header skips addresses, as between two sessions.
fn next_jump(first: u32, end: u32, address: impl Fn(u32) -> Option<Lba>) -> Option<u32> {
    let start = address(first)?;
    let has_jumped =
        |sector: u32| address(sector).is_some_and(|own| own > start + (sector - first));
    let (mut low, mut high) = (first, Some(end - 1).filter(|&last| has_jumped(last))?);
    while high - low > 1 {
        let middle = low.midpoint(high);
        if has_jumped(middle) { high = middle } else { low = middle }
    }
    // One sector with a damaged header is no track.
    (address(high + 1) == Some(address(high)? + 1)).then_some(high)
}

pub(super) fn parse_audio(opener: &mut Opener<'_>, file: &Arc<FileSource>) -> Result<Disc, Cause> {
    opener.warn("it has no sheet and no data sectors, and is taken as one audio track");
    let mut track = TrackPlan::new(TrackNumber::FIRST, TrackMode::Audio);
    track.runs.push(Stored::new(file.clone(), 0, SectorFormat::Raw).run_of_bytes(file.len()));
    let mut builder = Builder::default();
    builder.add(track)?;
    Ok(builder.finish()?)
}
