//! Tells an album, which becomes an audio CD, from any other folder.

use std::fs;
use std::path::Path;
use std::sync::Arc;

use crate::image::error::{Cause, Locate};
use crate::image::file::FileSource;
use crate::image::{Files, audio};

#[rustfmt::skip]
const COMPANION_EXTENSIONS: &[&str] = &[
    // Pictures
    "bmp", "gif", "jpeg", "jpg", "png", "tif", "tiff", "webp",
    // Logs and checksums
    "accurip", "ffp", "log", "md5", "sfv", "sha1", "sha256", "st5",
    // Sheets and playlists
    "cdt", "cue", "m3u", "m3u8", "pls", "toc",
    // Notes and lyrics
    "lrc", "md", "nfo", "pdf", "rtf", "txt",
];
const COMPANION_NAMES: &[&str] = &["desktop.ini", "readme", "thumbs.db"];

/// Whether the folder holds audio files, and nothing else but an album's companions.
pub(super) fn is_album(folder: &Path, files: &Files) -> Result<bool, Cause> {
    let (mut has_audio, mut subdirectories) = (false, Vec::new());
    for name in files.list(folder)? {
        let path = folder.join(name?);
        let kind = fs::symlink_metadata(&path).in_file(&path)?.file_type();
        if kind.is_dir() {
            subdirectories.push(path);
        } else if is_companion(&path) {
            continue;
        } else if is_audio(&path, kind, files).in_file(&path)? {
            has_audio = true;
        } else if !has_extension(&path, audio::OTHER_EXTENSIONS) {
            return Ok(false);
        }
    }
    Ok(has_audio && subdirectories.iter().all(|path| holds_only_companions(path, files)))
}

/// A link is judged by its name, since it may lead out of the folder.
fn is_audio(path: &Path, kind: fs::FileType, files: &Files) -> Result<bool, Cause> {
    if kind.is_file() {
        audio::recognise(&Arc::new(FileSource::open(path, files)?))
    } else {
        Ok(kind.is_symlink() && has_extension(path, audio::EXTENSIONS))
    }
}

/// An album may keep its scans in a directory of their own.
fn holds_only_companions(directory: &Path, files: &Files) -> bool {
    let is_companion_file = |path: &Path| {
        is_companion(path) && fs::symlink_metadata(path).is_ok_and(|entry| !entry.is_dir())
    };
    files.list(directory).is_ok_and(|mut names| {
        names.all(|name| name.is_ok_and(|name| is_companion_file(&directory.join(name))))
    })
}

/// Hidden files count, because file managers leave them in any folder.
fn is_companion(path: &Path) -> bool {
    let name = path.file_name().unwrap_or_default();
    name.as_encoded_bytes().starts_with(b".")
        || COMPANION_NAMES.iter().any(|known| name.eq_ignore_ascii_case(known))
        || has_extension(path, COMPANION_EXTENSIONS)
}

fn has_extension(path: &Path, extensions: &[&str]) -> bool {
    let own = path.extension().unwrap_or_default();
    extensions.iter().any(|extension| own.eq_ignore_ascii_case(extension))
}
