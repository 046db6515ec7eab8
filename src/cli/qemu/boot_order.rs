//! Makes a VM boot its first bootable disc at the start, and a bootable disk after that.
//!
//! QEMU's `bootindex` does it, and `monitor.rs` changes it once the guest has booted. But edk2
//! deletes every boot entry of a device that QEMU's order does not name, such as a disk that is
//! not attached today. So if the variable store has entries of the user's, QEMU is given no order,
//! and the disc boots through the variable BootNext.

use std::io;
use std::path::Path;

use super::Attachment;
use super::monitor::Reordering;
use super::options::{Entry, Options};
use super::uefi::BootEntries;
use crate::cli::logging;
use crate::disc::volume::{Architecture, BootLoader, Firmware, WindowsSetup};

/// A drive, and what firmware can start from the disc in it.
pub(in crate::cli) struct BootDisc {
    pub(in crate::cli) target: u8,
    /// The drive's name in INQUIRY, after which firmware names its boot entry.
    pub(in crate::cli) product: String,
    pub(in crate::cli) loaders: Vec<BootLoader>,
    pub(in crate::cli) windows: Option<WindowsSetup>,
}

/// The Windows Setup that will boot, if any. A disc behind another bootable one does not count.
pub(super) fn windows_setup(discs: &[BootDisc]) -> Option<WindowsSetup> {
    discs.iter().find(|disc| !disc.loaders.is_empty())?.windows
}

/// Our controller's place in QEMU's boot order, and the drive that it stands for.
#[derive(Clone, Copy)]
pub(in crate::cli) struct BootIndex {
    pub(super) index: u32,
    pub(super) target: u8,
}

/// A kind of machine, as far as booting goes.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Platform {
    pub(super) architecture: Architecture,
    pub(super) firmware: Firmware,
}

impl Platform {
    pub(super) fn can_boot(self, disc: &BootDisc) -> bool {
        disc.loaders.iter().any(|loader| match (loader.firmware, loader.architecture) {
            (firmware, _) if firmware != self.firmware => false,
            (Firmware::Uefi, Some(architecture)) => architecture == self.architecture,
            _ => true,
        })
    }

    fn of(options: &Options) -> Self {
        let architecture = match options.program().strip_prefix("qemu-system-") {
            Some("i386") => Architecture::I386,
            Some("arm") => Architecture::Arm,
            Some("aarch64") => Architecture::Aarch64,
            Some("riscv64") => Architecture::Riscv64,
            Some("loongarch64") => Architecture::Loongarch64,
            None if cfg!(target_arch = "aarch64") => Architecture::Aarch64,
            _ => Architecture::X86_64,
        };
        let is_pc = matches!(architecture, Architecture::I386 | Architecture::X86_64);
        let has_uefi = options.has_flash() || options.firmware_file().is_some_and(is_uefi_image);
        let firmware = if is_pc && !has_uefi { Firmware::Bios } else { Firmware::Uefi };
        Self { architecture, firmware }
    }
}

/// Judges by the file's name, because QEMU also searches its own directories for the file. A large
/// file counts as UEFI too.
fn is_uefi_image(file: &str) -> bool {
    /// SeaBIOS has 256 KiB, and the smallest OVMF 1 MiB.
    const MIN_UEFI_LEN: u64 = 1 << 20;

    let name = Path::new(file).file_name().unwrap_or_default().to_string_lossy().to_lowercase();
    ["ovmf", "efi", "edk2"].iter().any(|part| name.contains(part))
        || Path::new(file).metadata().is_ok_and(|data| data.len() >= MIN_UEFI_LEN)
}

#[derive(Default)]
pub(super) struct BootPlan {
    pub(super) index: Option<BootIndex>,
    pub(super) reordering: Option<Reordering>,
}

/// This may write to the command's UEFI variables.
pub(super) fn arrange(
    options: &Options,
    attachment: Attachment,
    discs: &[BootDisc],
    given_index: Option<BootIndex>,
) -> BootPlan {
    let platform = Platform::of(options);
    // SeaBIOS does not find an AHCI drive under the name that QEMU gives a vfio-user device.
    let ignores_index = attachment == Attachment::Sata && platform.firmware == Firmware::Bios;
    let bootable = discs.iter().find(|disc| platform.can_boot(disc));
    if let Some(BootIndex { target, .. }) = given_index {
        if ignores_index {
            logging::report(
                "warning: SeaBIOS ignores the bootindex of a drive on --bus sata; use -boot order",
            );
        } else if attachment != Attachment::VirtioScsi
            && bootable.is_some_and(|first| first.target < target)
        {
            logging::report(
                "warning: on this bus all drives share one bootindex, so an earlier disc boots first; put the drive to boot before the others",
            );
        }
        return BootPlan { index: given_index, reordering: None };
    }
    // A resumed VM has already booted, and must not be reset.
    if options.has_boot_order()
        || options.has("kernel")
        || options.has_key("bootindex")
        || options.is_resumed()
    {
        return BootPlan::default();
    }
    if ignores_index {
        return BootPlan { index: None, reordering: Some(Reordering::Letters) };
    }
    for file in flash_files(options) {
        let result = match BootEntries::open(Path::new(file)) {
            Ok(mut entries) if entries.has_user_entries() => bootable.map_or(Ok(()), |_| {
                let products: Vec<&str> = discs.iter().map(|disc| &*disc.product).collect();
                entries.boot_disc_next(platform.architecture, &products)
            }),
            Err(error) if is_unsupported(&error) => {
                Err(error.context(format!("cannot read {file:?}")))
            }
            _ => continue,
        };
        if let Some(error) = result.err().filter(|_| bootable.is_some()) {
            logging::report(&format!("warning: the disc may not boot first: {error:#}"));
        }
        return BootPlan::default();
    }
    let reordering = match platform.firmware {
        Firmware::Uefi if !options.has("preconfig") => Reordering::AllDevices,
        _ => Reordering::Disc,
    };
    let target = bootable.map_or(0, |disc| disc.target);
    BootPlan { index: Some(BootIndex { index: 0, target }), reordering: Some(reordering) }
}

/// The file may hold variables that only QEMU can get at.
fn is_unsupported(error: &anyhow::Error) -> bool {
    error.downcast_ref().is_some_and(|error: &io::Error| error.kind() == io::ErrorKind::Unsupported)
}

/// The files in which the firmware's changes to its flash memory are kept.
fn flash_files(options: &Options) -> impl Iterator<Item = &str> {
    let is_kept = |drive: &&Entry| {
        !["readonly", "read-only", "snapshot"].iter().any(|key| drive.is_on(key))
            && !options.has("snapshot")
    };
    let node = |name: &str| {
        let is_named =
            |entry: &&Entry| entry.value("node-name").or(entry.value("id")) == Some(name);
        options.named("blockdev").chain(options.named("drive")).find(is_named)
    };
    let nodes =
        ["pflash0", "pflash1"].into_iter().filter_map(move |key| node(options.machine(key)?));
    let drives = options.named("drive").filter(|drive| drive.value("if") == Some("pflash"));
    // A format node refers to the protocol node that has the file's name.
    let file_of = move |entry| match Entry::value(entry, "file").and_then(node) {
        Some(below) => below.file(),
        None => entry.file(),
    };
    let plain = options.named("pflash").filter(is_kept).map(Entry::argument);
    drives.chain(nodes).filter(is_kept).filter_map(file_of).chain(plain)
}
