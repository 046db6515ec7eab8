//! INQUIRY, REPORT LUNS and sense (SPC-3).

use vhost_cdrom::drive::{DriveConfig, Reset};

use crate::cdb::*;
use crate::host::*;

#[test]
fn inquiry_describes_a_removable_cd_device() {
    let expected = [&hex("05 80 05 02 1f 00 00 02")[..], b"VHOST   CD/DVD drive    0001"].concat();
    assert_eq!(Host::empty().good(&hex("12 00 00 01 00 00")), expected);
}

#[test]
fn vital_product_data_carries_the_identity() {
    let mut config = DriveConfig::default();
    (config.vendor, config.product, config.serial) = ("ACME".into(), "R1".into(), "S-42".into());
    let mut host = Host::settled(config, None);
    host.expect("12 01 00 00 ff 00", "05 00 00 03 00 80 83");
    assert_eq!(host.good(&hex("12 01 80 00 ff 00")), b"\x05\x80\x00\x04S-42");
    assert_eq!(
        host.good(&hex("12 01 83 00 ff 00")),
        b"\x05\x83\x00\x20\x02\x01\x00\x1cACME    R1              S-42"
    );
    host.refuses("12 01 b0 00 ff 00", INVALID_FIELD);
    host.refuses("12 00 80 00 ff 00", INVALID_FIELD);
}

#[test]
fn report_luns_lists_lun_0() {
    let mut host = Host::empty();
    host.expect("a0 00 00 00 00 00 00 00 00 10 00 00", "00 00 00 08 00*12");
    host.expect("a0 00 01 00 00 00 00 00 00 10 00 00", "00*8");
    host.refuses("a0 00 03 00 00 00 00 00 00 10 00 00", INVALID_FIELD);
}

#[test]
fn sense_points_at_the_bad_field() {
    let mut host = Host::empty();
    // The page code, a whole byte; then the control byte's NACA bit.
    assert_eq!(
        host.sense(&hex("12 00 01 00 24 00")),
        hex("70 00 05 00*4 0a 00*4 24 00 00 c0 00 02")
    );
    assert_eq!(host.sense(&hex("12 00 00 00 24 04"))[15..], hex("ca 00 05"));
}

#[test]
fn unknown_and_cut_off_commands_are_refused() {
    let mut host = Host::with(cd());
    host.refuses("ff 00*15", INVALID_OPCODE);
    host.refuses("", INVALID_OPCODE);
    host.refuses("28 00 00 00 00 00", INVALID_FIELD);
}

#[test]
fn sense_is_kept_until_the_next_command_and_reported_once() {
    let no_sense = hex("70 00 00 00*4 0a 00*10");
    let mut host = Host::empty();
    assert_eq!(host.error(TEST_UNIT_READY), NO_DISC);
    assert_eq!(host.good(REQUEST_SENSE), hex("70 00 02 00*4 0a 00*4 3a 01 00*4"));
    assert_eq!(host.good(REQUEST_SENSE), no_sense);

    host.error(TEST_UNIT_READY);
    host.good(INQUIRY);
    assert_eq!(host.good(REQUEST_SENSE), no_sense);
    host.refuses("03 01 00 00 12 00", INVALID_FIELD);
}

#[test]
fn four_commands_pass_an_attention_and_request_sense_collects_it() {
    let mut host = Host::powered_on(DriveConfig::default(), Some(cd()));
    host.good(INQUIRY);
    host.good(POLL_MEDIA);
    host.good(&hex("46 00 00 00 00 00 00 00 08 00"));
    host.good(&hex("a0 00 00 00 00 00 00 00 00 10 00 00"));
    assert_eq!(host.good(REQUEST_SENSE), hex("70 00 06 00*4 0a 00*4 29 00 00*4"));
    host.good(TEST_UNIT_READY);
}

#[test]
fn attentions_queue_with_the_reset_first() {
    let mut host = Host::with(cd());
    host.good(EJECT);
    host.good(LOAD);
    host.drive.reset(Reset::LogicalUnit, host.now);
    host.drive.reset(Reset::LogicalUnit, host.now);
    assert_eq!(host.error(TEST_UNIT_READY), (6, 0x29, 3));
    assert_eq!(host.error(&read_10(0, 1)), MEDIUM_CHANGED);
    host.good(TEST_UNIT_READY);
}
