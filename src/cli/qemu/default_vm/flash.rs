//! The default VM's UEFI firmware, and its variables beside the disk.

use std::ffi::OsString;
use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};

use super::Arch;
use crate::cli::qemu::with_path;
use crate::staged::{Staged, publish};

/// A folder, the firmware in it, and the template for its variables.
type Build = (&'static str, &'static str, &'static str);

/// Where Debian, Fedora, Arch, openSUSE and QEMU's own install keep them.
const X86_64_BUILDS: &[Build] = &[
    ("/usr/share/OVMF", "OVMF_CODE_4M.fd", "OVMF_VARS_4M.fd"),
    ("/usr/share/OVMF", "OVMF_CODE.fd", "OVMF_VARS.fd"),
    ("/usr/share/edk2/x64", "OVMF_CODE.4m.fd", "OVMF_VARS.4m.fd"),
    ("/usr/share/qemu", "ovmf-x86_64-code.bin", "ovmf-x86_64-vars.bin"),
    ("/usr/share/qemu", "edk2-x86_64-code.fd", "edk2-i386-vars.fd"),
    ("/usr/local/share/qemu", "edk2-x86_64-code.fd", "edk2-i386-vars.fd"),
];
const AARCH64_BUILDS: &[Build] = &[
    ("/usr/share/AAVMF", "AAVMF_CODE.fd", "AAVMF_VARS.fd"),
    ("/usr/share/edk2/aarch64", "QEMU_CODE.fd", "QEMU_VARS.fd"),
    ("/usr/share/qemu", "aavmf-aarch64-code.bin", "aavmf-aarch64-vars.bin"),
    ("/usr/share/qemu", "edk2-aarch64-code.fd", "edk2-arm-vars.fd"),
    ("/usr/local/share/qemu", "edk2-aarch64-code.fd", "edk2-arm-vars.fd"),
];

/// The path of the disk's UEFI variables. The file's existence also tells the next start which
/// machine type the disk uses.
pub(super) fn variables_of(disk: &Path, arch: Arch) -> PathBuf {
    let mut name = disk.as_os_str().to_owned();
    name.push(format!(".{}.efivars", arch.architecture().name()));
    name.into()
}

pub(super) struct Flash {
    code: PathBuf,
    template: PathBuf,
    /// Without a disk, the variables last only as long as the VM.
    variables: Option<PathBuf>,
}

impl Flash {
    /// Finds an installed firmware. If the disk has variables, their size must match its template.
    pub(super) fn find(arch: Arch, disk: Option<&Path>) -> Result<Self> {
        let (builds, packages) = match arch {
            Arch::X86_64 => (X86_64_BUILDS, "ovmf or edk2-ovmf"),
            Arch::Aarch64 => (AARCH64_BUILDS, "qemu-efi-aarch64 or edk2-aarch64"),
        };
        let variables = disk.map(|disk| variables_of(disk, arch));
        let len_of = |path: &Path| path.metadata().ok().map(|data| data.len());
        let wanted_len = variables.as_deref().and_then(len_of);
        let installed = builds.iter().map(|&(folder, code, template)| Self {
            code: Path::new(folder).join(code),
            template: Path::new(folder).join(template),
            variables: variables.clone(),
        });
        let mut installed =
            installed.filter(|flash| flash.code.exists() && flash.template.exists()).peekable();
        if installed.peek().is_none() {
            bail!(
                "the VM needs UEFI firmware, and none is installed; install the {packages} package, or give your own QEMU command after --"
            );
        }
        let fits = |flash: &Self| wanted_len.is_none() || wanted_len == len_of(&flash.template);
        installed.find(fits).with_context(|| {
            let path = variables.clone().unwrap_or_default();
            format!("no installed firmware has variables of the size of {path:?}; install the one that made them, or move the file away")
        })
    }

    /// Gives QEMU's options, and makes the variables if they are missing.
    pub(super) fn attach(&self) -> Result<Vec<OsString>> {
        let code = with_path("if=pflash,format=raw,readonly=on,file=", &self.code);
        let mut words = vec!["-drive".into(), code];
        if let Some(path) = &self.variables {
            if !path.exists() {
                self.copy_template(path).with_context(|| format!("cannot make {path:?}"))?;
            }
            words.extend(["-drive".into(), with_path("if=pflash,format=raw,file=", path)]);
        }
        Ok(words)
    }

    fn copy_template(&self, path: &Path) -> Result<()> {
        let mut copy = Staged::new(path, false)?;
        io::copy(&mut File::open(&self.template)?, &mut copy.file)?;
        publish(vec![copy])
    }
}
