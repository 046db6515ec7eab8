//! Host names, in private network and mount namespaces with their own `/etc` and name servers.

use std::net::{TcpListener, UdpSocket};
use std::path::PathBuf;
use std::process::Command;
use std::{env, fs, io, thread};

use crate::mock::Mock;
use crate::support::assert_mentions;
use crate::support::fixtures::skip;
use crate::support::fixtures::{Scratch, stdout_of};
use crate::support::qmp::Qmp;
use crate::{User, assert_reads};

/// Names the folder that is mounted over `/etc`. It is set only inside the namespaces.
const ETC_VARIABLE: &str = "PRIVATE_ETC";

/// Outside the namespaces, runs the calling test inside them. There, returns the private `/etc`.
fn private_etc() -> Option<PathBuf> {
    if let Some(etc) = env::var_os(ETC_VARIABLE) {
        return Some(etc.into());
    }
    let etc = Scratch::new();
    etc.file("nsswitch.conf", "hosts: files dns\n");
    etc.file("host.conf", "multi on\n");
    let inside = |script: &str| {
        let setup = format!("ip link set lo up && mount --bind \"${ETC_VARIABLE}\" /etc");
        let mut command = Command::new("unshare");
        command.args(["-rmn", "sh", "-c", &format!("{setup} && {script}")]);
        command.env(ETC_VARIABLE, etc.root());
        command
    };
    if !inside("true").output().is_ok_and(|output| output.status.success()) {
        skip("namespaces cannot be made");
        return None;
    }
    let (program, test) = (env::current_exe().unwrap(), thread::current());
    let report =
        stdout_of(inside("\"$0\" --nocapture --exact \"$1\"").arg(program).args(test.name()));
    assert_mentions(&report, &["1 passed"]);
    None
}

/// Says that `name` is 127.0.0.1, and that no other name exists (RFC 1035, 4.1).
fn start_name_server(address: &str, name: &'static str) {
    const TYPE_A_CLASS_IN: [u8; 4] = [0, 1, 0, 1];
    const RECORD: [u8; 16] = [0xc0, 12, 0, 1, 0, 1, 0, 0, 0, 0, 0, 4, 127, 0, 0, 1];
    const NAME_ERROR: u8 = 3;

    let (socket, mut query) = (UdpSocket::bind((address, 53)).unwrap(), [0; 512]);
    thread::spawn(move || {
        while let Ok((len, client)) = socket.recv_from(&mut query) {
            let (id, question) = (&query[..2], &query[12..len]);
            let exists = question[1..].starts_with(name.as_bytes());
            let has_record = exists && question.ends_with(&TYPE_A_CLASS_IN);
            let code = if exists { 0 } else { NAME_ERROR };
            let header = [0x81, 0x80 | code, 0, 1, 0, has_record.into(), 0, 0, 0, 0];
            let record: &[u8] = if has_record { &RECORD } else { &[] };
            socket.send_to(&[id, &header, question, record].concat(), client).unwrap();
        }
    });
}

#[test]
fn names_resolve_in_the_sandbox_after_the_resolvers_files_are_replaced() {
    let Some(etc) = private_etc() else { return };
    let replace = |name: &str, text: &str| {
        fs::write(etc.join("new"), text).unwrap();
        fs::rename(etc.join("new"), etc.join(name)).unwrap();
    };
    start_name_server("127.0.0.2", "home");
    start_name_server("127.0.0.3", "work");
    replace("resolv.conf", "nameserver 127.0.0.2\n");
    let (mock, user) = (Mock::start(), User::new());
    let url = |name: &str| mock.url.replace("127.0.0.1", name);
    let folder = format!("--sandbox-folder={}", user.0.root().display());
    let (backend, mut vmm) = user.serve(&[&folder, &url("home.test")]);
    assert_reads(&mut vmm, 2048..2049);

    replace("resolv.conf", "nameserver 127.0.0.3\n");
    stdout_of(backend.ctl("insert").arg(url("work.test")));
    replace("hosts", "127.0.0.1 listed.test\n");
    stdout_of(backend.ctl("insert").arg(url("listed.test")));

    // Only lookups can read `/etc`.
    fs::write(etc.join("a.iso"), [0; 64 << 10]).unwrap();
    let mut qmp = Qmp::connect(&backend.control());
    let arguments = serde_json::json!({ "id": "cd0", "filename": "/etc/a.iso" });
    assert_mentions(&qmp.refusal("blockdev-change-medium", arguments), &["ermission denied"]);
}

#[test]
fn an_address_that_connects_and_then_fails_gives_way_to_the_next() {
    let Some(etc) = private_etc() else { return };
    fs::write(etc.join("hosts"), "127.0.0.1 pool.test\n127.0.0.2 pool.test\n").unwrap();
    for answer in ["", "HTTP/1.1 503 X\r\ncontent-length: 0\r\n\r\n"] {
        let bad = TcpListener::bind("127.0.0.1:0").unwrap();
        let port = bad.local_addr().unwrap().port();
        let _good = Mock::start_at(&format!("127.0.0.2:{port}"));
        thread::spawn(move || {
            for mut stream in bad.incoming().flatten() {
                while io::Read::read(&mut stream, &mut [0; 4096]).is_ok_and(|len| len > 0) {
                    _ = io::Write::write_all(&mut stream, answer.as_bytes());
                }
            }
        });
        let (url, user) = (format!("http://pool.test:{port}/a.iso"), User::new());
        assert_reads(&mut user.serve(&["--url-timeout=6", &url]).1, 2048..2049);
    }
}
