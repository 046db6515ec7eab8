//! Writing a trace, and `vhost-cdrom trace`.

use std::path::Path;

use rustix::process::Signal;
use serde_json::{Value, json};

use crate::Bench;
use crate::support::assert_mentions;
use crate::support::backend::{Backend, program};
use crate::support::cdb::*;
use crate::support::fixtures::{Scratch, failure, stdout_of};
use crate::support::vmm::{ABORT_TASK, Scsi, Vmm, lun};

/// A driver with faults, mistakes, an abort and an eject, and a command that hangs to the end.
fn scenario(scratch: &Scratch, name: &str) -> String {
    let (image, trace) = (scratch.patterned("a,\"b\".iso", 300), scratch.path(name));
    let options = ["--clock=manual", "--timing", "--trace"].map(Path::new);
    let mut backend = Backend::serve(options.into_iter().chain([&*trace, &*image]));
    let ctl = |words: &str| stdout_of(&mut backend.ctl(words));
    let mut vmm = Vmm::ready(&backend.socket, 1);
    ctl("clock advance 3");
    vmm.scsi(TEST_UNIT_READY, 0);
    vmm.scsi(INQUIRY, 36).good();
    vmm.scsi(&hex("43 00*6 01 00 00"), 256).good();
    ctl("fault add --lba 40 --scratch");
    ctl("fault add --opcode test-unit-ready --probability 0.5 --seed 3 --status busy");
    ctl("fault add --opcode 25 --hang");
    (0..8).for_each(|_| drop(vmm.scsi(TEST_UNIT_READY, 0)));

    let read = vmm.send(Scsi::new(&read_10(4, 64), 64 * 2048));
    let hung = vmm.send(Scsi::new(READ_CAPACITY, 8).tagged(5));
    vmm.scsi(&hex("12 00 00 00 24 20"), 20);
    ctl("clock advance 1");
    vmm.answer(read);
    vmm.manage(ABORT_TASK, lun(0, 0), 5);
    vmm.answer(hung);
    vmm.run(Scsi {
        data_out: hex("00*4 01 0a 04 07 00*8"),
        ..Scsi::new(&hex("15 10 00 00 10 00"), 0)
    })
    .good();
    vmm.scsi(&hex("2c 00*9"), 0);
    ctl("eject");
    vmm.send(Scsi::new(READ_CAPACITY, 8));
    vmm.scsi(INQUIRY, 36).good();
    backend.process.signal(Signal::TERM);
    assert!(backend.process.wait().success());
    std::fs::read_to_string(trace).unwrap()
}

fn show(path: &Path, options: &[&str]) -> String {
    stdout_of(program().arg("trace").arg(path).args(options))
}

#[test]
fn a_scenario_on_the_manual_clock_gives_the_same_whole_trace_twice() {
    let scratch = Scratch::new();
    let trace = scenario(&scratch, "first");
    assert_eq!(scenario(&scratch, "second"), trace);

    let lines: Vec<Value> = trace.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    let named = |name: &str| lines.iter().find(|line| line["name"] == name).unwrap();
    // 36 sectors at 8467 kB/s take 10000 µs, and a seek over 4 of 360,000 takes 667.
    let read = json!({
        "v": 1, "kind": "command", "time_us": 3_000_000, "drive": "cd0", "cdb": "28000000000400004000",
        "name": "READ (10)", "fields": {"lba": 4, "blocks": 64}, "status": "check-condition", "sense": "03/11/00",
        "sense_name": "MEDIUM ERROR: UNRECOVERED READ ERROR",
        "sense_data": "f00003000000280a00000000110000000000", "buffer_in": 64 * 2048, "buffer_out": 0,
        "transferred": 36 * 2048, "duration_us": 10_666, "faults": [1],
    });
    assert_eq!(*named("READ (10)"), read);
    let aborted = named("READ CAPACITY");
    assert_eq!(
        json!([aborted["response"], aborted["duration_us"], aborted["faults"]]),
        json!(["aborted", 1_000_000, [3]])
    );
    assert_eq!(named("ABORT TASK")["response"], "ok");
    assert_eq!(named("MODE SELECT (6)")["data"], "00000000010a04070000000000000000");
    assert_eq!(named("MEDIUM_REMOVED")["fields"]["filename"], json!(scratch.path("a,\"b\".iso")));
    assert_eq!(lines.last().unwrap()["response"], "unfinished");
}

