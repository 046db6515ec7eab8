//! From text to packs.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use encoding_rs::SHIFT_JIS;

use super::{
    BLOCK_SHIFT, Block, CdText, DOUBLE_BYTE, FIRST_TYPE, Item, MAX_BLOCKS, MAX_PACKS_IN_BLOCK,
    PAYLOAD_LEN, SIZE_INFO, with_crc,
};

const SIZE_INFO_PACKS: usize = 3;
const LATIN_1: u8 = 0x00;
const MS_JIS: u8 = 0x80;
/// The longest string that the standard recommends, in bytes.
const MAX_STRING_LEN: usize = 160;
/// The limit of a pack's character position, which counts the characters of its first string that
/// are in earlier packs.
const MAX_CHARACTER_POSITION: usize = 15;

/// A pack before its block gives it a number.
struct UnnumberedPack {
    kind: u8,
    track: u8,
    /// The double-byte flag and the character position.
    details: u8,
    payload: Vec<u8>,
}

struct EncodedBlock {
    character_code: u8,
    language: u8,
    drafts: Vec<UnnumberedPack>,
    is_exact: bool,
}

impl CdText {
    /// Encodes text, and says whether the packs hold all of it. CD-TEXT has room for about 3000
    /// bytes a language, in Latin-1 or Shift JIS.
    pub(crate) fn from_blocks(mut blocks: Vec<Block>, tracks: RangeInclusive<u8>) -> (Self, bool) {
        blocks.iter_mut().for_each(|block| block.strings.retain(|_, text| !text.is_empty()));
        blocks.retain(|block| !block.strings.is_empty() || !block.binary.is_empty());
        blocks.truncate(MAX_BLOCKS);
        let encoded: Vec<EncodedBlock> = blocks.iter().map(|b| encode_block(b, &tracks)).collect();

        let mut packs = Vec::new();
        for (number, block) in encoded.iter().enumerate() {
            let size_info = size_info(block, &encoded, &tracks);
            for (sequence, draft) in block.drafts.iter().chain(&size_info).enumerate() {
                let details = draft.details | (number as u8) << BLOCK_SHIFT;
                let mut body = vec![draft.kind, draft.track, sequence as u8, details];
                body.extend(draft.payload.iter().chain(&[0; PAYLOAD_LEN]));
                packs.push(with_crc(&body));
            }
        }
        (
            Self {
                #[cfg(feature = "backend")]
                blocks,
                packs,
            },
            encoded.iter().all(|block| block.is_exact),
        )
    }
}

/// Cuts the longest strings until the block fits.
fn encode_block(block: &Block, tracks: &RangeInclusive<u8>) -> EncodedBlock {
    const JAPANESE: RangeInclusive<char> = '\u{3040}'..='\u{9fff}';
    const ROOM: usize = MAX_PACKS_IN_BLOCK - SIZE_INFO_PACKS;

    let characters = || {
        let texts = block.strings.iter().filter(|((_, item), _)| item.follows_block_encoding());
        texts.flat_map(|(_, text)| text.chars())
    };
    let unwritable =
        |encode: fn(char) -> Option<Vec<u8>>| characters().filter(|&c| encode(c).is_none()).count();
    let (latin_losses, jis_losses) = (unwritable(to_latin_1), unwritable(to_double_byte));
    // Shift JIS makes every letter a wide one, so a single stray symbol does not select it.
    let is_foreign =
        latin_losses * 4 > characters().count() || characters().any(|c| JAPANESE.contains(&c));
    let is_double = jis_losses < latin_losses && is_foreign;
    let encode = |(&(track, item), text): (&(u8, Item), &String)| {
        let encode =
            if is_double && item.follows_block_encoding() { to_double_byte } else { to_latin_1 };
        let bytes = text.chars().take(MAX_STRING_LEN + 1).filter_map(|c| encode(c).or(encode('?')));
        ((track, item), bytes.flatten().collect())
    };
    let strings: BTreeMap<(u8, Item), Vec<u8>> = block.strings.iter().map(encode).collect();

    let mut limit = MAX_STRING_LEN;
    let mut drafts = draft_block(block, &strings, tracks, is_double, limit);
    while drafts.len() > ROOM && limit > 0 {
        limit -= 2;
        drafts = draft_block(block, &strings, tracks, is_double, limit);
    }
    let is_complete = drafts.len() <= ROOM && strings.values().all(|bytes| bytes.len() <= limit);
    drafts.truncate(ROOM);
    EncodedBlock {
        character_code: if is_double { MS_JIS } else { LATIN_1 },
        language: block.language,
        drafts,
        is_exact: is_complete && 0 == if is_double { jis_losses } else { latin_losses },
    }
}

