//! The state and the helpers that a parser uses while it opens one image.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::adapters::Piece;
use super::audio::{self, Decoders};
use super::error::{Cause, Locate, refuse};
use super::file::FileSource;
use super::lookup::Lookup;
use super::{Image, OpenOptions, chd, packing, wrapped};
use crate::disc::cd_text::Block;
use crate::disc::{Builder, Catalog, CdText, Disc, Isrc, Msf};

const MAX_WARNINGS: usize = 10;

pub(super) struct Opener<'a> {
    pub(super) path: &'a Path,
    pub(super) options: &'a OpenOptions,
    pub(super) lookup: Lookup,
    decoders: Arc<Decoders>,
    audio: HashMap<PathBuf, Piece>,
    warnings: Vec<String>,
    /// A warning that holds only if no further track is added.
    pub(super) sole_track_warning: Option<String>,
}

impl<'a> Opener<'a> {
    /// The files that the image names are looked for in `folder`.
    pub(super) fn new(path: &'a Path, folder: &Path, options: &'a OpenOptions) -> Self {
        let lookup = Lookup::new(folder, &options.allowed_folders, &options.files);
        Self {
            path,
            options,
            lookup,
            decoders: Arc::default(),
            audio: HashMap::new(),
            warnings: Vec::new(),
            sole_track_warning: None,
        }
    }

    pub(super) fn warn(&mut self, warning: impl AsRef<str>) {
        if self.warnings.len() < MAX_WARNINGS {
            self.warnings.push(format!("{:?}: {}", self.path, warning.as_ref()));
        }
    }

    /// Opens a file of sectors that a sheet names. It may have been wrapped or split.
    pub(super) fn open_data(&mut self, name: &str) -> Result<Arc<FileSource>, Cause> {
        wrapped::open_named(&mut self.lookup, |lookup, suffix| {
            lookup.open(&[name, suffix].concat())
        })
        .and_then(require_sectors)
    }

    /// Does as [`Self::open_data`] for the file that has the image's name and this extension.
    pub(super) fn open_sibling_data(&mut self, extension: &str) -> Result<Arc<FileSource>, Cause> {
        wrapped::open_named(&mut self.lookup, |lookup, suffix| {
            lookup.open_sibling(self.path, &[extension, suffix].concat())
        })
        .and_then(require_sectors)
    }

    /// The file's samples as a CD holds them.
    pub(super) fn audio(&mut self, file: &Arc<FileSource>) -> Result<Piece, Cause> {
        if let Some(known) = self.audio.get(file.path()) {
            return Ok(known.clone());
        }
        let (samples, is_cut_short) = audio::open(file, &self.decoders).in_file(file.path())?;
        if is_cut_short {
            self.warn(format!("{:?} is shorter than its header says", file.path()));
        }
        self.audio.insert(file.path().to_owned(), samples.clone());
        Ok(samples)
    }

    /// Whether looking at each track's samples would mean decoding or fetching them.
    pub(super) fn is_audio_slow(&self) -> bool {
        !self.audio.is_empty() || self.lookup.server.is_some()
    }

    /// An invalid code is left out with a warning, and does not fail the image.
    pub(super) fn catalog(&mut self, text: &str) -> Option<Catalog> {
        self.code(text, Catalog::parse, "catalogue number of 13 digits")
    }

    pub(super) fn isrc(&mut self, text: &str) -> Option<Isrc> {
        self.code(text, Isrc::parse, "ISRC")
    }

    fn code<T>(&mut self, text: &str, parse: fn(&str) -> Option<T>, what: &str) -> Option<T> {
        if Isrc::is_placeholder(text) {
            return None;
        }
        let code = parse(text);
        if code.is_none() {
            self.warn(format!("{} is no {what}, and is left out", excerpt(text)));
        }
        code
    }

    pub(super) fn cd_text(&mut self, blocks: Vec<Block>, builder: &Builder) -> CdText {
        let (text, is_exact) = CdText::from_blocks(blocks, builder.track_numbers());
        if !is_exact {
            self.warn("some titles are too long for CD-TEXT, or have letters that it lacks");
        }
        text
    }

    pub(super) fn disc_name(&self) -> PathBuf {
        match &self.lookup.server {
            Some((_, image)) => image.name.as_str().into(),
            None => stable_path(self.path),
        }
    }

    pub(super) fn finish(mut self, disc: Disc, format: &'static str) -> Image {
        for warning in
            [self.lookup.guess.take(), self.sole_track_warning.take()].into_iter().flatten()
        {
            self.warn(warning);
        }
        let name = self.disc_name();
        let stamp = self.lookup.stamp(self.path);
        Image {
            disc: disc.named(&name.to_string_lossy()).stamped(stamp).with_volume_summary(),
            warnings: self.warnings,
            format,
        }
    }
}

/// Refuses a sheet's file whose bytes are packed.
fn require_sectors(file: Arc<FileSource>) -> Result<Arc<FileSource>, Cause> {
    packing::refuse_as_track(&file)?;
    if chd::recognise(&file)? {
        refuse!("{:?} is a CHD, which has its own tracks; open it without this sheet", file.path());
    }
    Ok(file)
}

/// An absolute path with no `..` in it, so that it stays valid if the working directory is removed.
/// A symbolic link keeps its own name.
pub(super) fn stable_path(path: &Path) -> PathBuf {
    let path = std::path::absolute(path).unwrap_or_else(|_| path.to_owned());
    let last_step_up = path.ancestors().find(|part| part.ends_with(".."));
    let resolve =
        |start: &Path| Some(start.canonicalize().ok()?.join(path.strip_prefix(start).ok()?));
    last_step_up.and_then(resolve).unwrap_or(path)
}

/// The start of some text from a sheet, quoted for a message.
pub(super) fn excerpt(text: &str) -> String {
    format!("{:?}", text.chars().take(60).collect::<String>())
}

/// The sectors in a time that is written as minutes:seconds:frames.
pub(super) fn parse_time(text: &str) -> Result<u32, Cause> {
    let parts: Option<Vec<u8>> = text.split(':').map(|part| part.trim().parse().ok()).collect();
    let msf = parts.and_then(|parts| <[u8; 3]>::try_from(parts).ok());
    let msf = msf.and_then(|[minute, second, frame]| Msf::new(minute, second, frame));
    msf.map(|msf| msf.frames() as u32).ok_or_else(|| {
        let rule = "write it as mm:ss:ff, with seconds below 60 and frames below 75";
        Cause::Invalid(format!("{} is not a time; {rule}", excerpt(text)))
    })
}
