//! An ISO file: the user data of a data disc, whatever file system is on it.

use std::ops::Range;
use std::sync::Arc;

use super::error::Cause;
use super::file::FileSource;
use super::opener::Opener;
use super::{placement, signs};
use crate::disc::binary::le_u32;
use crate::disc::volume::{FIRST_DESCRIPTOR, RootDirectory, Volume};
use crate::disc::{
    BLOCK_LEN, Builder, Disc, DiscError, LEAD_IN, Lba, MAX_DATA_CD_SECTORS, Media, STANDARD_PREGAP,
    SectorFormat, SessionNumber, Stored, TrackMode, TrackNumber, TrackPlan, lead_out_len,
};

const BLOCK: u64 = BLOCK_LEN as u64;
/// The last bytes of a master boot record, and their offset.
const MBR_SIGNATURE: (u64, &[u8]) = (510, b"\x55\xaa");
/// The start of the footer of a fixed VHD, and the footer's length.
const VHD_FOOTER: (&[u8], u64) = (b"conectix", 512);
/// The two unreadable sectors after a track that was written at once.
const RUN_OUT: u32 = 2;
/// Sessions on a rewritable DVD or in a file begin at a multiple of one of these.
const SESSION_ALIGNMENTS: [u32; 3] = [1, 16, 32];

pub(super) fn recognise(file: &Arc<FileSource>) -> Result<bool, Cause> {
    Ok(!Volume::read(&as_disc(file)?)?.file_systems().is_empty())
}

pub(super) fn parse(opener: &mut Opener<'_>, file: &Arc<FileSource>) -> Result<Disc, Cause> {
    let volume = Volume::read(&as_disc(file)?)?;
    if volume.file_systems().is_empty() && !signs::has_volume(file)? {
        let end = if file.len().is_multiple_of(BLOCK) { "" } else { " and ends within a sector" };
        opener.warn(format!(
            "it has no ISO 9660 or UDF file system{end}; check that it is a whole disc image"
        ));
    }
    let origin = placement::volume_origin(&track(file, 0, file.len())).unwrap_or(Lba::ZERO);
    let before = u64::from(origin.sectors_after(Lba::ZERO)) * BLOCK;
    let starts = if before == 0 { session_starts(file) } else { vec![0] };
    let partitions_end = appended_partitions_end(file, &volume)?.filter(|&end| end > file.len());
    let len = match partitions_end {
        Some(_) => file.len(),
        None => len_without_trailer(file, &volume, before == 0 && starts.len() == 1)?,
    };
    if len < file.len() {
        let extra = file.len() - len;
        opener.warn(format!("its last {extra} bytes are no part of the disc, and are left out"));
    }
    // The size counts from the start of the disc, or from that of the session.
    let is_cut_short =
        |&declared: &u64| declared > len + if declared > before { before } else { 0 };
    let declared = volume.declared_len.filter(is_cut_short).map(|len| ("volume descriptor", len));
    if let Some((source, declared)) =
        declared.or(partitions_end.map(|end| ("partition table", end)))
    {
        opener.warn(format!(
            "it holds {len} bytes, but its {source} says {declared}; it is probably cut short, so \
             download or copy it again"
        ));
    }

    let is_large = before + len > u64::from(MAX_DATA_CD_SECTORS) * BLOCK;
    let mut builder = Builder::default();
    builder.is_dvd = opener.options.media.map_or(is_large, |media| media == Media::Dvd);
    let is_too_long = Media::Cd.lacks_room_for((before + len).div_ceil(BLOCK));
    builder.is_dvd |= is_too_long;
    let offsets = starts.iter().map(|&start| u64::from(start) * BLOCK);
    for (number, (offset, end)) in (1..).zip(offsets.clone().zip(offsets.skip(1).chain([len]))) {
        let mut plan = track(file, offset, end.saturating_sub(offset));
        (plan.number, plan.opens_session) = (TrackNumber(number), true);
        plan.start = Some(Lba::ZERO + (offset / BLOCK) as u32);
        if before > 0 {
            placement::begin_disc_at(opener, &mut plan, origin, builder.is_dvd);
        }
        builder.add(plan).map_err(|_| DiscError::TooLarge)?;
    }
    Ok(builder.finish()?)
}

