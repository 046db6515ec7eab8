//! MODE SENSE and MODE SELECT.

use vhost_cdrom::drive::Reset;

use vhost_cdrom::drive::{DriveConfig, ModelName};

use crate::cdb::*;
use crate::host::*;

pub fn select_10(host: &mut Host, pages: &str) -> Result<(), Code> {
    let list = hex(&format!("00*8 {pages}"));
    select(host, &[0x55, 0x10, 0, 0, 0, 0, 0, 0, list.len() as u8, 0], &list)
}

fn select(host: &mut Host, cdb: &[u8], list: &[u8]) -> Result<(), Code> {
    let (completion, _) = host.run(cdb, list);
    completion.sense.map_or(Ok(()), |sense| Err(sense.code()))?;
    assert_eq!(completion.data_out_len, list.len());
    Ok(())
}

#[test]
fn both_sizes_return_the_page_with_no_block_descriptor() {
    let mut host = Host::empty();
    host.expect("1a 00 01 00 ff 00", "0f 00 00 00  81 0a 00 05 00*8");
    host.expect("5a 00 01 00 00 00 00 00 ff 00", "00 12 00*6  81 0a 00 05 00*8");
    host.refuses("1a 00 30 00 ff 00", INVALID_FIELD);
    host.refuses("1a 00 01 01 ff 00", INVALID_FIELD);
}

#[test]
fn page_2a_shows_what_the_drive_reads_and_its_lock() {
    let mut host = Host::settled(DriveConfig::of(ModelName::DvdRom), Some(cd()));
    let page = |byte_6| {
        format!("23 00*3  2a 1e 0f 00 71 77 {byte_6} 03 10 89 01 00 00 00 10 89 00*6 00 01 00*8")
    };
    host.expect("1a 00 2a 00 ff 00", &page("29"));
    host.good(PREVENT);
    host.expect("1a 00 2a 00 ff 00", &page("2b"));
    host.expect("1a 00 aa 00 ff 00", &page("29"));
    host.expect("1a 00 6a 00 ff 00", "23 00*3  2a 1e 00*30");
}

#[test]
fn page_2a_shows_what_a_recorder_writes_and_at_what_speeds() {
    let mut host = Host::with(dvd());
    host.expect("bb 00 ff ff 15 a4 00*6", "");
    let speeds = "00 05  00 00 56 90  00 00 2b 48  00 00 15 a4  00 00 0a d2  00 00 05 69";
    let page = "2a 32 3f 37 f1 77 29 23 56 90 01 00 20 00 56 90 00 00 56 90 15 a4 00 01 00*4 15 a4";
    host.expect("1a 00 2a 00 ff 00", &format!("37 00*3 {page} {speeds}"));
}

#[test]
fn all_pages_come_in_order_and_can_be_sent_back() {
    let mut host = Host::with(cd());
    let mut list = host.good(&hex("1a 00 3f 00 ff 00"));
    assert_eq!(list.len(), 218);
    let codes: Vec<u8> = crate::features::pages(&list[4..]).iter().map(|page| page[0]).collect();
    assert_eq!(codes, hex("81 05 87 88 0a 8d 8e 9a 9c 1d 2a"));
    list[0] = 0;
    assert_eq!(select(&mut host, &[0x15, 0x10, 0, 0, list.len() as u8, 0], &list), Ok(()));
}

#[test]
fn a_change_shows_in_the_current_values_only_until_a_reset() {
    let mut host = Host::with(cd());
    assert_eq!(select_10(&mut host, "01 0a 26 20 00*8"), Ok(()));
    host.expect("1a 00 01 00 ff 00", "0f 00*3  81 0a 26 20 00*8");
    host.expect("1a 00 41 00 ff 00", "0f 00*3  81 0a 37 ff 00*8");
    host.expect("1a 00 81 00 ff 00", "0f 00*3  81 0a 00 05 00*8");

    host.drive.reset(Reset::Nexus, host.now);
    assert_eq!(host.error(TEST_UNIT_READY), (6, 0x29, 7));
    host.expect("1a 00 01 00 ff 00", "0f 00*3  81 0a 26 20 00*8");
    host.drive.reset(Reset::LogicalUnit, host.now);
    assert_eq!(host.error(TEST_UNIT_READY), (6, 0x29, 3));
    host.expect("1a 00 01 00 ff 00", "0f 00*3  81 0a 00 05 00*8");
}

#[test]
fn error_recovery_takes_exactly_the_values_of_table_246() {
    let legal = hex("00 01 04 05 06 07 10 11 14 15 20 21 24 25 26 27 30 31 34 35");
    let mut host = Host::empty();
    for value in 0..=255 {
        let expected = if legal.contains(&value) { Ok(()) } else { Err(INVALID_PARAMETER) };
        assert_eq!(select_10(&mut host, &format!("01 0a {value:x} 05 00*8")), expected);
    }
}

#[test]
fn a_list_with_a_fault_changes_nothing() {
    let mut host = Host::empty();
    let change = "01 0a 00 09 00*8";
    for (tail, code) in [
        ("30 02 00 00", INVALID_PARAMETER),
        ("01 06 00*6", INVALID_PARAMETER),
        ("01 0a 00 09 01 00*7", INVALID_PARAMETER),
        ("2a 1e 00*30", INVALID_PARAMETER),
        ("01 0a 00", LIST_LENGTH_ERROR),
        ("01", LIST_LENGTH_ERROR),
    ] {
        assert_eq!(select_10(&mut host, &format!("{change} {tail}")), Err(code), "{tail}");
    }
    let list = hex(&format!("00*4 {change}"));
    assert_eq!(select(&mut host, &hex("15 00 00 00 10 00"), &list), Err(INVALID_FIELD));
    assert_eq!(select(&mut host, &hex("15 10 00 00 02 00"), &list[..2]), Err(LIST_LENGTH_ERROR));
    assert!(host.run(&hex("15 10 00 00 10 00"), &list[..15]).0.overrun);
    host.expect("1a 00 01 00 ff 00", "0f 00*3  81 0a 00 05 00*8");
}

#[test]
fn a_block_descriptor_may_name_2048_bytes() {
    let mut host = Host::with(cd());
    let cdb = hex("15 10 00 00 0c 00");
    assert_eq!(select(&mut host, &cdb, &hex("00 00 00 08  00*5 00 08 00")), Ok(()));
    assert_eq!(select(&mut host, &cdb, &hex("00 00 00 08  00*5 00 03 00")), Err(INVALID_PARAMETER));
}
