//! Debian has nothing that writes a DMG. Those built here are checked with dmg2img and 7-Zip.

use base64::Engine;
use base64::prelude::BASE64_STANDARD;

use super::{assert_holds, bad_sectors, iso};
use crate::assert_refused;
use crate::fixtures::{Scratch, pattern, sample};

const ZEROS: u32 = 2;
const RAW: u32 = 1;
const ADC: u32 = 0x8000_0004;
pub const ZLIB: u32 = 0x8000_0005;
const BZIP2: u32 = 0x8000_0006;
const LZFSE: u32 = 0x8000_0007;
const XZ: u32 = 0x8000_0008;
pub const PACKED_TYPES: [u32; 5] = [ADC, ZLIB, BZIP2, LZFSE, XZ];

/// ADC with literals, and with a match wherever 16 bytes repeat the byte before them.
fn adc(bytes: &[u8]) -> Vec<u8> {
    let run = |(n, run): (usize, &[u8])| match n > 0 && *run == [bytes[n * 16 - 1]; 16] {
        true => vec![(16 - 3) << 2, 0],
        false => [&[0x80 | 15], run].concat(),
    };
    bytes.chunks(16).enumerate().flat_map(run).collect()
}

pub fn encode(scratch: &Scratch, kind: u32, bytes: &[u8]) -> Vec<u8> {
    let through = |command: &str| {
        scratch.file("chunk", bytes);
        scratch.sh(&format!("{command} <chunk >chunk.packed"));
        std::fs::read(scratch.path("chunk.packed")).unwrap()
    };
    let mut packed = Vec::new();
    match kind {
        ZEROS => {}
        ADC => packed = adc(bytes),
        ZLIB => {
            let mut encoder = flate2::read::ZlibEncoder::new(bytes, Default::default());
            std::io::copy(&mut encoder, &mut packed).unwrap();
        }
        BZIP2 => packed = through("bzip2"),
        LZFSE => _ = lzfse_rust::encode_bytes(bytes, &mut packed).unwrap(),
        XZ => packed = through("xz -1 --check=none"),
        _ => packed = bytes.to_vec(),
    }
    packed
}

/// A chunk's type, its length in sectors, and its offset and length in the file.
pub type Entry = (u32, u64, u64, u64);

/// The property list and the trailer that follow `data_len` bytes. The chunks form two partitions.
pub fn tail(chunks: &[Entry], data_len: u64) -> Vec<u8> {
    let (mut tables, mut first) = (String::new(), 0_u64);
    for (id, partition) in chunks.chunks(chunks.len().div_ceil(2)).enumerate() {
        let (mut entries, mut sectors) = (Vec::new(), 0);
        for &(kind, count, offset, len) in partition.iter().chain(&[(u32::MAX, 0, data_len, 0)]) {
            let fields = [u64::from(kind) << 32, sectors, count, offset, len];
            entries.extend(fields.map(u64::to_be_bytes).concat());
            sectors += count;
        }
        let mut table = [*b"mish\0\0\0\x01", first.to_be_bytes(), sectors.to_be_bytes()].concat();
        table.resize(200, 0);
        table.extend((partition.len() as u32 + 1).to_be_bytes());
        tables += &format!(
            "<dict><key>Data</key><data>\n\t{}\n</data><key>ID</key><string>{id}</string>\
             <key>Name</key><string>part</string></dict>\n",
            BASE64_STANDARD.encode([table, entries].concat())
        );
        first += sectors;
    }
    let plist = format!(
        "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<plist version=\"1.0\">\n<dict>\
         <key>resource-fork</key><dict><key>blkx</key><array>\n{tables}</array></dict></dict>\n\
         </plist>\n"
    );
    let mut trailer = b"koly\0\0\0\x04\0\0\x02\0\0\0\0\x01".to_vec();
    trailer.resize(512, 0);
    for (at, value) in [(32, data_len), (216, data_len), (224, plist.len() as u64), (492, first)] {
        trailer[at..at + 8].copy_from_slice(&value.to_be_bytes());
    }
    [plist.into_bytes(), trailer].concat()
}

/// The chunks take `kinds` in turn, but a chunk of zeros is not stored.
pub fn pack(scratch: &Scratch, data: &[u8], chunk_len: usize, kinds: &[u32]) -> Vec<u8> {
    let (mut file, mut chunks) = (Vec::new(), Vec::new());
    for (chunk, &kind) in data.chunks(chunk_len).zip(kinds.iter().cycle()) {
        let kind = if chunk.iter().all(|&byte| byte == 0) { ZEROS } else { kind };
        let packed = encode(scratch, kind, chunk);
        chunks.push((kind, chunk.len() as u64 / 512, file.len() as u64, packed.len() as u64));
        file.extend(packed);
    }
    let tail = tail(&chunks, file.len() as u64);
    [file, tail].concat()
}

