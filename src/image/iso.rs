//! An ISO file: the user data of one data track, whatever file system is on it.

use std::sync::Arc;

use super::error::Cause;
use super::file::FileSource;
use super::opener::Opener;
use crate::disc::volume::Volume;
use crate::disc::{BLOCK_LEN, Disc};

pub(super) fn recognise(file: &Arc<FileSource>) -> Result<bool, Cause> {
    Ok(!Volume::read(&as_disc(file)?)?.file_systems().is_empty())
}

pub(super) fn parse(opener: &mut Opener<'_>, file: &Arc<FileSource>) -> Result<Disc, Cause> {
    let (disc, len) = (as_disc(file)?, file.len());
    let volume = Volume::read(&disc)?;
    if volume.file_systems().is_empty() && len % BLOCK_LEN as u64 != 0 {
        opener.warn(
            "it has no ISO 9660 or UDF file system and ends within a sector; check that it is a \
             whole disc image",
        );
    }
    if let Some(declared) = volume.declared_len.filter(|&declared| declared > len) {
        opener.warn(format!(
            "it holds {len} bytes, but its volume descriptor says {declared}; it is probably cut \
             short, so download or copy it again"
        ));
    }
    Ok(disc)
}

fn as_disc(file: &Arc<FileSource>) -> Result<Disc, Cause> {
    Ok(Disc::with_one_data_track(file.clone(), file.len())?)
}
