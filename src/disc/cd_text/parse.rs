//! Takes CD-TEXT packs as an image stores them.

use super::{BODY_LEN, CdText, FIRST_TYPE, MAX_LEN, PACK_LEN, Pack, SIZE_INFO, with_crc};

/// The header of READ TOC's reply, which some tools save with the packs.
const REPLY_HEADER_LEN: usize = 4;

impl CdText {
    /// Takes a file of packs, which may have a header before it and a zero after it.
    pub(crate) fn from_file(bytes: &[u8]) -> Option<Self> {
        let packs = match bytes.len() % PACK_LEN {
            0 | 1 => bytes,
            4 | 5 => &bytes[REPLY_HEADER_LEN..],
            _ => return None,
        };
        Self::from_bodies(packs.chunks_exact(PACK_LEN))
    }

    /// Takes packs of at least [`BODY_LEN`] bytes. Their CRCs are made anew, as tools often drop
    /// them.
    pub(crate) fn from_bodies<'a>(bodies: impl Iterator<Item = &'a [u8]>) -> Option<Self> {
        let is_pack =
            |body: &[u8]| body.len() >= BODY_LEN && (FIRST_TYPE..=SIZE_INFO).contains(&body[0]);
        let packs: Vec<Pack> =
            bodies.map(|body| is_pack(body).then(|| with_crc(body))).collect::<Option<_>>()?;
        (packs.len() * PACK_LEN <= MAX_LEN).then_some(Self {
            #[cfg(feature = "backend")]
            blocks: super::decode::decode_blocks(&packs),
            packs,
        })
    }
}
