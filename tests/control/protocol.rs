//! Framing, limits and clients that misbehave.

use std::io::{BufRead, Read, Write};
use std::net::Shutdown;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::UnixStream;

use serde_json::json;

use crate::Bench;
use crate::support::cdb::*;
use crate::support::qmp::Qmp;
use crate::support::{assert_mentions, wait_until};

#[test]
fn only_the_owner_can_open_the_socket() {
    let mode = Bench::new("").backend.control().metadata().unwrap().permissions().mode();
    assert_eq!(mode & 0o777, 0o600);
}

#[test]
fn every_listed_command_exists() {
    let mut qmp = Bench::new("");
    let qmp = &mut qmp.qmp;
    let commands = qmp.call("query-commands", json!({}));
    let names: Vec<_> =
        commands.as_array().unwrap().iter().map(|c| c["name"].as_str().unwrap()).collect();
    assert!(
        ["eject", "quit", "query-drives", "select-slot"].iter().all(|name| names.contains(name))
    );
    for name in names {
        assert!(!qmp.refusal(name, json!({"bogus": 1})).contains("has not been found"));
    }
    assert_mentions(
        qmp.call("query-version", json!({}))["package"].as_str().unwrap(),
        &["vhost-cdrom"],
    );
}

#[test]
fn requests_may_be_split_joined_and_spread_over_lines() {
    let mut bench = Bench::new("");
    let requests = "\r\n {\"execute\":\n\"query-version\",\r\n\"id\":\"}\\\\\"}{\"execute\":\"query-version\",\"id\":\"é\"}";
    bench.qmp.send(requests);
    requests.bytes().for_each(|byte| bench.qmp.send([byte]));
    assert_eq!([(); 4].map(|()| bench.qmp.reply()["id"].take()), ["}\\", "é", "}\\", "é"]);
}

#[test]
fn each_bad_request_gets_one_error_and_the_connection_lives_on() {
    let mut bench = Bench::new("");
    let long = format!(r#"{{"execute": "quit", "id": "{}"}}"#, "x".repeat(1 << 20));
    let nested =
        format!("{{\"id\": [\n\"{}\",\n{{\"execute\": \"quit\"}}\n]}}", "x".repeat(70_000));
    let deep = format!(r#"{{"execute": "quit", "id": {}{}}}"#, "[".repeat(40), "]".repeat(40));
    for (request, cause) in [
        (&b"not json\n"[..], "JSON parse error"),
        (b"{oops\n", "JSON parse error"),
        (b"{\"execute\":\xff", "JSON parse error"),
        (nested.as_bytes(), "size limit"),
        (b"{oops}", "JSON parse error"),
        (b"{\"execute\": \"cut off\n", "JSON parse error"),
        (b"{\"execute\": \"\xfe\"}\n", "JSON parse error"),
        (b"\0\x01}]\n", "JSON parse error"),
        (format!("{long}\n").as_bytes(), "size limit"),
        (format!("{}\n", "x".repeat(1 << 20)).as_bytes(), "size limit"),
        (format!("{deep}\n").as_bytes(), "depth limit"),
        (format!("{}\n", "[".repeat(100_000)).as_bytes(), "depth limit"),
    ] {
        bench.qmp.send(request);
        assert_mentions(&bench.qmp.reply()["error"].to_string(), &["GenericError", cause]);
        assert!(bench.qmp.call("query-block", json!({})).is_array());
    }
    for unfinished in ["junk ", "}", "{\"execute\": \"quit\"\n"] {
        bench.qmp.send(unfinished);
        bench.qmp.begin("query-block", json!({}));
        assert!(bench.qmp.reply()["error"].is_object() && bench.qmp.reply()["return"].is_array());
    }
    for timeout in [json!(-1), json!(1e30), json!(100_000), json!("soon")] {
        assert_mentions(
            &bench.qmp.refusal("eject", json!({"id": "cd0", "timeout": timeout})),
            &["timeout"],
        );
    }
    assert_eq!(bench.disc(), 1);
}

#[test]
fn a_client_that_only_writes_still_gets_its_commands_done() {
    let mut bench = Bench::new("");
    let script =
        r#"{"execute": "qmp_capabilities"} {"execute": "eject", "arguments": {"id": "cd0"}}"#;
    let mut stream = UnixStream::connect(bench.backend.control()).unwrap();
    stream.write_all(script.as_bytes()).unwrap();
    stream.shutdown(Shutdown::Write).unwrap();
    assert_eq!(std::io::read_to_string(stream).unwrap().matches("\"return\"").count(), 2);
    assert_eq!(bench.vmm.scsi(TEST_UNIT_READY, 0).sense_code(), (2, 0x3a, 2));
}

#[test]
fn a_client_that_stops_reading_blocks_nobody_and_is_dropped() {
    let mut bench = Bench::new("");
    let mut stuck = Qmp::connect(&bench.backend.control());
    stuck.send(r#"{"execute": "query-drives"}"#.repeat(3000));
    for _ in 0..100 {
        for _ in 0..100 {
            bench.vmm.scsi(PREVENT, 0).good();
            bench.vmm.scsi(ALLOW, 0).good();
        }
        assert_eq!(bench.qmp.take_event_names().len(), 200);
    }
    let mut rest = Vec::new();
    let _ = stuck.stream.read_to_end(&mut rest);
    assert!(rest.lines().count() < 20_000);
    assert_mentions(&bench.backend.log(), &["does not read"]);
}

#[test]
fn there_is_room_for_64_clients_and_they_leave_nothing_behind() {
    let bench = Bench::new("");
    let threads = bench.backend.process.count("task");
    let clients: Vec<_> = (1..64).map(|_| Qmp::connect(&bench.backend.control())).collect();
    let refusal = std::io::read_to_string(UnixStream::connect(bench.backend.control()).unwrap());
    assert_mentions(&refusal.unwrap(), &["64 clients"]);
    drop(clients);
    wait_until("their threads end", || bench.backend.process.count("task") == threads);
    Qmp::connect(&bench.backend.control());
}
