//! From packs to text.

use encoding_rs::{SHIFT_JIS, WINDOWS_1252};

use super::{
    BLOCK_SHIFT, BODY_LEN, Block, DOUBLE_BYTE, HEADER_LEN, Item, MAX_BLOCKS, Pack, SIZE_INFO,
};

/// Where the size information has the language of block 0.
const LANGUAGES_OFFSET: usize = 28;

const TRACK_MASK: u8 = 0x7f;
/// A tab repeats the previous track's string.
const SAME_AS_BEFORE: &str = "\t";

pub(super) fn decode_blocks(packs: &[Pack]) -> Vec<Block> {
    (0..MAX_BLOCKS).filter_map(|number| decode_block(packs, number)).collect()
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
