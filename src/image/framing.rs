//! Finds from a file's content how it stores its sectors: their size, and which part of each.

use std::sync::Arc;

use super::adapters::Piece;
use super::error::{Cause, refuse};
use super::file::FileSource;
use super::opener::Opener;
use super::{iso, signs};
use crate::disc::sector::{
    HEADER, RAW_LEN, SUB_HEADER, SYNC, has_mode_2_edc, read_header, scramble,
};
use crate::disc::subchannel::{FORMATTED_Q_LEN, SUBCHANNEL_LEN, SubchannelFormat};
use crate::disc::volume::FIRST_DESCRIPTOR;
use crate::disc::{BLOCK_LEN, Run, SectorFormat, Stored, TrackMode, TrackNumber};

/// A raw sector with C2 error flags, their summary and the sub-channel.
const MAX_STRIDE: usize = 2744;
/// What a ripper may keep after each sector of a dump that has no sync patterns.
const TAIL_LENS: [usize; 3] = [0, FORMATTED_Q_LEN, SUBCHANNEL_LEN];
const HEADER_LEN: usize = HEADER.end - HEADER.start;
const SUB_HEADER_LEN: usize = SUB_HEADER.end - SUB_HEADER.start;
/// A DVD's data frame, and the bytes in it before the user data (ECMA-267 16).
const DVD_FRAME_LEN: usize = 2064;
const DVD_FRAME_HEAD_LEN: usize = 12;
/// Enough for the first two volume descriptors at any stride.
const HEAD_LEN: usize = (FIRST_DESCRIPTOR as usize + 2) * MAX_STRIDE;

/// The mode, the format, the bytes before that format's part, and the offset of the user data.
const PARTS: &[(TrackMode, SectorFormat, usize, usize)] = {
    use {SectorFormat::*, TrackMode::*};
    &[
        (Mode1, UserData, 0, 0),
        (Mode1, Raw, 0, HEADER.end),
        (Mode2, Raw, 0, SUB_HEADER.end),
        (Mode2, AfterHeader, 0, SUB_HEADER_LEN),
        (Mode2, Form2Body, 0, SUB_HEADER_LEN),
        (Mode2, Form1Body, 0, SUB_HEADER_LEN),
        (Mode1, UserData, HEADER_LEN, HEADER_LEN),
        (Mode2, AfterHeader, HEADER_LEN, HEADER_LEN + SUB_HEADER_LEN),
        (Mode2, Form1Body, HEADER_LEN, HEADER_LEN + SUB_HEADER_LEN),
    ]
};

/// Mode 1 with some of the bytes around its user data: the stride, and the user data's offset.
const MODE_1_FRAMES: [(usize, usize); 4] = [
    (RAW_LEN - HEADER.end, 0),
    (RAW_LEN - SYNC.end, HEADER_LEN),
    (HEADER.end + BLOCK_LEN, HEADER.end),
    (DVD_FRAME_LEN, DVD_FRAME_HEAD_LEN),
];

#[derive(Clone, Copy, Debug)]
pub(super) struct Framing {
    pub(super) mode: TrackMode,
    pub(super) format: SectorFormat,
    pub(super) stride: usize,
    /// The bytes of each frame before the part that `format` names.
    lead: usize,
    subchannel: Option<SubchannelFormat>,
    is_scrambled: bool,
}

impl Framing {
    fn new(mode: TrackMode, format: SectorFormat, stride: usize, lead: usize) -> Self {
        let has_subchannel = lead == 0 && stride == format.len() + SUBCHANNEL_LEN;
        let subchannel = has_subchannel.then_some(SubchannelFormat::Raw);
        Self { mode, format, stride, lead, subchannel, is_scrambled: false }
    }

    /// The framing that a descriptor means by a mode and a sector size, if they go together.
    pub(super) fn stated(mode: TrackMode, stride: usize) -> Option<Self> {
        let formats = TAIL_LENS.iter().filter_map(|&tail| stride.checked_sub(tail));
        let format = formats.filter_map(SectorFormat::with_len).next()?;
        let mode = match (mode, format) {
            (_, SectorFormat::Raw) => mode,
            (TrackMode::Audio, _) => return None,
            (_, SectorFormat::UserData) => mode,
            _ => TrackMode::Mode2,
        };
        Some(Self::new(mode, format, stride, 0))
    }

    /// The framing of the data track that begins at `offset`, if its content shows one.
    pub(super) fn detect(file: &FileSource, offset: u64) -> Result<Option<Self>, Cause> {
        let head = file.peek(offset, HEAD_LEN)?;
        let found = Self::by_sync(&head).or_else(|| Self::by_volume(&head));
        Ok(found.or_else(|| Self::by_edc(&head)).map(|mut own| {
            let tail = head.get(own.format.len()..own.stride).filter(|_| own.subchannel.is_some());
            own.subchannel = tail.map(SubchannelFormat::detect);
            own
        }))
    }

