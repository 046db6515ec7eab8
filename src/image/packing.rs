//! Tells by its content whether a file is a compressed stream or a zip archive.

use std::sync::Arc;

use super::error::Cause;
use super::file::FileSource;
use super::iso;
use crate::disc::sector::RAW_LEN;

const HEAD_LEN: usize = 16;
/// A DMG may begin with a bzip2 or xz stream. It ends with a trailer that has this signature.
const DMG_SIGNATURE: &[u8] = b"koly";
const DMG_TRAILER_LEN: u64 = 512;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Packing {
    Gzip,
    Xz,
    Bzip2,
    Zstd,
    Lzma,
    Zip,
}

impl Packing {
    /// An ISO's first sectors may hold anything, so a file with a volume is not packed.
    pub(super) fn of(file: &Arc<FileSource>) -> Result<Option<Self>, Cause> {
        let Some(packing) = Self::of_head(&file.peek(0, HEAD_LEN)?) else { return Ok(None) };
        let trailer = file.peek(file.len().saturating_sub(DMG_TRAILER_LEN), DMG_SIGNATURE.len())?;
        Ok((trailer != DMG_SIGNATURE && !iso::recognise(file)?).then_some(packing))
    }

    fn of_head(head: &[u8]) -> Option<Self> {
        match head {
            [0x1f, 0x8b, 0x08, ..] => Some(Self::Gzip),
            [0xfd, b'7', b'z', b'X', b'Z', 0, ..] => Some(Self::Xz),
            // A block follows, or the end of an empty stream.
            [b'B', b'Z', b'h', b'1'..=b'9', b'1', b'A', b'Y', b'&', ..]
            | [b'B', b'Z', b'h', b'1'..=b'9', 0x17, b'r', b'E', b'8', ..] => Some(Self::Bzip2),
            // The second is a skippable frame, with which pzstd begins.
            [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => Some(Self::Zstd),
            // The others are marks that an archiver leaves when it is told to split.
            [b'P', b'K', 3, 4, ..]
            | [b'P', b'K', 7, 8, ..]
            | [b'P', b'K', b'0', b'0', b'P', ..] => Some(Self::Zip),
            _ => is_lzma_header(head).unwrap_or(false).then_some(Self::Lzma),
        }
    }

    /// The error for a caller that cannot unpack the file.
    pub(super) fn refusal(self) -> Cause {
        let (what, advice) = match self {
            Self::Gzip => ("gzip-compressed", "unpack it first with `gunzip`"),
            Self::Xz => ("xz-compressed", "unpack it first with `unxz`"),
            Self::Bzip2 => ("bzip2-compressed", "unpack it first with `bunzip2`"),
            Self::Zstd => ("zstd-compressed", "unpack it first with `unzstd`"),
            Self::Lzma => ("lzma-compressed", "unpack it first with `unlzma`"),
            Self::Zip => ("a zip archive", "extract the image from it first with `unzip`"),
        };
        Cause::NotAnImage { what, advice }
    }
}

/// The lzma format has no signature, so every field of its header has to be plausible.
fn is_lzma_header(head: &[u8]) -> Option<bool> {
    const USUAL_PROPERTIES: u8 = 0x5d;
    const MAX_PROPERTIES: u8 = 224;
    const DICTIONARY_UNIT: u32 = 4096;
    const UNKNOWN_LEN: u64 = u64::MAX;
    const MAX_LEN: u64 = 1 << 38;

    let (&properties, rest) = head.split_first()?;
    let (dictionary, rest) = rest.split_first_chunk()?;
    let (len, stream) = rest.split_first_chunk()?;
    let (dictionary, len) = (u32::from_le_bytes(*dictionary), u64::from_le_bytes(*len));
    let is_plausible = match len {
        UNKNOWN_LEN => properties <= MAX_PROPERTIES,
        _ => properties == USUAL_PROPERTIES && (1..MAX_LEN).contains(&len),
    };
    let has_dictionary = dictionary > 0 && dictionary.is_multiple_of(DICTIONARY_UNIT);
    // A range coder's first byte is always zero.
    Some(is_plausible && has_dictionary && *stream.first()? == 0)
}

/// Refuses a sheet's data file that is packed. Samples can look like any signature, so a file that
/// may be raw audio also has to be named like a packed one.
pub(super) fn refuse_as_track(file: &Arc<FileSource>) -> Result<(), Cause> {
    let may_be_audio = file.len().is_multiple_of(RAW_LEN as u64) && !file.has_extension(EXTENSIONS);
    let packing = if may_be_audio { None } else { Packing::of(file)? };
    match packing {
        Some(packing) => Err(Cause::InFile(file.path().into(), packing.refusal().into())),
        None => Ok(()),
    }
}

pub(super) const EXTENSIONS: &[&str] = &["gz", "xz", "bz2", "zst", "zstd", "lzma", "zip"];
