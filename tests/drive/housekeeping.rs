//! The commands that MMC-2's annex N takes from the other SCSI standards.

use std::time::Duration;

use vhost_cdrom::drive::fault::{Depth, Effect};
use vhost_cdrom::drive::{ModelName, Reset};
use vhost_cdrom::scsi::{Sense, Status};

use crate::album::album;
use crate::burner::*;
use crate::cdb::*;
use crate::fixtures::{Scratch, pattern};
use crate::host::*;

fn status(host: &mut Host, cdb: &str) -> Status {
    host.run(&hex(cdb), &[]).0.status
}

#[test]
fn a_reservation_keeps_the_host_out_only_if_it_is_for_a_third_party() {
    let host = &mut Host::with(cd());
    for cdb in ["16 00*5", "00*6", "56 00*9", "17 00*5", "57 00*9"] {
        host.expect(cdb, "");
    }
    for (reserve, other, release, id) in [
        ("16 1a 00*4", "17 18 00*4", "57 10 00 05 00*6", ""),
        ("56 10 00 09 00*6", "57 00*9", "57 10 00 09 00*6", ""),
        ("56 12 00*6 08 00", "57 10 00 09 00*6", "57 12 00*6 08 00", "01*8"),
    ] {
        assert_eq!(host.out(reserve, id), None);
        host.expect(other, "");
        for cdb in
            ["00*6", "28 00*7 01 00", "1a 00 3f 00 ff 00", "1b 00 00 00 02 00", "1e 00 00 00 01 00"]
        {
            assert_eq!(status(host, cdb), Status::ReservationConflict);
        }
        [INQUIRY, REQUEST_SENSE, POLL_MEDIA, ALLOW].iter().for_each(|cdb| _ = host.good(cdb));
        assert_eq!(host.out(release, id), None);
        host.good(TEST_UNIT_READY);
    }
    host.refuses("16 01 00*4", INVALID_FIELD);
}

#[test]
fn rezero_unit_stops_play_and_goes_to_address_0() {
    let host = &mut Host::with_image(&album(&Scratch::new()));
    host.good(&play(200, 100));
    host.expect("01 00*5", "");
    assert_eq!(host.position(), (0x15, 1, 1, 0, 0));
}

#[test]
fn a_play_can_begin_relative_to_a_track() {
    let host = &mut Host::with_image(&album(&Scratch::new()));
    let start = host.starts()[1];
    for (cdb, offset) in
        [("49 00 00 00 00 05 02 00 0a 00", 5), ("a9 00 ff ff ff fb 00 00 00 0a 02 00", -5)]
    {
        host.expect(cdb, "");
        assert_eq!(host.position().3, start + offset);
        host.pass(Duration::from_secs(1));
        let (status, .., lba, _) = host.position();
        assert_eq!((status, lba), (0x13, start + offset + 9));
    }
    host.refuses("49 00 00*4 09 00 0a 00", INVALID_FIELD);
}

#[test]
fn the_self_test_finds_the_parts_that_faults_have_broken() {
    let (host, self_test, results) = (&mut Host::with(cd()), "1d 04 00*4", "1c 00 00 00 ff 00");
    host.expect(self_test, "");
    host.expect(results, "80 00 00 00");
    host.fault(Effect::StuckTray, |_| {});
    host.fault(Effect::CalibrationError, |_| {});
    host.refuses(self_test, (4, 0x40, 0x80));
    host.expect(results, "80 00 00 02 80 82");

    assert_eq!(host.out("1d 10 00 00 04 00", "00*4"), None);
    host.expect(results, "00 00 00 02 00 80");
    host.expect("1c 01 80 00 ff 00", "80 00 00 02 80 82");
    host.refuses("1c 01 01 00 ff 00", INVALID_FIELD);
    assert_eq!(host.out("1d 10 00 00 04 00", "01 00*3"), Some(INVALID_PARAMETER));
    assert_eq!(host.out("1d 04 00 00 04 00", "00*4"), Some(INVALID_FIELD));
    host.refuses("1d 20 00*4", INVALID_FIELD);
}

fn counters(host: &mut Host, page: u8) -> Vec<u64> {
    let reply = host.good(&[0x4d, 0, 0x40 | page, 0, 0, 0, 0, 4, 0, 0]);
    assert_eq!(reply[..4], [page, 0, 0, reply.len() as u8 - 4]);
    let value = |(parameter, code): (&[u8], u8)| {
        assert_eq!(parameter[..4], [0, code, 0x60, 8]);
        u64::from_be_bytes(parameter[4..].try_into().unwrap())
    };
    reply[4..].chunks(12).zip(0..).map(value).collect()
}

