//! Chooses what suits this host: the accelerator, the display and the firmware.

use std::env;
use std::ffi::OsString;
use std::fs::{self, File};
use std::io::{self, IsTerminal};
use std::path::Path;
use std::process::{Command, Stdio};

use anyhow::{Context, Result};

use super::super::logging;
use crate::disc::Disc;
use crate::disc::volume::Firmware;

const DEFAULT_PROGRAM: &str = "qemu-system-x86_64";

/// Where Debian, Fedora, Arch, openSUSE and QEMU's own install keep OVMF.
const OVMF_PATHS: &[&str] = &[
    "/usr/share/OVMF/OVMF_CODE_4M.fd",
    "/usr/share/OVMF/OVMF_CODE.fd",
    "/usr/share/edk2/x64/OVMF_CODE.4m.fd",
    "/usr/share/qemu/ovmf-x86_64-code.bin",
    "/usr/share/qemu/edk2-x86_64-code.fd",
    "/usr/local/share/qemu/edk2-x86_64-code.fd",
];

/// A PC that can boot an installer from `disc`.
pub(in crate::cli) fn default_command(disc: Option<&Disc>) -> Result<Vec<OsString>> {
    let mut words =
        vec![DEFAULT_PROGRAM, "-machine", "q35", "-cpu", "max", "-smp", "2", "-m", "2G"];
    if !has_display() {
        words.push("-nographic");
        if io::stdin().is_terminal() {
            logging::report("the guest's console follows; press Ctrl-A and then X to quit");
        }
    }
    let mut command: Vec<OsString> = words.into_iter().map(Into::into).collect();
    if disc.map(needs_uefi).transpose()? == Some(true) {
        let path = OVMF_PATHS.iter().find(|path| Path::new(path).exists()).context(
            "the disc boots only with UEFI, and OVMF is not installed; install the ovmf or \
             edk2-ovmf package, or give your own QEMU command after --",
        )?;
        let flash = format!("if=pflash,format=raw,readonly=on,file={path}");
        command.extend(["-drive".into(), flash.into()]);
    }
    Ok(command)
}

fn needs_uefi(disc: &Disc) -> Result<bool> {
    let has = |firmware| disc.boot_loaders().iter().any(|loader| loader.firmware == firmware);
    let (bios, uefi) = (has(Firmware::Bios), has(Firmware::Uefi));
    if !bios && !uefi {
        logging::report("warning: the first disc has no boot entry for BIOS or UEFI");
    }
    Ok(uefi && !bios)
}

/// There is a desktop, and this QEMU can open a window on it.
fn has_display() -> bool {
    let is_set = |name: &str| env::var_os(name).is_some_and(|value| !value.is_empty());
    let can_open_window = || {
        let help =
            Command::new(DEFAULT_PROGRAM).args(["-display", "help"]).stdin(Stdio::null()).output();
        let help = help.map(|output| output.stdout).unwrap_or_default();
        String::from_utf8_lossy(&help).lines().any(|display| matches!(display, "gtk" | "sdl"))
    };
    (is_set("DISPLAY") || is_set("WAYLAND_DISPLAY")) && can_open_window()
}

/// Some hosts have a /dev/kvm that opens but hangs stock guests, so on x86 the CPU must also
/// show its virtualisation flag.
pub(super) fn kvm_works_for(program: &str) -> bool {
    let is_native = program.strip_prefix("qemu-system-").is_none_or(|guest| {
        guest == env::consts::ARCH || (guest == "i386" && cfg!(target_arch = "x86_64"))
    });
    let has_cpu_support = || {
        let cpu = fs::read_to_string("/proc/cpuinfo").unwrap_or_default();
        cpu.split_whitespace().any(|flag| matches!(flag, "vmx" | "svm"))
    };
    is_native
        && (!cfg!(target_arch = "x86_64") || has_cpu_support())
        && File::options().read(true).write(true).open("/dev/kvm").is_ok()
}
