//! Cue sheets, as CDRWIN defined them and as rippers, game shops and people write them.

mod data;
mod layout;
mod sessions;
mod sheet;

use super::Text;
use super::error::{Cause, Locate};
use super::opener::Opener;
use crate::disc::{CdText, Disc, SectorFormat, TrackMode, cd_text};

pub(super) fn recognise(head: &Text) -> bool {
    let has = |keyword: &str| {
        head.lines().any(|(_, line)| sheet::word(line).0.eq_ignore_ascii_case(keyword))
    };
    ["FILE", "TRACK", "INDEX"].into_iter().filter(|keyword| has(keyword)).count() >= 2
        || head.content.trim_start().starts_with("FILE \"")
}

/// What a word like `MODE1/2352` says. CHD metadata may use these words too.
pub(super) fn mode_and_format(word: &str) -> Option<(TrackMode, SectorFormat)> {
    sheet::track_mode(word).map(|(mode, format, _)| (mode, format))
}

pub(super) fn parse(opener: &mut Opener<'_>, text: &Text) -> Result<Disc, Cause> {
    let sheet = sheet::read(opener, text)?;
    let mut builder = layout::lay_out(opener, &sheet)?;
    builder.catalog = sheet.catalog;
    let from_file = match &sheet.text_file {
        Some((line, name)) => read_text_file(opener, name).on_line(*line)?,
        None => None,
    };
    builder.text = from_file.unwrap_or_else(|| opener.cd_text(vec![sheet.text], &builder));
    Ok(builder.finish()?)
}

/// The sheet's own titles stand in for a file that is missing or is no CD-TEXT.
fn read_text_file(opener: &mut Opener<'_>, name: &str) -> Result<Option<CdText>, Cause> {
    const MOST: usize = cd_text::MAX_LEN + 64;

    let text = match opener.lookup.open(name) {
        Err(Cause::NamedFileMissing(_)) => None,
        file => CdText::from_file(&file?.peek(0, MOST)?),
    };
    if text.is_none() {
        opener.warn(format!("the CD-TEXT file {name:?} is missing or damaged, and is left out"));
    }
    Ok(text)
}
