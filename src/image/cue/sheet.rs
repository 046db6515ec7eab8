//! Reads the lines of a cue sheet. No file is opened yet.

use crate::disc::cd_text::{Block, ENGLISH, Item};
use crate::disc::sector::RAW_LEN;
use crate::disc::subchannel::WITH_SUBCHANNEL_LEN;
use crate::disc::{Catalog, Flags, Isrc, SectorFormat, TrackMode, TrackNumber};
use crate::image::Text;
use crate::image::error::{Cause, Locate, refuse};
use crate::image::opener::{Opener, excerpt, parse_time};

#[derive(Default)]
pub(super) struct Sheet {
    pub(super) files: Vec<FileLine>,
    pub(super) tracks: Vec<Track>,
    pub(super) catalog: Option<Catalog>,
    pub(super) text: Block,
    pub(super) text_file: Option<(usize, String)>,
    /// What has been said of a session whose first track is still to come.
    next_session: SessionStart,
    session_number: Option<u8>,
    has_new_session: bool,
    /// What to add to the numbers of a session that counts its tracks from 1 again.
    number_offset: u8,
}

pub(super) struct FileLine {
    pub(super) line: usize,
    pub(super) name: String,
    /// The file type in upper case. It is empty if there is none.
    pub(super) kind: String,
}

/// The REM lines between two sessions.
#[derive(Clone, Copy, Default)]
pub(super) struct SessionStart {
    /// A length in some sheets, and a position in others.
    pub(super) lead_out: Option<u32>,
    pub(super) lead_in: Option<u32>,
    pub(super) pregap: Option<u32>,
}

#[derive(Clone, Copy)]
pub(super) struct Index {
    pub(super) line: usize,
    pub(super) number: u8,
    pub(super) file: usize,
    /// In sectors from the start of the file.
    pub(super) position: u32,
}

pub(super) struct Track {
    pub(super) line: usize,
    pub(super) number: TrackNumber,
    pub(super) mode: TrackMode,
    pub(super) format: SectorFormat,
    pub(super) has_subchannel: bool,
    pub(super) flags: Flags,
    pub(super) isrc: Option<Isrc>,
    pub(super) pregap: u32,
    pub(super) postgap: u32,
    pub(super) indexes: Vec<Index>,
    pub(super) session: Option<SessionStart>,
}

pub(super) fn read(opener: &mut Opener<'_>, text: &Text) -> Result<Sheet, Cause> {
    let mut sheet = Sheet::default();
    sheet.text.language = ENGLISH;
    for (line, content) in text.lines() {
        sheet.take_line(opener, line, content).on_line(line)?;
    }
    Ok(sheet)
}

impl Sheet {
    fn take_line(
        &mut self,
        opener: &mut Opener<'_>,
        line: usize,
        content: &str,
    ) -> Result<(), Cause> {
        let (keyword, rest) = word(content);
        match &*keyword.to_ascii_uppercase() {
            "REM" => self.take_remark(rest)?,
            "FILE" => self.files.push(file_line(line, rest)),
            "TRACK" => self.take_track(line, rest)?,
            "INDEX" => self.take_index(line, rest)?,
            "PREGAP" => self.track()?.pregap = parse_time(word(rest).0)?,
            "POSTGAP" => self.track()?.postgap = parse_time(word(rest).0)?,
            "FLAGS" => self.track()?.flags = flags(rest),
            "ISRC" => self.track()?.isrc = opener.isrc(unquoted(rest)),
            "CATALOG" => self.catalog = opener.catalog(unquoted(rest)),
            "CDTEXTFILE" => self.text_file = Some((line, unquoted(rest).to_owned())),
            other if other.starts_with([';', '#', '/', '`']) || other.starts_with("REM") => {}
            other => match Item::named(other) {
                Some(item) => self.take_text(item, rest),
                // This may be a misspelt gap or index, and ignoring it would silently change the
                // track.
                None if rest.matches(':').count() == 2
                    && rest.starts_with(|c: char| c.is_ascii_digit()) =>
                {
                    refuse!("{} is no cue command; correct it", excerpt(keyword))
                }
                None => opener.warn(format!("line {line}: {} is ignored", excerpt(keyword))),
            },
        }
        Ok(())
    }

    fn track(&mut self) -> Result<&mut Track, Cause> {
        let misplaced =
            || Cause::Invalid("this belongs after a TRACK line; add one before it".into());
        self.tracks.last_mut().ok_or_else(misplaced)
    }

    fn take_text(&mut self, item: Item, value: &str) {
        let owner = self.tracks.last().map_or(0, |track| track.number.0);
        self.text.strings.insert((owner, item), unquoted(value).to_owned());
    }

    fn take_remark(&mut self, remark: &str) -> Result<(), Cause> {
        let (keyword, value) = word(remark);
        let time = parse_time(word(value).0).ok();
        match &*keyword.to_ascii_uppercase() {
            "SESSION" => {
                let Ok(number) = word(value).0.parse::<u8>() else { return Ok(()) };
                self.has_new_session |= self.session_number.unwrap_or(1) != number;
                self.session_number = Some(number);
            }
            "LEAD-OUT" => self.next_session.lead_out = time,
            "LEAD-IN" => self.next_session.lead_in = time,
            "PREGAP" => self.next_session.pregap = time,
            "COMPOSER" => self.take_text(Item::Composer, value),
            "HIGH-DENSITY" => refuse!("this is a Dreamcast GD-ROM, which no CD drive can read"),
            _ => {}
        }
        Ok(())
    }

