//! Private memory, and wake-ups when idle.

use std::fs;
use std::path::Path;
use std::time::Duration;

use crate::host::Client;
use crate::support::backend::Backend;
use crate::support::fixtures::Scratch;

const IDLE: Duration = Duration::from_secs(3);

pub fn run(image: &Path) {
    let scratch = Scratch::new();
    let huge = scratch.path("huge.iso");
    fs::copy(image, &huge).unwrap();
    fs::File::options().write(true).open(&huge).unwrap().set_len(1 << 40).unwrap();

    println!("| Image | Private memory after reading | Wake-ups in {IDLE:?} of idling |\n|-|-|-|");
    for (name, image) in [("256 MiB", image), ("1 TiB", &huge)] {
        let backend = Backend::serve([image]);
        let mut client = Client::new(&backend.socket, 2048);
        client.rate(2 << 10, 32);
        client.rate(1 << 20, 32);
        std::thread::sleep(Duration::from_millis(100));
        let before = context_switches(&backend);
        std::thread::sleep(IDLE);
        let wake_ups = context_switches(&backend) - before;
        println!("| {name} | {} KiB | {wake_ups} |", private_kib(&backend));
    }
}

/// Guest memory and the program's own file are shared, and so not counted.
pub fn private_kib(backend: &Backend) -> u64 {
    status_kib(backend, "RssAnon:")
}

pub fn status_kib(backend: &Backend, name: &str) -> u64 {
    field(Path::new(&format!("/proc/{}/status", backend.process.0.id())), name)
}

fn context_switches(backend: &Backend) -> u64 {
    let threads = fs::read_dir(format!("/proc/{}/task", backend.process.0.id())).unwrap();
    let switches = |status: &Path| {
        field(status, "voluntary_ctxt_switches:") + field(status, "nonvoluntary_ctxt_switches:")
    };
    threads.map(|thread| switches(&thread.unwrap().path().join("status"))).sum()
}

fn field(status: &Path, name: &str) -> u64 {
    let text = fs::read_to_string(status).unwrap();
    let rest = text.lines().find_map(|line| line.strip_prefix(name)).unwrap();
    rest.split_whitespace().next().unwrap().parse().unwrap()
}
