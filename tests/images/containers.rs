//! CHD against chdman. CloneCD, Nero and Alcohol images are built here from their descriptions.

use std::path::PathBuf;

use proptest::prelude::*;

use crate::album::{mixed_mode, music};
use crate::cdb::*;
use crate::fixtures::{Scratch, pattern};
use crate::host::Host;
use crate::{assert_refused, assert_same_disc};

/// A cue sheet of `disc.bin`: 300 data sectors, a stored gap of 150, and 300 of audio.
pub fn source(scratch: &Scratch) -> (PathBuf, Vec<u8>) {
    let sectors = [Host::with_image(&mixed_mode(scratch)).raw(0..300), music(300..750)].concat();
    scratch.file("disc.bin", &sectors);
    let sheet = "FILE \"disc.bin\" BINARY\nTRACK 01 MODE1/2352\nINDEX 01 00:00:00\n\
                 TRACK 02 AUDIO\nINDEX 00 00:04:00\nINDEX 01 00:06:00\n";
    (scratch.file("source.cue", sheet), sectors)
}

#[test]
fn a_chd_is_the_disc_that_chdman_was_given() {
    let scratch = Scratch::new();
    let (stored_gap, _) = source(&scratch);
    for codecs in ["cdlz,cdzl,cdfl", "cdzl", "cdfl", "none"] {
        scratch.sh(&format!("chdman createcd -f -c {codecs} -i source.cue -o a.chd"));
        assert_same_disc(&scratch.path("a.chd"), &stored_gap);
    }
    scratch.sh("chdman createcd -i mixed.cue -o generated-gap.any");
    assert_same_disc(&scratch.path("generated-gap.any"), &scratch.path("mixed.cue"));
}

