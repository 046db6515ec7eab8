//! Saved states: each is saved again unchanged, and the drives act on its values.

use std::collections::BTreeSet;
use std::fs;
use std::io::{Read, Write};
use std::os::unix::net::UnixStream;
use std::path::PathBuf;

use rustix::process::Signal;
use serde_json::{Value, json};
use vhost::vhost_user::VhostUserFrontend;
use vhost::vhost_user::message::{
    VhostTransferStateDirection as Direction, VhostTransferStatePhase as Phase,
    VhostUserConfigFlags,
};

use crate::support::backend::Backend;
use crate::support::cdb::{hex, read_10};
use crate::support::fixtures::Scratch;
use crate::support::qmp::Qmp;
use crate::support::vmm::Vmm;
use crate::{Client, blocks, fixture, images, read_json, unpack};

/// The folder of the images when the states were saved.
const OLD_FOLDER: &str = "/tmp/v1";

/// The members that the format has gained since, with `*` for any index.
const ADDED: [&str; 1] = ["/drives/*/labels"];

/// Copies a state to a new folder with its images. Only their paths change.
fn prepare(name: &str) -> (Scratch, PathBuf) {
    let scratch = images();
    for disc in ["blanking", "burner", "tape", "underrun"] {
        unpack(&fixture(&format!("state/{disc}.disc.gz")), scratch.root());
    }
    let text = fs::read_to_string(fixture(&format!("state/{name}"))).unwrap();
    let path = scratch.file(name, text.replace(OLD_FOLDER, scratch.root().to_str().unwrap()));
    (scratch, path)
}

fn differences(place: &str, old: Option<&Value>, new: Option<&Value>) -> Vec<String> {
    let is_added = |pattern: &&str| {
        let parts = pattern.split('/').zip(place.split('/'));
        pattern.split('/').count() == place.split('/').count()
            && parts.into_iter().all(|(wanted, part)| wanted == "*" || wanted == part)
    };
    match (old, new) {
        (Some(Value::Object(old)), Some(Value::Object(new))) => {
            let keys: BTreeSet<_> = old.keys().chain(new.keys()).collect();
            let of = |key| differences(&format!("{place}/{key}"), old.get(key), new.get(key));
            keys.into_iter().flat_map(of).collect()
        }
        (Some(Value::Array(old)), Some(Value::Array(new))) => (0..old.len().max(new.len()))
            .flat_map(|at| differences(&format!("{place}/{at}"), old.get(at), new.get(at)))
            .collect(),
        (None, _) if ADDED.iter().any(is_added) => Vec::new(),
        _ if old == new => Vec::new(),
        _ => {
            let [old, new] = [old, new].map(|own| own.map_or("absent".into(), Value::to_string));
            vec![format!("{place} was {old}, and is {new}")]
        }
    }
}

#[track_caller]
pub fn assert_same(stored: &Value, saved_again: &Value) {
    let all = differences("", Some(stored), Some(saved_again));
    assert!(all.is_empty(), "{}", all.join("\n"));
}

/// A backend that has restored drives.json.
fn restored() -> (Scratch, Backend) {
    let (scratch, state) = prepare("drives.json");
    let config = scratch.file("film.toml", fs::read(fixture("state/film.toml")).unwrap());
    let backend = Backend::serve(["--clock=manual".into(), "--config".into(), config]);
    Qmp::connect(&backend.control()).call("state-restore", json!({ "filename": state }));
    (scratch, backend)
}

impl Client {
    /// What follows the header of a mode page.
    #[track_caller]
    fn page(&mut self, code: u8) -> Vec<u8> {
        self.good(&format!("5a 08 {code:x} 00*4 00 ff 00"))[10..].into()
    }

    /// The descriptor of the next event in a class.
    #[track_caller]
    fn event(&mut self, class: u8) -> Vec<u8> {
        self.good(&format!("4a 01 00 00 {:x} 00*3 08 00", 1 << class))[4..].into()
    }

    #[track_caller]
    fn sense(&mut self) -> Vec<u8> {
        self.good("03 00*3 12 00")
    }

