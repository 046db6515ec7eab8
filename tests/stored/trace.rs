//! A trace, in each form that `vhost-cdrom trace` gives it.

use std::fs;

use crate::fixture;
use crate::support::assert_mentions;
use crate::support::backend::program;
use crate::support::fixtures::{Scratch, stdout_of};

fn show(options: &[&str]) -> String {
    stdout_of(program().arg("trace").arg(fixture("trace.jsonl")).args(options))
}

#[test]
fn each_record_is_shown() {
    let expected: [&[&str]; 21] = [
        &["0.000000 cd0 TEST UNIT READY -> 06/29/00"],
        &["1.500000 cd0 INQUIRY length=36 -> good", "36/36 bytes"],
        &["MEDIUM_FIRST_READ slot=0"],
        &["READ (10) lba=4 blocks=2 -> good", "4096/4096 bytes"],
        &["MODE SELECT (6) pf=1 length=16", "16/16 bytes"],
        &["LUN 1 INQUIRY"],
        &["FAULT_FIRED fault=1"],
        &["READ (10) lba=38 blocks=4 -> 03/11/00", "4096/8192 bytes", "[fault 1]"],
        &["FAULT_FIRED fault=2"],
        &["TEST UNIT READY -> busy", "[fault 2]"],
        &["FAULT_FIRED fault=3"],
        &["SEEK (10) -> 05/24/00", "[fault 3]"],
        &["2Ch -> 05/20/00"],
        &["INQUIRY length=36 -> good"],
        &["FAULT_FIRED fault=4"],
        &["READ CAPACITY -> aborted", "250000 us", "[fault 4]"],
        &["1.750000 cd0 ABORT TASK -> ok"],
        &["DEVICE_TRAY_MOVED tray-open=true"],
        &["MEDIUM_REMOVED", "data.iso", "reason=command"],
        &["FAULT_FIRED fault=4"],
        &["READ CAPACITY -> unfinished"],
    ];
    let text = show(&[]);
    assert_eq!(text.lines().count(), expected.len(), "{text}");
    text.lines().zip(expected).for_each(|(line, parts)| assert_mentions(line, parts));
}

#[test]
fn the_summary_counts_the_commands_and_finds_the_mistakes() {
    let summary = show(&["--summary"]);
    // The count, the errors and the bytes.
    let row = summary.lines().find_map(|line| line.strip_prefix("READ (10)")).unwrap();
    assert_eq!(Vec::from_iter(row.split_whitespace().take(3)), ["2", "1", "8192"]);
    // The refusal of SEEK came from a fault rule, and so is no mistake.
    let mistakes = summary.split_once("Mistakes:\n").unwrap().1;
    assert_mentions(mistakes, &["2Ch: the drive does not have", "reserved bits 20h"]);
    assert_eq!(mistakes.lines().count(), 2, "{summary}");
}

#[test]
fn the_capture_has_the_commands_with_their_data_and_sense() {
    let scratch = Scratch::new();
    let path = scratch.path("out.pcap");
    show(&["--pcap", path.to_str().unwrap()]);
    let capture = fs::read(path).unwrap();
    let trace = fs::read_to_string(fixture("trace.jsonl")).unwrap();
    for line in trace.lines() {
        let record: serde_json::Value = serde_json::from_str(line).unwrap();
        for digits in ["cdb", "data", "sense_data"].iter().filter_map(|key| record[key].as_str()) {
            let bytes = hex::decode(digits).unwrap();
            assert!(capture.windows(bytes.len()).any(|part| part == bytes), "{digits} is absent");
        }
    }
    let packets = scratch.sh("tshark -n -r out.pcap -V");
    assert_mentions(&packets, &["Command Set:CD-ROM", "Read(10)", "Sense Key: Medium Error"]);
}
