//! `--audio-out speakers`: a player program of the host takes the samples through a pipe.
//!
//! The player is a process of its own, so the backend needs no sound library, and its sandbox no
//! access to the sound server.

use std::fs::File;
use std::io::{self, Read};
use std::os::fd::OwnedFd;
use std::os::unix::process::CommandExt;
use std::process::{Command, Stdio};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail};

use super::wording::printable;

/// The value of `--audio-out`. A file of this name is written as `./speakers`.
pub(super) const NAME: &str = "speakers";

/// A player that has not played an empty input in this time is taken not to work.
const PROBE_TIME: Duration = Duration::from_secs(5);
const POLL_INTERVAL: Duration = Duration::from_millis(10);

/// Each reads CD audio from its standard input. pw-cat needs `--raw` since PipeWire 1.2, and
/// refuses it before.
const PLAYERS: [(&str, &str); 4] = [
    ("pw-cat", "--playback --raw --format s16 --rate 44100 --channels 2 -"),
    ("pw-cat", "--playback --format s16 --rate 44100 --channels 2 -"),
    ("pacat", "--playback --raw --format=s16le --rate=44100 --channels=2 --latency-msec=200"),
    ("aplay", "--quiet --file-type raw --format cd"),
];

/// Starts the first player that works, and returns its input. It ends when that is closed.
pub(super) fn open() -> Result<File> {
    let mut failures: Vec<(&str, String)> = Vec::new();
    for (program, arguments) in PLAYERS {
        let command = || {
            let mut command = Command::new(program);
            // In a group of its own, it does not get the terminal's signals.
            command.args(arguments.split(' ')).stdout(Stdio::null()).process_group(0);
            command
        };
        if let Err(cause) = probe(command()) {
            failures.retain(|&(other, _)| other != program);
            failures.push((program, cause));
            continue;
        }
        // Its complaints of underruns between two plays would disturb the guest's console.
        let player = command().stdin(Stdio::piped()).stderr(Stdio::null()).spawn();
        let input = player.ok().and_then(|mut player| player.stdin.take());
        return Ok(OwnedFd::from(input.with_context(|| format!("cannot start {program}"))?).into());
    }
    let causes: String =
        failures.iter().map(|(name, cause)| format!("\n  {name}: {cause}")).collect();
    bail!(
        "cannot play through the speakers. Install pw-cat (PipeWire), pacat (PulseAudio) or aplay \
         (ALSA), or give --audio-out a WAV file{causes}"
    )
}

/// Plays nothing, to learn whether the player reaches a sound device.
fn probe(mut command: Command) -> Result<(), String> {
    let mut player = match command.stdin(Stdio::null()).stderr(Stdio::piped()).spawn() {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Err("not installed".into()),
        player => player.map_err(|error| error.to_string())?,
    };
    let deadline = Instant::now() + PROBE_TIME;
    let status = loop {
        match player.try_wait().map_err(|error| error.to_string())? {
            Some(status) => break status,
            None if Instant::now() < deadline => thread::sleep(POLL_INTERVAL),
            None => {
                // It may have ended just now, which is as good.
                let _ = player.kill().and_then(|()| player.wait());
                return Err("its sound server does not answer".into());
            }
        }
    };
    if status.success() {
        return Ok(());
    }
    let mut errors = String::new();
    player.stderr.take().into_iter().for_each(|mut pipe| _ = pipe.read_to_string(&mut errors));
    Err(errors.lines().last().map_or_else(|| status.to_string(), printable))
}
