//! Images that are read in place through a wrapper, and wrappers that are refused.

mod chd_parents;
mod cso;
mod dmg;
mod ecm;
mod parts;
mod refused;
mod scaling;

use std::io::Write;
use std::path::Path;

use flate2::Compression;
use flate2::write::DeflateEncoder;
use proptest::prelude::*;

use crate::cdb::read_10;
use crate::fixtures::{Scratch, pattern};
use crate::host::Host;

/// Writes `disc.iso`, which has zeros, text and bytes that do not compress.
fn iso(scratch: &Scratch) -> Vec<u8> {
    scratch.file("files/noise", pattern(0..60));
    scratch.file("files/text", (0..30_000).map(|n| format!("line {n}\n")).collect::<String>());
    scratch.sh("xorriso -as mkisofs -quiet -no-pad -V WRAPPED -o disc.iso files");
    std::fs::read(scratch.path("disc.iso")).unwrap()
}

fn deflate(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = DeflateEncoder::new(Vec::new(), Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

/// Reads single sectors in no order, and then all of them in runs.
#[track_caller]
fn assert_holds(path: &Path, user_data: &[u8]) {
    let (mut host, sectors) = (Host::with_image(path), user_data.len() / 2048);
    assert_eq!(host.starts(), [0, sectors as i32], "{path:?}");
    let jumps = (1..40).map(|n| (n * 977 % sectors, 1));
    for (lba, count) in jumps.chain((0..sectors).step_by(50).map(|n| (n, 50.min(sectors - n)))) {
        let data = host.good(&read_10(lba as u32, count as u16));
        assert!(data == user_data[lba * 2048..][..count * 2048], "{path:?} differs at {lba}");
    }
}

/// The sectors that cannot be read. Each of the others has to be right.
#[track_caller]
fn bad_sectors(path: &Path, user_data: &[u8]) -> Vec<usize> {
    let mut host = Host::with_image(path);
    let is_bad = |(lba, expected): &(usize, &[u8])| {
        let (completion, data) = host.run(&read_10(*lba as u32, 1), &[]);
        assert!(completion.sense.is_some() || data == *expected, "{lba}");
        completion.sense.is_some()
    };
    user_data.chunks(2048).enumerate().filter(is_bad).map(|(lba, _)| lba).collect()
}

/// The files are small and stay in the folder, so that the fuzzer gets them whole as seeds.
#[test]
fn no_change_to_a_wrapper_makes_opening_or_reading_panic() {
    let (scratch, data) = (Scratch::new(), b"a few words ".repeat(1024));
    let images = [
        ("a.cso", cso::pack(&data, cso::Variant::Cso1, 2048, 0)),
        ("b.cso", cso::pack(&data, cso::Variant::Cso2, 4096, 2)),
        ("a.zso", cso::pack(&data, cso::Variant::Zso, 2048, 4)),
        ("a.dmg", dmg::pack(&scratch, &data, 2048, &dmg::PACKED_TYPES)),
        ("a.ecm", ecm::pack(&ecm::mode_2_sectors(2))),
    ];
    for (name, bytes) in &images {
        vhost_cdrom::image::open(scratch.file(name, bytes)).unwrap();
    }
    let changes = prop::collection::vec(
        (any::<prop::sample::Index>(), prop_oneof![Just(0xff), Just(b'A'), any::<u8>()]),
        1..5,
    );
    proptest!(crate::seeded::cases(1500), |(image in 0..images.len(), changes in changes)| {
        let mut bytes = images[image].1.clone();
        changes.iter().for_each(|(at, value)| *at.get_mut(&mut bytes) = *value);
        match vhost_cdrom::image::open(scratch.file("changed", bytes)) {
            Err(error) => prop_assert!(error.to_string().contains("changed")),
            Ok(image) => _ = Host::with(image.disc).run(&read_10(0, 2), &[]),
        }
    });
}