    /// The audio status and the address.
    #[track_caller]
    fn position(&mut self) -> (u8, u32) {
        let reply = self.good("42 00 40 01 00*4 10 00");
        (reply[1], u32::from_be_bytes(reply[8..12].try_into().unwrap()))
    }
}

#[test]
fn every_member_is_saved_again() {
    let (scratch, backend) = restored();
    let again = scratch.path("again.json");
    Qmp::connect(&backend.control()).call("state-save", json!({ "filename": again }));

    // A restore ends an AV stream with a deferred error (docs/av.md).
    let mut expected = read_json(&scratch.path("drives.json"));
    for drive in expected["drives"].as_array_mut().unwrap() {
        if ["streaming", "waiting", "taping"].contains(&drive["id"].as_str().unwrap()) {
            drive["state"]["streamer"]["announced"] = json!("idle");
            drive["state"]["attentions"] = json!([{
                "key": 0x0b, "asc": 0, "ascq": 6, "information": null, "key_specific": [0, 0, 0],
                "is_deferred": true, "command_specific": 0, "has_incorrect_length": false,
            }]);
        }
    }
    assert_same(&expected, &read_json(&again));
}

#[test]
fn a_state_file_is_resumed() {
    let (_scratch, state) = prepare("restart.json");
    let stored = read_json(&state);
    let mut backend = Backend::serve(["--clock=manual".as_ref(), "--state".as_ref(), &*state]);
    let status = backend.status();
    for (member, value) in [("booted", false), ("locked", true), ("boot-once", true)] {
        assert_eq!(status[member], value, "{member}");
    }
    fs::remove_file(&state).unwrap();
    backend.process.signal(Signal::TERM);
    assert!(backend.process.wait().success());
    assert_same(&stored, &read_json(&state));
}

#[test]
fn a_state_from_a_vmm_has_the_device_too() {
    let (scratch, state) = prepare("device.json");
    let backend = Backend::serve(["--clock=manual".into(), scratch.path("data.iso")]);
    let frontend = &mut Vmm::handshake(UnixStream::connect(&backend.socket).unwrap()).frontend;
    let (mut ours, theirs) = UnixStream::pair().unwrap();
    frontend.set_device_state_fd(Direction::LOAD, Phase::STOPPED, theirs.into()).unwrap();
    ours.write_all(&fs::read(&state).unwrap()).unwrap();
    drop(ours);
    frontend.check_device_state().unwrap();

    let (_, sizes) = frontend.get_config(20, 8, VhostUserConfigFlags::empty(), &[0; 8]).unwrap();
    assert_eq!(sizes, hex("20 00*3  10 00*3"));
    assert_eq!(backend.status()["locked"], true);

    let ((mut ours, theirs), mut again) = (UnixStream::pair().unwrap(), Vec::new());
    frontend.set_device_state_fd(Direction::SAVE, Phase::STOPPED, theirs.into()).unwrap();
    ours.read_to_end(&mut again).unwrap();
    frontend.check_device_state().unwrap();
    assert_same(&read_json(&state), &serde_json::from_slice(&again).unwrap());
}

#[test]
fn identity_and_mode_pages_are_in_effect() {
    let (_scratch, backend) = restored();
    let client = &mut Client::of(&backend);
    let drive = client.drive("pages");
    assert_eq!(drive.sense(), hex("f0 00 25 00 00 00 04 0a 00*4 24 00 00 c0 00 07"));
    let inquiry = drive.good("12 00*3 24 00");
    assert_eq!((inquiry[2], &inquiry[8..]), (2, &b"ACME    Stored drive    9.9z"[..]));
    assert_eq!(drive.good("12 01 80 00 ff 00")[4..].trim_ascii(), b"SN-15");
    assert_eq!(drive.good("3c 02 00*6 06 00"), hex("00 00 c0 ff ee 00"));
    for (code, start) in [
        (0x01, "24 09"),
        (0x05, "42 c4 0a 00*3 20"),
        (0x07, "05 0b"),
        (0x08, "00"),
        (0x0d, "00 0d"),
        (0x0e, "02 00*4 4b 02 80 01 40"),
        (0x1a, "00 03 00 00 10 00 00 00 20 00"),
        (0x1c, "84 00 00 00 30 00 00 00 00 03"),
        (0x1d, "00 00 04 00 00 2d"),
        // The saved values.
        (0xc1, "04 07"),
        (0xc7, "01 08"),
    ] {
        assert_eq!(drive.page(code)[..hex(start).len()], hex(start), "page {code:02x}");
    }
    assert_eq!(drive.good("28 00*7 01 00").len(), 2352);
    assert_eq!(client.drive("disabled").error("00*6").0, 2);
    assert_eq!(client.drive("far").target, 200);
}

