//! USB and SATA, through clients that speak their protocols. The numbers come from the standards.

#[path = "../support/mod.rs"]
mod support;

mod ahci_driver;
mod bulk_only;
mod sata;
mod sata_mistakes;
mod usb_device;
mod usb_host;
mod vfio_user;
mod windows;

use serde_json::Value;
use support::backend::Backend;
use support::fixtures::stdout_of;

fn ctl(backend: &Backend, words: &str) -> String {
    stdout_of(&mut backend.ctl(words))
}

/// Runs `work` under a trace, and gives the names in the lines of one kind.
fn traced(backend: &Backend, kind: &str, work: impl FnOnce()) -> Vec<String> {
    let path = backend.folder.path("trace");
    ctl(backend, &format!("trace start {}", path.display()));
    work();
    ctl(backend, "trace stop");
    let text = std::fs::read_to_string(&path).unwrap();
    let lines = text.lines().map(|line| serde_json::from_str::<Value>(line).unwrap());
    lines
        .filter(|line| line["kind"] == kind)
        .map(|line| line["name"].as_str().unwrap().into())
        .collect()
}
