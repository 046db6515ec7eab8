//! DVDs that the config file describes, and the controls that go with the drive's own state.

use rustix::process::Signal;

use crate::Bench;
use crate::support::album::album;
use crate::support::assert_mentions;
use crate::support::backend::{Backend, program};
use crate::support::cdb::*;
use crate::support::fixtures::{Scratch, failure, stdout_of};
use crate::support::vmm::{ABORT_TASK_SET, Scsi, Vmm, lun};

const DISC: &str = "[[disc]]\nimage = 'a.iso'\n";
const PROTECTED: &str = "disc-key = '01 02 03 04 05'\nregions = [2, 4]\nlayer-break = 160
    [[disc.title]]\nlba = '100..199'\nkey = 'AA:BB:CC:DD:EE'";

#[test]
fn a_described_image_is_that_dvd_however_it_gets_into_a_drive() {
    let scratch = Scratch::new();
    scratch.patterned("a.iso", 300);
    scratch.sh("ln -s a.iso link.iso");
    let (config, state) =
        (scratch.file("c.toml", [DISC, PROTECTED].concat()), scratch.path("state"));
    let mut backend = Backend::serve(
        ["--config".as_ref(), &*config, "--state".as_ref(), &state] as [&std::path::Path; 4]
    );
    stdout_of(backend.ctl("insert").arg(scratch.path("link.iso")));
    let mut vmm = Vmm::ready(&backend.socket, 1);
    vmm.scsi(TEST_UNIT_READY, 0);
    assert_eq!(vmm.scsi(&hex("a4 00*8 08 00 00"), 8).good()[7], 0);
    vmm.run(Scsi {
        data_out: hex("00*4 01 0a 00 09 00*8"),
        ..Scsi::new(&hex("15 11 00 00 10 00"), 0)
    })
    .good();
    drop(vmm);
    backend.restart(Signal::TERM);

    let mut vmm = Vmm::connect(&backend.socket);
    assert_eq!(vmm.scsi(&hex("ad 00*6 01 00 08 00 00"), 8).good()[4..6], [1, 0xf5]);
    assert_eq!(vmm.scsi(&hex("ad 00*8 14 00 00"), 20).good()[16..], hex("00 03 00 9f"));
    assert_eq!(vmm.scsi(&read_10(100, 1), 2048).sense_code(), (5, 0x6f, 3));
    assert_eq!(
        vmm.scsi(&hex("a4 00*8 08 00 00"), 8).good()[7],
        0x40,
        "the first grant is still taken"
    );
    assert_eq!(vmm.scsi(&hex("1a 00 c1 00 ff 00"), 255).good()[7], 9);

    // Every later release has to find this number. It is zlib's CRC-32 of the table as JSON.
    assert_mentions(&scratch.sh("cat state"), &["\"description\":3689262503"]);
    let undescribed = Backend::serve([""; 0]);
    assert_mentions(&failure(undescribed.ctl("restore").arg(&state), 1), &["link.iso", "[[disc]]"]);

    // ABORT TASK SET is a device reset.
    assert_eq!(vmm.manage(ABORT_TASK_SET, lun(0, 0), 0), 0);
    assert_eq!(vmm.scsi(&hex("a4 00*8 08 00 00"), 8).good()[7], 0);
}

#[test]
fn a_wrong_description_is_refused_with_its_cause() {
    let scratch = Scratch::new();
    scratch.patterned("a.iso", 300);
    for (keys, causes) in [
        ("layer-break = 161", ["a.iso", "multiple of 16"]),
        ("track-path = 'zigzag'", ["line 3", "opposite, parallel"]),
        ("bca = 'abc'", ["line 3", "two hex digits"]),
        ("disc-key = '01'", ["line 3", "five bytes"]),
        ("regions = [1]", ["line 3", "add disc-key"]),
        ("disc-key = '0102030405'\nregions = [9]", ["line 4", "1 to 8"]),
        (DISC, ["line 3", "already"]),
        ("[[disc]]\nimage = 'b.iso'", ["line 4", "no such image"]),
    ] {
        scratch.file("c.toml", [DISC, keys].concat());
        let mut command = program();
        command
            .args("--socket-path s --config c.toml a.iso".split(' '))
            .current_dir(scratch.root());
        assert_mentions(&failure(&mut command, 1), &causes);
    }
}

#[test]
fn ctl_presses_buttons_resets_and_predicts_a_failure() {
    let mut bench = Bench::new("--clock manual");
    assert_mentions(&failure(&mut bench.ctl("press play"), 1), &["needs an audio CD"]);
    assert_mentions(&failure(&mut bench.ctl("press record"), 1), &["fast-forward"]);
    stdout_of(bench.ctl("insert").arg(album(&bench.discs)));
    stdout_of(&mut bench.ctl("press play"));
    stdout_of(&mut bench.ctl("reset device"));
    assert_eq!(bench.backend.status()["audio"]["state"], "playing");
    stdout_of(&mut bench.ctl("reset logical-unit"));
    stdout_of(&mut bench.ctl("fault add --predict-failure"));
    let senses = [(); 4].map(|()| bench.vmm.scsi(TEST_UNIT_READY, 0));
    assert_eq!(
        [0, 1, 3].map(|at| senses[at].sense_code()),
        [(6, 0x29, 3), (6, 0x28, 0), (1, 0x5d, 0)]
    );
}

#[test]
fn the_status_shows_why_a_drive_with_a_disc_serves_none() {
    let mut bench = Bench::new("");
    for (cdb, word) in [("1b 00*3 50 00", "asleep"), ("16 12 00*4", "reserved")] {
        bench.vmm.scsi(&hex(cdb), 0).good();
        assert_mentions(&stdout_of(&mut bench.ctl("status")), &[word]);
        stdout_of(&mut bench.ctl("reset logical-unit"));
        assert_eq!(bench.backend.status()[word], false);
        while bench.vmm.scsi(TEST_UNIT_READY, 0).status != 0 {}
    }
}
