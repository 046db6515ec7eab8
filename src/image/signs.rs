//! Signatures which show that some sectors are a disc's.

use super::error::Cause;
use super::file::FileSource;
use crate::disc::BLOCK_LEN;
use crate::disc::volume::FIRST_DESCRIPTOR;

/// The offset and the identifier in a volume descriptor: ISO 9660, UDF, CD-i and High Sierra.
const DESCRIPTORS: &[(usize, &[u8])] =
    &[(1, b"CD001"), (1, b"BEA01"), (1, b"NSR0"), (1, b"CD-I "), (9, b"CDROM")];

/// The offset and the signature of other volumes that discs are made with.
const OTHER_VOLUMES: &[(usize, &[u8])] = &[
    (0, b"ER\x02\0"),          // An Apple partition map of 512-byte blocks
    (0, b"ER\x08\0"),          // The same, of 2048-byte blocks
    (1024, b"BD"),             // HFS
    (1024, b"H+\0\x04"),       // HFS Plus
    (1024, b"HX\0\x05"),       // HFSX
    (0, b"\x0b\xe5\xa9\x41"),  // An SGI volume header
    (0, b"\x01ZZZZZ\x01"),     // 3DO
    (24, b"\x5d\x1c\x9e\xa3"), // Wii
    (28, b"\xc2\x33\x9f\x3d"), // GameCube
    (32 * BLOCK_LEN, b"MICROSOFT*XBOX*MEDIA"), // Xbox
];
const HEAD_LEN: usize = 33 * BLOCK_LEN;

fn has_any(bytes: &[u8], signatures: &[(usize, &[u8])]) -> bool {
    signatures.iter().any(|&(at, own)| bytes.get(at..).is_some_and(|rest| rest.starts_with(own)))
}

pub(super) fn is_volume_descriptor(block: &[u8]) -> bool {
    has_any(block, DESCRIPTORS)
}

/// Whether a file of 2048-byte sectors begins like any volume that is known from discs.
pub(super) fn has_volume(file: &FileSource) -> Result<bool, Cause> {
    let head = file.peek(0, HEAD_LEN)?;
    let descriptor = head.get(FIRST_DESCRIPTOR as usize * BLOCK_LEN..);
    Ok(descriptor.is_some_and(is_volume_descriptor) || has_any(&head, OTHER_VOLUMES))
}
