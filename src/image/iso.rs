//! An ISO file: the user data of one data track, whatever file system is on it.

use std::path::Path;
use std::sync::Arc;

use super::error::Cause;
use super::file::FileSource;
use super::{Image, Volume, foreign};
use crate::disc::{BLOCK_LEN, Disc};

pub(super) fn open(path: &Path) -> Result<Image, Cause> {
    let source = FileSource::open(path)?;
    let len = source.len();
    let head = source.head(foreign::HEAD_LEN)?;
    let disc = Disc::with_one_data_track(Arc::new(source), len)?;

    // A file system leaves its first 16 sectors free for anything, so it outranks a signature.
    let volume = Volume::read(&disc)?;
    let mut warnings = Vec::new();
    if volume.file_systems().is_empty() {
        foreign::refuse(&head)?;
        if len % BLOCK_LEN as u64 != 0 {
            warnings.push(format!(
                "{path:?} has no ISO 9660 or UDF file system and ends within a sector; check that \
                 it is a whole disc image"
            ));
        }
    }
    if let Some(declared) = volume.declared_len.filter(|&declared| declared > len) {
        warnings.push(format!(
            "{path:?} holds {len} bytes, but its volume descriptor says {declared}; \
             it is probably cut short, so download or copy it again"
        ));
    }
    Ok(Image { disc, warnings })
}
