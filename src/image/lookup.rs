//! Finds the files that a sheet names, and keeps it to the folders that it may use.

use std::collections::HashMap;
use std::ffi::{OsStr, OsString};
use std::fs;
use std::os::unix::ffi::OsStrExt;
use std::path::{Component, Path, PathBuf};
use std::sync::Arc;

use encoding_rs::Encoding;
use percent_encoding::percent_decode_str;
use rustix::fs::OFlags;
use unicode_normalization::UnicodeNormalization;

use super::error::{Cause, Locate, refuse};
use super::file::{FileSource, stamp_of};
use super::files::Files;
use super::link::Fetched;
use super::url_opener::UrlOpener;
use crate::disc::Stamp;

const MAX_FILES: usize = 256;
const MAX_NAME_LEN: usize = 1024;
const MAX_FOLDER_ENTRIES: usize = 100_000;

pub(super) struct Lookup {
    folder: PathBuf,
    files: Files,
    /// The folder and those that the user allows, with their links resolved.
    roots: Vec<PathBuf>,
    /// The sheet's encoding, which is also used to decode file names that are not UTF-8.
    pub(super) encoding: Option<&'static Encoding>,
    /// The sheet's text in lower case.
    pub(super) sheet: String,
    /// A warning about the first relative path that was found only without its leading folders.
    pub(super) guess: Option<String>,
    /// Set for an image at a URL. All of its files are then fetched from the same server.
    pub(super) server: Option<(UrlOpener, Fetched)>,
    /// For each folder, its entries by their folded names.
    listings: HashMap<PathBuf, HashMap<String, Vec<OsString>>>,
    opened: HashMap<PathBuf, Arc<FileSource>>,
    /// What is inside the opened files, by their paths. Each is unwrapped only once.
    pub(super) unwrapped: HashMap<PathBuf, Arc<FileSource>>,
}

impl Lookup {
    pub(super) fn new(folder: &Path, allowed: &[PathBuf], files: &Files) -> Self {
        let folder = if folder.as_os_str().is_empty() { Path::new(".") } else { folder };
        let roots = allowed.iter().map(PathBuf::as_path).chain([folder]);
        Self {
            folder: folder.to_owned(),
            files: files.clone(),
            roots: roots.filter_map(|root| root.canonicalize().ok()).collect(),
            encoding: None,
            sheet: String::new(),
            guess: None,
            server: None,
            listings: HashMap::new(),
            opened: HashMap::new(),
            unwrapped: HashMap::new(),
        }
    }

    /// Opens a file that a sheet names. If the path does not exist, its leading directories are
    /// dropped one at a time, and letter case is ignored.
    pub(super) fn open(&mut self, name: &str) -> Result<Arc<FileSource>, Cause> {
        if name.is_empty() || name.len() > MAX_NAME_LEN || name.contains('\0') {
            refuse!("a file's name is missing, or longer than {MAX_NAME_LEN} bytes; correct it");
        }
        if name.contains("://") {
            refuse!("a sheet or playlist cannot name a URL; give the drive that URL itself");
        }
        if let Some((urls, sheet)) = self.server.clone() {
            return self.open_once(name.into(), || urls.open_beside(&sheet.name, name));
        }
        let literal = self.folder.join(name);
        if fs::symlink_metadata(&literal).is_ok() {
            return self.open_path(&literal);
        }
        let parts: Vec<&str> =
            name.split(['/', '\\']).filter(|part| !matches!(*part, "" | ".")).collect();
        for start in 0..parts.len() {
            if let Some(found) = self.find(&parts[start..])? {
                let is_relative = !name.starts_with(['/', '\\']) && !parts[0].ends_with(':');
                if start > 0 && is_relative {
                    self.guess.get_or_insert(format!("{name:?} is missing, so {found:?} is used"));
                }
                return self.open_path(&found);
            }
        }
        let climbs_out =
            |part: Component<'_>| matches!(part, Component::ParentDir | Component::RootDir);
        if Path::new(name).components().any(climbs_out) && self.roots.len() == 1 {
            return Err(outside(Path::new(name)));
        }
        Err(Cause::NamedFileMissing(name.to_owned()))
    }

    /// The file beside `image` that differs from it only in its extension.
    pub(super) fn open_sibling(
        &mut self,
        image: &Path,
        extension: &str,
    ) -> Result<Arc<FileSource>, Cause> {
        let exact = image.with_extension(extension);
        let name = exact.file_name().unwrap_or_default().to_string_lossy();
        match self.server {
            Some(_) => self.open(&percent_decode_str(&name).decode_utf8_lossy()),
            None if exact.exists() => self.open_path(&exact),
            None => self.open(&name),
        }
    }

    /// Opens only a regular file that lies in a permitted folder once its links are resolved.
    pub(super) fn open_path(&mut self, path: &Path) -> Result<Arc<FileSource>, Cause> {
        let real = path.canonicalize().in_file(path)?;
        if !self.is_permitted(&real) {
            return Err(outside(path));
        }
        let files = self.files.clone();
        self.open_once(real.clone(), || open_regular(path, &real, &files))
    }

