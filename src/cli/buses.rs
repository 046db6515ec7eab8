//! `--bus`: how the guest reaches the drives, and the server for each way.

use std::convert::Infallible;
use std::os::unix::net::{UnixListener, UnixStream};
use std::sync::Arc;

use anyhow::Result;
use clap::ValueEnum;

use crate::bus::{Bus, Capacity};
use crate::sata::{self, PciFunction};
use crate::state::StateStore;
use crate::usb::{self, Redirection, Speed};
use crate::{channel, virtio};

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub(super) enum BusKind {
    /// A virtio-scsi controller, over vhost-user. The fastest
    #[value(aliases = ["virtio", "scsi"])]
    VirtioScsi,
    /// A USB drive, over usbredir. For guests with no virtio driver
    Usb,
    /// ATAPI drives on an AHCI controller, over vfio-user. For QEMU 10.1 or later, and cloud-hypervisor
    #[value(alias = "ahci")]
    Sata,
}

/// A bus, with all that its server has to know.
#[derive(Clone, Copy)]
pub(super) enum Interface {
    /// QEMU keeps the config space itself, and warns of a backend that offers one.
    VirtioScsi {
        offers_config_space: bool,
    },
    Usb(Speed),
    Sata,
}

pub(super) enum Server {
    VirtioScsi(virtio::Server),
    Usb(Arc<Bus>, Speed),
    Sata { bus: Arc<Bus>, ports: u8 },
}

/// A socket that is connected already.
pub(super) enum Connection {
    /// The vhost-user library cannot take it as it is.
    Relayed(virtio::Relay),
    Direct(UnixStream),
}

impl Connection {
    /// This has to come before the sandbox.
    pub(super) fn new(stream: UnixStream, interface: Interface) -> Result<Self> {
        Ok(match interface {
            Interface::VirtioScsi { .. } => Self::Relayed(virtio::Relay::to(stream)?),
            _ => Self::Direct(stream),
        })
    }
}

impl Server {
    /// Fails if the bus has no room for the drives.
    pub(super) fn new(
        interface: Interface,
        bus: &Arc<Bus>,
        store: &Arc<StateStore>,
    ) -> Result<Self> {
        let (own, needed) =
            (Arc::clone(bus), bus.targets().last().map_or(0, |last| last.number() + 1));
        let (server, capacity) = match interface {
            Interface::VirtioScsi { offers_config_space } => {
                let server = virtio::Server::new(own, Arc::clone(store), offers_config_space);
                (Self::VirtioScsi(server), Capacity::WHOLE)
            }
            Interface::Usb(speed) => {
                let drives = usb::MAX_DRIVES.into();
                (
                    Self::Usb(own, speed),
                    Capacity { holder: "a USB device", drives, has_hotplug: false },
                )
            }
            Interface::Sata => {
                let ports = needed.clamp(sata::MIN_PORTS, sata::MAX_PORTS);
                let (holder, drives) = ("this SATA controller", ports.into());
                (Self::Sata { bus: own, ports }, Capacity { holder, drives, has_hotplug: true })
            }
        };
        bus.set_capacity(capacity).map(|()| server).map_err(anyhow::Error::msg)
    }

    pub(super) fn serve_forever(&self, listener: UnixListener) -> Result<Infallible> {
        Ok(match self {
            Self::VirtioScsi(server) => server.serve_forever(listener)?,
            Self::Usb(bus, speed) => {
                channel::serve_forever(bus, &listener, |target| Redirection::new(target, *speed))?
            }
            Self::Sata { bus, ports } => {
                channel::serve_forever(bus, &listener, |target| PciFunction::new(target, *ports))?
            }
        })
    }

    /// Serves one VMM until it disconnects.
    pub(super) fn serve_connected(&self, connection: Connection) -> Result<()> {
        match (self, connection) {
            (Self::VirtioScsi(server), Connection::Relayed(relay)) => {
                server.serve_connected(relay)?
            }
            (Self::Usb(bus, speed), Connection::Direct(stream)) => {
                channel::serve(bus, stream, |target| Redirection::new(target, *speed))?
            }
            (Self::Sata { bus, ports }, Connection::Direct(stream)) => {
                channel::serve(bus, stream, |target| PciFunction::new(target, *ports))?
            }
            _ => unreachable!("the connection and the server are made for one interface"),
        }
        Ok(())
    }
}
