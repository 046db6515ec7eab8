//! READ, VERIFY and SEEK.

use std::fs::File;
use std::os::unix::fs::FileExt;

use vhost_cdrom::disc::{Disc, MediumKind};
use vhost_cdrom::drive::Outcome;
use vhost_cdrom::scsi::Status;

use crate::cdb::*;
use crate::fixtures::{Scratch, pattern};
use crate::host::*;

#[test]
fn every_size_of_read_returns_the_sectors() {
    let mut host = Host::with(cd());
    for cdb in [
        "08 00 01 02 03 00",
        "28 00 00 00 01 02 00 00 03 00",
        "a8 00 00 00 01 02 00 00 00 03 00 00",
        "88 00 00*6 01 02 00 00 00 03 00 00",
    ] {
        assert!(host.good(&hex(cdb)) == pattern(258..261), "{cdb}");
    }
}

#[test]
fn a_length_of_zero_means_256_only_to_read_6() {
    let mut host = Host::with(cd());
    assert!(host.good(&hex("08 00 00 01 00 00")) == pattern(1..257));
    host.expect("28 00 00 00 00 01 00 00 00 00", "");
}

#[test]
fn the_lun_bits_of_an_old_host_are_not_part_of_the_address() {
    assert!(Host::with(cd()).good(&hex("08 20 00 05 01 00")) == pattern(5..6));
}

#[test]
fn a_read_past_the_end_names_the_first_invalid_address() {
    let mut host = Host::with(cd());
    assert!(host.good(&read_10(299, 1)) == pattern(299..300));
    assert_eq!(host.sense(&read_10(299, 2)), hex("f0 00 05 00 00 01 2c 0a 00*4 21 00 00*4"));
    assert_eq!(host.sense(&read_10(1000, 1))[3..7], hex("00 00 03 e8"));
    assert_eq!(host.error(&read_10(u32::MAX, 2)), OUT_OF_RANGE);
    // An address of over 32 bits does not fit the information field.
    assert_eq!(host.sense(&hex("88 00 ff*8 ff*4 00 00")), hex("70 00 05 00*4 0a 00*4 21 00 00*4"));
}

#[test]
fn a_buffer_that_is_too_small_is_an_overrun() {
    let mut host = Host::with(cd());
    let Outcome::Ready(response) = host.submit(0, &read_10(0, 2), &[]) else { panic!() };
    let mut buffer = [0xee; 4095];
    let completion = host.drive.deliver(response, &mut buffer);
    assert_eq!((completion.overrun, completion.data_in_len), (true, 0));
    assert_eq!(buffer, [0xee; 4095]);
}

#[test]
fn a_last_partial_sector_is_padded_with_zeros() {
    let scratch = Scratch::new();
    let mut host = Host::with_image(&scratch.file("odd.iso", [7; 2048 + 100]));
    host.expect("25 00*9", "00 00 00 01 00 00 08 00");
    host.expect("28 00 00*4 00 00 02 00", "07*2148 00*1948");
}

#[test]
fn the_profile_follows_from_the_size() {
    assert_eq!(blank_disc(360_000).kind(), MediumKind::CdRom);
    assert_eq!(blank_disc(360_001).kind(), MediumKind::DvdRom);
    assert!(Disc::from_user_data(Vec::new()).is_err());
}

#[test]
fn the_end_of_a_25_gb_image_can_be_read() {
    let scratch = Scratch::new();
    let path = scratch.sparse("big.iso", 12_219_392);
    let file = File::options().write(true).open(&path).unwrap();
    file.write_all_at(&pattern(9..10), 12_219_391 * 2048).unwrap();
    let mut host = Host::with_image(&path);
    host.expect("25 00*9", "00 ba 73 ff 00 00 08 00");
    assert!(host.good(&read_10(12_219_391, 1)) == pattern(9..10));
}

#[test]
fn an_image_that_shrinks_gives_its_good_sectors_and_a_medium_error() {
    let scratch = Scratch::new();
    let path = scratch.patterned("disc.iso", 20);
    let mut host = Host::with_image(&path);
    host.good(&read_10(0, 20));
    File::options().write(true).open(&path).unwrap().set_len(10 * 2048 + 7).unwrap();

    let (completion, data) = host.run(&read_10(8, 5), &[]);
    assert_eq!(completion.status, Status::CheckCondition);
    let sense = hex("f0 00 03 00 00 00 0a 0a 00*4 11 00 00*4");
    assert_eq!(completion.sense.unwrap().to_fixed_format()[..], sense);
    assert!(data == pattern(8..10));
    assert_eq!(host.good(REQUEST_SENSE), sense);

    for verify in ["2f 00 00*4 00 00 14 00", "af 00 00*7 14 00 00", "8f 00 00*11 14 00 00"] {
        assert_eq!(host.sense(&hex(verify)), sense);
    }
    host.expect("2f 00 00*4 00 00 0a 00", "");
}

#[test]
fn verify_does_not_compare() {
    let mut host = Host::with(cd());
    host.refuses("2f 02 00*4 00 00 01 00", INVALID_FIELD);
    host.refuses("2f 00 00*4 00 01 2d 00", OUT_OF_RANGE);
}

#[test]
fn seeks_and_reads_move_the_pickup() {
    let mut host = Host::with(cd());
    host.good(&hex("2b 00 00 00 01 05 00 00 00 00"));
    assert_eq!(host.good(MECHANISM_STATUS), hex("00 00 00 01 05 00 00 00"));
    host.good(&hex("0b 00 00 09 00 00"));
    assert_eq!(host.good(MECHANISM_STATUS)[2..5], [0, 0, 9]);
    host.good(&read_10(20, 4));
    host.refuses("2b 00 00 00 01 2c 00 00 00 00", OUT_OF_RANGE);
    assert_eq!(host.good(MECHANISM_STATUS)[2..5], [0, 0, 23]);
}
