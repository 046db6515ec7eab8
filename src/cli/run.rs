//! `vhost-cdrom run [IMAGE]... [-- VMM COMMAND...]`: serves for as long as a VMM runs.

use std::ffi::OsString;
use std::fs::Permissions;
use std::io::{self, IsTerminal, Write};
use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::ExitStatusExt;
use std::process::{Child, Command, ExitCode, ExitStatus};
use std::thread;

use anyhow::{Context, Result, anyhow};
use rustix::process::{Pid, Signal, kill_process};
use signal_hook::consts::SIGCHLD;
use signal_hook::iterator::Signals;

use super::running::Running;
use super::sandbox::Stage;
use super::socket::{Access, SocketFile};
use super::{cloud_hypervisor, drives, logging, qemu, signals};

#[derive(Debug, clap::Args)]
pub(super) struct Arguments {
    #[command(flatten)]
    drives: drives::Arguments,
    /// The QEMU or cloud-hypervisor command to add the drives to. The default is a QEMU PC with 2 GiB and two CPUs
    #[arg(last = true, value_name = "VMM COMMAND")]
    vmm: Vec<OsString>,
}

pub(super) fn main(arguments: Arguments) -> Result<ExitCode> {
    let (setup, mut sandbox) = arguments.drives.setup()?;
    let mut drives = Running::power_on(setup)?;
    let vmm = if arguments.vmm.is_empty() {
        qemu::default_command(drives.first_disc().as_ref())?
    } else {
        arguments.vmm
    };

    let mut signals = Signals::new(signals::that_stop().chain([SIGCHLD]))?;
    let folder = tempfile::Builder::new()
        .prefix("vhost-cdrom-")
        .permissions(Permissions::from_mode(0o700))
        .tempdir()
        .context("cannot make a folder for the socket; set TMPDIR to a writable one")?;
    sandbox.grant(|grants| grants.remove_folder(folder.path()));
    let socket_path = folder.path().join("socket");
    let (words, server) = if cloud_hypervisor::is_its_command(&vmm) {
        (cloud_hypervisor::with_drives(&vmm, &socket_path)?, drives.server())
    } else {
        let additions = qemu::additions(&vmm, &socket_path)?;
        ([&vmm[..], &additions].concat(), drives.server().without_config_space())
    };
    let _control_file = drives.bind_control()?;
    let (listener, _socket_file) = SocketFile::bind(&socket_path, Access::OwnerOnly)?;
    // The VMM must not inherit the sandbox from this thread, and the drives' threads must have it.
    thread::scope(|scope| {
        let confined = scope.spawn(|| sandbox.restrict_files().and_then(|()| drives.go()));
        confined.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    })?;

    let mut command = Command::new(&words[0]);
    command.args(&words[1..]);
    log::info!("starting {command:?}");
    let mut child = command.spawn().map_err(|error| {
        anyhow!("cannot start {:?}: {error}; install QEMU, or name its program after --", vmm[0])
    })?;
    let stop_waiting = signals.handle();
    let accept = move || {
        let Err(error) = server.serve_forever(listener);
        logging::report(&format!("error: {error:#}"));
        stop_waiting.close();
    };
    let serve = || -> Result<()> {
        sandbox.restrict_files()?;
        sandbox.restrict_calls(Stage::Supervising(child.id()))?;
        drives.serve_control()?;
        Ok(thread::Builder::new().name("accept".into()).spawn(accept).map(drop)?)
    };
    if let Err(error) = serve() {
        logging::report(&format!("error: {error:#}"));
        signals.handle().close();
    }
    let status = supervise(&mut child, &mut signals);
    if vmm.iter().any(|word| word == "-nographic") && io::stdout().is_terminal() {
        restore_terminal();
    }
    Ok(exit_code(status?))
}

/// Firmware and boot menus turn off line wrap, and leave the cursor anywhere.
fn restore_terminal() {
    const WRAP_PLAIN_CURSOR_SHOWN_AT_BOTTOM: &str = "\x1b[?7h\x1b[0m\x1b[?25h\x1b[999H";
    // A terminal that has gone needs no restoring.
    let _ = writeln!(io::stdout(), "{WRAP_PLAIN_CURSOR_SHOWN_AT_BOTTOM}");
}

/// Waits for the VMM. A signal to stop is passed on to it, and a second one kills it.
fn supervise(child: &mut Child, signals: &mut Signals) -> io::Result<ExitStatus> {
    let mut stop_with = Signal::TERM;
    for signal in signals.forever() {
        if let Some(status) = child.try_wait()? {
            return Ok(status);
        }
        if signal != SIGCHLD {
            kill_process(Pid::from_child(child), stop_with)?;
            stop_with = Signal::KILL;
        }
    }
    // The backend has failed, and the guest would hang.
    kill_process(Pid::from_child(child), Signal::TERM)?;
    child.wait()?;
    Err(io::Error::other("stopped the VMM, as its drives are gone"))
}

/// As a shell would report it.
fn exit_code(status: ExitStatus) -> ExitCode {
    const KILLED_BY_SIGNAL: i32 = 128;
    let code = status.code().or(status.signal().map(|signal| KILLED_BY_SIGNAL + signal));
    code.map_or(ExitCode::FAILURE, |code| ExitCode::from(code as u8))
}