#[test]
fn the_log_counts_what_was_read_recovered_and_lost() {
    let host = &mut Host::with(cd());
    host.expect("4d 00 40 00*4 00 ff 00", "00 00 00 06  00 01 02 03 06 07");
    host.fault(Effect::Scratch(Depth::Correctable), |rule| rule.sectors = Some(1..=3));
    host.fault(Effect::Scratch(Depth::Retries(4)), |rule| rule.sectors = Some(5..=6));
    host.fault(Effect::Scratch(Depth::Unreadable), |rule| rule.sectors = Some(20..=20));
    host.fault(Effect::StuckTray, |_| {});
    host.good(&read_10(0, 10));
    host.pass(Duration::from_millis(1500));
    host.error(&read_10(18, 10));
    host.error(EJECT);
    host.error(&read_10(300, 1));
    assert_eq!(counters(host, 3), [3, 2, 2 * 4 + 5, 5, 3, 12 * 2048, 1]);
    assert_eq!(counters(host, 6), [1]);
    let events = [
        &hex("07 00 00 30  00 00 61 17")[..],
        b"1.500 s: 03/11/00 at 20",
        &hex("00 01 61 11"),
        b"1.500 s: 04/53/00",
    ];
    assert_eq!(host.good(&hex("4d 00 47 00*4 00 ff 00")), events.concat());
    host.expect("4d 00 43 00 00 00 06 00 ff 00", "03 00 00 0c  00 06 60 08 00*7 01");
    host.expect("4d 00 c3 00 00 00 06 00 ff 00", "03 00 00 0c  00 06 60 08 00*8");
    for cdb in ["4d 00 43 00 00 00 07 00*3", "4d 00 44 00*7", "4d 01 43 00*7"] {
        host.refuses(cdb, INVALID_FIELD);
    }

    host.expect("4c 00 c6 00*7", "");
    assert_eq!((counters(host, 6), counters(host, 3)[6]), (vec![0], 1));
    host.expect("4c 02 00*8", "");
    assert_eq!(counters(host, 3), [0; 7]);
}

#[test]
fn the_log_counts_writes_and_underruns() {
    let disc = &mut Burner::new("cd-r");
    disc.write(0..10);
    disc.fault(Effect::Underrun, |rule| rule.count = Some(1));
    assert_eq!(disc.try_write(10..20), Some((3, 0x0c, 9)));
    disc.fault(Effect::WriteError, |_| {});
    let next = disc.next();
    assert_eq!(disc.try_write(next..next + 1), Some(WRITE_ERROR));
    assert_eq!(
        (counters(disc, 1), counters(disc, 2)),
        (vec![1], vec![0, 0, 0, 0, 0, 10 * 2048, 1])
    );
}

#[test]
fn the_buffer_gives_back_what_was_written() {
    let host = &mut Host::empty();
    host.expect("3c 03 00*6 04 00", "00 00 40 00");
    assert_eq!(host.out("3b 00 00*6 06 00", "00*4 01 02"), None);
    assert_eq!(host.out("3b 02 00 00 3f fe 00 00 02 00", "03 04"), None);
    host.expect("3c 00 00*4 01 00 00 00", "00 00 40 00  01 02 00*16380 03 04");
    host.expect("3c 02 00 00 3f fd 00 00 ff 00", "00 03 04");
    assert_eq!(host.out("3b 02 00 00 3f ff 00 00 02 00", "05 06"), Some(INVALID_FIELD));
    for cdb in ["3c 02 01 00*7", "3c 02 00 00 40 01 00*4", "3c 01 00*8", "3b 03 00*8"] {
        host.refuses(cdb, INVALID_FIELD);
    }
}

#[test]
fn a_microcode_changes_the_revision_and_raises_an_attention() {
    let download = |host: &mut Host, code: &[u8]| {
        host.send(&[0x3b, 5, 0, 0, 0, 0, 0, 0, code.len() as u8, 0], code)
    };
    let host = &mut Host::with(cd());
    assert_eq!(download(host, b"\x7fELF and so on"), Some(INVALID_PARAMETER));
    assert_eq!(download(host, b"VHCDCODE1.0\xe9"), Some(INVALID_PARAMETER));
    assert_eq!(download(host, b"VHCDCODE1.0"), Some(LIST_LENGTH_ERROR));
    assert_eq!(host.good(INQUIRY)[32..], *b"0001");
    assert_eq!(download(host, b"VHCDCODE1.07 and anything"), None);
    assert_eq!(host.good(INQUIRY)[32..], *b"1.07");
    assert_eq!(host.error(TEST_UNIT_READY), (6, 0x3f, 1));
    assert_eq!(
        download(&mut Host::model(ModelName::CdRom, None), b"VHCDCODE1.07"),
        Some(INVALID_FIELD)
    );
}

#[test]
fn change_definition_chooses_the_standard_that_inquiry_claims() {
    let host = &mut Host::empty();
    for (definition, version) in [(3, 2), (0, 2), (4, 5)] {
        host.expect(&format!("40 00 00 {definition} 00*6"), "");
        assert_eq!(host.good(INQUIRY)[2], version);
    }
    host.refuses("40 00 00 01 00*6", INVALID_FIELD);
}

