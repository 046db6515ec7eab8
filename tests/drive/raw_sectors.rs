//! READ CD (MMC-2 6.1.13) and the mode 1 sector (ECMA-130).

use vhost_cdrom::disc::Disc;

use crate::cdb::*;
use crate::fixtures::{pattern, sample};
use crate::host::*;

#[test]
fn generated_sectors_equal_those_of_a_real_disc() {
    let Some(path) = sample("raw/isofs-m1.bin") else { return };
    let real = std::fs::read(path).unwrap();
    let user_data = real.chunks(2352).flat_map(|sector| &sector[16..2064]).copied().collect();
    let mut host = Host::with(Disc::from_user_data(user_data).unwrap());
    assert!(host.good(&read_cd(0, 302, 0xf8)) == real);
}

/// Checks a sector against the equations of ECMA-130 14.3 and annex A.
#[test]
fn a_generated_sector_satisfies_its_codes() {
    let sector = Host::with(cd()).good(&read_cd(299, 1, 0xf8));
    assert_eq!(sector[..16], hex("00 ff*10 00 00 05 74 01"));
    assert!(sector[16..2064] == pattern(299..300));
    assert_eq!(sector[2068..2076], [0; 8]);

    let divide = |rest: u32, _| (rest >> 1) ^ if rest & 1 == 1 { 0xd801_8001 } else { 0 };
    let edc_rest = sector[..2068].iter().fold(0, |r, &b| (0..8).fold(r ^ u32::from(b), divide));
    assert_eq!(edc_rest, 0);

    let times_alpha = |x: u8| (x << 1) ^ if x >= 0x80 { 0x1d } else { 0 };
    let p_words = (0..43).map(|n| (0..26).map(|m| 43 * m + n).collect::<Vec<usize>>());
    let q_words = (0..26)
        .map(|n| (0..43).map(|m| (44 * m + 43 * n) % 1118).chain([1118 + n, 1144 + n]).collect());
    for words in p_words.chain(q_words) {
        for plane in 0..2 {
            let symbols = words.iter().map(|word| sector[12 + 2 * word + plane]);
            assert_eq!(symbols.fold((0, 0), |(a, b), s| (a ^ s, times_alpha(b) ^ s)), (0, 0));
        }
    }
}

#[test]
fn field_combinations_follow_table_93() {
    let mut host = Host::with(cd());
    let whole = host.good(&read_cd(7, 1, 0xf8));
    #[rustfmt::skip]
    let legal = [
        (0x00, 0, 0), (0x10, 16, 2048), (0x18, 16, 2336), (0x20, 12, 4), (0x30, 12, 2052),
        (0x38, 12, 2340), (0x40, 0, 0), (0x50, 16, 2048), (0x58, 16, 2336), (0x60, 12, 4),
        (0x70, 12, 2052), (0x78, 12, 2340), (0xa0, 0, 16), (0xb0, 0, 2064), (0xb8, 0, 2352),
        (0xe0, 0, 16), (0xf0, 0, 2064),
    ];
    for (fields, start, len) in legal {
        let part = &whole[start..start + len];
        assert!(host.good(&read_cd(7, 1, fields)) == part, "{fields:x}");
        assert!(host.good(&read_cd(7, 1, fields | 2)) == [part, &[0; 294]].concat());
        assert!(host.good(&read_cd(7, 1, fields | 4)) == [part, &[0; 296]].concat());
    }
    for fields in [0x28, 0x48, 0x68, 0x90, 0x98, 0xa8, 0xc0, 0xc8, 0xd0, 0xd8, 0xe8, 0x16] {
        assert_eq!(host.error(&read_cd(7, 1, fields)), INVALID_FIELD, "{fields:x}");
    }
}

#[test]
fn the_expected_sector_type_and_the_medium_must_match() {
    let mut host = Host::with(cd());
    host.good(&hex("be 08 00*4 00 00 01 10 00 00"));
    host.refuses("be 04 00*4 00 00 01 10 00 00", (5, 0x64, 0));
    host.refuses("be 18 00*4 00 00 01 10 00 00", INVALID_FIELD);
    Host::with(dvd()).refuses("be 00 00*4 00 00 01 10 00 00", (5, 0x30, 2));
}

#[test]
fn read_cd_msf_reads_up_to_but_not_including_the_end() {
    let mut host = Host::with(cd());
    assert!(host.good(&hex("b9 00 00 00 02 4a 00 03 01 10 00 00")) == pattern(74..76));
    host.expect("b9 00 00 00 03 00 00 03 00 10 00 00", "");
    host.refuses("b9 00 00 00 03 01 00 03 00 10 00 00", INVALID_FIELD);
    host.refuses("b9 00 00 00 02 4b 00 03 01 10 00 00", INVALID_FIELD);
}
