//! Chooses the bus for a QEMU command, and gives the options that attach the drives to it.

use std::ffi::OsString;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use clap::ValueEnum;
use serde_json::json;

use super::boot_order::{BootDisc, BootIndex, windows_setup};
use super::options::Options;
use super::{DEVICE_ID, host, with_path};
use crate::cli::buses::{BusKind, Interface};
use crate::cli::logging;
use crate::usb::{self, Speed};

const CONTROLLER_ID: &str = "vhost-cdrom-usb";
/// The first QEMU with `vfio-user-pci`.
const VFIO_USER_VERSION: (u32, u32) = (10, 1);

#[derive(Debug, clap::Args)]
#[group(skip)]
pub(in crate::cli) struct BusOptions {
    /// The bus that the guest sees [default: usb for a Windows disc, otherwise virtio-scsi]
    #[arg(long, value_enum, ignore_case = true)]
    pub(in crate::cli) bus: Option<BusKind>,
    /// With --bus usb, the controller to add [default: ehci for Windows 7 and older, otherwise
    /// xhci]
    #[arg(long, value_enum, ignore_case = true, value_name = "KIND")]
    usb_controller: Option<UsbController>,
    /// With --bus usb, the device's speed [default: the controller's highest]
    #[arg(long, value_enum, ignore_case = true, value_name = "SPEED")]
    usb_speed: Option<Speed>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub(in crate::cli) enum UsbController {
    Xhci,
    Ehci,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::cli) enum Attachment {
    VirtioScsi,
    Usb(UsbController, Speed),
    Sata,
}

impl BusOptions {
    pub(in crate::cli) fn check_usage(&self) -> Result<(), &'static str> {
        if (self.usb_controller.is_some() || self.usb_speed.is_some())
            && self.bus != Some(BusKind::Usb)
        {
            Err("--usb-controller and --usb-speed need --bus usb\n")
        } else if (self.usb_controller, self.usb_speed)
            == (Some(UsbController::Ehci), Some(Speed::Super))
        {
            Err("EHCI has no SuperSpeed; leave --usb-speed out\n")
        } else {
            Ok(())
        }
    }

    /// `has_windows_disk` says that the VM's disk has Windows on it.
    pub(in crate::cli) fn choose(
        &self,
        command: &[OsString],
        discs: &[BootDisc],
        has_windows_disk: bool,
    ) -> Result<Attachment> {
        let options = Options::parse(command);
        let windows = windows_setup(discs);
        let kind = match self.bus {
            Some(kind) => kind,
            None if windows.is_some() || has_windows_disk => bus_for_windows(&options, discs),
            None => BusKind::VirtioScsi,
        };
        match kind {
            BusKind::VirtioScsi => Ok(Attachment::VirtioScsi),
            BusKind::Sata => check_machine(&options)
                .and_then(|()| check_version(&command[options.program_position()..]))
                .map(|()| Attachment::Sata),
            BusKind::Usb => {
                check_machine(&options)?;
                let lacks_xhci = windows.is_some_and(|windows| !windows.has_xhci_driver);
                let wants_ehci = lacks_xhci && self.usb_speed != Some(Speed::Super);
                let default = if wants_ehci { UsbController::Ehci } else { UsbController::Xhci };
                let controller = self.usb_controller.unwrap_or(default);
                let highest =
                    if controller == UsbController::Ehci { Speed::High } else { Speed::Super };
                Ok(Attachment::Usb(controller, self.usb_speed.unwrap_or(highest)))
            }
        }
    }
}

fn bus_for_windows(options: &Options, discs: &[BootDisc]) -> BusKind {
    if check_machine(options).is_ok() && discs.iter().all(|disc| disc.target < usb::MAX_DRIVES) {
        logging::report(
            "the drives are on USB, as Windows has no virtio driver; --bus chooses another",
        );
        return BusKind::Usb;
    }
    logging::report(
        "warning: Windows sees the drives only if it has a virtio-scsi driver; USB does not work with \
         over 16 drives, in a microvm, or in a VM that resumes",
    );
    BusKind::VirtioScsi
}

/// What USB and SATA both need.
fn check_machine(options: &Options) -> Result<()> {
    ensure!(!options.is_microvm(), "a microvm has no PCI bus; use --bus virtio-scsi");
    ensure!(
        !options.is_resumed(),
        "only virtio-scsi carries the drives through a migration or a snapshot; use --bus virtio-scsi"
    );
    Ok(())
}

/// A QEMU whose version cannot be learnt, as behind a script, reports the missing device itself.
fn check_version(qemu: &[OsString]) -> Result<()> {
    let (major, minor) = VFIO_USER_VERSION;
    let version = qemu.first().and_then(|program| host::version_of(program));
    let (own_major, own_minor) = version.unwrap_or(VFIO_USER_VERSION);
    ensure!(
        (own_major, own_minor) >= VFIO_USER_VERSION,
        "--bus sata needs QEMU {major}.{minor} or later, and this is QEMU {own_major}.{own_minor}; \
         put a newer one first on PATH or name it after --, or use --bus usb"
    );
    Ok(())
}

impl Attachment {
    pub(in crate::cli) fn interface(self) -> Interface {
        match self {
            Self::VirtioScsi => Interface::VirtioScsi { offers_config_space: false },
            Self::Usb(_, speed) => Interface::Usb(speed),
            Self::Sata => Interface::Sata,
        }
    }

    pub(super) fn needs_shared_memory(self) -> bool {
        !matches!(self, Self::Usb(..))
    }

    /// The options that give QEMU the drives at `socket`.
    pub(super) fn devices(
        self,
        options: &Options,
        socket: &Path,
        boot: Option<BootIndex>,
    ) -> Result<Vec<OsString>> {
        let chardev =
            ["-chardev".into(), with_path(&format!("socket,id={DEVICE_ID},path="), socket)];
        let device = |text: String| [OsString::from("-device"), text.into()];
        let ids = format!("id={DEVICE_ID},chardev={DEVICE_ID}");
        let index = boot.map(|boot| format!(",bootindex={}", boot.index)).unwrap_or_default();
        Ok(match self {
            // QEMU would make a request queue for each vCPU, which fails beyond 62. One thread serves
            // them all, so one queue is enough.
            Self::VirtioScsi => {
                let kind =
                    if options.is_microvm() { "vhost-user-scsi" } else { "vhost-user-scsi-pci" };
                let target =
                    boot.map(|boot| format!(",boot_tpgt={}", boot.target)).unwrap_or_default();
                [chardev, device(format!("{kind},{ids},num_queues=1{index}{target}"))].concat()
            }
            Self::Usb(controller, _) => {
                let kind = if controller == UsbController::Ehci { "usb-ehci" } else { "qemu-xhci" };
                let controller = device(format!("{kind},id={CONTROLLER_ID}"));
                [
                    chardev,
                    controller,
                    device(format!("usb-redir,{ids},bus={CONTROLLER_ID}.0{index}")),
                ]
                .concat()
            }
            Self::Sata => {
                let path = socket
                    .to_str()
                    .context("the socket's path is not UTF-8; set TMPDIR to one that is")?;
                let socket = json!({ "type": "unix", "path": path });
                let mut function =
                    json!({ "driver": "vfio-user-pci", "id": DEVICE_ID, "socket": socket });
                boot.into_iter().for_each(|boot| function["bootindex"] = boot.index.into());
                device(function.to_string()).into()
            }
        })
    }
}
