//! `vhost-cdrom run [IMAGE]... [-- VMM COMMAND...]`: serves for as long as a VMM runs.

use std::ffi::OsString;
use std::fs::Permissions;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::process::ExitCode;
use std::thread;

use anyhow::{Context, Result};
use clap::error::ErrorKind;
use signal_hook::consts::SIGCHLD;
use signal_hook::iterator::Signals;

use super::buses::BusKind;
use super::qemu::{self, BootDisc, BusOptions, DefaultVm};
use super::registry::Registration;
use super::running::Running;
use super::sandbox::Stage;
use super::socket::{Access, SocketFile};
use super::supervisor::Supervisor;
use super::{cloud_hypervisor, drives, logging, signals};

#[derive(Debug, clap::Args)]
pub(super) struct Arguments {
    #[command(flatten)]
    drives: drives::Arguments,
    #[command(flatten)]
    bus: BusOptions,
    /// Take over the CD drives of the QEMU command: its -cdrom, and each -drive with media=cdrom
    #[arg(long)]
    adopt_cdroms: bool,
    /// Your own QEMU or cloud-hypervisor command, to which the drives are added. Or only QEMU
    /// options, which are added to the default VM
    #[arg(last = true, value_name = "VMM COMMAND")]
    vmm: Vec<OsString>,
    #[command(flatten)]
    default_vm: DefaultVm,
}

impl Arguments {
    /// If the words after `--` begin with an option, they are added to the default VM.
    fn has_own_command(&self) -> bool {
        self.vmm.first().is_some_and(|word| !word.as_encoded_bytes().starts_with(b"-"))
    }

    fn check_usage(&self) -> Result<(), &'static str> {
        if self.has_own_command() && self.default_vm.is_configured() {
            Err("--disk, --memory, --cpus, --firmware and --arch are for the default VM; put them \
                 in your own command, or give only QEMU options after --\n")
        } else if self.adopt_cdroms
            && (self.vmm.is_empty() || cloud_hypervisor::is_cloud_hypervisor(&self.vmm))
        {
            Err("--adopt-cdroms needs a QEMU command after --\n")
        } else if self.bus.bus == Some(BusKind::Usb)
            && cloud_hypervisor::is_cloud_hypervisor(&self.vmm)
        {
            Err("cloud-hypervisor has no USB; use --bus virtio-scsi or --bus sata\n")
        } else {
            self.bus.check_usage()
        }
    }
}

pub(super) fn main(mut arguments: Arguments) -> Result<ExitCode> {
    if let Err(message) = arguments.check_usage() {
        clap::Error::raw(ErrorKind::ArgumentConflict, message).exit();
    }
    let has_own_command = arguments.has_own_command();
    let adopted = match arguments.adopt_cdroms {
        true => qemu::adopt_cdroms(&mut arguments.vmm),
        false => Vec::new(),
    };
    let Arguments { drives, bus, default_vm, vmm, .. } = arguments;
    let (setup, mut sandbox) = drives.setup(adopted.iter().map(|drive| drive.image.clone()))?;
    let given_boot_index = qemu::adopted_boot_index(&adopted, setup.plans.len());
    let mut signals = Signals::new([SIGCHLD])?;
    let registration = register(setup.name.as_deref(), default_vm.disk().or(setup.first_image()))?;
    let mut drives = Running::power_on(setup)?;
    signals::termination_signals().try_for_each(|signal| signals.add_signal(signal))?;

    let folder = tempfile::Builder::new()
        .prefix("vhost-cdrom-")
        .permissions(Permissions::from_mode(0o700))
        .tempdir()
        .context("cannot make a folder for the socket; set TMPDIR to a writable one")?;
    sandbox.grant(|grants| grants.remove_folder(folder.path()));
    let socket_path = folder.path().join("socket");
    let _control_file = drives.bind_control(registration.as_ref())?;
    let (listener, _socket_file) = SocketFile::bind(&socket_path, Access::OwnerOnly)?;

    let (words, reordering, server) = if cloud_hypervisor::is_cloud_hypervisor(&vmm) {
        let (words, interface) = cloud_hypervisor::with_drives(&vmm, bus.bus, &socket_path)?;
        (words, None, drives.server(interface)?)
    } else {
        let discs: Vec<BootDisc> = drives.boot_discs();
        // This comes before the default VM makes its disk.
        let program = if has_own_command { None } else { Some(default_vm.program(&discs)?.into()) };
        let command = [Vec::from_iter(program), vmm.clone()].concat();
        let attachment = bus.choose(&command, &discs, default_vm.has_windows_disk())?;
        let server = drives.server(attachment.interface())?;
        let command = if has_own_command { vmm } else { default_vm.command(&discs, vmm)? };
        let (words, reordering) =
            qemu::with_drives(command, attachment, &socket_path, &discs, given_boot_index)?;
        (words, reordering, server)
    };
    // The VMM must not inherit the sandbox from this thread, and the drives' threads must have it.
    thread::scope(|scope| {
        let confined = scope.spawn(|| sandbox.restrict_files().and_then(|()| drives.start()));
        confined.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    })?;

    let registered = registration.as_ref().map(Registration::path);
    let supervisor = Supervisor::start(&words, folder.path(), registered, reordering)?;
    drives.on_boot(supervisor.boot_notifier());
    let stop_waiting = signals.handle();
    let accept = move || {
        let Err(error) = server.serve_forever(listener);
        logging::report(&format!("error: {error:#}"));
        stop_waiting.close();
    };
    let serve = || -> Result<()> {
        sandbox.restrict_files()?;
        sandbox.restrict_calls(Stage::Supervising(supervisor.id()))?;
        drives.serve_control(sandbox.descriptor_limit())?;
        Ok(thread::Builder::new().name("accept".into()).spawn(accept).map(drop)?)
    };
    if let Err(error) = serve() {
        logging::report(&format!("error: {error:#}"));
        signals.handle().close();
    }
    let status = supervisor.wait(&mut signals)?;
    Ok(if drives.finish() || status != ExitCode::SUCCESS { status } else { ExitCode::FAILURE })
}

/// Registers the backend's name. Without `--name`, a failure is only a warning.
fn register(name: Option<&str>, named_after: Option<&Path>) -> Result<Option<Registration>> {
    if let Some(name) = name {
        return Registration::exactly(name).map(Some);
    }
    let warn = |error: &anyhow::Error| {
        logging::report(&format!("warning: ctl cannot find this VM without --control: {error:#}"));
    };
    Ok(Registration::named_after(named_after).inspect_err(warn).ok())
}
