//! Chooses the image in a zip archive, and supplies the files that it names.

use std::collections::HashMap;
use std::fmt;
use std::path::Path;
use std::sync::Arc;

use parking_lot::Mutex;
use percent_encoding::percent_decode_str;

use super::unpacker::Unpacker;
use super::zip::{self, Entry};
use crate::image::error::{Cause, Locate, refuse};
use crate::image::file::FileSource;
use crate::image::link::{Fetched, Fetcher, Progress};
use crate::image::lookup::fold;
use crate::image::opener::excerpt;

/// The extensions of what may be the image, the likeliest first. A dump often has several sheets,
/// and an ISO often comes with the image of a boot floppy.
const IMAGE_EXTENSIONS: &[&[&str]] = &[
    &["mds"],
    &["ccd"],
    &["cue"],
    &["toc"],
    &["dvd"],
    &["iso", "nrg", "chd", "cso", "zso", "dmg", "ecm", "cdr", "toast"],
    &["img", "bin", "mdf", "raw"],
];
/// The folder in which macOS packs each file's attributes.
const ATTRIBUTES_FOLDER: &str = "__MACOSX/";

pub(super) struct Archive {
    file: Arc<FileSource>,
    unpacker: Arc<Unpacker>,
    entries: Vec<Entry>,
    /// The entries that have been unpacked, by their indexes.
    opened: Mutex<HashMap<usize, Fetched>>,
}

impl Archive {
    pub(super) fn read(file: &Arc<FileSource>, unpacker: &Arc<Unpacker>) -> Result<Self, Cause> {
        let mut entries = zip::read_directory(file)?;
        entries.retain(|entry| {
            !entry.name.starts_with(ATTRIBUTES_FOLDER) && !entry.file_name().starts_with("._")
        });
        let (file, unpacker) = (Arc::clone(file), Arc::clone(unpacker));
        Ok(Self { file, unpacker, entries, opened: Mutex::default() })
    }

    fn matching(&self, test: impl Fn(&Entry) -> bool) -> Vec<usize> {
        (0..self.entries.len()).filter(|&index| test(&self.entries[index])).collect()
    }

    fn quoted(&self, index: usize) -> String {
        excerpt(&self.entries[index].name)
    }

    /// Unpacks the only file, or else the only one with the likeliest extension.
    pub(super) fn open_image(&self) -> Result<FileSource, Cause> {
        let mut ranks =
            IMAGE_EXTENSIONS.iter().map(|rank| self.matching(|entry| has_extension(entry, rank)));
        let index = match (ranks.find(|found| !found.is_empty()).as_deref(), self.entries.len()) {
            (Some(&[only]), _) => only,
            (Some(&[first, second, ..]), _) => refuse!(
                "it is a zip archive of several images, such as {} and {}; extract one with `unzip`",
                self.quoted(first),
                self.quoted(second)
            ),
            (_, 1) => 0,
            _ => refuse!(
                "it is a zip archive with no file that is named like a disc image; extract it with \
                 `unzip`, and name the image or the folder"
            ),
        };
        let path = self.file.path().join(&self.entries[index].name);
        Ok(FileSource::fetched(self.open(index)?).at(path))
    }

    fn open(&self, index: usize) -> Result<Fetched, Cause> {
        if let Some(known) = self.opened.lock().get(&index) {
            return Ok(known.clone());
        }
        let entry = &self.entries[index];
        let unpacked = entry.stream(&self.file).and_then(|stream| self.unpacker.unpack(&stream));
        // A source's path ends at these characters, as that of a URL does.
        let path = self.file.path().join(&entry.name);
        let name = path.to_string_lossy().replace('#', "%23").replace('?', "%3F");
        let fetched = super::as_fetched(name, unpacked.in_file(Path::new(&entry.name))?)?;
        self.opened.lock().insert(index, fetched.clone());
        Ok(fetched)
    }

    /// Finds a file in any folder of the archive, by ever looser comparisons of its name.
    fn find(&self, name: &str) -> Result<Option<usize>, Cause> {
        let (folded, ascii) = (fold(name), ascii_part(name));
        let tests: [&dyn Fn(&str) -> bool; 4] = [
            &|own| own == name,
            &|own| fold(own) == folded,
            // The name of a file beside a descriptor arrives percent-decoded.
            &|own| fold(&percent_decode_str(own).decode_utf8_lossy()) == folded,
            // An archive does not say which code page its names are in.
            &|own| own.contains(char::REPLACEMENT_CHARACTER) && ascii_part(own) == ascii,
        ];
        let mut results = tests.iter().map(|test| self.matching(|entry| test(entry.file_name())));
        match results.find(|found| !found.is_empty()).as_deref() {
            Some(&[first, second, ..]) => refuse!(
                "{name:?} could be {} or {}; extract the archive first with `unzip`",
                self.quoted(first),
                self.quoted(second)
            ),
            found => Ok(found.and_then(|found| found.first().copied())),
        }
    }

    /// A file that looks like another image. One that differs from an opened file only in its
    /// extension is taken for another sheet of the same disc.
    pub(super) fn unused_image(&self) -> Option<String> {
        let stem = |entry: &Entry| Path::new(&entry.name).with_extension("");
        let used: Vec<_> = self.opened.lock().keys().map(|&own| stem(&self.entries[own])).collect();
        let images = IMAGE_EXTENSIONS.concat();
        let unused =
            self.matching(|entry| has_extension(entry, &images) && !used.contains(&stem(entry)));
        unused.first().map(|&index| self.quoted(index))
    }
}

fn has_extension(entry: &Entry, extensions: &[&str]) -> bool {
    let own = Path::new(&entry.name).extension().unwrap_or_default();
    extensions.iter().any(|extension| own.eq_ignore_ascii_case(extension))
}

fn ascii_part(name: &str) -> String {
    name.chars().filter(char::is_ascii).map(|letter| letter.to_ascii_lowercase()).collect()
}

/// A sheet finds its files in the archive as it would on a server, so it can reach nothing else.
impl Fetcher for Archive {
    fn fetch(&self, _: &str, _: &Progress) -> Result<Fetched, String> {
        Err("a file in an archive cannot name a URL; give the drive that URL itself".into())
    }

    fn fetch_beside(&self, _: &str, name: &str, _: &Progress) -> Result<Option<Fetched>, String> {
        let found = self.find(name).and_then(|found| found.map(|own| self.open(own)).transpose());
        found.map_err(|cause| cause.to_string())
    }
}

impl fmt::Debug for Archive {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Archive")
    }
}