#[test]
fn each_kind_of_chunk_reads_as_another_tool_reads_it() {
    let scratch = Scratch::new();
    let data = [iso(&scratch), vec![0; 300 * 2048]].concat();
    scratch.file("expected", &data);
    for kind in PACKED_TYPES.into_iter().chain([RAW]) {
        let path = scratch.file("a.dmg", pack(&scratch, &data, 201 * 512, &[kind]));
        scratch.sh(match kind {
            LZFSE | XZ => "7zz x -tdmg -so a.dmg | cmp - expected",
            _ => "dmg2img -s a.dmg a.img; cmp a.img expected",
        });
        assert_holds(&path, &data);
    }
}

#[test]
fn the_trailer_of_an_unpacked_dmg_is_no_sector_but_a_dmg_in_an_iso_is() {
    let scratch = Scratch::new();
    let iso = iso(&scratch);
    let dmg = pack(&scratch, &iso, iso.len(), &[RAW]);
    assert_holds(&scratch.file("a.iso", &dmg), &iso);

    // Its volume is in its place, and the file is shorter than that volume, as zeros are left out.
    scratch.sh("mkdir zeros; truncate -s 1M zeros/file; genisoimage -quiet -o zeros.iso zeros");
    let sparse = std::fs::read(scratch.path("zeros.iso")).unwrap();
    assert_holds(&scratch.file("c.iso", pack(&scratch, &sparse, 64 << 10, &[RAW])), &sparse);

    let mut ends_with_dmg = iso.clone();
    ends_with_dmg[iso.len() - 512..].copy_from_slice(&dmg[dmg.len() - 512..]);
    assert_holds(&scratch.file("b.iso", &ends_with_dmg), &ends_with_dmg);
}

/// dmg2img is no reference here, as it leaves out the backup partition table.
#[test]
fn the_public_samples_read_as_qemu_reads_them() {
    let scratch = Scratch::new();
    for name in ["images/hfsplus_zlib.dmg", "faults/packed.dmg"] {
        let Some(path) = sample(name) else { return };
        scratch.sh(&format!("qemu-img convert -f dmg {path:?} a.img; truncate -s %2048 a.img"));
        assert_holds(&path, &std::fs::read(scratch.path("a.img")).unwrap());
    }
}

#[test]
fn a_damaged_chunk_is_a_read_error_there_and_nowhere_else() {
    let (scratch, data) = (Scratch::new(), pattern(0..400));
    let mut file = pack(&scratch, &data, 40 * 2048, &[ZLIB]);
    let within_eighth_chunk = file.len() * 3 / 4;
    file[within_eighth_chunk] ^= 1;
    assert_eq!(bad_sectors(&scratch.file("a.dmg", file), &data), Vec::from_iter(280..320));
}

#[test]
fn a_dmg_that_cannot_be_read_whole_is_refused() {
    let scratch = Scratch::new();
    let with = |chunk: Entry| [vec![1; 2048], tail(&[chunk], 2048)].concat();
    let with_field = |at: usize, value: &[u8]| {
        let mut file = with((RAW, 4, 0, 2048));
        let start = file.len() - 512 + at;
        file[start..][..value.len()].copy_from_slice(value);
        file
    };
    for (file, cause) in [
        (with((0x8000_0009, 4, 0, 2048)), "unknown type 0x80000009"),
        (with((ZLIB, 1 << 20, 0, 2048)), "over 64 MiB"),
        (with((ZLIB, 4, 1 << 20, 2048)), "cut short"),
        (with((RAW, 8, 0, 2048)), "makes no sense"),
        (with((ZEROS, 1 << 60, 0, 0)), "makes no sense"),
        (with_field(63, &[2]), "one segment"),
        (with_field(224, &[0; 8]), "no property list"),
        (with_field(224, &[1]), "over 32 MiB"),
        (with_field(499, &[8]), "last sector"),
    ] {
        assert_refused(&scratch.file("a.dmg", file), &["a.dmg", cause]);
    }
}

#[test]
fn a_dmg_that_has_lost_its_end_is_refused() {
    let scratch = Scratch::new();
    let data = iso(&scratch);
    for kind in PACKED_TYPES.into_iter().filter(|kind| ![BZIP2, XZ].contains(kind)) {
        let whole = pack(&scratch, &data, 201 * 512, &[kind]);
        for (name, len) in
            [("a.iso", whole.len() - 512), ("a.iso", whole.len() - 1), ("a.dmg", 5001)]
        {
            assert_refused(&scratch.file(name, &whole[..len]), &[name, "lost its end"]);
        }
        if kind != ADC {
            assert_refused(&scratch.file("a.iso", &whole[..4096]), &["lost its end"]);
        }
    }
    // A read-write DMG is plain sectors, and never had a trailer.
    assert_holds(&scratch.file("plain.dmg", pattern(0..40)), &pattern(0..40));
    let Some(path) = sample("images/hfsplus_zlib.dmg") else { return };
    assert_refused(
        &scratch.file("b.iso", &std::fs::read(path).unwrap()[..4096]),
        &["lost its end"],
    );
}
