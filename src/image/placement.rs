//! Checks a track against the address that its own sectors state, and puts it there.
//!
//! A raw sector has its address in its header. A volume counts its blocks from the start
//! of the disc, so it mounts only at the address that it was mastered for.

use super::error::Cause;
use super::opener::Opener;
use super::signs;
use crate::disc::binary::{le_u16, le_u32};
use crate::disc::sector::read_header;
use crate::disc::volume::{FIRST_DESCRIPTOR, RootDirectory};
use crate::disc::{
    Builder, LAST_CD_ADDRESS, LEAD_IN, Lba, Run, STANDARD_PREGAP, SectorFormat, TrackMode,
    TrackPlan,
};

/// The root directory is looked for in this many sectors at the start of a volume.
const MAX_ROOT_SECTOR: u32 = 1024;
/// The system area and the volume descriptors.
const VOLUME_HEAD_SECTORS: u32 = 32;

/// The address that the track's volume was mastered for, if it has one.
pub(super) fn volume_origin(plan: &TrackPlan) -> Option<Lba> {
    iso_9660_origin(plan).or_else(|| udf_origin(plan))
}

/// The anchor's tag holds the anchor's own address (ECMA-167 3/7.2 and 3/8.4.2.1).
fn udf_origin(plan: &TrackPlan) -> Option<Lba> {
    const ANCHOR_SECTOR: u32 = 256;
    const ANCHOR_TAG: u16 = 2;
    const TAG_LEN: usize = 16;
    const CHECKSUM: usize = 4;
    const LOCATION: usize = 12;

    plan.read_block(FIRST_DESCRIPTOR).filter(|block| signs::is_volume_descriptor(block))?;
    let tag = &plan.read_block(ANCHOR_SECTOR)?[..TAG_LEN];
    let sum = tag.iter().fold(0_u8, |sum, byte| sum.wrapping_add(*byte));
    let is_anchor =
        le_u16(tag, 0) == ANCHOR_TAG && sum.wrapping_sub(tag[CHECKSUM]) == tag[CHECKSUM];
    let origin = le_u32(tag, LOCATION).checked_sub(ANCHOR_SECTOR).filter(|_| is_anchor)?;
    origin.try_into().ok().map(Lba)
}

fn iso_9660_origin(plan: &TrackPlan) -> Option<Lba> {
    let root = RootDirectory::of(&plan.read_block(FIRST_DESCRIPTOR)?)?;
    let is_root = |&sector: &u32| plan.read_block(sector).is_some_and(|own| root.begins(&own));
    let mut sectors =
        [root.block].into_iter().chain(FIRST_DESCRIPTOR..root.block.min(MAX_ROOT_SECTOR));
    sectors.find(is_root).map(|sector| Lba::ZERO + (root.block - sector))
}

/// Adds a track of a sheet or container, at its own address where the image leaves that open.
pub(super) fn add(
    opener: &mut Opener<'_>,
    builder: &mut Builder,
    mut plan: TrackPlan,
) -> Result<(), Cause> {
    let is_first = builder.track_numbers().is_empty();
    // A volume may also span the audio tracks that follow it.
    opener.sole_track_warning = is_first.then(|| shortfall(&plan)).flatten();
    if !is_first && plan.start.is_none() {
        split_session_gap(builder, &mut plan);
    }
    if plan.mode == TrackMode::Audio {
        check_audio(opener, &plan);
        return Ok(builder.add(plan)?);
    }
    let (number, header) = (plan.number.0, check_header(opener, &mut plan));
    let fits =
        |address: &Lba| *address + (plan.len() - plan.pregap.min(plan.len())) <= LAST_CD_ADDRESS;
    if is_first && plan.start.is_none_or(|start| start == Lba::ZERO) {
        let origin = volume_origin(&plan).or(header.filter(|_| plan.start.is_none()).filter(fits));
        if let Some(origin) = origin.filter(|&origin| origin > Lba::ZERO) {
            builder.is_dvd |= !fits(&origin);
            begin_disc_at(opener, &mut plan, origin, builder.is_dvd);
        }
    } else if plan.start.is_none() {
        let earliest = builder.end() + plan.pregap;
        let is_later = |address: &Lba| *address > earliest && fits(address);
        let own = header.filter(is_later).or_else(|| volume_origin(&plan).filter(is_later));
        let has_room = |address: Lba| address > earliest + LEAD_IN + STANDARD_PREGAP;
        if let Some(own) = own.filter(|&own| has_room(own) || !plan.opens_session) {
            (plan.start, plan.opens_session) = (Some(own), has_room(own));
        }
    }
    builder.add(plan)?;
    if let Some((stated, start)) = header.zip(builder.last_start()).filter(|(a, b)| a != b) {
        opener.warn(format!(
            "track {number} is served at {start}, but its first sector says {stated}; check the \
             image's gaps and sessions"
        ));
    }
    Ok(())
}

