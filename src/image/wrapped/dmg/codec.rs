//! The ways in which a DMG's chunks are packed.

use std::io::{self, Read};

use adc::AdcDecoder;
use bzip2::bufread::BzDecoder;
use flate2::bufread::ZlibDecoder;
use lzfse_rust::LzfseRingDecoder;
use lzma_rust2::XzReader;

use crate::image::wrapped::chunks::damaged;

/// This allows the dictionary of `xz -9`, which has 64 MiB.
const MAX_XZ_MEMORY_KIB: u32 = 80 << 10;

#[derive(Clone, Copy)]
pub(super) enum Codec {
    Adc,
    Zlib,
    Bzip2,
    Lzfse,
    Xz,
}

impl Codec {
    /// The chunk has to unpack to exactly `len` bytes.
    pub(super) fn unpack(self, packed: &[u8], len: usize) -> io::Result<Vec<u8>> {
        match self {
            Self::Adc => read_all(AdcDecoder::new(packed), len),
            Self::Zlib => read_all(ZlibDecoder::new(packed), len),
            Self::Bzip2 => read_all(BzDecoder::new(packed), len),
            Self::Lzfse => read_all(LzfseRingDecoder::default().reader_bytes(packed), len),
            Self::Xz => read_all(XzReader::new_mem_limit(packed, false, MAX_XZ_MEMORY_KIB), len),
        }
    }
}

fn read_all(decoder: impl Read, len: usize) -> io::Result<Vec<u8>> {
    // Asking for one more byte takes the decoder to the stream's end, where its checksum is.
    let mut bytes = Vec::with_capacity(len + 1);
    decoder.take(len as u64 + 1).read_to_end(&mut bytes).map_err(damaged)?;
    if bytes.len() == len { Ok(bytes) } else { Err(damaged("a DMG chunk has the wrong length")) }
}

/// How much of a file [`is_start_of_chunk`] wants to see.
pub(super) const HEAD_LEN: usize = 4096;

/// Whether these bytes begin a zlib or LZFSE stream. ADC has no signature, and bzip2 and xz streams
/// are taken for packed files.
pub(super) fn is_start_of_chunk(head: &[u8]) -> bool {
    const LZFSE_MAGICS: [&[u8]; 4] = [b"bvx-", b"bvx1", b"bvx2", b"bvxn"];
    const SECTOR_LEN: usize = super::SECTOR_LEN as usize;

    // zlib's header is too short to count alone, so a sector has to decode too.
    ZlibDecoder::new(head).read_exact(&mut [0; SECTOR_LEN]).is_ok()
        || LZFSE_MAGICS.iter().any(|magic| head.starts_with(magic))
}
