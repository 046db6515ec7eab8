//! Play against the real clock, raw sectors and FLAC against a CD's speed, and a 99-track disc.

use std::path::Path;
use std::time::{Duration, Instant};

use crate::footprint::status_kib;
use crate::sampling::{ROUNDS, alternate};
use crate::support::album::{music, wav};
use crate::support::backend::Backend;
use crate::support::cdb::{POSITION, play, read_10, read_cd};
use crate::support::fixtures::Scratch;
use crate::support::vmm::{Scsi, Vmm};

const TRACK_SECTORS: i32 = 3000;
/// What rippers ask for at a time: just under 64 KiB.
const RIP_SECTORS: i32 = 27;
const PLAY_TIME: Duration = Duration::from_secs(10);

pub fn run(image: &Path) {
    let scratch = Scratch::new();
    scratch.file("in.wav", wav(&music(0..TRACK_SECTORS)));
    scratch.sh("flac -s in.wav; mkdir disc; for n in $(seq 99); do ln in.flac disc/$n.flac; done");
    let disc = scratch.path("disc");

    let [open] = alternate(ROUNDS, |_| {
        let start = Instant::now();
        let _backend = Backend::serve([&disc]);
        start.elapsed().as_secs_f64() * 1000.0
    });
    let backends = [Backend::serve([image]), Backend::serve([&disc])];
    let mut vmms = [0, 1].map(|index| Vmm::ready(&backends[index].socket, 1));
    let [raw, flac] = alternate(ROUNDS, |index| times_cd_speed(&mut vmms[index], 0..20_000));
    times_cd_speed(&mut vmms[1], 0..99 * TRACK_SECTORS - RIP_SECTORS);
    let peak = status_kib(&backends[1], "VmHWM:") - status_kib(&backends[1], "RssShmem:");

    println!("| Measure | Result |\n|-|-|");
    println!("| Generated raw sectors, times CD speed | {raw} |");
    println!("| FLAC rip, times CD speed | {flac} |");
    println!("| Start with 99 FLAC tracks, ms | {open} |");
    println!("| Peak memory after ripping all 99 | {peak} KiB |");
    let (error, samples) = worst_position_error(&disc, image, &scratch.path("out.wav"));
    println!("| Worst position error in {samples} queries, frames | {error} |");
}

fn times_cd_speed(vmm: &mut Vmm, sectors: std::ops::Range<i32>) -> f64 {
    let (start, count) = (Instant::now(), sectors.len());
    for lba in sectors.step_by(RIP_SECTORS as usize) {
        vmm.scsi(&read_cd(lba, RIP_SECTORS as u32, 0xf8), RIP_SECTORS as usize * 2352).good();
    }
    count as f64 / 75.0 / start.elapsed().as_secs_f64()
}

/// How far the position lies outside what the clock allows, between the sending and the answer.
fn worst_position_error(disc: &Path, image: &Path, output: &Path) -> (i64, usize) {
    let backend = Backend::serve([Path::new("--audio-out"), output, disc, image]);
    let mut vmm = Vmm::ready(&backend.socket, 2);
    let before = Instant::now();
    vmm.scsi(&play(0, 2 * TRACK_SECTORS as u32), 0).good();
    let after = Instant::now();
    let frames = |since: Instant| (since.elapsed().as_secs_f64() * 75.0) as i64;
    let (mut worst, mut queries) = (0, 0);
    while before.elapsed() < PLAY_TIME {
        let read = |n: u32| Scsi::new(&read_10((queries as u32 * 4 + n) % 256 * 512, 512), 1 << 20);
        let reads: Vec<_> = (0..4).map(|n| vmm.send(read(n).to(1))).collect();
        let least = frames(after);
        let query = vmm.send(Scsi::new(POSITION, 16));
        let reply = vmm.answer(query).good();
        let position = i64::from(i32::from_be_bytes(reply[8..12].try_into().unwrap()));
        worst = worst.max(least - position).max(position - frames(before));
        reads.into_iter().for_each(|read| drop(vmm.answer(read).good()));
        queries += 1;
    }
    (worst, queries)
}
