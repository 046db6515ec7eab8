//! Measures the backend beside others in one run, and prints Markdown tables.
//! docs/performance.md has the method.

#[path = "../../tests/support/mod.rs"]
mod support;

mod audio;
mod baseline;
mod boot;
mod buses;
mod client;
mod decoding;
mod footprint;
mod guest;
mod host;
mod link;
mod prefetch;
mod recording;
mod sampling;
mod soak;
mod storage;
mod swapping;
mod tracing;

use std::io::Write;
use std::path::Path;

use support::fixtures::{Scratch, pattern};

/// 256 MiB: far more than any CPU cache holds.
const IMAGE_SECTORS: u32 = 128 << 10;
const IMAGE_LEN: usize = IMAGE_SECTORS as usize * 2048;
const MIB: f64 = (1 << 20) as f64;

type Part = fn(&Path);
const PARTS: &[(&str, Part)] = &[
    ("host", host::run),
    ("polling", host::run_polling),
    ("cold", host::run_cold),
    ("storage", storage::run),
    ("decoding", decoding::run),
    ("footprint", footprint::run),
    ("url", footprint::run_url),
    ("prefetch", prefetch::run),
    ("swapping", swapping::run),
    ("audio", audio::run),
    ("recording", recording::run),
    ("soak", soak::run),
    ("scaling", soak::run_scaling),
    ("tracing", tracing::run),
    ("baseline", baseline::run),
    ("guest", guest::run),
    ("boot", boot::run),
    ("buses", buses::run),
];

fn main() {
    let chosen: Vec<String> = std::env::args().skip(1).filter(|word| word != "--bench").collect();
    for word in &chosen {
        assert!(PARTS.iter().any(|(name, _)| name == word), "there is no part called {word}");
    }
    let scratch = Scratch::new();
    let image = scratch.path("image.iso");
    let mut file = std::fs::File::create(&image).unwrap();
    for start in (0..IMAGE_SECTORS).step_by(512) {
        file.write_all(&pattern(start..start + 512)).unwrap();
    }
    file.sync_all().unwrap();

    for (name, part) in PARTS {
        if chosen.is_empty() || chosen.iter().any(|word| word == name) {
            println!("\n## {name}\n");
            part(&image);
        }
    }
}
