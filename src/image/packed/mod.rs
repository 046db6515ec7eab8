//! Opens an image that is compressed or in a zip archive, by unpacking it into a store.

mod archive;
mod codec;
mod store;
mod unpacker;
mod zip;

use std::fs::File;
use std::path::Path;
use std::sync::Arc;

use super::error::{Cause, Locate};
use super::file::{FileSource, stamp_of};
use super::link::Fetched;
use super::local::LocalFile;
use super::opener::stable_path;
use super::packing::{EXTENSIONS, Packing};
use super::{Files, Image, OpenOptions, detect, has_playlist_name, wrapped};
use crate::disc::Stamp;
use archive::Archive;
use codec::Codec;
use unpacker::{Stream, Unpacker};

pub(crate) use store::{Draft, Store};

/// Whether opening this local file may need the store. A playlist may list packed images.
pub(crate) fn may_need_store(path: &Path) -> bool {
    let packing =
        || FileSource::open(path, &Files::default()).and_then(|file| Packing::of(&file.into()));
    has_playlist_name(path) || matches!(packing(), Ok(Some(_)))
}

/// The disc has the packed file's name, so that a saved state opens that again.
pub(super) fn open(
    file: &Arc<FileSource>,
    packing: Packing,
    options: &OpenOptions,
) -> Result<Image, Cause> {
    let Some(store) = &options.store else { return Err(packing.refusal()) };
    let unpacker = Arc::new(Unpacker::new(file, store, options));
    // The contents are never written to, and never unpacked again.
    let options = OpenOptions { store: None, ..options.without_recording() };
    let stream = |codec: Codec| open_stream(file, codec, &unpacker, &options);
    let opened = match packing {
        Packing::Gzip => stream(Codec::Gzip),
        Packing::Xz => stream(Codec::Xz),
        Packing::Bzip2 => stream(Codec::Bzip2),
        Packing::Zstd => stream(Codec::Zstd),
        Packing::Lzma => stream(Codec::Lzma),
        Packing::Zip => open_archive(file, &unpacker, &options),
    };
    let image = opened.inspect_err(|_| unpacker.discard())?;
    unpacker.publish()?;
    let name = match file.remote() {
        Some(fetched) => fetched.name.clone(),
        None => stable_path(file.path()).to_string_lossy().into(),
    };
    let stamps = file.stored_files().into_iter().map(|stored| match stored.remote() {
        Some(fetched) => fetched.stamp.value(),
        None => stamp_of([stored.path()]),
    });
    // The disc's own stamp covers the files that a compressed sheet names beside it.
    let stamp = stamps.fold(image.disc.stamp(), u32::wrapping_add);
    Ok(Image { disc: image.disc.named(&name).stamped(stamp), ..image })
}

fn open_stream(
    file: &FileSource,
    codec: Codec,
    unpacker: &Unpacker,
    options: &OpenOptions,
) -> Result<Image, Cause> {
    let unpacked = unpacker.unpack(&Stream { codec, range: 0..file.len(), expected: None })?;
    // Some formats are told apart by the extension that is left.
    let path = match file.has_extension(EXTENSIONS) {
        true => file.path().with_extension(""),
        false => file.path().to_owned(),
    };
    if let Some(fetched) = file.remote() {
        let contents = FileSource::fetched(as_fetched(fetched.name.clone(), unpacked)?);
        return open_contents(contents.at(path), options);
    }
    let image = open_contents(FileSource::new(&path, unpacked)?, options)?;
    // A real file with that path has been counted in the stamp, and is no part of the image.
    let namesake = stamp_of(Some(&*path).filter(|path| !path.is_dir()));
    let stamp = image.disc.stamp().wrapping_sub(namesake);
    Ok(Image { disc: image.disc.stamped(stamp), ..image })
}

fn open_archive(
    file: &Arc<FileSource>,
    unpacker: &Arc<Unpacker>,
    options: &OpenOptions,
) -> Result<Image, Cause> {
    let archive = Arc::new(Archive::read(file, unpacker)?);
    let options = options.clone().allow_urls(archive.clone());
    let mut image = open_contents(archive.open_image()?, &options)?;
    image.warnings.extend(archive.unused_image().map(|name| {
        format!(
            "{:?}: it also holds {name}, which is left out; extract that to use it",
            file.path()
        )
    }));
    Ok(image)
}

fn open_contents(contents: FileSource, options: &OpenOptions) -> Result<Image, Cause> {
    let name = contents.path().file_name().unwrap_or_default().to_owned();
    let unwrapped = wrapped::open_whole(Arc::new(contents));
    unwrapped.and_then(|file| detect::open_unwrapped(&file, options)).in_file(name.as_ref())
}

/// Unpacked contents have no version of their own: the packed file's stands for them.
fn as_fetched(name: String, file: File) -> Result<Fetched, Cause> {
    let len = file.metadata()?.len();
    let (source, stamp) = (Arc::new(LocalFile::new(file, len)), Stamp::default());
    Ok(Fetched { name, source, len, stamp, is_verified: false, cached: None })
}
