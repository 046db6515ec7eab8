//! A DVD's layers and structures (DVD model 4.2 to 4.9, and MMC-2 6.1.17).

use std::time::Duration;

use vhost_cdrom::disc::dvd::{LeadIn, TrackPath};
use vhost_cdrom::drive::{ModelName, Operation};

use crate::album::album;
use crate::cdb::*;
use crate::fixtures::Scratch;
use crate::host::*;
use crate::timing::{ready, seek, time_of};

fn structure(layer: u8, format: u8, len: u16) -> String {
    format!("ad 00*5 {layer:x} {format:x} {:x} {:x} 00 00", len >> 8, len & 0xff)
}

fn layers(layer_break: Option<u32>, path: Option<TrackPath>) -> LeadIn {
    let mut lead_in = LeadIn::default();
    (lead_in.layer_break, lead_in.track_path) = (layer_break, path);
    lead_in
}

#[test]
fn an_opposite_track_path_mirrors_the_layer_break() {
    // 2,084,960 sectors end at 22D05Fh, so layer 1 begins at DD2FA0h and has 1,915,040.
    let disc = blank_disc(4_000_000).with_lead_in(layers(Some(2_084_960), None));
    let mut host = Host::with(disc.unwrap());
    let reply = "08 02 00 00  01 02 31 10  00 03 00 00  00 fa 68 3f  00 22 d0 5f  00";
    host.expect(&structure(0, 0, 21), reply);
    host.expect(&structure(1, 0, 21), reply);
}

#[test]
fn each_layer_of_a_parallel_track_path_has_its_own_numbers() {
    let disc = cd().with_lead_in(layers(Some(96), Some(TrackPath::Parallel))).unwrap();
    let mut host = Host::with(disc.clone());
    host.expect(&structure(0, 0, 20), "08 02 00 00  01 02 21 10  00 03 00 00  00 03 00 5f  00*4");
    host.expect(&structure(1, 0, 20), "08 02 00 00  01 02 21 10  00 03 00 00  00 03 00 cb  00*4");
    host.refuses(&structure(2, 0, 20), INVALID_FIELD);
    host.expect("25 00*9", "00 00 01 2b  00 00 08 00");

    let layer = |end: &str| format!("00 12 01 02 20 10  00 03 00 00  00 03 00 {end}  00*6");
    let mut draft = Host::model(ModelName::Draft1997, Some(disc));
    draft.expect(&structure(0, 0, 99), &format!("00 2a 00 00 {} {}", layer("5f"), layer("cb")));
    draft.expect(&structure(1, 0, 99), &format!("00 16 00 00 {}", layer("cb")));
}

#[test]
fn a_lead_in_that_no_disc_could_have_is_refused() {
    let refusal = |lead_in: LeadIn| cd().with_lead_in(lead_in).unwrap_err().to_string();
    for (layer_break, cause) in
        [(0, "multiple"), (170, "multiple"), (304, "within"), (144, "longer")]
    {
        assert!(refusal(layers(Some(layer_break), None)).contains(cause), "{layer_break}");
    }
    for len in [11, 189] {
        let mut lead_in = LeadIn::default();
        lead_in.bca = vec![1; len];
        assert!(refusal(lead_in).contains("12 to 188"));
    }
    for (titles, cause) in [([0..=9, 9..=20], "share"), ([0..=9, 290..=300], "below")] {
        let mut lead_in = LeadIn::default();
        lead_in.protection.insert(Default::default()).titles =
            titles.map(|own| (own, [0; 5])).into();
        assert!(refusal(lead_in).contains(cause));
    }
    let audio = vhost_cdrom::image::open(album(&Scratch::new())).unwrap().disc;
    assert!(audio.with_lead_in(LeadIn::default()).is_err());
}

#[test]
fn the_burst_cutting_area_and_the_makers_information_are_read() {
    let mut host = Host::with(small_dvd(|lead_in| {
        (lead_in.bca, lead_in.manufacturing) = (vec![0xbc; 12], vec![1, 2, 3]);
    }));
    assert_eq!(host.good(&hex(&structure(0, 0, 21)))[20], 0x80);
    host.expect(&structure(0, 3, 999), "00 0e 00 00  bc*12");
    host.expect(&structure(0, 4, 4096), "08 02 00 00  01 02 03 00*2045");
    let list =
        "00 1a 00 00  00 40 08 04  01 40 00 08  03 40 00 10  04 40 08 04  05 40 00 08  ff 40 00 1c";
    host.expect(&structure(0, 0xff, 999), list);
    Host::with(dvd()).refuses(&structure(0, 3, 999), INVALID_FIELD);
}

