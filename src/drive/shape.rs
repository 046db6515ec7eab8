//! What the host gets of each sector that it reads.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::disc::sector::{HEADER, RAW_LEN, SYNC, SectorKind};
use crate::disc::subchannel::{ADR_POSITION, FORMATTED_Q_LEN, Subchannel, WITH_SUBCHANNEL_LEN};
use crate::disc::{BLOCK_LEN, TrackMode, from_bcd};
use crate::scsi::Sense;

#[derive(Clone, Copy, Debug)]
pub(super) enum Shape {
    /// READ, with the block length of the mode parameters.
    Blocks(BlockLen),
    /// READ CD.
    Fields(Fields),
    /// Nothing: the sector only has to be readable.
    Verified,
}

/// One of the sizes in MMC-2 4.2.5.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "usize")]
pub(super) struct BlockLen(usize);

impl TryFrom<usize> for BlockLen {
    type Error = &'static str;

    fn try_from(len: usize) -> Result<Self, Self::Error> {
        Self::new(len).ok_or("no block has this length")
    }
}

impl BlockLen {
    pub(super) const STANDARD: Self = Self(BLOCK_LEN);
    pub(super) const RAW: Self = Self(RAW_LEN);
    const WITH_Q: usize = RAW_LEN + FORMATTED_Q_LEN;

    pub(super) fn new(len: usize) -> Option<Self> {
        let fits_a_kind =
            [SectorKind::Form1, SectorKind::Form2].map(|kind| Self(len).part(kind).is_some());
        fits_a_kind.contains(&true).then_some(Self(len))
    }

    pub(super) fn get(self) -> usize {
        self.0
    }

    fn part(self, kind: SectorKind) -> Option<Range<usize>> {
        use SectorKind::{Audio, Form1, Form2, Formless, Mode1};

        let start = match (self.0, kind) {
            (RAW_LEN | Self::WITH_Q | WITH_SUBCHANNEL_LEN, _) => return Some(0..RAW_LEN),
            (_, Audio) => return None,
            (BLOCK_LEN, Mode1 | Form1) | (2324, Form2) => kind.user_data().start,
            (2056, Form1) | (2332, Form1 | Form2) | (2336, Mode1 | Formless | Form1 | Form2) => {
                HEADER.end
            }
            (2340, _) => HEADER.start,
            _ => return None,
        };
        Some(start..start + self.0)
    }
}

/// The choices of READ CD (6.1.13).
#[derive(Clone, Copy, Debug)]
pub(super) struct Fields {
    pub(super) expected: Option<SectorKind>,
    /// Sync, header, sub-header, user data, and EDC with ECC.
    pub(super) main: [bool; 5],
    /// How many bytes of C2 flags follow.
    pub(super) error_flags: usize,
    pub(super) subchannel: Option<SubchannelChoice>,
}

impl Fields {
    const USER_DATA_ONLY: [bool; 5] = [false, false, false, true, false];

    pub(super) fn wants_main(&self) -> bool {
        self.main.contains(&true)
    }

    /// Table 93 allows the fields that lie side by side in the sector. Audio is all one field.
    fn part(&self, kind: SectorKind) -> Result<Range<usize>, Sense> {
        if self.expected.is_some_and(|expected| expected != kind) {
            return Err(Sense::ILLEGAL_MODE_FOR_TRACK);
        }
        if kind == SectorKind::Audio {
            return Ok(0..if self.wants_main() { RAW_LEN } else { 0 });
        }
        let fields = [SYNC, HEADER, kind.sub_header(), kind.user_data(), kind.edc_and_ecc()];
        let mut chosen = fields
            .into_iter()
            .zip(self.main)
            .filter_map(|(part, is_chosen)| is_chosen.then_some(part));
        let first = chosen.next().unwrap_or(0..0);
        chosen
            .try_fold(first, |part, next| (part.end == next.start).then_some(part.start..next.end))
            .ok_or(Sense::INVALID_FIELD_IN_CDB)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum SubchannelChoice {
    Raw,
    FormattedQ,
    /// The draft has the position converted from BCD (table 92).
    BinaryQ,
    RToW,
}

impl SubchannelChoice {
    pub(super) fn bytes(self, subchannel: &Subchannel) -> Vec<u8> {
        const PAUSE: u8 = 0x80;
        const POSITION_BYTES: Range<usize> = 1..10;

        match self {
            Self::Raw => subchannel.0.into(),
            Self::RToW => subchannel.r_to_w().into(),
            Self::BinaryQ => {
                let mut q = Self::FormattedQ.bytes(subchannel);
                if q[0] & 0x0f == ADR_POSITION {
                    q[POSITION_BYTES].iter_mut().for_each(|bcd| *bcd = from_bcd(*bcd));
                }
                q
            }
            Self::FormattedQ => {
                let last = if subchannel.is_pause() { PAUSE } else { 0 };
                [&subchannel.q()[..], &[0, 0, 0, last]].concat()
            }
        }
    }
}

impl Shape {
    /// The bytes of the main channel that the host gets of a sector of this kind.
    pub(super) fn part(&self, kind: SectorKind) -> Result<Range<usize>, Sense> {
        match self {
            Self::Blocks(len) => len.part(kind).ok_or(Sense::ILLEGAL_MODE_FOR_TRACK),
            Self::Fields(fields) => fields.part(kind),
            Self::Verified if kind == SectorKind::Audio => Err(Sense::ILLEGAL_MODE_FOR_TRACK),
            Self::Verified => Ok(0..0),
        }
    }

    /// The host gets the sector's parity, or none of its data, so the drive does not decode it.
    pub(super) fn is_raw(&self) -> bool {
        match self {
            Self::Blocks(len) => len.get() >= RAW_LEN,
            Self::Fields(fields) => !fields.wants_main() || fields.main == [true; 5],
            Self::Verified => false,
        }
    }

    pub(super) fn error_flags(&self) -> usize {
        if let Self::Fields(fields) = self { fields.error_flags } else { 0 }
    }

    pub(super) fn subchannel(&self) -> Option<SubchannelChoice> {
        match *self {
            Self::Blocks(BlockLen(BlockLen::WITH_Q)) => Some(SubchannelChoice::FormattedQ),
            Self::Blocks(BlockLen(WITH_SUBCHANNEL_LEN)) => Some(SubchannelChoice::Raw),
            Self::Fields(fields) => fields.subchannel,
            _ => None,
        }
    }

    /// Whether the 2048 bytes that an image stores for a track of this mode are just what is wanted.
    pub(super) fn is_user_data_of(&self, mode: TrackMode) -> bool {
        let kind = if mode == TrackMode::Mode1 { SectorKind::Mode1 } else { SectorKind::Form1 };
        match self {
            Self::Blocks(len) => *len == BlockLen::STANDARD,
            Self::Fields(fields) => {
                (fields.main, fields.error_flags, fields.subchannel)
                    == (Fields::USER_DATA_ONLY, 0, None)
                    && fields.expected.is_none_or(|expected| expected == kind)
            }
            Self::Verified => false,
        }
    }
}
