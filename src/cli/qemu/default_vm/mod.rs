//! The VM that `run` starts when it is given no command.

mod disk;
mod flash;

use std::ffi::OsString;
use std::io::{self, IsTerminal};
use std::num::NonZeroU16;
use std::path::{self, Path, PathBuf};

use anyhow::{Context, Result, ensure};
use clap::ValueEnum;

use super::boot_order::{BootDisc, Platform, windows_setup};
use super::options::Options;
use super::{NO_DEFAULT_CDROM, host, with_path};
use crate::cli::size::parse_size;
use crate::cli::{logging, outputs};
use crate::disc::volume::{self, Architecture};
use flash::Flash;

const DEFAULT_MEMORY: u64 = 2 << 30;
const DEFAULT_CPUS: u16 = 2;
const DEFAULT_DISK_SIZE: u64 = 32 << 30;
const MIN_SIZE: u64 = 1 << 20;
const MAX_SIZE: u64 = 64 << 40;

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "The default VM")]
#[group(skip)]
pub(in crate::cli) struct DefaultVm {
    /// The hard disk, in qcow2 or raw format. If the file does not exist, it is created as qcow2
    #[arg(long, value_name = "FILE", value_parser = outputs::file())]
    disk: Option<PathBuf>,
    /// The size of a newly created disk [default: 32G]
    #[arg(long, value_name = "SIZE", value_parser = size, requires = "disk")]
    disk_size: Option<u64>,
    /// The amount of memory [default: 2G]
    #[arg(long, value_name = "SIZE", value_parser = size)]
    memory: Option<u64>,
    /// The number of CPUs [default: 2]
    #[arg(long, value_name = "N")]
    cpus: Option<NonZeroU16>,
    /// The firmware. By default, the first bootable disc decides, and otherwise the disk's previous
    /// firmware
    #[arg(long, value_enum, ignore_case = true)]
    firmware: Option<Firmware>,
    /// The CPU architecture. The default is chosen in the same way as the firmware
    #[arg(long, value_enum, ignore_case = true)]
    arch: Option<Arch>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
enum Firmware {
    Bios,
    #[value(alias = "efi")]
    Uefi,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
enum Arch {
    #[value(name = "x86_64", aliases = ["amd64", "x86-64"])]
    X86_64,
    #[value(alias = "arm64")]
    Aarch64,
}

impl Arch {
    fn architecture(self) -> Architecture {
        match self {
            Self::X86_64 => Architecture::X86_64,
            Self::Aarch64 => Architecture::Aarch64,
        }
    }
}

fn size(text: &str) -> Result<u64> {
    let size = parse_size(text.trim_end_matches("iB")).context("write it like 512M or 8G")?;
    ensure!((MIN_SIZE..=MAX_SIZE).contains(&size), "it is from 1M to 64T");
    Ok(size)
}

/// One of the machines that the default VM can be.
#[derive(Clone, Copy)]
struct Machine(Arch, Firmware);

impl Machine {
    const ALL: [Self; 3] = [
        Self(Arch::X86_64, Firmware::Bios),
        Self(Arch::X86_64, Firmware::Uefi),
        Self(Arch::Aarch64, Firmware::Uefi),
    ];

    fn can_boot(self, disc: &BootDisc) -> bool {
        let firmware = match self.1 {
            Firmware::Bios => volume::Firmware::Bios,
            Firmware::Uefi => volume::Firmware::Uefi,
        };
        Platform { architecture: self.0.architecture(), firmware }.can_boot(disc)
    }
}

impl DefaultVm {
    pub(in crate::cli) fn is_configured(&self) -> bool {
        let Self { disk, disk_size: _, memory, cpus, firmware, arch } = self;
        disk.is_some() || memory.is_some() || cpus.is_some() || firmware.is_some() || arch.is_some()
    }

    pub(in crate::cli) fn disk(&self) -> Option<&Path> {
        self.disk.as_deref()
    }

    pub(in crate::cli) fn has_windows_disk(&self) -> bool {
        self.disk().is_some_and(disk::has_windows)
    }

