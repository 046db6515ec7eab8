//! Faults and models through `ctl`, QMP and the config file.

use serde_json::json;

use crate::Bench;
use crate::support::assert_mentions;
use crate::support::backend::{Backend, program};
use crate::support::cdb::*;
use crate::support::fixtures::{Scratch, failure, stdout_of};
use crate::support::vmm::{ABORT_TASK, LOGICAL_UNIT_RESET, Scsi, Vmm, lun};

#[test]
fn a_scratch_gives_the_good_sectors_a_residual_an_event_and_a_count() {
    let mut bench = Bench::new("");
    assert_eq!(stdout_of(&mut bench.ctl("fault add --lba 10..19 --scratch")), "1\n");
    let answer = bench.vmm.scsi(&read_10(7, 8), 8 * 2048);
    assert_eq!((answer.sense_code(), answer.residual), ((3, 0x11, 0), 5 * 2048));
    assert_eq!(
        (&answer.sense[..7], answer.data),
        (&hex("f0 00 03 00 00 00 0a")[..], vec![1; 3 * 2048])
    );
    stdout_of(&mut bench.ctl("wait fault --timeout 60"));
    assert!(bench.qmp.take_event_names().contains(&"FAULT_FIRED".into()));
    assert_mentions(
        &stdout_of(&mut bench.ctl("fault list")),
        &["1: ", "10..19", "matched 1, fired 1"],
    );
    assert_mentions(&failure(&mut bench.ctl("fault clear 2"), 1), &["no fault 2"]);
    stdout_of(&mut bench.ctl("fault clear"));
    bench.vmm.scsi(&read_10(7, 8), 8 * 2048).good();
}

#[test]
fn statuses_and_virtio_responses_reach_the_guest_by_their_numbers() {
    let mut bench = Bench::new("");
    let responses = "overrun aborted bad-target reset busy transport-failure target-failure nexus-failure failure";
    let responses =
        responses.split(' ').zip(1..).map(|(name, code)| ("transport", name, (code, 0)));
    let statuses = [
        ("BUSY", 8),
        ("reservation_conflict", 0x18),
        ("task set full", 0x28),
        ("task-aborted", 0x40),
    ];
    for (key, name, expected) in
        responses.chain(statuses.map(|(name, code)| ("status", name, (0, code))))
    {
        bench.qmp.call("fault-add", json!({"id": "cd0", "count": 1, key: name}));
        let answer = bench.vmm.scsi(TEST_UNIT_READY, 0);
        assert_eq!((answer.response, answer.status), expected, "{name}");
    }
}

#[test]
fn a_hung_command_ends_by_abort_reset_or_release_while_others_are_served() {
    let mut bench = Bench::new("");
    stdout_of(&mut bench.ctl("fault add --opcode 0x28 --hang"));
    for (function, response) in [(None, 0), (Some(ABORT_TASK), 2), (Some(LOGICAL_UNIT_RESET), 4)] {
        let hung = bench.vmm.send(Scsi::new(&read_10(0, 1), 2048).tagged(9));
        bench.vmm.scsi(TEST_UNIT_READY, 0).good();
        assert!(!bench.vmm.is_used(&hung));
        match function {
            Some(function) => assert_eq!(bench.vmm.manage(function, lun(0, 0), 9), 0),
            None => drop(stdout_of(&mut bench.ctl("fault release"))),
        }
        assert_eq!(bench.vmm.answer(hung).response, response);
    }
}

#[test]
fn a_listed_rule_can_be_added_again_and_a_bad_one_says_why() {
    let mut bench = Bench::new("--slots 2");
    for words in [
        "--opcode read,2bh --lba -150..7 --slot 1 --nth 2 --count 3 --sense 3/11/0 --deferred",
        "--probability 0.5 --seed 9 --delay 0.25",
        "--opcode ff --attention 06/29/00",
        "--lba 4 --scratch 7",
        "--changer-jam",
    ] {
        stdout_of(&mut bench.ctl(&format!("fault add {words}")));
        let last = |bench: &mut Bench| {
            bench.qmp.call("query-faults", json!({"id": "cd0"})).as_array().unwrap().last().unwrap()
                ["rule"]
                .clone()
        };
        let mut rule = last(&mut bench);
        let listed = rule.clone();
        rule["id"] = "cd0".into();
        bench.qmp.call("fault-add", rule);
        assert_eq!(last(&mut bench), listed);
    }
    for (words, cause) in [
        ("--opcode 28", "needs an effect"),
        ("--hang --remove", "one effect"),
        ("--sense 3/11", "03/11/00"),
        ("--opcode reed --hang", "reed"),
        ("--opcode inquiry --lba 5 --hang", "has no address"),
        ("--status bussy", "busy"),
    ] {
        assert_mentions(&failure(&mut bench.ctl(&format!("fault add {words}")), 1), &[cause]);
    }
}

const CONFIG: &str = r#"
[[model]]
name = "slow"
base = "cd-rom"
vendor = "OLD"
cd-speed = 2
features = ["cd-read"]
spin-up = 8

[[drive]]
image = "a.iso"
model = "slow"

[[drive.fault]]
opcode = 0x28
lba = "4..5"
sense = "04/09/01"

[[drive]]
"#;

#[test]
fn the_config_file_defines_models_and_faults() {
    let scratch = Scratch::new();
    scratch.patterned("a.iso", 30);
    let config = scratch.file("a.toml", CONFIG);
    let backend =
        Backend::serve(["--clock=manual", "--model=dvd-rom", "--config", config.to_str().unwrap()]);
    let mut vmm = Vmm::ready(&backend.socket, 2);
    assert_eq!(vmm.scsi(INQUIRY, 36).good()[8..22], *b"OLD     CD-ROM");
    assert_eq!(vmm.run(Scsi::new(INQUIRY, 36).to(1)).good()[16..23], *b"DVD-ROM");
    assert_eq!(vmm.scsi(TEST_UNIT_READY, 0).sense_code(), (2, 4, 1));
    stdout_of(&mut backend.ctl("clock advance 8"));
    assert_eq!(vmm.scsi(TEST_UNIT_READY, 0).sense_code(), (6, 0x28, 0));
    assert_eq!(vmm.scsi(&read_10(5, 1), 2048).sense_code(), (4, 9, 1));

    // No CD-R, no DVD and no audio, at 352 kB/s.
    let page = vmm.scsi(&hex("1a 00 2a 00 ff 00"), 255).good();
    assert_eq!([page[6], page[8] & 1, page[12], page[13]], [0, 0, 1, 0x60]);
    for (cdb, asc) in
        [("45 00*9", 0x20), ("51 00*9", 0x20), ("ad 00*11", 0x20), ("1a 00 0e 00 ff 00", 0x24)]
    {
        assert_eq!(vmm.scsi(&hex(cdb), 255).sense_code(), (5, asc, 0), "{cdb}");
    }

    for (from, to, parts) in [
        ("\"cd-read\"", "\"audio-play\"", ["line 7", "need cd-read"]),
        (
            "model = \"slow\"",
            "model = \"sloe\"",
            ["line 12", "dvd-rom, draft-1997, atapi, av, slow"],
        ),
        ("spin-up = 8", "spin-up = -1", ["line 8", "seconds"]),
        ("0x28", "0x12", ["line 14", "has no address"]),
        ("sense =", "sens =", ["line 17", "did you mean \"sense\""]),
    ] {
        let config = scratch.file("bad.toml", CONFIG.replace(from, to));
        let mut command = program();
        command.arg("--socket-path").arg(scratch.path("socket")).arg("--config").arg(config);
        assert_mentions(&failure(&mut command, 1), &parts);
    }
}
