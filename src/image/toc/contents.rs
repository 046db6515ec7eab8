//! The statements within a track of a TOC file. Its data is pieces of any length, end to end.

use std::collections::HashMap;
use std::path::PathBuf;

use super::modes::{subchannel_format, track_mode};
use super::tokens::Tokens;
use crate::disc::subchannel::{SUBCHANNEL_LEN, SubchannelFormat};
use crate::disc::{Run, SectorFormat, Stored, TrackMode, TrackPlan};
use crate::image::adapters::{Piece, swap_samples};
use crate::image::audio;
use crate::image::error::{Cause, refuse};
use crate::image::framing::Framing;
use crate::image::opener::{Opener, excerpt, parse_time};

/// More than any CD holds, and little enough to add up without overflow.
const MAX_BYTES: u64 = 1 << 36;
const MAX_PIECES: usize = 1000;

/// For each file, where the last DATAFILE statement ended. The next goes on from there.
pub(super) type NextOffsets = HashMap<PathBuf, u64>;

pub(super) struct Contents {
    pub(super) plan: TrackPlan,
    format: SectorFormat,
    subchannel: Option<SubchannelFormat>,
    /// Pieces that do not yet end on a sector's border.
    pending: Vec<Piece>,
    pending_len: u64,
}

impl Contents {
    pub(super) fn new(
        plan: TrackPlan,
        format: SectorFormat,
        subchannel: Option<SubchannelFormat>,
    ) -> Self {
        Self { plan, format, subchannel, pending: Vec::new(), pending_len: 0 }
    }

    pub(super) fn statement(
        &mut self,
        keyword: &str,
        tokens: &mut Tokens<'_>,
        opener: &mut Opener<'_>,
        next_offsets: &mut NextOffsets,
    ) -> Result<(), Cause> {
        if self.plan.runs.len() + self.pending.len() > MAX_PIECES {
            refuse!("a track has at most {MAX_PIECES} pieces; join some of them");
        }
        let flags = &mut self.plan.flags;
        match keyword {
            "NO" if tokens.take_exact("COPY") => flags.copy_permitted = false,
            "NO" => tokens.expect("PRE_EMPHASIS").map(|()| flags.pre_emphasis = false)?,
            "COPY" => flags.copy_permitted = true,
            "PRE_EMPHASIS" => flags.pre_emphasis = true,
            "TWO_CHANNEL_AUDIO" => flags.four_channels = false,
            "FOUR_CHANNEL_AUDIO" => flags.four_channels = true,
            "ISRC" => self.plan.isrc = opener.isrc(&tokens.string()?),
            "SILENCE" | "ZERO" | "PREGAP" => {
                tokens.take(track_mode);
                tokens.take(subchannel_format);
                let len = self
                    .length(tokens, keyword != "ZERO")?
                    .ok_or_else(|| tokens.unexpected("a length"))?;
                self.add_zeros(len);
                if keyword == "PREGAP" {
                    self.plan.pregap = self.sectors_so_far();
                }
            }
            "START" => self.plan.pregap = time(tokens)?.unwrap_or(self.sectors_so_far()),
            "INDEX" => self
                .plan
                .later_indexes
                .push(time(tokens)?.ok_or_else(|| tokens.unexpected("a time"))?),
            "FILE" | "AUDIOFILE" => self.add_file(tokens, opener, None)?,
            "DATAFILE" => self.add_file(tokens, opener, Some(next_offsets))?,
            "FIFO" => refuse!("a pipe cannot be read at random; save its data to a file"),
            _ => refuse!("{} is no statement of a track; correct it", excerpt(keyword)),
        }
        Ok(())
    }

    pub(super) fn into_plan(mut self) -> TrackPlan {
        self.close_run();
        self.plan
    }

    fn stride(&self) -> u64 {
        (self.format.len() + self.subchannel.map_or(0, |_| SUBCHANNEL_LEN)) as u64
    }

    fn sectors_so_far(&self) -> u32 {
        let pending = u32::try_from(self.pending_len.div_ceil(self.stride())).unwrap_or(u32::MAX);
        self.plan.len().saturating_add(pending)
    }