    /// Opens the first file with this extension that `is_wanted`, in the image's folder or else in
    /// an allowed one.
    pub(super) fn search(
        &mut self,
        extension: &str,
        is_wanted: impl Fn(&Arc<FileSource>) -> bool,
    ) -> Result<Option<Arc<FileSource>>, Cause> {
        let has_extension = |path: &PathBuf| {
            path.extension().is_some_and(|own| own.eq_ignore_ascii_case(extension))
        };
        let open = |path: &Path| {
            let real = path.canonicalize().ok().filter(|real| self.is_permitted(real))?;
            open_regular(path, &real, &self.files).ok().map(Arc::new)
        };
        let found = self.roots.iter().rev().find_map(|root| {
            let names = self.files.list(root).ok()?.flatten().take(MAX_FOLDER_ENTRIES);
            let mut paths: Vec<_> =
                names.map(|name| root.join(name)).filter(has_extension).collect();
            paths.sort();
            paths.into_iter().find(|path| open(path).is_some_and(|file| is_wanted(&file)))
        });
        found.map(|path| self.open_path(&path)).transpose()
    }

    /// Whether the sheet mentions the name of this file.
    pub(super) fn is_in_sheet(&self, path: &Path) -> bool {
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        let decoded = percent_decode_str(&name).decode_utf8_lossy();
        [&name, &decoded].iter().any(|name| self.sheet.contains(&name.to_lowercase()))
    }

    /// Counts the later parts of the image's own file in its stamp.
    pub(super) fn include_parts_of(&mut self, file: &FileSource) {
        let parts = file.later_parts().iter();
        self.opened.extend(parts.map(|part| (part.path().to_owned(), Arc::clone(part))));
    }

    fn open_once(
        &mut self,
        key: PathBuf,
        open: impl FnOnce() -> Result<FileSource, Cause>,
    ) -> Result<Arc<FileSource>, Cause> {
        if let Some(known) = self.opened.get(&key) {
            return Ok(Arc::clone(known));
        }
        if self.opened.len() == MAX_FILES {
            refuse!("an image names at most {MAX_FILES} files; join some of them");
        }
        let source = Arc::new(open()?);
        self.opened.insert(key, Arc::clone(&source));
        Ok(source)
    }

    /// The combined stamp of the image at `path` and of the files that have been opened for it.
    pub(super) fn stamp(&self, path: &Path) -> Stamp {
        let Some((_, image)) = &self.server else {
            let own_file = Some(path).filter(|path| !path.is_dir());
            let others = self.opened.keys().map(PathBuf::as_path);
            return stamp_of(own_file.into_iter().chain(others)).into();
        };
        let others = self.opened.values().filter_map(|file| file.remote());
        others.map(|other| &other.stamp).fold(image.stamp.clone(), Stamp::plus)
    }

    fn is_permitted(&self, real: &Path) -> bool {
        self.roots.iter().any(|root| real.starts_with(root))
    }

    fn find(&mut self, parts: &[&str]) -> Result<Option<PathBuf>, Cause> {
        let mut path = self.folder.clone();
        for &part in parts {
            if !path.canonicalize().is_ok_and(|real| real.is_dir() && self.is_permitted(&real)) {
                return Ok(None);
            }
            if path.join(part).exists() {
                path.push(part);
                continue;
            }
            match self.listing(&path).get(&fold(part)).map_or(&[][..], Vec::as_slice) {
                [] => return Ok(None),
                [entry] => path.push(entry),
                [first, second, ..] => {
                    refuse!("{part:?} could be {first:?} or {second:?}; write the name exactly")
                }
            }
        }
        Ok(Some(path))
    }

    fn listing(&mut self, folder: &Path) -> &HashMap<String, Vec<OsString>> {
        let encoding = self.encoding;
        let folder = folder.canonicalize().unwrap_or_default();
        self.listings.entry(folder).or_insert_with_key(|folder| {
            let mut entries = HashMap::<String, Vec<OsString>>::new();
            for name in
                self.files.list(folder).into_iter().flatten().flatten().take(MAX_FOLDER_ENTRIES)
            {
                entries.entry(fold(&decode_name(&name, encoding))).or_default().push(name);
            }
            entries
        })
    }
}

fn open_regular(path: &Path, real: &Path, files: &Files) -> Result<FileSource, Cause> {
    let irregular = || Cause::Invalid(format!("{path:?} is not a regular file; name one that is"));
    if !real.metadata().in_file(path)?.is_file() {
        return Err(irregular());
    }
    // The flags and the second check cover a file that was replaced since the first check.
    let file =
        files.open(real, OFlags::RDONLY | OFlags::NOFOLLOW | OFlags::NONBLOCK).in_file(path)?;
    if !file.metadata()?.is_file() {
        return Err(irregular());
    }
    FileSource::new(path, file)
}

fn decode_name(name: &OsStr, encoding: Option<&'static Encoding>) -> String {
    match (name.to_str(), encoding) {
        (None, Some(encoding)) => encoding.decode(name.as_bytes()).0.into_owned(),
        _ => name.to_string_lossy().into_owned(),
    }
}

/// Windows ignores letter case, and macOS stores accents apart from their letters.
pub(super) fn fold(name: &str) -> String {
    name.nfkc().flat_map(char::to_lowercase).collect()
}

fn outside(path: &Path) -> Cause {
    Cause::Invalid(format!(
        "{path:?} lies outside the image's folder; move it there, or allow its folder with --allow-path"
    ))
}
