//! What fault rules and the trace cost on 64 KiB reads.

use std::path::Path;

use serde_json::json;

use crate::IMAGE_SECTORS;
use crate::client::Client;
use crate::sampling::{MANY_ROUNDS, alternate};
use crate::support::backend::Backend;
use crate::support::qmp::Qmp;

pub fn run(image: &Path) {
    let backend = Backend::serve([image]);
    let (mut client, mut qmp) =
        (Client::with_short_rounds(&backend.socket), Qmp::connect(&backend.control()));
    let idle_rule = json!({"id": "cd0", "opcode": "read", "lba": IMAGE_SECTORS, "hang": true});
    let trace = json!({"filename": backend.folder.path("trace")});

    println!(
        "| Depth | The same again | With a rule that never fires | With the trace on |\n|-|-|-|-|"
    );
    for depth in [1, 32] {
        let [plain, again, ruled, traced] = alternate(MANY_ROUNDS, |index| {
            match index {
                2 => drop(qmp.call("fault-add", idle_rule.clone())),
                3 => drop(qmp.call("trace-start", trace.clone())),
                _ => {}
            }
            let rate = client.rate(64 << 10, depth);
            qmp.call("fault-clear", json!({"id": "cd0"}));
            qmp.call("trace-stop", json!({}));
            rate
        });
        println!(
            "| {depth} | {} | {} | {} |",
            again.over(&plain).quartiles(),
            ruled.over(&plain).quartiles(),
            traced.over(&plain).quartiles()
        );
    }
}
