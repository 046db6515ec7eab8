//! From a sheet's indexes, which are positions in files, to tracks.
//!
//! Each index owns the file from its position to the next index. What a file holds before its
//! first index continues the index before it.

use super::data::Data;
use super::sessions::{self, Boundary};
use super::sheet::{Index, Sheet, Track};
use crate::disc::{Builder, Lba, Msf, Run, SectorFormat, TrackMode, TrackPlan};
use crate::image::error::{Cause, Locate, refuse};
use crate::image::opener::Opener;
use crate::image::{placement, raw};

/// An index, and the place of its track in the sheet.
type Mark = (usize, Index);

/// A track that is being filled.
struct PartialTrack {
    plan: TrackPlan,
    /// The address that the sector at index 1 states.
    stated_start: Option<Lba>,
}

pub(super) fn lay_out(opener: &mut Opener<'_>, sheet: &Sheet) -> Result<Builder, Cause> {
    let marks = marks(opener, sheet)?;
    let mut partials: Vec<PartialTrack> = sheet.tracks.iter().map(partial).collect();
    let mut owner = 0;
    let mut rest = &marks[..];
    for (number, line) in sheet.files.iter().enumerate() {
        let own;
        (own, rest) = rest.split_at(rest.partition_point(|(_, index)| index.file == number));
        let Some(&(first, _)) = own.first() else {
            let cause =
                Cause::Invalid("no track begins in this file; add one, or remove the line".into());
            return Err(cause).on_line(line.line);
        };
        let first = &sheet.tracks[first];
        let data = Data::open(opener, line, first).on_line(line.line)?;
        data.check_format(first).on_line(first.line)?;
        owner = fill_from(&data, own, owner, sheet, &mut partials)?;
    }

    let mut builder = Builder::default();
    for (place, (track, mut partial)) in sheet.tracks.iter().zip(partials).enumerate() {
        partial.plan.runs.push(Run::gap(track.postgap));
        if let Some(remarks) = track.session {
            let at = marks.partition_point(|&(owner, _)| owner < place);
            let (before, after) = (marks[at - 1].1, marks[at].1);
            let positions = (before.file == after.file).then_some(before.position..after.position);
            let has_data = partial.plan.mode != TrackMode::Audio;
            let origin = || placement::volume_origin(has_data.then_some(&partial.plan)?);
            let stated_start = partial.stated_start.or_else(origin);
            let boundary = Boundary { remarks, positions, stated_start };
            sessions::open(&mut builder, &mut partial.plan, &boundary).on_line(track.line)?;
        }
        placement::add(opener, &mut builder, partial.plan).on_line(track.line)?;
    }
    Ok(builder)
}

fn partial(track: &Track) -> PartialTrack {
    let mut plan = TrackPlan::new(track.number, track.mode);
    (plan.flags, plan.isrc) = (track.flags, track.isrc);
    plan.runs.push(Run::gap(track.pregap));
    PartialTrack { plan, stated_start: None }
}

/// Every index in order, with the oddities of real sheets evened out.
fn marks(opener: &mut Opener<'_>, sheet: &Sheet) -> Result<Vec<Mark>, Cause> {
    let mut marks: Vec<Mark> = Vec::new();
    for (place, track) in sheet.tracks.iter().enumerate() {
        let precedes = |index: &Index, earlier: Option<&Mark>| {
            earlier.is_some_and(|(_, earlier)| {
                earlier.file == index.file && index.position <= earlier.position
            })
        };
        let indexes = match track.indexes[..] {
            // A track's only index is its start, whatever its number.
            [only] => vec![Index { number: 1, ..only }],
            [gap @ Index { number: 0, .. }, ref later @ ..] if precedes(&gap, marks.last()) => {
                if gap.position > 0 {
                    opener.warn(format!(
                        "line {}: INDEX 00 lies in an earlier track, and is ignored",
                        gap.line
                    ));
                }
                later.to_vec()
            }
            [Index { number: 0 | 1, .. }, ..] => track.indexes.clone(),
            _ => {
                let cause = format!("track {} has no INDEX 01; add one", track.number.0);
                return Err(Cause::Invalid(cause)).on_line(track.line);
            }
        };
        for index in indexes {
            let is_after_empty_gap = marks.last().is_some_and(|(_, earlier)| {
                earlier.number == 0 && earlier.position == index.position
            });
            if precedes(&index, marks.last()) && !is_after_empty_gap {
                let cause = "this index does not come after the one before it; correct its time";
                return Err(Cause::Invalid(cause.into())).on_line(index.line);
            }
            marks.push((place, index));
        }
    }
    Ok(marks)
}

/// Divides one file among its tracks, starting with the track `owner`. Returns the track that it
/// ends in.
fn fill_from(
    data: &Data,
    marks: &[Mark],
    mut owner: usize,
    sheet: &Sheet,
    partials: &mut [PartialTrack],
) -> Result<usize, Cause> {
    let (mut position, mut offset) = (0, 0);
    for (place, &(next_owner, index)) in marks.iter().enumerate() {
        // Audio before a file's first index cannot continue a data track, or the reverse.
        let differs = |a: &Track, b: &Track| (a.mode, a.format) != (b.mode, b.format);
        let next = &sheet.tracks[next_owner];
        if place == 0 && (differs(&sheet.tracks[owner], next) || next.session.is_some()) {
            owner = next_owner;
        }
        let stored = data.sectors(&sheet.tracks[owner], offset);
        let sectors = index.position - position;
        let len = u64::from(sectors) * stored.stride();
        check_reach(data, index, offset + len, stored.stride()).on_line(index.line)?;
        let held = len.min(data.bytes.len.saturating_sub(offset));
        partials[owner].plan.runs.push(stored.run_of_bytes(held));
        (owner, position, offset) = (next_owner, index.position, offset + len);

        let partial = &mut partials[owner];
        match index.number {
            0 => {}
            1 => begin_track(partial, next, data, offset)?,
            _ => partial.plan.later_indexes.push(partial.plan.len() - partial.plan.pregap),
        }
    }
    let rest = data.bytes.len.saturating_sub(offset);
    partials[owner].plan.runs.push(data.sectors(&sheet.tracks[owner], offset).run_of_bytes(rest));
    Ok(owner)
}

fn check_reach(data: &Data, index: Index, offset: u64, stride: u64) -> Result<(), Cause> {
    if offset >= data.bytes.len + stride {
        let (time, path) = (Msf::lasting(index.position), data.file.path());
        refuse!(
            "{time} lies beyond the end of {path:?}; the file is cut short, or is not the sheet's"
        );
    }
    Ok(())
}

fn begin_track(
    partial: &mut PartialTrack,
    track: &Track,
    data: &Data,
    offset: u64,
) -> Result<(), Cause> {
    partial.plan.pregap = partial.plan.len();
    if track.mode != TrackMode::Audio
        && track.format == SectorFormat::Raw
        && let Some((address, mode)) = raw::header_at(&data.file, offset)?
    {
        (partial.stated_start, partial.plan.mode) = (Some(address), mode);
    }
    Ok(())
}