/// A warning, if the track is shorter than the volume that begins the disc with it.
fn shortfall(plan: &TrackPlan) -> Option<String> {
    if plan.mode == TrackMode::Audio || volume_origin(plan).is_some_and(|own| own != Lba::ZERO) {
        return None;
    }
    let declared = RootDirectory::of(&plan.read_block(FIRST_DESCRIPTOR)?)?.volume_blocks;
    let sectors = plan.len().saturating_sub(plan.pregap);
    (sectors < declared).then(|| {
        format!(
            "it holds {sectors} sectors, but its volume descriptor says {declared}; it is probably \
             cut short, so download or copy it again"
        )
    })
}

/// The track stays audio, as some discs are made with data in an audio track.
fn check_audio(opener: &mut Opener<'_>, plan: &TrackPlan) {
    let has_header = || plan.read_stored(0).is_some_and(|(_, bytes)| read_header(&bytes).is_some());
    if !opener.is_audio_slow() && has_header() {
        opener.warn(format!(
            "track {} is said to be audio, but begins with a data sector; check the track's mode",
            plan.number.0
        ));
    }
}

/// Takes the mode from the first sector's header, and returns the address in it.
fn check_header(opener: &mut Opener<'_>, plan: &mut TrackPlan) -> Option<Lba> {
    let (format, bytes) = plan.read_stored(0)?;
    // An ISO begins with empty sectors.
    let has_bytes = |sector: u32| {
        let stored = plan.read_stored(sector).map(|(_, bytes)| bytes).unwrap_or_default();
        read_header(&stored).is_none() && stored.iter().any(|&byte| byte != 0)
    };
    let problem = match (format, read_header(&bytes)) {
        (SectorFormat::Raw, Some((address, mode))) => {
            plan.mode = mode;
            return Some(address);
        }
        (SectorFormat::Raw, None) if (0..VOLUME_HEAD_SECTORS).any(has_bytes) => "has no",
        (SectorFormat::Raw, None) | (_, None) => return None,
        (_, Some(_)) => "has a",
    };
    opener.warn(format!(
        "track {} is said to have {}-byte data sectors, but it {problem} sync pattern, so its \
         data is probably wrong; correct the track's mode, or make the image again",
        plan.number.0,
        format.len()
    ));
    None
}

/// Tools that know no sessions write the lead-out and lead-in as part of the next pre-gap.
fn split_session_gap(builder: &Builder, plan: &mut TrackPlan) {
    let may_open_session = plan.opens_session || plan.mode != TrackMode::Audio;
    if may_open_session && plan.pregap >= builder.session_gap() + STANDARD_PREGAP {
        (plan.opens_session, plan.start) = (true, Some(builder.end() + plan.pregap));
        plan.resize_pregap(STANDARD_PREGAP);
    }
}

/// Moves the first track's sectors to `origin`. A DVD's track still begins at 0.
///
/// Linux and firmware look for the first track's volume at address 0, wherever that track begins.
/// So the volume's descriptors are repeated there, as on a rewritable DVD that has been added to.
pub(super) fn begin_disc_at(
    opener: &mut Opener<'_>,
    plan: &mut TrackPlan,
    origin: Lba,
    is_dvd: bool,
) {
    opener.warn(format!(
        "it was made for address {origin} of a disc, and is served there; any files in that \
         disc's earlier sessions are missing"
    ));
    plan.resize_pregap(0);
    plan.runs.retain(|run| run.sectors > 0);
    let (before, mut head) = (origin.sectors_after(Lba::ZERO), Run::gap(0));
    if let Some(first) = plan.runs.first() {
        head = Run { sectors: first.sectors.min(before).min(VOLUME_HEAD_SECTORS), ..first.clone() };
    }
    let gap = Run::gap(before - head.sectors);
    plan.runs.splice(..0, [head, gap]);
    if !is_dvd {
        (plan.pregap, plan.start) = (before, Some(origin));
    }
}
