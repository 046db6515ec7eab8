//! From the blocks that an initiator sends to the sectors of a CD (MMC-2 table 222 and 6.1.31.2.8).

use std::ops::Range;

use crate::disc::sector::{HEADER, RAW_LEN, Sector, scramble};
use crate::disc::subchannel::{FORMATTED_Q_LEN, SUBCHANNEL_LEN, Subchannel, SubchannelFormat};
use crate::disc::{BLOCK_LEN, Flags, Lba, TrackMode};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct BlockForm {
    /// `Audio` also for raw blocks, which may turn out to be data.
    pub(super) mode: TrackMode,
    /// The bytes of the main channel that the initiator sends.
    main_len: usize,
    /// The main channel's bytes are discarded, and an empty sector is recorded.
    is_ignored: bool,
    /// The sub-header for blocks that are sent without one.
    sub_header: Option<[u8; 4]>,
    subchannel: Option<SentSubchannel>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum SentSubchannel {
    PAndQ,
    Raw,
    Packs,
}

impl BlockForm {
    pub(crate) const RAW: Self = Self::new(TrackMode::Audio, RAW_LEN);
    pub(crate) const MODE_1: Self = Self::new(TrackMode::Mode1, BLOCK_LEN);

    /// Whole sectors if `main_len` is 2352, and otherwise what follows the header.
    pub(crate) const fn new(mode: TrackMode, main_len: usize) -> Self {
        Self { mode, main_len, is_ignored: main_len == 0, sub_header: None, subchannel: None }
    }

    pub(crate) fn with_sub_header(self, sub_header: [u8; 4]) -> Self {
        Self { sub_header: Some(sub_header), ..self }
    }

    pub(crate) fn followed_by(self, subchannel: SentSubchannel) -> Self {
        Self { subchannel: Some(subchannel), ..self }
    }

    pub(super) fn ignored(self) -> Self {
        Self { is_ignored: true, ..self }
    }

    pub(super) fn is_raw(&self) -> bool {
        self.mode == TrackMode::Audio
    }

    pub(super) fn len(&self) -> usize {
        self.main_len
            + match self.subchannel {
                None => 0,
                Some(SentSubchannel::PAndQ) => FORMATTED_Q_LEN,
                Some(SentSubchannel::Raw | SentSubchannel::Packs) => SUBCHANNEL_LEN,
            }
    }

    pub(super) fn stored_subchannel(&self) -> Option<SubchannelFormat> {
        self.subchannel.map(|sent| match sent {
            SentSubchannel::PAndQ | SentSubchannel::Raw => SubchannelFormat::Raw,
            SentSubchannel::Packs => SubchannelFormat::Packs,
        })
    }

    pub(super) fn subchannel_in(&self, block: &[u8]) -> Option<Subchannel> {
        let bytes = &block[self.main_len..];
        Some(match self.subchannel? {
            SentSubchannel::PAndQ => Subchannel::from_formatted_q(bytes),
            SentSubchannel::Raw | SentSubchannel::Packs => Subchannel(bytes.try_into().ok()?),
        })
    }
}

/// Blocks that have been accepted for a place on the disc.
#[derive(Debug)]
pub(super) struct Blocks {
    pub(super) sectors: Range<Lba>,
    pub(super) form: BlockForm,
    pub(super) origin: Origin,
    pub(super) bytes: Vec<u8>,
}

/// The source of the control bits, which tell whether a raw block is audio, or data that the
/// initiator has scrambled.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Origin {
    /// The drive makes P and Q.
    Track(TrackMode),
    /// The initiator sends its own Q.
    InitiatorQ,
}

impl Blocks {
    /// Whole sectors, each followed by its sub-channel.
    pub(super) fn to_cd_sectors(&self) -> Vec<u8> {
        let mut sectors = Vec::with_capacity(self.bytes.len());
        for (index, block) in (0..).zip(self.bytes.chunks_exact(self.form.len())) {
            let subchannel = self.form.subchannel_in(block).unwrap_or(Subchannel::EMPTY);
            let (is_data, subchannel) = match self.origin {
                Origin::Track(mode) => (mode != TrackMode::Audio, subchannel.r_to_w()),
                Origin::InitiatorQ => (subchannel.control() & Flags::DATA_BIT != 0, subchannel.0),
            };
            sectors.extend(self.main(self.sectors.start + index, block, is_data));
            sectors.extend(subchannel);
        }
        sectors
    }

    fn main(&self, lba: Lba, block: &[u8], is_data: bool) -> [u8; RAW_LEN] {
        let (form, mut raw) = (&self.form, [0; RAW_LEN]);
        let sent = &block[..form.main_len];
        let body = match (form.mode, form.sub_header) {
            _ if form.is_ignored => return raw,
            (TrackMode::Audio, _) => {
                raw.copy_from_slice(sent);
                if is_data {
                    scramble(&mut raw);
                }
                return raw;
            }
            (_, Some(sub_header)) => &[&sub_header[..], &sub_header, sent].concat(),
            _ if sent.len() == RAW_LEN => &sent[HEADER.end..],
            _ => sent,
        };
        Sector::from_body(lba, form.mode, body).bytes
    }
}
