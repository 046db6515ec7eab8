//! CD-TEXT: titles and names in the lead-in, as 18-byte packs (MMC-3 annex J).

#[cfg(feature = "backend")]
mod decode;
mod encode;
mod parse;

use std::collections::BTreeMap;

use super::subchannel::{CRC, Subchannel};

const PACK_LEN: usize = 18;
const HEADER_LEN: usize = 4;
const PAYLOAD_LEN: usize = 12;
/// A pack without its CRC.
pub(crate) const BODY_LEN: usize = HEADER_LEN + PAYLOAD_LEN;
pub(crate) const MAX_BLOCKS: usize = 8;
const MAX_PACKS_IN_BLOCK: usize = 256;
pub(crate) const MAX_LEN: usize = MAX_BLOCKS * MAX_PACKS_IN_BLOCK * PACK_LEN;

const FIRST_TYPE: u8 = 0x80;
const SIZE_INFO: u8 = 0x8f;
const DOUBLE_BYTE: u8 = 0x80;
const BLOCK_SHIFT: u8 = 4;
pub(crate) const ENGLISH: u8 = 0x09;

pub(super) type Pack = [u8; PACK_LEN];

/// A kind of text, by its pack type.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Item {
    Title = 0x80,
    Performer = 0x81,
    Songwriter = 0x82,
    Composer = 0x83,
    Arranger = 0x84,
    Message = 0x85,
    DiscId = 0x86,
    /// The disc's UPC or EAN, and each track's ISRC.
    Code = 0x8e,
}

impl Item {
    const ALL: [Self; 8] = [
        Self::Title,
        Self::Performer,
        Self::Songwriter,
        Self::Composer,
        Self::Arranger,
        Self::Message,
        Self::DiscId,
        Self::Code,
    ];

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Title => "title",
            Self::Performer => "performer",
            Self::Songwriter => "songwriter",
            Self::Composer => "composer",
            Self::Arranger => "arranger",
            Self::Message => "message",
            Self::DiscId => "disc_id",
            Self::Code => "code",
        }
    }

    /// The item that a sheet's keyword names.
    pub(crate) fn named(word: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|item| item.name().eq_ignore_ascii_case(word))
    }

    /// Codes are ASCII in every block.
    fn follows_block_encoding(self) -> bool {
        self < Self::DiscId
    }
}

/// The text in one language.
#[derive(Clone, Debug, Default)]
pub(crate) struct Block {
    pub(crate) language: u8,
    /// The strings by track and item. Track 0 is the whole disc.
    pub(crate) strings: BTreeMap<(u8, Item), String>,
    /// The data of the pack types that hold no text, such as the genre.
    pub(crate) binary: BTreeMap<u8, Vec<u8>>,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct CdText {
    #[cfg(feature = "backend")]
    blocks: Vec<Block>,
    packs: Vec<Pack>,
}

impl CdText {
    #[cfg(feature = "backend")]
    pub(crate) fn blocks(&self) -> &[Block] {
        &self.blocks
    }

    /// Every pack, with its CRC.
    pub(crate) fn bytes(&self) -> &[u8] {
        self.packs.as_flattened()
    }
}

fn with_crc(body: &[u8]) -> Pack {
    let mut pack = [0; PACK_LEN];
    pack[..BODY_LEN].copy_from_slice(&body[..BODY_LEN]);
    let crc = CRC.checksum(&pack[..BODY_LEN]);
    pack[BODY_LEN..].copy_from_slice(&crc.to_be_bytes());
    pack
}

/// The packs in one sector of a lead-in, each with its block and sequence number.
pub(super) fn packs_in_subchannel(subchannel: &Subchannel) -> Vec<((u8, u8), Pack)> {
    // Four symbols of six bits make three bytes.
    let bytes = |symbols: &[u8]| {
        let [_, bytes @ ..] =
            symbols.iter().fold(0, |all, &bits| all << 6 | u32::from(bits)).to_be_bytes();
        bytes
    };
    let bytes: Vec<u8> = subchannel.r_to_w().chunks_exact(4).flat_map(bytes).collect();
    let packs =
        bytes.chunks_exact(PACK_LEN).filter(|pack| (FIRST_TYPE..=SIZE_INFO).contains(&pack[0]));
    packs
        .map(|pack| (((pack[3] >> BLOCK_SHIFT) % MAX_BLOCKS as u8, pack[2]), with_crc(pack)))
        .collect()
}
