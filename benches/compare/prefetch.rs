//! Scattered reads of a URL on a distant link, with and without `--prefetch`.

use std::fs;
use std::path::Path;
use std::thread::sleep;
use std::time::{Duration, Instant};

use crate::footprint::idle_wake_ups;
use crate::link::Link;
use crate::sampling::Samples;
use crate::support::backend::Backend;
use crate::support::cdb::read_10;
use crate::support::fixtures::{Scratch, pattern};
use crate::support::nginx::Nginx;
use crate::support::vmm::Vmm;
use crate::support::wait_within;
use crate::{IMAGE_LEN, IMAGE_SECTORS, MIB};

const ROUND_TRIP: Duration = Duration::from_millis(50);
const CHUNK_SECTORS: u32 = 128;

struct Reader {
    backend: Backend,
    vmm: Vmm,
    cache: Scratch,
}

pub fn run(image: &Path) {
    let nginx = Nginx::start();
    fs::copy(image, nginx.folder.path("files/a.iso")).unwrap();
    println!(
        "| Link, MiB/s | 100 reads, s | The same once prefetched, s | Prefetch, of the link's rate | Delay of a read meanwhile, round trips | Wake-ups afterwards |"
    );
    println!("|-|-|-|-|-|-|");
    for rate in [10.0, 50.0] {
        let link = Link { round_trip: ROUND_TRIP, bytes_per_second: rate * MIB };
        let url = || format!("http://{}/a.iso", link.to(nginx.plain_address()));

        let alone = Reader::start(&[&url()]).read_scattered(100, Duration::ZERO);
        let mut reader = Reader::start(&[&url(), "--prefetch"]);
        let share = reader.prefetch_rate() / link.bytes_per_second;
        let wake_ups = idle_wake_ups(&reader.backend);
        let cached = reader.read_scattered(100, Duration::ZERO);

        let mut reader = Reader::start(&[&url(), "--prefetch"]);
        let beside = reader.read_scattered(30, 3 * ROUND_TRIP);
        let delays = beside.0.iter().map(|time| (time - alone.median()) / ROUND_TRIP.as_secs_f64());
        let delays = Samples(delays.collect());
        println!(
            "| {rate} | {:.2} | {:.3} | {share:.2} | {delays} | {wake_ups} |",
            alone.sum(),
            cached.sum()
        );
    }
}

impl Reader {
    fn start(arguments: &[&str]) -> Self {
        let cache = Scratch::new();
        let backend =
            Backend::serve([arguments, &["--cache", cache.root().to_str().unwrap()]].concat());
        Self { vmm: Vmm::ready(&backend.socket, 1), backend, cache }
    }

    /// The seconds that each read takes. They go backwards from the end, ahead of any prefetch.
    fn read_scattered(&mut self, count: u32, longest_pause: Duration) -> Samples {
        let read = |index: u32| {
            sleep(longest_pause * (index * 7 % 11) / 10);
            let (lba, start) = (IMAGE_SECTORS - (2 + 3 * index) * CHUNK_SECTORS, Instant::now());
            assert!(self.vmm.scsi(&read_10(lba, 1), 2048).good() == pattern(lba..lba + 1));
            start.elapsed().as_secs_f64()
        };
        Samples((0..count).map(read).collect())
    }

    /// Waits until all of the image is cached. In bytes per second.
    fn prefetch_rate(&self) -> f64 {
        let cached = || {
            let files = fs::read_dir(self.cache.path("url-cache-1")).unwrap().flatten();
            let chunks =
                files.filter(|file| !file.file_name().as_encoded_bytes().starts_with(b"."));
            chunks.count() * CHUNK_SECTORS as usize * 2048
        };
        let (start, before) = (Instant::now(), cached());
        wait_within(Duration::from_secs(120), "the image is cached", || {
            sleep(Duration::from_millis(10));
            cached() >= IMAGE_LEN
        });
        (IMAGE_LEN - before) as f64 / start.elapsed().as_secs_f64()
    }
}
