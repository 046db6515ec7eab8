//! The same bytes from other places than a plain file on the benchmark's own file system.

use std::fs;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use crate::IMAGE_LEN;
use crate::client::Client;
use crate::sampling::{MORE_ROUNDS, alternate};
use crate::support::backend::Backend;
use crate::support::fixtures::Scratch;
use crate::support::nginx::Nginx;
use crate::support::overlay::Overlay;

/// The length, the depth and the stride of [`Client`].
const LOADS: [(usize, usize, usize); 5] =
    [(2 << 10, 1, 1), (2 << 10, 32, 7919), (64 << 10, 1, 1), (64 << 10, 32, 1), (1 << 20, 1, 1)];

pub fn run(image: &Path) {
    let scratch = Scratch::new();
    // A file that is written in another way may be cached in pieces of another size.
    let plain = split(image, &scratch.path("plain"), IMAGE_LEN).join("00000");
    let reference = Backend::serve([&plain]);
    let mut reference = Client::new(&reference.socket, 2048);
    let mut compare = |name: &str, backend: Backend| {
        let mut client = Client::new(&backend.socket, 2048);
        client.find_image();
        client.rate_of_one_pass(64 << 10, 1);
        let ratios = LOADS.map(|(len, depth, stride)| {
            (client.stride, reference.stride) = (stride, stride);
            let [own, plain] = alternate(MORE_ROUNDS, |index| match index {
                0 => client.rate(len, depth),
                _ => reference.rate(len, depth),
            });
            own.over(&plain).quartiles()
        });
        println!("| {name} | {} |", ratios.join(" | "));
    };

    println!("| Source | 2 KiB | 2 KiB, scattered, depth 32 | 64 KiB | 64 KiB, depth 32 | 1 MiB |");
    println!("|-|-|-|-|-|-|");
    match Overlay::over(&scratch.path("plain")) {
        Some(overlay) => compare("overlayfs", Backend::serve_as(overlay.program(), [&plain])),
        None => println!("| overlayfs cannot be mounted here |"),
    }
    let memory = tempfile::tempdir_in("/dev/shm").unwrap();
    compare("tmpfs", Backend::serve([split(image, memory.path(), IMAGE_LEN).join("00000")]));
    for (name, len) in
        [("one file", IMAGE_LEN), ("1 MiB files", 1 << 20), ("64 KiB files", 64 << 10)]
    {
        let folder = Scratch::new();
        compare(&format!("A folder of {name}"), Backend::serve([split(image, folder.root(), len)]));
    }
    scratch.sh(&format!("zstd -q -1 '{}' -o a.iso.zst", image.display()));
    let cache = scratch.path("cache");
    let cached = |image: &str| Backend::serve([image, "--cache", cache.to_str().unwrap()]);
    compare("An unpacked download", cached(scratch.path("a.iso.zst").to_str().unwrap()));

    let nginx = Nginx::start();
    fs::copy(image, nginx.folder.path("files/a.iso")).unwrap();
    compare("A URL in the cache", cached(&nginx.http("a.iso")));

    reference.stride = 1;
    let [own, plain] = alternate(MORE_ROUNDS, |index| match index {
        0 => Client::new(&cached(&nginx.http("a.iso")).socket, 2048).rate_of_one_pass(64 << 10, 1),
        _ => reference.rate_of_one_pass(64 << 10, 1),
    });
    println!(
        "| The same, as a new backend first reads it | | | {} | | |",
        own.over(&plain).quartiles()
    );
}

/// Copies the image to files of `len` bytes in `folder`, whose names are in order.
fn split(image: &Path, folder: &Path, len: usize) -> PathBuf {
    fs::create_dir_all(folder).unwrap();
    let (image, mut piece) = (fs::File::open(image).unwrap(), vec![0; len.min(1 << 20)]);
    for index in 0..IMAGE_LEN / len {
        let file = fs::File::create(folder.join(format!("{index:05}"))).unwrap();
        for offset in (0..len).step_by(piece.len()) {
            image.read_exact_at(&mut piece, (index * len + offset) as u64).unwrap();
            file.write_all_at(&piece, offset as u64).unwrap();
        }
    }
    rustix::fs::syncfs(fs::File::open(folder).unwrap()).unwrap();
    folder.to_owned()
}