    /// Parses a length and returns it in bytes. It is written as a time, or as a number of samples
    /// or of bytes.
    fn length(&self, tokens: &mut Tokens<'_>, counts_samples: bool) -> Result<Option<u64>, Cause> {
        if let Some(sectors) = time(tokens)? {
            return Ok(Some(u64::from(sectors) * self.stride()));
        }
        let unit = if counts_samples { audio::FRAME_LEN } else { 1 };
        Ok(tokens.take(|word| word.parse::<u64>().ok()).map(|count| count.min(MAX_BYTES) * unit))
    }

    /// `next_offsets` is for DATAFILE, which has no start.
    fn add_file(
        &mut self,
        tokens: &mut Tokens<'_>,
        opener: &mut Opener<'_>,
        next_offsets: Option<&mut NextOffsets>,
    ) -> Result<(), Cause> {
        let file = opener.open_data(&tokens.string()?)?;
        let is_swapped = tokens.take_exact("SWAP");
        let offset = tokens.take(|word| word.strip_prefix('#')?.parse::<u64>().ok());
        let counts_samples = next_offsets.is_none();
        let start = match &next_offsets {
            Some(next) => offset.map_or(next.get(file.path()).copied().unwrap_or(0), |_| 0),
            None => self.length(tokens, true)?.unwrap_or(0),
        };
        let len = self.length(tokens, counts_samples)?.filter(|&len| len > 0);

        let is_audio = self.plan.mode == TrackMode::Audio;
        let is_decoded =
            is_audio && file.has_extension(audio::EXTENSIONS) && audio::recognise(&file)?;
        let (file_bytes, start) = match is_decoded {
            true => (opener.audio(&file)?, start),
            false => (
                Piece::new(file.clone(), 0, file.len()),
                start + offset.unwrap_or(0).min(MAX_BYTES),
            ),
        };
        if !is_audio {
            let stated = (self.format, self.stride());
            let mode_for = |stride| format!("a mode with {stride} bytes in a sector");
            Framing::require(&file, start, self.plan.number, stated, mode_for)?;
        }
        let end = len.map_or(file_bytes.len.max(start), |len| start + len);
        if end >= file_bytes.len + self.stride() || start >= file_bytes.len {
            refuse!(
                "this reaches beyond the end of {:?}, which is cut short or is not the sheet's",
                file.path()
            );
        }
        if let Some(next) = next_offsets {
            next.insert(file.path().to_owned(), end);
        }
        let mut piece = file_bytes.part(start, (end - start).min(MAX_BYTES));
        let missing = (end - start).min(MAX_BYTES) - piece.len;
        // cdrdao keeps raw audio big-endian.
        if is_audio && is_decoded == is_swapped {
            piece = piece.transformed(self.stride() as usize, swap_samples);
        }
        self.add(piece);
        self.add_zeros(missing);
        Ok(())
    }

    fn add_zeros(&mut self, len: u64) {
        if self.pending.is_empty() && len.is_multiple_of(self.stride()) {
            self.plan.runs.push(Run::gap(u32::try_from(len / self.stride()).unwrap_or(u32::MAX)));
        } else {
            self.add(Piece::zeros(len));
        }
    }

    fn add(&mut self, piece: Piece) {
        self.pending_len += piece.len;
        self.pending.push(piece);
        if self.pending_len.is_multiple_of(self.stride()) {
            self.close_run();
        }
    }

    fn close_run(&mut self) {
        let piece = Piece::joining(std::mem::take(&mut self.pending));
        self.pending_len = 0;
        let stored =
            Stored::new(piece.source, piece.offset, self.format).followed_by(self.subchannel);
        self.plan.runs.push(stored.run_of_bytes(piece.len));
    }
}

/// Parses a time and returns it in sectors.
fn time(tokens: &mut Tokens<'_>) -> Result<Option<u32>, Cause> {
    tokens.take(|word| word.contains(':').then(|| parse_time(word))).transpose()
}
