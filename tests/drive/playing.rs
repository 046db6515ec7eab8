//! Audio play (MMC-2 4.2.8, 6.1.7 to 6.1.11, 6.1.21 and 6.1.30), on the disc of `album`.

use std::time::Duration;

use vhost_cdrom::scsi::Status;

use crate::album::{self, album};
use crate::cdb::*;
use crate::fixtures::Scratch;
use crate::host::*;

const PLAYING: u8 = 0x11;
const PAUSED: u8 = 0x12;
const COMPLETED: u8 = 0x13;
const IDLE: u8 = 0x15;

fn player() -> Host {
    Host::with_image(&album(&Scratch::new()))
}

fn seconds(count: u64) -> Duration {
    Duration::from_secs(count)
}

fn audio_page(flags: &str) -> String {
    format!("00*4  0e 0e {flags} 00*3 00 4b 01 ff 02 ff 00*4")
}

#[test]
fn the_position_moves_at_75_frames_a_second_over_gaps_tracks_and_files() {
    let mut host = player();
    assert_eq!(host.position(), (IDLE, 1, 1, 0, 0));
    host.good(&play(0, 1425));
    for (wait, expected) in [
        (1, (1, 1, 75, 75)),
        (4, (2, 0, 375, -75)),
        (1, (2, 1, 450, 0)),
        (2, (2, 2, 600, 150)),
        (4, (3, 0, 900, -75)),
        (2, (3, 1, 1050, 75)),
    ] {
        host.pass(seconds(wait));
        let (status, track, index, absolute, relative) = host.position();
        assert_eq!((status, (track, index, absolute, relative)), (PLAYING, expected));
    }
    host.pass(seconds(5) - Duration::from_nanos(1));
    assert_eq!(host.position(), (PLAYING, 3, 1, 1424, 449));
    host.pass(Duration::from_nanos(1));
    assert_eq!([host.position().0, host.position().0], [COMPLETED, IDLE]);
}

#[test]
fn relative_time_counts_down_in_a_gap() {
    let mut host = player();
    host.good(&play(400, 100));
    let in_msf = "42 02 40 01 00*3 00 10 00";
    host.expect(in_msf, "00 11 00 0c  01 13 02 00  00 00 07 19  00 00 00 32");
    host.pass(Duration::from_millis(200));
    host.expect(in_msf, "00 11 00 0c  01 13 02 00  00 00 07 28  00 00 00 23");
}

#[test]
fn an_hour_in_uneven_steps_does_not_drift() {
    let scratch = Scratch::new();
    let mut host = Host::with_image(&album::silent_wav(&scratch, "long.wav", 300_000));
    host.good(&play(0, 300_000));
    (0..100_000).for_each(|step| host.pass(Duration::from_millis([7, 65][step % 2])));
    assert_eq!(host.position().3, 3600 * 75);
}

#[test]
fn every_play_command_plays_its_range() {
    for (cdb, first, last) in [
        ("45 00 00 00 01 c2 00 00 96 00", 450, 599),
        ("a5 00 00 00 01 c2 00 00 00 96 00 00", 450, 599),
        ("47 00 00 00 08 00 00 0a 00 00", 450, 599),
        ("48 00 00 00 02 01 00 02 01 00", 450, 599),
        ("48 00 00 00 02 02 00 03 01 00", 600, 1424),
        ("48 00 00 00 02 00 00 63 63 00", 375, 1424),
        ("bc 00 00 00 01 c2 00 00 00 96 01 00", 450, 599),
        ("bc 06 00 00 08 00 00 0a 00 00 01 00", 450, 599),
    ] {
        let mut host = player();
        host.expect(cdb, "");
        assert_eq!((host.position().0, host.position().3), (PLAYING, first), "{cdb}");
        host.pass(seconds(60));
        let (status, _, _, end, _) = host.position();
        assert_eq!((status, end), (COMPLETED, last), "{cdb}");
    }
}

#[test]
fn a_play_that_cannot_be_is_refused_and_an_empty_one_does_nothing() {
    let mut host = player();
    assert_eq!(host.error(&play(1425, 1)), OUT_OF_RANGE);
    assert_eq!(host.error(&play(1400, 26)), OUT_OF_RANGE);
    host.refuses("47 00 00 00 0a 00 00 08 00 00", INVALID_FIELD);
    host.refuses("48 00 00 00 04 01 00 04 01 00", INVALID_FIELD);
    host.good(&play(100, 0));
    assert_eq!(host.position().0, IDLE);
    assert_eq!(Host::with(cd()).error(&play(0, 1)), ILLEGAL_MODE);
    assert_eq!(Host::with(dvd()).error(&play(0, 1)), (5, 0x30, 2));
}

