//! `vhost-cdrom trace FILE [--summary | --pcap OUT]`.

mod lines;
mod mistakes;
mod pcap;
mod summary;
mod text;

use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, Result};

use super::{outputs, print};
use crate::staged::{Staged, publish};

#[derive(Debug, clap::Args)]
pub(super) struct Arguments {
    /// A file that `--trace` or `ctl trace start` wrote
    file: PathBuf,
    /// Show counts, errors, latencies and the driver's mistakes
    #[arg(long, conflicts_with = "pcap")]
    summary: bool,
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
    if arguments.summary {
        let mut summary = summary::Summary::default();
        lines::read(file)?.try_for_each(|line| line.map(|line| summary.add(&line)))?;
        return print(&summary.to_string());
    }
    let mut out = BufWriter::new(io::stdout().lock());
    for line in lines::read(file)? {
        match writeln!(out, "{}", text::render(&line?)) {
            Err(error) if error.kind() == io::ErrorKind::BrokenPipe => {
                return Ok(ExitCode::SUCCESS);
            }
            result => result?,
        }
    }
    Ok(out.flush().map(|()| ExitCode::SUCCESS)?)
}

fn write_capture(trace: &Path, output: &Path, may_replace: bool) -> Result<()> {
    let lines = lines::read(trace)?;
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
