//! Text files as people really save them.

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};

/// DOS editors end a file with this.
const END_OF_FILE: char = '\x1a';

#[derive(Debug)]
pub(crate) struct Text {
    /// With `\n` for every kind of line end, and no byte-order mark.
    pub(crate) content: String,
    /// The file is not Unicode, so whatever is not ASCII may have been read wrongly.
    pub(crate) is_guess: bool,
    /// Where each line but the first begins.
    line_starts: Vec<usize>,
}

impl Text {
    pub(crate) fn decode(bytes: &[u8]) -> Self {
        let (content, is_guess) = match (utf_32(bytes), unicode_encoding(bytes)) {
            (Some(content), _) => (content, false),
            (None, Some(encoding)) => {
                let (content, _, has_errors) = encoding.decode(bytes);
                (content.into_owned(), has_errors)
            }
            (None, None) => (legacy_encoding(bytes).decode(bytes).0.into_owned(), true),
        };
        let content = content.trim_start_matches('\u{feff}').trim_end_matches([END_OF_FILE, '\0']);
        // Two carriage returns come from converting a Windows file a second time.
        let content = content.replace("\r\r\n", "\n").replace("\r\n", "\n").replace('\r', "\n");
        let line_starts = content.match_indices('\n').map(|(at, _)| at + 1).collect();
        Self { content, is_guess, line_starts }
    }

    /// The number, from 1, of the line that holds byte `offset` of the content.
    pub(crate) fn line_of(&self, offset: usize) -> usize {
        1 + self.line_starts.partition_point(|&start| start <= offset)
    }
}

fn utf_32(bytes: &[u8]) -> Option<String> {
    let unit_from = match bytes {
        [0xff, 0xfe, 0, 0, ..] => u32::from_le_bytes,
        [0, 0, 0xfe, 0xff, ..] => u32::from_be_bytes,
        _ => return None,
    };
    let character = |unit: &[u8]| char::from_u32(unit_from(unit.try_into().ok()?));
    bytes.chunks_exact(4).map(character).collect()
}

/// With no byte-order mark, UTF-16 shows in the zero half of each ASCII character.
fn unicode_encoding(bytes: &[u8]) -> Option<&'static Encoding> {
    let count = |is_ascii: fn(&[u8]) -> bool| bytes.chunks_exact(2).filter(|u| is_ascii(u)).count();
    let is_common = |units: usize| units * 4 > bytes.len();
    if let Some((encoding, _)) = Encoding::for_bom(bytes) {
        Some(encoding)
    } else if is_common(count(|unit| unit[0] != 0 && unit[1] == 0)) {
        Some(UTF_16LE)
    } else if is_common(count(|unit| unit[0] == 0 && unit[1] != 0)) {
        Some(UTF_16BE)
    } else {
        std::str::from_utf8(bytes).is_ok().then_some(UTF_8)
    }
}

fn legacy_encoding(bytes: &[u8]) -> &'static Encoding {
    let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
    detector.feed(bytes, true);
    detector.guess(None, Utf8Detection::Deny)
}
