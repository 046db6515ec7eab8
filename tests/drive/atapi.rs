//! The model of MMC-2's annex B.

use std::time::Duration;

use vhost_cdrom::drive::ModelName;
use vhost_cdrom::drive::fault::{Depth, Effect};

use crate::album::album;
use crate::cdb::*;
use crate::fixtures::{Scratch, pattern};
use crate::host::*;

fn packet(cdb: &[u8]) -> Vec<u8> {
    [cdb, &[0; 6]].concat()[..12].to_vec()
}

fn atapi() -> Host {
    Host::model(ModelName::Atapi, Some(cd()))
}

#[test]
fn the_commands_are_those_of_table_b_1() {
    let mut table =
        hex("a1 5b 04 12 bd 55 5a 4b 45 a5 47 bc 1e 28 a8 5c be b9 25 51 44 59 42 43 52
        58 03 53 ba 2b 5d 54 bb 1b 4e 35 00 2a aa");
    table.sort();
    let host = &mut atapi();
    let is_known = |&opcode: &u8| host.send(&[opcode], &[]) != Some(INVALID_OPCODE);
    assert_eq!((0..=255).filter(is_known).collect::<Vec<u8>>(), table);
}

#[test]
fn a_packet_has_twelve_bytes_and_ends_with_zeros() {
    let host = &mut atapi();
    assert_eq!(host.good(&packet(INQUIRY))[..8], hex("05 80 00 21 1f 00 00 00"));
    assert!(host.good(&packet(&read_10(3, 1))) == pattern(3..4));
    assert_eq!(host.error(&read_10(3, 1)), INVALID_FIELD);
    for (cdb, byte) in [("00*5 80 00*6", 5), ("00*11 01", 11), ("28 00*9 01 00", 10)] {
        assert_eq!(host.sense(&hex(cdb))[12..], [0x24, 0, 0, 0xc0, 0, byte]);
    }
}

#[test]
fn there_are_no_block_descriptors_and_only_the_pages_of_table_b_2() {
    let host = &mut atapi();
    let all = host.good(&packet(&hex("5a 00 3f 00*4 01 00 00")));
    assert_eq!(all[6..8], [0, 0]);
    let codes: Vec<u8> =
        crate::features::pages(&all[8..]).iter().map(|page| page[0] & 0x3f).collect();
    assert_eq!(codes, hex("01 02 05 0d 0e 2a"));
    assert_eq!(host.out("55 10 00*6 10 00*3", "00*7 08  00*6 08 00"), Some(INVALID_PARAMETER));
    assert_eq!(host.try_select("0e 0e 00*5 4b 01 ff 02 ff 00*4"), Some(INVALID_PARAMETER));
    host.set_pages("0e 0e 06 00*4 4b 01 ff 02 ff 00*4");
    assert_eq!(host.page(0x0e)[2], 6);
}

#[test]
fn only_the_draft_model_reports_an_audio_error_to_the_next_command() {
    for model in MODELS {
        let disc = vhost_cdrom::image::open(album(&Scratch::new())).unwrap().disc;
        let host = &mut Host::model(model, Some(disc));
        host.fault(Effect::Scratch(Depth::Unreadable), |rule| rule.sectors = Some(9..=9));
        host.good(&play(0, 75));
        host.pass(Duration::from_secs(1));
        let sense =
            host.run(&packet(TEST_UNIT_READY), &[]).0.sense.map(|sense| sense.to_fixed_format());
        let deferred = (model == ModelName::Draft1997).then_some((0xf1, 9, 0x11));
        assert_eq!(sense.map(|sense| (sense[0], sense[6], sense[12])), deferred, "{model:?}");
        assert_eq!(host.good(&packet(POSITION))[1], 0x14);
    }
}