#[test]
fn read_long_gives_a_whole_sector_and_prefetch_reads_without_a_transfer() {
    let host = &mut Host::with(cd());
    assert!(host.good(&hex("3e 00 00 00 00 07 00 09 30 00")) == host.raw(7..8));
    assert_eq!(host.sense(&hex("3e 00 00*5 08 00 00"))[..7], hex("f0 00 25 ff ff fe d0"));
    host.expect("34 00 00 00 00 0a 00 00 0a 00", "");
    assert_eq!(counters(host, 3)[5], 12 * 2048);
    host.fault(Effect::Scratch(Depth::Unreadable), |rule| rule.sectors = Some(299..=299));
    assert_eq!(host.attempt(&hex("34 00 00 00 00 0a 00*4")).0, Some(((3, 0x11, 0), 299)));
    assert_eq!(host.error(&hex("3e 00 00 00 01 2b 00 09 30 00")), (3, 0x11, 0));
    host.expect("9e 10 00*11 20 00 00", "00*6 01 2b  00 00 08 00  00*20");
    host.refuses("9e 12 00*14", INVALID_FIELD);
}

#[test]
fn saved_pages_come_back_at_a_reset() {
    let host = &mut Host::with(cd());
    assert_eq!(
        host.out("15 11 00 00 18 00", "00*4  01 0a 04 09 00*8  0d 06 00 03 00 3c 00 4b"),
        None
    );
    host.set_pages("01 0a 00 02 00*8");
    assert_eq!([0x01, 0x81, 0xc1].map(|view| host.page(view)[3]), [2, 5, 9]);
    host.drive.reset(Reset::PowerOn, host.now);
    host.error(TEST_UNIT_READY);
    assert_eq!((host.page(1)[3], host.page(0x0d)[3]), (9, 3));
}

#[test]
fn a_page_is_saved_just_if_its_ps_bit_says_so() {
    for change in [
        "01 0a 04 09 00*8",
        "05 32 01 c4 08 00*8 10 00 96 00*36",
        "07 06 04 09 00*4",
        "08 0a 00*10",
        "0d 06 00 03 00 3c 00 4b",
        "0e 0e 02 00*4 4b 02 10 01 20 00*4",
        "1a 0a 00 03 01*8",
        "1c 0a 80 00 01*8",
        "1d 08 00 00 04 00 00 05 02 58",
    ] {
        let (host, page) = (&mut Host::with(cd()), hex(change));
        host.set_pages(change);
        host.expect("15 11 00*4", "");
        let saved = host.page(0xc0 | page[0]);
        assert_eq!(saved[1..] == page[1..], saved[0] & 0x80 != 0, "{change}");
    }
}

#[test]
fn verify_follows_page_07_and_read_follows_page_01() {
    let host = &mut Host::with(cd());
    host.fault(Effect::Scratch(Depth::Retries(3)), |rule| rule.sectors = Some(5..=5));
    host.set_pages("07 06 00 02 00*4");
    assert_eq!(host.attempt(&verify_12(0, 9)).0, Some(((3, 0x11, 1), 5)));
    host.set_pages("07 06 04 03 00*4");
    assert_eq!(host.attempt(&verify_12(0, 9)).0, Some(((1, 0x17, 1), 5)));
    host.good(&read_10(0, 9));
    assert_eq!(host.try_select("07 06 02 03 00*4"), Some(INVALID_PARAMETER));
}

#[test]
fn a_dvd_is_always_corrected_and_that_is_not_reported() {
    let host = &mut Host::with(small_dvd(|_| {}));
    host.fault(Effect::Scratch(Depth::Correctable), |rule| rule.sectors = Some(5..=5));
    host.set_pages("01 0a 07 05 00*8");
    assert!(host.good(&read_10(0, 9)) == pattern(0..9));
}

#[test]
fn with_the_write_cache_off_each_write_reaches_the_medium() {
    for (page, result) in [("08 0a 04 00*9", None), ("08 0a 00*10", Some(WRONG_ADDRESS))] {
        let disc = &mut Burner::new("dvd+r");
        disc.set_pages(page);
        disc.write(0..3);
        assert_eq!(disc.try_write(3..4), result, "an ECC block is padded when it is recorded");
    }
}

#[test]
fn force_unit_access_writes_through_and_reads_the_medium() {
    let disc = &mut Burner::new("dvd+r");
    assert_eq!(disc.send(&hex("2a 08 00*6 03 00"), &crate::fixtures::pattern(0..3)), None);
    assert_eq!(disc.next(), 16);
    assert!(disc.good(&hex("28 08 00*6 03 00")) == crate::fixtures::pattern(0..3));
    disc.refuses("a8 00 00 00 00 10 00 00 00 01 00 00", (5, 0x63, 0));
}

#[test]
fn a_recordable_disc_has_no_protection() {
    let disc = &mut Burner::new("dvd+r");
    disc.write(0..16);
    disc.expect("ad 00*6 01 00 08 00 00", "00 06 00*6");
}

#[test]
fn a_forged_error_is_logged_like_a_real_one() {
    let host = &mut Host::with(cd());
    host.fault(Effect::Sense(Sense::new(4, 9, 1)), |rule| rule.count = Some(20));
    (0..20).for_each(|_| _ = host.error(TEST_UNIT_READY));
    assert_eq!(counters(host, 6), [20]);
    assert_eq!(host.good(&hex("4d 00 47 00*4 08 00 00")).len(), 4 + 16 * 21);
}