#[test]
fn a_pause_holds_the_position_and_needs_a_play() {
    let mut host = player();
    assert_eq!([host.error(PAUSE), host.error(RESUME)], [(5, 0x2c, 0); 2]);
    host.good(&play(0, 300));
    for (command, status, lba) in
        [(RESUME, PLAYING, 75), (PAUSE, PAUSED, 75), (PAUSE, PAUSED, 75), (RESUME, PLAYING, 150)]
    {
        host.good(command);
        host.pass(seconds(1));
        assert_eq!(host.position(), (status, 1, 1, lba, lba));
    }
    host.good(STOP_PLAY);
    host.pass(seconds(1));
    assert_eq!(host.position(), (IDLE, 1, 1, 150, 150));

    host.expect("47 00 00 ff ff ff 00 05 00 00", "");
    host.pass(seconds(9));
    assert_eq!(host.position(), (COMPLETED, 1, 1, 224, 224));
}

#[test]
fn request_sense_and_mechanism_status_show_play() {
    let mut host = player();
    let state =
        |host: &mut Host| (host.good(REQUEST_SENSE)[13], host.good(MECHANISM_STATUS)[1] >> 5);
    assert_eq!(state(&mut host), (0, 0));
    host.good(&play(0, 300));
    host.pass(seconds(2));
    assert_eq!(state(&mut host), (PLAYING, 1));
    assert_eq!(host.good(MECHANISM_STATUS)[2..5], [0, 0, 150]);
    host.pass(seconds(2));
    assert_eq!([state(&mut host), state(&mut host)], [(COMPLETED, 0), (0, 0)]);
    host.expect("ba 00 00*10", "");
    assert_eq!(state(&mut host), (PLAYING, 2));
}

#[test]
fn only_commands_that_need_the_pickup_stop_play() {
    let status_after = |cdb: &str| {
        let mut host = player();
        host.good(&play(0, 300));
        host.good(&hex(cdb));
        host.position().0
    };
    let harmless = ["00*6", "03 00*5", "12 00*5", "1a 00 0e 00 ff 00", "1e 00*5", "25 00*9"];
    for cdb in harmless.into_iter().chain(["43 00*9", "46 00*9", "4a 01 00*8", "bd 00*11"]) {
        assert_eq!(status_after(cdb), PLAYING, "{cdb}");
    }
    for cdb in ["2b 00*9", "1b 00*5", "4e 00*9", "be 00 00*4 00 00 01 10 00 00", "44 00*9"] {
        assert_eq!(status_after(cdb), IDLE, "{cdb}");
    }
}

#[test]
fn a_scan_runs_both_ways_at_ten_times_the_speed() {
    let mut host = player();
    host.expect("ba 00 00 00 00 64 00*6", "");
    host.pass(seconds(1));
    assert_eq!(host.position(), (PLAYING, 2, 2, 850, 400));
    host.expect("ba 10 00 00 00 03 00*3 80 00 00", "");
    host.pass(seconds(1));
    assert_eq!(host.position(), (PLAYING, 1, 1, 225, 225));
    host.good(RESUME);
    host.pass(seconds(1));
    assert_eq!(host.position().3, 300);
    host.expect("ba 10 00 00 03 00 00*3 40 00 00", "");
    host.pass(seconds(1));
    assert_eq!(host.position(), (COMPLETED, 1, 1, 0, 0));
}

#[test]
fn sotc_stops_where_the_next_track_begins() {
    let mut host = player();
    host.select(&audio_page("06"));
    host.good(&play(0, 1425));
    host.pass(seconds(60));
    assert_eq!(host.position(), (COMPLETED, 1, 1, 374, 374));
    host.expect("47 00 00 ff ff ff ff ff ff 00", "");
    host.pass(seconds(60));
    assert_eq!(host.position(), (COMPLETED, 2, 2, 899, 449));
}

#[test]
fn without_immed_the_command_lasts_as_long_as_the_play() {
    let mut host = player();
    host.select(&audio_page("00"));
    host.start(7, &play(0, 150));
    host.pass(seconds(1));
    assert_eq!((host.position().3, host.finished()), (75, vec![]));
    host.pass(seconds(1));
    assert_eq!(host.finished(), [(7, Status::Good, vec![])]);

    host.start(8, &play(0, 150));
    host.good(STOP_PLAY);
    assert_eq!(host.finished(), [(8, Status::CheckCondition, vec![])]);
}

#[test]
fn play_ends_with_the_disc_and_never_enters_data() {
    let scratch = Scratch::new();
    let mut host = Host::with_image(&album::cd_extra(&scratch));
    assert_eq!(host.error(&play(0, 12_001)), END_OF_AREA);
    host.good(&play(0, 12_000));
    host.pass(seconds(60));
    assert_eq!(host.position(), (COMPLETED, 1, 1, 599, 599));

    host.good(&play(0, 600));
    host.good(EJECT);
    host.good(LOAD);
    host.error(TEST_UNIT_READY);
    assert_eq!(host.position(), (IDLE, 1, 1, 0, 0));
}
