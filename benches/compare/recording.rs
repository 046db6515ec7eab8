//! Writes of 1 MiB, beside pwrite with the same syncs.

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::time::Instant;

use crate::MIB;
use crate::client::Client;
use crate::footprint::private_kib;
use crate::sampling::{ROUNDS, alternate};
use crate::support::backend::Backend;
use crate::support::cdb::{SYNCHRONIZE_CACHE, hex};
use crate::support::fixtures::{Scratch, pattern};

const ROUND_MIB: usize = 256;
/// The drive makes a burn durable this often.
const SYNC_MIB: usize = 32;

pub fn run(_: &Path) {
    println!(
        "| Medium | MiB/s | Of pwrite | Private memory after 256 MiB | After 1792 MiB |\n|-|-|-|-|-|"
    );
    for media in ["dvd+r", "dvd-ram"] {
        let scratch = Scratch::new();
        let backend = Backend::serve([scratch.blank("disc", media)]);
        let mut client = Client::new(&backend.socket, 2048);
        let file = File::create(scratch.path("plain")).unwrap();
        let (mut done, mut memory, data) = ([0; 2], Vec::new(), pattern(0..512));
        let [ours, plain] = alternate(ROUNDS, |index| {
            let (start, part) = (Instant::now(), done[index]..done[index] + ROUND_MIB);
            done[index] = part.end;
            if index == 0 {
                client.write_mebibytes(part);
                client.vmm.scsi(SYNCHRONIZE_CACHE, 0).good();
                memory.push(private_kib(&backend));
            } else {
                for mebibyte in part {
                    file.write_all_at(&data, (mebibyte << 20) as u64).unwrap();
                    if (mebibyte + 1) % SYNC_MIB == 0 {
                        file.sync_data().unwrap();
                    }
                }
            }
            (ROUND_MIB << 20) as f64 / MIB / start.elapsed().as_secs_f64()
        });
        assert!(client.vmm.scsi(&hex("28 00 00 00 02 00 00 02 00 00"), 1 << 20).good() == data);
        let (rate, ratio) = (ours.median(), ours.over(&plain));
        println!(
            "| {media} | {rate:.0} | {ratio} | {} KiB | {} KiB |",
            memory[0],
            memory[ROUNDS - 1]
        );
    }
}
