//! Input past a limit is refused under a cap on memory and on CPU time.

use std::process::Command;

use crate::support::assert_mentions;
use crate::support::backend::PROGRAM;
use crate::support::fixtures::{Scratch, failure};

#[test]
fn a_huge_file_of_any_kind_is_refused_without_being_read() {
    let scratch = Scratch::new();
    for (start, option, limit) in [
        ("[[drive]]\n", "--config", "4 MiB"),
        ("{\"format\":\"vhost-cdrom state\"", "--state", "32 MiB"),
        (&"FILE a.bin BINARY\nTRACK 01 AUDIO\nINDEX 01 00:00:00\n".repeat(1000), "", "1 MiB"),
    ] {
        scratch.file("huge", start);
        let script = format!(
            "truncate -s 100G huge; ulimit -d 200000; ulimit -t 5; exec \"$0\" --socket-path s {option} huge"
        );
        let refusal = failure(
            Command::new("sh").args(["-c", &script, PROGRAM]).current_dir(scratch.root()),
            1,
        );
        assert_mentions(&refusal, &["huge", limit]);
    }
}
