//! What an earlier release has stored must open, whole. v1/README.md describes the files.

#[path = "../support/mod.rs"]
mod support;

mod config;
mod discs;
#[allow(dead_code, reason = "the tests of URLs use the rest")]
#[path = "../urls/mock.rs"]
mod mock;
mod state;
mod trace;
mod url_cache;

use std::fs::{self, File};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::{Duration, SystemTime};

use serde_json::{Value, json};

use support::album::{silence, wav};
use support::backend::Backend;
use support::cdb::{TEST_UNIT_READY, hex, read_10};
use support::fixtures::Scratch;
use support::qmp::Qmp;
use support::vmm::{Answer, Scsi, Vmm};

/// The time of modification that every image had, from the epoch.
const MODIFIED: Duration = Duration::new(1_700_000_000, 123_456_789);

const AUDIO_SHEET: &str =
    "FILE audio.bin BINARY\nTRACK 01 AUDIO\nINDEX 01 00:00:00\nTRACK 02 AUDIO\nINDEX 01 00:06:00\n";

fn fixture(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/stored/v1").join(name)
}

/// Sectors of `len` bytes, each filled with its address as text.
fn blocks(addresses: Range<u32>, len: usize) -> Vec<u8> {
    addresses.flat_map(|lba| format!("{lba:07} ").repeat(len / 8).into_bytes()).collect()
}

fn sectors(addresses: Range<u32>) -> Vec<u8> {
    blocks(addresses, 2048)
}

fn backdate(path: &Path) {
    File::open(path).unwrap().set_modified(SystemTime::UNIX_EPOCH + MODIFIED).unwrap();
}

/// Unpacks a fixture into `folder`, under its name less `.gz`.
fn unpack(packed: &Path, folder: &Path) -> PathBuf {
    let path = folder.join(packed.file_stem().unwrap());
    let file = File::create(&path).unwrap();
    assert!(Command::new("gzip").arg("-dc").arg(packed).stdout(file).status().unwrap().success());
    backdate(&path);
    path
}

/// The pressed discs that the states and the config name.
fn images() -> Scratch {
    let scratch = Scratch::new();
    for (name, contents) in [
        ("data.iso", sectors(0..300)),
        ("film.iso", sectors(0..300)),
        ("audio.bin", blocks(0..900, 2352)),
        ("audio.cue", AUDIO_SHEET.into()),
        ("album/1.wav", wav(&silence(300))),
    ] {
        backdate(&scratch.file(name, contents));
    }
    scratch
}

fn read_json(path: &Path) -> Value {
    serde_json::from_slice(&fs::read(path).unwrap()).unwrap()
}

/// A guest and an operator of one backend, who both work on one drive at a time.
struct Client {
    vmm: Vmm,
    qmp: Qmp,
    id: String,
    target: u8,
}

impl Client {
    fn of(backend: &Backend) -> Self {
        let (vmm, qmp) = (Vmm::connect(&backend.socket), Qmp::connect(&backend.control()));
        Self { vmm, qmp, id: "cd0".into(), target: 0 }
    }

    fn drive(&mut self, id: &str) -> &mut Self {
        self.id = id.into();
        self.target = self.status("/target").as_u64().unwrap() as u8;
        self
    }

    /// Collects the attention of a drive that has just started.
    #[track_caller]
    fn powered_on(&mut self) -> &mut Self {
        assert_eq!(self.run(TEST_UNIT_READY, 0).sense_code(), (6, 0x29, 0));
        self
    }

    fn status(&mut self, pointer: &str) -> Value {
        self.qmp.call("query-drives", json!({ "id": self.id }))[0].pointer(pointer).unwrap().clone()
    }

    fn advance(&mut self, seconds: f64) {
        self.qmp.call("clock-advance", json!({ "seconds": seconds }));
    }

    fn run(&mut self, cdb: &[u8], data_in_len: usize) -> Answer {
        self.vmm.run(Scsi::new(cdb, data_in_len).to(self.target))
    }

    #[track_caller]
    fn good(&mut self, cdb: &str) -> Vec<u8> {
        self.run(&hex(cdb), 4096).good()
    }

    #[track_caller]
    fn error(&mut self, cdb: &str) -> (u8, u8, u8) {
        self.run(&hex(cdb), 4096).sense_code()
    }

    #[track_caller]
    fn send(&mut self, cdb: &[u8], data_out: Vec<u8>) {
        self.vmm.run(Scsi { data_out, ..Scsi::new(cdb, 0).to(self.target) }).good();
    }

    #[track_caller]
    fn assert_holds(&mut self, addresses: Range<u32>) {
        let cdb = read_10(addresses.start, addresses.len() as u16);
        let data = self.run(&cdb, addresses.len() * 2048).good();
        assert!(data == sectors(addresses.clone()), "{addresses:?} differ");
    }
}
