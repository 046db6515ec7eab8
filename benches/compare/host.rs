//! Reads from the host, beside a pread loop and vhost-device-scsi.

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::Instant;

use rustix::fs::{Advice, fadvise};

use crate::client::Client;
use crate::footprint::cpu_seconds;
use crate::sampling::{ROUND, ROUNDS, alternate};
use crate::support::backend::{Backend, Process};
use crate::support::fixtures::Scratch;
use crate::support::wait_until;
use crate::{IMAGE_LEN, MIB};

pub fn run(image: &Path) {
    compare(image, false);
}

pub fn run_polling(image: &Path) {
    compare(image, true);
}

fn compare(image: &Path, is_polling: bool) {
    let ours = Backend::serve([image]);
    let scratch = Scratch::new();
    let socket = scratch.path("peer");
    let mut peer = Command::new("vhost-device-scsi");
    peer.arg("--read-only").arg("--socket-path").arg(&socket).arg(image).stderr(Stdio::null());
    let peer = Process::spawn(&mut peer);
    wait_until("the peer's socket appears", || socket.exists());
    let mut clients = [Client::new(&ours.socket, 2048), Client::new(&socket, 512)];
    clients.iter_mut().for_each(|client| client.is_polling = is_polling);
    let file = File::open(image).unwrap();

    println!(
        "| Read | Depth | MiB/s | Of pread | Peer of pread | Times the peer | CPU per byte, of the peer's |"
    );
    println!("|-|-|-|-|-|-|-|");
    for (name, len) in [("2 KiB", 2 << 10), ("64 KiB", 64 << 10), ("1 MiB", 1 << 20)] {
        for depth in [1, 32] {
            let cpu = || [&ours.process, &peer].map(cpu_seconds);
            let before = cpu();
            let [ours, peer, pread] = alternate(ROUNDS, |index| match clients.get_mut(index) {
                Some(client) => client.rate(len, depth),
                None => pread_rate(&file, len, depth, |start, _| start.elapsed() < ROUND),
            });
            let [our_cpu, peer_cpu] = [0, 1].map(|index| cpu()[index] - before[index]);
            println!(
                "| {name} | {depth} | {:.0} | {} | {:.2} | {} | {:.2} |",
                ours.median(),
                ours.over(&pread),
                peer.over(&pread).median(),
                ours.over(&peer),
                our_cpu / ours.sum() / (peer_cpu / peer.sum())
            );
        }
    }
}

pub fn run_cold(image: &Path) {
    let backend = Backend::serve([image]);
    let mut client = Client::new(&backend.socket, 2048);
    println!("| Read | Depth | MiB/s | Of pread |\n|-|-|-|-|");
    for (name, len, depth) in
        [("64 KiB", 64 << 10, 1), ("64 KiB", 64 << 10, 32), ("1 MiB", 1 << 20, 1)]
    {
        let [ours, pread] = alternate(3 * ROUNDS, |index| {
            let file = File::open(image).unwrap();
            fadvise(&file, 0, None, Advice::DontNeed).unwrap();
            match index {
                0 => client.rate_of_one_pass(len, depth),
                _ => pread_rate(&file, len, depth, |_, done| done < IMAGE_LEN),
            }
        });
        println!("| {name} | {depth} | {:.0} | {} |", ours.median(), ours.over(&pread));
    }
}

/// It fills as many buffers as the backends do, so the CPU's caches treat all alike.
fn pread_rate(
    file: &File,
    len: usize,
    depth: usize,
    goes_on: impl Fn(Instant, usize) -> bool,
) -> f64 {
    let mut buffers = vec![1; len * depth];
    let (start, mut done) = (Instant::now(), 0);
    while goes_on(start, done) {
        for _ in 0..32 / depth {
            for buffer in buffers.chunks_mut(len) {
                file.read_exact_at(buffer, (done % IMAGE_LEN) as u64).unwrap();
                done += len;
            }
        }
    }
    done as f64 / MIB / start.elapsed().as_secs_f64()
}
