//! Sizes as QEMU reads them.

/// More digits than this cannot change the result by a byte.
const MAX_FRACTION_DIGITS: usize = 19;

/// In bytes. A number with no suffix counts mebibytes.
pub(super) fn parse_size(text: &str) -> Option<u64> {
    let (number, shift) = match text.chars().last()?.to_ascii_uppercase() {
        '0'..='9' => (text, 20),
        suffix => (&text[..text.len() - suffix.len_utf8()], 10 * "BKMGTPE".find(suffix)?),
    };
    let (whole, fraction) = number.split_once('.').unwrap_or((number, ""));
    let mut bytes = u128::from(whole.parse::<u64>().ok()?) << shift;
    if !fraction.is_empty() {
        let fraction = fraction.get(..MAX_FRACTION_DIGITS).unwrap_or(fraction);
        let scale = 10_u128.pow(fraction.len() as u32);
        bytes += ((u128::from(fraction.parse::<u64>().ok()?) << shift) + scale / 2) / scale;
    }
    u64::try_from(bytes).ok().filter(|&bytes| bytes > 0)
}
