//! Formats that are not read. The signatures are those of libmirage, Aaru and file(1).

use super::{assert_holds, iso};
use crate::assert_refused;
use crate::fixtures::{Scratch, sample};
use crate::host::Host;

const HEADERS: &[(&[u8], &str)] = &[
    (b"DAA\0\0\0\0\0\0\0\0\0\0\0\0\0", "DAA"),
    (b"GBI\0\0\0\0\0\0\0\0\0\0\0\0\0", "GBI"),
    (b"IsZ!", "ISZ"),
    (b"BWT5 STREAM SIGN", "B6T"),
    (b"BLINDWRITE TOC FILE", "BWT"),
    (b"MEDIA DESCRIPTOR\x02\x01", "MDX"),
    (b"Adaptec CeQuadrat VirtualCD File", "C2D"),
    (b"Roxio Image File Format 3.0", "C2D"),
    (b"RIFF\x01\x02\x03\x04imag", "CIF"),
    (b"AARUFRMT", "AaruFormat"),
    (b"DAX\0", "DAX"),
    (b"JISO", "JSO"),
    (b"\0PBP", "PBP"),
    (b"RVZ\x01", "RVZ"),
    (b"WIA\x01", "WIA"),
    (b"\x01\xc0\x0b\xb1", "GCZ"),
    (b"WBFS", "WBFS"),
    (b"CISO\0\0\x20\0\x01\x01\0\0\0\0\0\0\0\0\0\0\0\0\x01\x01", "Wii CISO"),
    (b"WII\x01DISC", "WDF"),
    (b"encrcdsa", "encrypted DMG"),
    (b"\0\x05\x16\0\0\x02\0\0", "AppleSingle"),
    (b"LZIP\x01", "lzip"),
    (b"\x1f\x9d\x90", "uncompress"),
    (b"Rar!\x1a\x07\x01\0", "RAR"),
];

#[test]
fn a_known_header_is_refused_by_name_unless_it_begins_an_iso() {
    let scratch = Scratch::new();
    let iso = iso(&scratch);
    let sheet = scratch.file("a.cue", "FILE a.img BINARY\nTRACK 1 MODE1/2048\nINDEX 1 0:0:0");
    for (header, name) in HEADERS {
        assert_refused(&scratch.file("a.img", [header, &iso[..]].concat()), &["a.img", name]);
        assert_refused(&sheet, &["a.img", name]);
        let begins_alike = [header, &iso[header.len()..]].concat();
        assert_holds(&scratch.file("a.img", &begins_alike), &begins_alike);
    }
}

#[test]
fn a_known_trailer_is_refused_by_name_whatever_sectors_come_before_it() {
    let scratch = Scratch::new();
    let iso = iso(&scratch);
    let raw = Host::with_image(&scratch.path("disc.iso")).raw(0..100);
    for sectors in [&iso, &raw] {
        for (trailer, name) in [
            (b"\x04\0\0\x80\0\x10\0\0".to_vec(), "CDI"),
            (b"\x06\0\0\x80\x08\0\0\0".to_vec(), "CDI"),
            ([&b"bbis"[..], &[0; 60]].concat(), "UIF"),
            (b"cdsaencr".to_vec(), "encrypted DMG"),
        ] {
            assert_refused(&scratch.file("a.iso", [&sectors[..], &trailer].concat()), &[name]);
        }
    }
}

#[test]
fn macbinary_gdi_and_pdi_are_refused_without_a_signature() {
    let scratch = Scratch::new();
    let iso = iso(&scratch);
    let mut header = b"\0\x08disc.iso".to_vec();
    header.resize(128, 0);
    header[83..87].copy_from_slice(&(iso.len() as u32).to_be_bytes());
    assert_refused(&scratch.file("a.bin", [&header[..], &iso].concat()), &["MacBinary", "unar"]);
    header[122..124].fill(129);
    let crc = crc::Crc::<u16>::new(&crc::CRC_16_XMODEM).checksum(&header[..124]);
    header[124..126].copy_from_slice(&crc.to_be_bytes());
    assert_refused(&scratch.file("b.bin", [&header, &iso[..9999]].concat()), &["MacBinary"]);

    assert_refused(&scratch.file("a.pdi", [&[0; 304][..], &iso].concat()), &["PDI", "pdi2iso"]);
    assert_refused(
        &scratch.file("a.txt", "3\r\n1 0 4 2352 \"a b.bin\" 0\r\n"),
        &["Dreamcast GD-ROM"],
    );
    let Some(gdi) = sample("images/GD-ROM.gdi") else { return };
    assert_refused(&gdi, &["Dreamcast GD-ROM"]);
}
