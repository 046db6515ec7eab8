//! An audio CD with one track for each audio file: a single file, or the files of a folder.

use std::path::PathBuf;
use std::sync::Arc;

use super::error::{Cause, Locate, refuse};
use super::file::FileSource;
use super::opener::Opener;
use super::{audio, foreign};
use crate::disc::{Builder, Disc, SectorFormat, Stored, TrackMode, TrackNumber, TrackPlan};

const MAX_TRACKS: usize = TrackNumber::LAST.0 as usize;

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
            if count > MAX_TRACKS {
                refuse!(
                    "it has more audio files than a CD's {MAX_TRACKS} tracks; list some in an M3U"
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

pub(super) fn add_track(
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
