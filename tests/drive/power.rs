//! Power conditions, time-outs and failure prediction (MMC-2 4.1.6, 7.1.3 to 7.1.5 and 7.3.2.2).

use std::time::Duration;

use vhost_cdrom::drive::fault::Effect;
use vhost_cdrom::drive::{DriveConfig, ModelName, Reset, Timing};

use crate::album::album;
use crate::cdb::*;
use crate::fixtures::{Scratch, pattern};
use crate::host::*;
use crate::timing::{ready, seek, time_of};

const PREDICTED: Code = (1, 0x5d, 0);

fn milliseconds(count: u64) -> Duration {
    Duration::from_millis(count)
}

/// The condition of each event that waits.
pub fn power_events(host: &mut Host) -> Vec<u8> {
    std::iter::repeat_with(|| host.event(2))
        .take_while(|event| event[0] == 1)
        .map(|event| event[1])
        .collect()
}

#[test]
fn start_stop_unit_sets_the_condition_and_a_read_wakes_the_drive() {
    let host = &mut ready(cd());
    for (code, condition, qualifier, delay) in [("20", 2, 3, 0), ("30", 3, 4, 3000)] {
        // LoEj and Start count for nothing here.
        host.expect(&format!("1b 00 00 00 {}2 00", &code[..1]), "");
        host.good(TEST_UNIT_READY);
        assert_eq!(host.good(REQUEST_SENSE)[12..14], [0x5e, qualifier]);
        assert_eq!(time_of(host, &read_10(0, 1)), delay);
        assert_eq!(power_events(host), [condition, 1]);
    }
    for reserved in ["40", "60", "f0"] {
        host.refuses(&format!("1b 00 00 00 {reserved} 00"), INVALID_FIELD);
    }
}

#[test]
fn only_a_reset_ends_sleep() {
    let host = &mut Host::with(cd());
    host.expect("1b 00 00 00 50 00", "");
    for cdb in [TEST_UNIT_READY, &read_10(0, 1), &hex("1b 00 00 00 10 00")] {
        assert_eq!(host.error(cdb), (5, 0x5e, 0));
    }
    host.drive.reset(Reset::LogicalUnit, host.now);
    assert_eq!((host.error(TEST_UNIT_READY), power_events(host)), ((6, 0x29, 3), vec![1]));
    host.good(&read_10(0, 1));
}

#[test]
fn the_timers_count_from_the_last_use_of_the_disc() {
    let host = &mut Host::with(cd());
    host.set_pages("1a 0a 00 03  00 00 00 0a  00 00 00 1e");
    host.pass(milliseconds(900));
    host.good(&read_10(0, 1));
    for (wait, events, qualifier) in
        [(999, vec![], 0), (1, vec![2], 1), (1999, vec![], 1), (1, vec![3], 2)]
    {
        host.good(TEST_UNIT_READY);
        host.pass(milliseconds(wait));
        assert_eq!((power_events(host), host.good(REQUEST_SENSE)[13]), (events, qualifier));
    }
    assert_eq!(host.drive.next_wake(), None);

    host.good(&read_10(0, 1));
    host.set_pages("1a 0a 00 02  00*4  00 00 00 01");
    host.pass(Duration::from_secs(9999));
    assert_eq!(power_events(host), [1], "one timer is zero, and the other is off");
}

#[test]
fn play_keeps_the_drive_active() {
    let host = &mut Host::with_image(&album(&Scratch::new()));
    host.set_pages("1a 0a 00 01  00*4  00 00 00 0a");
    host.good(&play(0, 225));
    host.pass(milliseconds(3999));
    assert_eq!(power_events(host), [0; 0]);
    host.pass(milliseconds(1));
    assert_eq!(power_events(host), [3]);
}

#[test]
fn the_disc_stops_after_the_inactivity_time_of_page_0d() {
    let host = &mut ready(cd());
    assert_eq!(host.page(0x0d), hex("8d 06 00 00 00 3c 00 4b"));
    for (code, hold) in [(1, 125), (9, 32_000), (0xa, 60_000), (0xf, 1_920_000)] {
        host.set_pages(&format!("0d 06 00 {code:x} 00 3c 00 4b"));
        host.pass(milliseconds(hold));
        host.good(&seek(0));
        host.pass(milliseconds(hold + 1));
        assert_eq!(time_of(host, &seek(0)), 3000);
    }
    assert_eq!(host.try_select("0d 06 00 00 00 3b 00 4b"), Some(INVALID_PARAMETER));
}

fn set_time_out(host: &mut Host, switches: u8, seconds: u8) {
    let page = host.page(0x1d);
    host.set_pages(&format!(
        "1d 08 00 00 {switches:x} 00 00 {seconds:x} {:x} {:x}",
        page[8], page[9]
    ));
}

#[test]
fn a_command_that_would_outlast_the_time_out_asks_for_a_longer_one() {
    let host = &mut ready(blank_disc(9000));
    host.expect("bb 00 00 b0 00 00 00*6", "");
    set_time_out(host, 0, 2);
    assert_eq!(time_of(host, &read_10(0, 300)), 4009);
    set_time_out(host, 4, 2);
    assert_eq!(time_of(host, &read_10(300, 149)), 1991);
    let sense = host.sense(&read_10(449, 300));
    assert_eq!((sense[2], &sense[8..14]), (6, &[0, 0, 0, 5, 0x2e, 0][..]));
    assert_eq!(time_of(host, &read_10(449, 300)), 4009);
    assert_eq!(host.error(&read_10(449, 300)), (6, 0x2e, 0));
}