#[test]
fn each_key_exchange_goes_on_from_its_step() {
    // The test cipher's KEY1 for the challenge that the host sent (docs/dvd.md).
    const KEY_1: &str = "11 22 33 44 55";

    let (_scratch, backend) = restored();
    let client = &mut Client::of(&backend);
    let drive = client.drive("keys");
    drive.assert_holds(100..150);
    assert_eq!(drive.good("a4 00*8 08 08 00")[4..6], [0x64, 0xfd]);
    assert_eq!(drive.error("a4 00*8 08 00 00"), (5, 0x55, 0));
    drive.send(&hex("a3 00*8 10 01 00"), hex("00 0e 00*14"));
    assert_eq!(drive.good("a4 00*8 0c 42 00")[4..9], hex(KEY_1));
    drive.good("a4 00*8 10 81 00");
    // KEY2 for the stored challenge.
    drive.send(&hex("a3 00*8 0c c3 00"), hex("00 0a 00 00 38 59 1e 66 d0 00*3"));

    let drive = client.drive("established");
    assert_eq!(drive.error("28 00*4 64 00 00 01 00"), (5, 0x6f, 3));
    // The disc key, hidden by the stored bus key.
    assert_eq!(drive.good("ad 00*6 02 08 04 00 00")[4..9], hex("e8 b3 8e ac 1c"));
}

#[test]
fn fault_rules_and_logs_go_on_counting() {
    let (_scratch, backend) = restored();
    let client = &mut Client::of(&backend);
    let drive = client.drive("faults");
    assert_eq!([(); 2].map(|()| drive.run(&hex("2b 00*9"), 0).status), [2, 0]);
    let statuses = [(); 7].map(|()| drive.run(&hex("25 00*9"), 8).status);
    assert_eq!(statuses, [0x08, 0x28, 0x18, 0x30, 0x40, 0x04, 0]);
    let responses = [(); 10].map(|()| drive.run(&hex("01 00*5"), 0).response);
    assert_eq!(responses, [1, 2, 3, 4, 5, 6, 7, 8, 9, 0]);
    assert_eq!(drive.good("12 00*3 24 00")[..], [5, 0x80, !5, 2, 31]);
    assert_eq!(drive.run(&read_10(40, 1), 2048).sense_code(), (3, 0x11, 1));
    drive.assert_holds(50..51);
    assert_eq!(drive.run(&read_10(60, 1), 2048).sense_code(), (3, 0x11, 0));
    assert_eq!(drive.error("1b 00*3 02 00"), (4, 0x53, 0));
    assert_eq!(drive.qmp.call("fault-add", json!({ "id": "faults", "hang": true }))["fault"], 34);

    // Two sectors were corrected, three took two retries each, and one was lost after five.
    let drive = client.drive("log");
    let page = drive.good("4d 00 43 00*4 00 ff 00");
    let value = |parameter: &[u8]| u64::from_be_bytes(parameter[4..].try_into().unwrap());
    assert_eq!(Vec::from_iter(page[4..].chunks(12).map(value)), [2, 3, 11, 5, 2, 5 * 2048, 1]);
    assert_eq!(drive.good("1c 00*3 ff 00"), hex("80 00 00 01 82"));
}

