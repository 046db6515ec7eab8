//! Audio files as a CD, alone, in a folder or in an M3U list; and M3U lists of discs.

use std::path::Path;
use std::path::PathBuf;
use std::sync::Arc;

use percent_encoding::percent_decode_str;

use super::error::{Cause, Locate, refuse};
use super::file::FileSource;
use super::opener::Opener;
use super::{Image, Text, audio, detect, foreign};
use crate::disc::{Builder, Disc, SectorFormat, Stored, TrackMode, TrackNumber, TrackPlan};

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

pub(super) fn parse_single_file(
    opener: &mut Opener<'_>,
    file: &Arc<FileSource>,
) -> Result<Disc, Cause> {
    let mut builder = Builder::default();
    add_track(opener, &mut builder, 1, file)?;
    Ok(builder.finish()?)
}

/// Covers, logs and hidden files are passed over.
pub(super) fn parse_folder(opener: &mut Opener<'_>) -> Result<Disc, Cause> {
    let mut paths: Vec<PathBuf> = Vec::new();
    for name in opener.options.files.list(opener.path)? {
        let name = name?;
        let path = opener.path.join(&name);
        if !name.as_encoded_bytes().starts_with(b".") && path.is_file() {
            paths.push(path);
        }
    }
    paths.sort_by_cached_key(|path| {
        (natural_key(&path.with_extension("").to_string_lossy()), path.clone())
    });

    let (mut builder, mut count) = (Builder::default(), 0);
    for path in paths {
        let candidate = Arc::new(FileSource::open(&path, &opener.options.files).in_file(&path)?);
        if audio::recognise(&candidate)? {
            count += 1;
            if count > MAX_ENTRIES {
                refuse!(
                    "it has more audio files than a CD's {MAX_ENTRIES} tracks; list some in an M3U"
                );
            }
            let file = opener.lookup.open_path(&path)?;
            add_track(opener, &mut builder, count, &file)?;
        } else if candidate.has_extension(audio::OTHER_EXTENSIONS) {
            let known = foreign::refuse_by_signature(&candidate.peek(0, foreign::HEAD_LEN)?).err();
            let cause = known.map_or("it is no audio that can be read".into(), |c| c.to_string());
            opener.warn(format!("{path:?} is left out: {cause}"));
        }
    }
    if count == 0 {
        refuse!("it was an audio CD, and has no audio files now; put them back");
    }
    Ok(builder.finish()?)
}

/// Sorts "2" before "10", and ignores letter case.
fn natural_key(name: &str) -> Vec<(usize, String)> {
    let characters: Vec<char> = name.to_lowercase().chars().collect();
    let key = |run: &[char]| {
        let text: String = run.iter().collect();
        match text.trim_start_matches('0') {
            digits if run[0].is_ascii_digit() => (digits.len(), digits.to_owned()),
            _ => (usize::MAX, text),
        }
    };
    characters.chunk_by(|a, b| a.is_ascii_digit() == b.is_ascii_digit()).map(key).collect()
}

fn add_track(
    opener: &mut Opener<'_>,
    builder: &mut Builder,
    number: usize,
    file: &Arc<FileSource>,
) -> Result<(), Cause> {
    let samples = opener.audio(file)?;
    let mut track = TrackPlan::new(TrackNumber(number as u8), TrackMode::Audio);
    track.runs.push(
        Stored::new(samples.source, samples.offset, SectorFormat::Raw).run_of_bytes(samples.len),
    );
    builder.add(track).in_file(file.path())
}
