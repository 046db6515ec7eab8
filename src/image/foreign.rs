//! Recognises files that people mistake for disc images.

use super::error::Cause;

/// How much of a file's start [`refuse`] wants to see.
pub(super) const HEAD_LEN: usize = 1024;

const EXTRACT: &str = "extract the image from it first";
const CONVERT_DISK: &str = "attach it to the VM as a disk (`run --disk`) or, if it holds an ISO, convert it with `qemu-img convert -O raw`";
const CONVERT_AUDIO: &str = "convert it to FLAC or WAV first";

/// Offset, signature, what the file is, and the remedy.
const SIGNATURES: &[(usize, &[u8], &str, &str)] = &[
    (0, b"\xfd7zXZ\0", "xz-compressed", "unpack it first with `unxz`"),
    (0, b"\x1f\x8b\x08", "gzip-compressed", "unpack it first with `gunzip`"),
    (0, b"\x28\xb5\x2f\xfd", "zstd-compressed", "unpack it first with `unzstd`"),
    (0, b"\x04\x22\x4d\x18", "lz4-compressed", "unpack it first with `unlz4`"),
    (4, b"1AY&SY", "bzip2-compressed", "unpack it first with `bunzip2`"),
    (0, b"PK\x03\x04", "a zip archive", "extract the image from it first with `unzip`"),
    (0, b"PK\x05\x06", "an empty zip archive", "download or create the image again"),
    (0, b"7z\xbc\xaf\x27\x1c", "a 7z archive", EXTRACT),
    (0, b"Rar!\x1a\x07", "a RAR archive", EXTRACT),
    (257, b"ustar", "a tar archive", EXTRACT),
    (0, b"LZIP\x01", "lzip-compressed", "unpack it first with `lzip -d`"),
    (0, b"\x89LZO\0\r\n", "lzop-compressed", "unpack it first with `lzop -d`"),
    (0, b"\x02\x21\x4c\x18", "lz4-compressed", "unpack it first with `unlz4`"),
    (0, b"\x1f\x9d\x90", "packed by compress (.Z)", "unpack it first with `uncompress`"),
    (0, b"MSCF\0\0\0\0", "a cabinet archive", EXTRACT),
    (7, b"**ACE**", "an ACE archive", EXTRACT),
    (2, b"-lh5-", "an LHA archive", EXTRACT),
    (0, b"xar!\0\x1c", "a xar archive", EXTRACT),
    (0, b"SIT!", "a StuffIt archive", EXTRACT),
    (0, b"StuffIt", "a StuffIt archive", EXTRACT),
    (0, b"QFI\xfb", "a qcow2 disk image", CONVERT_DISK),
    (0, b"KDMV", "a VMDK disk image", CONVERT_DISK),
    (0, b"vhdxfile", "a VHDX disk image", CONVERT_DISK),
    (0, b"conectix", "a VHD disk image", CONVERT_DISK),
    (64, b"\x7f\x10\xda\xbe", "a VDI disk image", CONVERT_DISK),
    (0, b"\x7fELF", "a program", "name the disc image instead"),
    (0, b"%PDF-", "a PDF document", "name the disc image instead"),
    (0, b"d8:announce", "a torrent file", "download the image with a BitTorrent client"),
    (0, b"version https://git-lfs", "a Git LFS pointer", "fetch the image with `git lfs pull`"),
    (0, b"ECM\0", "an ECM-packed image", "unpack it first with `unecm`"),
    (0, b"MAC \x96\x0f", "Monkey's Audio", CONVERT_AUDIO),
    (0, b"wvpk", "WavPack audio", CONVERT_AUDIO),
    (0, b"TTA1", "True Audio", CONVERT_AUDIO),
    (4, b"ftypM4A", "MPEG-4 audio", CONVERT_AUDIO),
];

const MARKUP_STARTS: &[&str] =
    &["<!doctype", "<html", "<head", "<body", "<title", "<meta", "<script", "<h1", "<!--", "<?xml"];

#[rustfmt::skip]
const ERROR_WORDS: &[&str] = &[
    "error", "not found", "denied", "forbidden", "unauthorized", "unavailable", "bad gateway",
    "bad request", "too many requests", "expired", "moved permanently", "no such",
];

pub(super) fn refuse_by_signature(head: &[u8]) -> Result<(), Cause> {
    for &(offset, signature, what, advice) in SIGNATURES {
        if head.get(offset..).is_some_and(|rest| rest.starts_with(signature)) {
            return Err(Cause::NotAnImage { what, advice });
        }
    }
    Ok(())
}

/// The kind of file that begins like this, if it has a signature.
#[cfg(feature = "backend")]
pub(crate) fn describe_file_type(head: &[u8]) -> Option<&'static str> {
    match refuse_by_signature(head) {
        Err(Cause::NotAnImage { what, .. }) => Some(what),
        _ => None,
    }
}

pub(super) fn refuse(head: &[u8]) -> Result<(), Cause> {
    refuse_by_signature(head)?;
    let text = ascii_text(head);
    if MARKUP_STARTS.iter().any(|start| text.starts_with(start)) {
        return Err(Cause::NotAnImage {
            what: "an HTML or XML page, probably a server's error message",
            advice: "check the link and download the image again",
        });
    }
    let is_text = head.iter().all(|byte| byte.is_ascii_graphic() || byte.is_ascii_whitespace());
    if head.len() < HEAD_LEN && is_text && (text.contains(' ') || text.starts_with('{')) {
        return Err(match ERROR_WORDS.iter().any(|word| text.contains(word)) {
            true => Cause::NotAnImage {
                what: "a short text, probably a server's error message",
                advice: "read it, check the link and download the image again",
            },
            false => Cause::NotAnImage {
                what: "a short text, and no image, sheet or playlist",
                advice: "name the image instead or, to give the guest this file, a folder that holds it",
            },
        });
    }
    Ok(())
}

/// The ASCII in `head`, in lower case. Dropping the rest undoes byte-order marks and UTF-16.
fn ascii_text(head: &[u8]) -> String {
    let ascii = head.iter().filter(|byte| byte.is_ascii() && **byte != 0);
    let text: String = ascii.map(|byte| char::from(byte.to_ascii_lowercase())).collect();
    text.trim_start().to_owned()
}