#[test]
fn recorders_keep_their_discs_and_their_work() {
    let (_scratch, backend) = restored();
    let client = &mut Client::of(&backend);
    let drive = client.drive("burner");
    assert_eq!(drive.good("51 00*6 00 ff 00")[33..], hex("01  0a d2 01 02 03 04 05 06"));
    drive.assert_holds(0..16);
    let discs = client.qmp.call("query-block", json!({}));
    let is_protected = |id: &str| {
        let drive = discs.as_array().unwrap().iter().find(|drive| drive["device"] == id);
        drive.unwrap()["inserted"]["ro"] == true
    };
    assert_eq!(["burner", "protected"].map(is_protected), [false, true]);
    assert_eq!(client.drive("taping").error("00*6"), (0x0b, 0, 6));

    // A CD-RW takes 20 minutes to blank at 4x.
    let drive = client.drive("blanking");
    drive.advance(1190.0);
    assert_eq!(drive.error("00*6"), (2, 4, 7));
    drive.advance(20.0);
    drive.good("00*6");
}

#[test]
fn motions_end_on_time() {
    let (_scratch, backend) = restored();
    let client = &mut Client::of(&backend);
    assert_eq!(client.drive("jammed").good("bd 00*7 01 00*3")[0] & 0x80, 0x80);
    let drive = client.drive("cartridge");
    assert_eq!(drive.status("/mechanism"), "cartridge");
    assert_eq!((drive.status("/current-slot"), drive.status("/locked")), (json!(1), json!(true)));
    assert_eq!(client.drive("tray").status("/tray-open"), true);
    let drive = client.drive("deferred");
    assert_eq!([drive.status("/ready"), drive.status("/loaded")], [true, false]);
    assert_eq!(client.drive("starting").error("00*6"), (2, 4, 1));
    assert_ne!(client.drive("losing").status("/medium"), Value::Null);

    // The disc began to spin up half a second before the save, and that takes 3.125 s.
    client.advance(2.5);
    assert_eq!(client.drive("spinning").status("/ready"), false);
    client.advance(0.125);
    assert_eq!(client.status("/ready"), true);
    assert_eq!(client.drive("losing").status("/medium"), Value::Null);

    // The changer takes 4.25 s before that.
    client.advance(4.5);
    assert_eq!(client.drive("load").status("/ready"), false);
    client.advance(0.25);
    assert_eq!(client.status("/ready"), true);
    assert_eq!(client.drive("unload").status("/loaded"), false);
}

#[test]
fn plays_go_on_from_their_place() {
    let (_scratch, backend) = restored();
    let client = &mut Client::of(&backend);
    assert_eq!(client.drive("playing").position(), (0x11, 475));
    assert_eq!(client.drive("completed").position().0, 0x13);
    assert_eq!(client.drive("failed").error("00*6"), (3, 0x11, 0));
    assert_eq!(client.position(), (0x14, 30));
    assert_eq!(client.drive("stopped").status("/audio/state"), "stopped");

    let scans = ["forward", "reverse"];
    let before = scans.map(|id| client.drive(id).position().1);
    client.advance(0.2);
    let after = scans.map(|id| client.drive(id).position().1);
    assert!(after[0] > before[0] && after[1] < before[1], "{before:?} {after:?}");
    assert_eq!(client.drive("playing").position(), (0x11, 490));
    assert_eq!(client.drive("paused").position(), (0x12, 175));
    assert!(client.good("be 00*4 05 00 00 01 10 00 00") == blocks(5..6, 2352));
}

#[test]
fn attentions_events_and_power_conditions_reach_the_guest() {
    let (_scratch, backend) = restored();
    let client = &mut Client::of(&backend);
    assert_eq!(client.drive("reset").error("00*6"), (6, 0x29, 3));
    assert_eq!(client.drive("idle").sense()[12..14], [0x5e, 1]);
    assert_eq!(client.drive("standby").sense()[12..14], [0x5e, 4]);
    assert_eq!([(); 3].map(|()| client.event(2)[1]), [2, 1, 3]);
    assert_eq!(client.drive("asleep").status("/asleep"), true);

    let drive = client.drive("locked");
    assert_eq!(drive.status("/eject-requested"), true);
    assert_eq!([(); 3].map(|()| drive.event(4)[0]), [4, 1, 0]);

    let drive = client.drive("buttons");
    assert_eq!(drive.run(&read_10(0, 1), 2048).status, 0x18);
    drive.send(&hex("57 12 00*6 08 00"), hex("01 02 03 04 05 06 07 08"));
    assert_eq!([(); 5].map(|()| drive.event(3)[3]), [1, 2, 3, 4, 6]);
}
