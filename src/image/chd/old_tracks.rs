//! The binary track list of early CHDs, which has the tag `CHCD`.

use crate::disc::TrackNumber;

/// The word for the frames that follow a track. The later lists have a fixed rule for them.
pub(super) const PADDING: &str = "PADDING";

const TYPES: [&str; 8] = [
    "MODE1",
    "MODE1_RAW",
    "MODE2",
    "MODE2_FORM1",
    "MODE2_FORM2",
    "MODE2_FORM_MIX",
    "MODE2_RAW",
    "AUDIO",
];
const SUBTYPES: [&str; 3] = ["RW", "RW_RAW", "NONE"];
/// The type, the subtype, the size of each, the frames, and the frames of padding.
const FIELDS: usize = 6;

/// Each track in the words of the later lists. The numbers have the byte order of their writer.
pub(super) fn describe(list: &[u8]) -> Option<Vec<String>> {
    let (count, entries) = list.split_first_chunk()?;
    let is_count = |count: u32| count <= TrackNumber::LAST.0.into();
    let decode =
        if is_count(u32::from_le_bytes(*count)) { u32::from_le_bytes } else { u32::from_be_bytes };
    let words = entries.chunks_exact(size_of::<u32>()).filter_map(|word| word.try_into().ok());
    let words: Vec<usize> = words.map(|word| decode(word) as usize).collect();
    let describe = |track: usize| {
        let &[kind, subtype, _, _, frames, padding] = words.chunks(FIELDS).nth(track)? else {
            return None;
        };
        let (number, kind, subtype) = (track + 1, TYPES.get(kind)?, SUBTYPES.get(subtype)?);
        Some(format!(
            "TRACK:{number} TYPE:{kind} SUBTYPE:{subtype} FRAMES:{frames} {PADDING}:{padding}"
        ))
    };
    (0..decode(*count) as usize).map(describe).collect()
}
