//! `vhost-cdrom --socket-path SOCK [IMAGE]...`: serves until it is told to stop.

use std::os::fd::RawFd;
use std::path::PathBuf;
use std::process::ExitCode;
use std::thread;

use anyhow::Result;
use clap::error::ErrorKind;
use sd_notify::NotifyState;
use signal_hook::iterator::Signals;

use super::buses::{BusKind, Interface};
use super::registry::Registration;
use super::running::Running;
use super::sandbox::Stage;
use super::socket::{self, Access, Endpoint, SocketFile};
use super::{drives, outputs, signals};
use crate::usb::Speed;

/// In the form of QEMU's vhost-user.json.
pub(super) const CAPABILITIES: &str = "{\n  \"type\": \"scsi\"\n}";

#[derive(Debug, clap::Args)]
#[group(skip)]
#[command(group = clap::ArgGroup::new("socket").required(true))]
pub(super) struct Arguments {
    /// Listen on this Unix socket for the VMM, such as QEMU
    #[arg(long, value_name = "SOCK", group = "socket", value_parser = outputs::file())]
    socket_path: Option<PathBuf>,
    /// Use this inherited file descriptor as the socket. It may be listening or connected
    #[arg(long, value_name = "N", group = "socket", value_parser = clap::value_parser!(RawFd).range(0..))]
    fd: Option<RawFd>,
    /// Print the backend's capabilities as JSON, and exit
    #[arg(long, group = "socket")]
    print_capabilities: bool,
    /// The bus that the guest sees. It also decides the socket's protocol: vhost-user, usbredir or
    /// vfio-user
    #[arg(long, value_enum, ignore_case = true, default_value = "virtio-scsi")]
    bus: BusKind,
    /// With --bus usb, the device's speed [default: high]
    #[arg(long, value_enum, ignore_case = true, value_name = "SPEED")]
    usb_speed: Option<Speed>,
    #[command(flatten)]
    drives: drives::Arguments,
}

impl Arguments {
    fn interface(&self) -> Interface {
        match (self.bus, self.usb_speed) {
            (BusKind::Usb, speed) => Interface::Usb(speed.unwrap_or(Speed::High)),
            (_, Some(_)) => {
                clap::Error::raw(ErrorKind::ArgumentConflict, "--usb-speed needs --bus usb\n")
                    .exit()
            }
            (BusKind::VirtioScsi, None) => Interface::VirtioScsi { offers_config_space: true },
            (BusKind::Sata, None) => Interface::Sata,
        }
    }
}

pub(super) fn main(arguments: Arguments) -> Result<ExitCode> {
    let interface = arguments.interface();
    // This comes first. Later, a wrong number could name a descriptor that we have opened.
    let inherited = arguments.fd.map(|fd| socket::inherit(fd, interface)).transpose()?;
    let (setup, mut sandbox) = arguments.drives.setup([])?;
    // Register before entering the sandbox, which has no access to the other backends' sockets.
    let registration = setup.name.as_deref().map(Registration::exactly).transpose()?;
    arguments.socket_path.iter().for_each(|path| sandbox.grant(|grants| grants.listen_at(path)));
    sandbox.restrict_files()?;
    sandbox.restrict_calls(Stage::Starting)?;
    let mut drives = Running::power_on(setup)?;
    let server = drives.server(interface)?;

    let mut signals = Signals::new(signals::termination_signals())?;
    let _control_file = drives.bind_control(registration.as_ref())?;
    let (endpoint, _socket_file) = match inherited {
        Some(endpoint) => (endpoint, None),
        None => {
            let (listener, file) =
                SocketFile::bind(&arguments.socket_path.unwrap_or_default(), Access::ByUmask)?;
            (Endpoint::Listening(listener), Some(file))
        }
    };
    drives.start()?;
    if let Err(error) = sd_notify::notify(&[NotifyState::Ready]) {
        log::warn!("cannot tell the service manager that we are ready: {error}");
    }
    sandbox.restrict_calls(Stage::Serving)?;
    drives.serve_control(sandbox.descriptor_limit())?;

    let stop_waiting = signals.handle();
    let serving = thread::Builder::new().name("accept".into()).spawn(move || {
        let result = match endpoint {
            Endpoint::Listening(listener) => server.serve_forever(listener).map(drop),
            Endpoint::Connected(connection) => server.serve_connected(connection),
        };
        stop_waiting.close();
        result
    })?;
    if signals.forever().next().is_none() {
        serving.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))?;
    }
    Ok(if drives.finish() { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}
