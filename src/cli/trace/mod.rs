//! `vhost-cdrom trace FILE [--follow | --summary | --pcap OUT]`.

mod follow;
mod lines;
mod mistakes;
mod pcap;
mod summary;
mod text;

use std::io::{self, BufWriter, Read, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, Result};

use super::{logging, outputs, print};
use crate::staged::{Staged, publish};

#[derive(Debug, clap::Args)]
pub(super) struct Arguments {
    /// A file that `--trace` or `ctl trace start` wrote
    file: PathBuf,
    /// Keep waiting for new lines, until interrupted. A FIFO needs no such option
    #[arg(long, short, conflicts_with_all = ["summary", "json", "pcap"])]
    follow: bool,
    /// Show counts, errors, latencies and the driver's mistakes
    #[arg(long, conflicts_with = "pcap")]
    summary: bool,
    /// Print the summary as JSON
    #[arg(long, requires = "summary")]
    json: bool,
    /// Write a capture for Wireshark to this file, or with - to standard output
    #[arg(long, value_name = "OUT")]
    pcap: Option<PathBuf>,
    /// Replace the capture if it exists
    #[arg(long, requires = "pcap")]
    force: bool,
}

pub(super) fn main(arguments: &Arguments) -> Result<ExitCode> {
    let file = &arguments.file;
    if let Some(output) = &arguments.pcap {
        write_capture(file, output, arguments.force)
            .with_context(|| format!("cannot write {output:?}"))?;
        return Ok(ExitCode::SUCCESS);
    }
    if arguments.follow {
        return follow_lines(file);
    }
    if !arguments.summary {
        let source = lines::open(file)?;
        let is_pipe = !source.metadata()?.is_file();
        return show_lines(source, file, is_pipe);
    }
    let mut summary = summary::Summary::default();
    lines::read(lines::open(file)?, file)
        .try_for_each(|line| line.map(|line| summary.add(&line)))?;
    print(&if arguments.json { format!("{:#}", summary.to_json()) } else { summary.to_string() })
}

/// Shows each trace that is written to `path`, one after another.
fn follow_lines(path: &Path) -> Result<ExitCode> {
    loop {
        if !path.exists() {
            logging::report(&format!("waiting for {path:?}"));
        }
        while !path.exists() {
            if !follow::pause() {
                return Ok(ExitCode::SUCCESS);
            }
        }
        let file = lines::open(path)?;
        if !file.metadata()?.is_file() {
            return show_lines(file, path, true);
        }
        show_lines(follow::Follower::new(path, file), path, true)?;
        if !follow::pause() {
            return Ok(ExitCode::SUCCESS);
        }
        logging::report("the trace has been replaced or removed");
    }
}

/// The next line of a live trace may be long in coming, so none is held back.
fn show_lines(source: impl Read, path: &Path, is_live: bool) -> Result<ExitCode> {
    let mut out = BufWriter::new(io::stdout().lock());
    for line in lines::read(source, path) {
        let written = writeln!(out, "{}", text::render(&line?));
        match written.and_then(|()| if is_live { out.flush() } else { Ok(()) }) {
            Err(error) if error.kind() == io::ErrorKind::BrokenPipe => {
                return Ok(ExitCode::SUCCESS);
            }
            result => result?,
        }
    }
    Ok(out.flush().map(|()| ExitCode::SUCCESS)?)
}

fn write_capture(trace: &Path, output: &Path, may_replace: bool) -> Result<()> {
    let lines = lines::read(lines::open(trace)?, trace);
    let write = |out: &mut dyn Write| -> Result<()> {
        let mut capture = pcap::Capture::new(out)?;
        lines.into_iter().try_for_each(|line| capture.add(&line?))
    };
    if outputs::is_standard_output(output) {
        let mut out = BufWriter::new(io::stdout().lock());
        return write(&mut out).and_then(|()| Ok(out.flush()?));
    }
    let mut staged = Staged::new(output, may_replace)?;
    write(&mut staged.file)?;
    publish(vec![staged])
}
