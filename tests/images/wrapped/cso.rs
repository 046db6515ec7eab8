//! CSO and ZSO, built here from maxcso's description of them.

use super::{assert_holds, bad_sectors, deflate, iso};
use crate::assert_refused;
use crate::fixtures::{Scratch, sample};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Variant {
    Cso1,
    Cso2,
    Zso,
}

pub fn header(variant: Variant, len: u64, block_len: usize, shift: u8) -> Vec<u8> {
    let signature = if variant == Variant::Zso { b"ZISO\x18\0\0\0" } else { b"CISO\x18\0\0\0" };
    let version = if variant == Variant::Cso2 { 2 } else { 1 };
    let block_len = (block_len as u32).to_le_bytes();
    [&signature[..], &len.to_le_bytes(), &block_len, &[version, shift, 0, 0]].concat()
}

pub fn pack(data: &[u8], variant: Variant, block_len: usize, shift: u8) -> Vec<u8> {
    let mut file = header(variant, data.len() as u64, block_len, shift);
    file.resize(24 + 4 * (data.len().div_ceil(block_len) + 1), 0);
    let begin_block = |file: &mut Vec<u8>, number: usize, flag: bool| {
        file.resize(file.len().next_multiple_of(1 << shift), b'X');
        let entry = (file.len() >> shift) as u32 | u32::from(flag) << 31;
        file[24 + 4 * number..][..4].copy_from_slice(&entry.to_le_bytes());
    };
    for (number, block) in data.chunks(block_len).enumerate() {
        let is_lz4 = variant == Variant::Zso || variant == Variant::Cso2 && number % 2 == 0;
        let packed = if is_lz4 { lz4_flex::compress(block) } else { deflate(block) };
        let is_stored = packed.len().next_multiple_of(1 << shift) >= block_len;
        let flag = if variant == Variant::Cso2 { is_lz4 && !is_stored } else { is_stored };
        begin_block(&mut file, number, flag);
        file.extend(if is_stored { block } else { &packed });
    }
    begin_block(&mut file, data.len().div_ceil(block_len), false);
    file
}

#[test]
fn each_variant_holds_its_iso_with_any_block_size_and_padding() {
    let scratch = Scratch::new();
    let iso = iso(&scratch);
    for variant in [Variant::Cso1, Variant::Cso2, Variant::Zso] {
        for (block_len, shift) in [(2048, 0), (2048, 6), (16_384, 2), (1 << 17, 11)] {
            let name = format!("{variant:?}-{block_len}-{shift}.iso");
            assert_holds(&scratch.file(&name, pack(&iso, variant, block_len, shift)), &iso);
        }
    }
}

#[test]
fn the_public_samples_hold_their_iso() {
    let Some(iso) = sample("images/UMD.iso") else { return };
    for extension in ["cso", "zso"] {
        assert_holds(&iso.with_extension(extension), &std::fs::read(&iso).unwrap());
    }
}

#[test]
fn a_damaged_block_is_a_read_error_there_and_nowhere_else() {
    let (scratch, data) = (Scratch::new(), b"12345678".repeat(256 * 300));
    for variant in [Variant::Cso1, Variant::Zso] {
        let mut file = pack(&data, variant, 2048, 0);
        let start = u32::from_le_bytes(file[24 + 4 * 200..][..4].try_into().unwrap());
        file[start as usize..][..4].fill(0xff);
        assert_eq!(bad_sectors(&scratch.file("a.cso", file), &data), [200]);
    }
}

#[test]
fn a_file_that_is_cut_short_or_past_a_limit_is_refused() {
    let scratch = Scratch::new();
    let good = pack(&iso(&scratch), Variant::Cso1, 2048, 0);
    for len in [10, 100, good.len() - 1] {
        assert_refused(&scratch.file("a.cso", &good[..len]), &["a.cso", "cut short"]);
    }
    for (at, value, cause) in [(15, 0xff, "cut short"), (19, 1, "limits"), (20, 3, "version 3")] {
        let mut file = good.clone();
        file[at] = value;
        assert_refused(&scratch.file("a.cso", file), &[cause]);
    }
    let twice = pack(&good, Variant::Zso, 2048, 0);
    assert_refused(&scratch.file("a.zso", twice), &["another packed image"]);
}
