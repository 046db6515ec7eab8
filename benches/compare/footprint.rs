//! Private memory, and wake-ups when idle.

use std::fs;
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::time::{Duration, Instant};

use crate::client::Client;
use crate::sampling::{ROUNDS, alternate};
use crate::support::backend::{Backend, Process, program};
use crate::support::fixtures::Scratch;
use crate::support::machine::built;
use crate::support::nginx::Nginx;

const IDLE: Duration = Duration::from_secs(3);

pub fn run(image: &Path) {
    let (scratch, iso) = (Scratch::new(), built("data.iso"));
    let huge = scratch.path("huge.iso");
    fs::copy(image, &huge).unwrap();
    let small = scratch.path("small.iso");
    fs::copy(image, &small).unwrap();
    // The volume descriptors of a real ISO.
    let descriptors = &fs::read(iso).unwrap()[16 * 2048..20 * 2048];
    for path in [&small, &huge] {
        fs::File::options()
            .write(true)
            .open(path)
            .unwrap()
            .write_all_at(descriptors, 16 * 2048)
            .unwrap();
    }
    let image = small.as_path();
    fs::File::options().write(true).open(&huge).unwrap().set_len(1 << 40).unwrap();

    println!(
        "| Image | Drives | Start, ms | Private memory after reading | Wake-ups in {IDLE:?} of idling |"
    );
    println!("|-|-|-|-|-|");
    for (name, image, drives) in [
        ("256 MiB", image, 1),
        ("1 TiB", &huge, 1),
        ("256 MiB", image, 25),
        ("256 MiB", image, 255),
    ] {
        let images = vec![image; drives];
        let [start] = alternate(3 * ROUNDS, |_| milliseconds_to_start(&images));
        let backend = Backend::serve(images);
        let mut client = Client::new(&backend.socket, 2048);
        client.rate(2 << 10, 32);
        client.rate(1 << 20, 32);
        let wake_ups = idle_wake_ups(&backend);
        println!("| {name} | {drives} | {start} | {} KiB | {wake_ups} |", private_kib(&backend));
    }
}

/// The same for an image that has been fetched from nginx.
pub fn run_url(image: &Path) {
    let nginx = Nginx::start();
    fs::copy(image, nginx.folder.path("files/a.iso")).unwrap();
    let (mut program, cache) = (program(), nginx.folder.path("cache"));
    program.env("SSL_CERT_FILE", nginx.authority());
    let backend =
        Backend::serve_as(program, [&nginx.https("a.iso"), "--cache", cache.to_str().unwrap()]);
    let mut client = Client::new(&backend.socket, 2048);
    let [first, again] = [(); 2].map(|()| client.rate_of_one_pass(64 << 10, 1));
    println!(
        "| First read, MiB/s | Second | Private memory | Wake-ups in {IDLE:?} of idling |\n|-|-|-|-|"
    );
    let wake_ups = idle_wake_ups(&backend);
    println!("| {first:.0} | {again:.0} | {} KiB | {wake_ups} |", private_kib(&backend));
}

pub fn idle_wake_ups(backend: &Backend) -> u64 {
    std::thread::sleep(Duration::from_millis(100));
    let before = context_switches(backend);
    std::thread::sleep(IDLE);
    context_switches(backend) - before
}

fn milliseconds_to_start(images: &[&Path]) -> f64 {
    let scratch = Scratch::new();
    let (socket, start) = (scratch.path("socket"), Instant::now());
    let mut process = Process::spawn(program().arg("--socket-path").arg(&socket).args(images));
    while !socket.exists() {
        assert!(process.is_running());
        std::thread::sleep(Duration::from_micros(50));
    }
    start.elapsed().as_secs_f64() * 1e3
}

/// User and system time of all its threads, in steps of a tick.
pub fn cpu_seconds(process: &Process) -> f64 {
    const TICKS_PER_SECOND: f64 = 100.0;
    let stat = fs::read_to_string(format!("/proc/{}/stat", process.0.id())).unwrap();
    let times = stat.rsplit_once(") ").unwrap().1.split(' ').skip(11).take(2);
    times.map(|ticks| ticks.parse::<f64>().unwrap()).sum::<f64>() / TICKS_PER_SECOND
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
