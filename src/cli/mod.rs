//! The command line.

mod blank;
mod buses;
mod cdb;
mod cloud_hypervisor;
mod config;
mod ctl;
mod drives;
mod export;
mod images;
mod inspect;
mod logging;
mod manual;
mod outputs;
mod plan;
pub(crate) mod process;
mod qemu;
mod registry;
mod run;
mod running;
mod sandbox;
mod serve;
mod signals;
mod size;
mod socket;
mod speakers;
mod supervisor;
mod trace;
mod urls;
mod wording;

use std::env;
use std::io::{self, Write};
use std::process::ExitCode;
use std::time::Duration;

use anyhow::{Context, Result};
use clap::{CommandFactory, Parser, Subcommand};

use crate::image::link::shown_path;

#[cfg(feature = "fuzzing")]
pub use config::fuzz as fuzz_config;

const EXAMPLES: &str = "\
Examples:
  Install a system on a new disk, and boot it:
    vhost-cdrom run --disk vm.qcow2 installer.iso
  Swap the disc of the running VM:
    vhost-cdrom ctl insert second.iso
  Serve a drive to a VMM that you start yourself:
    vhost-cdrom --socket-path cd.sock first.iso

The exit status is 0 for success, 1 for failure and 2 for wrong usage.";

/// A CD/DVD drive for virtual machines, on virtio-scsi, USB or SATA.
///
/// Use `vhost-cdrom run` to start a VM that has the drives. With no subcommand, this program is
/// only the backend: it serves the drives on a socket, and you start QEMU or cloud-hypervisor
/// yourself.
#[derive(Debug, Parser)]
#[command(version, args_conflicts_with_subcommands = true, subcommand_negates_reqs = true)]
#[command(arg_required_else_help = true, after_help = EXAMPLES)]
struct Arguments {
    #[command(subcommand)]
    command: Option<Command>,
    #[command(flatten)]
    serve: serve::Arguments,
}

#[derive(Debug, Subcommand)]
enum Command {
    /// Start a VM with the images in its drives, and wait until it ends
    Run(Box<run::Arguments>),
    /// Change discs in a running backend, inject faults, and watch its drives
    Ctl(ctl::Arguments),
    /// Show an image's size, tracks, titles, volume name and boot entries
    Inspect(inspect::Arguments),
    /// Create a blank recordable disc as a file
    Blank(blank::Arguments),
    /// Convert an image to an ISO, or to CUE and BIN files
    Export(export::Arguments),
    /// Send SCSI commands to a drive with no VM, and decode its replies
    Cdb(Box<cdb::Arguments>),
    /// Show or summarise a trace, or convert it for Wireshark
    Trace(trace::Arguments),
    /// Write the manual pages into an existing folder
    Manual { folder: std::path::PathBuf },
    /// Print a completion script for a shell
    Completions { shell: clap_complete::Shell },
}

/// Runs the program. The exit status is 0 for success, 1 for failure and 2 for wrong usage.
pub fn main() -> ExitCode {
    logging::init();
    process::abort_on_panic();
    dispatch().unwrap_or_else(|error| {
        logging::report(&without_secrets(format!("error: {error:#}")));
        ExitCode::FAILURE
    })
}

fn dispatch() -> Result<ExitCode> {
    // The vhost-user conventions have this flag override all others, even unknown ones.
    if env::args_os().take_while(|word| word != "--").any(|word| word == "--print-capabilities") {
        return print(serve::CAPABILITIES);
    }
    // This is no part of the interface, so it stays out of the help, the manual and the
    // completions.
    if env::args_os().nth(1).is_some_and(|word| word == supervisor::COMMAND) {
        return supervisor::main(&supervisor::Arguments::parse_from(env::args_os().skip(1)));
    }
    let arguments = Arguments::try_parse().unwrap_or_else(|error| exit_with_usage(error));
    match arguments.command {
        None => serve::main(arguments.serve),
        Some(Command::Run(arguments)) => run::main(*arguments),
        Some(Command::Ctl(arguments)) => ctl::main(&arguments),
        Some(Command::Blank(arguments)) => blank::main(&arguments),
        Some(Command::Export(arguments)) => export::main(&arguments),
        Some(Command::Cdb(arguments)) => cdb::main(&arguments),
        Some(Command::Trace(arguments)) => trace::main(&arguments),
        Some(Command::Manual { folder }) => manual::write_pages(Arguments::command(), &folder),
        Some(Command::Completions { shell }) => {
            manual::print_completions(Arguments::command(), shell)
        }
        Some(Command::Inspect(arguments)) => inspect::main(&arguments),
    }
}

/// An error may quote a URL that stands where a path belongs, and a service's errors go to a log.
fn without_secrets(message: String) -> String {
    let words = env::args_os().filter_map(|word| word.into_string().ok());
    words.fold(message, |message, word| {
        let value = word.strip_prefix("--").and_then(|option| option.split_once('='));
        let value = value.map_or(&*word, |(_, value)| value);
        message.replace(value, &shown_path(value.as_ref()).to_string_lossy())
    })
}

/// Exits with a usage error. If the arguments would be valid after `run`, the message says so.
fn exit_with_usage(error: clap::Error) -> ! {
    let mut words: Vec<_> = env::args_os().collect();
    let is_subcommand = |word| Arguments::command().find_subcommand(word).is_some();
    let has_other_start = words.get(1).is_some_and(|word| !is_subcommand(word));
    words.insert(1.min(words.len()), "run".into());
    let error = usage_without_secrets(error);
    if !(error.use_stderr() && has_other_start && Arguments::try_parse_from(words).is_ok()) {
        error.exit();
    }
    // With standard error gone, there is nobody to tell.
    let _ = error.print();
    logging::report(
        "to boot a VM from these arguments, put `run` before them: vhost-cdrom run ...",
    );
    std::process::exit(error.exit_code());
}

fn usage_without_secrets(error: clap::Error) -> clap::Error {
    let redacted = env::args_os().map(|word| shown_path(word.as_ref()));
    Arguments::try_parse_from(redacted).err().unwrap_or(error)
}

fn seconds(text: &str) -> Result<Duration> {
    let duration = text.parse().ok().and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    duration.context("expected a number of seconds, such as 30 or 0.5")
}

/// Prints a command's result. A closed pipe, as `head` leaves it, is not a failure.
fn print(text: &str) -> Result<ExitCode> {
    match writeln!(io::stdout(), "{text}") {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => Err(error.into()),
        _ => Ok(ExitCode::SUCCESS),
    }
}
