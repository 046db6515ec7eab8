//! Tells an image's format by its content, and hands it to that format's parser.

use std::path::Path;
use std::sync::Arc;

use super::error::{Cause, refuse};
use super::file::FileSource;
use super::opener::Opener;
use super::packing::Packing;
use super::{
    Image, OpenOptions, Text, audio, audio_cd, ccd, chd, cue, iso, layer_break, mds, nrg, raw,
    recorded, toc, wrapped,
};
use crate::disc::Disc;

const MAX_SHEET_LEN: usize = 1 << 20;
/// Only this many bytes are examined to tell whether a file is a sheet.
const SHEET_HEAD_LEN: usize = 32 << 10;

type Recognise = fn(&Arc<FileSource>) -> Result<bool, Cause>;
type Parse = fn(&mut Opener<'_>, &Arc<FileSource>) -> Result<Disc, Cause>;

/// In the order in which they are tried. An ISO's first sectors may hold anything, so it comes
/// before the formats that are known by their first bytes, but after those that wrap one.
const BINARY_FORMATS: &[(&str, Recognise, Parse)] = &[
    ("recorded disc", recorded::recognise, recorded::parse),
    ("Nero NRG", nrg::recognise, nrg::parse),
    ("CHD", chd::recognise, chd::parse),
    ("ISO", iso::recognise, iso::parse),
    ("Alcohol MDS", mds::recognise, mds::parse),
    ("raw BIN", raw::recognise, raw::parse),
    ("audio file", audio::recognise, audio_cd::parse_single_file),
];

type ParseSheet = fn(&mut Opener<'_>, &Text) -> Result<Disc, Cause>;
type SheetFormat = (&'static str, fn(&Text) -> bool, ParseSheet);

const SHEET_FORMATS: &[SheetFormat] = &[
    ("CloneCD", ccd::recognise, ccd::parse),
    ("cdrdao TOC", toc::recognise, toc::parse),
    ("CUE", cue::recognise, cue::parse),
    ("DVD layer break", layer_break::recognise, layer_break::parse),
];

/// Opens a file that is no playlist.
pub(super) fn open_disc(file: &Arc<FileSource>, options: &OpenOptions) -> Result<Image, Cause> {
    open_unwrapped(&unwrap(file, options)?, options)
}

/// Does as [`open_disc`] for a file that is in no wrapper.
pub(super) fn open_unwrapped(
    file: &Arc<FileSource>,
    options: &OpenOptions,
) -> Result<Image, Cause> {
    open_known(file, options)?.map_or_else(|| open_unrecognised(file, options), Ok)
}

/// The file inside any wrappers, or `file` itself.
pub(super) fn unwrap(
    file: &Arc<FileSource>,
    options: &OpenOptions,
) -> Result<Arc<FileSource>, Cause> {
    wrapped::open(Arc::clone(file), &mut opener_for(file, options).lookup)
}

pub(super) fn open_known(
    file: &Arc<FileSource>,
    options: &OpenOptions,
) -> Result<Option<Image>, Cause> {
    if let Some(packing) = Packing::of(file)? {
        #[cfg(feature = "backend")]
        return super::packed::open(file, packing, options).map(Some);
        #[cfg(not(feature = "backend"))]
        return Err(packing.refusal());
    }
    for &(name, recognise, parse) in BINARY_FORMATS {
        if recognise(file)? {
            return open_binary(file, options, name, parse).map(Some);
        }
    }
    let head = head_text(file)?;
    let Some(&(name, _, parse)) = SHEET_FORMATS.iter().find(|(_, recognise, _)| recognise(&head))
    else {
        return Ok(None);
    };
    let open = |mut opener: Opener<'_>, text: &Text| {
        parse(&mut opener, text).map(|disc| opener.finish(disc, name))
    };
    with_text(file, options, open).map(Some)
}

/// Opens a file of no known format as plain sectors.
pub(super) fn open_unrecognised(
    file: &Arc<FileSource>,
    options: &OpenOptions,
) -> Result<Image, Cause> {
    super::foreign::refuse(&file.peek(0, super::foreign::HEAD_LEN)?)?;
    if raw::may_be_audio(file) {
        open_binary(file, options, "raw BIN", raw::parse_audio)
    } else {
        open_binary(file, options, "ISO", iso::parse)
    }
}

fn open_binary(
    file: &Arc<FileSource>,
    options: &OpenOptions,
    name: &'static str,
    parse: Parse,
) -> Result<Image, Cause> {
    let mut opener = opener_for(file, options);
    parse(&mut opener, file).map(|disc| opener.finish(disc, name))
}

fn opener_for<'a>(file: &'a FileSource, options: &'a OpenOptions) -> Opener<'a> {
    let mut opener =
        Opener::new(file.path(), file.path().parent().unwrap_or(Path::new("")), options);
    opener.lookup.server = file.remote().map(|image| (options.urls.clone(), image.clone()));
    opener.lookup.include_parts_of(file);
    opener
}

pub(super) fn head_text(file: &FileSource) -> Result<Text, Cause> {
    Ok(Text::decode_head(&file.peek(0, SHEET_HEAD_LEN)?))
}

/// Decodes a sheet and calls `open`. If the sheet is not Unicode, code pages are tried until its
/// files are found.
pub(super) fn with_text<T>(
    file: &FileSource,
    options: &OpenOptions,
    open: impl Fn(Opener<'_>, &Text) -> Result<T, Cause>,
) -> Result<T, Cause> {
    if file.len() > MAX_SHEET_LEN as u64 {
        refuse!("a sheet or playlist has at most {} MiB; check the file", MAX_SHEET_LEN >> 20);
    }
    let bytes = file.peek(0, MAX_SHEET_LEN)?;
    let attempt = |text: &Text| {
        let mut opener = opener_for(file, options);
        opener.lookup.encoding = text.guess;
        opener.lookup.sheet = text.content.to_lowercase();
        open(opener, text)
    };
    let text = Text::decode(&bytes);
    match attempt(&text) {
        Err(cause) if text.guess.is_some() && cause.may_be_misread_name() => {
            Text::other_decodings(&bytes).find_map(|text| attempt(&text).ok()).ok_or(cause)
        }
        result => result,
    }
}
