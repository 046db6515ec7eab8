//! Opens an image whose name ends in `#sha256=`, `#sha512=` or `#checksums=`.

mod digest;
mod list;
mod local;
mod name;

use std::path::Path;
use std::sync::Arc;

use percent_encoding::percent_decode_str;

use super::error::{Cause, Locate, refuse};
use super::file::FileSource;
use super::link::{as_url, shown, shown_path};
use super::{Files, Image, OpenOptions, dispatch};
use list::List;
use local::{CheckedFiles, Expected};
use name::Fragment;

pub(crate) use digest::{Algorithm, Checksum};
pub(crate) use name::ImageName;

pub(super) fn open(whole: &Path, options: &OpenOptions) -> Result<Vec<Image>, Cause> {
    let name = ImageName::parse(whole);
    match (as_url(name.image), name.fragment, name.list()) {
        (Some(url), _, Some(list)) => open_listed_url(url, &list, options),
        (None, _, Some(list)) => {
            // The whole name may hold a URL, and would be reported as a mistyped one.
            name.image.metadata().in_file(&shown_path(name.image))?;
            let expected = Expected::Listed(read_list(&list, options)?, shown_path(&list));
            open_local(name.image, expected, options)
        }
        (None, Some(Fragment::Checksum(text)), _) => {
            let checksum = Checksum::from_fragment(&text.to_string_lossy());
            let checksum = checksum.map_err(|advice| Cause::Invalid(advice.into()))?;
            open_local(name.image, Expected::One(checksum), options)
        }
        // The fetcher checks a URL's own checksum as it downloads.
        _ => dispatch::open(whole, options),
    }
}

fn read_list(list: &Path, options: &OpenOptions) -> Result<List, Cause> {
    let file = match as_url(list) {
        Some(url) => options.urls.open(url),
        None => FileSource::open(list, &options.files),
    };
    file.and_then(|file| List::read(&file)).in_file(&shown_path(list))
}

fn open_local(path: &Path, expected: Expected, options: &OpenOptions) -> Result<Vec<Image>, Cause> {
    if path.is_dir() {
        refuse!("it is a folder, and only a file has a checksum; leave the checksum out");
    }
    let files = Files::through(Arc::new(CheckedFiles::new(path, expected, options)));
    // A write would change the checksum.
    dispatch::open(path, &options.without_recording().with_files(files))
}

/// The disc's name gets the checksum in place of the list, so that a saved state needs no list.
fn open_listed_url(url: &str, list: &Path, options: &OpenOptions) -> Result<Vec<Image>, Cause> {
    let is_bare_name = list.file_name() == Some(list.as_os_str());
    let is_on_server = is_bare_name && !list.exists();
    let sums = match is_on_server {
        true => List::read(&options.urls.open_beside(url, &list.to_string_lossy())?).in_file(list),
        false => read_list(list, options),
    }?;
    let place = shown(url);
    let path = percent_decode_str(place.split('?').next().unwrap_or_default()).decode_utf8_lossy();
    let checksum = sums.find(&path).in_file(&shown_path(list))?;
    let mut images = dispatch::open(format!("{url}#{}", checksum.fragment()).as_ref(), options)?;
    if let Some(image) = images.first_mut().filter(|_| is_on_server) {
        let warning = format!("there is no local file {list:?}, so the one on its server is used");
        image.warnings.push(format!("{place:?}: {warning}"));
    }
    Ok(images)
}
