//! What has to be known of an audio file before a decoder is given it.

use std::io;

use crate::disc::binary::le_u32;
use crate::image::file::FileSource;

pub(in crate::image) fn has_signature(file: &FileSource) -> io::Result<bool> {
    const LONGEST: usize = 12;

    let head = file.peek(0, LONGEST)?;
    Ok(match head.split_at_checked(4) {
        Some((b"RIFF", rest)) => rest.ends_with(b"WAVE"),
        Some((b"FORM", rest)) => rest.ends_with(b"AIFF") || rest.ends_with(b"AIFC"),
        Some((b"fLaC" | b"OggS" | [b'I', b'D', b'3', 2..=4], _)) => true,
        _ => has_mp3_frames(file)?,
    })
}

/// An MP3 has no signature, but each frame's header says where the next one is (ISO 11172-3).
fn has_mp3_frames(file: &FileSource) -> io::Result<bool> {
    const FRAMES: usize = 4;
    const KILOBITS: [u64; 15] = [0, 32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320];
    const RATES: [u64; 3] = [44_100, 48_000, 32_000];
    const BYTES_BY_KILOBITS_OVER_RATE: u64 = 144_000;

    let mut offset = 0;
    for _ in 0..FRAMES {
        let [0xff, 0xfa | 0xfb, format] = file.peek(offset, 3)?[..] else { return Ok(false) };
        let (kilobits, rate) =
            (KILOBITS.get(usize::from(format >> 4)), RATES.get(usize::from(format >> 2 & 3)));
        let (Some(kilobits @ 1..), Some(rate)) = (kilobits, rate) else { return Ok(false) };
        offset += BYTES_BY_KILOBITS_OVER_RATE * kilobits / rate + u64::from(format >> 1 & 1);
    }
    Ok(true)
}

/// Where the audio ends: taggers append an ID3v1 tag to files of any kind.
pub(super) fn end_of_audio(file: &FileSource) -> io::Result<u64> {
    const TAG_LEN: u64 = 128;

    let start = file.len().saturating_sub(TAG_LEN);
    Ok(if file.peek(start, 3)? == b"TAG" { start } else { file.len() })
}

/// Whether it is an Ogg file whose last page belongs to another stream than its first.
pub(super) fn is_chained(file: &FileSource) -> io::Result<bool> {
    const PAGE_START: &[u8] = b"OggS\0";
    const SERIAL_NUMBER: usize = 14;
    const HEADER_LEN: usize = 27;
    const MAX_PAGE_LEN: usize = 65_307;

    let first = file.peek(0, HEADER_LEN)?;
    if first.len() < HEADER_LEN || !first.starts_with(PAGE_START) {
        return Ok(false);
    }
    let tail = file.peek(file.len().saturating_sub(MAX_PAGE_LEN as u64), MAX_PAGE_LEN)?;
    let last = tail.windows(HEADER_LEN).rfind(|header| header.starts_with(PAGE_START));
    Ok(last.is_some_and(|last| le_u32(last, SERIAL_NUMBER) != le_u32(&first, SERIAL_NUMBER)))
}
