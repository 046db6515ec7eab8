//! `vhost-cdrom --socket-path SOCK [IMAGE]...`: serves until it is told to stop.

use std::os::fd::RawFd;
use std::path::PathBuf;
use std::process::ExitCode;
use std::sync::Arc;
use std::thread;

use anyhow::Result;
use signal_hook::iterator::Signals;

use super::socket::{self, Access, Endpoint, SocketFile};
use super::{drives, signals};
use crate::virtio::Server;

/// In the form of QEMU's vhost-user.json.
pub(super) const CAPABILITIES: &str = "{\n  \"type\": \"scsi\"\n}";

#[derive(Debug, clap::Args)]
#[group(skip)]
#[command(group = clap::ArgGroup::new("socket").required(true))]
pub(super) struct Arguments {
    /// Create this vhost-user socket for the VMM
    #[arg(long, value_name = "SOCK", group = "socket")]
    socket_path: Option<PathBuf>,
    /// Use this inherited socket, which is listening or connected, instead
    #[arg(long, value_name = "N", group = "socket", value_parser = clap::value_parser!(RawFd).range(0..))]
    fd: Option<RawFd>,
    /// Print the backend's capabilities as JSON, and exit
    #[arg(long, group = "socket")]
    print_capabilities: bool,
    #[command(flatten)]
    drives: drives::Arguments,
}

pub(super) fn main(arguments: Arguments) -> Result<ExitCode> {
    // First of all, or a wrong number could name a descriptor of our own.
    let inherited = arguments.fd.map(socket::inherit).transpose()?;
    let mut drives = arguments.drives.start()?;
    let server = Server::new(Arc::clone(&drives.bus));

    let mut signals = Signals::new(signals::that_stop())?;
    let _control_file = drives.bind_control()?;
    let (endpoint, _socket_file) = match inherited {
        Some(endpoint) => (endpoint, None),
        None => {
            let (listener, file) =
                SocketFile::bind(&arguments.socket_path.unwrap_or_default(), Access::ByUmask)?;
            (Endpoint::Listening(listener), Some(file))
        }
    };

    drives.go()?;

    let stop_waiting = signals.handle();
    let serving = thread::Builder::new().name("accept".into()).spawn(move || {
        let result = match endpoint {
            Endpoint::Listening(listener) => server.serve_forever(listener).map(drop),
            Endpoint::Connected(stream) => server.serve_connected(stream),
        };
        stop_waiting.close();
        result
    })?;
    if signals.forever().next().is_none() {
        serving.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))?;
    }
    Ok(ExitCode::SUCCESS)
}
