//! What the drive says about a disc (MMC-2 6.1.15 to 6.1.23).

use crate::host::*;

#[test]
fn the_toc_has_one_data_track_and_the_lead_out() {
    let mut host = Host::with(cd());
    let by_lba = "00 12 01 01  00 14 01 00 00 00 00 00  00 14 aa 00 00 00 01 2c";
    host.expect("43 00 00 00 00 00 00 01 00 00", by_lba);
    host.expect("43 00 00 00 00 00 01 01 00 00", by_lba);
    host.expect(
        "43 02 00 00 00 00 00 01 00 00",
        "00 12 01 01  00 14 01 00 00 00 02 00  00 14 aa 00 00 00 06 00",
    );
    host.expect("43 00 00 00 00 00 aa 01 00 00", "00 0a 01 01  00 14 aa 00 00 00 01 2c");
    host.refuses("43 00 00 00 00 00 02 01 00 00", INVALID_FIELD);
    host.refuses("43 00 06 00 00 00 00 01 00 00", INVALID_FIELD);
}

#[test]
fn session_information_is_also_given_the_way_linux_asks() {
    let mut host = Host::with(cd());
    let reply = "00 0a 01 01  00 14 01 00 00 00 00 00";
    host.expect("43 00 01 00 00 00 00 00 0c 00", reply);
    host.expect("43 00 00 00 00 00 00 00 0c 40", reply);
}

#[test]
fn the_full_toc_is_the_lead_in() {
    let mut host = Host::with(cd());
    host.expect(
        "43 02 02 00 00 00 01 01 00 00",
        "00 2e 01 01
         01 14 00 a0 00 00 00 00 01 00 00
         01 14 00 a1 00 00 00 00 01 00 00
         01 14 00 a2 00 00 00 00 00 06 00
         01 14 00 01 00 00 00 00 00 02 00",
    );
    host.refuses("43 02 02 00 00 00 02 01 00 00", INVALID_FIELD);
}

#[test]
fn a_dvd_has_a_made_up_toc_but_no_lead_in() {
    let mut host = Host::with(blank_disc(2_000_000));
    host.expect("43 00 00 00 00 00 aa 01 00 00", "00 0a 01 01  00 14 aa 00 00 1e 84 80");
    host.expect("43 02 00 00 00 00 aa 01 00 00", "00 0a 01 01  00 14 aa 00 00 ff 3b 4a");
    host.refuses("43 02 02 00 00 00 01 01 00 00", INVALID_FIELD);
}

#[test]
fn a_pressed_disc_is_complete() {
    let cdb = "51 00 00 00 00 00 00 01 00 00";
    Host::with(cd()).expect(cdb, "00 20 0e 01 01 01 01 20 00*8 ff*8 00*10");
    Host::with(dvd()).expect(cdb, "00 20 0e 01 01 01 01 20 00*26");
}

#[test]
fn a_track_is_found_by_address_number_or_session() {
    let mut host = Host::with(cd());
    let reply = "00 22 01 01 00 04 01 00  00*16  00 00 01 2c  00*8";
    host.expect("52 00 00 00 01 2b 00 01 00 00", reply);
    host.expect("52 01 00 00 00 01 00 01 00 00", reply);
    host.expect("52 02 00 00 00 01 00 01 00 00", reply);
    host.refuses("52 00 00 00 01 2c 00 01 00 00", OUT_OF_RANGE);
    host.refuses("52 01 00 00 00 02 00 01 00 00", INVALID_FIELD);
    host.refuses("52 01 00 00 00 ff 00 01 00 00", INVALID_FIELD);
    Host::with(dvd()).expect(
        "52 01 00 00 00 01 00 01 00 00",
        "00 22 01 01 00 04 01 00  00*12  00 00 00 10  00 10 00 00  00*8",
    );
}

#[test]
fn a_single_layer_dvd_starts_at_sector_30000h() {
    let mut host = Host::with(dvd());
    host.expect(
        "ad 00 00*4 00 00 ff ff 00 00",
        "08 02 00 00  01 02 01 00  00 03 00 00  00 12 ff ff  00*2036",
    );
    host.expect("ad 00 00*4 00 01 ff ff 00 00", "00 06 00 00  00 00 00 00");
    host.refuses("ad 00 00*4 01 00 ff ff 00 00", INVALID_FIELD);
    host.refuses("ad 00 00*4 00 7f ff ff 00 00", INVALID_FIELD);
}

#[test]
fn a_large_dvd_has_two_layers_with_mirrored_sector_numbers() {
    // Layer 0 is 030000h to 1AFFFFh, so layer 1 is E50000h to FCFFFFh.
    let mut host = Host::with(blank_disc(0x30_0000));
    let reply = "08 02 00 00  01 02 31 10  00 03 00 00  00 fc ff ff  00 1a ff ff";
    host.expect("ad 00 00*4 00 00 00 14 00 00", reply);
    host.expect("ad 00 00*4 01 00 00 14 00 00", reply);
    host.refuses("ad 00 00*4 02 00 00 14 00 00", INVALID_FIELD);
}

#[test]
fn a_cd_has_no_dvd_structure() {
    Host::with(cd()).refuses("ad 00 00*4 00 00 ff ff 00 00", (5, 0x30, 2));
}

#[test]
fn the_region_state_needs_no_disc() {
    let mut host = Host::empty();
    host.expect("a4 00*7 00 08 08 00", "00 06 00 00 25 ff 01 00");
    host.refuses("a4 00*7 00 08 10 00", INVALID_FIELD);
}