    pub(in crate::cli) fn program(&self, discs: &[BootDisc]) -> Result<String> {
        Ok(format!("qemu-system-{}", self.choose(discs)?.0.architecture().name()))
    }

    /// QEMU's command, which ends with the user's `extra` options. This makes the disk and the
    /// UEFI variables if they are missing.
    pub(in crate::cli) fn command(
        &self,
        discs: &[BootDisc],
        extra: Vec<OsString>,
    ) -> Result<Vec<OsString>> {
        // QEMU would take a relative name with a colon for a protocol.
        let disk = self.disk.as_deref().map(path::absolute).transpose()?;
        let given = Options::parse(&extra);
        let has_own_firmware = given.has_flash() || given.firmware_file().is_some();
        let machine @ Machine(arch, firmware) = self.choose(discs)?;
        if !has_own_firmware && !given.has("kernel") {
            self.warn_unless_bootable(machine, discs);
        }
        let program = self.program(discs)?;
        host::require(&program)?;
        let needs_flash = firmware == Firmware::Uefi && !has_own_firmware;
        let owner =
            disk.as_deref().filter(|disk| has_own_firmware || self.suits_disk(machine, disk));
        let flash = needs_flash.then(|| Flash::find(arch, owner)).transpose()?;

        // The disk has to stay where Windows was installed, also once the disc is gone.
        let is_for_windows = windows_setup(discs).is_some() || self.has_windows_disk();
        let is_bios = firmware == Firmware::Bios && !has_own_firmware;
        let mut words = self.hardware(arch, is_for_windows && is_bios, &program, &given);
        if let Some(path) = &disk {
            words.extend(self.attach_disk(path, arch, is_for_windows)?);
        }
        words.extend(flash.as_ref().map(Flash::attach).transpose()?.into_iter().flatten());
        let has_own_display =
            ["nographic", "display", "vnc", "spice"].iter().any(|name| given.has(name));
        // The `virt` machine has no graphics card and no keyboard, and Windows has no serial console.
        let has_screen = arch == Arch::X86_64 || is_for_windows;
        if arch == Arch::Aarch64 && is_for_windows {
            let devices =
                ["ramfb", "qemu-xhci,id=input", "usb-kbd,bus=input.0", "usb-tablet,bus=input.0"];
            words.extend(devices.into_iter().flat_map(|device| ["-device".into(), device.into()]));
        }
        if !(has_own_display || has_screen && host::has_display(&program)) {
            // Only one of QEMU's devices can have the terminal.
            let has_own_console = ["serial", "monitor", "qmp", "chardev"]
                .iter()
                .any(|name| given.named(name).any(|option| option.argument().contains("stdio")));
            let display: &[&str] =
                if has_own_console { &["-display", "none"] } else { &["-nographic"] };
            words.extend(display.iter().map(Into::into));
            if !has_own_console && io::stdin().is_terminal() {
                logging::report("the guest's console follows; press Ctrl-A and then X to quit");
            }
        }
        Ok([words, extra].concat())
    }

    fn attach_disk(&self, path: &Path, arch: Arch, is_for_windows: bool) -> Result<Vec<OsString>> {
        let format = disk::prepare(path, self.disk_size.unwrap_or(DEFAULT_DISK_SIZE))
            .with_context(|| format!("cannot use {path:?} as the disk"))?;
        let drive = |interface: &str| {
            vec!["-drive".into(), with_path(&format!("if={interface},format={format},file="), path)]
        };
        if !is_for_windows {
            return Ok(drive("virtio"));
        }
        logging::report(
            "the disk is on a controller for which Windows has a driver, and not on virtio",
        );
        Ok(match arch {
            // This is SATA on q35.
            Arch::X86_64 => drive("ide"),
            Arch::Aarch64 => [
                drive("none,id=disk"),
                vec!["-device".into(), "nvme,drive=disk,serial=disk".into()],
            ]
            .concat(),
        })
    }

