//! The built-in models.

use vhost_cdrom::drive::{ChangerConfig, Drive, DriveConfig, ModelName, Operation, SlotNumber};

use crate::album::{album, mixed_mode};
use crate::cdb::*;
use crate::fixtures::Scratch;
use crate::host::*;

fn draft(path: &std::path::Path) -> Host {
    Host::model(ModelName::Draft1997, Some(vhost_cdrom::image::open(path).unwrap().disc))
}

#[test]
fn each_model_accepts_just_what_it_advertises() {
    let basic =
        hex("00 01 03 08 0b 12 15 16 17 1a 1b 1c 1d 1e 25 28 2b 2f 34 35 3b 3c 40 43 4a 4c 4d
        51 52 55 56 57 5a a0 a8 af b8 bb bd");
    let (cd_read, audio, dvd_read) =
        (hex("3e 42 44 b9 be"), hex("45 47 4b 4e a5 ba bc"), hex("ad"));
    // The ATAPI model has a list of its own.
    for model in MODELS.into_iter().filter(|&model| model != ModelName::Atapi) {
        let mut empty = Host::model(model, None);
        let page = empty.good(&hex("1a 08 2a 00 ff 00"))[4..].to_vec();
        let (reads_dvd, plays, reads_cd) = (page[2] & 8 != 0, page[4] & 1 != 0, page[5] & 1 != 0);
        assert_eq!((reads_dvd, plays, reads_cd), (model != ModelName::CdRom, true, true));
        let mut advertised =
            [&basic[..], &cd_read, &audio, if reads_dvd { &dvd_read } else { &[] }].concat();

        let records = page[3] != 0;
        assert_eq!(records, matches!(model, ModelName::Default | ModelName::Av));
        if records {
            advertised.extend(hex("04 23 2a 2e 53 54 58 59 5b 5c 5d a1 aa ae bf"));
        }

        if model != ModelName::Draft1997 {
            let has = |host: &mut Host, code: &str| {
                host.good(&hex(&format!("46 02 {code} 00*3 01 00 00"))).len() > 8
            };
            let features = ["00 1f", "01 03", "00 1e", "01 02"].map(|code| has(&mut empty, code));
            assert_eq!(features, [reads_dvd, plays, reads_cd, false], "{model:?}");
            let profiles = empty.good(&hex("46 02 00*5 01 00 00"))[12..].to_vec();
            let expected = if records {
                "12 1a 1b 11 10 0a 09 08"
            } else if reads_dvd {
                "10 08"
            } else {
                "08"
            };
            assert_eq!(
                profiles.chunks(4).map(|entry| entry[1]).collect::<Vec<u8>>(),
                hex(expected)
            );
            assert_eq!(["00 20", "00 2b", "00 2d"].map(|code| has(&mut empty, code)), [records; 3]);
            for (code, opcodes) in [
                ("00 01", "46 48 49 88 8f 9e a2 a9 ac"),
                ("01 06", "a3 a4"),
                ("01 07", "a7 b6"),
                ("ff 00", "0c 0d 0e 20 21 22"),
            ] {
                advertised.extend(hex(if has(&mut empty, code) { opcodes } else { "" }));
            }
            assert_eq!(has(&mut empty, "ff 00"), model == ModelName::Av);
        }
        advertised.sort();
        let is_accepted = |&opcode: &u8| {
            let cdb = [&[opcode][..], &[0; 15]].concat();
            empty.attempt(&cdb).0.is_none_or(|(code, _)| code != INVALID_OPCODE)
        };
        assert_eq!((0..=255).filter(is_accepted).collect::<Vec<u8>>(), advertised, "{model:?}");

        let mut player = Host::model(
            model,
            Some(vhost_cdrom::image::open(album(&Scratch::new())).unwrap().disc),
        );
        player.good(&play(0, 10));
        assert_eq!((player.position().0, player.raw(0..1).len()), (0x11, 2352));
        let outcome =
            Host::model(model, Some(dvd())).attempt(&read_10(0, 1)).0.map(|(code, _)| code);
        assert_eq!(outcome, (!reads_dvd).then_some((2, 0x30, 0)), "{model:?}");
    }
}

#[test]
fn the_draft_model_has_the_drafts_layouts() {
    let scratch = Scratch::new();
    let mut mixed = draft(&mixed_mode(&scratch));
    mixed.expect("1a 00 01 00 ff 00", "13 03 00 08  00*6 08 00  81 06 00 05 00*4");
    mixed
        .expect("1a 08 2a 00 ff 00", "19 03 00 00  2a 14 0f 00 71 77 29 03 00 00 01 00 00*8 00 01");
    mixed.expect("4a 01 00 00 10 00 00 00 08 00", "00 02 80 3e");
    assert_eq!(mixed.good(&hex("52 01 00 00 00 01 00 00 ff 00")).len(), 28);
    assert_eq!(mixed.good(&hex("43 00*6 00 ff 40")).len(), 28);
    assert_eq!(mixed.good(&read_cd_with(612, 1, 0, 2))[..10], [1, 2, 1, 0, 2, 12, 0, 0, 10, 12]);
    mixed.refuses("ad 00*7 00 ff 00 00", INVALID_OPCODE);

    let mut dvd = Host::model(ModelName::Draft1997, Some(dvd()));
    dvd.expect(
        "ad 00*7 00 ff 00 00",
        "00 16 00 00  00 12 01 02 00 00  00 03 00 00  00 12 ff ff  00*6",
    );
    dvd.expect("ad 00*6 01 00 ff 00 00", "00 06 00 00  00 ff 00 00");
    dvd.refuses("43 00*6 00 ff 00", (5, 0x30, 2));
    dvd.refuses("51 00*6 00 ff 00", (5, 0x30, 2));
}

#[test]
fn the_draft_model_reads_no_gap() {
    let scratch = Scratch::new();
    scratch.patterned("a.iso", 900);
    let sheet = "FILE a.iso BINARY\nTRACK 1 MODE1/2048\nINDEX 1 0:0:0\nTRACK 2 MODE1/2048\nINDEX 0 0:4:0\nINDEX 1 0:6:0\nPOSTGAP 0:2:0";
    let sheet = scratch.file("a.cue", sheet);
    let (mut strict, mut usual) = (draft(&sheet), Host::with_image(&sheet));
    for (lba, gap) in [(298, 300), (400, 400), (898, 900)] {
        assert_eq!(strict.attempt(&read_10(lba, 4)).0, Some((END_OF_AREA, gap)));
        usual.good(&read_10(lba, 4));
    }
}

#[test]
fn the_draft_model_has_an_attention_for_a_new_disc_but_not_for_another_slot() {
    let discs = vec![Some(numbered(1)), Some(numbered(2)), None];
    let config = DriveConfig::of(ModelName::Draft1997);
    let mut host =
        Host::of(Drive::changer(config, ChangerConfig::default(), discs).unwrap()).settle();
    host.expect("a6 00 00 00 03 00 00 00 01 00*3", "");
    assert_eq!(host.disc(), 2);
    host.good(PREVENT);
    host.operate(Operation::Insert { slot: Some(SlotNumber(2)), disc: numbered(3) }).unwrap();
    assert_eq!(host.new_disc(), 2);
    assert_eq!([(); 3].map(|()| host.media_event().0), [REMOVAL, NEW_MEDIA, NEW_MEDIA]);
}
