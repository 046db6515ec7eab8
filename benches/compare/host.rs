//! Reads from the host, beside a pread loop and vhost-device-scsi.

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::process::{Command, Stdio};
use std::thread;
use std::time::Instant;

use rustix::fs::{Advice, fadvise};

use crate::client::Client;
use crate::footprint::cpu_seconds;
use crate::sampling::{MORE_ROUNDS, ROUND, alternate};
use crate::support::backend::{Backend, Process};
use crate::support::fixtures::Scratch;
use crate::support::wait_until;
use crate::{IMAGE_LEN, MIB};

const SECTOR: usize = 2 << 10;
const PAGE: usize = 4 << 10;

#[derive(Clone, Copy)]
struct Load {
    name: &'static str,
    len: usize,
    depth: usize,
    /// As [`Client::stride`].
    stride: usize,
}

const LOADS: [Load; 7] = [
    Load::in_order("2 KiB", SECTOR, 1),
    Load::in_order("2 KiB", SECTOR, 32),
    Load { stride: 7919, ..Load::in_order("2 KiB, scattered", SECTOR, 32) },
    Load::in_order("64 KiB", 64 << 10, 1),
    Load::in_order("64 KiB", 64 << 10, 32),
    Load::in_order("1 MiB", 1 << 20, 1),
    Load::in_order("1 MiB", 1 << 20, 32),
];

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
    let files = [(); 2].map(|()| File::open(image).unwrap());

    println!(
        "| Read | Depth | MiB/s | Of pread | Times the peer | pread, times the peer | Two threads of it | CPU per byte, of the peer's |"
    );
    println!("|-|-|-|-|-|-|-|-|");
    for load @ Load { name, len, depth, stride } in LOADS {
        clients.iter_mut().for_each(|client| client.stride = stride);
        let cpu = || [&ours.process, &peer].map(cpu_seconds);
        let before = cpu();
        let [ours, peer, pread, two_preads] = alternate(MORE_ROUNDS, |index| {
            let round = |file: &File, load: Load, first: usize| {
                load.pread_rate(file, first, |start, _| start.elapsed() < ROUND)
            };
            match index {
                0 | 1 => clients[index].rate(len, depth),
                2 => round(&files[0], load, 0),
                _ => thread::scope(|scope| {
                    let (half, other) = (Load { depth: depth.div_ceil(2), ..load }, &files[1]);
                    let second = scope.spawn(move || round(other, half, IMAGE_LEN / 2));
                    round(&files[0], half, 0) + second.join().unwrap()
                }),
            }
        });
        let [our_cpu, peer_cpu] = [0, 1].map(|index| cpu()[index] - before[index]);
        println!(
            "| {name} | {depth} | {:.0} | {} | {} | {:.1} | {:.1} | {:.2} |",
            ours.median(),
            ours.over(&pread),
            ours.over(&peer),
            pread.over(&peer).median(),
            two_preads.over(&peer).median(),
            our_cpu / ours.sum() / (peer_cpu / peer.sum())
        );
    }
}

pub fn run_cold(image: &Path) {
    let backend = Backend::serve([image]);
    let mut client = Client::new(&backend.socket, 2048);
    println!("| Read | Depth | MiB/s | Of pread |\n|-|-|-|-|");
    for load @ Load { name, len, depth, .. } in LOADS.into_iter().filter(|load| load.len > SECTOR) {
        let [ours, pread] = alternate(3 * MORE_ROUNDS, |index| {
            let file = File::open(image).unwrap();
            fadvise(&file, 0, None, Advice::DontNeed).unwrap();
            match index {
                0 => client.rate_of_one_pass(len, depth),
                _ => load.pread_rate(&file, 0, |_, done| done < IMAGE_LEN),
            }
        });
        println!("| {name} | {depth} | {:.0} | {} |", ours.median(), ours.over(&pread).quartiles());
    }
}

impl Load {
    const fn in_order(name: &'static str, len: usize, depth: usize) -> Self {
        Self { name, len, depth, stride: 1 }
    }

    /// It fills as many buffers as the backends do, so the CPU's caches treat all alike.
    fn pread_rate(
        self,
        file: &File,
        first: usize,
        goes_on: impl Fn(Instant, usize) -> bool,
    ) -> f64 {
        // Aligned, as a guest's are: some CPUs copy several times slower to just past a page's start.
        let mut memory = vec![1; self.len * self.depth + PAGE];
        let skipped = memory.as_ptr().align_offset(PAGE);
        let buffers = &mut memory[skipped..][..self.len * self.depth];
        let (start, mut done) = (Instant::now(), 0);
        while goes_on(start, done) {
            for _ in 0..32 / self.depth {
                for buffer in buffers.chunks_mut(self.len) {
                    let offset = (first + done * self.stride) % IMAGE_LEN;
                    file.read_exact_at(buffer, offset as u64).unwrap();
                    done += self.len;
                }
            }
        }
        done as f64 / MIB / start.elapsed().as_secs_f64()
    }
}