pub fn nero(sectors: &[u8]) -> Vec<u8> {
    let chunk =
        |name: &[u8], body: &[u8]| [name, &(body.len() as u32).to_be_bytes(), body].concat();
    let track = |mode: &str, places: [u64; 3]| {
        let offsets = places.map(|sector| (sector * 2352).to_be_bytes()).concat();
        [hex(&format!("00*12 09 30 {mode} 00 00 01")), offsets].concat()
    };
    let cues = hex("41 00 00 00 ff ff ff 6a  41 01 00 00 ff ff ff 6a  41 01 01 00 00 00 00 00
         01 02 00 00 00 00 01 2c  01 02 01 00 00 00 01 c2  01 aa 01 00 00 00 02 ee");
    let tracks = [
        hex("00 00 00 6a 00*14 00 01 01 02"),
        track("05", [0, 150, 450]),
        track("07", [450, 600, 900]),
    ];
    let chunks = [chunk(b"CUEX", &cues), chunk(b"DAOX", &tracks.concat()), chunk(b"END!", &[])];
    [&vec![0; 150 * 2352], sectors, &chunks.concat(), b"NER5", &(900_u64 * 2352).to_be_bytes()]
        .concat()
}

pub fn alcohol() -> Vec<u8> {
    let mut bytes = [&b"MEDIA DESCRIPTOR\x01\x03\0\0\x01"[..], &[0; 379]].concat();
    let mut put = |at: usize, value: u32| bytes[at..at + 4].copy_from_slice(&value.to_le_bytes());
    put(80, 88);
    put(88 + 10, 2);
    put(88 + 20, 112);
    for (entry, lengths, mode, number, lba) in
        [(112, 272, 0x14_00aa, 1, 0), (192, 280, 0x10_00a9, 2, 450)]
    {
        let fields = [
            (0, mode),
            (4, number),
            (12, lengths),
            (16, 2352),
            (36, lba),
            (40, lba * 2352),
            (48, 1),
            (52, 288),
        ];
        fields.into_iter().for_each(|(at, value)| put(entry + at, value));
        put(lengths as usize, 150);
        put(lengths as usize + 4, if number == 1 { 450 } else { 300 });
    }
    put(288, 304);
    bytes[304..309].copy_from_slice(b"*.mdf");
    bytes
}

pub fn clonecd() -> String {
    let entries =
        [("0xa0", 4, 4350), ("0xa1", 0, 8850), ("0xa2", 0, 750), ("0x01", 4, 0), ("0x02", 0, 450)];
    let entries = entries.iter().enumerate().map(|(n, (point, control, lba))| {
        let (minute, second) = ((lba + 150) / 4500, (lba + 150) / 75 % 60);
        format!(
            "[Entry {n}]\nSession=1\nPoint={point}\nADR=0x01\nControl=0x0{control}\n\
             PMin={minute}\nPSec={second}\nPFrame=0\nPLBA={lba}\n"
        )
    });
    format!(
        "[CloneCD]\nVersion=3\n[Disc]\nTocEntries=5\nSessions=1\n{}\
         [TRACK 1]\nMODE=1\nINDEX 1=0\n[TRACK 2]\nMODE=0\nINDEX 0=300\nINDEX 1=450\n",
        entries.collect::<String>()
    )
}

#[test]
fn nero_alcohol_and_clonecd_images_hold_the_same_disc_as_a_sheet() {
    let scratch = Scratch::new();
    let (sheet, sectors) = source(&scratch);
    scratch.sh("ln disc.bin A.MDF; ln disc.bin a.img");
    for image in [
        scratch.file("nero.iso", nero(&sectors)),
        scratch.file("a.mds", alcohol()),
        scratch.file("a.ccd", clonecd()),
    ] {
        assert_same_disc(&image, &sheet);
        assert_eq!(Host::with_image(&image).index_at(300), (2, 0), "{image:?}");
    }
}

#[test]
fn clonecds_sub_channel_is_served_as_it_was_read() {
    let scratch = Scratch::new();
    scratch.file("a.img", source(&scratch).1);
    // Twelve bytes for each of P to W, in turn.
    let stored = &pattern(0..36)[..750 * 96];
    scratch.file("a.sub", stored);
    let mut host = Host::with_image(&scratch.file("a.ccd", clonecd()));
    let own = &stored[500 * 96..][..96];
    let bit =
        |channel: usize, n: usize| (own[channel * 12 + n / 8] >> (7 - n % 8) & 1) << (7 - channel);
    let interleaved: Vec<u8> =
        (0..96).map(|n| (0..8).map(|channel| bit(channel, n)).sum()).collect();
    assert_eq!(host.good(&read_cd_with(500, 1, 0, 1)), interleaved);
    assert_eq!(host.good(&read_cd_with(500, 1, 0, 2))[..12], own[12..24]);
}

#[test]
fn a_file_that_is_cut_short_is_refused() {
    let scratch = Scratch::new();
    source(&scratch);
    scratch.sh("head -c 999999 disc.bin | tee a.mdf >a.img; chdman createcd -i source.cue -o a.chd; truncate -s 200 a.chd");
    assert_refused(&scratch.file("a.mds", alcohol()), &["a.mdf"]);
    assert_refused(&scratch.file("a.ccd", clonecd()), &["a.img"]);
    assert_refused(&scratch.path("a.chd"), &["a.chd", "cut short"]);
}

#[test]
fn no_value_in_a_header_makes_opening_or_reading_panic() {
    let scratch = Scratch::new();
    let nero = nero(&source(&scratch).1);
    scratch.sh("ln disc.bin a.mdf; chdman createcd -i source.cue -o a.chd");
    let chd = std::fs::read(scratch.path("a.chd")).unwrap();
    let images = [
        ("a.mds", 16..310, alcohol()),
        ("a.chd", 8..400, chd),
        ("a.nrg", nero.len() - 190..nero.len(), nero),
    ];
    let changes = prop::collection::vec(
        (any::<prop::sample::Index>(), prop_oneof![Just(0xff), Just(0), any::<u8>()]),
        1..5,
    );
    proptest!(crate::seeded::cases(300), |(image in 0..3_usize, changes in changes)| {
        let (name, header, bytes) = &images[image];
        let mut bytes = bytes.clone();
        changes.iter().for_each(|(at, value)| bytes[header.start + at.index(header.len())] = *value);
        match vhost_cdrom::image::open(scratch.file(name, bytes)) {
            Err(error) => prop_assert!(error.to_string().contains(name)),
            Ok(image) => {
                let mut host = Host::with(image.disc);
                for lba in host.starts() {
                    host.run(&read_cd_with(lba - 1, 2, 0xf8, 1), &[]);
                }
            }
        }
    });
}

fn physical_format(path: &std::path::Path, layer: u8) -> Vec<u8> {
    Host::with_image(path).good(&[0xad, 0, 0, 0, 0, 0, layer, 0, 0, 21, 0, 0])[6..].to_vec()
}

#[test]
fn a_dvd_file_gives_its_iso_a_layer_break() {
    let scratch = Scratch::new();
    scratch.patterned("My Game.iso", 300);
    for text in [
        "LayerBreak=160\r\nMy Game.iso\r\n",
        "MediaType=DVD\n\n layerbreak = 160 \n\"my game.ISO\"",
    ] {
        let file = scratch.file("a.dvd", text);
        assert_eq!(
            physical_format(&file, 0),
            hex("31 10  00 03 00 00  00 fc ff eb  00 03 00 9f 00")
        );
        assert!(Host::with_image(&file).good(&read_10(0, 300)) == pattern(0..300));
    }
    assert_refused(
        &scratch.file("b.dvd", "LayerBreak=x\nMy Game.iso"),
        &["line 1", "no layer break"],
    );
    assert_refused(&scratch.file("c.dvd", "LayerBreak=1600\nMy Game.iso"), &["300 sectors"]);
    assert_refused(&scratch.file("d.dvd", "LayerBreak=160"), &["names no ISO"]);
}

#[test]
fn an_mds_of_a_dvd_has_its_layers_and_its_burst_cutting_area() {
    let scratch = Scratch::new();
    scratch.patterned("a.mdf", 300);
    let mut descriptor = alcohol();
    (descriptor[18], descriptor[98], descriptor[26]) = (0x10, 1, 12);
    descriptor[36..40].copy_from_slice(&400_u32.to_le_bytes());
    descriptor[64..68].copy_from_slice(&412_u32.to_le_bytes());
    descriptor.extend(hex("bc*12  01 fd 00 00  4d*2048"));
    for (layer_0, layer_1) in [
        (
            "31 10  00 03 00 00  00 fc ff eb  00 03 00 9f",
            "31 10  00 03 00 00  00 fc ff eb  00 03 00 9f",
        ),
        ("21 10  00 03 00 00  00 03 00 5f  00*4", "21 10  00 03 00 00  00 03 00 cb  00*4"),
    ] {
        let file = scratch
            .file("a.mds", [&descriptor[..], &hex(&format!("01 02 {layer_0} 00*2032"))].concat());
        assert_eq!(physical_format(&file, 0), hex(&format!("{layer_0} 80")));
        assert_eq!(physical_format(&file, 1), hex(&format!("{layer_1} 80")));
        let host = &mut Host::with_image(&file);
        host.expect("ad 00*6 01 00 ff 00 00", "00 06 00*6");
        host.expect("ad 00*6 03 00 ff 00 00", "00 0e 00 00 bc*12");
        host.expect("ad 00*6 04 00 08 00 00", "08 02 00 00 4d*4");
    }
    let cut_short = vhost_cdrom::image::open(scratch.file("a.mds", descriptor)).unwrap();
    assert!(cut_short.warnings[0].contains("layers is left out"));
}
