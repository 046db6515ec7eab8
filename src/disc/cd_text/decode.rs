//! From packs to text.

use encoding_rs::{SHIFT_JIS, WINDOWS_1252};

use super::{
    BLOCK_SHIFT, BODY_LEN, Block, CdText, DOUBLE_BYTE, FIRST_TYPE, HEADER_LEN, Item,
    LANGUAGES_OFFSET, MAX_BLOCKS, MAX_LEN, PACK_LEN, Pack, SIZE_INFO, with_crc,
};

/// The header of READ TOC's reply, which some tools save with the packs.
const REPLY_HEADER_LEN: usize = 4;
const TRACK_MASK: u8 = 0x7f;
/// It stands for the string of the track before.
const SAME_AS_BEFORE: &str = "\t";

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

    /// Takes packs of at least [`BODY_LEN`] bytes. Their CRCs are made anew, as tools often drop them.
    pub(crate) fn from_bodies<'a>(bodies: impl Iterator<Item = &'a [u8]>) -> Option<Self> {
        let is_pack =
            |body: &[u8]| body.len() >= BODY_LEN && (FIRST_TYPE..=SIZE_INFO).contains(&body[0]);
        let packs: Vec<Pack> =
            bodies.map(|body| is_pack(body).then(|| with_crc(body))).collect::<Option<_>>()?;
        let blocks = (0..MAX_BLOCKS).filter_map(|number| decode_block(&packs, number)).collect();
        (packs.len() * PACK_LEN <= MAX_LEN).then_some(Self { blocks, packs })
    }
}

fn decode_block(packs: &[Pack], number: usize) -> Option<Block> {
    let of_type = |kind: u8| {
        let is_in_block =
            move |pack: &Pack| usize::from(pack[3] >> BLOCK_SHIFT) % MAX_BLOCKS == number;
        packs.iter().filter(move |pack| pack[0] == kind && is_in_block(pack))
    };
    let payload = |kind: u8| -> Vec<u8> {
        of_type(kind).flat_map(|pack| &pack[HEADER_LEN..BODY_LEN]).copied().collect()
    };
    let language = payload(SIZE_INFO).get(LANGUAGES_OFFSET + number).copied().unwrap_or(0);
    let first_track = payload(SIZE_INFO).get(1).copied().unwrap_or(1).max(1);
    let mut block = Block { language, ..Block::default() };

    for item in Item::ALL {
        let Some(first) = of_type(item as u8).next() else { continue };
        let is_double = first[3] & DOUBLE_BYTE != 0 && item.follows_block_encoding();
        let (encoding, terminator) =
            if is_double { (SHIFT_JIS, "\0\0") } else { (WINDOWS_1252, "\0") };
        let payload = payload(item as u8);
        let text = encoding.decode_without_bom_handling(&payload).0;
        let from = first[1] & TRACK_MASK;
        let tracks = (from == 0).then_some(0).into_iter().chain(from.max(first_track)..=TRACK_MASK);
        let mut previous = "";
        for (track, string) in tracks.zip(text.split(terminator)) {
            if string.is_empty() || !string.trim_start_matches(SAME_AS_BEFORE).is_empty() {
                previous = string.trim_matches('\0');
            }
            if !previous.is_empty() {
                block.strings.insert((track, item), previous.to_owned());
            }
        }
    }
    (!block.strings.is_empty()).then_some(block)
}
