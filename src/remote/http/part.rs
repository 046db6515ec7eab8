//! Which part of a file a response holds (RFC 9110, 14.4 and 14.6).

use std::ops::Range;

/// The end of a range that lasts as long as its response does.
pub(in crate::remote) const UNKNOWN_END: u64 = u64::MAX;
/// A file offset is signed.
const MAX_OFFSET: u64 = i64::MAX as u64;

#[derive(Clone, Debug, PartialEq)]
pub(in crate::remote) struct Part {
    pub(in crate::remote) range: Range<u64>,
    /// The length of the whole file, if the server knows it.
    pub(in crate::remote) complete_len: Option<u64>,
}

impl Part {
    pub(super) fn whole(len: Option<u64>) -> Self {
        Self { range: 0..len.unwrap_or(UNKNOWN_END), complete_len: len }
    }

    /// Parses a `Content-Range`, such as "bytes 0-99/1000" or "bytes 0-99/*".
    pub(super) fn parse(value: &str) -> Option<Self> {
        let number = |text: &str| text.trim().parse().ok().filter(|&own: &u64| own < MAX_OFFSET);
        let value = value.trim().to_lowercase();
        let (first, rest) = value.strip_prefix("bytes")?.split_once('-')?;
        let (last, len) = rest.split_once('/')?;
        let range = number(first)?..number(last)? + 1;
        let complete_len = if len.trim() == "*" { None } else { Some(number(len)?) };
        (!range.is_empty()).then_some(Self { range, complete_len })
    }

    /// The first part of a `multipart/byteranges` body, and the offset of its bytes in the body.
    /// `None` if `body` does not hold that part's whole header.
    pub(super) fn first_of_multipart(body: &[u8]) -> Option<(Self, usize)> {
        let (mut part, mut offset) = (None, 0);
        for line in body.split_inclusive(|&byte| byte == b'\n') {
            offset += line.len();
            if line == b"\r\n" && part.is_some() {
                return part.map(|part| (part, offset));
            }
            if let Some((name, value)) = String::from_utf8_lossy(line).split_once(':')
                && name.eq_ignore_ascii_case("content-range")
            {
                part = Some(Self::parse(value)?);
            }
        }
        None
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_content_range_is_parsed_or_refused() {
        // The first three are examples of RFC 9110, 14.4.
        let part = |complete_len| Some(Part { range: 42..1234, complete_len });
        assert_eq!(Part::parse("bytes 42-1233/1234"), part(Some(1234)));
        assert_eq!(Part::parse("bytes 42-1233/*"), part(None));
        for bad in ["bytes */1234", "bytes 9-7/10", "bytes 0-18446744073709551615/*", "rows 0-1/2"]
        {
            assert_eq!(Part::parse(bad), None, "{bad}");
        }
    }
}
