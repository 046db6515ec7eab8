//! Debian has no ECM encoder, so the files are built here. The EDC and parity that the format
//! leaves out are checked against public sectors, and against the equations of ECMA-130.

use crate::album::music;
use crate::fixtures::{Scratch, pattern, sample};
use crate::host::Host;
use crate::{assert_refused, assert_same_disc};

const SYNC: &[u8] = b"\0\xff\xff\xff\xff\xff\xff\xff\xff\xff\xff\0";
pub const END: &[u8] = b"\xfc\xff\xff\xff\x3f";

pub fn record_header(kind: u8, count: usize) -> Vec<u8> {
    let (mut bytes, mut rest) = (vec![kind | ((count - 1) as u8 & 31) << 2], (count - 1) >> 5);
    while rest > 0 {
        *bytes.last_mut().unwrap() |= 0x80;
        bytes.push(rest as u8 & 0x7f);
        rest >>= 7;
    }
    bytes
}

/// ECMA-130 14.3.
fn edc(bytes: &[u8]) -> [u8; 4] {
    let step = |crc: u32, _| (crc >> 1) ^ ((crc & 1) * 0xd801_8001);
    bytes.iter().fold(0, |crc, &byte| (0..8).fold(crc ^ u32::from(byte), step)).to_le_bytes()
}

/// The parity of a form 1 sector, whose header counts as zeros (ECMA-130 annex A).
fn add_parity(sector: &mut [u8]) {
    let double = |symbol: u8| (symbol << 1) ^ ((symbol >> 7) * 0x1d);
    let mut complete = |plane: usize, words: Vec<usize>, parity: [usize; 2]| {
        let symbols = words.iter().map(|word| sector[12 + 2 * word + plane]);
        let (sum, weighted) = symbols.fold((0, 0), |(s, w), x| (s ^ x, double(w ^ x)));
        let first = (0..=255).find(|&p| double(weighted ^ p) ^ sum ^ p == 0).unwrap();
        sector[12 + 2 * parity[0] + plane] = first;
        sector[12 + 2 * parity[1] + plane] = sum ^ first;
    };
    for plane in 0..2 {
        for n in 0..43 {
            complete(plane, (0..24).map(|m| 43 * m + n).collect(), [43 * 24 + n, 43 * 25 + n]);
        }
        for n in 0..26 {
            complete(
                plane,
                (0..43).map(|m| (44 * m + 43 * n) % 1118).collect(),
                [1118 + n, 1144 + n],
            );
        }
    }
}

/// Every third sector is of form 2.
pub fn mode_2_sectors(count: u32) -> Vec<u8> {
    let sector = |lba: u32| {
        let (sub_mode, len) = if lba % 3 == 1 { (0x20, 2324) } else { (0x08, 2048) };
        let body = [&[1, 2, sub_mode, 0].repeat(2), &pattern(lba..lba + 2)[..len]].concat();
        let mut sector = [SYNC, &[0; 4], &body, &edc(&body)].concat();
        if sector.len() < 2352 {
            sector.resize(2352, 0);
            add_parity(&mut sector);
        }
        let bcd = |value: u32| (value / 10 * 16 + value % 10) as u8;
        sector[12..16].copy_from_slice(&[0, bcd(lba / 75 + 2), bcd(lba % 75), 2]);
        sector
    };
    (0..count).flat_map(sector).collect()
}

pub fn pack(sectors: &[u8]) -> Vec<u8> {
    let items = |sector: &[u8]| match (sector.starts_with(SYNC), sector[15], sector[18] & 0x20) {
        (false, ..) => vec![(0, sector.to_vec())],
        (_, 1, _) => vec![(1, [&sector[12..15], &sector[16..2064]].concat())],
        (_, _, 0) => vec![(0, sector[..16].to_vec()), (2, sector[20..2072].to_vec())],
        _ => vec![(0, sector[..16].to_vec()), (3, sector[20..2348].to_vec())],
    };
    let items: Vec<(u8, Vec<u8>)> = sectors.chunks(2352).flat_map(items).collect();
    let mut file = b"ECM\0".to_vec();
    for run in items.chunk_by(|a, b| a.0 == b.0) {
        let bytes: Vec<u8> = run.iter().flat_map(|item| item.1.clone()).collect();
        file.extend(record_header(run[0].0, if run[0].0 == 0 { bytes.len() } else { run.len() }));
        file.extend(bytes);
    }
    [&file, END, &edc(sectors)].concat()
}

#[test]
fn mode_2_and_audio_come_back_exactly_alone_or_through_a_sheet() {
    let scratch = Scratch::new();
    let data = mode_2_sectors(300);
    let alone = scratch.file("alone.ecm", pack(&data));
    assert!(Host::with_image(&alone).raw(0..300) == data);

    let sectors = [data, music(300..600)].concat();
    let sheet = |name: &str| {
        format!(
            "FILE {name} BINARY\nTRACK 1 MODE2/2352\nINDEX 1 0:0:0\nTRACK 2 AUDIO\nINDEX 1 0:4:0"
        )
    };
    scratch.file("plain.bin", &sectors);
    scratch.file("game.bin.ecm", pack(&sectors));
    scratch.sh("split -b 500000 -a 3 --numeric-suffixes=1 game.bin.ecm split.ecm.");
    let plain = scratch.file("plain.cue", sheet("plain.bin"));
    for name in ["GAME.BIN", "game.bin.ecm", "split.ecm.001"] {
        assert_same_disc(&scratch.file("a.cue", sheet(name)), &plain);
    }
}

#[test]
fn mode_1_comes_back_exactly() {
    let scratch = Scratch::new();
    let sectors = Host::with_image(&scratch.patterned("a.iso", 300)).raw(0..300);
    let path = scratch.file("a.bin.ecm", pack(&sectors));
    super::assert_holds(&path, &pattern(0..300));

    let Some(public) = sample("raw/isofs-m1.bin") else { return };
    let sectors = std::fs::read(public).unwrap();
    assert!(Host::with_image(&scratch.file("b.bin.ecm", pack(&sectors))).raw(0..302) == sectors);
}

#[test]
fn a_file_that_is_cut_short_or_too_long_is_refused() {
    let (scratch, file) = (Scratch::new(), pack(&mode_2_sectors(3)));
    for len in [4, 3000, file.len() - 6, file.len() - 1] {
        assert_refused(&scratch.file("a.ecm", &file[..len]), &["a.ecm", "cut short"]);
    }
    let huge = [&b"ECM\0"[..], &record_header(1, 1 << 30)].concat();
    assert_refused(&scratch.file("a.ecm", huge), &["16 GiB", "unecm"]);
}
