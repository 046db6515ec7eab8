//! Runs the decoder of each compression method over a whole stream.

use std::io::{self, BufRead, Read};

use lzma_rust2::{LzmaReader, XzReader};

/// The largest dictionary of an xz or lzma stream. `xz -9` uses 64 MiB.
pub(super) const MAX_DICTIONARY_LEN: u32 = 256 << 20;
/// The decoder's tables come on top of its dictionary.
const MEMORY_LIMIT_KIB: u32 = (MAX_DICTIONARY_LEN >> 10) + (8 << 10);
const GZIP_START: u8 = 0x1f;
const BZIP2_START: u8 = b'B';
const TRAILING_DATA: &str = "more data follows its end";

#[derive(Clone, Copy, Debug)]
pub(super) enum Codec {
    Stored,
    Deflate,
    Deflate64,
    Gzip,
    Xz,
    Bzip2,
    Zstd,
    Lzma,
    /// LZMA with the header that it has in a zip archive, and the length of its contents.
    ZipLzma(u64),
}

impl Codec {
    /// Calls `drain` with each decoder in turn, which it has to read to the end. An error of the
    /// kind `OutOfMemory` means that the stream needs more memory than is allowed.
    pub(super) fn decode(
        self,
        mut input: impl BufRead,
        drain: &mut dyn FnMut(&mut dyn Read) -> io::Result<()>,
    ) -> io::Result<()> {
        match self {
            Self::Stored => drain(&mut input),
            Self::Deflate => drain(&mut flate2::bufread::DeflateDecoder::new(input)),
            Self::Deflate64 => drain(&mut deflate64::Deflate64Decoder::with_buffer(input)),
            Self::Gzip => each_member(input, GZIP_START, |input| {
                drain(&mut flate2::bufread::GzDecoder::new(input))
            }),
            Self::Bzip2 => each_member(input, BZIP2_START, |input| {
                drain(&mut bzip2::bufread::BzDecoder::new(input))
            }),
            Self::Xz => drain(&mut XzReader::new_mem_limit(input, true, MEMORY_LIMIT_KIB)),
            Self::Zstd => {
                drain(&mut zrip::FrameDecoder::with_limit(input, usize::MAX)).map_err(classify_zstd)
            }
            Self::Lzma => {
                let mut decoder = LzmaReader::new_mem_limit(input, MEMORY_LIMIT_KIB, None)?;
                drain(&mut decoder)?;
                let (input, unused) = decoder.into_parts();
                match skip_padding(&mut unused.chain(input))? {
                    true => Err(io::Error::other(TRAILING_DATA)),
                    false => Ok(()),
                }
            }
            Self::ZipLzma(len) => {
                // The encoder's version and the length of the properties come first.
                let mut header = [0; 9];
                input.read_exact(&mut header)?;
                let [_, _, _, _, properties, dictionary @ ..] = header;
                let dictionary = u32::from_le_bytes(dictionary);
                if dictionary > MAX_DICTIONARY_LEN {
                    return Err(io::ErrorKind::OutOfMemory.into());
                }
                drain(&mut LzmaReader::new_with_props(input, len, properties, dictionary, None)?)
            }
        }
    }
}

/// Parallel compressors write many members, one after another.
fn each_member<R: BufRead>(
    mut input: R,
    first_byte: u8,
    mut decode: impl FnMut(&mut R) -> io::Result<()>,
) -> io::Result<()> {
    decode(&mut input)?;
    while skip_padding(&mut input)? {
        if !input.fill_buf()?.starts_with(&[first_byte]) {
            return Err(io::Error::other(TRAILING_DATA));
        }
        decode(&mut input)?;
    }
    Ok(())
}

/// Skips the zeros that fill a file up to a block. Returns whether anything follows them.
fn skip_padding(input: &mut impl BufRead) -> io::Result<bool> {
    loop {
        let bytes = input.fill_buf()?;
        let (len, zeros) = (bytes.len(), bytes.iter().take_while(|byte| **byte == 0).count());
        input.consume(zeros);
        if len == 0 || zeros < len {
            return Ok(len > 0);
        }
    }
}

fn classify_zstd(error: io::Error) -> io::Error {
    match error.get_ref().and_then(|cause| cause.downcast_ref()) {
        Some(zrip::DecompressError::WindowTooLarge { .. }) => io::ErrorKind::OutOfMemory.into(),
        _ => error,
    }
}
