//! cdrdao's TOC files (cdrdao(1), "TOC FILES").

mod contents;
mod modes;
mod text;
mod tokens;

use super::error::{Cause, Locate, refuse};
use super::opener::{Opener, excerpt};
use super::{Text, placement};
use crate::disc::{Builder, Disc, TrackNumber, TrackPlan};
use contents::Contents;
pub(super) use modes::{subchannel_format, track_mode};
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
        placement::add(self.opener, &mut self.builder, track.into_plan()).on_line(line)
    }
}
