//! AV streams between the program and files or FIFOs.

use std::fs;

use serde_json::json;

use crate::support::av::*;
use crate::support::backend::{Backend, program};
use crate::support::cdb::TEST_UNIT_READY;
use crate::support::fixtures::{Scratch, failure, stdout_of};
use crate::support::qmp::Qmp;
use crate::support::vmm::{Scsi, Vmm};
use crate::support::{assert_mentions, wait_until};

fn serve(scratch: &Scratch, clock: &str) -> (Backend, Vmm) {
    scratch.blank("disc", "dvd-ram");
    let config = "[[drive]]\nmodel = 'av'\nimage = 'disc'\nav-in = 'in'\nav-out = 'out'";
    let config = scratch.file("av.toml", config);
    let backend = Backend::serve(["--clock", clock, "--config", config.to_str().unwrap()]);
    let vmm = Vmm::ready(&backend.socket, 1);
    (backend, vmm)
}

fn begin(vmm: &mut Vmm, opcode: u8, cycles: u32) {
    let list = segment(0, cycles * CYCLE_LEN);
    vmm.run(Scsi { data_out: list.clone(), ..Scsi::new(&with_list(opcode, &list), 0) }).good();
}

#[test]
fn streams_follow_the_manual_clock_between_files() {
    let scratch = Scratch::new();
    scratch.file("in", stream(0..20_000));
    let (backend, mut vmm) = serve(&scratch, "manual");
    let mut qmp = Qmp::connect(&backend.control());
    for _ in 0..2 {
        begin(&mut vmm, RECORD, 16_000);
        qmp.call("clock-advance", json!({ "seconds": 1.5 }));
        assert_mentions(&stdout_of(&mut backend.ctl("status")), &["AV stream recording"]);
        qmp.call("clock-advance", json!({ "seconds": 0.5 }));
    }
    begin(&mut vmm, PLAY, 16_000);
    qmp.call("clock-advance", json!({ "seconds": 0.25 }));
    vmm.scsi(&with_event(PAUSE, NOW), 0).good();
    qmp.call("clock-advance", json!({ "seconds": 60 }));
    assert!(fs::read(scratch.path("out")).unwrap() == stream(0..2000));
    vmm.scsi(&with_event(RESUME, NOW), 0).good();
    qmp.call("clock-advance", json!({ "seconds": 60 }));
    assert!(fs::read(scratch.path("out")).unwrap() == stream(0..16_000));
    assert_eq!(qmp.take_event_names().iter().filter(|name| *name == "STREAM_CHANGED").count(), 8);
    assert_eq!(backend.log(), "");
}

#[test]
fn streams_pass_through_fifos_on_the_real_clock() {
    let scratch = Scratch::new();
    scratch.sh("mkfifo in out");
    let (backend, mut vmm) = serve(&scratch, "real");
    // Opened for both, so that neither side waits for the other.
    let open = |name| fs::File::options().read(true).write(true).open(scratch.path(name)).unwrap();
    let (mut input, mut output) = (open("in"), open("out"));
    std::io::Write::write_all(&mut input, &stream(0..1000)).unwrap();
    begin(&mut vmm, RECORD, 1000);
    wait_until("it has recorded", || backend.status()["stream"] == "idle");
    begin(&mut vmm, PLAY, 1000);
    let mut played = vec![0; 1000 * CYCLE_LEN as usize];
    std::io::Read::read_exact(&mut output, &mut played).unwrap();
    assert!(played == stream(0..1000));
}

#[test]
fn a_stream_that_a_restore_has_cut_off_leaves_a_deferred_error() {
    let scratch = Scratch::new();
    scratch.file("in", "");
    let (backend, mut vmm) = serve(&scratch, "manual");
    begin(&mut vmm, PLAY, 1000);
    stdout_of(backend.ctl("save").arg(scratch.path("state")));
    stdout_of(backend.ctl("restore").arg(scratch.path("state")));
    assert_eq!(vmm.scsi(TEST_UNIT_READY, 0).sense_code(), (0x0b, 0, 6));
    assert_eq!(backend.status()["stream"], "idle");
}

#[test]
fn paths_that_cannot_serve_a_stream_are_refused_and_left_alone() {
    let scratch = Scratch::new();
    scratch.file("in", stream(0..9));
    scratch.file("notes", "my notes");
    scratch.file("film.mkv", b"\x1a\x45\xdf\xa3\x9f\x42\x86\x81");
    for (options, cause) in [
        ("--av-in in", "--model av"),
        ("--model av --av-in none", "no file or FIFO"),
        ("--model av --av-in in --av-out ./in", "is recorded from"),
        ("--model av --av-out notes", "is no AV stream"),
        ("--model av --av-out film.mkv", "is no AV stream"),
    ] {
        let mut command = program();
        command.args(["--socket-path", "s"]).args(options.split(' ')).current_dir(scratch.root());
        assert_mentions(&failure(&mut command, 1), &[cause]);
    }
    assert_eq!(scratch.sh("cat notes; wc -c <in"), "my notes576\n");
}
