//! Finds out what this host has: QEMU, an accelerator and a display.

use std::env;
use std::ffi::OsStr;
use std::fs::{self, File};
use std::process::{Command, Stdio};

use anyhow::{Result, ensure};

use super::options::is_qemu;

/// For the default VM, which makes its disk before it starts QEMU.
pub(super) fn require(program: &str) -> Result<()> {
    let path = env::var_os("PATH").unwrap_or_default();
    let package = if program.ends_with("aarch64") { "qemu-system-arm" } else { "qemu-system-x86" };
    ensure!(
        env::split_paths(&path).any(|folder| folder.join(program).is_file()),
        "cannot find {program}; install QEMU (on Debian, {package}), or name its program after --"
    );
    Ok(())
}

/// The major and minor version. No program is run that is not named like QEMU.
pub(super) fn version_of(program: &OsStr) -> Option<(u32, u32)> {
    let ask = || Command::new(program).arg("-version").stdin(Stdio::null()).output().ok();
    let text = String::from_utf8(is_qemu(program).then(ask)??.stdout).ok()?;
    let mut numbers = text.split_once("version ")?.1.split(['.', ' ', '\n']).map(str::parse);
    numbers.next()?.ok().zip(numbers.next()?.ok())
}

/// There is a desktop, and this QEMU can open a window on it.
pub(super) fn has_display(program: &str) -> bool {
    let is_set = |name: &str| env::var_os(name).is_some_and(|value| !value.is_empty());
    let can_open_window = || {
        let help = Command::new(program).args(["-display", "help"]).stdin(Stdio::null()).output();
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
