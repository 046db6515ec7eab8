//! The process between `run` and its VMM.
//!
//! The backend faces the guest, so it is sandboxed, and it may be killed. The supervisor does what
//! needs more rights or a longer life: it starts the VMM, talks to QEMU's monitor, ends every
//! process of the VM, and cleans up. The backend can only send it the two signals below.

mod descendants;
mod terminal;

use std::ffi::OsString;
use std::fs;
use std::io;
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitCode, ExitStatus};

use anyhow::{Context, Result, anyhow, ensure};
use rustix::process::{Pid, Signal, getppid, kill_process, set_parent_process_death_signal};
use signal_hook::consts::SIGCHLD;
use signal_hook::iterator::Signals;

use super::qemu::{Monitor, Reordering};
use super::{process, signals};
use descendants::Descendants;
use terminal::Terminal;

/// The first argument that makes this program a supervisor.
pub(super) const COMMAND: &str = "supervise-vmm";
/// Asks the VMM to end, and the second time kills it. The kernel sends it when the backend dies.
const STOP: Signal = Signal::USR2;
/// The guest has booted, so its disks come first from now on.
const BOOTED: Signal = Signal::USR1;

#[derive(Debug, clap::Parser)]
pub(super) struct Arguments {
    /// The backend's process id
    #[arg(long)]
    backend: u32,
    /// The private folder of this VM's sockets, which is removed at the end
    #[arg(long)]
    folder: PathBuf,
    /// Socket files to remove at the end
    #[arg(long)]
    remove: Vec<PathBuf>,
    #[arg(long, value_enum)]
    reordering: Option<Reordering>,
    #[arg(last = true, required = true)]
    vmm: Vec<OsString>,
}

/// The backend's handle on its supervisor.
pub(super) struct Supervisor(Child);

impl Supervisor {
    /// To be called on the main thread, because the kernel signals the supervisor when the calling
    /// thread ends.
    pub(super) fn start(
        vmm: &[OsString],
        folder: &Path,
        registered_socket: Option<&Path>,
        reordering: Option<Reordering>,
    ) -> Result<Self> {
        let mut command = Command::new("/proc/self/exe");
        command.arg0(env!("CARGO_PKG_NAME")).arg(COMMAND);
        command.arg(format!("--backend={}", std::process::id())).arg("--folder").arg(folder);
        registered_socket.iter().for_each(|path| _ = command.arg("--remove").arg(path));
        command.args(reordering.map(|reordering| format!("--reordering={}", reordering.name())));
        let child = command.arg("--").args(vmm).spawn();
        child.map(Self).context("cannot start the VMM's supervisor; see that /proc is mounted")
    }

    pub(super) fn id(&self) -> u32 {
        self.0.id()
    }

    /// What to call when the guest has booted. It does not block.
    pub(super) fn boot_notifier(&self) -> impl Fn() + Send + Sync + use<> {
        let pid = Pid::from_child(&self.0);
        // This fails only if the VM has ended.
        move || _ = kill_process(pid, BOOTED)
    }

    /// Waits for the VM to end, and passes on each signal to stop. `signals` has to include
    /// SIGCHLD, and is closed if the backend fails.
    pub(super) fn wait(mut self, signals: &mut Signals) -> io::Result<ExitCode> {
        let pid = Pid::from_child(&self.0);
        for signal in signals.forever() {
            if let Some(status) = self.0.try_wait()? {
                return Ok(exit_code(status));
            }
            if signal != SIGCHLD {
                kill_process(pid, STOP)?;
            }
        }
        kill_process(pid, STOP)?;
        self.0.wait()?;
        Err(io::Error::other("stopped the VMM, as its drives are gone"))
    }
}

/// The supervisor's own `main`.
pub(super) fn main(arguments: &Arguments) -> Result<ExitCode> {
    // A terminal sends the signals that stop to the backend too, which passes them on.
    let own = [SIGCHLD, STOP.as_raw(), BOOTED.as_raw()];
    let mut signals = Signals::new(signals::termination_signals().chain(own))?;
    set_parent_process_death_signal(Some(STOP))?;
    // Under this name, it outlives a `pkill -9 vhost-cdrom`.
    rustix::thread::set_name(c"vmm-supervisor")?;

    let terminal = Terminal::save();
    let result = run_vm(arguments, &mut signals);
    terminal.restore(&arguments.vmm);
    // The backend may have removed them already.
    arguments.remove.iter().for_each(|path| _ = fs::remove_file(path));
    _ = fs::remove_dir_all(&arguments.folder);
    result.map(exit_code)
}

fn run_vm(arguments: &Arguments, signals: &mut Signals) -> Result<ExitStatus> {
    let has_backend = || Pid::as_raw(getppid()).cast_unsigned() == arguments.backend;
    ensure!(has_backend(), "the backend ended before its VMM started");
    let listen = |reordering| Monitor::listen(&arguments.folder, reordering, &arguments.vmm);
    let monitor = arguments.reordering.map(listen).transpose()?;

    let _descendants = Descendants::adopt()?;
    let mut vmm = spawn(&arguments.vmm)?;
    let mut stop_with = Signal::TERM;
    loop {
        for signal in signals.wait() {
            if signal == BOOTED.as_raw() {
                monitor.iter().for_each(Monitor::guest_booted);
            } else if signal == STOP.as_raw() {
                ensure!(has_backend(), "the backend was killed, so its VM has been stopped");
                // A VMM that runs as another user cannot be signalled, and is waited for.
                _ = kill_process(Pid::from_child(&vmm), stop_with);
                stop_with = Signal::KILL;
            }
        }
        if let Some(status) = vmm.try_wait()? {
            return Ok(status);
        }
    }
}

fn spawn(words: &[OsString]) -> Result<Child> {
    let mut command = Command::new(&words[0]);
    command.args(&words[1..]);
    log::info!("starting {command:?}");
    process::end_with_parent(&mut command);
    command.spawn().map_err(|error| {
        anyhow!("cannot start {:?}: {error}; install QEMU, or name its program after --", words[0])
    })
}

/// Converts the status to the exit code that a shell would report.
fn exit_code(status: ExitStatus) -> ExitCode {
    const KILLED_BY_SIGNAL: i32 = 128;
    let code = status.code().or(status.signal().map(|signal| KILLED_BY_SIGNAL + signal));
    code.map_or(ExitCode::FAILURE, |code| ExitCode::from(code as u8))
}