#[test]
fn the_draft_model_always_heeds_the_time_out() {
    let mut config = DriveConfig::of(ModelName::Draft1997);
    config.timing = Timing::default();
    config.timing.spin_up = Duration::from_secs(31);
    let host = &mut Host::settled(config, Some(cd()));
    host.pass(Duration::from_secs(31));
    host.error(TEST_UNIT_READY);
    host.expect("1b 00 00 00 30 00", "");
    assert_eq!(host.sense(&seek(0))[8..14], [0, 0, 0, 31, 0x2e, 0]);
    host.pass(Duration::from_secs(10));
    assert_eq!(time_of(host, &seek(0)), 21_000, "the disc went on spinning up");
}

#[test]
fn the_group_2_time_out_is_enough_to_fill_the_disc() {
    assert_eq!(Host::with(cd()).page(0x1d), hex("1d 08 00*4 00 1e 02 58"));
    let host = &mut ready(cd());
    host.expect("bb 00 ff ff 00 b0 00*6", "");
    let page = host.page(0x1d);
    assert!(u16::from_be_bytes([page[8], page[9]]) > 80 * 60);
}

#[test]
fn a_predicted_failure_is_reported_after_a_commands_work() {
    let host = &mut Host::with(cd());
    host.fault(Effect::PredictedFailure, |rule| rule.sectors = Some(7..=7));
    host.good(&read_10(0, 7));
    host.good(&read_10(7, 1));
    host.good(INQUIRY);
    assert_eq!(host.error(&read_10(300, 1)), OUT_OF_RANGE);
    assert_eq!(host.attempt(&read_10(0, 2)), (Some((PREDICTED, 0)), pattern(0..2)));
    host.pass(Duration::from_secs(9999));
    host.good(&read_10(7, 1));
    assert_eq!(host.drive.faults()[0].fired, 1);
}

/// The tenths of a second, from 0 to 30, at which TEST UNIT READY reports this.
fn reports(host: &mut Host, code: Code) -> Vec<u8> {
    let is_reported = |_: &u8| {
        let sense = host.send(TEST_UNIT_READY, &[]);
        assert!(sense.is_none_or(|own| own == code), "{sense:?}");
        host.pass(milliseconds(100));
        sense.is_some()
    };
    (0..=30).filter(is_reported).collect()
}

#[test]
fn page_1c_says_how_often_a_failure_is_reported() {
    let host = &mut Host::with(cd());
    host.set_pages("1c 0a 00 00 00*8");
    host.fault(Effect::PredictedFailure, |_| {});
    for (page, expected) in [
        ("00 00  00 00 00 0a  00*4", vec![]),
        ("08 04  00 00 00 0a  00*4", vec![]),
        ("80 04  00 00 00 0a  00*4", vec![0, 10, 20, 30]),
        ("00 04  00 00 00 07  00 00 00 03", vec![0, 7, 14]),
        ("00 04  00*4  00 00 00 03", vec![0]),
    ] {
        host.set_pages(&format!("1c 0a {page}"));
        assert_eq!(reports(host, PREDICTED), expected, "{page}");
    }
    host.drive.clear_faults(None, host.now);
    host.set_pages("1c 0a 00 04 00 00 00 01 00*4");
    assert_eq!(reports(host, PREDICTED), [0; 0]);
}

#[test]
fn the_test_bit_reports_a_false_failure_after_the_interval() {
    let host = &mut Host::with(cd());
    host.set_pages("1c 0a 04 04  00 00 00 05  00 00 00 02");
    assert_eq!(reports(host, (1, 0x5d, 0xff)), [5, 10]);
    for page in ["0c 04", "00 01", "00 06", "01 04"] {
        assert_eq!(
            host.try_select(&format!("1c 0a {page} 00*8")),
            Some(INVALID_PARAMETER),
            "{page}"
        );
    }
}

#[test]
fn set_streaming_sets_the_rate_of_reads() {
    let host = &mut ready(dvd());
    let stream = |host: &mut Host, flags: &str, size: &str| {
        host.out(
            "b6 00*8 00 1c 00",
            &format!("{flags} 00*7 00 0f ff ff  {size}  00 00 03 e8  00*8"),
        )
    };
    assert_eq!(stream(host, "02", "00 00 08 00"), None);
    host.expect("ac 10 00*6 00 01 00 00", "00 00 00 14 00*8 00 00 08 00  00 0f ff ff 00 00 08 00");
    assert_eq!(time_of(host, &read_10(0, 500)), 500);
    assert_eq!(stream(host, "02", "00 00 00 10"), Some(INVALID_PARAMETER));
    assert_eq!(stream(host, "04", "00*4"), None);
    assert_eq!(time_of(host, &read_10(500, 500)), 46);
}

#[test]
fn set_read_ahead_saves_the_seek_after_its_trigger() {
    let host = &mut ready(blank_disc(360_000));
    host.expect("a7 00  00 00 00 09  00 01 5f 99  00 00", "");
    for seeking in [0, 100] {
        time_of(host, &read_10(0, 10));
        assert_eq!(time_of(host, &read_10(90_009, 1)), seeking);
    }
    host.refuses("a7 00 00*4 00 10 00 00 00 00", OUT_OF_RANGE);
}