fn as_disc(file: &Arc<FileSource>) -> Result<Disc, Cause> {
    Ok(Disc::with_one_data_track(file.clone(), file.len())?)
}

fn track(file: &Arc<FileSource>, offset: u64, len: u64) -> TrackPlan {
    let mut plan = TrackPlan::new(TrackNumber::FIRST, TrackMode::Mode1);
    plan.runs.push(Stored::new(file.clone(), offset, SectorFormat::UserData).run_of_bytes(len));
    plan
}

/// Sector 0, and each sector after a volume's end at which a volume that was mastered for it begins.
fn session_starts(file: &Arc<FileSource>) -> Vec<u32> {
    let from = |sector: u32| {
        let offset = u64::from(sector) * BLOCK;
        track(file, offset, file.len().saturating_sub(offset))
    };
    let next = |&start: &u32| {
        let root = RootDirectory::of(&from(start).read_block(FIRST_DESCRIPTOR)?)?;
        let ends = [start.saturating_add(root.volume_blocks), root.volume_blocks];
        let session = SessionNumber(if start == 0 { 1 } else { 2 });
        let gap = lead_out_len(session) + LEAD_IN + STANDARD_PREGAP;
        let after = |end: u32| {
            let aligned = SESSION_ALIGNMENTS.map(|unit| end.checked_next_multiple_of(unit));
            aligned.into_iter().chain([gap, gap + RUN_OUT].map(|gap| end.checked_add(gap)))
        };
        let is_session = |&sector: &u32| {
            sector > start && placement::volume_origin(&from(sector)) == Some(Lba::ZERO + sector)
        };
        ends.into_iter().flat_map(after).flatten().find(is_session)
    };
    std::iter::successors(Some(0), next).take(TrackNumber::LAST.0.into()).collect()
}

/// The end of the last partition that follows the volume, such as a hybrid ISO's EFI partition.
fn appended_partitions_end(file: &FileSource, volume: &Volume) -> Result<Option<u64>, Cause> {
    const TABLE: Range<usize> = 446..510;
    const ENTRY_LEN: usize = 16;
    const FIRST_SECTOR: usize = 8;
    const SECTORS: usize = 12;
    const SECTOR_LEN: u64 = 512;

    let record = file.peek(0, SECTOR_LEN as usize)?;
    let Some(volume_end) = volume.declared_len.filter(|_| record.ends_with(MBR_SIGNATURE.1)) else {
        return Ok(None);
    };
    let ends = record[TABLE].chunks(ENTRY_LEN).filter_map(|entry| {
        let [start, len] =
            [FIRST_SECTOR, SECTORS].map(|at| u64::from(le_u32(entry, at)) * SECTOR_LEN);
        (len > 0 && start >= volume_end).then_some(start + len)
    });
    Ok(ends.max())
}

/// A file that ends within a sector, and after its volume, has had something appended to it.
fn len_without_trailer(
    file: &FileSource,
    volume: &Volume,
    is_only_volume: bool,
) -> Result<u64, Cause> {
    let (len, (footer, footer_len)) = (file.len(), VHD_FOOTER);
    if len > footer_len && file.peek(len - footer_len, footer.len())? == footer {
        return Ok(len - footer_len);
    }
    let (whole, has_udf) = (len - len % BLOCK, volume.file_systems().contains(&"UDF"));
    let declared = volume.declared_len.filter(|&own| own > u64::from(FIRST_DESCRIPTOR) * BLOCK);
    if len == whole || declared.map_or(!has_udf, |declared| declared > whole) {
        return Ok(len);
    }
    // Partitions and UDF's last anchor may lie beyond the end of the ISO 9660 volume.
    let has_partitions = file.peek(MBR_SIGNATURE.0, MBR_SIGNATURE.1.len())? == MBR_SIGNATURE.1;
    Ok(declared.filter(|_| is_only_volume && !has_udf && !has_partitions).unwrap_or(whole))
}