fn draft_block(
    block: &Block,
    strings: &BTreeMap<(u8, Item), Vec<u8>>,
    tracks: &RangeInclusive<u8>,
    is_double: bool,
    limit: usize,
) -> Vec<UnnumberedPack> {
    let mut drafts = Vec::new();
    for item in Item::ALL.into_iter().filter(|item| strings.keys().any(|(_, used)| used == item)) {
        let width = if is_double && item.follows_block_encoding() { 2 } else { 1 };
        let owners = [0].into_iter().chain(tracks.clone().filter(|_| item != Item::DiscId));
        // Each byte with its track, and its place in that track's string.
        let mut stream: Vec<(u8, usize, u8)> = Vec::new();
        for track in owners {
            let string = strings.get(&(track, item)).into_iter().flatten().take(limit);
            let bytes = string.copied().chain(std::iter::repeat_n(0, width));
            stream.extend(bytes.enumerate().map(|(place, byte)| (track, place, byte)));
        }
        drafts.extend(stream.chunks(PAYLOAD_LEN).map(|chunk| {
            let (track, place, _) = chunk[0];
            let position = (place / width).min(MAX_CHARACTER_POSITION) as u8;
            let details = position | if width == 2 { DOUBLE_BYTE } else { 0 };
            UnnumberedPack {
                kind: item as u8,
                track,
                details,
                payload: chunk.iter().map(|b| b.2).collect(),
            }
        }));
    }
    for (&kind, bytes) in &block.binary {
        drafts.extend(binary_drafts(kind, bytes).map(|draft| UnnumberedPack { track: 0, ..draft }));
    }
    drafts.sort_by_key(|draft| draft.kind);
    drafts
}

/// Splits binary data into packs. The track field numbers those packs.
fn binary_drafts(kind: u8, bytes: &[u8]) -> impl Iterator<Item = UnnumberedPack> {
    let draft = move |(track, chunk): (u8, &[u8])| UnnumberedPack {
        kind,
        track,
        details: 0,
        payload: chunk.into(),
    };
    (0..=u8::MAX).zip(bytes.chunks(PAYLOAD_LEN)).map(draft)
}

fn size_info(
    block: &EncodedBlock,
    all: &[EncodedBlock],
    tracks: &RangeInclusive<u8>,
) -> Vec<UnnumberedPack> {
    const NO_COPY_PROTECTION: u8 = 0;

    let count = |kind: u8| block.drafts.iter().filter(|draft| draft.kind == kind).count() as u8;
    let for_each_block =
        |value: fn(&EncodedBlock) -> u8| (0..MAX_BLOCKS).map(move |n| all.get(n).map_or(0, value));
    let mut bytes = vec![block.character_code, *tracks.start(), *tracks.end(), NO_COPY_PROTECTION];
    bytes.extend((FIRST_TYPE..SIZE_INFO).map(count).chain([SIZE_INFO_PACKS as u8]));
    bytes.extend(for_each_block(|block| (block.drafts.len() + SIZE_INFO_PACKS - 1) as u8));
    bytes.extend(for_each_block(|block| block.language));
    binary_drafts(SIZE_INFO, &bytes).collect()
}

fn to_latin_1(character: char) -> Option<Vec<u8>> {
    let plain = match character {
        '\u{2018}' | '\u{2019}' => '\'',
        '\u{201c}' | '\u{201d}' => '"',
        '\u{2010}'..='\u{2015}' => '-',
        '\u{2026}' => return Some(b"...".into()),
        other if other.is_control() => ' ',
        other => other,
    };
    u8::try_from(plain).ok().map(|byte| vec![byte])
}

/// In a double-byte block even ASCII takes its wide form.
fn to_double_byte(character: char) -> Option<Vec<u8>> {
    const TO_FULL_WIDTH: u32 = 0xfee0;

    let wide = match character {
        '\0'..=' ' => '\u{3000}',
        '\'' => '\u{2019}',
        '"' => '\u{201d}',
        '!'..='~' => char::from_u32(u32::from(character) + TO_FULL_WIDTH)?,
        other => other,
    };
    let mut utf_8 = [0; 4];
    let (bytes, _, is_unmappable) = SHIFT_JIS.encode(wide.encode_utf8(&mut utf_8));
    (!is_unmappable && bytes.len() == 2).then(|| bytes.into_owned())
}
