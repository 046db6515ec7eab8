//! Input past a limit is refused under a cap on memory and on CPU time.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::os::unix::net::UnixStream;
use std::process::Command;

use crate::support::assert_mentions;
use crate::support::backend::{Backend, PROGRAM};
use crate::support::fixtures::{Scratch, failure};

fn capped() -> Command {
    let mut command = Command::new("sh");
    command.args(["-c", "ulimit -d 120000; ulimit -t 5; exec \"$0\" \"$@\"", PROGRAM]);
    command
}

#[test]
fn a_huge_file_of_any_kind_is_refused_without_being_read() {
    let scratch = Scratch::new();
    for (start, option, limit) in [
        ("[[drive]]\n", "--config", "4 MiB"),
        ("{\"format\":\"vhost-cdrom state\"", "--state", "32 MiB"),
        (&"FILE a.bin BINARY\nTRACK 01 AUDIO\nINDEX 01 00:00:00\n".repeat(1000), "", "1 MiB"),
    ] {
        scratch.file("huge", start);
        scratch.sh("truncate -s 100G huge");
        let mut command = capped();
        command.args(["--socket-path", "s"]).args(option.split_whitespace()).arg("huge");
        assert_mentions(&failure(command.current_dir(scratch.root()), 1), &["huge", limit]);
    }
}

#[test]
fn a_binary_image_that_claims_a_huge_table_is_refused() {
    let scratch = Scratch::new();
    for (script, cause) in [
        // A ledger of 4 GiB, and then chunks from the start of the file to its end.
        (
            "printf 'vhost-cdrom disc\\1' >huge; truncate -s 4096 huge; printf '\\377%.0s' $(seq 8) >>huge; truncate -s 100G huge",
            "damaged",
        ),
        (
            "printf CUEX >huge; truncate -s 100G huge; printf 'NER5\\0\\0\\0\\0\\0\\0\\0\\0' >>huge",
            "footer",
        ),
    ] {
        scratch.sh(script);
        assert_mentions(&failure(capped().arg("inspect").arg(scratch.path("huge")), 1), &[cause]);
    }
}

#[test]
fn a_control_request_that_never_ends_is_refused_and_not_kept() {
    let backend = Backend::serve_as(capped(), [""; 0]);
    let client = UnixStream::connect(backend.control()).unwrap();
    (&client).write_all(b"{\"execute\": \"").unwrap();
    _ = io::copy(&mut io::repeat(b'a').take(128 << 20), &mut &client);
    let reply = BufReader::new(&client).lines().nth(1).unwrap().unwrap();
    assert_mentions(&reply, &["error", "65536 bytes"]);
    assert_eq!(backend.status()["id"], "cd0");
}