    /// Refuses a data track at `offset` whose sectors are plainly not as its sheet states.
    /// `mode_for` names the mode of a sector size in that kind of sheet.
    pub(super) fn require(
        file: &Arc<FileSource>,
        offset: u64,
        track: TrackNumber,
        stated: (SectorFormat, u64),
        mode_for: fn(usize) -> String,
    ) -> Result<(), Cause> {
        let (path, number) = (file.path(), track.0);
        let (format, stride) = match Self::detect(file, offset)? {
            Some(framing) => (framing.format, framing.stride),
            None if offset == 0 && file.len() > 0 && iso::recognise(file)? => {
                (SectorFormat::UserData, BLOCK_LEN)
            }
            None => return Ok(()),
        };
        if stride as u64 != stated.1 {
            refuse!("{path:?} has {stride}-byte sectors; give track {number} {}", mode_for(stride));
        }
        if format != stated.0 {
            refuse!(
                "{path:?} holds another part of each sector than track {number}'s mode says; open \
                 that file without its sheet"
            );
        }
        Ok(())
    }

    /// Chooses between a descriptor's framing and the one that the content shows.
    pub(super) fn settle(
        opener: &mut Opener<'_>,
        track: u8,
        stated: Option<Self>,
        found: Option<Self>,
    ) -> Option<Self> {
        let (Some(stated), Some(found)) = (stated, found) else { return stated.or(found) };
        if stated.stride != found.stride {
            opener.warn(format!(
                "track {track} is said to have {}-byte sectors, but has {}-byte ones, and is read as such",
                stated.stride, found.stride
            ));
        }
        // User data alone does not show its mode.
        let is_confirmed = stated.is_plain() && found.is_plain();
        Some(if is_confirmed { stated } else { found })
    }

    fn by_sync(head: &[u8]) -> Option<Self> {
        [false, true].into_iter().find_map(|is_scrambled| {
            let header = |at: usize| {
                let mut bytes = head.get(at..at + HEADER.end)?.to_vec();
                if is_scrambled {
                    scramble(&mut bytes);
                }
                read_header(&bytes)
            };
            let (_, mode) = header(0)?;
            let stride = (RAW_LEN..=MAX_STRIDE).find(|&stride| header(stride).is_some())?;
            Some(Self { is_scrambled, ..Self::new(mode, SectorFormat::Raw, stride, 0) })
        })
    }

    /// A volume begins with at least two descriptors, so their distance is the stride.
    fn by_volume(head: &[u8]) -> Option<Self> {
        let with_tails = TAIL_LENS.iter().flat_map(|tail| {
            PARTS.iter().map(move |&(mode, format, lead, data)| {
                (Self::new(mode, format, lead + format.len() + tail, lead), data)
            })
        });
        let mode_1 = MODE_1_FRAMES.map(|(stride, data)| {
            (Self::new(TrackMode::Mode1, SectorFormat::UserData, stride, data), data)
        });
        let fits = |(own, data): &(Self, usize)| {
            let block = |sector: u32| head.get(sector as usize * own.stride + data..);
            [FIRST_DESCRIPTOR, FIRST_DESCRIPTOR + 1]
                .into_iter()
                .all(|sector| block(sector).is_some_and(signs::is_volume_descriptor))
        };
        with_tails.chain(mode_1).find(fits).map(|(own, _)| own)
    }

    /// The first sector's EDC would fit any stride, so it does not count.
    fn by_edc(head: &[u8]) -> Option<Self> {
        let format = SectorFormat::AfterHeader;
        let fits = |&stride: &usize| head.chunks_exact(stride).skip(1).any(has_mode_2_edc);
        let stride = TAIL_LENS.map(|tail| format.len() + tail).into_iter().find(fits)?;
        Some(Self::new(TrackMode::Mode2, format, stride, 0))
    }

    /// Whether the file holds nothing but user data, as an ISO does.
    pub(super) fn is_plain(&self) -> bool {
        self.stride == BLOCK_LEN
    }

    /// The sectors from `offset` on.
    pub(super) fn stored(&self, file: &Arc<FileSource>, offset: u64) -> Stored {
        let mut piece = Piece::new(file.clone(), 0, file.len());
        piece = piece.part(offset.saturating_add(self.lead as u64), u64::MAX);
        if self.is_scrambled {
            piece = piece.transformed(self.stride, scramble);
        }
        Stored::new(piece.source, piece.offset, self.format)
            .with_stride(self.stride)
            .followed_by(self.subchannel)
    }

    /// The sectors in the `len` bytes at `offset`, the last of them padded.
    pub(super) fn run(&self, file: &Arc<FileSource>, offset: u64, len: u64) -> Run {
        self.stored(file, offset).run_of_bytes(len.saturating_sub(self.lead as u64))
    }
}
