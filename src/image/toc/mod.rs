//! cdrdao's TOC files (cdrdao(1), "TOC FILES").

mod contents;
mod text;
mod tokens;

use super::Text;
use super::error::{Cause, Locate, refuse};
use super::opener::{Opener, excerpt};
use crate::disc::subchannel::SubchannelFormat;
use crate::disc::{Builder, Disc, SectorFormat, TrackMode, TrackNumber, TrackPlan};
use contents::Contents;
use text::Languages;
use tokens::Tokens;

const DISC_TYPES: [&str; 4] = ["CD_DA", "CD_ROM", "CD_ROM_XA", "CD_I"];

/// A cue sheet has a number after TRACK.
pub(super) fn recognise(head: &Text) -> bool {
    let mut lines = head.lines().map(|(_, line)| line.to_ascii_uppercase());
    lines.any(|line| match line.split_whitespace().take(2).collect::<Vec<&str>>()[..] {
        ["TRACK", mode] => track_mode(mode).is_some(),
        [kind, ..] => DISC_TYPES.contains(&kind),
        [] => false,
    })
}

/// CHD borrows these names.
pub(super) fn track_mode(name: &str) -> Option<(TrackMode, SectorFormat)> {
    Some(match name {
        "AUDIO" => (TrackMode::Audio, SectorFormat::Raw),
        "MODE1" => (TrackMode::Mode1, SectorFormat::UserData),
        "MODE1_RAW" => (TrackMode::Mode1, SectorFormat::Raw),
        "MODE2" => (TrackMode::Formless, SectorFormat::AfterHeader),
        "MODE2_FORM1" => (TrackMode::Mode2, SectorFormat::UserData),
        "MODE2_FORM2" => (TrackMode::Mode2, SectorFormat::Form2Data),
        "MODE2_FORM_MIX" => (TrackMode::Mode2, SectorFormat::AfterHeader),
        "MODE2_RAW" => (TrackMode::Mode2, SectorFormat::Raw),
        _ => return None,
    })
}

pub(super) fn subchannel_format(name: &str) -> Option<SubchannelFormat> {
    match name {
        "RW" => Some(SubchannelFormat::Packs),
        "RW_RAW" => Some(SubchannelFormat::Raw),
        _ => None,
    }
}

struct Parser<'a, 'b> {
    opener: &'a mut Opener<'b>,
    tokens: Tokens<'a>,
    builder: Builder,
    languages: Languages,
    next_number: u8,
    /// The track that is being read, and the line that began it.
    track: Option<(usize, Contents)>,
    next_offsets: contents::NextOffsets,
}

pub(super) fn parse(opener: &mut Opener<'_>, text: &Text) -> Result<Disc, Cause> {
    let mut parser = Parser {
        opener,
        tokens: Tokens::new(text),
        builder: Builder::default(),
        languages: Languages::default(),
        next_number: TrackNumber::FIRST.0,
        track: None,
        next_offsets: contents::NextOffsets::default(),
    };
    while !parser.tokens.is_at_end() {
        let line = parser.tokens.line();
        parser.statement(line).on_line(line)?;
    }
    parser.end_track()?;
    parser.builder.text = parser.opener.cd_text(parser.languages.into_blocks(), &parser.builder);
    Ok(parser.builder.finish()?)
}

impl Parser<'_, '_> {
    fn statement(&mut self, line: usize) -> Result<(), Cause> {
        let keyword = self.tokens.word()?;
        match (&*keyword, &mut self.track) {
            ("TRACK", _) => self.begin_track(line)?,
            ("CATALOG", None) => self.builder.catalog = self.opener.catalog(&self.tokens.string()?),
            ("FIRST_TRACK_NO", None) => self.next_number = self.tokens.number()?,
            // The tracks' modes say the same.
            (kind, None) if DISC_TYPES.contains(&kind) => {}
            ("CD_TEXT", track) => {
                let owner = track.as_ref().map_or(0, |(_, track)| track.plan.number.0);
                self.languages.read(&mut self.tokens, owner)?;
            }
            (_, Some((_, track))) => {
                track.statement(&keyword, &mut self.tokens, self.opener, &mut self.next_offsets)?;
            }
            (_, None) => {
                refuse!("{} cannot come before the first TRACK; correct it", excerpt(&keyword))
            }
        }
        Ok(())
    }

    fn begin_track(&mut self, line: usize) -> Result<(), Cause> {
        self.end_track()?;
        let name = self.tokens.word()?;
        let Some((mode, format)) = track_mode(&name) else {
            refuse!(
                "{} is no track mode; write one such as AUDIO, MODE1 or MODE2_RAW",
                excerpt(&name)
            );
        };
        let plan = TrackPlan::new(TrackNumber(self.next_number), mode);
        self.next_number = self.next_number.saturating_add(1);
        self.track = Some((line, Contents::new(plan, format, self.tokens.take(subchannel_format))));
        Ok(())
    }

    fn end_track(&mut self) -> Result<(), Cause> {
        let Some((line, track)) = self.track.take() else { return Ok(()) };
        self.builder.add(track.into_plan()).on_line(line)
    }
}