    fn take_track(&mut self, line: usize, rest: &str) -> Result<(), Cause> {
        let (number, rest) = word(rest);
        let Some(number) =
            number.parse::<u8>().ok().filter(|_| self.tracks.len() < TrackNumber::LAST.0.into())
        else {
            refuse!(
                "{} is no track number, or one too many; a CD has tracks 1 to 99",
                excerpt(number)
            );
        };
        let mode_word = rest.replace(char::is_whitespace, "").to_ascii_uppercase();
        let Some((mode, format, has_subchannel)) = track_mode(&mode_word) else {
            refuse!(
                "{} does not say how track {number} is stored; write AUDIO, MODE1/2048, MODE1/2352, \
                 MODE2/2336 or MODE2/2352, or remove the track if its data was never saved",
                excerpt(rest)
            );
        };
        let session = std::mem::take(&mut self.next_session);
        let is_new_session = std::mem::take(&mut self.has_new_session) && !self.tracks.is_empty();
        if is_new_session {
            let last = self.tracks.last().filter(|_| number == TrackNumber::FIRST.0);
            self.number_offset = last.map_or(0, |track| track.number.0);
        }
        self.tracks.push(Track {
            line,
            number: TrackNumber(number.saturating_add(self.number_offset)),
            mode,
            format,
            has_subchannel,
            flags: Flags::default(),
            isrc: None,
            pregap: 0,
            postgap: 0,
            indexes: Vec::new(),
            session: is_new_session.then_some(session),
        });
        Ok(())
    }

    fn take_index(&mut self, line: usize, rest: &str) -> Result<(), Cause> {
        let (number, time) = word(rest);
        let Ok(number @ 0..=99) = number.parse::<u8>() else {
            refuse!("{} is no index number; write 00 to 99", excerpt(number));
        };
        let Some(file) = self.files.len().checked_sub(1) else {
            refuse!("no FILE line comes before this index; add one");
        };
        let index = Index { line, number, file, position: parse_time(word(time).0)? };
        let indexes = &mut self.track()?.indexes;
        if indexes.last().is_some_and(|last| last.number + 1 != number) {
            refuse!("index {number} is out of order; a track's indexes count up by one");
        }
        indexes.push(index);
        Ok(())
    }
}

/// The first word, and the rest.
pub(super) fn word(text: &str) -> (&str, &str) {
    let end = text.find(|c: char| c.is_whitespace() || c == '"').unwrap_or(text.len());
    (&text[..end], text[end..].trim_start())
}

const QUOTES: [char; 4] = ['"', '\u{201c}', '\u{201d}', '\u{201e}'];

/// Quotes may be missing, unclosed, or around text that has quotes in it.
fn unquoted(text: &str) -> &str {
    match text.strip_prefix(QUOTES) {
        Some(inner) => inner.rsplit_once(QUOTES).map_or(inner, |(inner, _)| inner),
        None => text.strip_prefix('\'').and_then(|inner| inner.strip_suffix('\'')).unwrap_or(text),
    }
}

fn file_line(line: usize, rest: &str) -> FileLine {
    let after_quote = rest.rsplit_once(QUOTES).filter(|(before, _)| before.starts_with(QUOTES));
    let (name, kind) = match (after_quote, rest.rsplit_once(char::is_whitespace)) {
        (Some((_, kind)), _) => (rest, kind.trim()),
        (None, Some((name, kind))) if !kind.contains('.') => (name.trim_end(), kind),
        _ => (rest, ""),
    };
    FileLine { line, name: unquoted(name).to_owned(), kind: word(kind).0.to_ascii_uppercase() }
}

fn flags(words: &str) -> Flags {
    let has = |flag: &str| words.split_whitespace().any(|word| word.eq_ignore_ascii_case(flag));
    Flags { pre_emphasis: has("PRE"), copy_permitted: has("DCP"), four_channels: has("4CH") }
}

/// The mode, what is stored of each sector, and whether its sub-channel follows.
pub(super) fn track_mode(word: &str) -> Option<(TrackMode, SectorFormat, bool)> {
    let (mode, len) = match word.split_once('/') {
        Some((mode, len)) => (mode, len.parse().ok()?),
        None if word == "AUDIO" => (word, RAW_LEN),
        None if word == "CDG" => ("AUDIO", WITH_SUBCHANNEL_LEN),
        None => return None,
    };
    let format = SectorFormat::with_len(if len == WITH_SUBCHANNEL_LEN { RAW_LEN } else { len })?;
    let mode = match (mode, format) {
        ("AUDIO", SectorFormat::Raw) => TrackMode::Audio,
        ("MODE1", SectorFormat::Raw | SectorFormat::UserData) => TrackMode::Mode1,
        ("MODE2" | "CDI", _) => TrackMode::Mode2,
        _ => return None,
    };
    Some((mode, format, len == WITH_SUBCHANNEL_LEN))
}
