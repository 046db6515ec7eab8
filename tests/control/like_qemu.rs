//! The commands that QEMU has, held against the QEMU that is installed and its own client.

use std::os::unix::net::UnixStream;
use std::path::Path;
use std::process::Command;

use serde_json::{Value, json};

use crate::Bench;
use crate::support::backend::Process;
use crate::support::fixtures::stdout_of;
use crate::support::qmp::Qmp;
use crate::support::wait_until;

const SCRIPT: &str = r#"
    {"execute": "query-block"}
    {"execute": "qmp_capabilities", "arguments": {"enable": ["bogus"]}}
    {"execute": "qmp_capabilities", "id": 1}
    {"execute": "qmp_capabilities"}
    {'execute': 'query-block', 'id': 'it\'s "quoted"'}
    {"execute": "nope", "id": [1, {"a": null}]}
    {"execute": 5}
    {"bogus": 5, "id": 3}
    {"id": 4}
    [1]
    {"execute": }
    {"execute": "eject", "arguments": 3}
    {"execute": "eject"}
    {"execute": "eject", "arguments": {"device": "x"}}
    {"execute": "eject", "arguments": {"id": "x"}}
    {"execute": "eject", "arguments": {"id": "cd0", "device": "cd0"}}
    {"execute": "eject", "arguments": {"id": "cd0", "bogus": 1}}
    {"execute": "eject", "arguments": {"id": "cd0", "force": 1}}
    {"execute": "blockdev-remove-medium", "arguments": {"id": "cd0"}}
    {"execute": "blockdev-open-tray", "arguments": {"id": "cd0"}}
    {"execute": "blockdev-open-tray", "arguments": {"device": "cd0", "force": true}}
    {"execute": "query-block"}
    {"execute": "blockdev-close-tray", "arguments": {"id": "cd0"}}
    {"execute": "blockdev-close-tray", "arguments": {"device": "cd0"}}
    {"execute": "blockdev-change-medium", "arguments": {"id": "cd0"}}
    {"execute": "blockdev-change-medium", "arguments": {"id": "cd0", "filename": "/none"}}
    {"execute": "blockdev-change-medium", "arguments": {"id": "cd0", "filename": "DISC", "format": "bogus"}}
    {"execute": "blockdev-change-medium", "arguments": {"id": "cd0", "filename": "DISC", "format": "raw", "read-only-mode": "retain", "force": false}}
    {"execute": "query-block"}
    {"execute": "blockdev-open-tray", "arguments": {"id": "cd0"}}
    {"execute": "blockdev-remove-medium", "arguments": {"id": "cd0"}}
    {"execute": "query-block"}
    {"execute": "blockdev-change-medium", "arguments": {"device": "cd0", "filename": "DISC"}}
    {"execute": "eject", "arguments": {"device": "cd0"}}
    {"execute": "query-block"}
    {"execute": "quit"}
"#;

/// The reply and QEMU's kinds of event, less the wording and what only QEMU's block layer has.
fn exchange(client: &mut Qmp, request: &str) -> Value {
    client.send(format!("{request}\n"));
    let mut reply = client.reply();
    for (parent, key) in [
        ("/error", "desc"),
        ("/return/0/inserted", "node-name"),
        ("/return/0/inserted", "active"),
        ("/return/0/inserted/image", "actual-size"),
        ("/return/0/inserted/image", "dirty-flag"),
    ] {
        reply.pointer_mut(parent).and_then(|parent| parent.as_object_mut()?.remove(key));
    }
    let is_qemus =
        |event: &Value| event["event"] == "DEVICE_TRAY_MOVED" || event["event"] == "SHUTDOWN";
    let events = client.events.drain(..).filter(is_qemus).map(|event| {
        assert!(
            event["timestamp"]["seconds"].is_u64() && event["timestamp"]["microseconds"].is_u64()
        );
        json!([event["event"], event["data"]])
    });
    json!([reply, events.collect::<Value>()])
}

#[test]
fn replies_error_classes_and_events_equal_qemus() {
    let mut bench = Bench::new("").with_volume();
    let (first, socket) = (bench.discs.path("1.iso"), bench.discs.path("qemu"));
    let options = format!(
        "-S -nodefaults -display none -qmp unix:{},server=on,wait=off -device virtio-scsi-pci
         -drive if=none,id=cd0,media=cdrom,format=raw,file={} -device scsi-cd,drive=cd0,id=cd0",
        socket.display(),
        first.display()
    );
    let _qemu = Process::spawn(Command::new("qemu-system-x86_64").args(options.split_whitespace()));
    let mut stream = None;
    wait_until("QEMU listens", || {
        stream = UnixStream::connect(&socket).ok();
        stream.is_some()
    });
    let mut qemu = Qmp::greeted(stream.unwrap());
    let mut ours = Qmp::greeted(UnixStream::connect(bench.backend.control()).unwrap());

    for request in
        SCRIPT.replace("DISC", bench.discs.path("2.iso").to_str().unwrap()).trim().lines()
    {
        assert_eq!(exchange(&mut ours, request), exchange(&mut qemu, request), "{request}");
    }
    assert!(bench.backend.process.wait().success());
    assert_eq!(bench.backend.folder.sh("ls -A"), "log\n");
}

#[test]
fn qemus_python_client_swaps_a_disc_and_sees_the_tray_move() {
    let python = Path::new(env!("CARGO_TARGET_TMPDIR")).with_file_name("venv/bin/python");
    assert!(python.exists(), "{} is missing; run scripts/test.sh", python.display());
    let script = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/control/stock_client.py");
    let mut bench = Bench::new("");
    let (socket, disc) = (bench.backend.control(), bench.discs.path("2.iso"));
    let printed = stdout_of(Command::new(python).arg(script).arg(socket).arg(&disc));
    assert_eq!(printed, format!("cd0 True\ncd0 False\n{}\n", disc.display()));
    assert_eq!(bench.new_disc(), 2);
}
