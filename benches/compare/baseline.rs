//! Reads beside another build of the program, to see what a change has cost.

use std::path::Path;
use std::process::Command;

use crate::client::Client;
use crate::sampling::{MANY_ROUNDS, alternate};
use crate::support::backend::{PROGRAM, Process};
use crate::support::fixtures::Scratch;
use crate::support::wait_until;

pub fn run(image: &Path) {
    let Some(baseline) = std::env::var_os("BASELINE") else {
        return println!("Skipped: BASELINE does not name another build.");
    };
    let scratch = Scratch::new();
    let mut contestants =
        [("ours", PROGRAM.into()), ("baseline", baseline.clone()), ("twin", baseline)].map(
            |(name, program)| {
                let socket = scratch.path(name);
                let process = Process::spawn(
                    Command::new(program).arg("--socket-path").arg(&socket).arg(image),
                );
                wait_until("the socket appears", || socket.exists());
                (Client::with_short_rounds(&socket), process)
            },
        );

    println!("| Read | Depth | Times the baseline | The baseline again |\n|-|-|-|-|");
    for (len, depth) in [(2, 1), (2, 32), (64, 1), (64, 32)] {
        let [ours, baseline, twin] =
            alternate(MANY_ROUNDS, |index| contestants[index].0.rate(len << 10, depth));
        let [ours, twin] = [ours, twin].map(|rates| rates.over(&baseline).quartiles());
        println!("| {len} KiB | {depth} | {ours} | {twin} |");
    }
}
