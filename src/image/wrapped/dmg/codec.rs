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
