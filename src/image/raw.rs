//! Raw sectors with no sheet, which can only be taken as one track.

use std::sync::Arc;

use super::error::Cause;
use super::file::FileSource;
use super::opener::Opener;
use crate::disc::sector::{HEADER, RAW_LEN, read_header};
use crate::disc::subchannel::{SubchannelFormat, WITH_SUBCHANNEL_LEN};
use crate::disc::{
    BLOCK_LEN, Builder, Disc, Lba, SectorFormat, Stored, TrackMode, TrackNumber, TrackPlan,
};

pub(super) fn recognise(file: &Arc<FileSource>) -> Result<bool, Cause> {
    Ok(header_at(file, 0)?.is_some())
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
    let has_subchannel = header_at(file, WITH_SUBCHANNEL_LEN as u64)?.is_some();
    let stored = Stored::new(file.clone(), 0, SectorFormat::Raw)
        .followed_by(has_subchannel.then_some(SubchannelFormat::Raw));
    let last_sector = (file.len() - 1) / stored.stride() * stored.stride();
    if header_at(file, last_sector)?.is_none() {
        opener.warn("it does not end with data, so it has more tracks; open its sheet instead");
    }
    let (first, mode) = header_at(file, 0)?.ok_or(Cause::damaged("it has changed"))?;
    let mut track = TrackPlan::new(TrackNumber::FIRST, mode);
    // Some images begin with the pre-gap.
    track.pregap = first.min(Lba::ZERO).sectors_after(Lba::ZERO);
    one_track(track, stored, file)
}

pub(super) fn parse_audio(opener: &mut Opener<'_>, file: &Arc<FileSource>) -> Result<Disc, Cause> {
    opener.warn("it has no sheet and no data sectors, and is taken as one audio track");
    let track = TrackPlan::new(TrackNumber::FIRST, TrackMode::Audio);
    one_track(track, Stored::new(file.clone(), 0, SectorFormat::Raw), file)
}

fn one_track(mut track: TrackPlan, stored: Stored, file: &FileSource) -> Result<Disc, Cause> {
    track.runs.push(stored.run_of_bytes(file.len()));
    let mut builder = Builder::default();
    builder.add(track)?;
    Ok(builder.finish()?)
}