#[test]
fn a_trace_is_shown_summed_up_and_decoded_by_tshark() {
    let scratch = Scratch::new();
    let (trace, path) = (scenario(&scratch, "trace"), scratch.path("trace"));
    assert_mentions(
        &show(&path, &[]),
        &["cd0 READ (10) lba=4 blocks=64 -> 03/11/00 73728/131072 bytes", "[fault 1]"],
    );
    let summary = show(&path, &["--summary"]);
    let mistakes: Vec<_> = summary.split_once("Mistakes:\n").unwrap().1.lines().collect();
    assert_eq!(mistakes.len(), 3, "{summary}");
    let expected = [
        "INQUIRY: reserved bits 20h are set in byte 5",
        "INQUIRY: its buffer is smaller",
        "2Ch: the drive does not have",
    ];
    assert_mentions(&summary, &expected);
    let read: Vec<_> = summary
        .lines()
        .find(|line| line.starts_with("READ (10)"))
        .unwrap()
        .split_whitespace()
        .collect();
    assert_eq!(read[2..], ["1", "1", "73728", "10666", "10666", "10666"]);

    show(&path, &["--pcap", scratch.path("out.pcap").to_str().unwrap()]);
    let packets = scratch
        .sh("tshark -n -r out.pcap -Y 'scsi_mmc.opcode in {0x43, 0x28} || scsi.sns.key == 3' -V");
    // Later versions of tshark also give the address in hexadecimal.
    assert_mentions(
        &packets.replace("(LBA): 0x00000004 (4)", "(LBA): 4"),
        &["Command Set:CD-ROM", "Read TOC/PMA/ATIP", "(LBA): 4", "Sense Key: Medium Error"],
    );
    assert_eq!(scratch.sh("tshark -n -r out.pcap -Y 'tcp.analysis.flags || !iscsi'"), "");

    let resaved = format!("\u{feff}{}", trace.replace('\n', "\r\n\r\n"));
    let resaved = scratch
        .file("resaved", resaved.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<u8>>());
    assert_eq!(show(&resaved, &[]), show(&path, &[]));
    for (text, cause) in [("{\"v\":2,\"cdb\":7}\n", "upgrade"), ("\nhello\n", "line 2")] {
        assert_mentions(
            &failure(program().arg("trace").arg(scratch.file("bad", text)), 1),
            &[cause],
        );
    }
}

#[test]
fn a_trace_is_switched_at_run_time_and_a_full_disk_stops_only_the_trace() {
    let mut bench = Bench::new("");
    bench.disc();
    stdout_of(&mut bench.ctl("trace start part"));
    assert_mentions(&failure(&mut bench.ctl("trace start other"), 1), &["is running"]);
    bench.vmm.scsi(INQUIRY, 36).good();
    stdout_of(&mut bench.ctl("trace stop"));
    bench.disc();
    let shown = show(&bench.discs.path("part"), &[]);
    assert!(shown.lines().count() == 1 && shown.contains("INQUIRY"), "{shown}");

    assert_mentions(&failure(&mut bench.ctl("trace start 2.iso"), 1), &["is no trace"]);
    stdout_of(&mut bench.ctl("trace start /dev/full"));
    bench.disc();
    crate::support::wait_until("it is logged", || bench.backend.log().contains("No space left"));
    bench.disc();
    assert_mentions(&failure(&mut bench.ctl("trace stop"), 1), &["ends early", "No space left"]);
}

