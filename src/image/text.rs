//! Text files as people really save them.

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};

/// DOS editors end a file with this.
const END_OF_FILE: char = '\x1a';

/// What sheets are saved in, if not Unicode. They are tried when the first guess finds no file.
const LEGACY_ENCODINGS: [&str; 14] = [
    "windows-1252",
    "windows-1251",
    "windows-1250",
    "shift_jis",
    "gbk",
    "big5",
    "euc-kr",
    "euc-jp",
    "windows-1253",
    "windows-1254",
    "windows-1257",
    "ibm866",
    "koi8-r",
    "iso-8859-2",
];

#[derive(Debug)]
pub(crate) struct Text {
    /// The text, with `\n` for every kind of line end, and no byte-order mark.
    pub(crate) content: String,
    /// The file is not Unicode and was read as this, so whatever is not ASCII may be wrong.
    pub(crate) guess: Option<&'static Encoding>,
    /// Where each line but the first begins.
    line_starts: Vec<usize>,
}

impl Text {
    pub(crate) fn decode(bytes: &[u8]) -> Self {
        match (utf_32(bytes), unicode_encoding(bytes)) {
            (Some(content), _) => Self::new(&content, None),
            (None, Some(encoding)) => {
                let (content, _, has_errors) = encoding.decode(bytes);
                Self::new(&content, has_errors.then_some(encoding))
            }
            (None, None) => Self::decode_as(bytes, legacy_encoding(bytes)),
        }
    }

    /// Decodes the start of a file that may not be text. Less is decoded if it looks binary, as
    /// that takes milliseconds.
    pub(super) fn decode_head(bytes: &[u8]) -> Self {
        const ENOUGH: usize = 512;

        let start = &bytes[..bytes.len().min(ENOUGH)];
        let is_wide =
            utf_32(start).is_some() || unicode_encoding(start).is_some_and(|own| own != UTF_8);
        let is_control = |&byte: &u8| byte < b'\t';
        Self::decode(if !is_wide && start.iter().any(is_control) { start } else { bytes })
    }

    /// The file decoded with each common code page.
    pub(super) fn other_decodings(bytes: &[u8]) -> impl Iterator<Item = Self> {
        let encodings =
            LEGACY_ENCODINGS.iter().filter_map(|name| Encoding::for_label(name.as_bytes()));
        encodings.map(|encoding| Self::decode_as(bytes, encoding))
    }

    fn decode_as(bytes: &[u8], encoding: &'static Encoding) -> Self {
        Self::new(&encoding.decode(bytes).0, Some(encoding))
    }

    fn new(content: &str, guess: Option<&'static Encoding>) -> Self {
        let content = content.trim_start_matches('\u{feff}').trim_end_matches([END_OF_FILE, '\0']);
        // Two carriage returns come from converting a Windows file a second time.
        let content = content.replace("\r\r\n", "\n").replace("\r\n", "\n").replace('\r', "\n");
        let line_starts = content.match_indices('\n').map(|(at, _)| at + 1).collect();
        Self { content, guess, line_starts }
    }

    /// Each line that is not blank, trimmed, with its number.
    pub(super) fn lines(&self) -> impl Iterator<Item = (usize, &str)> {
        let is_blank = |c: char| c.is_whitespace() || matches!(c, '\u{feff}' | '\u{200b}');
        let lines = (1..).zip(self.content.lines().map(move |line| line.trim_matches(is_blank)));
        lines.filter(|(_, line)| !line.is_empty())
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
