//! Opens a path or URL as a folder, a playlist or a single image.

use std::path::Path;
use std::sync::Arc;

use super::error::Cause;
use super::file::FileSource;
use super::{Image, OpenOptions, detect, folder, link, playlist};

pub(super) fn open(path: &Path, options: &OpenOptions) -> Result<Vec<Image>, Cause> {
    let url = link::as_url(path);
    if url.is_none() && path.is_dir() {
        return Ok(vec![folder::open(path, options)?]);
    }
    #[cfg(feature = "backend")]
    if matches!(options.folder_format, folder::FolderFormat::Data(_))
        && (url.is_some() || path.exists())
    {
        super::error::refuse!(
            "it is no folder, and only a folder's disc takes a label; leave the label out"
        );
    }
    let file = Arc::new(
        url.map_or_else(|| FileSource::open(path, &options.files), |url| options.urls.open(url))?,
    );
    let opened = open_file(&file, options);
    // Nobody will ask again for a download that is no image.
    #[cfg(feature = "backend")]
    if matches!(opened, Err(Cause::NotAnImage { .. })) {
        file.remote()
            .iter()
            .flat_map(|fetched| &fetched.cached)
            .for_each(|cached| cached.discard());
    }
    opened
}

fn open_file(file: &Arc<FileSource>, options: &OpenOptions) -> Result<Vec<Image>, Cause> {
    let file = detect::unwrap(file, options)?;
    match detect::open_known(&file, options)? {
        Some(image) => Ok(vec![image]),
        None if playlist::recognise(&file, &detect::head_text(&file)?) => {
            detect::with_text(&file, options, playlist::open)
        }
        None => Ok(vec![detect::open_unrecognised(&file, options)?]),
    }
}
