//! The parts of QMP that the server and the client both name.

use serde_json::{Value, json};

pub(super) const NEGOTIATE: &str = "qmp_capabilities";
pub(super) const PASS_FILES: &str = "pass-files";
pub(super) const QUIT: &str = "quit";

/// The version in the greeting and in `query-version`. Clients expect the numbers under the key
/// `qemu`.
pub(super) fn version() -> Value {
    let number = |text: &str| text.parse::<u32>().unwrap_or(0);
    json!({
        "qemu": {
            "major": number(env!("CARGO_PKG_VERSION_MAJOR")),
            "minor": number(env!("CARGO_PKG_VERSION_MINOR")),
            "micro": number(env!("CARGO_PKG_VERSION_PATCH")),
        },
        "package": concat!(env!("CARGO_PKG_NAME"), " ", env!("CARGO_PKG_VERSION")),
    })
}