#[test]
fn the_summary_tells_a_drivers_mistake_from_a_rules_doing() {
    let mut bench = Bench::new("");
    stdout_of(&mut bench.ctl("trace start trace"));
    for rule in
        ["--delay 0.001", "--count 1 --sense 05/24/00", "--count 1 --sense 05/24/00 --deferred"]
    {
        stdout_of(&mut bench.ctl(&format!("fault add {rule}")));
    }
    (0..3).for_each(|_| drop(bench.vmm.scsi(TEST_UNIT_READY, 0)));
    bench.vmm.scsi(&read_10(9999, 1), 2048);
    stdout_of(&mut bench.ctl("trace stop"));
    let summary = show(&bench.discs.path("trace"), &["--summary"]);
    let (errors, mistakes) = summary.split_once("Mistakes:\n").unwrap();
    assert_mentions(errors, &["05/24/00, with a fault", "05/24/00, deferred"]);
    assert!(mistakes.lines().count() == 1 && mistakes.contains("not on the disc"), "{summary}");
}

#[test]
fn the_summary_is_also_json_and_sense_has_its_name() {
    let scratch = Scratch::new();
    let written = scenario(&scratch, "trace");
    let name = "MEDIUM ERROR: UNRECOVERED READ ERROR";
    assert_mentions(&written, &[&format!(r#""sense":"03/11/00","sense_name":"{name}""#)]);
    let show = |options: &[&str]| {
        stdout_of(program().arg("trace").arg(scratch.path("trace")).args(options))
    };
    assert_mentions(&show(&[]), &[&format!("[fault 1] ({name})")]);
    let summary: Value = serde_json::from_str(&show(&["--summary", "--json"])).unwrap();
    let reads = written.matches(r#""name":"READ (10)""#).count();
    assert_eq!(summary["commands"]["READ (10)"]["count"], reads);
    let line = written.lines().position(|line| line.contains(name)).unwrap() + 1;
    let is_scratch = |error: &&Value| error["message"].as_str().unwrap().contains(name);
    let scratch_error = summary["errors"].as_array().unwrap().iter().find(is_scratch);
    assert_eq!(scratch_error.unwrap()["first_line"], line);
}

#[test]
fn a_followed_file_and_a_fifo_show_each_line_as_it_comes() {
    use std::fs::{self, File};
    use std::io::Write;

    use crate::support::backend::Process;
    use crate::support::wait_until;

    let scratch = Scratch::new();
    let written = scenario(&scratch, "trace");
    let line_of = |name| format!("{}\n", written.lines().find(|own| own.contains(name)).unwrap());
    scratch.sh("mkfifo fifo; touch file");
    for (name, options) in [("file", &["--follow"][..]), ("fifo", &[])] {
        let mut command = program();
        command.arg("trace").arg(scratch.path(name)).args(options);
        let _viewer = Process::spawn(command.stdout(File::create(scratch.path("shown")).unwrap()));
        let mut trace = File::options().write(true).open(scratch.path(name)).unwrap();
        for command in ["INQUIRY", "READ TOC"] {
            let line = line_of(command);
            for half in line.as_bytes().chunks(line.len() / 2) {
                trace.write_all(half).unwrap();
            }
            let shown = || fs::read_to_string(scratch.path("shown")).unwrap();
            wait_until("the line is shown", || shown().contains(command));
        }
    }
}

#[test]
fn following_waits_for_the_file_and_goes_on_with_each_new_trace() {
    use std::fs::{self, File};

    use crate::support::backend::Process;
    use crate::support::wait_until;

    let scratch = Scratch::new();
    let written = scenario(&scratch, "trace");
    let line_of = |name| format!("{}\n", written.lines().find(|own| own.contains(name)).unwrap());
    let (mut command, path) = (program(), scratch.path("live"));
    let output = File::create(scratch.path("shown")).unwrap();
    command.args(["trace", "--follow"]).arg(&path);
    let _viewer = Process::spawn(command.stderr(output.try_clone().unwrap()).stdout(output));
    let shows = |text| {
        wait_until(text, || fs::read_to_string(scratch.path("shown")).unwrap().contains(text));
    };
    shows("waiting for");
    fs::write(&path, line_of("INQUIRY") + r#"{"v":1,"ki"#).unwrap();
    shows("INQUIRY");
    fs::write(&path, line_of("READ TOC") + &line_of("INQUIRY")).unwrap();
    shows("READ TOC");
    fs::rename(scratch.file("next", line_of("MODE SELECT")), &path).unwrap();
    shows("MODE SELECT");
}
