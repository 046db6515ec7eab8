//! Recognises containers of discs that cannot be read, so that their bytes never pass for sectors.

use crc::{CRC_16_XMODEM, Crc};

use crate::disc::binary::{be, le_u32};
use crate::image::error::Cause;
use crate::image::file::FileSource;

const HEAD_LEN: usize = 1024;
const TAIL_LEN: usize = 512;

const AARU: &str = "convert it to CUE/BIN or ISO with `aaru image convert`";
const CDEMU: &str = "load it in CDEmu or the program that made it, and save it as CUE/BIN or ISO";
const DOLPHIN: &str = "convert it to ISO with `dolphin-tool convert`";
const WIT: &str = "convert it to ISO with `wit copy`";
const MAKER: &str = "convert it to ISO with the program that made it";
const POWERISO: &str = "convert it to ISO with `daa2iso`";
const HDIUTIL: &str = "convert it with `hdiutil convert -format UDTO` on a Mac";
const UNAR: &str = "extract the image from it first with `unar`";

/// An offset, the signature there, what the file is, and the remedy.
type Signature = (usize, &'static [u8], &'static str, &'static str);

#[rustfmt::skip]
const HEADERS: &[Signature] = &[
    (0, b"DAA\0\0\0\0\0", "a PowerISO DAA image", POWERISO),
    (0, b"DAA VOL\0", "a part of a PowerISO DAA image", POWERISO),
    (0, b"GBI\0\0\0\0\0", "a gBurner GBI image", POWERISO),
    (0, b"GBI VOL\0", "a part of a gBurner GBI image", POWERISO),
    (0, b"IsZ!", "an UltraISO ISZ image", CDEMU),
    (0, b"BWT5 STREAM SIGN", "a BlindWrite B5T or B6T image", AARU),
    (0, b"BLINDWRITE TOC FILE", "a BlindWrite BWT image", AARU),
    (0, b"MEDIA DESCRIPTOR\x02", "a DAEMON Tools MDX or encrypted MDS image", CDEMU),
    (0, b"Adaptec CeQuadrat VirtualCD File", "a WinOnCD C2D image", CDEMU),
    (0, b"Roxio Image File Format 3.0", "a Roxio C2D image", CDEMU),
    (8, b"imag", "an Easy CD Creator CIF image", CDEMU),
    (0, b"AARUFRMT", "an AaruFormat image", AARU),
    (0, b"DICMFRMT", "an AaruFormat image from DiscImageChef", AARU),
    (0, b"DAX\0", "a DAX image", "convert it to ISO with `maxcso --decompress`"),
    (0, b"JISO", "a JSO image", MAKER),
    (0, b"\0PBP", "a PlayStation PBP package", "extract its CUE/BIN with PSXPackager"),
    (0, b"CCIM", "an Xbox CCI image", MAKER),
    (0, b"RVZ\x01", "a GameCube or Wii RVZ image", DOLPHIN),
    (0, b"WIA\x01", "a GameCube or Wii WIA image", DOLPHIN),
    (0, b"\x01\xc0\x0b\xb1", "a GameCube or Wii GCZ image", DOLPHIN),
    (0, b"WBFS", "a Wii WBFS image", DOLPHIN),
    (0, b"CISO", "a GameCube or Wii CISO image", DOLPHIN),
    (0, b"\xae\x0f\x38\xa2", "a GameCube TGC image", DOLPHIN),
    (0, b"WII\x01DISC", "a GameCube or Wii WDF image", WIT),
    (512, b"NKIT", "a GameCube or Wii NKit image", MAKER),
    (0, b"WUX0", "a Wii U WUX image", MAKER),
    (0, b"DISO", "a Delta ISO", "apply it to the older ISO with `applydeltaiso`"),
    (0, b"\x37\xe4\x53\x96\xc9\xdb\xd6\x07", "zisofs-compressed", "unpack it first with `mkzftree -u`"),
    (0, b"EVF\x09\r\n\xff\0", "an Expert Witness (EWF) image", "convert it with `ewfexport`"),
    (0, b"encrcdsa", "an encrypted DMG", HDIUTIL),
    (0, b"koly\0\0\0", "a DMG with its trailer at the start", HDIUTIL),
    (0, b"sprs\0\0\0", "an Apple sparse image", HDIUTIL),
    (0, b"\0\x05\x16\0\0\x02\0\0", "an AppleSingle file", UNAR),
    (0, b"\0\x05\x16\0\0\x01\0\0", "an AppleSingle file", UNAR),
    (0, b"\0\x05\x16\x07", "an AppleDouble header", "name the file without `._` in its name instead"),
    (0, b"(This file must be converted with BinHex", "a BinHex file", UNAR),
    (0, b"#\n# X-CD-Roast", "an X-CD-Roast TOC", CDEMU),
];

/// These offsets count back from the end of the file.
const TRAILERS: &[Signature] = &[
    (64, b"bbis", "a MagicISO UIF image", "convert it with `uif2iso`"),
    (8, b"cdsaencr", "an encrypted DMG", HDIUTIL),
    (512, b"koly\0\0\0", "a DMG of an unknown version", HDIUTIL),
];

fn refusal(what: &'static str, advice: &'static str) -> Result<(), Cause> {
    Err(Cause::NotAnImage { what, advice })
}

pub(super) fn refuse_by_header(file: &FileSource) -> Result<(), Cause> {
    let head = file.peek(0, HEAD_LEN)?;
    for &(offset, signature, what, advice) in HEADERS {
        // CIF's signature is a RIFF form type, and is too ordinary a word to count alone.
        let is_in_place = signature != b"imag" || head.starts_with(b"RIFF");
        if is_in_place && head.get(offset..).is_some_and(|rest| rest.starts_with(signature)) {
            return refusal(what, advice);
        }
    }
    if is_macbinary(&head, file.len()) {
        refusal("a MacBinary file", UNAR)
    } else if is_gdi(&head) {
        refusal(
            "the GDI sheet of a Dreamcast GD-ROM, which no CD drive can read",
            "open it in a Dreamcast emulator",
        )
    } else if file.has_extension(&["pdi"]) {
        refusal("an InstantCopy PDI image, by its name", "convert it to ISO with `pdi2iso`")
    } else {
        Ok(())
    }
}

pub(super) fn refuse_by_trailer(file: &FileSource) -> Result<(), Cause> {
    let tail = file.peek(file.len().saturating_sub(TAIL_LEN as u64), TAIL_LEN)?;
    for &(distance, signature, what, advice) in TRAILERS {
        if tail.len().checked_sub(distance).is_some_and(|at| tail[at..].starts_with(signature)) {
            return refusal(what, advice);
        }
    }
    if is_cdi(&tail, file.len()) {
        return refusal("a DiscJuggler CDI image", "convert it to CUE/BIN with `cdirip` or Aaru");
    }
    Ok(())
}

/// A CDI ends with its version, and the offset or the length of its descriptor.
fn is_cdi(tail: &[u8], len: u64) -> bool {
    const VERSIONS: [u32; 3] = [0x8000_0004, 0x8000_0005, 0x8000_0006];
    const FIELD_LEN: usize = size_of::<u32>();

    tail.last_chunk::<{ 2 * FIELD_LEN }>().is_some_and(|end| {
        VERSIONS.contains(&le_u32(end, 0)) && (1..len).contains(&le_u32(end, FIELD_LEN).into())
    })
}

/// MacBinary has no signature. Its header has a CRC or, in version 1, forks that fill the file.
fn is_macbinary(head: &[u8], len: u64) -> bool {
    const HEADER_LEN: usize = 128;
    const ZERO_BYTES: [usize; 3] = [0, 74, 82];
    const NAME_LEN: usize = 1;
    const MAX_NAME_LEN: u8 = 63;
    const FORK_LENS: [usize; 2] = [83, 87];
    const CRC: usize = 124;

    let Some(header) = head.first_chunk::<HEADER_LEN>() else { return false };
    let padded = |len: u64| len.next_multiple_of(HEADER_LEN as u64);
    let forks = FORK_LENS.map(|at| padded(be(&header[at..][..size_of::<u32>()])));
    let crc = Crc::<u16>::new(&CRC_16_XMODEM).checksum(&header[..CRC]);
    ZERO_BYTES.iter().all(|&at| header[at] == 0)
        && (1..=MAX_NAME_LEN).contains(&header[NAME_LEN])
        && (header[CRC..].starts_with(&crc.to_be_bytes())
            || HEADER_LEN as u64 + forks.iter().sum::<u64>() == padded(len))
}

/// A GDI has the number of tracks, and then lines like `1 0 4 2352 track01.bin 0`.
fn is_gdi(head: &[u8]) -> bool {
    let text = String::from_utf8_lossy(head);
    let mut lines = text.lines().map(|line| line.split_whitespace().collect::<Vec<_>>());
    let has_count = matches!(lines.next().as_deref(), Some([count]) if count.parse::<u8>().is_ok());
    has_count && matches!(lines.next().as_deref(), Some(["1" | "01", _, "0" | "4", _, _, _, ..]))
}
