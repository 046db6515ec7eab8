//! A config file with every key.

use std::fs;

use rustix::process::Signal;
use serde_json::{Value, json};

use crate::support::av::{CYCLE_LEN, PLAY, RECORD, segment, stream, with_list};
use crate::support::backend::Backend;
use crate::support::cdb::{hex, play, read_10};
use crate::support::fixtures::Scratch;
use crate::{Client, blocks, fixture, images};

fn configured() -> (Scratch, Backend) {
    let scratch = images();
    scratch.blank("tape.disc", "dvd-ram");
    scratch.file("in.av", stream(0..800));
    let config = scratch.file("config.toml", fs::read(fixture("config.toml")).unwrap());
    let backend = Backend::serve(["--clock=manual".into(), "--config".into(), config]);
    (scratch, backend)
}

#[test]
fn a_drive_has_its_identity_policies_and_audio_output() {
    let (scratch, mut backend) = configured();
    let client = &mut Client::of(&backend);
    let drive = client.drive("music").powered_on();
    assert_eq!(drive.good("12 00*3 24 00")[8..], *b"ACME    Stored drive    1.2a");
    assert_eq!(drive.status("/serial"), "SN-15");
    assert_eq!(drive.status("/boot-once"), true);
    drive.run(&play(0, 75), 0).good();
    drive.advance(1.0);
    drive.good("1b 00*3 02 00");
    assert_eq!(drive.status("/medium"), Value::Null);
    backend.process.signal(Signal::TERM);
    backend.process.wait();
    assert!(fs::read(scratch.path("played.wav")).unwrap().ends_with(&blocks(0..75, 2352)));
}

#[test]
fn a_disc_table_describes_its_dvd() {
    let (_scratch, backend) = configured();
    let client = &mut Client::of(&backend);
    let drive = client.drive("film").powered_on();
    let mut structure = |format: u8| drive.good(&format!("ad 00*6 {format:x} 08 04 00 00"));
    // Two layers on a parallel path, and the last sector of the first.
    let physical = structure(0);
    assert_eq!((physical[6] & 0x70, &physical[12..16]), (0x20, &hex("00 03 00 9f")[..]));
    assert_eq!(structure(1)[4..6], [1, !0b10]);
    assert_eq!(structure(3)[4..], Vec::from_iter(1..=12));
    assert_eq!(structure(4)[4..7], [0xca, 0xfe, 0]);
    drive.assert_holds(0..100);
    assert_eq!(drive.run(&read_10(149, 1), 2048).sense_code(), (5, 0x6f, 3));
    drive.assert_holds(150..300);

    drive.send(&hex("a3 00*8 08 06 00"), hex("00 06 00 00 fd 00*3"));
    for (cdb, at, key) in [
        ("ad 00*6 02 08 04 00 00", 4, "11 22 33 44 55"),
        ("a4 00*4 64 00*3 0c 04 00", 5, "aa bb cc dd ee"),
    ] {
        // With a challenge of zeros, the bus key is KEY2 backwards (docs/dvd.md).
        drive.good("a4 00*8 08 00 00");
        drive.send(&hex("a3 00*8 10 01 00"), hex("00 0e 00*14"));
        drive.good("a4 00*8 0c 02 00");
        let challenge = drive.good("a4 00*8 10 01 00");
        let key_2 = Vec::from_iter((4..9).map(|at| challenge[at].wrapping_add(challenge[at + 5])));
        drive.send(&hex("a3 00*8 0c 03 00"), [&[0, 10, 0, 0], &key_2[..], &[0; 3]].concat());
        let hidden = drive.good(cdb);
        let plain = hidden[at..].iter().zip(key_2.iter().rev()).map(|(byte, mask)| byte ^ mask);
        assert_eq!(Vec::from_iter(plain), hex(key));
    }
}