#[test]
fn only_a_protected_disc_reports_protection() {
    let mut host = Host::with(protected_dvd());
    host.expect(&structure(0, 1, 8), "00 06 00 00  01 fd 00 00");
    for (lba, byte) in [("63", "00"), ("64", "f0"), ("95", "f0"), ("96", "00")] {
        host.expect(
            &format!("ad 00*4 {lba} 00 05 00 08 00 00"),
            &format!("00 06 00 00 {byte} 00*3"),
        );
    }
    host.expect("46 02 01 06 00*3 00 ff 00", "00 00 00 0c 00 00 00 10  01 06 01 04 00 00 00 01");
    Host::model(ModelName::Draft1997, Some(protected_dvd()))
        .expect(&structure(0, 1, 8), "00 06 00 00  01 02 00 00");

    let mut plain = Host::with(dvd());
    plain.expect(&structure(0, 1, 8), "00 06 00*6");
    plain.expect("46 02 01 06 00*3 00 ff 00", "00 00 00 0c 00 00 00 10  01 06 00 04 00 00 00 01");
    plain.refuses(&structure(0, 2, 4096), (5, 0x6f, 1));
}

#[test]
fn commands_for_a_cd_are_refused_on_a_dvd() {
    let mut host = Host::with(dvd());
    for opcode in hex("3e 42 44 45 47 48 49 4b 4e a5 a9 b9 ba bc be") {
        host.refuses(&format!("{opcode:x} 00*11"), INCOMPATIBLE);
    }
}

#[test]
fn only_commands_that_need_the_disc_report_that_it_is_not_ready() {
    let needing = ["00", "01", "25", "28", "2b", "43", "51", "52", "a4", "a7", "a8", "ad", "af"];
    let others =
        ["03", "12", "16", "17", "1c", "1d", "1e", "23", "3c", "4c", "4d", "55", "bb", "bd"];
    let mut host = ready(dvd());
    for (operation, milliseconds, code) in [
        (Operation::OpenTray, 1500, TRAY_OPEN),
        (Operation::CloseTray, 2000, (2, 4, 1)),
        (Operation::Eject { slot: None }, 1500, TRAY_OPEN),
        (Operation::CloseTray, 1500, NO_DISC),
    ] {
        host.operate(operation).unwrap();
        host.pass(Duration::from_millis(milliseconds));
        needing.iter().for_each(|opcode| host.refuses(&format!("{opcode} 00*11"), code));
        others.iter().for_each(|opcode| _ = host.good(&hex(&format!("{opcode} 00*11"))));
    }
}

#[test]
fn only_a_parallel_track_path_has_a_seek_at_its_layer_break() {
    // A quarter of 2,298,496 sectors, which takes half of a full seek's 200 ms.
    let disc =
        |path| blank_disc(1_149_248).with_lead_in(layers(Some(574_624), Some(path))).unwrap();
    let exceptions = "ac 02 00*6 00 08 00 00";

    let mut parallel = ready(disc(TrackPath::Parallel));
    parallel.expect(exceptions, "00 00 00 0a 01 00*3  00 08 c4 a0 03 e7");
    parallel.expect("ac 02 00 08 c4 a1 00 00 00 08 00 00", "00 00 00 04 01 00*3");
    time_of(&mut parallel, &seek(574_622));
    assert_eq!(time_of(&mut parallel, &read_10(574_623, 2)), 100);

    let mut opposite = ready(disc(TrackPath::Opposite));
    opposite.expect(exceptions, "00 00 00 04 01 00*3");
    time_of(&mut opposite, &seek(574_622));
    assert_eq!(time_of(&mut opposite, &read_10(574_623, 2)), 0);
    // The end of layer 1 lies over the start of layer 0.
    assert_eq!(time_of(&mut opposite, &seek(1_149_247)), 99);
    opposite.good(&seek(0));
}
