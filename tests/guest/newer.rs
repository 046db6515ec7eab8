//! Fails the pass of scripts/test-newer.sh if the tests get the system's QEMU or the usual kernel.

use serde_json::json;

use crate::support::assert_mentions;
use crate::support::backend::program;
use crate::support::fixtures::stdout_of;
use crate::support::machine::{Machine, built};

#[test]
#[ignore = "for scripts/test-newer.sh"]
fn the_tests_get_qemu_10_and_linux_6_12() {
    let mut guest = Machine::linux(&[]);
    assert_eq!(guest.monitor.call("query-version", json!({}))["qemu"]["major"], 10);
    let release = guest.sh("uname -r");
    assert!(release.starts_with("6.12."), "{release}");

    for qemu in ["qemu-system-x86_64", "qemu-system-aarch64"] {
        let mut run = program();
        run.arg("run").arg(built("data.iso")).args(["--", qemu, "-version"]);
        assert_mentions(&stdout_of(&mut run), &["QEMU emulator version 10."]);
    }
}
