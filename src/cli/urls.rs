//! The options for URLs and the cache, and the progress bar.

use std::env;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use parking_lot::Mutex;

use super::process;
use super::size::parse_size;
use crate::image::link::{Activity, Progress};
use crate::remote::{MIN_LIMIT, Remote, UnpackedFiles};

const MAX_TIMEOUT: Duration = Duration::from_secs(3600);

#[derive(Debug, clap::Args)]
#[group(skip)]
pub(super) struct Arguments {
    /// The folder for downloads and unpacked images. The default is vhost-cdrom in
    /// $XDG_CACHE_HOME or ~/.cache
    #[arg(long, value_name = "FOLDER", help_heading = "URLs and the cache")]
    cache: Option<PathBuf>,
    /// The size limit of the cache
    #[arg(long, value_name = "SIZE", default_value = "16G", value_parser = cache_size, help_heading = "URLs and the cache")]
    cache_size: u64,
    /// How long to keep trying a server that makes no progress
    #[arg(long, value_name = "SECONDS", default_value = "20", value_parser = timeout, help_heading = "URLs and the cache")]
    url_timeout: Duration,
}

fn cache_size(text: &str) -> Result<u64> {
    let size = parse_size(text.trim_end_matches("iB")).context("write it like 512M or 8G")?;
    ensure!(size >= MIN_LIMIT, "the least is {}M", MIN_LIMIT >> 20);
    Ok(size)
}

fn timeout(text: &str) -> Result<Duration> {
    let time = super::seconds(text)?;
    ensure!(!time.is_zero() && time <= MAX_TIMEOUT, "it is above 0, and up to {MAX_TIMEOUT:?}");
    Ok(time)
}

impl Arguments {
    pub(super) fn unpacked_files(&self) -> UnpackedFiles {
        UnpackedFiles::new(self.cache.clone().or_else(default_cache), self.cache_size)
    }

    pub(super) fn remote(&self) -> Result<Remote> {
        process::give_back_large_buffers();
        let folder = self.cache.clone().or_else(default_cache);
        let folder =
            folder.context("there is no home folder for the cache; name one with --cache")?;
        Remote::new(&folder, self.cache_size, self.url_timeout)
    }
}

/// systemd's for a service, or else the user's.
fn default_cache() -> Option<PathBuf> {
    let folder = |name: &str| env::var_os(name).map(PathBuf::from).filter(|own| own.is_absolute());
    let users = || folder("XDG_CACHE_HOME").or_else(|| Some(folder("HOME")?.join(".cache")));
    folder("CACHE_DIRECTORY").or_else(|| Some(users()?.join(env!("CARGO_PKG_NAME"))))
}

/// A bar for each file in turn. It shows only on a terminal.
pub(super) fn progress_bar() -> Progress {
    const KNOWN_LENGTH: &str = "{prefix} {wide_bar} {bytes} of {total_bytes}, {eta} left";
    const UNKNOWN_LENGTH: &str = "{prefix} {bytes}, at {bytes_per_sec}";

    let current = Mutex::<Option<ProgressBar>>::default();
    Progress(Arc::new(move |activity, done, total| {
        let mut current = current.lock();
        let bar = current.get_or_insert_with(|| {
            let template = if total.is_some() { KNOWN_LENGTH } else { UNKNOWN_LENGTH };
            let style = ProgressStyle::with_template(template);
            ProgressBar::new(total.unwrap_or(u64::MAX))
                .with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()))
                .with_prefix(match activity {
                    Activity::Download => "Downloading",
                    Activity::Check => "Checking",
                    Activity::Unpack => "Unpacking",
                })
                .with_finish(ProgressFinish::AndClear)
        });
        bar.set_position(done);
        if Some(done) == total {
            *current = None;
        }
        true
    }))
}