#[test]
fn a_model_gives_its_identity_speeds_and_streams() {
    let (scratch, backend) = configured();
    let client = &mut Client::of(&backend);
    let drive = client.drive("tape").powered_on();
    assert_eq!(drive.good("12 00*3 24 00")[8..], *b"MAKER   Custom model    7.0 ");
    let model = drive.qmp.call("query-state", json!({}))["drives"][2]["state"]["config"].take();
    assert_eq!([&model["model"]["cd_speed"], &model["model"]["dvd_speed"]], [4, 2]);
    // A feature of each group.
    let features = [0x1e, 0x1f, 0x1d, 0x103, 0x100, 0x105, 0x107, 0x101, 0x104, 0x2d, 0x2b, 0xff00];
    for [high, low] in features.map(u16::to_be_bytes) {
        let reply = drive.good(&format!("46 02 {high:x} {low:x} 00*4 ff 00"));
        assert_eq!(reply.get(8..10), Some(&[high, low][..]));
    }
    for opcode in [RECORD, PLAY] {
        let list = segment(0, 800 * CYCLE_LEN);
        drive.send(&with_list(opcode, &list), list);
        drive.advance(1.0);
    }
    assert!(fs::read(scratch.path("out.av")).unwrap() == stream(0..800));
}

#[test]
fn a_changer_has_its_slots_and_its_models_times() {
    let (_scratch, backend) = configured();
    let client = &mut Client::of(&backend);
    let drive = client.drive("library");
    let slots = drive.status("/slots");
    let is_full = slots.as_array().unwrap().iter().map(|slot| !slot["medium"].is_null());
    assert_eq!(Vec::from_iter(is_full), [true, false, true, false]);
    let state = drive.qmp.call("query-state", json!({}))["drives"][3]["state"].take();
    let changer = json!({ "kind": "cartridge", "two_sided": true, "delayed_load": true });
    assert_eq!(state["mechanism"]["changer"], changer);
    let time = |secs: u32, nanos: u32| json!({ "secs": secs, "nanos": nanos });
    let timing = json!({
        "tray_travel": time(1, 500_000_000), "changer_travel": time(4, 0), "spin_up": time(3, 0),
        "full_seek": time(0, 250_000_000), "limits_rate": true,
    });
    assert_eq!(state["config"]["timing"], timing);
    assert_eq!(state["config"]["model"]["cd_speed"], 32, "that of its base");
    assert_eq!(drive.status("/ready"), false);
    drive.advance(3.0);
    assert_eq!(drive.status("/ready"), true);
}

#[test]
fn fault_tables_become_rules() {
    let (_scratch, backend) = configured();
    let client = &mut Client::of(&backend);
    let expected = json!([
        { "lba": "10..15", "slot": 0, "nth": 2, "count": 3, "sense": "03/11/00" },
        { "opcode": "VERIFY (10)", "sense": "03/11/00", "deferred": true },
        { "opcode": "READ CAPACITY", "status": "busy" },
        { "opcode": "REZERO UNIT", "transport": "target-failure" },
        { "opcode": "READ (12)", "probability": 0.25, "seed": 7, "delay": 1.5 },
        { "opcode": "READ CD", "hang": true },
        { "opcode": "INQUIRY", "short": 5 },
        { "opcode": "INQUIRY", "corrupt": 2 },
        { "attention": "06/3F/01" },
        { "lba": "200..200", "remove": true },
        { "stuck-tray": true },
        { "changer-jam": true },
        { "lba": "40..41", "scratch": "correctable" },
        { "write-error": true },
        { "underrun": true },
        { "calibration-error": true },
        { "predict-failure": true },
    ]);
    let faults = client.qmp.call("query-faults", json!({ "id": "faulty" }));
    let [faults, expected] = [&faults, &expected].map(|list| list.as_array().unwrap());
    assert_eq!(faults.len(), expected.len());
    for (fault, keys) in faults.iter().zip(expected) {
        for (key, value) in keys.as_object().unwrap() {
            assert_eq!(fault["rule"][key], *value, "{fault}");
        }
    }
    let drive = client.drive("faulty").powered_on();
    assert_eq!([(); 5].map(|()| drive.run(&read_10(12, 1), 2048).status), [0, 2, 2, 2, 0]);
}
