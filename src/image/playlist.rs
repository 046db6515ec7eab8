//! M3U playlists. A list of audio files is one audio CD, and a list of images is several discs.

use std::path::Path;
use std::sync::Arc;

use percent_encoding::percent_decode_str;

use super::audio_cd::add_track;
use super::error::{Cause, Locate, refuse};
use super::file::FileSource;
use super::opener::Opener;
use super::{Image, Text, audio, detect};
use crate::disc::{Builder, TrackNumber};

const MAX_ENTRIES: usize = TrackNumber::LAST.0 as usize;

pub(crate) fn has_playlist_name(path: &Path) -> bool {
    let own = path.extension().unwrap_or_default();
    ["m3u", "m3u8"].iter().any(|extension| own.eq_ignore_ascii_case(extension))
}

pub(super) fn recognise(file: &FileSource, head: &Text) -> bool {
    let names_a_file = |name: &str| file.path().with_file_name(name.replace('\\', "/")).is_file();
    has_playlist_name(file.path())
        || head.lines().next().is_some_and(|(_, line)| line.starts_with("#EXTM3U"))
        || entries(head).next().is_some_and(|(_, name)| names_a_file(&name))
}

fn entries(text: &Text) -> impl Iterator<Item = (usize, String)> {
    let name = |line: &str| match line.strip_prefix("file://") {
        Some(url) => percent_decode_str(url).decode_utf8_lossy().into_owned(),
        None => line.trim_matches('"').to_owned(),
    };
    text.lines()
        .filter(|(_, line)| !line.starts_with('#'))
        .map(move |(number, line)| (number, name(line)))
}

pub(super) fn open(mut opener: Opener<'_>, text: &Text) -> Result<Vec<Image>, Cause> {
    let (mut tracks, mut discs) = (Builder::default(), Vec::new());
    let mut track_count = 0;
    for (index, (line, name)) in entries(text).enumerate() {
        let mut add = || {
            if index == MAX_ENTRIES {
                refuse!("a playlist has at most {MAX_ENTRIES} entries; split it");
            }
            let file = opener.lookup.open(&name)?;
            if audio::recognise(&file)? {
                track_count += 1;
                add_track(&mut opener, &mut tracks, track_count, &file)?;
            } else {
                discs.push(open_entry(&opener, &file).in_file(file.path())?);
            }
            if track_count > 0 && !discs.is_empty() {
                refuse!("the list has both audio files and other files; keep one kind");
            }
            Ok(())
        };
        add().on_line(line)?;
    }
    match (track_count, discs.len()) {
        (0, 0) => refuse!("the playlist is empty; list audio files or disc images in it"),
        (0, _) => Ok(discs),
        _ => Ok(vec![opener.finish(tracks.finish()?, "audio playlist")]),
    }
}

fn open_entry(opener: &Opener<'_>, file: &Arc<FileSource>) -> Result<Image, Cause> {
    if has_playlist_name(file.path()) {
        refuse!("a playlist cannot list another; copy its lines instead");
    }
    detect::open_disc(file, opener.options)
}
