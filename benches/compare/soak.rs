//! Five million mixed commands with swaps, resets and new connections, and inputs of ten times the
//! usual size.

use std::path::Path;
use std::time::Instant;

use serde_json::json;

use crate::footprint::{private_kib, status_kib};
use crate::support::album::album;
use crate::support::backend::Backend;
use crate::support::cdb::*;
use crate::support::fixtures::Scratch;
use crate::support::qmp::Qmp;
use crate::support::vmm::{LOGICAL_UNIT_RESET, Scsi, Vmm, lun};

const CONNECTIONS: usize = 5000;
const COMMANDS_EACH: usize = 1000;

pub fn run(image: &Path) {
    let scratch = Scratch::new();
    let discs = [image.to_owned(), album(&scratch), scratch.blank("disc", "dvd-ram")];
    let backend = Backend::serve(["--state".as_ref(), scratch.path("state").as_os_str()]);
    let (reads, raw, unknown) = (read_10(0, 16), read_cd(0, 2, 0xf8), hex("ff 00*15"));
    let mix =
        [&reads, POLL_MEDIA, &raw, INQUIRY, &play(0, 99), &unknown, DISC_INFORMATION, PREVENT];

    println!(
        "| After commands | Private memory | Threads | Descriptors | Log lines |\n|-|-|-|-|-|"
    );
    for connection in 1..=CONNECTIONS {
        let (mut vmm, mut qmp) = (Vmm::connect(&backend.socket), Qmp::connect(&backend.control()));
        for index in 0..COMMANDS_EACH {
            match index {
                100 | 400 | 700 => {
                    let change =
                        json!({ "id": "cd0", "filename": discs[index / 300], "force": true });
                    qmp.call("blockdev-change-medium", change);
                }
                250 => _ = vmm.manage(LOGICAL_UNIT_RESET, lun(0, 0), 0),
                800..810 => {
                    _ = vmm.run(Scsi { data_out: vec![1; 2048], ..Scsi::new(&write_10(9, 1), 0) })
                }
                _ => {}
            }
            vmm.scsi(mix[index % mix.len()], 32 << 10);
        }
        if connection == 100 || connection % 1000 == 0 {
            let [threads, descriptors] = ["task", "fd"].map(|folder| backend.process.count(folder));
            let (memory, lines) = (private_kib(&backend), backend.log().lines().count());
            println!(
                "| {} | {memory} KiB | {threads} | {descriptors} | {lines} |",
                connection * COMMANDS_EACH
            );
        }
    }
}

pub fn run_scaling(image: &Path) {
    let scratch = Scratch::new();
    scratch.sparse("a.bin", 400_000);
    let sheet = |tracks: usize| {
        let track =
            |number| format!("TRACK {number} AUDIO\nTITLE \"{number}\"\nINDEX 01 {number}:00:00\n");
        let path = scratch.file(
            "a.cue",
            format!("FILE a.bin BINARY\n{}", (1..=tracks).map(track).collect::<String>()),
        );
        vec![path.into_os_string()]
    };
    let config = |drives: usize, rules: usize| {
        let drive = format!(
            "[[drive]]\nimage = {image:?}\n{}",
            "[[drive.fault]]\nhang = true\n".repeat(rules)
        );
        vec!["--config".into(), scratch.file("a.toml", drive.repeat(drives)).into_os_string()]
    };
    let state = |drives: usize| {
        let path = scratch.path(&format!("state-{drives}"));
        Qmp::connect(&Backend::serve(config(drives, 10)).control())
            .call("state-save", json!({ "filename": path }));
        vec!["--state".into(), path.into_os_string()]
    };
    type Arguments<'a> = &'a dyn Fn(usize) -> Vec<std::ffi::OsString>;
    let inputs: [(&str, usize, Arguments); 4] = [
        ("Tracks in a sheet", 7, &sheet),
        ("Drives in a config file", 25, &|drives| config(drives, 0)),
        ("Fault rules", 100, &|rules| config(1, rules)),
        ("Drives in a saved state", 25, &state),
    ];
    println!(
        "| Input | Count | Start, ms | Peak memory | Ten times as many: start, ms | Peak memory |\n|-|-|-|-|-|-|"
    );
    for (name, usual, arguments) in inputs {
        let measure = |count: usize| {
            let arguments = arguments(count);
            let mut runs = [(); 9].map(|()| {
                let start = Instant::now();
                let backend = Backend::serve(&arguments);
                (start.elapsed(), status_kib(&backend, "VmHWM:"))
            });
            runs.sort();
            format!("{:.1} | {} KiB", runs[4].0.as_secs_f64() * 1e3, runs[4].1)
        };
        println!("| {name} | {usual} | {} | {} |", measure(usual), measure(10 * usual));
    }
}