    /// `needs_ide` is for Windows with a BIOS, as its versions before Vista have no SATA driver.
    fn hardware(
        &self,
        arch: Arch,
        needs_ide: bool,
        program: &str,
        given: &Options,
    ) -> Vec<OsString> {
        let (machine, cpu) = match arch {
            Arch::X86_64 if needs_ide => ("pc", "max"),
            Arch::X86_64 => ("q35", "max"),
            Arch::Aarch64 if host::kvm_works_for(program) => ("virt,gic-version=max", "max"),
            // Emulating the newest features is slow, and older firmware cannot use them.
            Arch::Aarch64 => ("virt,gic-version=3", "cortex-a72"),
        };
        let cpus = self.cpus.map_or(DEFAULT_CPUS, NonZeroU16::get).to_string();
        let memory = format!("{}K", self.memory.unwrap_or(DEFAULT_MEMORY) >> 10);
        let mut words = vec![program, "-machine", machine, "-cpu", cpu, "-m", &memory];
        // A second -smp would be merged with this one, and might not fit it.
        if !given.has("smp") {
            words.extend(["-smp", &cpus]);
        }
        words.into_iter().chain(NO_DEFAULT_CDROM).map(Into::into).collect()
    }

    /// The first bootable disc decides. Where it leaves a choice, the disk keeps its machine.
    fn choose(&self, discs: &[BootDisc]) -> Result<Machine> {
        let is_allowed = |&Machine(arch, firmware): &Machine| {
            self.arch.is_none_or(|given| given == arch)
                && self.firmware.is_none_or(|given| given == firmware)
        };
        let has_uefi_variables = |&Machine(arch, firmware): &Machine| {
            let has_variables = |disk: &Path| flash::variables_of(disk, arch).exists();
            firmware == Firmware::Uefi && self.disk().is_some_and(has_variables)
        };
        let mut machines: Vec<Machine> = Machine::ALL.into_iter().filter(is_allowed).collect();
        machines.sort_by_key(|machine| !has_uefi_variables(machine));
        let for_disc = |disc: &BootDisc| machines.iter().find(|machine| machine.can_boot(disc));
        let chosen = discs.iter().find_map(for_disc).or(machines.first());
        chosen.copied().context("an aarch64 VM has no BIOS; leave --firmware out")
    }

    /// Whether to record this machine type for the disk. One start from a rescue disc of another
    /// kind must not change how an installed system is started from then on.
    fn suits_disk(&self, Machine(arch, firmware): Machine, disk: &Path) -> bool {
        let has_uefi_variables = |arch: Arch| flash::variables_of(disk, arch).exists();
        let is_asked_for = self.firmware.is_some() || self.arch.is_some();
        if is_asked_for || (firmware == Firmware::Uefi && has_uefi_variables(arch)) {
            return true;
        }
        let is_for_other = [Arch::X86_64, Arch::Aarch64].into_iter().any(has_uefi_variables)
            || (firmware == Firmware::Uefi && disk::may_boot_with_bios(disk));
        if is_for_other {
            logging::report(
                "warning: the disc needs another firmware or architecture than the disk's system, and gets it for this start only; to install from it, give --firmware or --arch",
            );
        }
        !is_for_other
    }

    fn warn_unless_bootable(&self, machine: Machine, discs: &[BootDisc]) {
        if discs.iter().any(|disc| machine.can_boot(disc)) {
            return;
        }
        let describe = |loader: &volume::BootLoader| match (loader.firmware, loader.architecture) {
            (volume::Firmware::Bios, _) => "a PC's BIOS".into(),
            (_, Some(architecture)) => format!("UEFI on {}", architecture.name()),
            (_, None) => "UEFI".into(),
        };
        let needs: Vec<String> =
            discs.iter().flat_map(|disc| &disc.loaders).map(describe).collect();
        if !needs.is_empty() {
            logging::report(&format!(
                "warning: this VM cannot boot its discs, which need {}; see --firmware and --arch, or give your own command after --",
                needs.join(" or ")
            ));
        } else if !self.disk().is_some_and(Path::exists) {
            logging::report(
                "warning: no disc has a boot entry for BIOS or UEFI, and there is no installed disk",
            );
        }
    }
}
