//! The main channel selection: what the guest gets of each sector that it reads.

use std::ops::Range;

use crate::disc::sector::{HEADER, RAW_LEN, SYNC, SectorKind};
use crate::disc::subchannel::{ADR_POSITION, Subchannel};
use crate::disc::{TrackMode, from_bcd};
use crate::drive::unit::mode::BlockLen;
use crate::scsi::Sense;

#[derive(Clone, Copy, Debug)]
pub(crate) enum Selection {
    /// READ, with the block length of the mode parameters.
    Blocks(BlockLen),
    /// READ CD.
    Fields(Fields),
    /// Nothing: the sector only has to be readable.
    Verified,
}

/// The choices of READ CD (6.1.13).
#[derive(Clone, Copy, Debug)]
pub(crate) struct Fields {
    pub(crate) expected: Option<SectorKind>,
    /// Sync, header, sub-header, user data, and EDC with ECC.
    pub(crate) main: [bool; 5],
    /// How many bytes of C2 flags follow.
    pub(crate) error_flags: usize,
    pub(crate) subchannel: Option<SubchannelChoice>,
}

impl Fields {
    const USER_DATA_ONLY: [bool; 5] = [false, false, false, true, false];

    pub(crate) fn wants_main(&self) -> bool {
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
pub(crate) enum SubchannelChoice {
    Raw,
    FormattedQ,
    /// The draft has the position converted from BCD (table 92).
    BinaryQ,
    RToW,
}

impl SubchannelChoice {
    pub(crate) fn bytes(self, subchannel: &Subchannel) -> Vec<u8> {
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

impl Selection {
    /// The bytes of the main channel that the guest gets of a sector of this kind.
    pub(crate) fn part(&self, kind: SectorKind) -> Result<Range<usize>, Sense> {
        match self {
            Self::Blocks(len) => len.part(kind).ok_or(Sense::ILLEGAL_MODE_FOR_TRACK),
            Self::Fields(fields) => fields.part(kind),
            Self::Verified if kind == SectorKind::Audio => Err(Sense::ILLEGAL_MODE_FOR_TRACK),
            Self::Verified => Ok(0..0),
        }
    }

    /// The guest gets the sector's parity, or none of its data, so the drive does not decode it.
    pub(crate) fn is_raw(&self) -> bool {
        match self {
            Self::Blocks(len) => len.get() >= RAW_LEN,
            Self::Fields(fields) => !fields.wants_main() || fields.main == [true; 5],
            Self::Verified => false,
        }
    }

    pub(crate) fn error_flags(&self) -> usize {
        if let Self::Fields(fields) = self { fields.error_flags } else { 0 }
    }

    pub(crate) fn subchannel(&self) -> Option<SubchannelChoice> {
        match *self {
            Self::Blocks(BlockLen::WITH_Q) => Some(SubchannelChoice::FormattedQ),
            Self::Blocks(BlockLen::WITH_SUBCHANNEL) => Some(SubchannelChoice::Raw),
            Self::Fields(fields) => fields.subchannel,
            _ => None,
        }
    }

    /// Whether the 2048 bytes that an image stores for a track of this mode are just what is
    /// wanted.
    pub(crate) fn is_user_data_of(&self, mode: TrackMode) -> bool {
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
