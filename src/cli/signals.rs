//! The signals that end the program.

use std::sync::Arc;
use std::{fs, io};

use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM, SIGXFSZ};

/// A handler for SIGHUP would undo `nohup`, so there is none if the signal is ignored.
pub(super) fn termination_signals() -> impl Iterator<Item = i32> {
    [SIGTERM, SIGINT].into_iter().chain((!is_ignored(SIGHUP)).then_some(SIGHUP))
}

/// Makes a write past the limit on file size fail, and not end the program.
pub(super) fn survive_file_size_limit() -> io::Result<()> {
    signal_hook::flag::register(SIGXFSZ, Arc::default()).map(drop)
}

/// Ends the program as SIGTERM does.
pub(super) fn stop_self() {
    if let Err(error) = signal_hook::low_level::raise(SIGTERM) {
        log::error!("cannot quit: {error}");
    }
}

fn is_ignored(signal: i32) -> bool {
    let status = fs::read_to_string("/proc/self/status").unwrap_or_default();
    let mask = status.lines().find_map(|line| line.strip_prefix("SigIgn:"));
    let mask = mask.and_then(|mask| u64::from_str_radix(mask.trim(), 16).ok());
    mask.is_some_and(|mask| mask & (1 << (signal - 1)) != 0)
}
